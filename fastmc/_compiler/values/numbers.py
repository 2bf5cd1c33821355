"""A number in, traced or known; its term, its types, and whether lanes can hold it exactly, out."""

from typing import Any, TypeGuard

import numpy as np

from ..context.refusal import Refusal
from ..ir.nodes import Term
from .kinds import PLAIN_NUMBERS, PLAIN_TYPES, Kinds, Number, Scalar, Value, only

EXACT = 2**53
"""Lanes hold whole numbers as floats, which have every one up to this."""


def is_number(value: Value) -> TypeGuard[Scalar]:
    return isinstance(value, (Number, *PLAIN_NUMBERS))


def is_exact(value: Value) -> bool:
    """Return whether lanes can hold a number as it is."""
    return not isinstance(value, (int, np.integer)) or abs(int(value)) <= EXACT


def require_exact(*values: Value) -> None:
    if not all(map(is_exact, values)):
        raise Refusal("it uses a whole number beyond 2**53. Use floats")


def term_of(value: Any) -> Term:
    if type(value) is Number:
        return value.term
    if isinstance(value, (int, np.integer)) and abs(int(value)) > 2**1023:
        raise Refusal("it uses a whole number that is too large for a float")
    return float(value)


def kinds_of(value: Value) -> Kinds:
    if type(value) is Number:
        return value.kinds
    if type(value) in PLAIN_TYPES or isinstance(value, np.generic):
        return only(type(value))
    return only(int if isinstance(value, int) else float)  # for a subclass
