import functools
import os

import pytest
from study_trials import Shelf, assert_same_runs, call, day, quietly, shop, slowly

import fastmc as mc
from fastmc._simulations import reruns, sweeping

CALLS = []
GRID = {"order": range(90, 110, 2)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.checkpoint"


def counted(rng, order):
    if len(CALLS) == int(os.environ["STOP_AT"]):
        raise KeyboardInterrupt
    CALLS.append(order)
    return day(rng, order)


def assert_same(one, other):
    for a, b in zip(one, other, strict=True):
        assert_same_runs(a, b)


def test_slow_trials_are_never_run_again(path, monkeypatch):
    sweep = functools.partial(quietly, mc.sweep, counted, over={"order": [95, 100, 105]}, rng=0)
    monkeypatch.setenv("STOP_AT", "130")
    with pytest.raises(KeyboardInterrupt):
        sweep(50, checkpoint=path)
    monkeypatch.setenv("STOP_AT", "-1")
    study = sweep(50, checkpoint=path)
    assert len(CALLS) == 150
    longer = sweep(60, checkpoint=path)
    assert len(CALLS) == 180
    assert [x.name for x in path.parent.iterdir()] == [path.name]
    assert_same(study, sweep(50))
    assert_same(longer, sweep(60))
    run = study.at(order=100)
    assert run.replay(7).profit == run["profit"].samples[7]
    assert quietly(run.map, lambda x: x.is_good and x.shelf is Shelf.EMPTY).samples.any()


def test_finished_scenarios_on_lanes_are_not_run_again(path, monkeypatch):
    seen = []

    def stop(estimate):
        seen.append(estimate)
        if len(seen) == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mc.sweep(shop, 3000, GRID, checkpoint=path, progress=stop)
    runs, again, alone = [], reruns._Rerun.again, sweeping.run_trial
    monkeypatch.setattr(reruns._Rerun, "again", lambda *x: runs.append(1) or again(*x))
    monkeypatch.setattr(sweeping, "run_trial", lambda *x: runs.append(1) or alone(*x))
    study = quietly(mc.sweep, shop, 3000, GRID, checkpoint=path)
    assert len(runs) <= 5
    runs.clear()
    assert_same(resumed := quietly(mc.sweep, shop, 3000, GRID, checkpoint=path), study)
    assert len(runs) == 1
    assert resumed.at(order=94).replay(5)["profit"] == study.at(order=94)["profit"].samples[5]


def test_a_study_may_gain_trials_and_scenarios(path):
    mc.sweep(call, 20_000, {"vol": [0.1, 0.2]}, rng=0, checkpoint=path)
    for n in (20_000, 30_000):
        sweep = functools.partial(mc.sweep, call, n, {"vol": [0.1, 0.2, 0.3]}, rng=0)
        assert_same(sweep(checkpoint=path), sweep())


def halved(rng, order=100):
    return shop(rng, order / 2)


@pytest.mark.parametrize(
    ("trial", "over", "options", "text"),
    [
        (halved, GRID, {}, "another problem"),
        (shop, GRID, {"rng": 1}, "another seed"),
        (shop, GRID, {"qmc": True}, "another problem"),
        (shop, {"order": [90]}, {}, "study of 10 scenarios"),
        (shop, {"order": range(90, 100)}, {}, "in place of order=91"),
    ],
)
def test_another_study_is_refused_and_the_file_is_left(trial, over, options, text, path):
    mc.sweep(shop, 512, GRID, rng=0, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=text):
        mc.sweep(trial, 512, over, checkpoint=path, **{"rng": 0} | options)
    assert path.read_bytes() == before


def test_an_edited_function_among_the_parameters_is_seen(path):
    def sweep(*rules):
        trial = slowly(lambda rng, rule: rule(rng.random()))
        return quietly(mc.sweep, trial, 50, {"rule": rules}, rng=0, checkpoint=path)

    sweep(first := lambda x: -x, lambda x: 2 * x)
    with pytest.raises(ValueError, match="another in place"):
        sweep(first, first)
    with pytest.raises(ValueError, match="another problem"):
        sweep(first, lambda x: 3 * x)


def test_the_files_of_runs_and_of_studies_are_not_mistaken(path):
    mc.simulate(call, 300, checkpoint=path, rng=0)
    with pytest.raises(ValueError, match=r"not a fastmc\.study-checkpoint, but a checkpoint"):
        mc.sweep(call, 300, {"vol": [0.2]}, checkpoint=path)
    path.unlink()
    study = mc.sweep(call, 300, {"vol": [0.2]}, checkpoint=path, rng=0)
    with pytest.raises(ValueError, match=r"but a fastmc\.study-checkpoint"):
        mc.simulate(call, 300, checkpoint=path)
    study.save(path)
    with pytest.raises(ValueError, match=r"but a fastmc\.result"):
        mc.sweep(call, 300, {"vol": [0.2]}, checkpoint=path)
