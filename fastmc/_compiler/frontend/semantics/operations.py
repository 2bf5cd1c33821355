"""This says what Python's operators mean for any values, traced or not.

Each gives its result, or the `Call` that will.
"""

import collections
import functools
import operator
from typing import Any

import numpy as np

from ...context.heap import CONTAINERS, root_of
from ...context.refusal import Inherent, Refusal
from ...ir.tape import active, op
from ...registry import DECLINED, Function
from ...values.arrays import current, holds_traced, known, owner_of
from ...values.chosen import Chosen, class_of, has_own_equality, is_bound_to_traced
from ...values.elementwise import flag_lost_under_try, note_compared
from ...values.expressions import Grid
from ...values.indexing import write_through
from ...values.kinds import PLAIN_NUMBERS, Array, Composite, Number, Traced, Value, call
from ...values.numbers import is_exact, kinds_of, term_of
from ...values.outputs import written
from ...values.selection import Selection
from ...values.series import Series
from ...values.store import Collection, real_class
from .. import prelude, primitives
from ..prelude.lists import List
from ..prelude.tables import Dict
from ..prelude.text import Text
from ..sandbox.guard import directly, natively
from ..sandbox.sizes import require_room_for_operator
from ..sandbox.trust import is_users_class, users_method
from ..state import Call, Raised
from ..tracer import Tracer
from . import cases, collecting, strings
from .equality import compared, equal_by_terms, identical
from .iterables import is_lazy

_SIMPLE = {int, float, bool, np.float64, np.int64}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_EQUALITIES = operator.eq, operator.ne
_ORDERS = {getattr(operator, name) for name in _MIRRORED}


def by_rule(function: Value, /, *arguments: Value, **options: Value) -> Value:
    return active.heap.adopt_if_new([call(function, *arguments, **options)])


def as_numpy_would(function: Function, *numbers: Value) -> Value:
    """Do arithmetic on known numbers. Outside `try`, 1 / 0 is infinite, as it is for the sample."""
    try:
        return function(*numbers)
    except (ArithmeticError, ValueError) as error:
        if active.tape.must_raise() or not all(type(x) in _SIMPLE for x in numbers):
            raise Raised(error) from None
    return call(function, Number(term_of(numbers[0]), kinds_of(numbers[0])), *numbers[1:])


def is_own_array(array: Grid) -> bool:
    """Return whether Python may write to an array, as no other branch and no node has seen it."""
    heap, root = active.heap, root_of(array)
    heap.outdate_ties(root)
    return heap.birth(root) == heap.version.number and id(root) not in heap.shadows


def _users_operator(name: str, a: Value, b: Value, in_place: bool) -> Call:
    attempts = [(f"__i{name}__", a, b)] * in_place
    attempts += [(f"__{name}__", a, b), (f"__{_MIRRORED.get(name, 'r' + name)}__", b, a)]
    if name == "ne" and users_method(a, "__eq__") and not users_method(a, "__ne__"):
        return Call(prelude.lacks, ([a], b))
    found = [
        (getattr(class_of(x), method), x, y)
        for method, x, y in attempts
        if hasattr(kind := class_of(x), method)
        and not issubclass(kind, Traced)
        and kind not in _SIMPLE
        and getattr(kind, method) is not getattr(object, method, None)
    ]
    otherwise = {"eq": operator.is_, "ne": operator.is_not}.get(name)
    return Call(prelude.operate, (found, otherwise, a, b))


def _has_operator(name: str, a: Value, b: Value) -> bool:
    own = (users_method(a, f"__{prefix}{name}__") for prefix in ("", "i"))
    has_mirrored = bool(users_method(b, f"__{_MIRRORED.get(name, 'r' + name)}__"))
    return any(own) or has_mirrored or (name == "ne" and bool(users_method(a, "__eq__")))


def _of_choices(function: Function, a: Value, b: Value) -> Value:
    """One of the two is a `Chosen`, and has no operator of the user's."""
    if function in _EQUALITIES and (same := equal_by_terms(a, b)) is not DECLINED:
        return same == (function is operator.eq)
    if cases.is_open(a) or cases.is_open(b):
        return cases.by_cases(function, functools.partial(binary, function), a, b)
    if function in _EQUALITIES and not any(isinstance(x, (Array, np.ndarray)) for x in (a, b)):
        return identical(a, b) == (function is operator.eq)
    raise Inherent("it raises TypeError")


