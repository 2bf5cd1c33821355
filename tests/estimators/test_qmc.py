import functools
import math
import random
from importlib import resources

import mpmath as mp
import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmc as mc
import quasi_random
from fastmc._core.stages import evaluate_at
from fastmc._linking.linker import Linker
from fastmc._runs.sobol import MOST_DIMENSIONS, SCRAMBLINGS, direction_seeds
from fastmc_kernels.random import sobol
from support import (
    FALSE_ALARM,
    assert_estimates,
    assert_within_error,
    coverage_of,
    threads,
    unwarned,
)

NORMAL, SQUARE = mc.Normal(), mc.Uniform([0, 0], 1)


def cube(dim):
    return mc.Product(*[mc.Uniform()] * dim)


def samples_of(distribution, n, **options):
    """In the engine's order."""
    batches = []

    def record(x):
        batches.append(x.copy())
        return x.reshape(len(x), -1)[:, 0]

    with unwarned():
        found = mc.expect(mc.vectorized(record), distribution, n, qmc=True, rng=0, **options)
    return np.concatenate(batches), found


def test_the_direction_numbers_are_scipys():
    (polynomials, initial), extend = direction_seeds(), njit(lambda *given: sobol._extend(*given))
    assert len(polynomials) == MOST_DIMENSIONS
    points, odd = stats.qmc.Sobol(300, scramble=False).random_base2(14), np.empty(sobol.DIGITS, int)
    for j in range(300):
        extend(polynomials[j], initial[j], odd)
        assert_array_equal(
            [odd[k] / 2 ** (k + 1) for k in range(14)], points[2 ** np.arange(1, 15) - 1, j]
        )


def test_a_scipy_without_the_direction_numbers(monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "files", lambda package: tmp_path)
    with pytest.raises(RuntimeError, match="this SciPy has none"):
        direction_seeds.__wrapped__()


def test_each_scrambling_is_a_net():
    x = samples_of(cube(40), SCRAMBLINGS * 2**10)[0].reshape(2**10, SCRAMBLINGS, 40)
    assert (np.arange(2**10) == np.sort((x * 2**10).astype(int), axis=0).T).all()
    for digits in range(11):
        cells = (x[..., 0] * 2**digits).astype(int) << 10 - digits
        cells += (x[..., 1] * 2 ** (10 - digits)).astype(int)
        assert (np.arange(2**10) == np.sort(cells, axis=0).T).all()


def test_each_point_is_uniform_and_the_scramblings_are_independent():
    x = samples_of(cube(2000), SCRAMBLINGS * 4)[0].reshape(4, SCRAMBLINGS, -1)
    assert stats.kstest(x[3].ravel(), "uniform").pvalue > FALSE_ALARM
    for part in (x[0], (x[2] - x[1]) % 0.25):
        correlations = np.corrcoef(part)[np.triu_indices(SCRAMBLINGS, 1)]
        assert np.abs(correlations).max() < 5.5 / math.sqrt(2000)


@pytest.mark.parametrize("n", [32, 33, 1000, 20_001])
@pytest.mark.parametrize("self_normalize", [False, True])
def test_the_error_is_that_of_the_scramblings(n, self_normalize):
    target, proposal = mc.Beta(2, 2), mc.Uniform()
    x, found = samples_of(target, n, proposal=proposal, self_normalize=self_normalize)
    w, which = 6 * x * (1 - x), np.arange(n) % SCRAMBLINGS
    below = w if self_normalize else np.ones(n)
    value = w @ x / below.sum()
    errors = np.bincount(which, w * x - value * below) / below.sum()
    assert found.n == n
    assert_allclose([found.value, found.stderr], [value, errors.std(ddof=1) * math.sqrt(32)], 1e-7)
    assert found.interval()[1] == pytest.approx(value + stats.t(31).ppf(0.975) * found.stderr)


def test_the_normal_quantile():
    tails = 10 ** np.random.default_rng(0).uniform(-15.9, -0.3, 300)
    u, linker = np.r_[2.0**-53, tails, 1 - tails, np.linspace(0.001, 0.999, 200)], Linker()
    z = evaluate_at(linker, NORMAL._from_uniforms(linker).stage, u[:, None])[:, 0]
    with mp.workprec(200):
        exact = [float(mp.sqrt(2) * mp.erfinv(2 * mp.mpf(level) - 1)) for level in u]
    assert_allclose(z, exact, rtol=2e-15)


