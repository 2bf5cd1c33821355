"""The multivariate normal, and Student's t where `df` is finite.

Parameters: df, the log density at the centre, the centre, and a lower triangular matrix by rows.
"""

import math

from ..maths.exponential import log1p
from ..maths.matrices import multiply, whiten
from ..runtime.arrays import ROW, WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..simd.memory import load, store
from ..simd.operators import any_of, fma, larger, splat, sqrt
from ..simd.stages import evaluate, function, links, parameters, sampler
from .families.normal import fill_normal
from .families.student_t import fill_stretch
from .support import zero_where


@helper
def _colour(values: Floats, normals: Floats, stretches: Floats, out: Floats, count: int) -> None:
    """`out` may be `normals`."""
    dim = len(out)
    for i in range(0, count, WIDTH):
        stretch = load(stretches, i) if values[0] < math.inf else splat(1.0)
        multiply(values[2 + dim :], normals, i, out)
        for j in range(dim):
            store(out, j * ROW + i, fma(load(out, j * ROW + i), stretch, values[2 + j]))


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """The matrix is a Cholesky factor. Needs one work row."""
    values, dim = parameters(stage), len(out)
    df = values[0]
    for j in range(dim):
        fill_normal(stream, 0.0, 1.0, out[j], count)
    if df < math.inf:
        fill_stretch(stream, df, work[0], count)
    _colour(values, out, work[0], out, count)


@function
def from_normals(stage: int, z: Floats, out: Floats, work: Floats, count: int) -> None:
    """As `sample`. A t links the map from the first row to a gamma of shape df / 2."""
    values = parameters(stage)
    if values[0] < math.inf:
        evaluate(links(stage)[0], z[:1], work[:1], work[1:], count)
        for i in range(0, count, WIDTH):
            store(work, i, sqrt(values[0] / 2 / load(work, i)))
    _colour(values, z[len(z) - len(out) :], work[0], out, count)


@function
def logpdf(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """The matrix is the factor's inverse. Needs a work row for each coordinate."""
    values, dim = parameters(stage), len(x)
    df, level = values[0], values[1]
    for i in range(0, count, WIDTH):
        distance, furthest = whiten(values[2:], values[2 + dim :], x, i, work[:dim]), splat(0.0)
        for j in range(dim if any_of(distance != distance) else 0):
            furthest = larger(furthest, abs(load(x, j * ROW + i) - values[2 + j]))
        if df < math.inf:
            distance = (df + dim) * log1p(distance / df)
        store(out, i, zero_where(furthest == math.inf, fma(-0.5, distance, level)))
