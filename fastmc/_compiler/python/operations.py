"""What Python's operators and items mean for any values, traced or not.

Each gives its result, or the `Call` that will.
"""

import collections
import functools
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tape.heap import CONTAINERS, root_of
from ..tape.record import UNROLLED, active, span_of
from ..tape.refusal import Fatal, Inherent, Refusal
from ..values.chosen import Chosen, Unsorted, are_equal, class_of, split
from ..values.elementwise import flag_lost_under_try, note_compared, select
from ..values.indexing import MOST_FILLED, pick, write_through
from ..values.selection import Selection
from ..values.sequences import has_rows
from ..values.series import Series
from ..values.store import Collection
from ..values.traced import (
    PLAIN_NUMBERS,
    Array,
    Function,
    Number,
    Traced,
    Value,
    Wrapper,
    call,
    current,
    holds_traced,
    is_number,
    kinds_of,
    known,
    number,
    owner_of,
    term_of,
    written,
)
from . import cases, collecting, prelude, primitives, strings
from .guard import directly, is_immutable, natively
from .iteration import VIEWS, is_lazy
from .prelude import lists, tables
from .room import require_room, require_room_for_operator, size_of
from .state import Call, Raised
from .trust import is_users_class, users_method

_SEQUENCES = (list, tuple, range, str)
_SEARCHED = (*_SEQUENCES[:3], frozenset, *CONTAINERS, *VIEWS)
_SIMPLE = {int, float, bool, np.float64, np.int64}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_ORDERS = {getattr(operator, name) for name in _MIRRORED}


def by_rule(function: Value, /, *arguments: Value, **options: Value) -> Value:
    return active.heap.adopt_if_new([call(function, *arguments, **options)])


def as_numpy_would(function: Function, *numbers: Value) -> Value:
    """Arithmetic on known numbers. Outside `try`, 1 / 0 is infinite, as it is for the sample."""
    try:
        return function(*numbers)
    except (ArithmeticError, ValueError) as error:
        if active.tape.must_raise() or not all(type(x) in _SIMPLE for x in numbers):
            raise Raised(error) from None
    return call(function, Number(term_of(numbers[0]), kinds_of(numbers[0])), *numbers[1:])


def is_own_array(array: NDArray[Any]) -> bool:
    """Whether Python may write to it: no other branch, and nothing on the tape, has seen it."""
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
    return (
        any(own)
        or bool(users_method(b, f"__{_MIRRORED.get(name, 'r' + name)}__"))
        or (name == "ne" and bool(users_method(a, "__eq__")))
    )


def _have_same_terms(a: Value, b: Value, by_identity: bool) -> Value:
    """NotImplemented unless that is what `==` or `is` would say."""
    try:
        (first, these), (second, those) = split(a), split(b)
        sort = first | second
    except Unsorted:
        return NotImplemented
    if by_identity:
        is_tied = all(any(active.heap.is_tied(getattr(x, "_items", x) if isinstance(x, Collection) else x) for x in one.options) for one in (first, second))
        may_be_twins = (first.kinds and second.kinds) or first.classes & second.classes & {str}
        if is_tied or may_be_twins or sort.holder:
            return NotImplemented
    return number(are_equal(these, those), bool) if by_identity or sort.is_plain else NotImplemented


def _of_choices(function: Function, a: Value, b: Value) -> Value:
    """One of the two is a `Chosen`, and has no operator of the user's."""
    if function in (operator.eq, operator.ne):
        if (same := _have_same_terms(a, b, False)) is not NotImplemented:
            return same if function is operator.eq else same == 0
    if cases.is_open(a) or cases.is_open(b):
        return cases.by_cases(function, functools.partial(binary, function), a, b)
    if function in (operator.eq, operator.ne) and not isinstance(a, Array) and not isinstance(b, Array):
        return identical(a, b) == (function is operator.eq)
    raise Inherent("it raises TypeError")


