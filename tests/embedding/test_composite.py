"""Stored streams, log densities, and the draws of whole numbers and vectors in compiled code."""

import pickle

import numpy as np
import pytest
from numba import TypingError, njit, prange
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmc as mc
from fastmc import kernels as k
from fastmc.distributions._family import FAMILIES
from support import FALSE_ALARM, assert_estimates, assert_follows, assert_frequencies, on_path

N = 60_000


def repeated(draw, width, dtype=np.int64):
    """Rows that `draw(s, row, *arguments)` fills."""
    draw = njit(draw)

    @njit
    def rows(n, a, b):
        out = np.empty((n, width), dtype)
        for i in range(n):
            draw(k.stream(3, i), out[i], a, b)
        return out

    return lambda a=0, b=0, n=N: rows(n, a, b)


def test_integers():
    def draw(s, row, low, high):
        row[0] = k.integers(s, low, high)

    rows = repeated(draw, 1)
    assert_frequencies(rows(-3, 4) + 3, [1] * 7)
    assert_frequencies(rows(-(2**63), 2**62) % 3, [1] * 3)
    with pytest.raises(ValueError, match="low must be less"):
        rows(2, 2)
    with pytest.raises(ValueError, match="fit in an int64"):
        rows(2, np.uint64(2**63))
    with pytest.raises(TypingError, match="high must be a whole number"):
        rows(2, 3.5)


def test_shuffle():
    def draw(s, row, a, b):
        row[:] = np.arange(3)
        k.shuffle(s, row[::-1])

    x = repeated(draw, 3, np.float32)().astype(int)
    assert_frequencies(3 * x[:, 0] + x[:, 1], 1 - np.eye(3).ravel())


@pytest.mark.parametrize("dtype", [np.int64, np.int32])
def test_choice(dtype):
    def draw(s, row, n, b):
        k.choice(s, n, row)

    pairs, many = repeated(draw, 2, dtype), repeated(draw, 300, dtype)
    for n in (2, 7, 50):
        assert_frequencies(pairs(n) @ [n, 1], 1 - np.eye(n).ravel())
    for n in (300, 5000, 10**9):
        x = many(n, n=300)
        assert (np.diff(np.sort(x), axis=1) > 0).all()
        assert_frequencies(x[:, :30].astype(int) * 10 // n, [1] * 10)
    with pytest.raises(ValueError, match="longer than n"):
        pairs(1)


def test_multinomial():
    def draw(s, row, n, weights):
        k.multinomial(s, n, weights, row)

    rows = repeated(draw, 4)
    for n, scale in [(5, 1), (10**6, 5e307), (200, 1e-320)]:
        x = rows(n, np.array([1, 0, 3, 0.0]) * scale)
        assert (x.sum(axis=1) == n).all()
        assert not x[:, 1::2].any()
        assert_follows(x[:, 0], mc.Binomial(n, 0.25))
    x = rows(40, np.array([1, 2, 3, 4], np.float32))
    assert_follows(x[:, 1] + x[:, 3], mc.Binomial(40, 0.6))
    for n, weights, message in [
        (-1, [1, 1, 1, 1], "n must be"),
        (1, [1, 1, 1], "as long as"),
        (1, [1, np.nan, 1, 1], "finite"),
        (1, [0, 0, 0, 0], "no mass"),
    ]:
        with pytest.raises(ValueError, match=message):
            rows(n, np.array(weights, float))


def test_multivariate_normal():
    def draw(s, row, mean, factor):
        k.multivariate_normal(s, mean, factor, row)

    rows, mean = repeated(draw, 2, np.float64), np.array([1.0, -2])
    factor = np.array([[2, 0, 1], [1.5, 0.5, -1]])
    x = rows(mean, factor) - mean
    distances = np.sum(x @ np.linalg.inv(factor @ factor.T) * x, axis=1)
    assert stats.kstest(distances, stats.chi2(2).cdf).pvalue > FALSE_ALARM
    for wrong, message in [(factor.T, "a row for each"), (factor * np.nan, "finite")]:
        with pytest.raises(ValueError, match=message):
            rows(mean, wrong)


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
def test_in_a_custom_sampler():
    die = mc.Custom(lambda s: k.integers(s, 1, 7))
    assert_estimates(found := mc.expect(lambda x: x, die, N, rng=0), 3.5)
    assert found.path == "simd"
    with pytest.raises(ValueError, match="low must be less"):
        mc.Custom(lambda s: k.integers(s, 1, 1)).sample(rng=0)


@pytest.mark.parametrize("kind", FAMILIES, ids=lambda kind: kind.__name__)
def test_log_densities(kind):
    logpdf = getattr(k, f"{kind._law.name()}_logpdf")
    compiled = njit(lambda x, values: logpdf(x, *values))
    for law in (kind(*fields) for fields in kind._examples):
        x, values = np.r_[law.ppf([0.01, 0.5, 0.99]), -1, 0, np.nan], tuple(map(float, law._values))
        assert_array_equal([compiled(point, values) for point in x], law.logpdf(x))
        assert_array_equal([logpdf(point, *values) for point in x], law.logpdf(x))
    assert_allclose(on_path("simd", lambda x: logpdf(x, *values), x[:3]), law.logpdf(x[:3]))
    for function in (compiled, lambda x, values: logpdf(x, *values)):
        with pytest.raises(ValueError, match="must be"):
            function(1.0, (np.nan,) * len(values))


@njit(parallel=True)
def step(streams):
    out = np.empty((len(streams), 3))
    for i in prange(len(streams)):
        s = streams[i]
        out[i] = k.normal(s), float(k.poisson(s, 3)), float(k.integers(s, 0, 9))
    return out


def test_a_stored_stream_goes_on_where_it_stopped():
    @njit
    def at_once(key, i):
        s = k.stream(key, i)
        return [(k.normal(s), float(k.poisson(s, 3)), float(k.integers(s, 0, 9))) for _ in range(3)]

    key, order = k.key(0), np.array([4, 0, 2])
    streams = k.streams(key, 5)
    first = step(streams)[order]
    survivors = pickle.loads(pickle.dumps(streams[order]))
    steps = np.stack([first, step(survivors), step(survivors)], axis=1)
    assert_array_equal(steps, [at_once(key, i) for i in order])


def test_a_stream_in_a_users_own_record():
    @njit
    def live(key, agents, table):
        for i, agent in enumerate(agents):
            k.start(agent.rng, key, i)
            agent.size = k.normal(agent.rng)
            agent.kind = k.categorical(agent.rng, table)

    agents = np.zeros(N, [("kind", "i1"), ("rng", k.stream_dtype), ("size", "f8")])
    with pytest.raises(ValueError, match="never started"):
        njit(step.py_func)(agents["rng"].copy())
    live(7, agents, mc.AliasTable([1, 3]))
    assert_array_equal(agents["size"], step(k.streams(7, N))[:, 0])
    assert_frequencies(agents["kind"], [1, 3])
