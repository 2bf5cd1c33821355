import functools
import json
import os
import pickle
import shutil
import types
from pathlib import Path

import numpy as np
import pytest
import stored_study
from study_trials import Shelf, assert_same_runs, call, day, quietly, ruin, run_of, shop, slowly
from test_derived import KINDS

import fastmc as mc
from fastmc._core import storage
from support import run_python

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.fastmc"


def reloaded(result, path):
    result.save(path)
    return mc.load(path)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_outcome_comes_back(kind, path):
    run = run_of(KINDS[kind], 300)
    found = reloaded(run, path)
    assert_same_runs(found, run)
    assert (str(found), found.n, found.seed, found.version) == (str(run), 300, 0, mc.__version__)
    assert quietly(found.where, lambda x: True).n == 300
    assert str(reloaded(found, path)) == str(run)
    assert str(pickle.loads(pickle.dumps(found))) == str(run)


@pytest.mark.parametrize(
    "options", [{}, {"qmc": True}, {"antithetic": True}, {"keep": 1024}, {"n": None, "atol": 0.3}]
)
def test_a_loaded_result_does_all_but_replay(options, path):
    options = {"n": 4096, "rng": 5} | options
    study = mc.sweep(call, over={"vol": [0.2, 0.3]}, **options)
    found = reloaded(study, path)

    def answers(study):
        low, high = study
        return [
            *(study.mean, study.quantile([0.7, 0.9]), study.tail_mean(0.9), study.cdf(3)),
            *((high - low).mean, high.quantile(0.9) - low.quantile(0.9)),
            *(low.where(bool).map(np.log).mean, (high - other).mean),
        ]

    (other,) = mc.sweep(call, over=[{}], **options)
    for ours, theirs in zip(answers(found), answers(study), strict=True):
        assert np.array_equal(ours.interval(), theirs.interval())
    assert (found.best(), found.scenarios, found.seed) == (study.best(), study.scenarios, 5)
    assert found.at(vol=0.2).converged == study.at(vol=0.2).converged
    with pytest.raises(ValueError, match="cannot be replayed"):
        found.at(vol=0.2).replay(0)


def test_parts_and_derived_results_come_back(path):
    run, slow = run_of(ruin, 3000), [run_of(slowly(call), 3000, vol=x) for x in (0.1, 0.2)]
    none = quietly(run.where, lambda x: False)
    for result in run["when"], run["path"][4], run_of(shop, 300)["how"], slow[1] - slow[0], none:
        found = reloaded(result, path)
        assert_same_runs(found, result)
        assert (found.n, str(found)) == (result.n, str(result))
    assert reloaded(run_of(shop, 9000, {"keep": 0}), path)["how"].frequencies["out"].n == 9000


def test_it_opens_without_the_models_code(path):
    study = mc.sweep(day, 2000, {"order": [95, 100]}, rng=0)
    study.save(path)
    found = run_python(f"""
        import sys, fastmc as mc
        run = mc.load({str(path)!r}).at(order=100)
        print(run.where(lambda x: x.shelf == "EMPTY").n, "study_trials" in sys.modules)
    """)
    count = np.sum(study.at(order=100)["shelf"].samples == Shelf.EMPTY)
    assert found == f"{count} False"
    assert mc.load(path).at(order=100)["shelf"].frequencies[Shelf.EMPTY].value == count / 2000


def test_parameters_come_back_as_data_or_as_text(path):
    plain = {"a": None, "b": float("inf"), "c": "é\n", "d": (1, [2.5]), "e": {3: 10**30}}
    others = {
        "f": max,
        "g": types.SimpleNamespace(x=1),
        "h": Shelf.EMPTY,
        "i": np.eye(2, dtype=int),
    }
    run = mc.simulate(functools.partial(lambda rng, **_: rng.random(), **plain, **others), 300)
    found = reloaded(run, path).parameters
    assert found.pop("i").tolist() == [[1, 0], [0, 1]]
    assert found == plain | {"f": "max", "g": "namespace(x=1)", "h": Shelf.EMPTY}


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    (run := run_of(call, 300)).save(path)
    before = path.read_bytes()

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        run_of(shop, 300).save(path)
    assert [x.read_bytes() for x in path.parent.iterdir()] == [before]
    with pytest.raises(FileNotFoundError, match="folder"):
        run.save(path.parent / "none" / "x")
    with pytest.raises(IsADirectoryError):
        run.save(path.parent)