def binary(function: Function, first: Any, second: Any) -> Value:
    if type(first) in _SIMPLE and type(second) in _SIMPLE:
        if type(first) is int is type(second):
            require_room_for_operator(function, first, second)
        return as_numpy_would(function, first, second)
    if function in _ORDERS and Number in (type(first), type(second)):
        note_compared(first, second)
    if type(first) is Number and type(second) in (Number, float, int):
        return call(function, first, second)
    a, b = known(current(first)), known(current(second))
    if function is operator.add and strings.is_text(a) and strings.is_text(b) and holds_traced([a, b]):
        return strings.joined("", (a, b))
    if any(isinstance(x, (np.ndarray, np.floating, Array, Wrapper)) for x in (a, b)):
        a, b = first, second = [collecting.for_library(x, True) for x in (a, b)]
    if type(a) in (set, frozenset) and primitives.is_in_memory(b):
        return Call(prelude.as_twin, (*collecting.twin_of(a)[:2], f"__{function.__name__.strip('_')}__", b))
    is_users_type = is_users_class(class_of(a)) or is_users_class(class_of(b))
    if is_users_type and _has_operator(name := function.__name__.strip("_"), a, b):
        return _users_operator(name, first, second, False)
    if Chosen in (type(a), type(b)):
        return _of_choices(function, a, b)
    if function in (operator.eq, operator.ne) and type(a).__eq__ is type(b).__eq__ is object.__eq__:
        return identical(a, b) == (function is operator.eq)
    if function is operator.mul and {type(a), type(b)} in ({list, Number}, {str, Number}):
        items, times = (a, b) if type(b) is Number else (b, a)
        kind = lists.List if type(items) is list else strings.text.Text
        return primitives.holding(kind, primitives.repeated(items, times))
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
        result = call(function, a, b)
        return flag_lost_under_try(result) if isinstance(result, Wrapper) else result
    if (
        function in _ORDERS
        and type(a) is type(b)
        and isinstance(a, (list, tuple))
        and holds_traced([a, b])
    ):
        return _compared(function, a, b)
    if function in (operator.eq, operator.ne) and type(a) is type(b) is dict and holds_traced([a, b]):
        return Call(prelude.is_truly, (function is operator.eq, tables.Dict.__eq__, a, b))
    is_array = [isinstance(x, (np.ndarray, np.generic)) for x in (a, b)]
    if any(is_array) and holds_traced([a, b]):
        return call(function, a, b)
    require_room_for_operator(function, a, b)
    return natively(function, a, b)


def _compared(relation: Function, a: Any, b: Any) -> Value:
    """Two lists or two tuples. Those of plain numbers need no branch."""
    if len(a) == len(b) and all(map(is_number, (*a, *b))) and len(a) <= UNROLLED:
        result: Value = None
        for k, (x, y) in enumerate(zip(a[::-1], b[::-1], strict=True)):
            here = call(bool, relation(x, y))
            result = select(term_of(x == y), result, here) if k else here
        return result
    return Call(prelude.compare, (relation, a, b))


def in_place(function: Function, first: Any, second: Value) -> Any:
    """`function` is the plain operator."""
    if type(first) in _SIMPLE or type(first) is Number:
        return binary(function, first, second)
    a, b, name = current(first), current(second), function.__name__.strip("_")
    own = getattr(operator, f"i{name}")
    if users_method(a, f"__i{name}__"):
        return _users_operator(name, first, second, True)
    if type(a) is Chosen and any(hasattr(kind, f"__i{name}__") for kind in a.sort.classes):
        return cases.parted(own, (a, b)) if cases.is_open(a) else binary(function, a, b)
    if type(a) is Chosen or (isinstance(a, Collection) and not hasattr(a.stands_for, f"__i{name}__")):
        return binary(function, a, b)
    if isinstance(a, Collection):
        raise Refusal(f"{name} in place cannot be traced for a {a.stands_for.__name__}")
    if isinstance(a, CONTAINERS) and (isinstance(b, Collection) or (type(a) is set and holds_traced(b))):
        active.heap.promote(a)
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
        for part in a.parts if isinstance(a, Wrapper) and not is_selection else [a]:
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


