"""A row of a trial's table in, the outcome as the trial returned it out. The tracer follows this.

A recipe is a tuple of a function here, and what that needs besides the row:

    (whole, dict, ("n", "x"), ((number, 0, int), (number, 1, float)))
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from ...registry import Function
from ...values.kinds import Value

Recipe = tuple[Any, ...]
WIDER = (
    "trial returned a number where its first outcomes had a narrower type. Make it always return "
    "one type there, as with float()"
)


TOO_LONG = "trial returned whole numbers of 2**53 or more, whose last digits are not kept"
_AS_FLOATS = ". If those do not matter, return floats"


def attempted(
    trial: Function, catch: Any, failure: Value, /, *arguments: Value, **options: Value
) -> Value:
    try:
        return trial(*arguments, **options)
    except catch:
        return failure


def number(row: Floats, place: int, kind: type) -> Any:
    typed = kind(row[place])
    if kind is not float and typed != row[place]:
        raise ValueError(WIDER)
    if kind is int and abs(row[place]) >= 2**53:
        raise ValueError(TOO_LONG + _AS_FLOATS)
    return typed


def label(row: Floats, place: int, labels: Mapping[float, Value]) -> Value:
    return labels[row[place]]


def numbers(row: Any, start: int, end: int, kind: type, is_list: bool) -> Any:
    typed = row[start:end].astype(kind)
    if kind is not float and np.any(typed != row[start:end]):
        raise ValueError(WIDER)
    if kind is int and np.any(abs(row[start:end]) >= 2**53):
        raise ValueError(TOO_LONG + _AS_FLOATS)
    return typed.tolist() if is_list else typed


def array(row: Floats, recipe: Recipe, shape: tuple[int, ...]) -> Any:
    return recipe[0](row, *recipe[1:]).reshape(shape)


def series(row: Floats, recipe: Recipe, maker: Function, labels: list[Value]) -> Any:
    return maker(outcome_of(recipe, row), index=labels)


def shorter(row: Any, start: int, end: int, kind: type, is_list: bool) -> Any:
    """Return a row without the end that it lacks. Any item that it lacks before that is NaN."""
    values = row[start:end]
    length = np.max(np.where(values == values, np.arange(1, end - start + 1), 0))
    items = [kind(x) for x in values[:length]]
    return items if is_list else np.array(items, kind)


def unless_missing(row: Floats, start: int, end: int, recipe: Recipe) -> Any:
    return None if np.all(np.isnan(row[start:end])) else outcome_of(recipe, row)


def whole(
    row: Floats,
    kind: Any,
    keys: tuple[str, ...],
    recipes: tuple[Recipe, ...],
    optional: tuple[Any, ...] = (),
) -> Any:
    """A dataclass has been through its `__post_init__` once, and is not put through it again.

    A dict lacks those of its `optional` keys that are missing, and a Counter those that are zero.
    """
    parts = [recipe[0](row, *recipe[1:]) for recipe in recipes]
    while issubclass(kind, list) and parts and parts[-1] is None:
        parts.pop()
    if issubclass(kind, (tuple, list)):
        return kind(*parts) if hasattr(kind, "_fields") else kind(parts)
    made = kind() if issubclass(kind, (dict, SimpleNamespace)) else object.__new__(kind)
    for place, key in enumerate(keys):
        if not issubclass(kind, dict):
            object.__setattr__(made, key, parts[place])
        elif key not in optional or (
            parts[place] if issubclass(kind, Counter) else parts[place] is not None
        ):
            made[key] = parts[place]
    return made


def outcome_of(recipe: Recipe, sample: Floats) -> Value:
    return recipe[0](np.atleast_1d(sample), *recipe[1:])


def of_outcome(function: Function, recipe: Recipe, sample: Floats) -> Value:
    return function(outcome_of(recipe, sample))


def of_kept(function: Function, recipe: Recipe, table: Floats, blank: Value, seed: int) -> Value:
    """`seed` is the number of a row. If that is all missing, the result is `blank`."""
    outcome = outcome_of(recipe, table[seed])
    return blank if outcome is None else function(outcome)


def truth_of(function: Function, outcome: Value) -> bool:
    return bool(function(outcome))
