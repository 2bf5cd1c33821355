import itertools
import math
import pickle
import random
import warnings
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from study_trials import (
    alone,
    assert_same_runs,
    call,
    day,
    quietly,
    ruin,
    shop,
    slowly,
    total,
)

import fastmc as mc
from fastmc._compiler.ir.recipe import Recipe
from fastmc._linking import attempts
from fastmc._simulations import running, sweeping
from support import assert_estimates, run_python

GRID = {"order": range(90, 120, 5), "price": [5.0, 6.5]}


def by_rule(rng, rule=max, side="left", weights=(1, 2)):
    return rule(rng.normal() * weights[0], rng.normal() * weights[1]) + (side == "left")


def seeded(seed, shift=0.0):
    return random.Random(seed).random() + shift


def rarely_long(rng, scale=1.0):
    x = rng.normal() * scale
    return float(str(round(x, 2))[::-1].strip("-")) if abs(x) > 3.5 else x


def failing(rng, limit=2.0):
    if (x := rng.normal()) > limit:
        raise OverflowError("too large")
    return x


@pytest.mark.parametrize(
    ("trial", "n", "over", "options"),
    [
        (shop, 2000, GRID, {}),
        (shop, 20_000, GRID, {"keep": 500}),
        (shop, 70_000, {"order": [90, 100]}, {}),
        (day, 1000, {"order": range(95, 105)}, {}),
        (ruin, 1000, {"funds": range(1, 16)}, {}),
        (total, 1000, {"mean": [0.0, 1.0, 2, 3], "size": [1, 5, 40]}, {}),
        (
            by_rule,
            500,
            {"rule": [min, max], "side": ["left", "up"], "weights": [(1, 2), (3, 4)]},
            {},
        ),
        (seeded, 500, {"shift": np.linspace(0, 1, 5)}, {}),
        (rarely_long, 3000, {"scale": np.linspace(0.2, 1.2, 8)}, {}),
        (failing, 1000, {"limit": np.linspace(1, 6, 6)}, {"catch": OverflowError}),
        (call, 2048, {"vol": [0.1, 0.2, 0.3]}, {"antithetic": True}),
        (call, 2048, {"vol": [0.1, 0.2, 0.3]}, {"qmc": True}),
        (call, None, {"vol": [0.1, 0.4]}, {"atol": 0.2}),
        (slowly(shop), 1500, {"order": [90, 100]}, {}),
    ],
)
def test_each_scenario_is_what_it_would_be_alone(trial, n, over, options):
    study = quietly(mc.sweep, trial, n, over, rng=3, **options)
    assert len(study) == len([*itertools.product(*over.values())])
    for scenario, run in zip(study.scenarios, study, strict=True):
        own = alone(trial, n, options | {"rng": 3}, **scenario)
        assert_same_runs(run, own)
        assert (run.parameters, run.converged, run.path) == (scenario, own.converged, own.path)
        assert run.failures.keys() == own.failures.keys()
        if run.n - 1 not in run.failures:
            assert run.replay(-1) == own.replay(-1)


def shopping(rng, extra=0):
    """The more often that a scenario draws a delay, the further a single stream is out of step."""
    demand = 0
    for _ in range(5):
        demand += rng.poisson(4) + random.gauss(0, 1)
        _delay = [random.random() + rng.normal() for _ in range(extra)]
    return demand


@pytest.mark.parametrize("wrap", [lambda f: f, slowly], ids=["lanes", "python"])
def test_scenarios_stay_in_step_when_one_draws_more(wrap):
    first, *others = quietly(mc.sweep, wrap(shopping), 1500, {"extra": [0, 1, 7]}, rng=0)
    assert all(np.array_equal(first.samples, run.samples) for run in others)
    assert_estimates(first.mean, 20)
    assert len(np.unique(first.samples)) == 1500
    with pytest.raises(ValueError, match="only one is from a study"):
        first - quietly(mc.simulate, wrap(shopping), 1500, rng=0)


def twice_from_its_seed(seed, k):
    return k + random.Random(seed).random() - random.Random(seed).random()


def going_back(k):
    state, x = random.getstate(), random.random()
    random.setstate(state)
    return k + x - random.random()


TWINS = random.Random(1), random.Random(1)


def with_twins(k):
    return k + TWINS[0].random() - TWINS[1].random()


@pytest.mark.parametrize("trial", [twice_from_its_seed, going_back, with_twins])
def test_a_trial_that_repeats_its_own_draws_still_does(trial):
    for k, run in enumerate(quietly(mc.sweep, trial, 50, {"k": [0, 1]}, rng=0)):
        assert run.samples == pytest.approx(k)


def test_a_jitted_trial_stays_on_lanes():
    study = mc.sweep(numba.njit(lambda k: k * np.random.rand()), 2000, {"k": [2.0, 4.0]}, rng=0)  # noqa: NPY002
    assert study.mean.path == "simd"
    assert_estimates(study.mean, [1, 2])


