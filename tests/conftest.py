import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import fastmc_kernels

matplotlib.use("agg")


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