def identical(a: Value, b: Value) -> Value:
    a, b = (x._items if isinstance(x, Collection) and x.parts else x for x in (a, b)) if Chosen not in (type(a), type(b)) else (a, b)
    if a is b:
        return True
    if Chosen in (type(a), type(b)):
        if (same := _have_same_terms(a, b, True)) is not NotImplemented:
            return same
        if any(type(x) is object or isinstance(x, (tuple, np.ndarray, Array)) for x in (a, b)):
            return False
        raise Refusal("whether two objects are the same depends on the sample. Use ==")
    if isinstance(a, Wrapper) and isinstance(b, Wrapper):
        raise Refusal("it asks whether two values that depend on the sample are one object")
    for one, other in ((a, b), (b, a)):
        if type(one) is Number and isinstance(other, (Number, *PLAIN_NUMBERS)):
            if type(other) is bool and (one.kinds == {bool} or bool not in one.kinds):
                return bool in one.kinds and call(operator.eq, one, other)
            raise Refusal("it compares numbers with `is`. Use ==")
    if active.heap.is_tied(owner_of(a)) and active.heap.is_tied(owner_of(b)):
        raise Refusal("whether two objects are the same depends on the sample")
    return False


def contained(item: Value, source: Value, is_negated: bool) -> Value:
    container: Any = current(source)
    if isinstance(container, (Array, np.ndarray)) and holds_traced([item, container]):
        return call(bool, np.any(container == item) != is_negated)
    if method := users_method(container, "__contains__"):
        return Call(prelude.is_truly, (not is_negated, method, container, item))
    is_text = strings.is_text(container) and type(item) is strings.text.Text
    if is_text or (type(container) is str and cases.is_open(item)) or type(container) is Chosen:
        if has_rows(container) and not strings.is_text(container):
            return Call(prelude.lacks if is_negated else prelude.contains, (container, item))
        if is_text:
            return Call(prelude.is_truly, (not is_negated, strings.text.holds, container, item))
        found = cases.by_cases(operator.contains, lambda a, b: contained(b, a, False), container, item)
        return Call(prelude.is_truly, (not is_negated, found.function, *found.arguments)) if type(found) is Call else found != is_negated
    if Series.claims(container):  # which looks at its labels
        container = list(container.index if container.ndim == 1 else container.columns)
    is_keyed = isinstance(container, (dict, set, frozenset, VIEWS[0]))
    if is_keyed and is_immutable([item]) and type(container) in _SEARCHED:
        return (item in container) != is_negated
    if is_lazy(container) or holds_traced(item) or (not is_keyed and holds_traced(container)):
        if (
            not (isinstance(container, _SEARCHED) or is_lazy(container))
            or type(container) is Selection
        ):
            raise Refusal(f"it looks for the sample in a {type(container).__name__}")
        if is_keyed and not isinstance(container, Collection):
            container, item = list(container), primitives.as_key(item)
        return Call(prelude.lacks if is_negated else prelude.contains, (container, item))
    return natively(operator.contains, container, item) != is_negated


def _known_item(value: Value, key: Value) -> Value:
    if (
        isinstance(value, dict)
        and type(value) is not dict
        and not natively(dict.__contains__, value, key)
    ):
        if method := users_method(value, "__missing__"):
            return Call(method, (value, key))
        if getattr(value, "default_factory", None):
            return Call(prelude.fill_in, (value, key))
    is_plain = type(value) in (*_SEQUENCES, dict, np.ndarray) or isinstance(value, tuple)
    if is_plain and (type(key) is slice or is_immutable([key])):
        item = directly(operator.getitem, value, key)
    else:
        item = natively(operator.getitem, value, key)
    if type(key) not in (int, str) and not (isinstance(item, np.ndarray) and item.base is not None):
        require_room(size_of(item), value, key)
    return item