@pytest.mark.parametrize(
    "distribution",
    [
        mc.MultivariateNormal([1, 2], [[2, 1], [1, 1]]),
        mc.MultivariateT(12, [1, 2], [[2, -1], [-1, 1]]),
        mc.Dirichlet([0.5, 2, 3]),
        mc.Product(mc.Dirichlet([1, 2]), mc.Poisson(3), mc.MultivariateT(12, [0], [[1]])),
        mc.Mixture([mc.MultivariateT(12, [3, 0], np.eye(2)), cube(2), cube(2)], [1, 0, 3]),
    ],
    ids=lambda distribution: type(distribution).__name__,
)
def test_joint_laws(distribution):
    def f(x):
        return x[0], x[-1], x[0] * x[0], x[0] * x[-1], x[-1] * x[-1], x[1] * x[-1]

    found, plain = (mc.expect(f, distribution, 2**20, qmc=q, rng=0) for q in (True, False))
    assert_within_error(found.value, np.hypot(found.stderr, plain.stderr), plain.value)
    assert found.path == "simd"
    assert np.all(found.stderr < plain.stderr / 3)


def test_a_hundred_times_less_error():
    def errors(qmc):
        runs = (
            mc.integrate(quasi_random.smooth, [0] * 5, 1, 2**20, qmc=qmc, rng=s) for s in range(20)
        )
        return [found.value - quasi_random.TRUTH for found in runs]

    assert np.linalg.norm(errors(True)) < np.linalg.norm(errors(False)) / 100


def test_pairs_are_mirror_images():
    x, found = samples_of(NORMAL, 1000, antithetic=True)
    assert_array_equal(x[:500], -x[500:])
    assert abs(found.value) < 1e-15


def test_scramblings_that_agree_at_a_jump_leave_an_error_bar():
    found = mc.expect(lambda u: u < 0.25 + 1e-6, mc.Uniform(), 2**12, qmc=True, rng=0)
    assert found.value == 0.25
    assert 1e-6 < found.stderr < 2 / 2**12
    assert mc.expect(lambda u: 3, mc.Uniform(), 2**12, qmc=True, rng=0).stderr == 0


def test_extreme_scales():
    found = mc.expect(lambda x: x > 30, NORMAL, 2**14, proposal=NORMAL.tilt(30), qmc=True, rng=0)
    assert_estimates(found, stats.norm.sf(30))
    assert 0 < found.stderr < 0.01 * found.value
    plain, lifted = (
        mc.expect(abs, lambda x, c=c: c - x * x, 2**14, proposal=NORMAL, qmc=True, rng=0)
        for c in (0, 1e4)
    )
    assert lifted.stderr == pytest.approx(plain.stderr, rel=1e-4)
    assert_within_error(plain.log_normalizer, plain.log_normalizer_stderr, math.log(math.pi) / 2)
    assert plain.log_normalizer_stderr < math.sqrt((2 / math.sqrt(3) - 1) / plain.n) / 100


def test_the_same_bits_on_any_threads():
    found = []
    for count in (1, 2):
        with threads(count):
            found.append(mc.expect(math.cos, mc.Gamma(2), 10**6 + 3, qmc=True, rng=0))
    assert (found[0].value, found[0].stderr) == (found[1].value, found[1].stderr)


def test_a_tolerance_stops_at_a_power_of_two():
    found = mc.expect(math.cos, NORMAL, atol=1e-6, qmc=True, rng=0)
    assert found.converged
    assert found.n.bit_count() == 1
    assert found.n < 1e-4 * (1.96 * 0.45 / 1e-6) ** 2


def test_refusals():
    with pytest.raises(ValueError, match="Custom has no inverse transform"):
        mc.expect(abs, mc.Custom(lambda s: 1.0), 1024, qmc=True)
    with pytest.raises(ValueError, match="n must be at least 32"):
        mc.expect(abs, NORMAL, 31, qmc=True)
    with pytest.raises(TypeError, match="qmc must be True or False"):
        mc.expect(abs, NORMAL, 1024, qmc=1)
    with pytest.raises(ValueError, match="21201 dimensions"):
        mc.expect(mc.vectorized(abs), cube(MOST_DIMENSIONS + 1), 32, qmc=True)


