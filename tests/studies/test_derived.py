import collections
import math
import random
import types

import numpy as np
import pandas as pd
import pytest
from study_trials import Shelf, call, day, quietly, ruin, run_of, shop, slowly, total

import fastmc as mc
from support import assert_estimates

Pair = collections.namedtuple("Pair", "low high")


def assert_plain(run, values):
    assert np.array_equal(run.samples, values)
    assert run.n == len(values)
    assert run.mean.value == pytest.approx(np.mean(values))
    assert run.mean.stderr == pytest.approx(np.std(values, ddof=1) / math.sqrt(len(values)))


def test_a_difference_is_taken_trial_by_trial():
    a, b = run_of(shop, 5000, order=100), run_of(shop, 5000, order=110)
    found = b - a
    assert [*found.summary()] == ["profit", "short"]
    assert_plain(found["profit"], b["profit"].samples - a["profit"].samples)
    assert_plain(found["short"], b["short"].samples * 1 - a["short"].samples)
    assert [*found["short"].frequencies] == [-1, 0]
    assert_plain(b["profit"] - a["profit"], found["profit"].samples)
    assert_plain(a["profit"] - a["short"], a["profit"].samples - a["short"].samples)
    assert (a - a).mean.value.tolist() == (a - a).mean.stderr.tolist() == [0, 0]
    with pytest.raises(ValueError, match="replay each"):
        found.replay(0)


def test_a_key_that_one_counter_lacks_is_zero():
    def faces(top):
        return collections.Counter(random.randint(1, top) for _ in range(5))

    three, four = mc.sweep(faces, 2000, {"top": [3, 4]}, rng=0)
    assert_plain((three - four)[4], -four[4].samples)
    assert not (four - three).samples.sum(axis=1).any()


def test_a_second_difference_gives_gamma():
    down, middle, up = mc.sweep(call, 2**16, {"spot": [98.0, 100.0, 102.0]}, qmc=True, rng=0)
    gamma = ((up - middle) - (middle - down)).map(lambda x: x / 4).mean
    assert abs(gamma.value - 0.01984) < 1e-4
    assert gamma.stderr < 2e-5


def test_parts_are_matched_by_name_and_missing_if_either_is():
    a, b = run_of(ruin, 4000, funds=2), run_of(ruin, 4000, funds=3)
    found, both = quietly(b.__sub__, a), ~np.isnan(b["when"].samples)
    assert found["when"].n == both.sum()
    assert found["when"].mean.value == pytest.approx(
        (b["when"].samples - a["when"].samples)[both].mean()
    )
    one = run_of(lambda rng: {"x": rng.random(), "y": 2 * rng.random()}, 500)
    other = run_of(lambda rng: {"y": rng.random(), "x": rng.random()}, 500)
    assert_plain((one - other)["y"], one["y"].samples - other["y"].samples)
    grids = [run_of(lambda rng, k: k * rng.random((2, 3)), 500, k=k) for k in (1, 3)]
    assert np.array_equal((grids[1] - grids[0]).samples, grids[1].samples - grids[0].samples)


@pytest.mark.parametrize(
    ("n", "options", "text"),
    [
        (2048, {"rng": 1}, "different seeds"),
        (2048, {"rng": None}, "different seeds"),
        (1024, {}, "2,048 trials and the other 1,024"),
        (2048, {"qmc": True}, "only one of them has qmc"),
        (2048, {"antithetic": True}, "only one of them has antithetic"),
    ],
)
def test_runs_that_are_not_paired_are_refused(n, options, text):
    one, other = run_of(call, 2048), run_of(call, n, options)
    with pytest.raises(ValueError, match=text):
        one - other
    with pytest.raises(ValueError, match=text):
        one.quantile(0.9) - other.quantile(0.9)


def test_other_differences_that_make_no_sense_are_refused():
    run = run_of(shop, 500)
    with pytest.raises(ValueError, match=r"one is a dict of .* the other a number"):
        run - run["profit"]
    with pytest.raises(ValueError, match="row of 2"):
        run_of(lambda rng: rng.random(2), 500) - run_of(lambda rng: rng.random(3), 500)
    with pytest.raises(TypeError, match="labels cannot"):
        run["how"] - run["how"]
    with pytest.raises(ValueError, match="different trials"):
        run["profit"].where(lambda x: x < 290) - run["profit"]
    with pytest.raises(TypeError, match=r"\(a - b\)\.mean"):
        run.mean - run.mean
    with pytest.raises(TypeError, match="unsupported"):
        run - 1
    with pytest.raises(ValueError, match="larger `keep`"):
        run_of(shop, 500, {"keep": 0}) - run


