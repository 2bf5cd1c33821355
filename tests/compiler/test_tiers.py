"""Which code runs depends on the work and on the caches. The bits depend on neither."""

import functools
import itertools
import math
import os
import random
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import fastmc as mc
from fastmc._compiler.backend import cache, disk, tiers
from fastmc._linking import attempts, paths
from fastmc._linking.bridge import Reference
from fastmc._linking.tiering import Tiering
from fastmc._linking.witnesses import cover
from fastmc_kernels.compiler import native
from fastmc_kernels.runtime import cache as files
from support import run_python, running, threads, untraced

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")


def forget():
    """Leave only what is on disk, as in a new process."""
    attempts._remembered.clear(), cache._remembered.clear(), tiers._natives.clear()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(disk._FOLDERS, "_all", lambda: [tmp_path])
    forget()
    return tmp_path


@pytest.fixture
def compiles(folder, monkeypatch):
    """The number of lanes of each."""
    found, real = [], native.compiled
    monkeypatch.setattr(native, "compiled", lambda *x: found.append(x[2]) or real(*x))
    return found


def shop():
    shelves, sold = [9] * 12, 0
    while sum(shelves) > 60:
        k, j = random.randrange(12), random.randrange(12)
        if shelves[k] and random.gammavariate(2, 1) > 0.3:
            shelves[k] -= 1
            sold += shelves[j]
    return sold + random.gauss(0, 1)


def wander(s):
    x = 0.0
    while abs(x) < 3:
        x += mc.kernels.normal(s)
    return x


def executable_of(trial):
    mc.simulate(trial, 2, rng=0)
    return [*cache._remembered.values()][-1]


def test_the_tier_follows_the_work_that_is_left(folder):
    executable = executable_of(shop)
    chosen = [executable._choice(tiers.Work(x, 1024, frozenset())) for x in (0.02, 0.4, 100)]
    assert [x and x.lanes for x in chosen] == [None, 1, 16]
    assert executable._choice(tiers.Work(100, 2, frozenset())).lanes == 1


@pytest.mark.parametrize(("lanes", "pause"), [*itertools.product([1, 16], [1, 4, 30])])
@pytest.mark.parametrize("kind", ["trial", "sampler"])
def test_a_block_may_change_its_tier_at_any_pause(kind, lanes, pause, compiles, monkeypatch):
    def run():
        if kind == "trial":
            return mc.simulate(shop, 20_000, rng=0).samples
        return mc.Custom(wander).sample(20_000, rng=0)

    with running("simd"):
        wanted = run()
    forget()
    pauses, real = itertools.count(), Tiering.on_pause

    def choice(executable, work):
        is_due = calls and not executable._natives
        return next(
            (x for x in executable._new_variants(work) if x.lanes == lanes and is_due), None
        )

    def on_pause(tiering, block):
        calls.extend([block] * (next(pauses) >= pause))
        return real(tiering, block)

    calls = []
    monkeypatch.setattr(paths, "FUEL", 500)
    monkeypatch.setattr(Tiering, "on_pause", on_pause)
    monkeypatch.setattr(tiers.Executable, "_choice", choice)
    monkeypatch.setattr(tiers.Executable, "patience", 0.0)  # so that no clock has a say
    with threads(2):
        np.testing.assert_array_equal(run(), wanted)
    assert compiles == [lanes]


def stored_run():
    """With work that makes any code on disk worth loading."""
    forget()
    outlook = functools.partialmethod(lambda self, *x, real=Tiering._work: real(self, 1.0, *x[1:]))
    with mock.patch.object(Tiering, "_work", outlook):
        return mc.simulate(shop, 9000, rng=0).samples


def test_another_process_loads_what_one_has_compiled(folder, compiles):
    first = stored_run()
    assert compiles
    compiles.clear()
    np.testing.assert_array_equal(stored_run(), first)
    assert compiles == []


DAMAGE = {
    "empty": lambda _: b"",
    "cut": lambda content: content[:-9],
    "a bit": lambda content: content[:-999] + bytes([content[-999] ^ 1]) + content[-998:],
    "text": lambda _: b"not a program\n" * 99,
}


@pytest.mark.parametrize("damage", [*DAMAGE, "another's", "a folder"])
def test_a_bad_file_is_never_run(damage, folder, compiles):
    with running("native"):
        mc.expect(lambda x: math.cos(x) ** 3, mc.Normal(), 9000, rng=0)
    others = {*folder.iterdir()}
    first = stored_run()
    for path in {*folder.iterdir()} - others:
        if damage == "a folder":
            path.unlink(), path.mkdir()
        else:
            theirs = min(others).read_bytes()
            path.write_bytes(DAMAGE.get(damage, lambda _, x=theirs: x)(path.read_bytes()))
    for is_rebuilt in (True, damage == "a folder"):
        compiles.clear()
        np.testing.assert_array_equal(stored_run(), first)
        assert bool(compiles) == is_rebuilt


