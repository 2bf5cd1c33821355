"""A row of a trial's table in, the outcome as the trial returned it out. The tracer follows this.

A recipe is a tuple of a function here, and what that needs besides the row:

    (whole, dict, ("n", "x"), ((number, 0, int), (number, 1, float)))
"""

from __future__ import annotations

from collections.abc import Mapping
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


def whole(row: Floats, kind: Any, keys: tuple[str, ...], recipes: tuple[Recipe, ...]) -> Any:
    """A dataclass has been through its `__post_init__` once, and is not put through it again."""
    parts = [recipe[0](row, *recipe[1:]) for recipe in recipes]
    if issubclass(kind, (tuple, list)):
        return kind(*parts) if hasattr(kind, "_fields") else kind(parts)
    made = kind() if issubclass(kind, dict) else object.__new__(kind)
    for place, key in enumerate(keys):
        if issubclass(kind, dict):
            made[key] = parts[place]
        else:
            object.__setattr__(made, key, parts[place])
    return made


def outcome_of(recipe: Recipe, sample: Floats) -> Value:
    return recipe[0](np.atleast_1d(sample), *recipe[1:])


def of_outcome(function: Function, recipe: Recipe, sample: Floats) -> Value:
    return function(outcome_of(recipe, sample))
