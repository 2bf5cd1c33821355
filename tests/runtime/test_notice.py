"""A long compile is announced once, and only to someone who is watching."""

import contextlib
import io
import sys
import types

import pytest

from fastmc._compiler.backend import cache, disk, tiers
from fastmc._linking import attempts
from fastmc_kernels.runtime import notice
from support import on_path, run_python


class Timer:
    """It fires at once if its time has come."""

    def __init__(self, seconds, action):
        self.start, self.cancel = action if seconds <= 0 else bool, bool


@pytest.mark.parametrize(("place", "lines"), [("terminal", 1), ("notebook", 1), ("pipe", 0)])
def test_one_line_for_a_run_of_compiles(monkeypatch, place, lines):
    clock, stream, wait = [100.0], io.StringIO(), notice._Wait()
    stream.isatty = lambda: place == "terminal"
    shell = types.SimpleNamespace(kernel=None) if place == "notebook" else None
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(notice, "threading", types.SimpleNamespace(Timer=Timer))
    monkeypatch.setattr(notice, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))

    def compile_for(*durations):
        for seconds in durations:
            with wait(lambda: "compiling"), wait(lambda: "a part"):
                clock[0] += seconds
        clock[0] += 60
        return stream.getvalue().count("\n")

    assert compile_for(0.5, 0.5, 0.5) == compile_for(0.5, 0.5, 0.5) == 0
    assert compile_for(*[0.5] * 20) == lines


def test_a_real_compile_is_announced(tmp_path):
    source = """
        import sys
        from fastmc_kernels.runtime import notice
        class Terminal:
            write, flush, isatty = sys.stdout.write, sys.stdout.flush, lambda self: True
        sys.stderr, notice.PATIENCE = Terminal(), 0
        import fastmc as mc
        mc.logsumexp([1.0, 2.0])
    """
    assert run_python(source, NUMBA_CACHE_DIR=str(tmp_path)).startswith("fastmc: compiling")


@pytest.mark.parametrize(("limit", "claim"), [("9", "It is cached"), ("0", "There is no cache")])
def test_a_programs_notice_says_whether_it_is_kept(limit, claim, tmp_path, monkeypatch):
    said = []
    monkeypatch.setenv("FASTMC_PROGRAM_CACHE_MB", limit)
    monkeypatch.setattr(disk._FOLDERS, "_all", lambda: [tmp_path])
    monkeypatch.setattr(
        tiers, "compiling", lambda text: contextlib.nullcontext(said.append(text()))
    )
    monkeypatch.setattr(tiers, "_natives", {})
    monkeypatch.setattr(cache, "_remembered", {})
    monkeypatch.setattr(attempts, "_remembered", {})
    on_path("single", lambda x: x * x + 3, [1.0])
    assert said[0].startswith("compiling your function")
    assert claim in said[0]
    assert bool([*tmp_path.iterdir()]) == (limit != "0")
