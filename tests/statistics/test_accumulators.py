import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import fastmc as mc
from support import NOT_REAL_ARRAYS, as_users_hold, unwarned

rng = np.random.default_rng(0)
seeded = settings(max_examples=60, deadline=None, derandomize=True)


@pytest.mark.parametrize(
    "shape", [(2,), (17,), (1025,), (200_003,), (50, 1), (70_001, 3), (40, 20)]
)
def test_moments_agree_with_numpy(shape):
    x = (
        rng.exponential(size=shape).cumsum(axis=-1)
        if len(shape) > 1
        else rng.exponential(size=shape)
    )
    moments = mc.Moments().update(x)
    assert moments.count == len(x)
    assert_allclose(moments.mean, x.mean(axis=0), rtol=1e-13, strict=True)
    assert_allclose(moments.var, x.var(axis=0, ddof=1), rtol=1e-12, strict=True)
    assert_allclose(moments.cov, np.cov(x.T), rtol=1e-11)
    with unwarned():
        assert_allclose(
            moments.estimate().stderr, x.std(axis=0, ddof=1) / len(x) ** 0.5, rtol=1e-12
        )


@pytest.mark.parametrize("shape", [(30,), (1025,), (100_003, 3)])
def test_weighted_moments_agree_with_the_formulas(shape):
    x, logs = rng.normal(3, 2, size=shape), rng.normal(size=shape[0])
    w, n = special.softmax(logs), shape[0]
    mean, terms = w @ x, x.T * np.exp(logs)
    moments = mc.WeightedMoments().update(x, logs)
    assert_allclose(moments.mean, mean, rtol=1e-13)
    assert_allclose(moments.var, w @ (x - mean) ** 2, rtol=1e-12)
    assert_allclose(moments.cov, np.cov(x.T, aweights=w, ddof=0), rtol=1e-10)
    assert_allclose(moments.ess, 1 / np.sum(w * w), rtol=1e-13)
    assert_allclose(moments.log_mean_weight, np.log(np.exp(logs).mean()), rtol=1e-13)
    with unwarned():
        ratio, plain = moments.estimate(), moments.estimate(self_normalize=False)
    assert_allclose(ratio.stderr, np.sqrt(w**2 @ (x - mean) ** 2), rtol=1e-12)
    assert_allclose(ratio.bias, -(w**2) @ (x - mean), rtol=1e-8)
    assert_allclose(ratio.log_normalizer_stderr, w.std(ddof=1) * n**0.5, rtol=1e-12)
    assert_allclose(plain.value, terms.mean(axis=-1), rtol=1e-13)
    assert_allclose(plain.stderr, terms.std(axis=-1, ddof=1) / n**0.5, rtol=1e-12)


def test_no_cancellation():
    x = 1e9 + np.array([1, 2, 6])
    assert mc.Moments().update(x).var == 7
    assert mc.Moments().update(x[:1]).merge(mc.Moments().update(x[1:])).var == 7
    one_by_one, x = mc.Moments(), 1e15 + rng.integers(10, size=300)
    for value in x:
        one_by_one.update(value)
    assert one_by_one.var == pytest.approx((x - 1e15).var(ddof=1), rel=1e-13)
    assert mc.WeightedMoments().update(x, 0 * x).var == pytest.approx((x - 1e15).var(), rel=1e-13)


def test_a_constant_has_no_variance():
    moments = mc.Moments().update(np.full(5003, 0.1))
    assert (moments.mean, moments.var) == (0.1, 0)


@seeded
@given(st.lists(st.integers(0, 3000), max_size=6), st.sampled_from([0, 1, 400]), st.randoms())
def test_merging_in_any_split_and_order(cuts, spread, random):
    source = np.random.default_rng(len(cuts))
    x, logs = (
        source.normal(5, 1, (3000, 2)),
        source.normal(size=3000) + np.linspace(0, spread, 3000),
    )
    pieces = list(zip(np.split(x, sorted(cuts)), np.split(logs, sorted(cuts)), strict=True))
    random.shuffle(pieces)
    for kind, arity in ((mc.Moments, 1), (mc.WeightedMoments, 2)):
        merged, whole = kind(), kind().update(*(x, logs)[:arity])
        for piece in pieces:
            merged.merge(kind().update(*piece[:arity]))
        assert merged.count == 3000
        assert_allclose(merged.cov, whole.cov, rtol=1e-10)
        with unwarned():
            found, expected = merged.estimate(), whole.estimate()
        for field in ("value", "stderr", "_skew"):
            assert_allclose(getattr(found, field), getattr(expected, field), rtol=1e-10)