def test_a_constant_seed_in_a_study_is_still_noticed():
    def trial(k):
        return k * random.random() + random.Random(3).random()

    with (
        pytest.warns(mc.PerformanceWarning),
        pytest.warns(mc.ReliabilityWarning, match="not indep"),
    ):
        mc.sweep(trial, 200, {"k": [1, 2]}, rng=0)


def test_a_grid_a_list_and_a_frame_give_the_same_scenarios():
    wanted = [{"order": a, "price": b} for a in GRID["order"] for b in GRID["price"]]
    grid = {"order": np.array(GRID["order"]), "price": iter(GRID["price"])}
    for over in (GRID, grid, wanted, iter(wanted), pd.DataFrame(wanted)):
        found = mc.sweep(shop, 500, over, rng=0).scenarios
        assert found == wanted
        assert [*map(type, found[0].values())] == [int, float]


def test_numbers_are_traced_and_linked_once(monkeypatch):
    def trial(rng, a, b):
        return a * rng.normal() + b

    traces, runs, trace, run = [], [], attempts.trace, sweeping.run_trial
    monkeypatch.setattr(attempts, "trace", lambda *x: traces.append(1) or trace(*x))
    monkeypatch.setattr(sweeping, "run_trial", lambda *x: runs.append(1) or run(*x))
    study = mc.sweep(trial, 500, {"a": np.linspace(1, 2, 30), "b": range(10)}, rng=0)
    assert (len(traces), len(runs)) == (1, 1)
    assert_estimates(study.mean, [x["b"] for x in study.scenarios])


def test_python_catches_a_trace_that_is_wrong_for_other_numbers(monkeypatch):
    monkeypatch.setattr(Recipe, "again", lambda self, numbers: self.values)
    study = quietly(mc.sweep, lambda rng, a, b: rng.random() + b, 300, [{"a": 0, "b": 0.5}], rng=0)
    assert_estimates(study.mean, 1)
    study = quietly(mc.sweep, lambda rng, b: rng.random() + b, 300, {"b": range(5)}, rng=0)
    assert_estimates(study.mean, np.arange(5) + 0.5)


def test_the_kept_outcomes_share_one_budget(monkeypatch):
    monkeypatch.setattr(running, "KEPT_NUMBERS", 12 * 3 * 400)
    study = mc.sweep(shop, 5000, GRID, rng=0)["profit"]
    assert {len(run.samples) for run in study} == {400}
    assert (study.mean.n, study.quantile(0.5).n) == (5000, 400)
    assert "first 400 outcomes" in str(study)
    assert study.to_pandas()[["trials", "kept"]].drop_duplicates().values.tolist() == [[5000, 400]]
    assert "first 400 of 5,000 trials" in str(study.map(abs))
    assert study.at(order=90, price=5).mean.value == alone(shop, 5000, order=90).mean.value[0]


class Tank:
    def fill(self, rate=1.0):
        self.level = 0.0
        self.level += rate * random.random()
        return self.level


def test_the_users_objects_are_left_as_the_last_scenario_leaves_them():
    study = mc.sweep((tank := Tank()).fill, 300, {"rate": np.linspace(1, 2, 9)}, rng=0)
    assert tank.level == study.at(rate=2).samples[-1]


def test_a_study_inside_a_trial():
    def inner(rng, limit):
        return math.log(x) if (x := rng.random()) > limit else 0.0

    def outer(seed):
        return mc.sweep(inner, 200, {"limit": [2.0, 0.5, 0.6, 3.0]}, rng=seed).mean.value[1]

    assert_estimates(quietly(mc.simulate, outer, 30, rng=0).mean, math.log(2) / 2 - 0.5)


def test_output_comes_once_and_in_order(capsys):
    def trial(rng, name):
        if (x := rng.random()) < 0.004:
            print(name)
        return x

    study = mc.sweep(trial, 1000, {"name": [1.5, 2.5, 3.5, 4.5]}, rng=0)
    count = int((study.at(name=1.5).samples < 0.004).sum())
    assert count
    assert capsys.readouterr().out.split() == [f"{k}.5" for k in range(1, 5) for _ in range(count)]


