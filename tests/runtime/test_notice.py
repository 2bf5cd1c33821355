"""A long compile is announced once, and only to someone who is watching."""

import io
import sys
import types

import pytest

from fastmc_kernels.runtime import notice
from support import run_python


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