def edited(path, edit):
    """Change the content, and give it the right checksum."""
    line, _, numbers = path.read_bytes().partition(b"\n")
    edit(content := json.loads(line)["content"])
    path.write_bytes(json.dumps(storage.seal("result", content)).encode() + b"\n" + numbers)


def test_a_damaged_newer_or_foreign_file_is_refused(path):
    run_of(shop, 300).save(path)
    data = path.read_bytes()
    mc.simulate(call, 300, checkpoint=path.with_suffix(".json"), rng=0)
    for content, text in [
        (data[:-8], "damaged: it claims"),
        (data + b"\0", "damaged: it claims"),
        (data[:100], "damaged: its first line"),
        (data[:-9] + b"\1" + data[-8:], "damaged: the checksum"),
        (data.replace(b"profit", b"prophe", 1), "damaged: its version or checksum"),
        (data.replace(b'"version": 1', b'"version": 2', 1), "newer than 1: upgrade"),
        (b"", "not a fastmc.result"),
        (pickle.dumps([1]), "not a fastmc.result"),
        (path.with_suffix(".json").read_bytes(), "but a checkpoint"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"cannot be loaded: .*{text}"):
            mc.load(path)


def places_in(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], (dict, list)):
            yield from places_in(value[key])


@pytest.mark.parametrize("name", ["result-1-study.fastmc", "result-1-derived.fastmc"])
@pytest.mark.parametrize("absurd", [10**15, -1])
def test_no_absurd_number_is_believed(name, absurd, path):
    """Each whole number of the first run is replaced in turn. It is refused, or does no harm."""
    content = json.loads((FIXTURES / name).read_bytes().partition(b"\n")[0])["content"]
    numbers = [k for k, (x, key) in enumerate(places_in(content["runs"][0])) if type(x[key]) is int]
    refused = []
    for k in numbers:

        def edit(content, k=k):
            holder, key = [*places_in(content["runs"][0])][k]
            holder[key] = absurd

        edited(shutil.copy(FIXTURES / name, path), edit)
        try:
            found = mc.load(path)
        except ValueError as error:
            refused.append(str(error))
        else:
            assert "trials" in str(found)
    assert len(refused) > len(numbers) / 2
    assert all("damaged" in text for text in refused)


def test_version_1_of_a_study():
    study = mc.load(FIXTURES / "result-1-study.fastmc")
    assert [(x["order"], x["rule"], x["weights"].tolist()) for x in study.scenarios] == [
        (k, "max", [0, 1]) for k in (3, 4, 5)
    ]
    run = study.at(order=4)
    assert (study.seed, run.n, run["profit"].n, run["sales"][2].n) == (7, 100, 96, 32)
    assert run["profit"].mean.interval() == pytest.approx(
        (1.8427969463993665, 2.2401511068037996), rel=1e-12
    )
    assert run["profit"].mean.value == pytest.approx(np.nanmean(run["profit"].samples))
    assert run["shelf"].frequencies[Shelf.EMPTY].value == 0.4479166666666667
    assert {k: repr(x) for k, x in run.failures.items()} == {
        55: "KeyError('closed')",
        87: "KeyError('closed')",
        96: "KeyError('closed')",
        98: "KeyError('closed')",
    }
    assert study["profit"].best()[0]["order"] == 5


def test_version_1_of_a_derived_run():
    run = mc.load(FIXTURES / "result-1-derived.fastmc")
    assert (run.n, run.to_pandas().index[-1]) == (96, 127)
    assert run.mean.interval() == pytest.approx((0.5181194499686487, 0.7288568956935874), rel=1e-12)


def test_version_1_of_a_studys_checkpoint(path):
    shutil.copy(FIXTURES / "study-checkpoint-1.fastmc", path)
    study = stored_study.lines(checkpoint=path)
    assert study.mean.value[1:].tolist() == pytest.approx(
        [0.9105287322214143, 1.1276252000812155], rel=1e-12
    )


def test_version_1_of_sensitivity():
    found = mc.load(FIXTURES / "result-1-sensitivity.fastmc")
    assert (found.names[0], len(found.names), found.n, found.seed) == ("a", 3, 256, 7)
    assert found["y"].total["a"].interval() == pytest.approx(
        (0.1444529625256252, 0.23093569521717686), rel=1e-12
    )