def test_a_result_of_the_kept_outcomes_says_how_many_those_were():
    a, b = run_of(call, 5000, {"keep": 700}), run_of(call, 5000, vol=0.3)
    for found in (b - a, a.map(abs), a.map(abs).map(abs)):
        assert found.n == found.mean.n == 700
        assert str(found).count("first 700 of 5,000 trials") == 1
    assert "of 700 trials that meet" in str(a.where(bool))


def test_runs_to_a_tolerance_are_paired_on_the_trials_that_both_have():
    a, b = mc.sweep(call, over={"vol": [0.1, 0.4]}, atol=0.2, rng=0)
    assert a.n < b.n
    assert_plain(b - a, b.samples[: a.n] - a.samples)


def test_pairs_stay_in_step_when_one_trial_draws_more():
    a, b = (
        run_of(lambda rng, k: rng.normal(size=k)[0], 4096, {"antithetic": True}, k=k)
        for k in (2, 9)
    )
    assert np.array_equal(a.samples, b.samples)
    assert len(np.unique(abs(a.samples))) == 2048
    assert b.replay(3000) == b.samples[3000]


def test_a_difference_of_quantiles_has_the_error_of_the_pair():
    a, b = run_of(total, 10**4), run_of(total, 10**4, mean=1.0)
    shift = b.quantile([0.1, 0.9]) - a.quantile([0.1, 0.9])
    assert shift.value == pytest.approx([4, 4])
    assert shift.stderr.max() < 1e-12
    double = a.map(lambda x: 2 * x).quantile(0.5) - a.quantile(0.5)
    assert double.stderr == pytest.approx(2 * 1.2533 / 100, rel=0.35)
    with pytest.raises(TypeError, match="eight levels"):
        a.quantile(np.linspace(0.1, 0.9, 9)) - a.quantile(0.5)


KINDS = {
    "bool": lambda rng: rng.random() < 0.3,
    "int": lambda rng: int(rng.integers(5)),
    "label": lambda rng: "a" if rng.random() < 0.3 else "b",
    "dict": shop,
    "dataclass": day,
    "tuple": lambda rng: (rng.random(), [1, int(rng.integers(5))]),
    "namedtuple": lambda rng: Pair(rng.random(), 1 + rng.random()),
    "array": lambda rng: rng.integers(9, size=3),
    "grid": lambda rng: rng.integers(9, size=(2, 3)),
    "object": lambda rng: types.SimpleNamespace(x=rng.random(), y="up"),
    "series": lambda rng: pd.Series(rng.random(2), ["a", "b"]),
    "missing parts": lambda: ruin(),
    "growing list": lambda rng: [int(rng.integers(9)) for _ in range(rng.integers(4))],
    "growing array": lambda rng: rng.random(1 + rng.integers(4)),
    "list of labels": lambda rng: [
        "x" if rng.random() < 0.5 else "y" for _ in range(1 + rng.integers(3))
    ],
    "keys by chance": lambda rng: {int(rng.integers(4)): rng.random()},
    "words by chance": lambda rng: {"a" if rng.random() < 0.5 else "b": rng.random()},
    "Counter": lambda rng: collections.Counter([int(rng.integers(4))] * 2),
    "None": lambda rng: x if (x := rng.random()) < 0.5 else None,
}


def text_of(outcome):
    return (
        repr(outcome).replace("np.float64", "").replace("np.int64", "").translate({40: "", 41: ""})
    )


