import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import fastmc as mc
from support import NOT_REAL_ARRAYS, as_users_hold

INF, NAN = np.inf, np.nan
rng = np.random.default_rng(0)
FUNCTIONS = [mc.logsumexp, mc.softmax, mc.log_softmax, mc.ess]


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 1023, 1025, 8193, 200_001])
def test_agrees_with_scipy(size):
    x = rng.normal(500, 30, size)
    assert_allclose(mc.logsumexp(x), special.logsumexp(x), rtol=1e-15)
    assert_allclose(mc.softmax(x), special.softmax(x), rtol=1e-13)
    assert_allclose(mc.log_softmax(x), special.log_softmax(x), rtol=1e-13, atol=1e-15)
    assert_allclose(mc.ess(x), 1 / np.sum(special.softmax(x) ** 2), rtol=1e-13)


@pytest.mark.parametrize("axis", [None, 0, 1, -1, (0, 2), (2, 1), ()])
@pytest.mark.parametrize("shape", [(3, 4, 5), (2, 3, 20_000), (40, 1, 17)])
def test_axes(shape, axis):
    x, b = np.asfortranarray(rng.normal(size=shape)), rng.normal(size=shape[1:])
    options = {"axis": axis, "b": b, "keepdims": True, "return_sign": True}
    assert_allclose(mc.logsumexp(x, **options), special.logsumexp(x, **options), 1e-9, strict=True)
    assert_allclose(mc.logsumexp(x, axis), special.logsumexp(x, axis), 1e-13, 1e-15, strict=True)
    assert_allclose(mc.softmax(x, axis), special.softmax(x, axis), 1e-13, strict=True)
    assert_allclose(
        mc.log_softmax(x, axis), special.log_softmax(x, axis), 1e-13, 1e-15, strict=True
    )
    assert_allclose(mc.ess(x, axis), 1 / np.sum(special.softmax(x, axis) ** 2, axis), 1e-12)


@pytest.mark.parametrize("gap", [0, 20, 2000, 100_000])
def test_a_small_term_is_not_lost(gap):
    for x in ([-50, *[-INF] * gap, 0], [0, *[-INF] * gap, -50]):
        assert_allclose(mc.logsumexp(x), 1.9287498479639178e-22, rtol=1e-15)
        assert_allclose(mc.log_softmax(x).max(), -1.9287498479639178e-22, rtol=1e-15)


@pytest.mark.parametrize("hidden", [900, INF, NAN])
def test_a_masked_entry_does_not_set_the_shift(hidden):
    assert mc.logsumexp([hidden, -5], b=[0, 1]) == -5


def test_no_mass():
    assert mc.logsumexp([]) == mc.logsumexp([-INF] * 3) == mc.logsumexp([1.0], b=0) == -INF
    assert_array_equal(mc.logsumexp(np.empty((2, 0)), axis=1), [-INF, -INF], strict=True)
    assert mc.logsumexp(np.empty((0, 2)), axis=1).shape == (0,)
    assert mc.ess([]) == mc.ess([-INF] * 3) == 0
    assert np.isnan(mc.softmax([-INF] * 3)).all()
    with pytest.raises(ValueError, match="nothing to normalise"):
        mc.softmax([])


def test_signs():
    assert mc.logsumexp([1, 1], b=[1, -1], return_sign=True) == (-INF, 0)
    assert np.isnan(mc.logsumexp([1, 2], b=[1, -1]))


@pytest.mark.parametrize("size", [3, 40, 100_001])
@pytest.mark.parametrize("place", [0, 0.5, 1])
@pytest.mark.parametrize("others", [0, -INF])
def test_nan_and_infinity_at_any_position(size, place, others):
    x, index = np.full(size, float(others)), int(place * (size - 1))
    for bad in (NAN, INF):
        x[index] = bad
        assert_array_equal(mc.logsumexp(x), bad)
        assert np.isnan(mc.softmax(x)).all()
        with pytest.raises(ValueError, match=rf"log_weights\[{index}\] is {bad}"):
            mc.ess(x)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_arrays_as_users_hold_them(function, tmp_path):
    expected = function(np.array([3.0, 0, 1, 7]))
    for held in as_users_hold([3, 0, 1, 7], tmp_path):
        result = function(held)
        assert_allclose(result, expected.astype(result.dtype), rtol=1e-15 * (result.itemsize > 8))
        assert list(held) == [3, 0, 1, 7]
    assert_array_equal(function(range(3)), function([0.0, 1, 2]))
    assert_array_equal(function([True, False]), function([1.0, 0]))
    assert function(np.array(2.0)) == function([2.0])


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("held", NOT_REAL_ARRAYS)
def test_nothing_is_cast_in_silence(function, held):
    if np.iscomplexobj(held) and function is not mc.ess:
        assert_array_equal(function(held), getattr(special, function.__name__)(held))
        return
    with pytest.raises(TypeError, match=r"real numbers|masked"):
        function(held)


LONG = np.random.default_rng(1).standard_normal(5000)


@pytest.mark.parametrize(
    "x",
    [
        LONG,
        LONG - 1e4,
        LONG * 5,
        LONG * 400,
        np.sort(LONG * 30),
        -np.sort(LONG * 200),
        np.where(LONG > 0, LONG, -np.inf),
        np.r_[np.full(2000, -np.inf), LONG],
        np.r_[0, LONG - 50],
        np.r_[LONG[:1500] - 50, 0, LONG - 50],
        np.r_[0, LONG - 700],
        np.zeros(4096),
    ],
)
def test_blocks_that_are_summed_in_one_pass(x):
    with mp.workprec(1200):
        terms = [mp.exp(value) for value in x.tolist()]
        exact, ess = mp.log(mp.fsum(terms)), mp.fsum(terms) ** 2 / mp.fsum(terms, squared=True)
    assert mc.logsumexp(x) == pytest.approx(float(exact), rel=2e-15, abs=0)
    assert mc.ess(x) == pytest.approx(float(ess), rel=1e-14)


@pytest.mark.parametrize("place", [0, 20, 1500, 4999])
def test_what_is_not_finite_in_a_long_array(place):
    missing_in_r = np.array(0x7FF00000000007A2).view(float)
    for value in (np.nan, missing_in_r, np.inf):
        x = LONG.copy()
        x[place] = value
        np.testing.assert_equal(mc.logsumexp(x), float(value))


@pytest.mark.parametrize("odd", [0.0, -np.inf, np.inf, np.nan, 800.0])
@pytest.mark.parametrize("where", [slice(1), slice(9000), slice(None)])
def test_softmax_of_long_rows(odd, where):
    x = 30 * np.random.default_rng(0).normal(size=(2, 40_001))
    x[0, where] = odd
    with np.errstate(all="ignore"):
        expected = special.softmax(x, axis=1)
    np.testing.assert_allclose(mc.softmax(x, axis=1), expected, rtol=2e-13, atol=1e-320)
