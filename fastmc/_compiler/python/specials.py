"""The table of functions that the tracer gives a meaning of its own, whatever their arguments.

An entry takes the tracer, the function and its arguments. It gives a result or a `Call`, or
NotImplemented to leave the function to the usual treatment of libraries.
"""

from collections.abc import Callable
from typing import TypeVar

from ..values.traced import Value

F = TypeVar("F", bound=Callable[..., Value])
SPECIAL: dict[object, Callable[..., Value]] = {}
"""By the function, by the name of its type, by its module and name, or by its code."""


def special(*functions: object) -> Callable[[F], F]:
    def register(implementation: F) -> F:
        SPECIAL.update(dict.fromkeys(functions, implementation))
        return implementation

    return register