@pytest.mark.parametrize("wrap", [lambda f: f, slowly], ids=["lanes", "python"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_function_is_given_the_outcome_as_the_trial_returned_it(kind, wrap):
    run, seen = quietly(mc.simulate, wrap(KINDS[kind]), 40, rng=0), []
    quietly(run.map, lambda x: seen.append(x) or 0)
    wanted = [run.replay(k) for k in range(40)]
    if None in [x for x in wanted if not hasattr(x, "shape")]:
        wanted = [None, *filter(None, wanted)]
    assert [*map(text_of, seen)] == [*map(text_of, wanted)]


@pytest.mark.parametrize(
    ("trial", "f"),
    [
        (shop, lambda x: x["profit"] < 280),
        (shop, lambda x: f"{x['how']} and {'rich' if x['profit'] > 270 else 'poor'}"),
        (shop, lambda x: {"loss": -x["profit"], "when out": 1 if x["how"] == "out" else None}),
        (day, lambda x: (x.is_good, x.shelf is Shelf.EMPTY, max(x.sales))),
        (ruin, lambda x: x["when"] is not None),
        (ruin, lambda x: (len(x["path"]), max(x["path"]), x["path"][-1])),
        (KINDS["grid"], lambda x: x.sum(axis=0)),
        (KINDS["growing array"], lambda x: x.mean()),
        (KINDS["None"], lambda x: x is None),
        (KINDS["words by chance"], lambda x: x.get("a", 2)),
    ],
)
def test_map_runs_on_lanes_with_pythons_values(trial, f):
    run = run_of(trial, 3000)
    found, wanted = run.map(f), quietly(run.map, slowly(f))
    assert (found.path, wanted.path) == ("simd", "python")
    pd.testing.assert_frame_equal(found.to_pandas(), wanted.to_pandas())
    assert text_of(found.replay(7)) == text_of(f(run.replay(7)))


def test_a_missing_outcome_stays_missing_if_the_function_cannot_take_it():
    when = run_of(ruin, 4000)["when"]
    assert when.map(lambda x: x > 5).mean.n == when.n < 4000
    assert when.map(lambda x: x is not None).mean.value == pytest.approx(when.n / 4000)
    assert when.where(lambda x: x > 5).n == np.sum(when.samples > 5)
    assert when.where(lambda x: x is not None).mean.value == pytest.approx(when.mean.value)


def test_where_gives_a_conditional_result():
    run = run_of(shop, 5000)
    short, has = run.where(lambda x: not x["short"]), ~run["short"].samples
    assert_plain(short["profit"], run["profit"].samples[has])
    assert short.to_pandas().equals(run.to_pandas()[has])
    assert short.replay(2) == run.replay(np.flatnonzero(has)[2])
    assert short["how"].frequencies["left"].value == 1
    again = short["profit"].where(lambda x: x < 250)
    assert again.to_pandas().index.tolist() == np.flatnonzero(run["profit"].samples < 250).tolist()


@pytest.mark.parametrize("options", [{}, {"qmc": True}])
@pytest.mark.parametrize("count", [0, 1])
def test_a_condition_that_hardly_any_meet_warns(count, options):
    run = run_of(total, 512, options)
    limit = np.sort(run.samples)[count]
    with pytest.warns(mc.ReliabilityWarning, match="None of|Only one"):
        found = run.where(lambda x: x < limit)
    assert found.n == len(found.samples) == count
    assert not found.mean.reliable
    assert "Unreliable" in str(found)
    assert math.isnan(quietly(found.quantile, 0.5).value)
    assert quietly(found.map, abs).n == quietly(found.where, bool).n == count


def test_a_function_that_fails_or_draws():
    run = run_of(lambda: random.random(), 2000)
    with pytest.raises(ZeroDivisionError, match="trial 0"):
        quietly(run.map, slowly(lambda x: 1 // int(x)))
    with pytest.raises(TypeError, match="f must be"):
        run.map(3)
    assert_estimates(run.map(lambda x: x * random.random()).mean, 0.25)


def test_a_study_is_mapped_filtered_and_compared_by_scenario():
    study = mc.sweep(shop, 2000, {"order": [95, 100, 105]}, rng=0)
    base = study.at(order=100)["profit"]
    found = (
        study["profit"] - base,
        study.map(lambda x: x["profit"] > 250),
        study.where(lambda x: not x["short"]),
    )
    for run, gain, share, left in zip(study, *found, strict=True):
        assert gain.parameters == share.parameters == left.parameters == run.parameters
        assert np.array_equal(gain.samples, run["profit"].samples - base.samples)
        assert_plain(share, run["profit"].samples > 250)
        assert left.n == np.sum(~run["short"].samples)
