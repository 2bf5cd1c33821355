"""This says where a function reads its parameters, and which operations take them as they are.

A parameter is read from a global, a closure, a default, a `partial`, an attribute, or a short list
or dict. See `values/parameters.py`.
"""

import math
import operator
import types
from typing import Any

import numpy as np

from ...._inspect.owners import is_library
from ...._inspect.parts import attributes_of
from ...._inspect.signature import MOST_NUMBERED
from ...ir.tape import active, span_of
from ...registry import DECLINED, Function
from ...values.kinds import Array, Number, Value
from ...values.parameters import computed, expose, is_parameter, plain, read
from ..sandbox.trust import is_users_class

_COMPARISONS = {operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne}
_WHOLE = {operator.add, operator.sub, operator.mul, min, max}
"""These keep the span of a loop's index, if a whole number is known."""

_FOR_ANY_VALUE = {*_COMPARISONS, *_WHOLE, operator.truediv, np.minimum, np.maximum}
_FOR_ANY_VALUE |= {np.where, np.clip}
"""Their rules are the same whatever the value of an argument."""

_CHEAP = {*_FOR_ANY_VALUE - {np.where, np.clip}, operator.neg, operator.mod, operator.floordiv}
_CHEAP |= {abs, float, int, round, operator.pow}
_GROWING = {math.factorial, math.comb, math.perm}


def _is_formula(function: Any, arguments: Any) -> bool:
    """Return whether it only computes a number, and is sure to be quick."""
    if function is operator.pow:
        kinds = (x.dtype if type(x) is Number else np.dtype(type(x)) for x in arguments)
        return any(x.kind == "f" for x in kinds) or (
            type(arguments[1]) is int and abs(arguments[1]) < 64
        )
    if type(function) is np.ufunc:
        return function.nout == 1 and function.nin == len(arguments)
    is_of_math = getattr(function, "__self__", None) is math and function not in _GROWING
    return is_of_math or function in _CHEAP


def _is_fraction(x: object) -> bool:
    return bool(2 * x % 1)  # type: ignore[operator]


def _keeps(function: Function, arguments: Any) -> bool:
    """Return whether a rule may be given parameters, beside what depends on the sample."""
    if not all(type(x) in (Number, Array, float, int) for x in arguments):
        return False
    if not any(type(x) in (Number, Array) and not is_parameter(x) for x in arguments):
        return False
    if function is operator.pow:  # whose rule has ways of its own for whole numbers and halves
        base, power = arguments
        return computed(_is_fraction, power) is True if is_parameter(power) else base.dtype == float
    has_whole = any(is_parameter(x) and x.dtype.kind == "i" for x in arguments)
    has_index = any(type(x) is Number and span_of(x.term) for x in arguments)
    return function in _FOR_ANY_VALUE and not (function in _WHOLE and has_whole and has_index)


def taken(function: Any, arguments: Any) -> tuple[Value, list[Value]]:
    """Return the result of a call on parameters, or DECLINED and the arguments for its rule."""
    is_simple = type(function) in (types.BuiltinFunctionType, np.ufunc, type(np.where), type)
    if is_simple and any(map(is_parameter, arguments)):
        are_numbers = all(isinstance(x, (Number, int, float, np.int64)) for x in arguments)
        is_formula = are_numbers and _is_formula(function, arguments)
        if is_formula and (result := computed(function, *arguments)) is not DECLINED:
            return result, []
        if function is range and all(type(x) is int for x in map(plain, arguments)):
            active.tape.open_ranges.append(found := range(*map(plain, arguments)))
            return found, []
        if _keeps(function, arguments):
            return DECLINED, [*arguments]
    return DECLINED, [*map(plain, arguments)]


def attribute(owner: Any, name: str, value: Value) -> Value:
    """Return what the user's code gets for an attribute, which has been found to have a value."""
    if type(owner) is types.ModuleType:
        is_users_own = not is_library(owner.__name__)
    else:
        kind = owner if isinstance(owner, type) else type(owner)
        is_users_own = is_users_class(kind) or kind is types.SimpleNamespace
    if not is_users_own or name.startswith("__"):
        expose(owner)
        return value
    classes = (owner if isinstance(owner, type) else type(owner)).__mro__
    for holder, members in ((owner, attributes_of(owner)), *((x, vars(x)) for x in classes)):
        if name in members:
            if members[name] is value:
                return read(holder, name, value)
            if type(members[name]) in (types.FunctionType, property, staticmethod, classmethod):
                return value
            break
    expose(owner)
    return read(owner, name, value)


def item(container: Any, key: Any) -> Value:
    """Return an item of a short list or dict of the user's, or DECLINED for any other."""
    heap, kind = active.heap, type(container)
    if kind not in (list, dict) or type(key) not in (str, int) or len(container) > MOST_NUMBERED:
        return DECLINED
    if heap.birth(container) is not None or (id(container), None) in heap.scratch:
        return DECLINED
    is_there = key in (container if kind is dict else range(len(container)))
    return read(container, key, container[key]) if is_there else DECLINED
