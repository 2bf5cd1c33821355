"""`compat.install()` on other people's simulators, and beside mkl_random's patched NumPy.

`make bench-drop-in` runs this. Each simulator runs unchanged in two processes, one with
`install()`, and their results must agree.
"""

import contextlib
import functools
import json
import subprocess
import sys
import time

import numpy as np
from scipy import stats

from benchmarks.numpy_calls import VARIED, fixed, step_of_agents, varied
from benchmarks.timing import ratio
from fastmc import compat

SEEDS, N = range(1, 21), 10**6


def financepy(seed):
    """A call option under Heston's model, with its draws inside @njit."""
    from financepy.models.heston import get_paths

    paths = get_paths(100.0, 0.05, 0.01, 0.04, 2.0, 0.04, 0.3, -0.7, 1.0, 0.01, 20_000, seed, 2)
    return np.maximum(paths[:, -1] - 100, 0).mean()


def squigglepy(seed):
    """A product of uncertain factors, drawn from a default_rng."""
    import squigglepy as sq

    sq.set_seed(seed)
    model = sq.to(8, 12) * sq.beta(2, 5) * sq.norm(0.8, 1.2) + sq.poisson(3) * sq.gamma(2)
    return np.mean(model @ N)


def particles(seed):
    """The log likelihood from a bootstrap filter, which calls the module's functions."""
    import particles
    from particles import state_space_models as models

    np.random.seed(0)
    model = models.StochVol()
    data = model.simulate(50)[1]
    np.random.seed(seed)
    smc = particles.SMC(fk=models.Bootstrap(ssm=model, data=data), N=10**5)
    smc.run()
    return smc.logLt


SIMULATORS = {f.__name__: f for f in (financepy, squigglepy, particles)}


def run(name, way):
    """Print the results and the times. The first run, which may compile, is left out."""
    if way == "fastmc":
        compat.install()
    SIMULATORS[name](0)
    found = []
    for seed in SEEDS:
        started = time.perf_counter()
        found.append((SIMULATORS[name](seed), time.perf_counter() - started))
    print(json.dumps(found))


def compare(name):
    command = sys.executable, "-m", "benchmarks.peers.drop_in", name
    ours, theirs = (
        np.array(json.loads(subprocess.check_output([*command, way]).splitlines()[-1])).T
        for way in ("fastmc", "numpy")
    )
    assert not np.isin(ours[0], theirs[0]).any(), "install() changed nothing"
    chance = stats.ttest_ind(ours[0], theirs[0], equal_var=False).pvalue
    assert chance > 1e-4, (name, ours[0], theirs[0])
    means = (f"{x[0].mean():.4f} ± {stats.sem(x[0]):.4f}" for x in (ours, theirs))
    print(f"{name}: {' and '.join(means)}, {theirs[1].min() / ours[1].min():.2f} times as fast")


def beside_mkl():
    import mkl_random

    mkl_random.patch_numpy_random()
    names = [name for name in (*fixed(4), "randint") if hasattr(np.random.RandomState, name)]
    for label, arguments_of, chosen in [
        ("fixed parameters", lambda name: fixed(N)[name], names),
        ("a parameter for each draw", functools.partial(varied, n=N), [*VARIED, "randint"]),
    ]:
        leads = {}
        for name in sorted({*chosen} & {*names}):
            given = arguments_of(name.replace("randint", "integers"))
            calls = (
                functools.partial(getattr(x, name), *given) for x in (compat.random, np.random)
            )
            with contextlib.suppress(TypeError, ValueError):  # the module has no such form
                leads[name] = ratio(*calls, seconds=0.05)
        print(f"Over mkl_random, {label}: median {np.median(list(leads.values())):.1f}", leads)
    print("A step of agents:", ratio(step_of_agents(compat.random), step_of_agents(np.random)))


if __name__ == "__main__":
    if sys.argv[1:]:
        run(*sys.argv[1:])
    else:
        for simulator in SIMULATORS:
            compare(simulator)
        beside_mkl()
