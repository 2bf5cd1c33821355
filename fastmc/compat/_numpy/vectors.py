"""NumPy's draws of vectors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.distributions.law import LARGEST_MEAN, Law
from fastmc_kernels.distributions.numpy_forms import FORMS
from fastmc_kernels.runtime.arrays import Array, Floats

from ..._core import checks as check
from ...distributions import Dirichlet, MultivariateNormal, Normal
from .call import Call, Draw, narrowed, numbers, require, require_many, shape_for
from .univariate import fill_from

_WIDTH = 32
_MOST_ROWS = 32
"""With more coordinates, they are put on lanes in place of the samples."""


def _require_many(count: int, length: int) -> None:
    require_many(count * length)
    require_many(max(count, length) * _WIDTH)


def _split(
    call: Call, law: type[Law], fields: Callable[..., Any], totals: Floats, weights: Floats
) -> Floats:
    """Share out totals among categories, by halving them again and again.

    `weights` and the result have a row for each category. `fields(total, left, right)` are those of
    the law of the left half's count.
    """
    if len(weights) == 1:
        return totals
    pairs = len(weights) // 2
    left, right = weights[: 2 * pairs : 2], weights[1::2]
    above = _split(call, law, fields, totals, np.concatenate([left + right, weights[2 * pairs :]]))
    counts, drawn = np.empty((len(weights), totals.shape[1])), np.empty((pairs, totals.shape[1]))
    is_fixed = len(above) == 1 and not totals.strides[1]
    fill_from(
        law, fields(totals[:, :1] if is_fixed else above[:pairs], left, right), call.key(), drawn
    )
    counts[: 2 * pairs : 2], counts[2 * pairs :] = drawn, above[pairs:]
    np.subtract(above[:pairs], drawn, out=counts[1::2])
    return counts


def _counts(
    call: Call, name: str, fields: Callable[..., Any], n: Array, weights: Array, size: Any
) -> Array:
    """The categories are along the first axis of `weights`, and the last of the result."""
    shape, length = shape_for(size, n.shape, weights.shape[1:]), len(weights)
    _require_many(count := math.prod(shape), length)
    out = check.allocate((*shape, length), np.int64)
    totals = np.broadcast_to(n.astype(float), shape).reshape(1, count)
    if weights.size > length:
        weights = np.moveaxis(np.broadcast_to(np.moveaxis(weights, 0, -1), out.shape), -1, 0)
    rows = weights.reshape(length, -1).astype(float, copy=False)
    out.reshape(count, length)[:] = _split(call, FORMS[name].law, fields, totals, rows).T
    return narrowed(out, call.whole)


def _binomial(total: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    return total, left / np.maximum(left + right, 5e-324)


def _multinomial(call: Call, n: Any, pvals: Any, size: Any) -> Array:
    """As in NumPy, the last category has whatever chance the others leave."""
    trials, chances = numbers(n, "iu"), numbers(pvals).astype(float, "C")
    require(chances.ndim)
    require(call.owner or (trials.ndim, chances.ndim) == (0, 1))
    require(trials.min() >= 0 and trials.max() <= LARGEST_MEAN)
    require(chances.min() >= 0 and chances.max() <= 1)
    rest = 1 - chances[..., :-1].sum(axis=-1)
    require(rest.min() > -5e-13)
    chances[..., -1] = np.maximum(rest, 0)
    chances = np.ascontiguousarray(np.moveaxis(chances, -1, 0))
    return _counts(call, "binomial", _binomial, trials, chances, size)


def _hypergeometric(call: Call, colors: Any, nsample: Any, size: Any, method: Any) -> Array:
    call.check()
    urn = numbers(colors, "iu")
    require(urn.sum() < 10**9)
    fields = lambda total, left, right: (left, right, total)  # noqa: E731
    return _counts(call, "hypergeometric", fields, numbers(nsample, "iu"), urn, size)


def _dirichlet(call: Call, alpha: Any, size: Any) -> Any:
    shape, law = shape_for(size), Dirichlet(numbers(alpha))
    _require_many(math.prod(shape), law._dim)
    if law._dim <= _MOST_ROWS:
        return law.sample(shape, rng=call.rng)
    require(0.1 <= law.alpha.max() < 1e70)  # or else all of a sample's gammas may underflow
    out = check.allocate((*shape, law._dim))
    fill_from(FORMS["gamma"].law, (law.alpha, 1.0), call.key(), out)
    out /= out.sum(axis=-1, keepdims=True)
    return out


def _normal(call: Call, mean: Any, cov: Any, size: Any, **options: Any) -> Any:
    shape = shape_for(size)
    _require_many(math.prod(shape), np.size(mean))
    law = MultivariateNormal(numbers(mean), numbers(cov))
    call.check()
    if law._dim <= _MOST_ROWS:
        return law.sample(shape, rng=call.rng)
    out = Normal().sample((*shape, law._dim), rng=call.rng) @ law._form[2].lower.T
    out += law.mean
    return out


_NORMAL = "mean, cov, size=None, check_valid='warn', tol=1e-8"
OF_MODULE = {
    "multinomial": Draw(_multinomial, "n, pvals, size=None", "n pvals", _WIDTH),
    "dirichlet": Draw(_dirichlet, "alpha, size=None", "alpha", _WIDTH),
    "multivariate_normal": Draw(_normal, _NORMAL, "mean", _WIDTH),
}
OF_GENERATOR = OF_MODULE | {
    "multivariate_normal": Draw(_normal, f"{_NORMAL}, *, method='svd'", "mean", _WIDTH),
    "multivariate_hypergeometric": Draw(
        _hypergeometric, "colors, nsample, size=None, method='marginals'", "colors", _WIDTH
    ),
}