@seeded
@given(st.integers(-300, 300), st.sampled_from([-1e4, -700, 0, 700, 1e4]))
def test_scale_and_shift_change_nothing_else(exponent, shift):
    x, logs, scale = *np.random.default_rng(1).uniform(size=(2, 2500)), 10.0**exponent
    for moved, base in (
        (mc.Moments().update(x * scale), mc.Moments().update(x)),
        (
            mc.WeightedMoments().update(x * scale, logs + shift),
            mc.WeightedMoments().update(x, logs),
        ),
    ):
        found, expected = moved.estimate(), base.estimate()
        assert_allclose(
            [found.value / scale, found.stderr / scale], [expected.value, expected.stderr], 1e-10
        )
        assert found.pareto_k == pytest.approx(expected.pareto_k, abs=1e-6)
    assert found.log_normalizer == pytest.approx(expected.log_normalizer + shift, abs=1e-10)


def test_a_tiny_probability_beside_ordinary_weights():
    hit = np.arange(4000) % 2
    moments = mc.WeightedMoments().update(hit, np.where(hit, np.log(1e-198), 0))
    assert_allclose(moments.estimate(False).stderr, 0.5e-198 / 3999**0.5, rtol=1e-12)
    assert_allclose(moments.estimate().stderr, 1e-198 * 4000**0.5 / 2000, rtol=1e-12)


def test_zero_weights_contribute_nothing():
    x, logs = rng.uniform(size=(2, 5000))
    x[:2500], logs[:2500] = np.nan, -np.inf
    x[3000], logs[3000] = np.inf, -np.inf
    live = logs > -np.inf
    found, expected = (mc.WeightedMoments().update(x[k], logs[k]) for k in (slice(None), live))
    assert found.count == 5000
    assert_allclose([found.mean, found.var, found.ess], [expected.mean, expected.var, expected.ess])
    assert_allclose(found.estimate(False).value, np.sum(x[live] * np.exp(logs[live])) / 5000)


def test_too_little_to_estimate():
    for moments in (mc.Moments(), mc.Moments().update([]), mc.WeightedMoments()):
        assert moments.count == 0
        assert np.isnan([moments.mean, moments.var]).all()
        with pytest.raises(ValueError, match="at least 2 samples"):
            moments.estimate()
    weightless = mc.WeightedMoments().update([1, 2], [-np.inf] * 2)
    assert (weightless.ess, weightless.log_mean_weight) == (0, -np.inf)
    with pytest.raises(ValueError, match="zero weight"):
        weightless.estimate()
    with pytest.raises(OverflowError, match="self-normalise"):
        mc.WeightedMoments().update([1, 2], [1e4, 1e4]).estimate(self_normalize=False)


@pytest.mark.parametrize(("size", "index"), [(3, 1), (17, 16), (300_000, 0), (300_000, 299_999)])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_error_names_the_index_and_changes_nothing(size, index, bad):
    plain, weighted = mc.Moments().update([1, 2]), mc.WeightedMoments().update([1, 2], [0, 1])
    before = pickle.dumps((plain, weighted))
    good, spoilt = np.ones(size), np.ones(size)
    spoilt[index] = bad
    with pytest.raises(ValueError, match=rf"x\[{index}\] is {bad}"):
        plain.update(spoilt)
    with pytest.raises(ValueError, match=rf"x\[{index}\] is {bad}"):
        weighted.update(spoilt, good)
    with pytest.raises(ValueError, match=rf"log_weights\[{index}\] is {bad}"):
        weighted.update(good, spoilt)
    assert pickle.dumps((plain, weighted)) == before


def test_mismatches():
    moments = mc.Moments().update(np.ones((4, 2)))
    for wrong in (np.ones(4), np.ones((4, 3)), np.ones((4, 2, 1))):
        with pytest.raises(ValueError, match="shape"):
            moments.update(wrong)
    with pytest.raises(ValueError, match="shape"):
        moments.merge(mc.Moments().update([1]))
    with pytest.raises(TypeError, match="must be a Moments"):
        moments.merge(mc.WeightedMoments())
    with pytest.raises(ValueError, match="for 2 samples"):
        mc.WeightedMoments().update([1, 2], [0])
    assert moments.count == 4


