"""A library's call on known values in; its result, or the arguments that it would change, out.

A trace goes down branches that no sample may ever take, so it must not let a library touch anything
real. The call is first made on copies, which are then compared with what they were:

    np.sort(a)                      # the copy of `a` is as it was, so the call is harmless
    np.nan_to_num(a, copy=False)    # the copy has changed, so this is a write to `a`

A harmless call whose result may hold its arguments, as a view does, is then made again on those.
"""

import dataclasses
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...context.heap import Mutable, root_of
from ...ir.tape import active
from ...registry import Function
from ...values.arrays import current
from ...values.kinds import Traced, Value
from ..state import Raised
from .freezing import Freezer, UnfrozenError, thawed
from .guard import as_python_would, is_immutable, require_visible
from .trust import has_effects, is_compiled, only_computes

_PLAIN_FUNCTIONS = (types.FunctionType, types.BuiltinFunctionType, type, type(np.sum))
_MOST_COPIED = 2**22
"""A larger array is not copied. The library gets a view that it cannot write to."""


class Callback:
    """This is a function in a library's hands. It is traced all the same."""

    def __init__(self, evaluate: Callable[..., Value], function: Value) -> None:
        self._evaluate, self.function, self.has_run = evaluate, function, False

    def __call__(self, *arguments: Value, **options: Value) -> Value:
        self.has_run = True
        return self._evaluate(self.function, *arguments, **options)


class NeedsTracing(Exception):
    """The call cannot simply be made. `changed` has the arguments that it writes to, if known."""

    def __init__(self, changed: Sequence[Value] = ()) -> None:
        self.changed = changed


def _is_apart(item: object) -> bool:
    if isinstance(item, np.ndarray):
        return item.nbytes > _MOST_COPIED and not item.dtype.hasobject
    is_law = str(type(item).__module__).startswith("fastmc.distributions")
    is_global = item is np.random.mtrand._rand  # which the guard watches
    return isinstance(item, Callback) or is_global or (is_law and dataclasses.is_dataclass(item))


def _vetted(item: Any) -> bool:
    """Do as `_is_apart` does, and check that a library may be given this part of its arguments."""
    if isinstance(item, (Traced, Mutable)) or isinstance(current(item), Traced):
        raise NeedsTracing
    if isinstance(item, types.FunctionType) and active.heap.birth(item) is not None:
        raise NeedsTracing  # its cells belong to the trace
    if is_compiled(item) and not only_computes(item, True):
        raise has_effects(item)
    require_visible(item)
    return _is_apart(item)


def _sealed(item: object) -> object:
    if not isinstance(item, np.ndarray):
        return item
    view = item.view()
    view.setflags(write=False)
    return view


def _digests(copies: Sequence[Value]) -> list[bytes]:
    return [b"" if is_immutable([x]) else Freezer(_is_apart).frozen(x) for x in copies]


def _is_fresh(result: Value) -> bool:
    """Return whether it is sure to hold no part of the arguments."""
    if type(result) is tuple:
        return all(map(_is_fresh, result))
    if type(result) is np.ndarray and not result.dtype.hasobject:
        return active.heap.birth(root_of(result)) is not None
    return is_immutable([result])


def rehearsed(function: Function, arguments: Sequence[Value], options: dict[str, Value]) -> Value:
    """Make a call.

    Raise `NeedsTracing` if it changes an argument, or if one has the sample in it.
    """
    owner = getattr(function, "__self__", None)
    is_method = not isinstance(owner, (types.ModuleType, type, type(None)))
    given = [owner if is_method else function, *arguments, *options.values()]
    if not is_method and is_immutable(given[1:]) and isinstance(function, _PLAIN_FUNCTIONS):
        return as_python_would(function, arguments, options, True, True)
    try:
        freezer = Freezer(_vetted)
        frozen = freezer.frozen([function, *given])
        stand_in, *copies = thawed(frozen, [_sealed(x) for x in freezer.apart])
        before = _digests(copies)
    except UnfrozenError:
        raise NeedsTracing from None
    active.tape.budget.spend(40 + 3 * len(freezer.apart))
    active.tape.budget.spend_on_bytes(8 * len(frozen))
    callbacks = [x for x in freezer.apart if isinstance(x, Callback)]
    named = dict(zip(options, copies[1 + len(arguments) :], strict=True))
    result: Value = None
    try:
        result = as_python_would(stand_in, copies[1 : 1 + len(arguments)], named, True, True)
    except Raised as raised:
        is_own = callbacks or any(isinstance(x, np.ndarray) for x in freezer.apart)
        if is_own or _digests(copies) != before:
            raise NeedsTracing from None
        raise raised from None
    after = _digests(copies)
    if changed := [x for x, a, b in zip(given, before, after, strict=True) if a != b]:
        raise NeedsTracing(changed)
    if _is_fresh(result) or any(callback.has_run for callback in callbacks):
        return result
    return as_python_would(function, arguments, options, True, True)
