"""This has strings that depend on the sample: joined, formatted, and turned into labels.

One with few possible values is a `Chosen`, and Python works out each. Beyond that it is a `Text`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...ir.tape import active, negated, op
from ...values.arrays import current
from ...values.chosen import class_of
from ...values.kinds import Number, Value
from ...values.rows import of_items
from ..prelude import text
from ..sandbox.guard import natively
from ..state import Call
from . import cases

_MOST_JOINED, _MOST_SPELT = 256, 128


def is_text(value: Value) -> bool:
    return class_of(value) in (str, np.str_, text.Text)


def _possible(x: Number) -> list[Value]:
    """Return the values that a whole number is taken to have.

    Python takes the samples with any other.
    """
    (kind,) = x.kinds
    values = [kind(k) for k in range(2 if np.dtype(kind).kind == "b" else _MOST_SPELT)]
    is_small = op("both", op("less_equal", 0.0, x.term), op("less", x.term, float(len(values))))
    why = f"it makes text of a number that is not from 0 to {_MOST_SPELT - 1}"
    active.tape.leave_to_python(negated(is_small), why)
    return values


def formatted(x: Value, convert: Callable[[Value], str] | None = None, spec: Any = "") -> Value:
    def plainly(x: Value, spec: str) -> str:
        return str(natively(format, natively(convert, x) if convert else x, spec))

    if type(x := current(x)) is text.Text and convert in (None, str) and spec == "":
        return x
    is_whole = type(x) is Number and len(x.kinds) == 1 and x.dtype.kind in "ib"
    if is_whole and active.heap.plan.is_allowed:
        active.heap.plan.is_used = True
        return of_items([plainly(k, spec) for k in _possible(x)]).at(x.term)
    if cases.is_open(x):
        found = cases.results_of(plainly, (x, spec))
        return cases.looked_up(*found) if found else plainly(x, spec)
    return plainly(x, spec)


def joined(between: Value, parts: Any) -> Value:
    """Return `between.join(parts)`."""
    given = (between, *parts) if type(parts) in (list, tuple) else (parts,)
    is_few = all(class_of(x) is str for x in given) and cases.count_of(given) <= _MOST_JOINED
    is_few &= type(parts) in (list, tuple)
    if is_few and (found := cases.results_of(lambda first, *rest: first.join(rest), given)):
        return cases.looked_up(*found)
    return Call(text.joined, (between, parts))
