"""The continuous variates that discrete draws are made from: a size in, a 1-D array out."""

import functools

from fastmc_kernels.distributions.families.exponential import Exponential
from fastmc_kernels.distributions.stages import sampler_of
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._core.pacing import Runner
from .._core.stages import fill, standard_uniform


@functools.cache
def _standard_exponential() -> Stage:
    return sampler_of(Exponential, [1.0])


def _drawn(sampler: Stage, size: int, rng: check.Rng) -> Floats:
    out = check.allocate((size,))
    fill(Runner(), sampler, check.key_from(rng), 1, out)
    return out


def uniforms(size: int, rng: check.Rng) -> Floats:
    return _drawn(standard_uniform(), size, rng)


def exponentials(size: int, rng: check.Rng) -> Floats:
    return _drawn(_standard_exponential(), size, rng)
