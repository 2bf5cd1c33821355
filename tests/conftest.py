import collections
import contextlib
import gc
import shutil
import warnings
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import fastmc_kernels

matplotlib.use("agg")

_STARTING_PROCESSES = {"run_python", "subprocess", "ProcessPoolExecutor", "Client"}
_SLOW_FILES = {"test_install", "test_safety", "test_executors", "test_examples", "test_streams"}
_SLOW_FILES |= {"test_workers", "test_slow_trials", "test_study_coverage"}
_SLOW_FILES |= {"test_smc", "test_quantiles", "test_tolerance", "test_coverage", "test_docs"}


def pytest_addoption(parser):
    text = "run one case in twenty of each test, and none that is slow or starts a process"
    parser.addoption("--quick", action="store_true", help=text)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ writes a file at its first import of the day, which fails in two processes at once."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ImportError):
        import arviz  # noqa: F401


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        cases = collections.defaultdict(list)
        for item in items:
            is_slow = _STARTING_PROCESSES.intersection(item.function.__code__.co_names)
            if not (is_slow or item.path.stem in _SLOW_FILES):
                cases[item.function].append(item)
        items[:] = [item for each in cases.values() for item in each[::20]]


def pytest_collection_finish():
    """Keep the garbage collector from going through all the tests and libraries time and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def copied_source(tmp_path):
    package = Path(fastmc_kernels.__file__).parent
    return shutil.copytree(
        package, tmp_path / package.name, ignore=shutil.ignore_patterns("__pycache__")
    )
