"""What Python's operators, attributes and items mean for any values, traced or not.

Each gives its result, or the `Call` that will. The user's own objects are only ever read: what the
function stores in one is kept apart, and it must not read what an earlier sample stored.
"""

import collections
import functools
import operator
import types
from typing import Any

import numpy as np

from ..tape.record import active, span_of
from ..tape.refusal import Fatal, Refusal
from ..values.heap import root_of
from ..values.indexing import pick
from ..values.selection import Selection
from ..values.series import Series
from ..values.traced import (
    PLAIN_NUMBERS,
    Array,
    Number,
    Traced,
    Wrapper,
    call,
    current,
    holds_traced,
    kinds_of,
    known,
    owner_of,
    term_of,
    written,
)
from . import prelude
from .state import UNKNOWN, Call
from .trust import is_users, is_users_class, users_method

_CONTAINERS = (list, dict, set, collections.deque)
_SIMPLE = {int, float, bool, np.float64, np.int64}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_ORDERS = {getattr(operator, name) for name in _MIRRORED}
CARRIED = "it reads what an earlier call stored, so one sample would affect the next. Use a local"


def natively(function: Any, *arguments: Any, **options: Any) -> Any:
    return active.heap.adopt_if_new([function(*arguments, **options)])


def as_numpy_would(function: Any, *numbers: Any) -> Any:
    """Arithmetic on known numbers. Outside `try`, 1 / 0 is infinite, as it is for the sample."""
    try:
        return function(*numbers)
    except (ArithmeticError, ValueError):
        if active.tape.is_catching() or not all(type(x) in _SIMPLE for x in numbers):
            raise
    return call(function, Number(term_of(numbers[0]), kinds_of(numbers[0])), *numbers[1:])


def is_own_array(array: Any) -> bool:
    """Whether Python may write to it: no other branch, and nothing on the tape, has seen it."""
    heap, root = active.heap, root_of(array)
    heap.outdate_ties(root)
    return bool(heap.birth(root) == heap.version.number and id(root) not in heap.shadows)


def prepare_change(item: Any) -> None:
    """For an object of a library, whose content the heap cannot put back."""
    if isinstance(item, _CONTAINERS) or active.heap.birth(item) is None:
        active.heap.touch(item)
    elif active.heap.birth(item) != active.heap.version.number:
        raise Refusal(f"it changes a {type(item).__name__} after a branch on the sample")


def _users_operator(name: str, a: Any, b: Any, in_place: bool) -> Call:
    attempts = [(f"__i{name}__", a, b)] * in_place
    attempts += [(f"__{name}__", a, b), (f"__{_MIRRORED.get(name, 'r' + name)}__", b, a)]
    if name == "ne" and users_method(a, "__eq__") and not users_method(a, "__ne__"):
        return Call(prelude.lacks, ([a], b))
    found = [
        (getattr(type(x), method), x, y)
        for method, x, y in attempts
        if hasattr(type(x), method) and not isinstance(x, Traced)
    ]
    return Call(
        prelude.operate, (found, {"eq": a is b, "ne": a is not b}.get(name, prelude.NOTHING))
    )


def _has_operator(name: str, a: Any, b: Any) -> bool:
    own = (users_method(a, f"__{prefix}{name}__") for prefix in ("", "i"))
    return (
        any(own)
        or bool(users_method(b, f"__{_MIRRORED.get(name, 'r' + name)}__"))
        or (name == "ne" and bool(users_method(a, "__eq__")))
    )


