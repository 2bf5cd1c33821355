"""A family of `scipy.stats` in, a twin out whose formulas choose with `np.where`.

SciPy works out each case of a formula on the items that a mask selects. On lanes it is quicker to
work out both, and the twin's methods are SciPy's own code with that one helper replaced.
"""

import functools
import types
from typing import Any

import numpy as np

from ...registry import Function
from ...values.arrays import holds_traced
from ...values.kinds import Value, call_plainly


def _apply_where(
    test: Any, given: Any, one: Function, other: Function | None = None, fill_value: Any = None
) -> Value:
    given = given if isinstance(given, tuple) else (given,)
    shape = np.broadcast_shapes(*map(np.shape, (test, *given)))
    if not holds_traced(test) and np.all(test):
        return np.copy(np.broadcast_to(one(*given), shape))
    rest = other(*given) if other else fill_value
    is_needed = holds_traced(test) or np.any(test)
    return np.copy(np.broadcast_to(np.where(test, one(*given), rest) if is_needed else rest, shape))


_HELPERS = {
    "xpx": types.SimpleNamespace(apply_where=_apply_where),
    "_lazywhere": lambda test, given, f, fillvalue=None, f2=None: _apply_where(  # SciPy 1.15
        test, tuple(given), f, f2, fillvalue
    ),
}


def may_have_cases(formula: Function) -> bool:
    """Return whether a formula has cases, or leaves its work to another density."""
    return not {*_HELPERS, "_logpdf", "_pdf"}.isdisjoint(formula.__code__.co_names)


def _is_scipys(value: Value) -> bool:
    is_source = isinstance(value, types.FunctionType) or hasattr(type(value), "_argcheck")
    return is_source and str(value.__module__).startswith("scipy.stats._")


def _rebuilt(function: Any) -> Function:
    code, names = function.__code__, function.__globals__
    called = {name: Unmasked(names[name]) for name in code.co_names if _is_scipys(names.get(name))}
    twin = types.FunctionType(
        code, names | called | _HELPERS, None, function.__defaults__, function.__closure__
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


class Unmasked:
    """This is the twin of a family, or of a function that its formulas call."""

    def __init__(self, original: Value) -> None:
        self._original = original

    def __call__(self, *given: Value, **options: Value) -> Value:
        return _rebuilt(self._original)(*given, **options)

    def __getattr__(self, name: str) -> Function:
        found = getattr(self._original, name)
        function = getattr(found, "__func__", None)
        if name == "rvs":  # as one family draws from another
            return functools.partial(call_plainly, found.__func__, self._original)
        is_formula = name.startswith("_") and _is_scipys(function) and not function.__closure__  # type: ignore[union-attr]
        return types.MethodType(_rebuilt(function), self) if is_formula else found
