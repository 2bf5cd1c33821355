"""Resampling, row-wise draws, choice and the dynamic table."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_array_equal

import fastmc as mc
from fastmc._core.weights import either
from fastmc._discrete import resample as _resample
from fastmc._discrete.resample import SCHEMES
from fastmc_kernels.discrete import categorical, resample, sum_tree
from support import NOT_REAL_ARRAYS, as_users_hold, assert_frequencies, assert_within_error, threads

EXTREMES = [0.0, 2.0**-53, 1 - 2.0**-53]
AWKWARD = [
    [0, 2, 0, 5, 0],
    [0.1] * 10 + [0],
    [0, 1e-18, 0.35, 0, 0.65, 0],
    [0] * 9000 + [0.1] * 9000 + [0] * 9000,
]
SAMPLERS = {
    **{name: lambda w, n, name=name: mc.resample(w, n, scheme=name, rng=0) for name in SCHEMES},
    "categorical": lambda w, n: np.array([mc.categorical(w, rng=i) for i in range(min(n, 2000))]),
    "choice": lambda w, n: mc.choice(len(w), n, p=w, rng=0),
    "without replacement": lambda w, n: np.array(
        [mc.choice(len(w), None, False, w, rng=i) for i in range(min(n, 2000))]
    ),
    "dynamic": lambda w, n: mc.DynamicTable(w).sample(n, rng=0),
}
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


@every_sampler
@pytest.mark.parametrize(
    "weights",
    [
        [1.5e308, 0, 5e307],
        np.array([3 * 2**61, 0, 2**61]),
        [3 * 5e-324, 0, 5e-324],
        np.float32([0.3, 0, 0.1]),
    ],
)
def test_scale_never_matters(sampler, weights):
    assert_frequencies(sampler(weights, 10**5), [3, 0, 1])


@every_sampler
def test_many_weights(sampler):
    weights = np.random.default_rng(0).poisson(1, 70_001) * np.linspace(0, 1, 70_001)
    indices = sampler(weights, 10**5)
    assert weights[indices].all()
    assert_frequencies(indices // 10_001, np.bincount(np.arange(70_001) // 10_001, weights))


@every_sampler
@pytest.mark.parametrize(("size", "index"), [(3, 1), (20_000, 19_999)])
def test_bad_weights(sampler, size, index):
    for bad in (np.nan, -1.0, np.inf):
        weights = np.ones(size)
        weights[index] = bad
        with pytest.raises(ValueError, match=rf"\[{index}\] is {bad}"):
            sampler(weights, 5)
    for nothing in (np.zeros(size), []):
        with pytest.raises(ValueError, match=r"no mass|empty|0 entries above zero"):
            sampler(nothing, 5)


@every_sampler
def test_arrays_as_users_hold_them(sampler, tmp_path):
    expected = sampler(np.array([3.0, 0, 1, 7]), 30)
    for held in as_users_hold([3, 0, 1, 7], tmp_path):
        assert_array_equal(sampler(held, 30), expected)
        assert list(held) == [3, 0, 1, 7]
    for held in NOT_REAL_ARRAYS:
        with pytest.raises(TypeError):
            sampler(held, 30)


row_index = njit(lambda weights, u: categorical.index_for(weights, False, u))
tree_index = njit(lambda trees, word: sum_tree.look_up(trees, word))


@pytest.mark.parametrize("weights", AWKWARD, ids=len)
@pytest.mark.parametrize("u", EXTREMES)
@pytest.mark.parametrize("size", [1, 6, 10, 1001])
def test_extreme_uniforms_never_reach_a_zero(weights, u, size):
    given = either(weights, None)
    found = np.full((4, size), -1)
    _resample.match(given, resample.SYSTEMATIC, np.array([u]), found[0])
    _resample.match(given, resample.STRATIFIED, np.full(size, u), found[1])
    _resample.match(given, resample.SORTED, np.full(size + 1, np.round(u) * size), found[2])
    _resample.round_counts(given, np.full(len(weights), u), None, found[3])
    singles = row_index(given.values, u), tree_index(mc.DynamicTable(weights)._trees, -round(u))
    in_lanes = np.full(3, -1)
    categorical.sample(1, 3, np.tile(given.values, (3, 1)), False, np.full(3, u), in_lanes)
    assert min(found.min(), in_lanes.min()) >= 0
    assert given.values[[*found.ravel(), *singles, *in_lanes]].all()


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    st.lists(st.one_of(st.just(0.0), st.just(1.0), st.floats(0, 3)), min_size=1).filter(any),
    st.integers(0, 200),
    st.sampled_from(SCHEMES),
)
def test_offspring_counts(weights, size, scheme):
    indices = mc.resample(weights, size, scheme=scheme, rng=size)
    expected = mc.AliasTable(weights).probabilities * size
    gaps = np.bincount(indices, minlength=len(weights)) - expected
    assert len(indices) == size
    assert (np.diff(indices) >= 0).all()
    assert np.array(weights)[indices].all()
    below, above = {"multinomial": (size, size), "stratified": (2, 2), "residual": (1, size)}.get(
        scheme, (1, 1)
    )
    assert -below - 1e-9 < gaps.min() <= gaps.max() < above + 1e-9


@every_scheme
def test_each_scheme_is_unbiased(scheme):
    weights, rng = np.array([0.02, 0.3, 0, 0.13, 0.44, 0.11]), np.random.default_rng(0)
    counts = [
        np.bincount(mc.resample(weights, 7, scheme=scheme, rng=rng), minlength=6)
        for _ in range(20_000)
    ]
    assert_within_error(np.mean(counts, axis=0), np.std(counts, axis=0) / 20_000**0.5, 7 * weights)
    if scheme == "multinomial":
        assert np.var(counts, axis=0) == pytest.approx(7 * weights * (1 - weights), rel=0.08)


@every_scheme
def test_log_weights_and_threads_change_nothing(scheme):
    logs = np.random.default_rng(0).normal(size=100_003)
    with threads(1):
        expected = mc.resample(log_weights=logs, scheme=scheme, rng=1)
    assert_array_equal(mc.resample(log_weights=logs, scheme=scheme, rng=1), expected)
    for same in ({"weights": np.exp(logs)}, {"log_weights": logs + 700}):
        # SSP's last two fractions sum to 1 but for rounding, which can swap their draw.
        assert np.sum(mc.resample(**same, scheme=scheme, rng=1) != expected) <= (scheme == "ssp")


@pytest.mark.parametrize("scheme", SCHEMES[1:])
@pytest.mark.parametrize("size", [49, 100_003])
def test_equal_weights_keep_every_particle(scheme, size):
    assert_array_equal(mc.resample(np.full(size, 1 / size), scheme=scheme, rng=0), np.arange(size))


def test_bad_resampling_arguments():
    with pytest.raises(ValueError, match="scheme must be one of"):
        mc.resample([1], scheme="best")
    with pytest.raises(ValueError, match="size"):
        mc.resample([1], -1)


def test_categorical_rows():
    weights = np.array([[1.0, 0, 3, *[0] * 20, 4], [0, 1e-300, 1e-300, *[0] * 21]])
    stacked = np.tile(weights, (50_000, 1, 1))
    drawn = mc.categorical(stacked, rng=0)
    assert_frequencies(drawn[:, 0], weights[0])
    assert_frequencies(drawn[:, 1], weights[1])
    with np.errstate(divide="ignore"):
        assert_array_equal(
            mc.categorical(log_weights=np.log(stacked.T), axis=0, rng=0).shape, (2, 50_000)
        )
        assert_array_equal(mc.categorical(log_weights=np.log(stacked) - 1e3, rng=0), drawn)
    stacked[40_000, 1] = 0
    with pytest.raises(ValueError, match="no mass in row 40000, 1"):
        mc.categorical(stacked)


def test_without_replacement_means_successive_draws():
    rng = np.random.default_rng(0)
    pairs = np.array([mc.choice(4, 2, False, [4, 3, 2, 1], rng=rng) for _ in range(30_000)])
    p = np.array([0.4, 0.3, 0.2, 0.1])
    assert_frequencies(
        4 * pairs[:, 0] + pairs[:, 1], (np.outer(p / (1 - p), p) * (1 - np.eye(4))).ravel()
    )
    assert_within_error(
        np.bincount(pairs.ravel()) / 30_000, 0.003, [0.7159, 0.6083, 0.4413, 0.2345]
    )
    with pytest.raises(ValueError, match="2 entries above zero, too few for 3"):
        mc.choice(5, 3, False, [4, 0, 0, 1, 0])


@pytest.mark.parametrize("a", [3, ["a", "b", "c"], np.arange(12.0).reshape(3, 4)])
@pytest.mark.parametrize("size", [None, 0, 2, (1, 2)])
@pytest.mark.parametrize("replace", [True, False])
@pytest.mark.parametrize("p", [None, [0.2, 0.3, 0.5]])
def test_choice_has_numpys_shapes_and_types(a, size, replace, p):
    ours, theirs = (
        mc.choice(a, size, replace, p, rng=0),
        np.random.default_rng(0).choice(a, size, replace, p),
    )
    assert (type(ours), np.shape(ours), np.asarray(ours).dtype) == (
        type(theirs),
        np.shape(theirs),
        np.asarray(theirs).dtype,
    )


def test_choice_along_an_axis():
    assert mc.choice([[1, 2], [3, 4]], 3, p=[0, 1], axis=1).tolist() == [[2] * 3, [4] * 3]
    assert_frequencies(mc.choice(7, 10**5, p=np.full(7, 1 / 7, np.float32), rng=0), [1] * 7)
    with pytest.raises(ValueError, match="p has 2 entries, but a has 3"):
        mc.choice(3, p=[1, 1])


def test_updates_leave_no_drift():
    weights = np.random.default_rng(0).random(11)
    table, weights[3] = mc.DynamicTable(weights), 1
    table.update(np.full(2 * 10**6, 3), np.tile([1e18, 1], 10**6))
    table[5] = table[6] = 1.7e308
    assert set(table.sample(100, rng=0)) == {5, 6}
    table[5], table[-5] = weights[5], weights[6]
    assert_array_equal(table.sample(10**5, rng=0), mc.DynamicTable(weights).sample(10**5, rng=0))
    assert_array_equal(list(table), weights)


def test_a_failed_update_changes_nothing():
    table = mc.DynamicTable([1, 2, 3])
    for indices, weights, error in [
        ([0, 3], [5, 5], IndexError),
        ([0, 1], [5, -1], ValueError),
        ([0, 1], [5, 5, 5], ValueError),
        ([0.0, 1.0], [5, 5], TypeError),
    ]:
        with pytest.raises(error):
            table.update(indices, weights)
    for index, weight, error in [
        (3, 1, IndexError),
        (0, np.nan, ValueError),
        (0, -1, ValueError),
        (0.5, 1, TypeError),
    ]:
        with pytest.raises(error):
            table[index] = weight
    copy.copy(table)[0] = 9
    assert list(pickle.loads(pickle.dumps(table))) == [1, 2, 3]
    assert mc.DynamicTable([4]).sample() == 0
