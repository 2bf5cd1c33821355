"""Choosing from an array."""

import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats, Ints

from .._core import checks as check
from .._core.weights import Weights
from . import variates
from .alias import AliasTable


def _first(times: Floats, count: int) -> Ints:
    first = np.argpartition(times, count - 1)[:count]
    return first[np.argsort(times[first])]


def _successive(weights: Weights, count: int, rng: check.Rng) -> Ints:
    """The first to finish a race, in which each runs for an exponential time over its weight."""
    values = weights.values
    if max(count, 1) <= len(values) and values.min() > 1e-280 and values.max() < 1e280:
        times = variates.exponentials(len(values), rng)
        return _first(np.divide(times, values, out=times), count)
    weights.check_each()
    possible = np.flatnonzero(values)
    if len(possible) < max(count, 1):
        raise ValueError(
            f"p has {len(possible)} entries above zero, too few for {count} without replacement"
        )
    logs = np.log(variates.exponentials(len(possible), rng)) - np.log(values[possible])
    return possible[_first(logs, count)]


def choice(
    a: Any,
    size: check.Size = None,
    replace: bool = True,
    p: ArrayLike | None = None,
    axis: int = 0,
    shuffle: bool = True,
    *,
    rng: check.Rng = None,
) -> Any:
    """Items of `a` along `axis`, or of range(a), as `numpy.random.Generator.choice`.

    `p` may have any scale. Without replacement, items are drawn one after another, each in
    proportion to `p` among those left, and come in that order. Without `p`, NumPy draws them.
    """
    items, shape = np.asanyarray(a), check.shape_of(size)
    population = (
        items.shape[normalize_axis_index(axis, items.ndim)] if items.ndim else check.count("a", a)
    )
    indices = check.allocate(shape, np.int64)
    if p is None:
        indices = np.asarray(
            check.generator(rng).choice(population, shape, replace, shuffle=shuffle)
        )
    else:
        weights = Weights("p", check.floats("p", p, ndim=1), False)
        if len(weights.values) != population:
            raise ValueError(f"p has {len(weights.values)} entries, but a has {population}")
        if replace:
            AliasTable._of(weights).sample(rng=rng, out=indices)
        else:
            indices = _successive(weights, math.prod(shape), rng).reshape(shape)
    chosen = indices.item() if size is None else indices
    return items.take(chosen, axis) if items.ndim else chosen
