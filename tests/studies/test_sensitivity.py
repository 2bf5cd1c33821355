import dataclasses
import functools
import math
import os
import random
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from scipy import stats
from study_trials import alone, quietly, slowly

import fastmc as mc
from benchmarks.sensitivities import KNOWN, compound_poisson, ishigami
from benchmarks.trials import TRIALS
from fastmc import plot
from support import FALSE_ALARM, assert_estimates, assert_follows, assert_within_error

PATHS = pytest.mark.parametrize("wrap", [lambda f: f, slowly], ids=["lanes", "python"])


def sensitivity(trial, n=2048, **options):
    return quietly(mc.sensitivity, trial, n, **{"rng": 0} | options)


@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("name", KNOWN)
def test_exact_indices(name, qmc):
    trial, options, truth = KNOWN[name]
    found = mc.sensitivity(trial, 2**17, qmc=qmc, rng=0, **options)
    assert (found.path, found.first.reliable, found.total.reliable) == ("simd", True, True)
    assert_estimates(found.first, truth()[0])
    assert_estimates(found.total, truth()[1])
    assert max(*found.first.stderr, *found.total.stderr) < 0.004


@pytest.mark.parametrize("name", KNOWN)
def test_exact_indices_in_python(name):
    trial, options, truth = KNOWN[name]
    found = sensitivity(slowly(trial), 1000, workers=1, **options)
    assert found.path == "python"
    assert_estimates(found.first, truth()[0])
    assert_estimates(found.total, truth()[1])


def three_point(low, high):
    return random.triangular(low, high)


def noisy(scale):
    shock = random.gauss(0, scale)
    return shock


def depth(level):
    return random.random() + (depth(level - 1) if level else 0)


@dataclasses.dataclass
class Task:
    days: float


class Model:
    def trial(self):
        design, build = three_point(1, 2), three_point(3, 9)
        self.rain = np.random.gamma(2)
        costs = {"steel": stats.norm.rvs(), "labour": 2 * mc.PERT(1, 2, 4).sample()}
        costs["fees"] = sum(random.random() for _ in range(3))
        north = noisy(1)
        south = noisy(2)
        waits, task = [], Task(days=random.expovariate(1))
        for _ in range(4):
            waits.append(random.randint(1, 3))
        tree = depth(3)
        total = design + build + self.rain + sum(costs.values()) + north + south + task.days
        if random.random() < 0.5:
            total += random.random() * random.random()
        return total + sum(waits) + tree


@PATHS
def test_sources_are_named_by_what_receives_them(wrap):
    line = Model.trial.__code__.co_firstlineno + 12
    wanted = [
        "design",
        "build",
        "rain",
        "steel",
        "labour",
        "fees",
        "north",
        "south",
        "days",
        "waits",
    ]
    wanted += ["tree", f"test_sensitivity.py:{line}", "total", "total (2)"]
    found = sensitivity(wrap(Model().trial), 64)
    assert found.names == wanted
    if found.path == "simd":
        assert mc.explain(Model().trial).sources == (*wanted,)
        assert "design, build, rain" in str(mc.explain(Model().trial))


def test_names_without_the_source():
    scope = {"random": random}
    exec("def f():\n x = 2 * random.random()\n y, z = random.random(), 1\n return x + y", scope)
    assert mc.explain(scope["f"]).sources == ("x", "<string>:3")
    assert sensitivity(random.random).names == ["draw"]


def by_turn():
    total = 0.0
    for weight in (0, 1, 2):
        step = random.gauss(0, 1)
        total += weight * step
    return total


def by_item(rng):
    step = rng.normal(size=3)
    return step @ np.arange(3)


@PATHS
@pytest.mark.parametrize("trial", [by_turn, by_item])
def test_a_loop_or_an_array_is_one_source_unless_it_is_split(trial, wrap):
    whole = sensitivity(wrap(trial), 300)
    assert (whole.names, whole.total.value.tolist()) == (["step"], [1])
    found = sensitivity(wrap(trial), 1500, split=["step"], workers=1)
    assert found.names == ["step[0]", "step[1]", "step[2]"]
    assert_estimates(found.total, [0, 0.2, 0.8])
    high = found.to_pandas()["high"]
    assert_within_error(high, math.sqrt(5 / 150), 1.755 * np.arange(3))


COPULA = mc.Copula([mc.Normal(), mc.Normal()], 0.5)


@numba.njit
def jitted():
    return np.random.normal()


