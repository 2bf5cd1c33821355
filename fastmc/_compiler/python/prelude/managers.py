"""The context managers of `contextlib`. A sample that raises inside one is left to Python."""

from __future__ import annotations

from typing import Any

from ...values.traced import Function, Value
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


class Stepped:
    """From `contextmanager`."""

    def __init__(self, function: Function, arguments: Any, options: Any) -> None:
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
