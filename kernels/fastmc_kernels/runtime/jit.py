"""Compiler options, in one place.

Kernels run without reference counting, so they allocate nothing and an exception leaks nothing.
`fastmath` stays off: it removes NaN checks and lets results depend on the CPU.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit, types

from . import cache

F = TypeVar("F", bound=Callable[..., Any])

EXACT: dict[str, Any] = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INTERNAL: dict[str, Any] = {**EXACT, "no_cpython_wrapper": True}


def helper(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return cast(F, njit(**INTERNAL, _nrt=False, boundscheck=False)(function))


def inline(function: F) -> F:
    """As `helper`, and always inlined, so that lanes stay in registers."""
    return cast(F, njit(**INTERNAL, _nrt=False, boundscheck=False, forceinline=True)(function))


def spliced(function: F) -> F:
    """For a short function that calls long ones, which as a `helper` LLVM would compile again."""
    return cast(F, njit(**INTERNAL, _nrt=False, boundscheck=False, inline="always")(function))


def kernel(function: F, *, parallel: bool = False) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    dispatcher = njit(**EXACT, _nrt=parallel, boundscheck=False, nogil=True, parallel=parallel)(
        function
    )
    cache.enable(dispatcher)
    return cast(F, dispatcher)


def address_of(dispatcher: Any, arguments: tuple[Any, ...]) -> int:
    """Compile a function for some argument types, and find its machine code."""
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def call_address(context: Any, builder: Any, code: Any, kinds: Any, arguments: Any) -> Any:
    """Emit a call to what `address_of` found, if it returns nothing. The result is its status."""
    layout = context.call_conv.get_function_type(types.none, kinds).as_pointer()
    pointer = builder.inttoptr(code, layout)
    return context.call_conv.call_function(builder, pointer, types.none, kinds, arguments)[0]


class InvalidValueError(ValueError):
    """A kernel met a value that it cannot use. Its wrapper, if any, finds and explains it."""
