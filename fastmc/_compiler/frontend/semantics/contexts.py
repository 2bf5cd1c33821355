"""This is about `with`.

A setting that a context manager changes and puts back is in `writes.py`.
"""

import types

from ...context.refusal import Inherent
from ...registry import marker
from ...values.kinds import Value
from ..bytecode import returns_nothing
from ..prelude.managers import Idle
from ..sandbox.trust import users_method
from ..state import Frame

QUIET = marker()
"""This is what stands for a manager that only silences warnings."""


def nothing(*_: Value) -> None:
    pass


def does_nothing(method: Value) -> bool:
    return method is nothing or getattr(method, "__func__", None) is Idle.__exit__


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
