"""The checks around the benchmarks must be able to fail."""

import re
from pathlib import Path

import numpy as np
import pytest
from compare_commits import timings_among

import fastmc as mc
from benchmarks import bench_process, bench_tracing
from benchmarks.agreement import assert_agree
from support import run_python

DRAWS = mc.Normal().sample((2, 10**4), rng=0)


@pytest.mark.parametrize(
    ("kind", "ours", "alike", "unlike"),
    [
        ("numbers", [1.0], [1 + 1e-12], [1 + 1e-6]),
        ("estimates", (1, 0.1), (1.1, 0.1), (2, 0.1)),
        ("draws", DRAWS[0], DRAWS[1], DRAWS[1] + 0.2),
        ("tables", *map(mc.AliasTable, ([1, 2], [2, 4], [2, 1]))),
    ],
)
def test_a_peer_that_disagrees_is_caught(kind, ours, alike, unlike):
    assert_agree(kind, ours, alike)
    with pytest.raises(AssertionError):
        assert_agree(kind, ours, unlike)


@pytest.mark.parametrize("kind", [None, "draw"])
def test_an_unknown_kind_of_result_is_refused(kind):
    with pytest.raises(ValueError, match="cannot be compared"):
        assert_agree(kind, np.ones(1), np.ones(1))


@pytest.mark.parametrize("only", ["", "normal", "beta|normal", "^bench_kernels"])
def test_only_times_are_compared_between_commits(only):
    pattern = timings_among(only)
    assert re.search(pattern, "bench_kernels.Time.time_kernel('normal')")
    assert not re.search(pattern, "bench_kernels.Throughput.track_samples_a_second('normal')")
    assert not re.search(timings_among("gamma"), "bench_kernels.Time.time_kernel('normal')")


def test_a_new_process_does_not_find_fastmc_in_its_own_folder():
    source = "import os; print(int(os.path.exists('fastmc')))"
    assert bench_process.in_new_process(source) == 0


def test_the_script_that_times_tracing_runs():
    """It calls private code from a string, which no other check reads."""
    assert bench_tracing.track_time("arithmetic") >= 0


def test_importing_them_starts_no_threads():
    """`make bench` forks after that, and GNU OpenMP would kill the children."""
    source = f"""
        import importlib, pkgutil, sys
        sys.path.insert(0, {str(Path(__file__).parents[1])!r})
        import benchmarks
        from numba.np.ufunc import parallel
        for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks."):
            importlib.import_module(module.name)
        print(parallel._is_initialized)
    """
    assert run_python(source) == "False"