def binary(function: Any, first: Any, second: Any) -> Any:
    if type(first) in _SIMPLE and type(second) in _SIMPLE:
        return as_numpy_would(function, first, second)
    if type(first) is Number and type(second) in (Number, float, int):
        return call(function, first, second)
    a, b = known(current(first)), known(current(second))
    is_users_type = is_users_class(type(a)) or is_users_class(type(b))
    if is_users_type and _has_operator(name := function.__name__.strip("_"), a, b):
        return _users_operator(name, first, second, False)
    sides = isinstance(a, Traced), isinstance(b, Traced)
    if any(sides):
        one, other = (a, b) if sides[0] else (b, a)
        if (
            other is None
            or isinstance(other, str)
            or (
                isinstance(other, (list, tuple))
                and type(one) is Number
                and not one.kinds <= {np.float64}
            )
        ):
            if function in (operator.eq, operator.ne) and type(one) is Number:
                return function is operator.ne
            raise Refusal(f"it combines the sample with a {type(other).__name__}")
        return call(function, a, b)
    if (
        function in _ORDERS
        and type(a) is type(b)
        and type(a) in (list, tuple)
        and holds_traced([a, b])
    ):
        return Call(prelude.compare, (function, a, b))
    is_array = [isinstance(x, (np.ndarray, np.generic)) for x in (a, b)]
    if any(is_array) and holds_traced([a, b]):
        return call(function, a, b)
    return natively(function, a, b)


def in_place(function: Any, first: Any, second: Any) -> Any:
    """`function` is the plain operator."""
    if type(first) in _SIMPLE or type(first) is Number:
        return binary(function, first, second)
    a, b, name = current(first), current(second), function.__name__.strip("_")
    own = getattr(operator, f"i{name}")
    if users_method(a, f"__i{name}__"):
        return _users_operator(name, first, second, True)
    if isinstance(a, _CONTAINERS):
        active.heap.touch(a)
        return own(a, b)
    if isinstance(a, np.ndarray) and not holds_traced(b) and is_own_array(a):
        return own(a, b)
    result = binary(function, first, second)
    if isinstance(a, (np.ndarray, Array)) and a.dtype.kind != "c":
        if np.shape(result) != a.shape:
            raise ValueError("the result does not have the shape of the output")
        written(a, result)
        return first
    if getattr(a, "ndim", 0) and not isinstance(result, Call):  # a new one takes its place
        is_copy = type(a) is Selection
        for part in a.parts if isinstance(a, Wrapper) and not is_copy else [a]:
            if active.heap.birth(owner := owner_of(part)) is None and not is_copy:
                active.heap.touch(owner)
            active.heap.outdate_ties(owner)
            active.heap.stale.add(id(owner))
            active.tape.kept.append(owner)
    return result


def unary(function: Any, value: Any) -> Any:
    if method := users_method(value, f"__{function.__name__}__"):
        return Call(method, (value,))
    return natively(function, current(value))


def identical(a: Any, b: Any) -> Any:
    if a is b:
        return True
    for one, other in ((a, b), (b, a)):
        if type(one) is Number and isinstance(other, (Number, *PLAIN_NUMBERS)):
            if type(other) is bool and (one.kinds == {bool} or bool not in one.kinds):
                return bool in one.kinds and call(operator.eq, one, other)
            raise Refusal("it compares numbers with `is`. Use ==")
    if active.heap.is_tied(owner_of(a)) and active.heap.is_tied(owner_of(b)):
        raise Refusal("whether two objects are the same depends on the sample")
    return False


def contained(item: Any, container: Any, is_negated: bool) -> Any:
    container = current(container)
    if isinstance(container, (Array, np.ndarray)) and holds_traced([item, container]):
        return call(bool, np.any(container == item) != is_negated)
    if method := users_method(container, "__contains__"):
        return Call(prelude.is_truly, (not is_negated, method, container, item))
    if holds_traced(item) or (not isinstance(container, dict) and holds_traced(container)):
        return Call(prelude.lacks if is_negated else prelude.contains, (container, item))
    return (item in container) != is_negated


def get_item(source: Any, key: Any) -> Any:
    value = current(source)
    if method := users_method(value, "__getitem__"):
        return Call(method, (source, key))
    if isinstance(value, Traced):
        return natively(call, operator.getitem, value, key)
    if type(key) in (int, str) or not holds_traced(key := known(current(key))):
        if isinstance(value, collections.defaultdict) and key not in value:
            active.heap.touch(value)
            value[key] = natively(value.default_factory)
        return natively(operator.getitem, value, key)
    if isinstance(value, dict):
        return Call(prelude.look_up, (value, key))
    if isinstance(value, (list, tuple, range, str)):
        if type(key) is not Number or key.dtype.kind == "f":
            raise Refusal("the sample decides a slice of a list. Use an array and a mask")
        try:
            return pick(value, call(int, key))
        except Refusal:
            if span_of(key.term):
                raise
        return Call(prelude.choose, (value, key))
    if isinstance(value, np.ndarray) or Series.claims(value):
        return call(operator.getitem, value, key)
    return Call(value.__getitem__, (key,))