def kernel(x):
    return -x * x / 2


LOGNORMAL = {"f": math.exp, "target": NORMAL, "n": 2**13}, math.exp(0.5)
COVERAGE = {
    "smooth": ({"f": quasi_random.smooth, "target": cube(5), "n": 2**13}, quasi_random.TRUTH),
    "any n": ({"f": quasi_random.smooth, "target": cube(5), "n": 5001}, quasi_random.TRUTH),
    "indicator": ({"f": lambda x: x > 2, "target": NORMAL, "n": 2**13}, stats.norm.sf(2)),
    **{
        f"lognormal, {name}": ({**LOGNORMAL[0], **options}, LOGNORMAL[1])
        for name, options in {
            "plain": {},
            "tolerance": {"n": None, "rtol": 2e-3},
            "pairs": {"antithetic": True},
            "control": {"controls": [(lambda x: x, 0)]},
            "standard": {"proposal": mc.Normal(0.5, 1.5)},
            "self-normalised": {"target": kernel, "proposal": mc.StudentT(4)},
        }.items()
    },
}


@pytest.mark.parametrize("name", COVERAGE)
def test_coverage(name):
    """Were the true rate between 94.5% and 97.5%, one seed in 1,000 would fall outside."""
    options, truth = COVERAGE[name]
    covered = coverage_of(name, lambda rng: mc.expect(**options, qmc=True, rng=rng), truth, 1000)
    assert 0.92 <= covered <= 0.99


@pytest.mark.parametrize("scramblings", [2, 5, 16, 24, 256])
def test_any_number_of_scramblings_are_nets_and_give_the_error(scramblings):
    options = {"n": scramblings * 2**8, "scramblings": scramblings}
    x, _ = samples_of(cube(6), **options)
    found = mc.expect(lambda v: math.sin(9 * v.sum()), cube(6), qmc=True, rng=0, **options)
    sets = x.reshape(2**8, scramblings, 6)
    assert (np.arange(2**8) == np.sort((sets * 2**8).astype(int), axis=0).T).all()
    assert len(np.unique(x)) == x.size
    assert found.stderr == pytest.approx(stats.sem(np.sin(9 * sets.sum(axis=2)).mean(axis=0)))
    half_width = stats.t.ppf(0.975, scramblings - 1) * found.stderr
    assert found.interval()[1] - found.value >= half_width * (1 - 1e-9)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("scramblings", [2, 3, 10])
def test_few_scramblings_give_true_intervals(scramblings, antithetic):
    def estimate(seed):
        options = {"scramblings": scramblings, "antithetic": antithetic, "rng": seed}
        return mc.expect(lambda x: math.exp(x[0] * x[1]), SQUARE, 3000, qmc=True, **options)

    ends = [estimate(seed).interval() for seed in range(200)]
    covered = sum(low <= 1.3179021514544038 <= high for low, high in ends)
    assert stats.binom.cdf(covered, 200, 0.95) > FALSE_ALARM


def test_fewer_scramblings_give_a_smaller_error():
    def errors(scramblings):
        options = {"n": 2**14, "qmc": True, "scramblings": scramblings}
        found = [mc.expect(np.prod, SQUARE, rng=seed, **options).value for seed in range(50)]
        return np.median(np.abs(np.subtract(found, 0.25)))

    assert errors(4) < errors(32) / 3


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"scramblings": 1}, ValueError, "from 2 to 256"),
        ({"scramblings": 257}, ValueError, "from 2 to 256"),
        ({"scramblings": 2.5}, ValueError, "whole number"),
        ({"scramblings": True}, TypeError, "whole number"),
        ({"scramblings": 8, "qmc": False}, ValueError, "need qmc=True"),
        ({"scramblings": 128}, ValueError, "at least 128"),
        ({"scramblings": 4, "n": None, "atol": 0.1}, ValueError, "8 scramblings or more"),
    ],
)
def test_bad_scramblings(options, error, text):
    for run in (
        functools.partial(mc.expect, abs, NORMAL),
        functools.partial(mc.simulate, random.random),
    ):
        with pytest.raises(error, match=text):
            run(**{"n": 100, "qmc": True} | options)