@pytest.mark.parametrize(
    ("over", "error", "text"),
    [
        ({"size": [1], "odrer": [1]}, TypeError, "no keyword 'odrer'.*'size'"),
        ([{"size": 1}, {"size": 2, "x": 1}], TypeError, "no keyword 'x'"),
        ([{"size": 1}, {}], TypeError, "needs the argument 'size'"),
        ({}, ValueError, "no scenarios"),
        ([], ValueError, "no scenarios"),
        (pd.DataFrame({"size": []}), ValueError, "no scenarios"),
        ({"size": []}, ValueError, "'size'.* is empty"),
        ({"size": range(10**12)}, ValueError, "may have 100,000"),
        ({"size": itertools.count()}, ValueError, "may have 100,000"),
        ({"size": range(1000), "shift": range(1000)}, ValueError, "1,000,000 scenarios"),
        ({"size": 3}, TypeError, "in a list"),
        ({"size": "abc"}, TypeError, "in a list"),
        ({"size": {1, 2}}, TypeError, "Sort it"),
        ({"size": [1], "rng": [1]}, ValueError, "cannot be varied"),
        ({1: [1]}, TypeError, "must be a string"),
        ([1, 2], TypeError, "list of dicts"),
        (None, TypeError, "list of dicts"),
        (pd.DataFrame([[1, 2]], columns=["size", "size"]), ValueError, "same name"),
    ],
)
def test_bad_scenarios_are_refused_before_any_trial(over, error, text):
    calls = []
    with pytest.raises(error, match=text):
        mc.sweep(lambda rng, size, shift=0: calls.append(1), 100, over)
    assert not calls


def test_bad_options_are_refused():
    with pytest.raises(TypeError, match="no option 'price'"):
        mc.sweep(shop, 100, GRID, price=3)
    with pytest.raises(ValueError, match="even"):
        mc.sweep(shop, 101, GRID, antithetic=True)
    with pytest.raises(TypeError, match="return"):
        quietly(mc.sweep, lambda a: None if random.random() < 2 else a, 100, {"a": [1, 2]})


@pytest.mark.parametrize("wrap", [lambda f: f, slowly])
def test_an_error_names_the_first_scenario_that_has_one(wrap):
    with pytest.raises(OverflowError) as caught:
        quietly(mc.sweep, wrap(failing), 1000, {"limit": [9.0, 8.0, 2.5, 7.0, 0.5]}, rng=0)
    assert caught.value.__notes__[-1] == "This was in the scenario limit=2.5."
    with pytest.raises(ValueError, match=r"scenario scale=-1\."):
        quietly(mc.sweep, wrap(lambda rng, scale: rng.normal(0, scale)), 99, {"scale": [2, 1, -1]})


def test_a_study_gives_each_kind_of_warning_once():
    with warnings.catch_warnings(record=True, action="always") as warned:
        mc.sweep(slowly(lambda rng, p: rng.random() < p), 200, {"p": [0.5, 0.0, 1.0]}, rng=0)
    assert [x.category for x in warned] == [mc.PerformanceWarning, mc.ReliabilityWarning]
    assert "scenario p=0 (2 of 3 scenarios" in str(warned[1].message)
    assert {x.filename for x in warned} == {__file__}


def test_progress_is_one_bar_or_one_function(capsys):
    mc.sweep(shop, 1000, GRID, rng=0, progress=True)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "12000/12000" in shown
    seen = []
    study = mc.sweep(call, 1000, {"vol": [0.1, 0.2, 0.3]}, rng=0, progress=seen.append)
    assert sorted({x.value for x in seen}) == study.mean.value.tolist()


def test_a_seed_is_taken_once_and_can_be_told():
    study = mc.sweep(call, 500, {"vol": [0.2, 0.2]})
    first, second = study
    assert np.array_equal(first.samples, second.samples)
    assert np.array_equal(alone(call, 500, {"rng": study.seed}).samples, first.samples)
    first, second = mc.sweep(call, 500, {"vol": [0.2, 0.2]}, rng=np.random.default_rng(1))
    assert np.array_equal(first.samples, second.samples)
    assert first.seed is None


def test_at_finds_one_scenario():
    study = mc.sweep(call, 500, {"vol": np.linspace(0.1, 1, 10), "spot": [100, 110]}, rng=0)
    assert study.at(vol=0.3, spot=110.0).parameters == study.scenarios[5]
    with pytest.raises(ValueError, match=r"2 scenarios fit.*give spot"):
        study.at(vol=0.3)
    with pytest.raises(KeyError, match=r"no scenario has vol=0\.35"):
        study.at(vol=0.35)
    with pytest.raises(KeyError, match="no parameter 'rate'"):
        study.at(rate=1)
    arrays = mc.sweep(by_rule, 500, {"weights": np.array([[1, 2], [3, 4]])}, rng=0)
    assert arrays.at(weights=[3, 4]).mean.value == arrays.mean.value[1]