def get_item(source: Value, key: Value) -> Value:
    value: Any = current(source)
    is_indexed = class_of(value) is lists.List or (type(value) is Chosen and type(key) is Number)
    if is_indexed and is_number(key) and not active.tape.is_catching() and primitives.has_rows(value):
        return primitives.item(value, key)
    if method := users_method(value, "__getitem__"):
        return Call(method, (source, key))
    if cases.is_open(value) or (cases.is_open(key) and not isinstance(value, Traced)):
        return cases.by_cases(operator.getitem, get_item, value, key)
    if isinstance(value, (Traced, np.ndarray)):
        key = collecting.for_library(key, True)
    if isinstance(value, Traced):
        return by_rule(operator.getitem, value, key)
    if type(key) in (int, str) or not holds_traced(key := known(current(key))):
        return _known_item(value, key)
    if isinstance(value, dict):
        return collecting.looked_up(value, key)
    if type(key) is slice and type(value) in (list, str) and primitives.has_rows(value):
        if any(type(x) is Number and span_of(x.term) for x in (key.start, key.stop)) and len(value) <= MOST_FILLED:
            raise Refusal("a slice changes as the loop goes on")
        if type(value) is list:
            return collecting.list_of(primitives.sliced(value, key))
        return primitives.shortened(primitives.holding(strings.text.Text, primitives.slice_of(value, key)))
    if isinstance(value, (*_SEQUENCES, collections.deque)):
        if type(key) is not Number or key.dtype.kind == "f":
            raise Refusal("the sample decides a slice of a list. Use an array and a mask")
        try:
            return primitives.item(value, key) if type(value) is range else pick(value, call(int, key))
        except Fatal:
            raise
        except Refusal:
            if span_of(key.term):
                raise
        return Call(prelude.choose, (value, key))
    if isinstance(value, np.ndarray) or Series.claims(value):
        return call(operator.getitem, value, key)
    return Call(value.__getitem__, (key,))


def set_item(target: Value, key: Value, item: Value) -> Value:
    value: Any = current(target)
    is_indexed = class_of(value) is lists.List and is_number(key) and has_rows(value)
    if is_indexed and not active.tape.is_catching():
        return primitives.put(value, key, item)
    if method := users_method(value, "__setitem__"):
        return Call(method, (target, key, item))
    if cases.is_open(value):
        if class_of(value) is list and cases.count_of([value]) > 2:
            active.heap.promote(*value.sort.options)
        return cases.parted(operator.setitem, (value, key, item))
    if isinstance(value, (list, collections.deque, dict)) and type(key) is not slice and collecting.has_terms(key):
        return collecting.assigned(value, key, item)
    if type(key) is slice and type(value) is list and (holds_traced(key) or isinstance(item, Collection)):
        active.heap.promote(value)
    if isinstance(value, (np.ndarray, Traced)):
        key, item = (collecting.for_library(x, True) for x in (key, item))
    if isinstance(value, (np.ndarray, Traced)):
        if isinstance(value, Traced) or holds_traced([key, item]) or not is_own_array(value):
            return call(operator.setitem, value, key, item)
        return natively(operator.setitem, value, key, item)
    if not isinstance(value, CONTAINERS):
        if holds_traced(item) and Series.claims(getattr(value, "obj", value)):
            raise Refusal(f"it writes the sample into a {type(value).__name__}. Use an array")
        return Call(value.__setitem__, (key, item))
    if type(key) is slice and type(item) not in (list, tuple):
        return Call(prelude.collected, (functools.partial(operator.setitem, value, key), item))
    natively(hash, (key.start, key.stop, key.step) if type(key) is slice else key)
    active.heap.touch(value)
    return directly(operator.setitem, value, key, current(item) if type(key) is slice else item)


def in_numba(function: Function, *operands: Value) -> list[Any]:
    """The operands as `@njit` code takes them: small integers widen, and truth values count."""

    def widened(x: Value) -> Value:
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
