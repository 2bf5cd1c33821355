"""(d, n) points in, their distances or their weighted moments out."""

from ..maths.matrices import add_products, whiten
from ..runtime.arrays import CHUNK, WIDTH, Floats
from ..runtime.jit import kernel
from ..runtime.threads import Threaded
from ..simd.memory import load, load_until, store, store_until
from ..simd.operators import fma, splat, sqrt, sum_of

TOGETHER = 256
PIECE = CHUNK // 4
"""The points in one unit of work."""


@Threaded
def distances(
    worker: int,
    first: int,
    last: int,
    points: Floats,
    centre: Floats,
    inverse: Floats,
    spaces: Floats,
    out: Floats,
) -> None:
    """Squared, after whitening by `inverse`. A workspace has a row for each coordinate."""
    rows, size = spaces[worker], out.size
    for start in range(first * PIECE, min(last * PIECE, size), TOGETHER):
        count = min(TOGETHER, size - start)
        for j in range(len(rows)):
            for i in range(0, count, WIDTH):
                store(rows[j], i, load_until(points[j], start + i, size, 0.0))
        for i in range(0, count, WIDTH):
            store_until(out, start + i, size, whiten(centre, inverse, rows, i, rows))


@kernel
def weighted_sums(points: Floats, weights: Floats, out: Floats) -> None:
    for j in range(len(points)):
        total, size = splat(0.0), weights.size
        for i in range(0, size, WIDTH):
            total = fma(
                load_until(points[j], i, size, 0.0), load_until(weights, i, size, 0.0), total
            )
        out[j] = sum_of(total)


@Threaded
def scatter(
    worker: int,
    first: int,
    last: int,
    points: Floats,
    weights: Floats,
    centre: Floats,
    spaces: Floats,
    out: Floats,
) -> None:
    """Each piece adds the lower triangle of its weighted outer products to its row of `out`.

    A workspace has one more row than there are coordinates.
    """
    rows, roots, size = spaces[worker, 1:], spaces[worker, 0], weights.size
    for start in range(first * PIECE, min(last * PIECE, size), TOGETHER):
        count = min(TOGETHER, size - start)
        for i in range(0, count, WIDTH):
            store(roots, i, sqrt(load_until(weights, start + i, size, 0.0)))
        for j in range(len(rows)):
            for i in range(0, count, WIDTH):
                offsets = load_until(points[j], start + i, size, 0.0) - centre[j]
                store(rows[j], i, offsets * load(roots, i))
        add_products(rows, count, out[start // PIECE])