def test_estimates_have_an_axis_for_the_scenarios():
    study = mc.sweep(total, 2000, {"mean": [0.0, 1.0, 2.0]}, rng=0)
    for name, given in ("quantile", [0.1, 0.9]), ("tail_mean", [0.5, 0.9]), ("cdf", [3.0, 4.0]):
        found = getattr(study, name)(given)
        for k, run in enumerate(study):
            alone = getattr(run, name)(given)
            assert np.array_equal(found[:, k].interval(), alone.interval())
            assert getattr(study, name)(given[1])[k].interval() == alone[1].interval()
    medians = study.quantile([0.5, 0.6])
    assert (medians[0, 2] - medians[0, 0]).value == pytest.approx(8)
    assert study.mean["mean=1"].value == study.at(mean=1).mean.value
    assert mc.sweep(shop, 500, GRID, rng=0).mean.value.shape == (12, 3)
    rows = mc.sweep(lambda rng, size: rng.random(size), 500, {"size": [2, 3]}, rng=0)
    with pytest.raises(ValueError, match="differ in their parts"):
        _ = rows.mean
    with pytest.raises(IndexError, match="scenario size=2"):
        rows[2]


def test_the_table_has_a_row_for_each_scenario_and_part():
    study = mc.sweep(shop, 1000, GRID, rng=0)
    frame, run = study.to_pandas(), study.at(order=100, price=6.5)["profit"]
    assert [*frame.columns[:6]] == ["order", "price", "outcome", "mean", "error", "sd"]
    assert len(frame) == 12 * 4
    row = frame.set_index(["order", "price", "outcome"]).loc[100, 6.5, "profit"]
    assert (row["mean"], row["error"]) == (run.mean.value, run.mean.stderr)
    assert row["sd"] == pytest.approx(run.samples.std(ddof=1))
    assert row["25%"] == run.quantile(0.25).value
    frame = mc.sweep(total, 500, {"mean": [7.0]}, rng=0).to_pandas()
    assert (frame["mean (parameter)"][0], round(frame["mean"][0])) == (7, 28)


def test_a_study_prints_briefly_and_safely():
    lines = str(mc.sweep(call, 500, {"vol": np.linspace(0.1, 0.5, 200)}, rng=0)).splitlines()
    assert lines[0] == '200 scenarios of 500 trials, on path "simd"'
    assert lines[1].split() == ["vol", "mean", "error", "sd", "5%", "50%", "95%"]
    assert len(lines) == 15
    study = mc.sweep(by_rule, 500, {"side": ["<b>", "left"], "rule": [max]}, rng=0)
    assert "<th>&lt;b&gt;</th><th>max</th>" in study._repr_html_()


def test_values_that_would_look_alike_are_told_apart():
    over = {"law": [stats.norm(1, scale=2)], "f": [lambda x: x, lambda x: -x]}
    study = mc.sweep(lambda rng, law, f: f(law.rvs(random_state=rng)), 500, over, rng=0)
    assert [x.split("  ")[:2] for x in str(study).splitlines()[2:]] == [
        ["norm(1, scale=2)", "<lambda>"],
        ["norm(1, scale=2)", "<lambda> (2)"],
    ]


def test_a_study_can_be_pickled():
    study = mc.sweep(shop, 500, GRID, rng=0)
    again = pickle.loads(pickle.dumps(study))
    assert str(again) == str(study)
    assert again.at(order=95, price=5).replay(3) == study.at(order=95, price=5).replay(3)


def test_an_executor_gives_the_same_outcomes():
    over = {"order": [90, 100]}
    with ProcessPoolExecutor(2) as pool:
        shared = mc.sweep(shop, 40_000, over, rng=0, executor=pool)
    for one, other in zip(shared, mc.sweep(shop, 40_000, over, rng=0), strict=True):
        assert_same_runs(one, other)


def test_one_pool_serves_all_the_scenarios(tmp_path):
    (tmp_path / "own_model.py").write_text(
        "import os, time\ndef trial(wait):\n    time.sleep(wait)\n    return os.getpid()"
    )
    found = run_python(f"""
        import os, sys, warnings
        sys.path.append({str(tmp_path)!r})
        import fastmc as mc, own_model
        warnings.simplefilter("ignore")
        study = mc.sweep(own_model.trial, 12, dict(wait=[0.01, 0.011, 0.012, 0.013]), workers=2)
        print(len({{x for run in study for x in run.samples}} - {{os.getpid()}}))
    """)
    assert found in ("1", "2")


def test_ctrl_c_stops_the_threads_of_a_sweep():
    found = run_python("""
        import _thread, random, signal, threading
        import fastmc as mc

        signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks

        def trial(rate):
            steps = 0
            while random.random() > rate:
                steps += 1
            return steps

        def interrupt(estimate):
            if estimate.value > 2.5:
                threading.Timer(0.3, _thread.interrupt_main).start()

        rates = [0.5, 1e-15, 2e-15, 3e-15, 0.25]
        try:
            mc.sweep(trial, 1000, {"rate": rates}, rng=0, progress=interrupt)
        except KeyboardInterrupt:
            print(round(mc.sweep(trial, 10**4, {"rate": [0.5, 0.25]}, rng=0).mean.value[1]))
    """)
    assert found == "3"
