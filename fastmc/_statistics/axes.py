"""The labels of an estimate's outputs, and a key, in; the outputs that the key picks, out.

The quantiles of two parts at three levels have two axes:

    Axis("q", (0.05, 0.5, 0.95)), Axis("", ("days", "cost"))

A whole number or a slice picks by place, as in an array. A string or a float picks by label, from
whichever axis has it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Ints

_LONGEST_LIST = 76


class Axis(NamedTuple):
    """With no `labels`, its outputs are known by their places alone."""

    name: str = ""
    labels: tuple[Any, ...] = ()

    def texts(self, size: int) -> list[str]:
        if self.name:
            return [f"{self.name} = {x:g}" for x in self.labels]
        return [*map(str, self.labels or range(size))]

    def places_of(self, label: str | float) -> int | list[int]:
        """A name that holds others, as "costs" holds "costs[0]", picks all of those."""
        if label in self.labels:
            return self.labels.index(label)
        starts = f"{label}[", f"{label}."
        return [k for k, x in enumerate(self.labels) if isinstance(x, str) and x.startswith(starts)]


def _by_axis(axes: Sequence[Axis], keys: tuple[Any, ...]) -> dict[int, Any]:
    found, places = dict[int, Any](), []
    for key in keys:
        if not isinstance(key, (str, float)):
            places.append(key)
            continue
        options = ((k, axis.places_of(key)) for k, axis in enumerate(axes) if k not in found)
        if not (option := next((x for x in options if x[1] != []), None)):
            known = ", ".join(repr(x) for axis in axes for x in axis.labels[:8]) or "none"
            raise KeyError(f"the estimate has no output {key!r}. Its labels are {known}")
        found[option[0]] = option[1]
    free = [k for k in range(len(axes)) if k not in found]
    if len(places) > len(free):
        raise IndexError(f"too many indices for an estimate with {len(axes)} axes")
    return found | dict(zip(free, places, strict=False))


def picked(shape: tuple[int, ...], axes: Sequence[Axis], key: Any) -> tuple[Ints, tuple[Axis, ...]]:
    """Return the flat places of the outputs that a key picks, and the axes that they still have."""
    places, left = np.arange(math.prod(shape)).reshape(shape), [*axes] or [Axis()] * len(shape)
    keys = _by_axis(left, key if isinstance(key, tuple) else (key,))
    for k in sorted(keys, reverse=True):
        chosen = np.arange(shape[k])[keys[k]]
        if chosen.ndim > 1:
            raise IndexError(f"{keys[k]!r} is no index for one axis of an estimate")
        places, (name, labels) = np.take(places, chosen, k), left[k]
        labels = labels and tuple(labels[j] for j in chosen.flat)
        left[k : k + 1] = [Axis(name, labels)] * chosen.ndim
    return places, tuple(left)


def aligned(rows: Sequence[Sequence[str]], names: int = 1) -> list[str]:
    """Return the lines of a table. Its first columns hold `names`, which go to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust] * names + [str.rjust] * (len(widths) - names)
    cells = ([side(x, k) for side, x, k in zip(sides, row, widths, strict=True)] for row in rows)
    return ["  ".join(row).rstrip() for row in cells]


def labelled(cells: list[str], shape: tuple[int, ...], axes: Sequence[Axis]) -> str:
    """Lay out a text for each output: as a list if that is short, and otherwise as a table."""
    heads, *others = (axis.texts(size) for axis, size in zip(axes, shape, strict=True))
    if others:
        names = [*map(", ".join, itertools.product(*others))]
        rows = [["", *heads], *([name, *cells[k :: len(names)]] for k, name in enumerate(names))]
    else:
        rows = [[*pair] for pair in zip(heads, cells, strict=True)]
        text = ", ".join(map(": ".join, rows))
        if len(text) <= _LONGEST_LIST and "," not in "".join(heads):
            return f"[{text}]"
    return "".join(f"\n    {line}" for line in aligned(rows))
