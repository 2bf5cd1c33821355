"""This has the context managers of `contextlib`, and the locks of `queue`.

A sample that raises inside one is left to Python.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...registry import Function
from ...values.kinds import Value
from ..primitives import give_up


class Idle:
    def __init__(self, enter_result: Value = None) -> None:
        self._result = enter_result

    def __enter__(self) -> Value:
        return self._result

    def __exit__(self, *_: Value) -> Any:
        pass


class Suppressing(Idle):
    def __exit__(self, *_: Value) -> Any:
        """Having a result tells the tracer that it may end an error."""
        return False


class _Unshared(Idle):
    """This stands for the lock, or a condition, of a queue that no other thread can reach."""

    def notify(self, _: int = 1) -> None:
        pass

    notify_all = notify

    def wait(self, _: float | None = None) -> None:
        give_up("it waits for a queue that is empty or full")


NO_LOCK: Any = _Unshared()


class Stepped:
    """This runs a generator that `contextmanager` has decorated."""

    def __init__(
        self, function: Function, arguments: Sequence[Value], options: Mapping[str, Value]
    ) -> None:
        self._steps = function(*arguments, **options)

    def __enter__(self) -> Value:
        for value in self._steps:
            return value
        return give_up("a context manager does not yield")

    def __exit__(self, *_: Value) -> Any:
        for _value in self._steps:
            give_up("a context manager yields twice")


class Catching(Stepped):
    def __exit__(self, *_: Value) -> Any:
        Stepped.__exit__(self)
        return False