def seeded(seed):
    random.seed(seed)
    return random.gauss(0, 1) + np.random.default_rng(seed).normal(0, 2)


@pytest.mark.parametrize(
    ("trial", "totals"),
    [
        (lambda: COPULA.sample().sum() + random.gauss(0, 1), [0.75, 0.25]),
        (seeded, [0.2, 0.8]),
        (slowly(seeded), [0.2, 0.8]),
        (lambda: jitted() + 2 * jitted(), [0.2, 0.8]),
        (lambda: random.sample(range(3), 3)[0] + random.choice([-1, 1]), [0.4, 0.6]),
        (lambda rng: 1e200 * (rng.normal() + 2 * rng.normal() + 1e6), [0.2, 0.8]),
        (lambda: random.random() < 0.5 and random.random() < 0.5, [2 / 3, 2 / 3]),
    ],
)
def test_other_ways_to_draw(trial, totals):
    found = sensitivity(trial, workers=1)
    assert found.total.reliable
    assert_estimates(found.total, totals)


@pytest.mark.parametrize("name", TRIALS)
def test_a_trial_stays_on_lanes_with_a_stream_for_each_source(name):
    run, plain = alone(TRIALS[name], 2048), quietly(mc.simulate, TRIALS[name], 2048, rng=0)
    assert run.path == "simd"
    ours, theirs = run.summary(), plain.summary()
    for key in [*ours.keys() & theirs.keys()][:3]:
        error = math.hypot(ours[key].stderr, theirs[key].stderr)
        assert_within_error(ours[key].mean, error + 1e-12, theirs[key].mean)


def test_the_streams_are_independent_within_a_source_and_between_them():
    x = alone(lambda rng: np.concatenate([rng.random(64), rng.random(64)]), 30_000).samples
    assert_follows(x.ravel(), mc.Uniform())
    for bits in 3, 40:
        digits = np.floor(x * 2**bits) % 8
        for pairs in digits[:, :64:2] * 8 + digits[:, 1:64:2], digits[:, :64] * 8 + digits[:, 64:]:
            assert stats.chisquare(np.bincount(pairs.astype(int).ravel())).pvalue > FALSE_ALARM
    scores = np.corrcoef(x.T)[np.triu_indices(128, 1)] * math.sqrt(len(x))
    assert stats.kstest(scores, "norm").pvalue > FALSE_ALARM


def project(rng):
    days, rate, _unused = rng.normal(10, 1), rng.normal(0, 2), rng.random()
    return {"days": days, "costs": [days + rate, rate], "fixed": 3, "kind": "a"}


def test_each_part_has_its_own_indices_and_the_table_marks_them():
    found = mc.sensitivity(project, 2**14, rng=0)
    assert found.total.value.shape == (3, 4)
    assert_estimates(found["costs"].total, [[0.2, 0], [0.8, 1], [0, 0]])
    assert found["costs[0]"].first["rate"].value == found.first["rate", "costs[0]"].value
    frame = found.to_pandas().set_index(["outcome", "source"])
    assert frame.loc["days", "total verdict"].tolist() == ["above 0", *["not told from 0"] * 2]
    assert frame.loc["fixed", "first verdict"].tolist() == ["constant"] * 3
    lines = str(found["days"]).splitlines()
    assert [x.count("*") for x in lines[2:]] == [0, 2, 2, 1]
    assert "never varied" in found._repr_html_()
    with pytest.raises(KeyError, match="no number 'kind'"):
        found["kind"]


def test_objects_and_arrays_of_several_axes():
    found = mc.sensitivity(lambda rng: Task(np.eye(2) * rng.random() + rng.random()), 2048, rng=0)
    assert found.path == "simd"
    assert_estimates(found["days[1, 1]"].total, [0.5, 0.5])
    assert found["days[0, 1]"].total.value.tolist() == [0, 1]


def test_a_rare_branch_in_python_and_a_row_that_is_padded():
    def trial(rng):
        row = [rng.normal() for _ in range(rng.integers(1, 3))]
        if rng.random() < 0.0005:
            row[0] = float(str(row[0])[::-1][::-1])
        return row + [0.0] * (2 - len(row))

    found = mc.sensitivity(trial, 2**13, rng=0)
    assert found.path == "simd"
    assert_estimates(found.total, [[0, 0.5], [1, 1], [0, 0]])


