"""This is about `with`, and the settings that a context manager changes for a while.

    with units("imperial"):         # sets SETTINGS["units"], and afterwards puts it back
        return pressure(x)

No sample can tell that an earlier one did this, so it need not really happen. The trace changes a
copy of the dict or of the module's globals, and is refused if that is not as it was by the end.
"""

import types
from collections.abc import Sequence
from typing import Any

from ...._inspect.parts import attributes_of
from ...context.refusal import Inherent, Lasting
from ...ir.tape import active
from ...registry import marker
from ...values.kinds import Value
from ..bytecode import returns_nothing
from ..sandbox.guard import is_immutable
from ..sandbox.trust import users_method
from ..state import Assigned, Frame, State

QUIET = marker()
"""This is what stands for a manager that only silences warnings."""

_MOST_BORROWED = 4096


def nothing(*_: Value) -> None:
    pass


def method_of(manager: Value, name: str) -> Value:
    """Return a context manager's `__enter__` or `__exit__`."""
    if manager is QUIET:
        return nothing
    if not (method := users_method(manager, name)):
        raise Inherent(f"a {type(manager).__name__} cannot be traced in `with`")
    return types.MethodType(method, manager)


def may_swallow(frame: Frame) -> bool:
    """Return whether it is in a `with` whose manager may end an error."""
    exits = (x for x in frame.stack if type(x) is types.MethodType and x.__name__ == "__exit__")
    return not all(returns_nothing(x.__func__.__code__) for x in exits)


def changeable(table: Any, refusal: Lasting) -> dict[Value, Value]:
    """Return a copy to change in place of a dict that outlives the call.

    Only code with a `with` or a `finally` may restore one.
    """
    tape = active.tape
    if len(table) > _MOST_BORROWED or not (id(table) in active.heap.copies or tape.may_tidy_up()):
        raise refusal
    refusal.place = tape.locate()
    return active.heap.borrow(table, refusal)


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (type(a) is type(b) and is_immutable([a, b]) and repr(a) == repr(b))


def restored_attributes(ends: Sequence[State], stored: Assigned) -> set[tuple[int, str]]:
    """Return the attributes of the user's that are as they were at every end.

    Refuse if a dict is not.
    """
    heap = active.heap
    restored = set(heap.scratch)
    for state in ends if restored or heap.copies else ():
        state.enter()
        for original, copy, refusal in heap.copies.values():
            if [*original] != [*copy] or not all(map(_is_same, original.values(), copy.values())):
                raise refusal
        for key, owner in heap.scratch.items():
            real: Any = attributes_of(owner).get(key[1], nothing)
            if not _is_same(stored.get(key, real), real):
                restored.discard(key)
    return restored
