"""`with`, and the settings that a context manager changes for a while.

    with units("imperial"):         # sets SETTINGS["units"], and afterwards puts it back
        return pressure(x)

No sample can tell that an earlier one did this, so it need not really happen. The trace changes a
copy of the dict or of the module's globals, and is refused if that is not as it was by the end.
"""

import contextlib
import types
from collections.abc import Sequence
from typing import Any

from ..tape.heap import attributes_of
from ..tape.record import active
from ..tape.refusal import Inherent, Lasting
from ..values.traced import Value
from .bytecode import returns_nothing, steps_of
from .guard import is_immutable
from .prelude import managers
from .specials import special
from .state import Call, Frame, State, Stored
from .tracer import Tracer
from .trust import users_method

QUIET = contextlib.nullcontext()
"""What stands for a manager that only silences warnings."""

_MOST_BORROWED = 4096


def nothing(*_: Value) -> None:
    pass


def method_of(manager: Value, name: str) -> Value:
    """Its `__enter__` or `__exit__`."""
    if manager is QUIET:
        return nothing
    if not (method := users_method(manager, name)):
        raise Inherent(f"a {type(manager).__name__} cannot be traced in `with`")
    return types.MethodType(method, manager)


def may_swallow(frame: Frame) -> bool:
    """Whether it is in a `with` whose manager may end an error."""
    exits = (x for x in frame.stack if type(x) is types.MethodType and x.__name__ == "__exit__")
    return not all(returns_nothing(x.__func__.__code__) for x in exits)


@special(contextlib.contextmanager(nothing).__code__)  # type: ignore[arg-type]
def _from_generator(_: Tracer, helper: Any, *given: Value, **options: Value) -> Value:
    code = getattr(function := helper.__wrapped__, "__code__", None)
    catches = not code or any(x.handler and x.handler.catches for x in steps_of(code))
    return Call(managers.Catching if catches else managers.Stepped, (function, given, options))


special(contextlib.suppress)(lambda *_: Call(managers.Suppressing, ()))
special(contextlib.nullcontext)(lambda _, __, *given, **named: Call(managers.Idle, given, named))


def changeable(table: dict[Any, Any], refusal: Lasting) -> dict[Any, Any]:
    """For a dict that outlives the call. Only code with a `with` or a `finally` may restore one."""
    tape = active.tape
    if len(table) > _MOST_BORROWED or not (id(table) in active.heap.copies or tape.may_tidy_up()):
        raise refusal
    refusal.place = tape.locate()
    return active.heap.borrow(table, refusal)


def _is_same(a: Value, b: Value) -> bool:
    return a is b or (type(a) is type(b) and is_immutable([a, b]) and repr(a) == repr(b))


def restored_attributes(ends: Sequence[State], stored: Stored) -> set[tuple[int, str]]:
    """Those of the user's objects that are as they were at every end. All dicts must be."""
    heap = active.heap
    restored = set(heap.scratch)
    for state in ends if restored or heap.copies else ():
        state.enter()
        for original, copy, refusal in heap.copies.values():
            if [*original] != [*copy] or not all(map(_is_same, original.values(), copy.values())):
                raise refusal
        for key, owner in heap.scratch.items():
            real = attributes_of(owner).get(key[1], nothing)
            if not _is_same(stored.get(key, real), real):
                restored.discard(key)
    return restored