def set_item(target: Any, key: Any, item: Any) -> Any:
    value = current(target)
    if method := users_method(value, "__setitem__"):
        return Call(method, (target, key, item))
    if isinstance(value, (list, dict)) and type(key) is Number:
        if span_of(key.term):
            raise Refusal("a loop fills a list")
        return Call(prelude.assign, (value, key, item))
    if isinstance(value, (np.ndarray, Traced)):
        if isinstance(value, Traced) or holds_traced([key, item]) or not is_own_array(value):
            return call(operator.setitem, value, key, item)
    elif isinstance(value, _CONTAINERS) or not holds_traced(item):
        prepare_change(getattr(value, "obj", value))  # of pandas' `loc`, the table itself
    else:
        raise Refusal(f"it writes the sample into a {type(value).__name__}. Use an array")
    value[key] = item
    return None


def get_attribute(source: Any, name: str, stored: dict[Any, Any]) -> Any:
    """`stored` has what the function has put in objects of the user's."""
    if type(source) is types.ModuleType:
        return getattr(source, name)
    owner = current(source)
    if stored and (id(owner), name) in stored:
        if stored[id(owner), name] is UNKNOWN:
            raise Fatal(CARRIED)
        return stored[id(owner), name]
    if not is_users_class(kind := type(owner)):
        return natively(getattr, owner, name)
    if method := users_method(owner, "__getattribute__"):
        return Call(method, (owner, name))
    member = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
    if isinstance(member, property) and is_users(member.fget):
        return Call(member.fget, (owner,))
    if isinstance(member, functools.cached_property) and name not in vars(owner):
        return Call(member.func, (owner,))
    if getter := users_method(member, "__get__"):
        return Call(getter, (member, owner, kind))
    try:
        return object.__getattribute__(owner, name)
    except AttributeError:
        if method := users_method(owner, "__getattr__"):
            return Call(method, (owner, name))
    return getattr(owner, name)


def set_attribute(
    owner: Any, name: str, value: Any, stored: dict[Any, Any], plainly: bool = False
) -> Any:
    """`plainly` is as `object.__setattr__`."""
    if not plainly and (method := users_method(owner, "__setattr__")):
        return Call(method, (owner, name, value))
    member = getattr(type(owner), name, None)
    if setter := member.fset if isinstance(member, property) else users_method(member, "__set__"):
        return Call(
            setter, (owner, value) if isinstance(member, property) else (member, owner, value)
        )
    if not (is_users_class(type(owner)) or type(owner) is types.SimpleNamespace):
        raise Fatal(f"it sets an attribute of a {type(owner).__name__}")
    if active.heap.birth(current(owner)) is None:
        active.heap.touch(stored)
        active.heap.scratch[id(owner), name] = owner
        stored[id(owner), name] = value
    else:
        active.heap.touch(owner)
        object.__setattr__(owner, name, value)
    return None


def in_numba(function: Any, *operands: Any) -> list[Any]:
    """The operands as `@njit` code takes them: small integers widen, and truth values count."""

    def widened(x: Any) -> Any:
        if not isinstance(x, (Number, *PLAIN_NUMBERS)):
            return x
        if kinds_of(x) <= {bool, np.bool_} and function in (
            operator.invert,
            operator.and_,
            operator.or_,
            operator.xor,
        ):
            return call(np.bool_, x) if type(x) is Number else np.bool_(x)
        is_whole = all(np.dtype(kind).kind != "f" for kind in kinds_of(x))
        if is_whole:
            return Number(x.term, frozenset([np.int64])) if type(x) is Number else np.int64(x)
        return (
            Number(x.term, frozenset([np.float64]))
            if type(x) is Number and np.float32 not in x.kinds
            else np.float64(x)
            if type(x) is float
            else x
        )

    return [widened(x) for x in operands]
