"""`Trial`, wherever a distribution goes."""

# ruff: noqa: NPY002

import collections
import dataclasses
import enum
import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from scipy.special import i0, i1

import fastmc as mc
from benchmarks import steered
from benchmarks.steered import claims, claims_above
from support import assert_estimates, assert_within_error

Side = enum.Enum("Side", "HEADS TAILS")
Pair = collections.namedtuple("Pair", "low high")


@dataclasses.dataclass(frozen=True)
class Report:
    side: Side
    pair: Pair
    doubled: float

    def __post_init__(self):
        object.__setattr__(self, "doubled", 2 * self.doubled)


def everything(rng):
    return {
        "count": int(rng.integers(3)),
        "flag": rng.random() < 0.25,
        "name": random.choice(["ab", "abcd"]),
        "list": [rng.random(), rng.random()],
        "array": rng.integers(2, size=3),
        "report": Report(random.choice(list(Side)), Pair(-1, rng.random()), rng.random()),
    }


def reading(x):
    assert (type(x), type(x["list"]), type(x["flag"])) == (dict, list, bool)
    report = x["report"]
    return (
        [1, 2, 6][x["count"]],
        x["flag"],
        len(x["name"]),
        len(x["list"] * 2) + x["list"][1],
        (x["array"] << 1).sum(),
        report.side is Side.HEADS,
        report.pair.high + report.pair.low,
        report.doubled,
    )


MEANS = [3, 0.25, 3, 4.5, 3, 0.5, -0.5, 1]


@pytest.mark.parametrize("options", [{}, {"antithetic": True}, {"qmc": True}])
def test_a_function_gets_the_outcome_as_it_was_returned(options):
    found = mc.expect(reading, mc.Trial(everything), 2**16, rng=0, **options)
    assert found.path == "simd"
    assert_within_error(found.value, found.stderr + 1e-12, MEANS)


def test_samples_are_outcomes():
    law = mc.Trial(everything)
    assert len(reading(law.sample(rng=0))) == len(MEANS)
    assert {*law.sample(50, rng=0)[:, 2]} == {"ab", "abcd"}
    assert {*mc.Trial(steered.weather).sample(99, rng=0)} == {"rain", "sun", "wind"}
    dice = pickle.loads(pickle.dumps(mc.Trial(steered.dice)))
    np.testing.assert_array_equal(
        dice.sample(10**4, rng=3), mc.simulate(steered.dice, 10**4, rng=3).samples, strict=True
    )
    assert mc.explain(reading, law).path == "simd"


def test_a_trial_in_python_with_a_late_label():
    calls = []

    def recording():
        calls.append(u := random.random())
        return ("rare" if u < 2e-4 else "usual", u)

    law = mc.Trial(recording)
    with pytest.warns(mc.PerformanceWarning, match="trial runs in Python"):
        found = mc.expect(lambda x: (x[0] == "rare", x[1]), law, 10**5, rng=0)
    assert_estimates(found, [2e-4, 0.5])
    for call in (
        lambda: mc.expect(lambda x: x[1], law, 1024, qmc=True),
        lambda: mc.expect(lambda x: x[1], law, 1024, antithetic=True),
        lambda: mc.rare_event(lambda x: x[1], law, 0.999, 10**4),
        lambda: mc.smc(lambda x: -x[1], law, 1000),
    ):
        with pytest.raises(ValueError, match=r"cannot be traced.*test_as_distribution.py, line"):
            call()


def year():
    sizes = np.random.exponential(size=np.random.poisson(5))
    return {"count": len(sizes), "total": sizes.sum()}


def total(x):
    return x["total"]


