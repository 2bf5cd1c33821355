"""The tables, arrays and accumulator of fastmc.kernels. Its draws are in test_scalar_streams.py."""

import functools

import numpy as np
import pytest
from numba import TypingError, njit, prange
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastmc as mc
from fastmc import kernels as k
from support import FALSE_ALARM, assert_frequencies

WEIGHTS = np.array([0, 2, 0, 5, 1.0])
TABLE, CHANGING = mc.AliasTable(WEIGHTS), mc.DynamicTable(WEIGHTS)


@njit(parallel=True)
def draws(key, table, n):
    out = np.empty(n, np.int64)
    for i in prange(n):
        out[i] = k.categorical(k.stream(key, i), table)
    return out


@pytest.mark.parametrize("table", [TABLE, CHANGING, WEIGHTS, np.repeat(WEIGHTS, 2)[::2]])
def test_categorical(table):
    assert_frequencies(draws(k.key(0), table, 10**5), WEIGHTS)


def test_tables_in_a_custom_distribution():
    def pick(s, table):
        return k.categorical(s, table)

    for sample in (lambda s: k.categorical(s, TABLE), functools.partial(pick, table=CHANGING)):
        assert_frequencies(mc.Custom(sample).sample(10**5, rng=0).astype(int), WEIGHTS)
    as_global = mc.Custom(lambda s: k.categorical(s, CHANGING))
    assert_frequencies(as_global.sample(10**5, rng=0).astype(int), WEIGHTS)
    with pytest.raises(TypingError, match="DynamicTable must be an argument"):
        njit(lambda: k.categorical(k.stream(0, 0), CHANGING))()


@njit
def change(table, index, weight):
    table[index] = weight
    return len(table), table[index], table.total


def test_compiled_changes_reach_python():
    table = mc.DynamicTable([1, 0, 0])
    assert change(table, -1, 4) == (3, 4, 5)
    for index, weight, error in [(3, 1, IndexError), (-4, 1, IndexError), (0, np.nan, ValueError)]:
        with pytest.raises(error):
            change(table, index, weight)
    assert list(table) == [1, 0, 4]
    with pytest.raises(ValueError, match="no mass"):
        njit(lambda table: k.categorical(k.stream(0, 0), table))(mc.DynamicTable([0]))
    with pytest.raises(TypingError):
        change(TABLE, 0, 1)


@njit
def fill(key, uniforms, normals):
    s = k.stream(key, 0)
    k.fill_uniform(s, uniforms)
    k.fill_normal(s, normals)


def test_fills_stay_inside_their_arrays():
    memory = np.zeros((100_003, 4))
    fill(k.key(0), memory[:, 0], memory[:, 2])
    assert not memory[:, 1::2].any()
    assert stats.kstest(memory[:, 0], "uniform").pvalue > FALSE_ALARM
    assert stats.kstest(memory[:, 2], "norm").pvalue > FALSE_ALARM
    flat = np.zeros(80)
    fill(k.key(0), flat[:3], flat[20:37])
    assert_array_equal(flat[20:37], memory[:17, 2])
    assert np.count_nonzero(flat) == 20
    with pytest.raises(TypingError, match="out must be a 1-D array of float64"):
        fill(0, np.zeros(3, int), flat)


sums = njit(lambda x: (k.logsumexp(x), k.ess(x)))


@pytest.mark.parametrize("step", [1, 3, -1])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_log_space(step, dtype):
    x = np.random.default_rng(0).normal(700, 2, 5001).astype(dtype)[::step]
    assert_allclose(sums(x), [special.logsumexp(x.astype(float)), mc.ess(x)], rtol=1e-13)
    assert sums(x[:0]) == (-np.inf, 0)
    x[-1] = np.nan
    with pytest.raises(ValueError, match="log weight"):
        sums(x)


def test_resample():
    resample = njit(lambda weights, out: k.resample(k.stream(1, 2), weights, out))
    out = np.full(16, -1)
    with pytest.raises(ValueError, match="weights must be finite"):
        resample(-WEIGHTS, out)
    assert (out == -1).all()
    resample(WEIGHTS * 1e300, out)
    assert_array_equal(np.bincount(out), 2 * WEIGHTS)


@njit
def summarise(x, split):
    one = other = k.accumulator()
    for value in x[:split]:
        one = k.add(one, value)
    for value in x[split:]:
        other = k.add(other, value)
    both = k.merge(one, other)
    return both, k.variance(both), k.stderr(both)


@pytest.mark.parametrize("split", range(4))
def test_accumulator(split):
    running, variance, stderr = summarise(1e9 + np.array([1, 2, 6]), split)
    assert (running.n, running.mean, variance, stderr) == (3, 1e9 + 3, 7, (7 / 3) ** 0.5)
    with pytest.raises(ValueError, match="finite"):
        summarise(np.array([1, np.inf]), split)


def test_nothing_is_allocated():
    @njit
    def everything(key, table, changing, x, indices):
        s = k.stream(key, 0)
        k.fill_uniform(s, x)
        k.resample(s, x, indices)
        changing[0] = k.gamma(s, 2) + k.poisson(s, 50) + k.logsumexp(x) + k.ess(x)
        return k.normal(s) + k.categorical(s, table) + k.categorical(s, changing)

    everything(0, TABLE, mc.DynamicTable([1]), np.empty(9), np.empty(9, int))
    functions = everything.inspect_llvm(everything.signatures[0])
    assert "@NRT_MemInfo_alloc" not in functions
    assert "@malloc" not in functions
