"""Quantile functions of a normal score z, which unlike a uniform keeps its digits in both tails."""

import math

from ..maths.special import erfc, normal_quantile
from ..runtime.arrays import WIDTH, Floats
from ..simd.memory import gather, load, store
from ..simd.operators import cell_of, clip, fma, splat, where
from ..simd.stages import function, parameters
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import pointwise

TERMS = 8


@pointwise
def score_of(u: Value) -> Lanes:
    return normal_quantile(u)


@pointwise
def level_of(z: Value, least: Value) -> Lanes:
    """The normal cdf, kept from `least` to the last float below 1."""
    return clip(0.5 * erfc(z * -math.sqrt(0.5)), least, 1 - 2.0**-53)


@function
def piecewise(stage: int, z: Floats, out: Floats, work: Floats, count: int) -> None:
    """Polynomials in -1 to 1 on equal pieces. Beyond the last, z is taken to be at its end.

    Parameters: the least z, pieces to a unit, the ends of the support, and each piece's TERMS.
    """
    start, density, low, high = parameters(stage)[:4]
    table = parameters(stage)[4:]
    pieces = len(table) // TERMS
    for i in range(0, count, WIDTH):
        piece, share = cell_of((load(z, i) - start) * density, pieces)
        t, x = 2 * share - 1, splat(0.0)
        for k in range(TERMS - 1, -1, -1):
            x = fma(x, t, gather(table[k:], piece * TERMS))
        store(out, i, clip(x, low, high))


@function
def steps(stage: int, z: Floats, out: Floats, work: Floats, count: int) -> None:
    """A count. Parameters: its least value, and the 2^k - 1 rising scores at which it goes up."""
    table = parameters(stage)
    for i in range(0, count, WIDTH):
        passed, step = splat(0), len(table) // 2
        while step:
            passed = where(load(z, i) > gather(table, passed + step), passed + step, passed)
            step //= 2
        store(out, i, table[0] + passed)
