"""Each kernel beside every peer that offers its job, and checked against it.

`make bench-peers` runs this for each number of threads, and then report.py.
"""

import collections
import functools
import importlib
import time
import timeit

import numpy as np
import pytest
import with_prange

from benchmarks.agreement import assert_agree
from benchmarks.cases import CASES as LISTED
from benchmarks.family_cases import FAMILY_CASES
from benchmarks.timing import best_seconds

CASES = LISTED | FAMILY_CASES
SIZES = [10**2, 10**4, 10**6, 10**7]
SECONDS = 0.06
PEERS = {
    "SciPy": "with_scipy",
    "prange": "with_prange",
    "JAX": "with_jax",
    "mkl_random": "with_mkl",
    "particles": "with_particles",
}


def ways_of(module):
    try:
        return importlib.import_module(module).WAYS
    except ImportError:  # it does not install everywhere
        return {}


def entries():
    peers = {peer: ways_of(module) for peer, module in PEERS.items()}
    for name, case in CASES.items():
        others = {peer: ways[name] for peer, ways in peers.items() if name in ways}
        if others or name == "alias build":
            ways = {"fastmc": case.ours, case.baseline_name: case.baseline, **others}
            for size in SIZES:
                for code, way in ways.items():
                    yield pytest.param(name, size, code, way, id=f"{name}-{size}-{code}")


@functools.lru_cache(maxsize=1)
def data_and_result(name, size):
    data = CASES[name].data(size)
    return data, CASES[name].ours(*data)()


def measure(benchmark, run, **labels):
    """Warm, in as many rounds as fit in SECONDS. Returns the result and the time of one call."""
    started = time.perf_counter()
    result = run()
    once = time.perf_counter() - started
    once = once if once > 3 else min(timeit.repeat(run, number=1, repeat=1 if once > 0.3 else 3))
    if labels["code"] == "fastmc" and once < 0.01:  # until any function of it has been compiled
        best_seconds(run, rounds=1, seconds=SECONDS)
    benchmark.group, benchmark.extra_info = "{case}, {size}".format(**labels), labels
    fewest = 8 if once < 0.15 else 3 if once < 0.5 else 1
    benchmark.pedantic(run, rounds=min(max(int(SECONDS / once), fewest), 1000))
    return result, once


times = collections.defaultdict(dict)


@pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
@pytest.mark.parametrize(("name", "size", "code", "way"), list(entries()))
def test_kernel(benchmark, name, size, code, way):
    smaller = times[name, SIZES[-2]]
    if size == SIZES[-1] and smaller.get(code, 0) > 4 * min(smaller.values(), default=0):
        pytest.skip("over 4 times slower than another peer, at a tenth of this size")
    data, ours = data_and_result(name, size)
    result, seconds = measure(benchmark, way(*data), case=name, size=size, code=code)
    assert_agree(CASES[name].result, ours, result)
    if code != "fastmc":
        times[name, size][code] = seconds


@pytest.mark.parametrize("code", ["NumPy", "prange"])
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", ["filling", "summing"])
def test_limit(benchmark, name, size, code):
    if name == "filling":
        fill = with_prange.fill if code == "prange" else functools.partial(np.full, fill_value=0.5)
        run = functools.partial(fill, size)
    else:
        run = functools.partial(
            with_prange.total if code == "prange" else np.sum, np.full(size, 0.5)
        )
    assert np.sum(measure(benchmark, run, case=name, size=size, code=code)[0]) == size / 2