def _of_collections(function: Function, a: Value, b: Value) -> Value:
    """Apply an operator to a list, set, dict or string that meets the sample. Decline any other."""
    kinds = {type(a), type(b)}
    if function is operator.mul and kinds in ({list, Number}, {str, Number}):
        items, times = (a, b) if type(b) is Number else (b, a)
        holder = List if list in kinds else Text
        return primitives.holding(holder, primitives.repeated(items, times))
    if (
        function in _EQUALITIES
        and is_bound_to_traced(a) + is_bound_to_traced(b)
        and len(kinds) == 1
    ):
        is_same = a.__func__ is b.__func__ and identical(a.__self__, b.__self__)  # type: ignore[union-attr]
        return is_same == (function is operator.eq)
    if function is operator.add and strings.is_text(a) and strings.is_text(b):
        return strings.joined("", (a, b)) if holds_traced([a, b]) else DECLINED
    if type(a) in (set, frozenset, collections.Counter) and primitives.is_in_memory(b):
        return collecting.on_twin(a, f"__{function.__name__.strip('_')}__", (b,))
    if function in _EQUALITIES and kinds == {dict} and holds_traced([a, b]):
        return Call(prelude.is_truly, (function is operator.eq, Dict.__eq__, a, b))
    return DECLINED


def _comparable(x: Value, other: Value) -> Value:
    """A huge whole number compares as the nearest float does, with anything but that float."""
    if type(other) is not Number or is_exact(x):
        return x
    is_near = op("equal", other.term, term_of(x))
    active.tape.leave_to_python(is_near, "it compares with a whole number beyond 2**53")
    return float(x)  # type: ignore[arg-type]


def binary(function: Function, first: Value, second: Value) -> Value:
    if type(first) in _SIMPLE and type(second) in _SIMPLE:
        if type(first) is int is type(second):
            require_room_for_operator(function, first, second)
        return as_numpy_would(function, first, second)
    if function in _ORDERS and Number in (type(first), type(second)):
        note_compared(first, second)
        first, second = _comparable(first, second), _comparable(second, first)
    if type(first) is Number and type(second) in (Number, float, int):
        return call(function, first, second)
    a, b = known(current(first)), known(current(second))
    if (found := _of_collections(function, a, b)) is not DECLINED:
        return found
    is_numpy = any(isinstance(x, (np.ndarray, np.floating, Array, Composite)) for x in (a, b))
    if is_numpy and collecting.holds_collection([a, b]):
        a, b = first, second = [collecting.for_library(x, True) for x in (a, b)]
    is_users_type = is_users_class(class_of(a)) or is_users_class(class_of(b))
    if is_users_type and _has_operator(name := function.__name__.strip("_"), a, b):
        return _users_operator(name, first, second, False)
    if Chosen in (type(a), type(b)):
        return _of_choices(function, a, b)
    if function in _EQUALITIES and not (has_own_equality(type(a)) or has_own_equality(type(b))):
        return identical(a, b) == (function is operator.eq)
    sides = isinstance(a, Traced), isinstance(b, Traced)
    if any(sides):
        one, other = (a, b) if sides[0] else (b, a)
        is_pythons = type(one) is Number and not one.kinds <= {np.float64}
        is_sequence = isinstance(other, (list, tuple))
        if other is None or isinstance(other, str) or (is_pythons and is_sequence):
            if function in _EQUALITIES and type(one) is Number:
                return function is operator.ne
            raise Refusal(f"it combines the sample with a {type(other).__name__}")
        result = call(function, a, b)
        return flag_lost_under_try(result) if isinstance(result, Composite) else result
    are_alike = any(isinstance(a, kind) and isinstance(b, kind) for kind in (list, tuple))
    if function in _ORDERS and are_alike and holds_traced([a, b]):
        return compared(function, a, b)
    is_array = [isinstance(x, (np.ndarray, np.generic)) for x in (a, b)]
    if any(is_array) and holds_traced([a, b]):
        return call(function, a, b)
    require_room_for_operator(function, a, b)
    return natively(function, a, b)


