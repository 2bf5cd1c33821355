import math
import warnings

import numpy as np
import pytest
from study_trials import alone, call, call_price, quietly, shop, slowly

import fastmc as mc
from support import assert_estimates


def detects(rng, size):
    """Its power is 80% from a size of 31.4."""
    return abs(rng.normal(0.5, 1 / math.sqrt(size))) > 1.96 / math.sqrt(size)


@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"antithetic": True}, {"keep": 0}])
def test_an_implied_volatility(options):
    found = mc.solve(call, call_price(vol=0.27), {"vol": (0.05, 1.0)}, 2**15, rng=0, **options)
    assert_estimates(found, 0.27)
    low, high = found.interval()
    assert found.reliable
    assert low < found.interval(0.5)[0] < found.value < high < low + 0.012
    there = alone(call, 2**15, options, vol=found.value).mean
    assert abs(there.value - call_price(vol=0.27)) < 0.1 * there.stderr
    assert len(found.study) < 25
    assert str(found).startswith("Solution(vol=0.2")


@pytest.mark.parametrize(
    ("values", "wanted"),
    [(range(4, 500), 32), (range(10**6, 0, -1), 32), (range(5, 99, 5), 35), ([64, 2, 30, 40], 40)],
)
def test_the_first_size_that_is_enough(values, wanted):
    found = mc.solve(detects, 0.8, {"size": values}, 10**6, rng=0)
    assert (found.value, type(found.value), found.interval()) == (wanted, int, (wanted, wanted))
    assert all(x["size"] in values for x in found.study.scenarios)


def test_a_mean_that_falls_or_is_steep():
    found = mc.solve(lambda rng, x: rng.exponential() > x, 0.01, {"x": (0, 1000)}, 10**5, rng=0)
    assert_estimates(found, math.log(100))
    assert found.stderr == pytest.approx(math.sqrt(99 / 10**5), rel=0.45)  # five times its noise
    found = mc.solve(lambda rng, x: rng.normal(x**9), 2, {"x": (0, 50)}, 10**4, rng=0)
    assert_estimates(found, 2 ** (1 / 9))


def test_a_trial_in_python():
    with warnings.catch_warnings(record=True, action="always") as warned:
        found = mc.solve(slowly(call), call_price(), {"vol": (0.05, 1.0)}, 500, rng=0)
    assert_estimates(found, 0.2)
    assert [x.category for x in warned] == [mc.PerformanceWarning]


def test_what_solve_cannot_settle_is_said():
    with pytest.raises(
        ValueError, match=r"not bracketed: the mean is .* at vol=0\.05, and .* vol=0\.1"
    ):
        mc.solve(call, 8, {"vol": (0.05, 0.1)}, 2000, rng=0)
    for x in (0, 3), (0, 7):
        with pytest.warns(mc.ReliabilityWarning, match="does not look monotone"):
            found = mc.solve(lambda rng, x: rng.normal(math.sin(x)), 0.5, {"x": x}, 10**4, rng=0)
        assert not found.reliable
        assert found.value == pytest.approx(math.pi / 6, abs=0.06)
    target = alone(call, 2000).mean.value - 0.01
    with pytest.warns(mc.ReliabilityWarning, match="end of the range"):
        assert mc.solve(call, target, {"vol": (0.1, 0.2)}, 2000, rng=0).interval()[1] == math.inf
    with pytest.warns(mc.ReliabilityWarning, match="rests on only|was zero"):
        mc.solve(lambda rng, x: rng.normal() > x, 1e-3, {"x": (0, 3.6)}, 5000, rng=0)


@pytest.mark.parametrize(
    ("target", "over", "options", "error", "text"),
    [
        (1, {"vol": (0, 1), "spot": (1, 2)}, {}, TypeError, "one parameter"),
        (1, [0, 1], {}, TypeError, "one parameter"),
        (1, {"vol": 0.3}, {}, TypeError, "one parameter"),
        (1, {"vol": ("a", "b")}, {}, TypeError, "one parameter"),
        (1, {"vol": (1, 0)}, {}, ValueError, "lower value to a higher"),
        (1, {"vol": range(0)}, {}, ValueError, "lower value to a higher"),
        (1, {"vol": (0, math.inf)}, {}, ValueError, "finite"),
        (1, {"sigma": (0, 1)}, {}, TypeError, "no keyword 'sigma'"),
        (math.nan, {"vol": (0, 1)}, {}, ValueError, "target"),
        (1, {"vol": (0, 1)}, {"atol": 1}, TypeError, "no option 'atol'"),
    ],
)
def test_bad_arguments(target, over, options, error, text):
    with pytest.raises(error, match=text):
        mc.solve(call, target, over, 100, **options)


def test_solve_and_best_need_one_number():
    with pytest.raises(TypeError, match="solve needs one number"):
        mc.solve(shop, 1, {"order": range(50, 150)}, 100)
    with pytest.raises(TypeError, match="best needs one number"):
        mc.sweep(shop, 500, {"order": [95, 100]}, rng=0).best()


def test_best_uses_the_pairing():
    def trial(rng, shift):
        return rng.normal(0, 100) + shift * rng.exponential()

    study = mc.sweep(trial, 1000, {"shift": [0.2, 0.3, 0.3, 0.1]}, rng=0)
    assert study.best() == [{"shift": 0.3}] * 2
    assert study.best(smallest=True) == [{"shift": 0.1}]
    assert len(mc.sweep(trial, 1000, {"shift": [0.2, 0.3]}, rng=0, keep=0).best()) == 2
    assert mc.sweep(trial, 1000, {"shift": [0.2]}, rng=0).best() == [{"shift": 0.2}]


def test_best_narrows_with_more_trials_and_widens_with_the_level():
    studies = [mc.sweep(shop, n, {"order": range(90, 116)}, rng=0)["profit"] for n in (500, 10**6)]
    few, many = (study.best() for study in studies)
    assert many == [{"order": 102}] or many == [{"order": 102}, {"order": 103}]
    assert len(many) < len(few) < len(studies[0].best(level=1 - 1e-12))
    means = [studies[0].at(**x).mean.value for x in few]
    assert means == sorted(means, reverse=True)
    assert means[0] == studies[0].mean.value.max()


def test_best_leaves_out_a_scenario_with_no_outcomes():
    study = quietly(
        mc.sweep, lambda rng, k: rng.random() * k if k < 3 else None, 500, {"k": [1, 3, 2]}
    )
    assert np.isnan(study.mean.value[1])
    assert study.best() == [{"k": 2}]
