"""What differs between systems: workers, file locks, both caches, saved files and encodings.

`tools/try_systems.sh` runs these on Windows and on ARM, so they use nothing that only POSIX has.
"""

import math
import os
import random
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numpy as np
import pytest

import fastmc as mc
from fastmc._core import checks
from support import run_python

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def folder(tmp_path):
    (made := tmp_path / "résultats 試行").mkdir()
    return made


def dice():
    return {"côté": random.choice("αβ"), "total": random.randint(1, 6) + random.gauss(0, 1)}


def test_workers_give_the_outcomes_and_the_output_of_a_loop(folder):
    (script := folder / "model.py").write_text(
        textwrap.dedent("""
            import os, random, time, warnings
            import fastmc as mc

            warnings.simplefilter("ignore")

            def trial():
                time.sleep(0.01)
                print(x := random.random())
                return x, os.getpid()

            runs = [mc.simulate(trial, 40, rng=0, workers=k) for k in (1, 2)]
            print(*runs[1][0].samples, sep="\\n")
            print(len({*runs[1][1].samples} - {os.getpid()}))
        """)
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=900)
    *lines, others = done.stdout.split()
    assert lines[:40] == lines[40:80] == lines[80:], done.stderr
    assert int(others) > 0


def test_a_checkpoint_has_one_user_and_is_freed_when_that_dies(folder):
    source = """
        import random, sys, fastmc as mc
        def wait(_):
            print("running", flush=True)
            sys.stdin.read()
        mc.simulate(random.random, 100, rng=0, checkpoint=sys.argv[1], progress=wait)
    """
    command = [sys.executable, "-c", textwrap.dedent(source), folder / "run"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        try:
            assert other.stdout.readline().strip() == b"running"
            with pytest.raises(ValueError, match="another run is using it"):
                mc.simulate(random.random, 100, rng=0, checkpoint=folder / "run")
        finally:
            other.kill()
    assert mc.simulate(random.random, 100, rng=0, checkpoint=folder / "run").n == 100
    assert os.listdir(folder) == ["run"]


def test_a_file_is_saved_over_one_that_is_being_read(folder):
    run = mc.simulate(dice, 1000, rng=0)
    mc.simulate(dice, 500, rng=1).save(path := folder / "dés.fastmc")
    with path.open("rb") as reader:
        threading.Timer(0.1, reader.close).start()
        run.save(path)
    loaded = mc.load(path)
    loaded.save(path)
    assert str(mc.load(path)) == str(run)
    np.testing.assert_array_equal(loaded["côté"].samples, run["côté"].samples)
    assert os.listdir(folder) == [path.name]


def test_a_file_from_another_system_opens():
    assert len(mc.load(FIXTURES / "result-1-study.fastmc")) > 1


def test_a_second_process_takes_its_kernels_and_its_program_from_disk():
    source = """
        import random
        from unittest import mock
        from numba.core.dispatcher import _FunctionCompiler as Compiler
        import fastmc as mc
        from fastmc_kernels.compiler import native

        def walk():
            x = steps = 0
            while abs(x) < 30:
                x, steps = x + random.choice([-1, 1]), steps + 1
            return steps

        real = Compiler.compile
        kernels = mock.patch.object(Compiler, "compile", autospec=True, side_effect=real)
        with kernels as compiled, mock.patch.object(native, "Native", wraps=native.Native) as ran:
            with mock.patch.object(native, "_Module", wraps=native._Module) as made:
                mean = mc.simulate(walk, 10**5, rng=0).mean.value
        print(mean, compiled.call_count, ran.call_count - made.call_count)
    """
    first, second = (run_python(source).split() for _ in range(2))
    assert (second[0], second[1]) == (first[0], "0")
    assert int(second[2]) > 0


@pytest.mark.parametrize("encoding", ["ascii", "cp874", "cp1252"])
def test_results_print_on_any_console(encoding, monkeypatch, tmp_path):
    run = mc.simulate(random.random, 1000, rng=0)
    study = mc.sweep(lambda a: a * random.random(), 1000, {"a": [1, 2]}, rng=0)
    found = mc.solve(lambda a: a * random.random(), 1, {"a": (1.0, 3.0)}, 1000, rng=0)
    with (tmp_path / "console").open("w", encoding=encoding) as console:
        monkeypatch.setattr(sys, "stdout", console)
        print(run, run.mean, f"{run.mean:.2f}", study, study.mean, found, run.summary())
    text = (tmp_path / "console").read_text(encoding)
    assert text.count("±" if encoding == "cp1252" else "+/-") >= 4


def test_the_size_of_memory_is_known():
    assert 2**27 < checks.MEMORY < math.inf