def in_place(function: Function, first: Value, second: Value) -> Value:
    """`function` is the plain operator."""
    if type(first) in _SIMPLE or type(first) is Number:
        return binary(function, first, second)
    a, b, name = current(first), current(second), function.__name__.strip("_")
    own = getattr(operator, f"i{name}")
    if users_method(a, f"__i{name}__"):
        return _users_operator(name, first, second, True)
    if type(a) is Chosen or isinstance(a, Collection):
        kinds = a.schema.classes if type(a) is Chosen else [type(a)]
        if not any(hasattr(real_class(kind), f"__i{name}__") for kind in kinds):
            return binary(function, a, b)
        if not cases.is_open(a):
            raise Refusal(
                f"{name} in place cannot be traced for a {real_class(class_of(a)).__name__}"
            )
        return cases.parted(own, (a, b))
    if isinstance(a, CONTAINERS) and collecting.outgrows(a, f"__i{name}__", [b]):
        active.heap.promote(a)
    if isinstance(a, CONTAINERS) and function is operator.mul and isinstance(b, Traced):
        active.heap.promote(a)
        raise Refusal("it repeats a list in place, as many times as the sample decides")
    if isinstance(a, list) and function is operator.add and is_lazy(b):
        return Call(prelude.collected, (functools.partial(operator.iadd, a), b))
    if isinstance(a, CONTAINERS) and hasattr(a, f"__i{name}__"):
        require_room_for_operator(function, a, b)
        active.heap.touch(a)
        if type(a) is list and function is operator.add and type(b) in (list, tuple):
            return directly(own, a, b)
        return natively(own, a, b)
    if isinstance(a, np.ndarray) and not holds_traced(b) and is_own_array(a):
        return natively(own, a, b)
    if not (isinstance(a, (np.ndarray, Traced)) or Series.claims(a)) and hasattr(a, f"__i{name}__"):
        return Call(getattr(a, f"__i{name}__"), (b,))
    result: Any = binary(function, first, second)
    if isinstance(a, (np.ndarray, Array)) and a.dtype.kind != "c":
        if np.shape(result) != a.shape:
            raise ValueError("the result does not have the shape of the output")
        written(a, result)
        return first
    if getattr(a, "ndim", 0) and not isinstance(result, Call):  # a new one takes its place
        is_selection = type(a) is Selection
        for part in a.parts if isinstance(a, Composite) and not is_selection else [a]:
            if active.heap.birth(owner := owner_of(part)) is None and not is_selection:
                active.heap.touch(owner)
            active.heap.outdate_ties(owner)
            active.heap.stale.add(id(owner))
            active.tape.kept.append(owner)
        if is_selection:
            return write_through(a, result)
    return result


def unary(function: Function, value: Value) -> Value:
    if method := users_method(value, f"__{function.__name__}__"):
        return Call(method, (value,))
    if cases.is_open(value):
        return cases.by_cases(function, functools.partial(unary, function), value)
    return natively(function, current(value))


def in_numba(function: Function, *operands: Value) -> list[Value]:
    """Return the operands as `@njit` takes them: small integers widen, and bools are numbers."""

    def widened(x: Value) -> Value:
        if not isinstance(x, (Number, *PLAIN_NUMBERS)):
            return x
        is_logical = function in (operator.invert, operator.and_, operator.or_, operator.xor)
        if is_logical and kinds_of(x) <= {bool, np.bool_}:
            return call(np.bool_, x) if type(x) is Number else np.bool_(x)
        is_whole = all(np.dtype(kind).kind != "f" for kind in kinds_of(x))
        if is_whole:
            return Number(x.term, frozenset([np.int64])) if type(x) is Number else np.int64(x)
        if type(x) is Number and np.float32 not in x.kinds:
            return Number(x.term, frozenset([np.float64]))
        return np.float64(x) if type(x) is float else x

    return [widened(x) for x in operands]


def as_instruction(_: Tracer, function: Function, a: Value, b: Value) -> Value:
    """This intercept makes a call such as `operator.add(a, b)` mean the same as `a + b`."""
    return binary(function, a, b)


def by_special_method(tracer: Tracer, function: Function, *given: Value, **_: Value) -> Value:
    """This intercept makes a call such as `float(x)` use any `__float__` that the user wrote."""
    if function is bool and given and isinstance(given[0], (Collection, Chosen)):
        return tracer.truth(given[0])
    method = users_method(given[0], f"__{function.__name__}__") if given else None
    return Call(method, given) if method else DECLINED
