"""Quantile functions of a normal score z, which unlike a uniform keeps its digits in both tails."""

import math

from ..maths.exponential import exp
from ..maths.special import erfc, normal_quantile
from ..runtime.arrays import WIDTH, Floats
from ..simd.memory import gather, gather_four, load, store
from ..simd.operators import cell_of, clip, copysign, floor, fma, larger, splat, where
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


@pointwise
def tail_of(z: Value) -> Lanes:
    """The normal's signed tail at z, which is what a family's quantile takes."""
    return copysign(larger(0.5 * erfc(abs(z) * math.sqrt(0.5)), 2.0**-1022), -z)


@pointwise
def at_least(tail: Value, least: Value) -> Lanes:
    """A signed tail, or a mass below, kept away from both ends."""
    return copysign(clip(abs(tail), least, 1 - 2.0**-53), tail)


@pointwise
def exp_of_affine(z: Value, loc: Value, scale: Value) -> Lanes:
    return exp(fma(z, scale, loc))


@pointwise
def single_of(u: Value) -> Lanes:
    """A multiple of 2^-24 in [0, 1), as rounding a uniform to float32 could give 1."""
    return floor(u * 2.0**24) * 2.0**-24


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
        for k in (4, 0):
            a, b, c, d = gather_four(table, piece * TERMS + k)
            x = fma(fma(fma(fma(x, t, d), t, c), t, b), t, a)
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