def test_what_no_source_accounts_for_is_shown():
    def trial(seed):
        return random.gauss(0, 1) + slowly(random.Random(seed + 1).gauss)(0, 1)

    with (
        pytest.warns(mc.PerformanceWarning),
        pytest.warns(mc.ReliabilityWarning, match="incomplete"),
    ):
        found = mc.sensitivity(trial, 1000, rng=0, workers=1)
    assert (found.names[-1], found.total.reliable) == ("(other)", False)
    assert_estimates(found.total, [0.5, 0.5])


def test_an_outcome_with_no_variance_is_doubted():
    with pytest.warns(mc.ReliabilityWarning, match="heavy"):
        found = mc.sensitivity(lambda rng: rng.standard_t(2) + rng.random(), 10**5, rng=0)
    assert not found.total[0].reliable
    assert "?" in str(found)


def going_back():
    random.setstate(random.getstate())
    return random.random()


@pytest.mark.parametrize(
    ("trial", "options", "error", "text"),
    [
        (lambda: 0 * random.random(), {}, ValueError, "same in all 2,048 trials"),
        (lambda: 3.0, {}, ValueError, "no sources"),
        (
            lambda: (x := np.random.random(101)).sum() + x[0],
            {"split": "x"},
            ValueError,
            "101 sources",
        ),
        (lambda: np.random.random(5000), {}, ValueError, "fewer numbers"),
        (ishigami, {"split": ["y"]}, ValueError, "the sources are x1, x2, x3"),
        (lambda: random.choice("ab"), {}, TypeError, "labels have no variance"),
        (lambda: random.choice([1, None]), {}, ValueError, "nothing missing"),
        (lambda rng: rng.random(rng.integers(1, 4)), {}, ValueError, "differ in their parts"),
        (slowly(ishigami), {"qmc": True}, ValueError, "cannot be traced"),
        (going_back, {}, ValueError, "sets the state"),
        (
            lambda seed: random.Random(seed).random() + random.Random(seed).random(),
            {},
            ValueError,
            "twice",
        ),
        (ishigami, {"n": 0}, ValueError, "n must be"),
    ],
)
def test_what_cannot_be_done_is_said(trial, options, error, text):
    with pytest.raises(error, match=text):
        sensitivity(trial, **options)


def test_long_runs_give_the_same_indices(tmp_path, capsys):
    run = functools.partial(mc.sensitivity, compound_poisson, rng=0)
    wanted, seen = run(50_000).to_pandas(), []
    run(20_000, checkpoint=tmp_path / "run", progress=True)
    assert "count:" in capsys.readouterr().err
    assert run(50_000, checkpoint=tmp_path / "run", progress=seen.append).to_pandas().equals(wanted)
    assert seen[-1].value == pytest.approx(wanted["total"].tolist())
    with ProcessPoolExecutor(2) as pool:
        assert run(50_000, executor=pool).to_pandas().equals(wanted)
    with pytest.raises(ValueError, match="another problem"):
        run(50_000, checkpoint=tmp_path / "run", split="count")


def where_it_ran(rng):
    return {"x": rng.normal() + random.random(), "pid": os.getpid() * rng.random()}


def test_workers_give_the_same_indices():
    shared, here = (sensitivity(where_it_ran, 200, workers=k) for k in (2, 1))
    assert shared["x"].to_pandas().equals(here["x"].to_pandas())
    assert not shared["pid"].to_pandas().equals(here["pid"].to_pandas())


def test_it_can_be_saved(tmp_path):
    (found := mc.sensitivity(project, 2048, rng=5)).save(tmp_path / "found")
    again = mc.load(tmp_path / "found")
    assert (str(again), again.seed) == (str(found), 5)
    assert again.to_pandas().equals(found.to_pandas())


def test_a_tornado():
    found = mc.sensitivity(project, 2**14, rng=0)
    ax = plot.tornado(costs := found["costs[0]"])
    assert [x.get_text() for x in ax.get_yticklabels()] == ["rate", "days", "_unused"]
    assert [x.get_width() for x in ax.patches[:3]] == sorted(costs.total.value, reverse=True)
    bars = plot.tornado(costs, tenths=True, count=2).patches
    ends = [x.get_x() + x.get_width() - 10 for x in bars]
    assert ends == pytest.approx(1.755 * np.array([-2, -1, 2, 1]), abs=0.25)
    with pytest.raises(ValueError, match="draw one"):
        plot.tornado(found)
    with pytest.raises(ValueError, match="one number"):
        plot.tornado(sensitivity(by_item), tenths=True)
