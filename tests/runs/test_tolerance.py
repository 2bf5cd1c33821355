import itertools
import math
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

import fastmc as mc
from support import assert_estimates, posix_only, run_python

NORMAL = mc.Normal()


@pytest.mark.parametrize(
    ("f", "mean", "variance", "ideal"),
    [
        (math.sin, 0, (1 - math.exp(-2)) / 2, 1.2e5),
        (math.exp, math.exp(0.5), math.e**2 - math.e, 1.2e5),
        (math.exp, math.exp(0.5), math.e**2 - math.e, 2e4),
        (lambda x: x > 2.8782, 0.002, 0.002 * 0.998, 1.2e5),
    ],
)
def test_stopping_keeps_coverage_and_wastes_little(f, mean, variance, ideal):
    """A correct rule falls below 93.5% with one seed in a thousand."""
    atol, rng = 1.959964 * math.sqrt(variance / ideal), np.random.default_rng(0)
    runs = [mc.expect(f, NORMAL, atol=atol, rng=rng) for _ in range(2000)]
    assert all(run.converged and 1.959963 * run.stderr <= atol for run in runs)
    assert np.mean([abs(run.value - mean) <= 1.959964 * run.stderr for run in runs]) >= 0.935
    assert ideal < 1e5 or max(run.n for run in runs) <= 2 * ideal


def test_every_output_meets_either_tolerance():
    options = {"atol": 0.005, "rtol": 1e-3, "level": 0.99, "rng": 0}
    found = mc.expect(lambda x: (x, 100 * x * x, 1), NORMAL, **options)
    half_width = found.interval(0.99)[1] - found.value
    assert half_width[0] < 0.005 < 0.08 < half_width[1] <= 1e-3 * found.value[1]
    fixed = mc.expect(lambda x: (x, 100 * x * x, 1), NORMAL, found.n, rng=0)
    assert (fixed.value.tolist(), fixed.pareto_k, fixed.converged) == (
        found.value.tolist(),
        found.pareto_k,
        None,
    )


def test_the_tolerance_is_on_the_integral():
    seen = []
    found = mc.integrate(math.sin, 0, 100, atol=0.1, antithetic=True, progress=seen.append, rng=0)
    assert 0.08 < 1.96 * found.stderr <= 0.1
    assert_estimates(found, 1 - math.cos(100))
    assert_estimates(seen[0], 1 - math.cos(100))


@pytest.mark.parametrize(
    ("f", "target", "atol", "reason"),
    [
        (math.sin, NORMAL, 1e-9, "loosen the tolerance"),
        (lambda x: x > 9, NORMAL, 1, "zero for all"),
        (abs, mc.Cauchy(), 1e9, "too heavy"),
    ],
)
def test_giving_up(f, target, atol, reason):
    with pytest.warns(mc.ReliabilityWarning, match=f"max_samples = 1000001.*{reason}") as caught:
        found = mc.expect(f, target, atol=atol, max_samples=1_000_001, rng=0)
    assert (found.converged, found.n, len(caught)) == (False, 1_000_001, 1)


def test_no_weight_at_first_is_no_reason_to_stop():
    found = mc.expect(lambda x: x, mc.Uniform(0, 1), proposal=mc.Uniform(0, 10**5), rtol=0.2, rng=0)
    assert found.converged
    assert_estimates(found, 0.5)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"atol": 0}, ValueError),
        ({"atol": -1}, ValueError),
        ({"rtol": math.nan}, ValueError),
        ({"atol": 1, "n": 100}, ValueError),
        ({"level": 1, "atol": 1}, ValueError),
        ({"max_samples": 0.5, "atol": 1}, ValueError),
        ({"progress": "yes", "n": 100}, TypeError),
        ({"executor": 4, "n": 100}, TypeError),
        ({"checkpoint": 4, "n": 100}, TypeError),
    ],
)
def test_bad_options(options, error):
    with pytest.raises(error, match=next(iter(options)).replace("atol", "atol|tolerance")):
        mc.expect(math.sin, NORMAL, **options)


def test_progress(capsys):
    seen = []
    found = mc.expect(math.cos, NORMAL, 10**8, progress=seen.append, rng=0)
    sizes = [estimate.n for estimate in seen]
    assert sizes == sorted(sizes)
    assert sizes[0] < sizes[-1]
    assert seen[-1] is found
    assert mc.expect(math.cos, NORMAL, 10**8, progress=True, rng=0).value == found.value
    bar = capsys.readouterr().err
    assert "samples/s" in bar
    assert repr(found).removeprefix("Estimate(").split(",")[0] in bar


@pytest.mark.parametrize(
    ("call", "f"),
    [
        *itertools.product(
            [
                "mc.expect(f, mc.Normal(), size, checkpoint=path, rng=0)",
                "mc.rejection_sample(f, mc.Normal(), 1, log_bound=size, max_proposals=10**15)",
            ],
            ["lambda x: 0.0", "slow", "mc.vectorized(lambda x: 0 * x)"],
        ),
        *[("mc.expect(forever, mc.Normal(), 10**5)", f) for f in ("abs", "untraced", "repr")],
        ("mc.quantile(f, mc.Normal(), 0.5, size)", "slow"),
        ("mc.smc(lambda x: -1e300 * f(x) ** 2, mc.Normal(), 4096)", "slow"),
        ("mc.from_ppf(f).sample(10**8)", "slow"),
        ("mc.importance_sample(f, mc.Normal(), 10**7)", "slow"),
        ("mc.Mixture([mc.Normal()] * 10**4, [1] * 10**4).logpdf(np.zeros(10**8))", "abs"),
    ],
)
@posix_only
def test_ctrl_c_ends_a_run_that_would_take_days(call, f, tmp_path):
    """How soon it does is measured in benchmarks/bench_runs.py."""
    source = f"""
        import math, signal, numpy as np, fastmc as mc
        signal.signal(signal.SIGINT, signal.default_int_handler)
        from support import posix_only, untraced
        def slow(x):
            for _ in range(30_000):
                x = math.sin(x)
            return x
        def forever(x):
            y = f(x)
            while x > 1:
                x += 1
            return x + (y == y)
        f, path, size = {f}, {str(tmp_path / "run.json")!r}, 10**15
        mc.expect(forever if "forever" in {call!r} else f, mc.Uniform(), 100)
        mc.rejection_sample(mc.Normal(), mc.Normal(), 1, log_bound=0)
        mc.importance_sample(mc.Mixture([mc.Normal()], [1]), mc.from_ppf(abs, abs), 9)
        try:
            print(flush=True)
            {call}
        except KeyboardInterrupt:
            print("interrupted")
    """
    command = [sys.executable, "-c", textwrap.dedent(source)]
    with subprocess.Popen(
        command,
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        try:
            process.stdout.readline()
            time.sleep(1.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0] == "interrupted\n"
        finally:
            process.kill()


@posix_only
def test_ctrl_c_that_arrives_between_a_vectorized_functions_calls():
    source = """
        import os, signal, threading, fastmc as mc
        signal.signal(signal.SIGINT, signal.default_int_handler)
        f, target, caught = mc.vectorized(lambda x: x[:, 0]), mc.Product(*[mc.Beta(2, 2)] * 30), 0
        mc.expect(f, target, 10**4)
        for _ in range(20):
            try:
                threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
                mc.expect(f, target, 10**15)
            except KeyboardInterrupt:
                caught += 1
        print(caught)
    """
    assert run_python(source) == "20"
