"""A trial and three posteriors from plain Python, beside their reference values and speeds."""

import textwrap
import time

import numpy as np

import craps
import decay
import fastmc as mc
import markov_chain
import poisson_groups
import with_numpy

N = 10**7


def best_seconds(run):
    times = []
    for _ in range(2):
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times)


def show_trial():
    """Print the game of craps, and return whether it agrees with its exact values."""
    print(f"\n{craps.__doc__}")
    run, exact = mc.simulate(craps.game, N, rng=0), [craps.CHANCE, craps.ROLLS]
    print(textwrap.indent(str(run), "  "))
    print("  exactly: won {:.5f}, rolls {:.5f}".format(*exact))
    ours = N / best_seconds(lambda: mc.simulate(craps.game, N, rng=0)) / 1e6
    theirs = 10**5 / best_seconds(lambda: [craps.game() for _ in range(10**5)]) / 1e6
    print(
        f"  million trials a second: fastmc {ours:.1f}, a loop {theirs:.2f} ({ours / theirs:.0f}x)"
    )
    return np.all(np.abs(run.mean.value - exact) < 5 * run.mean.stderr)


def show(problem, baseline):
    """Print one problem, and return whether it agrees with its reference values."""
    print(f"\n{problem.__doc__.splitlines()[0]}")
    result = problem.estimate(N, rng=0)
    names = [*problem.NAMES, "log normaliser"]
    values = [*result.value, result.log_normalizer]
    errors = [*result.stderr, result.log_normalizer_stderr]
    references = [*problem.REFERENCE, problem.LOG_NORMALIZER]
    print(f"  {'':16}{'estimate':>11}{'':11}{'reference':>11}")
    for row in zip(names, values, errors, references, strict=True):
        print("  {:16}{:11.6f} ± {:.6f}{:11.5f}".format(*row))
    print(f"  {N:,} samples on the {result.path} path, effectively {result.ess:,.0f}")
    ours = N / best_seconds(lambda: problem.estimate(N, rng=0)) / 1e6
    theirs = N / best_seconds(lambda: baseline(N, np.random.default_rng(0))) / 1e6
    print(
        f"  million samples a second: fastmc {ours:.1f}, NumPy {theirs:.1f} ({ours / theirs:.1f}x)"
    )
    return np.all(np.abs(np.subtract(values, references)) < 5 * np.array(errors) + 5e-6)


if __name__ == "__main__":
    print("The first run compiles fastmc's kernels. Later runs load them from disk.", flush=True)
    agreed = [
        show_trial(),
        show(poisson_groups, with_numpy.poisson_groups),
        show(markov_chain, with_numpy.markov_chain),
        show(decay, with_numpy.decay),
    ]
    if not all(agreed):
        raise SystemExit("An estimate is more than five standard errors from its reference.")
