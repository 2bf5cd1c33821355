"""This traces `is`, and those comparisons of traced values that need no branch."""

import operator
from collections.abc import Sequence

import numpy as np

from ...context.refusal import Refusal
from ...ir.tape import UNROLLED, active, op
from ...registry import DECLINED, Function
from ...values.arrays import latest, owner_of
from ...values.chosen import METHODS, Chosen, Schema, Unencodable, are_equal, split
from ...values.elementwise import select
from ...values.kinds import PLAIN_NUMBERS, Array, Composite, Number, Value, call, number
from ...values.numbers import is_number, term_of
from ...values.store import Collection, is_pooled, real_class
from .. import prelude, primitives
from ..prelude.lists import Tuple
from ..state import Call

_UNSURE = "whether two objects are the same depends on the sample"


def _itself(value: Value) -> Value:
    """Return what stands for its identity. Two collections in lane memory may share their items."""
    return value._items if isinstance(value, Collection) and value.parts else owner_of(value)


def _is_tied(schema: Schema) -> bool:
    return any(active.heap.is_tied(_itself(x)) for x in schema.options)


def equal_by_terms(a: Value, b: Value) -> Value:
    """Return `a == b`, or DECLINED if terms alone cannot tell."""
    try:
        (first, these), (second, those) = split(a), split(b)
        is_plain = (first | second).is_plain
    except Unencodable:
        return DECLINED
    if not is_plain:
        return DECLINED
    may_meet = first.holder or first.codes & second.codes or (first.kinds and second.kinds)
    return number(are_equal(these, those), bool) if may_meet else False


def _values_in(schema: Schema) -> set[type]:
    """Return the classes among its cases whose instances lanes tell apart by value alone."""
    kinds = {*map(real_class, schema.classes), schema.holder or object}
    return {x for x in kinds if x in (str, *METHODS) or issubclass(x, tuple)}


def _is_the_choice(a: Value, b: Value) -> Value:
    """Equal numbers, strings and tuples may or may not be one object."""
    if any(type(x) is object or isinstance(x, (np.ndarray, Array)) for x in (a, b)):
        return False
    (first, these), (second, those) = split(a), split(b)
    may_be_twins = (first.is_mixed and second.is_mixed) or bool(
        _values_in(first) & _values_in(second)
    )
    if may_be_twins or (_is_tied(first) and _is_tied(second)):
        raise Refusal(f"{_UNSURE}. Use ==")
    if not first.codes & second.codes:
        return False
    same = op("equal", these[0], those[0])
    for x in (a, b):
        same = op("both", same, x.is_object() if type(x) is Chosen and x.schema.holder else 1.0)
    return number(same, bool)


def identical(a: Value, b: Value) -> Value:
    a, b = latest(a), latest(b)
    if a is b or (isinstance(a, Collection) and _itself(a) is _itself(b)):
        return True
    if Tuple in (type(a), type(b)) and real_class(type(a)) is real_class(type(b)):
        raise Refusal(f"{_UNSURE}. Use ==")
    if Chosen in (type(a), type(b)) or is_pooled(a) or is_pooled(b):
        return _is_the_choice(a, b)
    if isinstance(a, Composite) and isinstance(b, Composite):
        raise Refusal("it asks whether two values that depend on the sample are one object")
    for one, other in ((a, b), (b, a)):
        if type(one) is Number and isinstance(other, (Number, *PLAIN_NUMBERS)):
            if type(other) is bool and (one.kinds == {bool} or bool not in one.kinds):
                return bool in one.kinds and call(operator.eq, one, other)
            raise Refusal("it compares numbers with `is`. Use ==")
    if active.heap.is_tied(_itself(a)) and active.heap.is_tied(_itself(b)):
        raise Refusal(_UNSURE)
    return False


def compared(relation: Function, a: Sequence[Value], b: Sequence[Value]) -> Value:
    """Compare two lists or two tuples."""
    if not (len(a) == len(b) <= UNROLLED and all(map(is_number, (*a, *b)))):
        return Call(prelude.compare, (relation, a, b))
    result: Value = None
    for k, (x, y) in enumerate(zip(a[::-1], b[::-1], strict=True)):
        primitives.require_no_nans(x, y)
        here = call(bool, relation(x, y))
        result = select(term_of(x == y), result, here) if k else here
    return result
