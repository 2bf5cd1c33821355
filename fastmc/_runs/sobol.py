"""Sobol points, through a distribution's inverse transform."""

import functools
from importlib import resources

import numpy as np

from fastmc_kernels.random import sobol
from fastmc_kernels.runtime.arrays import Ints
from fastmc_kernels.simd.stages import Stage

from .._core.stages import drawn_through
from .._linking.linker import Linker
from ..distributions._base import Distribution

MOST_DIMENSIONS = 21201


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


def sobol_sampler(distribution: Distribution, linker: Linker, key: int) -> Stage:
    through, inputs, _ = distribution._from_uniforms(linker)
    if inputs > MOST_DIMENSIONS:
        raise ValueError(f"qmc has {MOST_DIMENSIONS} dimensions, but a sample needs {inputs}")
    tables = np.empty((inputs, sobol.TABLE_WORDS), np.int64)
    sobol.scramble(key, *direction_seeds(), tables)
    return drawn_through(Stage(sobol.points(), links=tables.ravel()), through, inputs)