def test_copies_are_independent():
    first = mc.Moments().update([[1.0, 2], [3, 5]])
    second, third = copy.copy(first), mc.Moments().merge(first)
    first.mean[:] = 0
    second.update([[0, 0]])
    third.merge(third)
    assert (first.count, second.count, third.count) == (2, 3, 4)
    assert_array_equal(pickle.loads(pickle.dumps(first)).mean, [2, 3.5])


def test_arrays_as_users_hold_them(tmp_path):
    expected = mc.WeightedMoments().update([3.0, 0, 1, 7], [3.0, 0, 1, 7]).var
    for held in as_users_hold([3, 0, 1, 7], tmp_path):
        assert mc.Moments().update(held).var == pytest.approx(115 / 12, rel=1e-15)
        assert mc.WeightedMoments().update(held, held).var == expected
        assert list(held) == [3, 0, 1, 7]
    x = rng.normal(size=(50, 3))
    assert_array_equal(mc.Moments().update(np.asfortranarray(x)).cov, mc.Moments().update(x).cov)
    for held in NOT_REAL_ARRAYS:
        with pytest.raises(TypeError):
            mc.Moments().update(held)


@pytest.mark.parametrize("kind", [np.int64, np.uint64, object])
def test_nanosecond_timestamps(kind):
    steps, logs = np.array([1, 2, 6, 3, 9]), np.array([0, 0.5, -1, 0.2, 0])
    times = (1_700_000_000_000_000_000 + steps).astype(kind)
    assert mc.Moments().update(times).var == pytest.approx(steps.var(ddof=1))
    assert mc.Moments().update(times[:2]).update(times[2:]).var == pytest.approx(steps.var(ddof=1))
    weighted = mc.WeightedMoments()
    assert weighted.update(times, logs).var == pytest.approx(
        mc.WeightedMoments().update(steps, logs).var
    )
    with unwarned():
        found, plain = (mc.control_variates(y, logs[:, None], [0]) for y in (times, steps))
    assert found.stderr == pytest.approx(plain.stderr)


@pytest.mark.parametrize("n", [10, 20, 100, 1000])
def test_equal_weights_give_the_plain_quantiles(n):
    levels = np.arange(1, 10) / 10
    with unwarned():
        sample = mc.importance_sample(mc.Normal(), mc.Normal(), n, rng=0)
    plain = np.quantile(sample.samples, levels, method="inverted_cdf")
    np.testing.assert_array_equal(sample.quantile(levels), plain)


@pytest.mark.parametrize("shape", [(5,), (100_000,), (20_000, 3)])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_lean_moments_are_those_of_the_full(shape, offset):
    rng = np.random.default_rng(0)
    x, logs = offset + np.sort(rng.normal(size=shape), axis=0), rng.normal(size=shape[0])
    for kind, arrays in ((mc.Moments, [x]), (mc.WeightedMoments, [x, logs])):
        full, lean = (
            kind().update(*arrays),
            kind(diagnostics=False).update(*(a[:2] for a in arrays)),
        )
        lean.merge(kind(diagnostics=False).update(*(a[2:] for a in arrays)))
        for copied in (lean, pickle.loads(pickle.dumps(lean)), kind.from_dict(lean.to_dict())):
            assert copied.count == len(x)
            np.testing.assert_allclose(copied.mean, full.mean, 1e-15, 1e-15)
            np.testing.assert_allclose(copied.cov, full.cov, 1e-13)
            with unwarned():
                np.testing.assert_allclose(copied.estimate().stderr, full.estimate().stderr, 1e-12)
            assert copied.estimate().reliable is None


def test_a_lean_estimate_says_that_it_was_not_judged():
    estimate = mc.Moments(diagnostics=False).update(mc.Cauchy().sample(1000, rng=0)).estimate()
    assert np.isnan(estimate.pareto_k)
    assert repr(estimate).endswith("not judged)")
    assert estimate.interval()[1] == pytest.approx(estimate.value + 1.959964 * estimate.stderr)
    with pytest.raises(ValueError, match="needs fourth moments"):
        estimate.interval(method="bikelis")


def test_diagnostics_are_not_lost_in_a_merge():
    full, lean = mc.Moments().update([1, 2]), mc.Moments(diagnostics=False).update([6])
    with pytest.raises(ValueError, match="keeps no diagnostics"):
        full.merge(lean)
    assert (full.count, lean.merge(full).var, lean.estimate().reliable) == (2, 7, None)
    with pytest.raises(ValueError, match=r"x\[1\] is nan"):
        lean.update([1, np.nan])
    with pytest.raises(TypeError, match="diagnostics must be True or False"):
        mc.Moments(diagnostics="no")