def test_a_folder_that_cannot_be_written_is_still_read(folder, compiles, monkeypatch):
    first, before = stored_run(), sorted(folder.iterdir())
    monkeypatch.setattr(files, "_is_writable", lambda _: False)
    compiles.clear()
    np.testing.assert_array_equal(stored_run(), first)
    assert compiles == []
    disk.save("other", disk.Variant(1, False, frozenset()), b"code")
    assert sorted(folder.iterdir()) == before
    assert "no cache" in tiers._notice(5, 1)


def test_the_files_used_least_lately_are_removed(folder, monkeypatch):
    monkeypatch.setenv("FASTMC_PROGRAM_CACHE_MB", "0.0035")
    variant = disk.Variant(16, True, frozenset([1, 5]))
    for age, key in enumerate("abc"):
        disk.save(key, variant, key.encode() * 1000)
        os.utime(next(folder.glob(f"{disk._stem(key)}.*")), (age, age))
    assert disk.load("a") == {variant: b"a" * 1000}
    disk.save("d", variant, b"d" * 1000)
    assert [key for key in "abcd" if disk.load(key)] == ["a", "c", "d"]
    assert disk.description().endswith("(3 files, 0.0 of 0.0035 MB)")


def test_the_limit_may_be_zero_but_not_nonsense(folder, monkeypatch, capsys):
    monkeypatch.setenv("FASTMC_PROGRAM_CACHE_MB", "0")
    stored_run(), mc.show_config()
    assert not [*folder.iterdir()]
    assert "programs  none: FASTMC_PROGRAM_CACHE_MB is 0" in capsys.readouterr().out
    for text in ("lots", "-1", "nan"):
        monkeypatch.setenv("FASTMC_PROGRAM_CACHE_MB", text)
        with pytest.raises(ValueError, match="FASTMC_PROGRAM_CACHE_MB must be a number"):
            stored_run()


def test_processes_that_write_and_evict_at_once_read_only_whole_files(tmp_path):
    source = """
        from fastmc._compiler.backend import disk
        variant, found = disk.Variant(1, False, frozenset()), 0
        for k in range(600):
            disk.save(key := str(k % 7), variant, key.encode() * 50_000)
            for code in disk.load(key := str(k % 5)).values():
                assert code == key.encode() * 50_000
                found += 1
        print(found)
    """
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTMC_PROGRAM_CACHE_MB": "0.25"}
    with ThreadPoolExecutor(3) as pool:
        assert all(map(int, pool.map(lambda _: run_python(source, **settings), range(3))))


def test_a_few_trials_rehearse_no_others():
    def trial():
        return [shop() for _ in range(2)]

    counts, real = [], paths.OnLanes._serve
    with mock.patch.object(
        paths.OnLanes, "_serve", lambda *x: counts.append(x[1].count) or real(*x)
    ):
        mc.simulate(trial, 4, rng=0)
    assert set(counts) == {4}


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
def test_a_step_down_is_remembered_only_if_any_seed_would_take_it(folder):
    def trial(share):
        return untraced(x) if (x := random.random()) < share else 0.0

    sure, close = (functools.partial(trial, share) for share in (0.9, 0.012))
    assert mc.simulate(sure, 500, rng=0).path == "python"
    with mock.patch.object(paths.OnLanes, "_serve", side_effect=AssertionError):
        assert mc.simulate(sure, 2000, rng=1).path == "python"
    remembering = [mc.simulate(close, 1024, rng=seed).path for seed in range(12)]
    assert remembering == [
        forget() or mc.simulate(close, 1024, rng=seed).path for seed in range(12)
    ]
    assert set(remembering) == {"python", "simd"}


@pytest.mark.parametrize("seed", range(5))
def test_each_side_gets_its_witnesses(seed):
    rng = np.random.default_rng(seed)
    seen, wanted = rng.random((200, 1024)) < rng.random((200, 1)) ** 6, rng.integers(1, 4, 200)
    chosen = [0, *cover(seen, wanted, {0})]
    assert (seen[:, chosen].sum(axis=1) >= np.minimum(wanted, seen.sum(axis=1))).all()


def test_one_replay_serves_all_the_sides_that_it_takes(folder):
    def trial():
        total = 0
        for _ in range(50):
            total += sum([k for k in range(7) if random.random() < 0.1])
        return total

    with mock.patch.object(
        Reference, "__call__", autospec=True, side_effect=Reference.__call__
    ) as call:
        mc.simulate(trial, 5000, rng=0)
    assert 2 <= call.call_count <= 4
