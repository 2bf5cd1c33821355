import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fastmc as mc
from fastmc_kernels.runtime.arrays import CHUNK
from stored_problem import bits, estimate
from support import assert_refused, posix_only, run_python

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def chunks_in(path):
    return json.loads(path.read_text())["content"]["chunks"]


def interrupt_after(n):
    def progress(running):
        if running.n > n:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    "options", [{}, {"qmc": True}, {"antithetic": True, "controls": [(lambda x: x[1] ** 2, 0.25)]}]
)
def test_a_larger_n_extends_the_run(path, options):
    for n in (100, 10_000, 10_000, 5 * CHUNK, 1_000_002):
        assert bits(estimate(n, checkpoint=path, **options)) == bits(estimate(n, **options))
        assert chunks_in(path) == n // CHUNK
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("goal", [{"n": 3 * 10**7 + 1}, {"atol": 6e-4}])
def test_an_interrupted_run_resumes(path, goal):
    with pytest.raises(KeyboardInterrupt):
        estimate(checkpoint=path, progress=interrupt_after(10**5), **goal)
    stored, seen, whole = chunks_in(path) * CHUNK, [], estimate(**goal)
    assert 10**5 < stored < whole.n
    assert bits(estimate(checkpoint=path, progress=seen.append, **goal)) == bits(whole)
    assert seen[0].n > stored
    assert bits(estimate(checkpoint=path, **goal)) == bits(whole)


def test_a_killed_run_resumes(path):
    source = f"import stored_problem; stored_problem.estimate(10**14, checkpoint={str(path)!r})"
    with subprocess.Popen([sys.executable, "-c", source], cwd=FIXTURES.parent) as process:
        try:
            while not (path.exists() and chunks_in(path) > 1):
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    n = (chunks_in(path) + 100) * CHUNK
    resumed, whole = estimate(n, checkpoint=path), estimate(n)
    assert bits(resumed) == bits(whole)


def test_without_a_seed_the_stored_one_is_used(path):
    first = estimate(10**5, checkpoint=path, rng=None)
    assert bits(estimate(10**5, checkpoint=path, rng=None)) == bits(first)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"rng": 8}, "another seed"),
        ({"antithetic": True}, "another problem"),
        ({"self_normalize": False}, "another problem"),
        ({"proposal": mc.Product(mc.StudentT(5), mc.Normal())}, "another problem"),
        ({"f": lambda x: (x[0] ** 2, x[1] >= 0)}, "the code of a function"),
        ({"f": lambda x: x[0]}, "number of outputs"),
        ({"n": 10**4}, "already holds 98304 samples"),
    ],
)
def test_another_run_is_refused(path, change, reason):
    estimate(10**5, checkpoint=path)
    assert_refused(path, reason, lambda: estimate(**{"n": 10**6, "checkpoint": path, **change}))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"chunks": 12', '"chunks": 13'), "damaged"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "newer"),
        (lambda text: text.replace('"version": 3', '"version": 2'), "damaged"),
        (lambda text: text.replace('"version": 3', '"version": 1'), "damaged"),
        (lambda text: "[1, 2]", "not a fastmc.checkpoint"),
        (lambda text: json.dumps(mc.Moments().to_dict()), "but a fastmc.Moments"),
    ],
)
def test_a_bad_file_is_refused(path, spoil, reason):
    estimate(10**5, checkpoint=path)
    path.write_text(spoil(path.read_text()))
    assert_refused(path, reason, lambda: estimate(10**5, checkpoint=path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(path, encoding):
    expected = bits(estimate(10**5, checkpoint=path))
    path.write_text(
        json.dumps(json.loads(path.read_text()), indent="\t", sort_keys=True),
        encoding,
        newline="\r\n",
    )
    assert bits(estimate(10**5, checkpoint=path)) == expected


def test_a_missing_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder of checkpoint"):
        estimate(100, checkpoint=tmp_path / "nowhere" / "run.json")


@pytest.mark.parametrize("mode", [0o600, 0o664])
@posix_only
def test_saving_keeps_the_permissions(path, mode):
    estimate(10**4, checkpoint=path)
    path.chmod(mode)
    estimate(10**5, checkpoint=path)
    assert (chunks_in(path), path.stat().st_mode & 0o777) == (12, mode)


def test_a_second_run_on_the_path_is_refused(path):
    link, refused = path.with_name("link.json"), []
    if os.name == "posix":
        link.symlink_to(path)
    else:  # where few users may make links
        link = path.with_name(path.name.upper())
    source = f"""
        import pytest, stored_problem
        with pytest.raises(ValueError, match="another run is using it"):
            stored_problem.estimate(10**6, checkpoint={str(path)!r})
    """

    def meanwhile(_):
        if not refused:
            assert_refused(path, "another run is using", lambda: estimate(10**6, checkpoint=link))
            refused.append(run_python(source))

    estimate(10**5, checkpoint=path, progress=meanwhile)
    assert refused
    assert bits(estimate(10**6, checkpoint=link)) == bits(estimate(10**6))


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_warns_and_loses_nothing(path, step, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    estimate(10**4, checkpoint=path)
    before, whole = path.read_bytes(), estimate(10**6)
    monkeypatch.setattr(os, step, fail)
    with pytest.warns(RuntimeWarning, match="could not be written.*No space") as caught:
        assert bits(estimate(10**6, checkpoint=path)) == bits(whole)
    assert (len(caught), path.read_bytes(), list(path.parent.iterdir())) == (1, before, [path])


def test_accumulators_round_trip():
    x = mc.Normal().sample((5000, 2), rng=0)
    for kind, data in ((mc.Moments, (x,)), (mc.WeightedMoments, (x, x[:, 0] / 4 - 1e4))):
        assert kind.from_dict(kind().to_dict()).update(*data).count == 5000
        original = kind().update(*data)
        stored = json.loads(json.dumps(original.to_dict(), allow_nan=False))
        restored = kind.from_dict(stored)
        assert bits(restored.update(*data).estimate()) == bits(original.update(*data).estimate())
        with pytest.raises(ValueError, match="newer"):
            kind.from_dict({**stored, "version": 2})
        stored["content"]["shape"] = [3]
        with pytest.raises(ValueError, match="damaged"):
            kind.from_dict(stored)
    with pytest.raises(ValueError, match=r"but a fastmc\.WeightedMoments"):
        mc.Moments.from_dict(original.to_dict())
