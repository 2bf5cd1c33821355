"""The vector math, against mpmath and against the C library's special values."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from support import on_path

rng = np.random.default_rng(0)
COUNT = 1500


def even(low, high):
    return rng.uniform(low, high, COUNT)


def wide(low, high):
    return 10 ** even(low, high)


def signed(x):
    return x * rng.choice([-1, 1], len(x))


def near_quarter_turns():
    return np.round(wide(0, 9)) * (np.pi / 2)


ANGLES = [even(-10, 10), signed(wide(-320, 308)), signed(wide(0, 10)), near_quarter_turns()]
# The function, the exact one, the error allowed in ulp (as docs/accuracy.md has it), the points.
CASES = {
    "exp": (math.exp, mp.exp, 1, [even(-746, 709.78), even(-745.2, -705), signed(wide(-20, 1))]),
    "log": (math.log, mp.log, 1.5, [wide(-323, 308), even(0, 3), 1 + signed(wide(-16, -1))]),
    "expm1": (math.expm1, mp.expm1, 2, [even(-45, 709.78), even(-2, 2), signed(wide(-320, 0))]),
    "log1p": (math.log1p, mp.log1p, 2, [wide(-320, 308), -wide(-20, 0), wide(-15, 0) - 1]),
    "sqrt": (math.sqrt, mp.sqrt, 0.5, [wide(-323, 308)]),
    "sin": (math.sin, mp.sin, 2, ANGLES),
    "cos": (math.cos, mp.cos, 2, ANGLES),
    "tan": (math.tan, mp.tan, 4, ANGLES),
    "atan": (math.atan, mp.atan, 2, [even(-4, 4), signed(wide(-320, 308))]),
    "tanh": (math.tanh, mp.tanh, 3, [even(-22, 22), even(-1, 1), signed(wide(-320, 308))]),
    "erf": (math.erf, mp.erf, 2, [even(-7, 7), signed(wide(-320, 1))]),
    "erfc": (math.erfc, mp.erfc, 4, [even(-7, 28), even(0, 2), signed(wide(-320, 1))]),
    "lgamma": (
        math.lgamma,
        mp.loggamma,
        7,
        [even(0, 12), wide(-320, 305), 1 + signed(wide(-16, -1)), 2 + signed(wide(-16, -1))],
    ),
}
TINY, HUGE = 5e-324, np.finfo(float).max
EDGES = np.array(
    [0.0, TINY, 1e-310, 2.0**-1022, 0.5, 1, 2, 3, 709.7, 710, 746, 1e300, HUGE, np.inf]
)
EDGES = np.array([*EDGES, *-EDGES, np.nan])


def worst_ulps(values, exact):
    with mp.workprec(200):
        return max(
            float(abs(mp.mpf(value) - truth) / math.ulp(float(truth)))
            for value, truth in zip(values, exact, strict=True)
        )


def assert_same_kind(values, expected):
    """The same NaNs, infinities and signed zeros, and otherwise close."""
    np.testing.assert_allclose(values, expected, rtol=4e-15, atol=TINY)
    np.testing.assert_array_equal(values == 0, expected == 0)
    numbers = ~np.isnan(expected)
    np.testing.assert_array_equal(np.signbit(values)[numbers], np.signbit(expected)[numbers])


@pytest.mark.parametrize("name", CASES)
def test_error_in_ulps(name):
    function, exact, allowed, parts = CASES[name]
    x = np.concatenate(parts)
    with mp.workprec(200):
        assert worst_ulps(on_path("simd", function, x), [exact(mp.mpf(v)) for v in x]) <= allowed


@pytest.mark.parametrize("name", CASES)
def test_special_values(name):
    function = CASES[name][0]
    assert_same_kind(on_path("simd", function, EDGES), on_path("scalar", function, EDGES))


@pytest.mark.parametrize("name", CASES)
def test_a_lane_does_not_depend_on_its_neighbours(name):
    function, _, _, parts = CASES[name]
    x = np.concatenate([*parts, *[EDGES] * 20])
    order = np.random.default_rng(1).permutation(len(x))
    np.testing.assert_array_equal(
        on_path("simd", function, x)[order], on_path("simd", function, x[order])
    )


PAIRS = np.array(np.meshgrid(EDGES, EDGES)).reshape(2, -1).T


def test_power():
    def power(x):
        return x[0] ** x[1]

    bases = np.concatenate([wide(-300, 300), even(0.5, 2), 1 + signed(wide(-15, -1))])
    exponents = rng.uniform(-700, 700, len(bases)) / np.log(bases)
    with mp.workprec(200):
        exact = [mp.mpf(x) ** mp.mpf(y) for x, y in zip(bases, exponents, strict=True)]
    assert worst_ulps(on_path("simd", power, np.c_[bases, exponents]), exact) <= 2
    assert_same_kind(on_path("simd", power, PAIRS), on_path("scalar", power, PAIRS))


def test_constant_powers():
    def powers(x):
        x = np.float64(x)  # as Python's own root of a negative number is complex
        return x**0, x**1, x**2, x**3, x**-1, x**2.0, x**0.5, x**3.0, 2**x

    expected = [[np.float64(x) ** y for y in (0, 1, 2, 3, -1, 2, 0.5, 3)] for x in (1.5, 7.0)]
    np.testing.assert_allclose(on_path("simd", powers, [1.5, 7])[:, :-1], expected, rtol=1e-15)
    with np.errstate(all="ignore"):
        exponents = np.array([0, 1, 2, 3, -1, 2, 0.5, 3])
        expected = np.c_[np.float_power(EDGES[:, None], exponents), np.float_power(2, EDGES)]
    assert_same_kind(on_path("simd", powers, EDGES), expected)


def test_logaddexp():
    def function(x):
        return np.logaddexp(x[0], x[1])

    points = np.r_[PAIRS, np.c_[even(0, 50), even(-50, 50)]]
    with np.errstate(all="ignore"):
        assert_same_kind(on_path("simd", function, points), np.logaddexp(*points.T))


def test_numpy_spellings_are_the_same_functions():
    def differences(x):
        return (
            np.exp(x) - math.exp(x),
            np.expm1(x) - math.expm1(x),
            np.log(x) - math.log(x),
            np.log1p(x) - math.log1p(x),
            np.sqrt(x) - math.sqrt(x),
            np.sin(x) - math.sin(x),
            np.cos(x) - math.cos(x),
            np.tan(x) - math.tan(x),
            np.arctan(x) - math.atan(x),
            np.tanh(x) - math.tanh(x),
            np.power(x, 1.5) - math.pow(x, 1.5),
            np.abs(-x) - math.fabs(x),
            special.gammaln(x) - math.lgamma(x),
            special.erfc(x) - math.erfc(x),
        )

    assert not on_path("simd", differences, even(0.1, 20)).any()


def test_min_and_max_treat_nan_alike_on_both_paths():
    def extremes(x):
        a, b = x
        return min(a, b), max(a, b), max(a, b, 1), np.minimum(a, b), np.maximum(a, b), np.max(x)

    np.testing.assert_array_equal(
        on_path("simd", extremes, PAIRS), on_path("scalar", extremes, PAIRS)
    )
