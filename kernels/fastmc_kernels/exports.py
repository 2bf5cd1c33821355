"""Giving compiled bodies to the documented functions of `fastmc.kernels`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types

from .simd.lanes import LaneType
from .simd.trace import invoke, register, resolve

F = TypeVar("F", bound=Callable[..., Any])

EXPORTED: dict[str, Callable[..., Any]] = {}


def compiled_as(implementation: Any) -> Callable[[F], F]:
    """Decorate a function that has only a signature and a docstring.

    Arguments that it annotates as floats reach the implementation as float64.
    """

    def decorate(declared: F) -> F:
        declaration = inspect.signature(declared)
        floats = [part.annotation is float for part in declaration.parameters.values()]

        @functools.wraps(declared)
        def stub(*arguments: Any, **keywords: Any) -> Any:
            raise TypeError(f"fastmc.kernels.{declared.__name__} is only for compiled code")

        def find(kinds: Any) -> Any:
            numbers = (types.Integer, types.Float)
            pairs = zip(kinds, floats, strict=True)
            given = [
                types.float64 if wanted and isinstance(k, numbers) else k for k, wanted in pairs
            ]
            return resolve(implementation, [types.unliteral(k) for k in given], quietly=False)

        def result(*kinds: Any) -> Any:
            if len(kinds) != len(floats) or any(isinstance(kind, LaneType) for kind in kinds):
                return None
            return find(kinds)[1].return_type

        def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
            return invoke(context, builder, find(call.args), call.args, arguments)

        register(stub, result, lower, declaration)
        EXPORTED[declared.__name__] = stub
        return cast(F, stub)

    return decorate
