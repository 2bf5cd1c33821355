"""Groups of points in, the centres and shapes of a mixture's components out.

In many dimensions a sample covariance is mostly noise. So it is shrunk towards its own diagonal, or
towards the shape of an earlier component, by as much as best predicts points that were held out.
"""

import math

from ..maths.matrices import add_products, factorise, square, whitened_trace
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper, kernel
from ..simd.memory import store
from .mixture import CENTRE, factor_of, inverse_of

MATRICES = 5
_TOGETHER = 256
_SHARES = (0.0, 0.03, 0.2, 0.6, 0.9, 1.0)


@helper
def _covariance(
    points: Floats, roots: Floats, members: Ints, centre: Floats, rows: Floats, out: Floats
) -> float:
    """Returns the weight of the members."""
    total = 1e-300
    for i in members:
        total += roots[i] ** 2
    for i in range(out.size):
        out[i] = 0.0
    for start in range(0, members.size, _TOGETHER):
        some = members[start : start + _TOGETHER]
        for j in range(len(rows)):
            source, row = points[j], rows[j]
            for i in range(some.size):
                row[i] = (source[some[i]] - centre[j]) * roots[some[i]]
            store(row, some.size, 0.0)
        add_products(rows, some.size, out)
    for i in range(out.size):
        out[i] /= total
    return total


@helper
def _try_blend(
    own: Floats, aim: Floats, to_diagonal: bool, share: float, blend: Floats, part: Floats, dim: int
) -> bool:
    """Give a component the shape that lies a `share` of the way from `own` to `aim`."""
    for j in range(dim):
        for i in range(j * dim, j * dim + j + 1):
            end = own[i] * (i == j * dim + j) if to_diagonal else aim[i]
            blend[i] = (1 - share) * own[i] + share * end
    return factorise(blend, dim, factor_of(part, dim), inverse_of(part, dim))


@helper
def _best_blend(matrices: Floats, part: Floats, dim: int) -> tuple[bool, float]:
    first, second, aim, blend = matrices[0], matrices[1], matrices[2], matrices[3]
    least, best = math.inf, (False, 1.0)
    for to_diagonal in (False, True):
        for share in _SHARES:
            if _try_blend(first, aim, to_diagonal, share, blend, part, dim):
                loss = whitened_trace(inverse_of(part, dim), second, dim)
                for j in range(dim):
                    loss += 2 * math.log(factor_of(part, dim)[j * dim + j])
                if loss < least:
                    least, best = loss, (to_diagonal, share / (2 - share))  # for twice the points
    return best


@helper
def _fit_one(
    points: Floats,
    roots: Floats,
    members: Ints,
    worth: int,
    parent: Floats,
    rows: Floats,
    matrices: Floats,
    part: Floats,
) -> None:
    dim, centre, weight = len(points), part[CENTRE:], 0.0
    first, second, aim, blend = matrices[0], matrices[1], matrices[2], matrices[3]
    for i in members:
        weight += roots[i] ** 2
    for j in range(dim):
        source, total = points[j], 0.0
        for i in members:
            total += source[i] * roots[i] ** 2
        centre[j] = total / weight
    half, both = members.size // 2, matrices[4]
    earlier = _covariance(points, roots, members[:half], centre, rows, first) / weight
    _covariance(points, roots, members[half:], centre, rows, second)
    for i in range(both.size):
        both[i] = earlier * first[i] + (1 - earlier) * second[i]
    square(factor_of(parent, dim), dim, aim)
    scale = whitened_trace(inverse_of(parent, dim), both, dim) / dim
    for i in range(aim.size):
        aim[i] *= scale
    is_plenty = worth > 2 * WIDTH * dim * dim
    to_diagonal, share = (False, 0.0) if is_plenty else _best_blend(matrices, part, dim)
    if not _try_blend(both, aim, to_diagonal, share, blend, part, dim):
        for i in range(CENTRE + dim, part.size):
            part[i] = parent[i]


@kernel
def fit(
    points: Floats,
    roots: Floats,
    order: Ints,
    spans: Ints,
    parents: Floats,
    rows: Floats,
    matrices: Floats,
    parts: Floats,
) -> None:
    """`roots` are those of the points' weights. Each row of `spans` has a group's start and end in
    `order`, its row in `parents`, and its effective size.

    Related points should be near each other in `order`, as its second half is what is held out.
    """
    for k in range(len(parts)):
        members = order[spans[k, 0] : spans[k, 1]]
        _fit_one(
            points, roots, members, spans[k, 3], parents[spans[k, 2]], rows, matrices, parts[k]
        )
