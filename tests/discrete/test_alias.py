import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

import fastmc as mc
from fastmc_kernels.discrete.alias import MASS_BITS, look_up
from fastmc_kernels.simd.operators import max_of, splat
from support import NOT_REAL_ARRAYS, as_users_hold, assert_frequencies


def masses(table):
    """The exact number of words in 2^62 that lead to each index."""
    entries = table._table.tolist()
    bits = (len(entries) - 1).bit_length()
    found = [0] * len(entries)
    for index, entry in enumerate(entries):
        found[index] += entry >> bits
        found[entry % len(entries)] += (1 << MASS_BITS - bits) - (entry >> bits)
    return found


@njit
def index_for(table, bits, word):
    return max_of(look_up(table, bits, splat(word)))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.lists(st.one_of(st.just(0.0), st.floats(0, 10), st.floats(0, 1e308)), min_size=1).filter(any)
)
def test_the_table_holds_the_weights(weights):
    found, total = masses(mc.AliasTable(weights)), sum(map(Fraction, weights))
    assert not any(found[len(weights) :])
    for mass, weight in zip(found, weights, strict=False):
        exact = Fraction(weight) / total * 2**MASS_BITS
        assert abs(mass - exact) <= exact * 1e-15 + 2 * len(weights)
        assert weight > 0 or mass == 0


@pytest.mark.parametrize("arrange", [np.sort, np.asarray])
def test_a_table_of_many_blocks_holds_the_weights(arrange):
    weights = arrange(np.random.default_rng(0).poisson(2, 100_001))
    found = np.array(masses(mc.AliasTable(weights))) / 2**MASS_BITS
    np.testing.assert_allclose(found[:100_001], weights / weights.sum(), rtol=1e-9)
    assert not found[100_001:].any()


@pytest.mark.parametrize("size", [2, 3, 1000, 1024, 1025])
def test_draws_follow_the_weights(size):
    weights = np.random.default_rng(size).uniform(0.1, 1, size)
    assert_frequencies(mc.AliasTable(weights).sample(10**6, rng=0), weights)
    assert_frequencies(
        mc.AliasTable(log_weights=np.log(weights) - 1e4).sample(10**6, rng=0), weights
    )


def test_the_extreme_words_of_every_entry_avoid_zero_weights():
    table = mc.AliasTable([0, 2, 0, 5, 0])._table
    words = [(entry << 61) + rest for entry in range(8) for rest in (0, 1, 2**61 - 1)]
    assert {index_for(table, 3, word) for word in np.array(words, np.uint64).view(np.int64)} == {
        1,
        3,
    }


@pytest.mark.parametrize(
    "weights",
    [[1.5e308, 5e307], np.array([3 * 2**61, 2**61]), [3 * 5e-324, 5e-324], [3 * 10**30, 10**30]],
)
def test_scale_never_matters(weights):
    assert mc.AliasTable(weights).probabilities == pytest.approx([0.75, 0.25], rel=1e-15)


def test_a_sum_off_by_rounding():
    assert mc.AliasTable(np.full(7, 1 / 7, np.float32)).probabilities.tolist() == [1 / 7] * 7


@pytest.mark.parametrize(("size", "index"), [(3, 1), (17, 16), (5000, 0), (5000, 4999)])
@pytest.mark.parametrize("bad", [np.nan, -1.0, np.inf])
def test_a_bad_weight_is_named(size, index, bad):
    weights = np.ones(size)
    weights[index] = bad
    with pytest.raises(ValueError, match=rf"weights\[{index}\] is {bad}"):
        mc.AliasTable(weights)


def test_unusable_weights():
    for options in ({"weights": []}, {"weights": [0, 0]}, {"log_weights": [-np.inf] * 3}):
        with pytest.raises(ValueError, match="no mass"):
            mc.AliasTable(**options)
    with pytest.raises(ValueError, match="1-dimensional"):
        mc.AliasTable([[1, 2]])
    with pytest.raises(TypeError, match="either"):
        mc.AliasTable([1], log_weights=[0])
    for held in NOT_REAL_ARRAYS:
        with pytest.raises(TypeError):
            mc.AliasTable(held)


def test_arrays_as_users_hold_them(tmp_path):
    expected = mc.AliasTable([3.0, 0, 1, 7]).sample(100, rng=0).tolist()
    for held in as_users_hold([3, 0, 1, 7], tmp_path):
        assert mc.AliasTable(held).sample(100, rng=0).tolist() == expected
        assert list(held) == [3, 0, 1, 7]


def test_interface():
    table = pickle.loads(pickle.dumps(mc.AliasTable([0, 0, 1])))
    assert len(table) == 3
    assert table.sample() == 2
    assert mc.AliasTable([5]).sample(3).tolist() == [0, 0, 0]
    assert table.sample((2, 0)).shape == (2, 0)
    padded = np.full(40, -1)
    table.sample(out=padded[3:20])
    assert padded.tolist() == [-1] * 3 + [2] * 17 + [-1] * 20
    with pytest.raises(ValueError, match="read-only"):
        table.probabilities[0] = 1
    with pytest.raises(TypeError, match="int64"):
        table.sample(out=np.zeros(3))
