"""Normalised gamma variates. Parameters: the concentrations, and for the density its constant."""

import math

from ..maths.exponential import exp, log, times_log
from ..runtime.arrays import ROW, WIDTH, Floats, Ints
from ..simd.memory import load, store
from ..simd.operators import larger, splat, where
from ..simd.stages import function, parameters, sampler
from .families.gamma import fill_gamma, fill_log_gamma, log_factor
from .support import add_log_densities, zero_where

SIMPLEX_TOLERANCE = 1e-6
"""How far from 1 a point's sum may be: enough for points that were rounded to float32."""


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    alpha, least = parameters(stage), math.inf
    for shape in alpha:
        least = min(least, shape)
    factor = log_factor(least)
    for j in range(len(out)):
        if least >= 1:
            fill_gamma(stream, alpha[j], out[j], count)
        else:
            fill_log_gamma(stream, alpha[j], factor, out[j], count)
    for i in range(0, count, WIDTH):
        peak, total = splat(-math.inf), splat(0.0)
        for place in range(i, len(out) * ROW, ROW):
            peak = larger(peak, load(out, place))
        for place in range(i, len(out) * ROW, ROW):
            part = (
                load(out, place) / peak if least >= 1 else exp((load(out, place) - peak) / factor)
            )
            store(out, place, part)
            total += part
        for place in range(i, len(out) * ROW, ROW):
            store(out, place, load(out, place) / total)


@function
def break_stick(stage: int, shares: Floats, out: Floats, work: Floats, count: int) -> None:
    """Each coordinate but the last takes its share of what the earlier ones left.

    It has two rows, for its share and for the rest. The smaller of those is the more exact.
    """
    for i in range(0, count, WIDTH):
        left = splat(1.0)
        for j in range(len(out) - 1):
            share, rest = load(shares[2 * j], i), load(shares[2 * j + 1], i)
            store(out[j], i, left * where(share < rest, share, 1 - rest))
            left *= where(share < rest, 1 - share, rest)
        store(out[len(out) - 1], i, left)


@function
def logpdf(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    values = parameters(stage)
    for i in range(0, count, WIDTH):
        density, total, outside = splat(values[len(x)]), splat(0.0), splat(False)
        for j in range(len(x)):
            part = load(x, j * ROW + i)
            density = add_log_densities(density, times_log(values[j] - 1, log(part)))
            total, outside = total + part, outside | (part < 0)
        store(
            out, i, zero_where(outside | (abs(total - 1) > SIMPLEX_TOLERANCE), density + 0 * total)
        )