def test_controls_quantiles_and_workers(tmp_path):
    law = mc.Trial(year)
    found = mc.expect(total, law, 10**5, controls=[(lambda x: x["count"], 5)], rng=0)
    assert_estimates(found, 5)
    assert found.variance_reduction == pytest.approx(2, rel=0.05)
    level = 1 - claims_above(12)
    assert_estimates(mc.quantile(total, law, level, 10**5, rng=0), 12)
    assert_estimates(
        mc.tail_mean(total, law, level, 10**5, rng=0), claims_above(12, 1) / (1 - level)
    )
    with ThreadPoolExecutor(2) as pool:
        mc.expect(total, law, 10**4, rng=0, checkpoint=tmp_path / "run")
        shared = mc.expect(
            total, mc.Trial(year), 10**5, rng=0, executor=pool, checkpoint=tmp_path / "run"
        )
    assert shared.value == mc.expect(total, law, 10**5, rng=0).value


def test_two_in_a_product_are_independent():
    law = mc.Trial(claims)
    assert_estimates(mc.expect(lambda v: v[0] * v[1], mc.Product(law, law), 10**5, rng=0), 25)


def test_a_rare_total():
    found = mc.rare_event(total, mc.Trial(year), 45, 10**6, rng=0)
    assert found.reliable
    assert found.value == pytest.approx(claims_above(45), rel=0.15)
    assert_estimates(
        mc.rare_event(total, mc.Trial(year), 25, 10**5, method="subset", rng=0), claims_above(25)
    )


def test_eight_schools():
    found = mc.smc(steered.schools_likelihood, mc.Trial(steered.schools_prior), 20_000, rng=0)
    evidence, *means = steered.schools_truth()
    assert found.reliable
    assert_within_error(found.log_normalizer, found.log_normalizer_stderr, evidence)
    estimate = found.expect(lambda x: (x["mu"], x["tau"]))
    assert_estimates(estimate, means)
    summary = pickle.loads(pickle.dumps(found)).summary()
    assert list(summary) == ["mu", "tau", *(f"theta[{k}]" for k in range(8))]
    assert summary["tau"][:2] == pytest.approx((estimate.value[1], estimate.stderr[1]))


def test_ordered_and_discrete_priors_with_a_draw_that_has_no_inverse():
    def prior():
        low, high = np.sort(np.random.random(2))
        return {"low": low, "high": high, "k": random.randint(0, 1), "angle": stats.vonmises.rvs(1)}

    def log_likelihood(x):
        return math.log(x["low"] * (1 + 2 * x["k"])) + math.cos(x["angle"])

    found = mc.smc(log_likelihood, mc.Trial(prior), 10**4, rng=0)
    assert_within_error(
        found.log_normalizer, found.log_normalizer_stderr, math.log(2 / 3 * i0(2) / i0(1))
    )
    means = found.expect(lambda x: (x["low"], x["high"], x["k"], math.cos(x["angle"])))
    assert_estimates(means, [0.5, 0.75, 0.75, i1(2) / i0(2)])


def test_bad_input():
    with pytest.raises(TypeError, match="needs the argument 'x'"):
        mc.Trial(lambda x: x)
    with pytest.raises(ValueError, match="no density"):
        mc.importance_sample(mc.Normal(), mc.Trial(claims), 100)
    with pytest.raises(TypeError, match="cannot be vectorized"):
        mc.expect(mc.vectorized(total), mc.Trial(year), 100)
    size = [2]
    law = mc.Trial(lambda: np.random.random(size[0]))
    law.sample(5)
    size[0] = 3
    with pytest.raises(ValueError, match="now returns a row of 3"):
        law.sample(5)


def test_a_whole_number_that_turns_out_not_to_be_is_never_cut():
    payoff, calls = [0], []
    law = mc.Trial(lambda: random.randint(0, 1) + payoff[0])
    assert law.sample(5).dtype == np.int64
    payoff[0] = 0.5
    assert_estimates(mc.expect(lambda x: x, law, 10**4, rng=0), 1)

    def late():
        calls.append(None)
        return 1 if len(calls) < 5000 else 0.5

    with pytest.warns(mc.PerformanceWarning), pytest.raises(ValueError, match="narrower type"):
        mc.expect(lambda x: x, mc.Trial(late), 10**4, rng=0)
