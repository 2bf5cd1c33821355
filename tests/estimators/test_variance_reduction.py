import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmc as mc
from support import assert_estimates

NORMAL, BOX = mc.Normal(), mc.Uniform()
X = NORMAL.sample(20_000, rng=0)
POWERS, MEANS = np.c_[X, X**2, X**3], [0, 1, 0]


def test_controls_are_least_squares():
    design = np.c_[np.ones(len(X)), POWERS - MEANS]
    solution, squares, *_ = np.linalg.lstsq(design, np.sin(X + 1))
    controls = [(lambda x, k=k: x**k, mean) for k, mean in enumerate(MEANS, 1)]
    for found in (
        mc.control_variates(np.sin(X + 1), POWERS, MEANS),
        mc.expect(lambda x: math.sin(x + 1), NORMAL, len(X), controls=controls, rng=0),
    ):
        assert_allclose([found.value, *found.coefficients], solution, rtol=1e-9)
        assert_allclose(found.stderr, np.sqrt(squares[0] / (len(X) - 4) / len(X)), rtol=1e-9)
        assert_allclose(
            found.variance_reduction, np.sin(X + 1).var(ddof=1) / len(X) / found.stderr**2
        )


def test_collinear_constant_and_badly_scaled_controls():
    expected = mc.control_variates(np.sin(X + 1), POWERS[:, :2], [0, 1])
    awkward = np.c_[1e-150 * X, 1e150 * X**2, X + X**2, X + X**2, np.full(len(X), 0.1), 0 * X]
    found = mc.control_variates(np.sin(X + 1), awkward, [0, 1e150, 1, 1, 0.1, 0])
    assert_allclose([found.value, found.stderr], [expected.value, expected.stderr], rtol=1e-9)
    assert found.reliable


def test_a_control_that_pairing_has_already_cancelled():
    options = {"target": mc.Normal(0.1), "n": 10**4, "antithetic": True, "rng": 0}
    found = mc.expect(math.cos, controls=[(lambda x: x - 0.1, 0)], **options)
    assert found.coefficients == 0
    assert found.value == mc.expect(math.cos, **options).value


def test_a_perfect_control():
    found = mc.control_variates(3 * X + 1, X, 0)
    assert abs(found.value - 1) <= 2 * found.stderr < 1e-8


def test_several_outputs():
    found = mc.expect(
        lambda x: (x * x, math.exp(x)), BOX, 10**5, controls=[(lambda x: x, 0.5)], rng=0
    )
    assert_estimates(found, [1 / 3, math.e - 1])
    assert_allclose(found.coefficients, [[1], [18 - 6 * math.e]], rtol=0.01)
    assert_allclose(found.variance_reduction, [16, 61.4], rtol=0.03)


@pytest.mark.parametrize(
    "options",
    [{}, {"proposal": mc.Normal(0, 2)}, {"proposal": mc.Normal(0, 2), "self_normalize": True}],
)
def test_the_reduction_is_against_plain_monte_carlo(options):
    found = mc.expect(lambda x: x * x + x, NORMAL, 10**6, antithetic=True, rng=0, **options)
    assert found.variance_reduction * 10**6 * found.stderr**2 == pytest.approx(3, rel=0.02)


def test_a_wrong_mean_is_noticed():
    with pytest.warns(mc.ReliabilityWarning, match="mean of control 1"):
        assert not mc.control_variates(np.sin(X), POWERS[:, :2], [0, 1.2]).reliable


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"antithetic": True, "n": 101}, ValueError, "even"),
        (
            {"antithetic": True, "target": mc.Dirichlet([1, 1])},
            ValueError,
            "not defined for Dirichlet",
        ),
        ({"controls": (abs, 0)}, TypeError, r"controls\[0\] must be a pair"),
        ({"controls": [(abs, math.nan)]}, ValueError, r"controls\[0\]"),
        ({"controls": [(lambda x: (x, x), 0)]}, TypeError, "one number"),
        ({"controls": [(abs, 1), (math.sqrt, 0)]}, ValueError, r"controls\[1\] returned nan"),
        ({"controls": [(abs, 1)], "n": 2}, ValueError, "at least 3"),
    ],
)
def test_invalid_combinations(options, error, message):
    with pytest.raises(error, match=message):
        mc.expect(**{"f": lambda x: 1.0, "target": NORMAL, "n": 100, "rng": 0, **options})


def test_bad_arrays():
    with pytest.raises(ValueError, match="shapes"):
        mc.control_variates(X, POWERS, [0, 1])
    with pytest.raises(ValueError, match=r"controls\[1\] is nan"):
        mc.control_variates([1, 2, 3, 4], [1, math.nan, 3, 4], 0)


def test_integrate():
    found = mc.integrate(
        lambda x: (x[0] * x[1], 1), 0, [2, 3], 10**5, controls=[(lambda x: x[0], 1)], rng=0
    )
    assert_estimates(found, [9, 6])
    assert found.coefficients[0, 0] == pytest.approx(6 * 1.5, rel=0.02)
    for lower, upper in [
        (1, 1),
        (0, math.nan),
        (math.inf, math.inf),
        ([0, 0], [1, 1, 1]),
        ([0] * 400, 10),
        ([], []),
    ]:
        with pytest.raises(ValueError, match=r"lower|upper"):
            mc.integrate(lambda x: 1, lower, upper, 100)
