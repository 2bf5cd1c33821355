"""Sobol points, through a distribution's inverse transform."""

import functools
from importlib import resources
from typing import cast

import numpy as np

from fastmc_kernels.random import sobol
from fastmc_kernels.runtime.arrays import Ints
from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._core.stages import drawn_through
from .._linking.linker import Linker
from ..distributions._base import Distribution
from ..distributions._families.uniform import Uniform

MOST_DIMENSIONS, SCRAMBLINGS, _FEWEST_TO_STOP = 21201, 32, 8


def scramblings_from(qmc: object, scramblings: object, has_tolerance: bool) -> int:
    """Check the options of those names, and return the number of scramblings, or 0 without qmc."""
    is_on, count = check.flag("qmc", qmc), check.count("scramblings", scramblings)
    if not 2 <= count <= sobol.MOST_SCRAMBLINGS:
        raise ValueError(
            f"scramblings must be from 2 to {sobol.MOST_SCRAMBLINGS}, not {count}. The error bar "
            "comes from how they differ"
        )
    if not is_on and count != SCRAMBLINGS:
        raise ValueError("scramblings are of Sobol points, so they need qmc=True")
    if has_tolerance and count < _FEWEST_TO_STOP:
        raise ValueError(
            f"a tolerance needs {_FEWEST_TO_STOP} scramblings or more, not {count}, or the run "
            "would often stop when they agree by chance"
        )
    return count * is_on


@functools.cache
def direction_seeds() -> tuple[Ints, Ints]:
    """Joe and Kuo's polynomials and initial numbers. Reading SciPy's file spares its import."""
    path = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    try:
        with path.open("rb") as file, np.load(file) as stored:
            polynomials, initial = (stored[key].astype(np.int64, "C") for key in ("poly", "vinit"))
        if polynomials.shape != (MOST_DIMENSIONS,) or initial.shape != (MOST_DIMENSIONS, 18):
            raise ValueError("its tables have other shapes")
    except (OSError, KeyError, ValueError) as error:
        raise RuntimeError(
            f"qmc needs Sobol direction numbers, and this SciPy has none in {path} ({error}). "
            "Upgrade fastmc, install SciPy 1.17 or earlier, or pass qmc=False."
        ) from error
    return polynomials, initial


def sobol_sampler(distribution: Distribution, linker: Linker, key: int, scramblings: int) -> Stage:
    is_cube = type(distribution) is Uniform and not np.any(distribution.low)
    if is_cube and np.all(cast(Uniform, distribution).high == 1):  # whose samples are the points
        through, inputs = None, distribution._dim or 1
    else:
        through, inputs, _ = distribution._from_uniforms(linker)
    if inputs > MOST_DIMENSIONS:
        raise ValueError(f"qmc has {MOST_DIMENSIONS} dimensions, but a sample needs {inputs}")
    words = sobol.table_words(scramblings)
    links = check.allocate((2 + inputs * words,), np.int64)
    links[:2] = scramblings, words
    sobol.scramble(key, scramblings, *direction_seeds(), links[2:].reshape(inputs, words))
    points = Stage(sobol.points(), links=links)
    return points if through is None else drawn_through(points, through, inputs)
