"""Offering compiled functions to users' compiled code."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core.errors import TypingError

from ..cache import tie_to_source
from ..runtime.jit import require_jit
from ..simd.trace import invoke, register, resolve

F = TypeVar("F", bound=Callable[..., Any])


class OnlyCompiledError(TypeError):
    pass


def export(function: Any, choose: Callable[..., Any], declaration: Any = None) -> None:
    """Compile calls of `function` as what `choose` returns for their argument types, if anything.

    Numbers reach the arguments that the implementation annotates as floats as float64.
    """

    def find(kinds: Any) -> Any:
        implementation = choose(*kinds)
        if implementation is None:
            return None
        wanted = inspect.signature(implementation).parameters.values()
        given = [
            types.float64
            if parameter.annotation is float and isinstance(kind, (types.Integer, types.Float))
            else types.unliteral(kind)
            for parameter, kind in zip(wanted, kinds, strict=False)
        ]
        return resolve(implementation, given)

    def result(*kinds: Any) -> Any:
        found = find(kinds)
        return None if found is None else found[1].return_type

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        tie_to_source(context)
        return invoke(context, builder, find(call.args), call.args, arguments)

    register(function, result, lower, declaration)


def stub_for(name: str, declaration: inspect.Signature) -> Any:
    """What Python calls in place of a function of `fastmc.kernels`."""

    def stub(*arguments: Any, **keywords: Any) -> Any:
        require_jit()
        bound = declaration.bind(*arguments, **keywords)
        bound.apply_defaults()
        s, *rest = bound.args or (None,)
        if hasattr(s, "_draw"):  # the stream of a sampler that Python runs or traces
            return s._draw(name, *rest)
        raise OnlyCompiledError(f"fastmc.kernels.{name} is only for compiled code")

    return named(stub, name, declaration)


def named(function: Any, name: str, declaration: inspect.Signature) -> Any:
    function.__name__ = function.__qualname__ = name
    function.__module__, function.__signature__ = "fastmc.kernels", declaration
    return function


def chosen_by(choose: Callable[..., Any]) -> Callable[[F], F]:
    """Decorate a function that has only a signature and a docstring."""

    def decorate(declared: F) -> F:
        declaration = inspect.signature(declared)
        stub = functools.update_wrapper(stub_for(declared.__name__, declaration), declared)
        count = len(declaration.parameters)
        export(stub, lambda *kinds: choose(*kinds) if len(kinds) == count else None, declaration)
        return cast(F, stub)

    return decorate


def compiled_as(
    implementation: Any, whole: str = "", written: str = "out", **arrays: Any
) -> Callable[[F], F]:
    """As `chosen_by`, with one implementation.

    `whole` names the arguments that are integers, and `arrays` the 1-D ones with their dtypes.
    """

    def decorate(declared: F) -> F:
        def choose(*kinds: Any) -> Any:
            for name, kind in zip(inspect.signature(declared).parameters, kinds, strict=True):
                is_row = isinstance(kind, types.Array) and kind.ndim == 1
                if name in arrays and not (is_row and kind.dtype in arrays[name]):
                    allowed = " or ".join(map(str, arrays[name]))
                    raise TypingError(f"{name} must be a 1-D array of {allowed}, not {kind}")
                if name in whole.split() and not isinstance(kind, types.Integer):
                    raise TypingError(f"{name} must be a whole number, not {kind}")
                if name == written and not kind.mutable:
                    raise TypingError(f"{name} must be writable")
            return implementation

        return chosen_by(choose)(declared)

    return decorate
