"""Compiler options, in one place.

Kernels run without reference counting, so they allocate nothing and an exception leaks nothing.
`fastmath` stays off: it removes NaN checks and lets results depend on the CPU.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config, njit, types

from . import cache
from .pipeline import PartDispatcher, PartPipeline, Pipeline

F = TypeVar("F", bound=Callable[..., Any])


EXACT: dict[str, Any] = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INTERNAL: dict[str, Any] = {**EXACT, "no_cpython_wrapper": True}


compiled = functools.partial(njit, pipeline_class=Pipeline)

KERNELS: list[Any] = []
"""Every kernel that has been defined."""


def require_jit(*_: Any) -> None:
    if config.DISABLE_JIT:
        raise RuntimeError(
            "fastmc cannot run while NUMBA_DISABLE_JIT is set: its kernels are vector code, which "
            "has no Python form. Unset it for the code that calls fastmc."
        )


def _part(function: F, *, _nrt: bool = False, **options: Any) -> F:
    options |= {**INTERNAL, "_nrt": _nrt, "boundscheck": False}
    dispatcher = njit(pipeline_class=PartPipeline, **options)(function)
    if not config.DISABLE_JIT:
        dispatcher.__class__ = PartDispatcher
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """Compile a function that only compiled code calls. It has no machine code of its own."""
    return _part(function)


def inline(function: F) -> F:
    """As `helper`, and always inlined, so that lanes stay in registers."""
    return _part(function, forceinline=True)


def spliced(function: F) -> F:
    """As `inline`, for one that returns views, which a function of its own could not."""
    return _part(function, inline="always")


def allocating(function: F) -> F:
    """As `helper`, for what stands in for a function that makes arrays in users' compiled code."""
    return _part(function, _nrt=True)


def kernel(function: F, *, parallel: bool = False, options: dict[str, Any] = EXACT) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    if config.DISABLE_JIT:
        return cast(F, require_jit)
    dispatcher = compiled(
        **options, _nrt=parallel, boundscheck=False, nogil=True, parallel=parallel
    )(function)
    cache.enable(dispatcher)
    KERNELS.append(dispatcher)
    return cast(F, dispatcher)


def addressed(function: F, *, parallel: bool = False) -> F:
    """As `kernel`, for one that is only called at its `address_of`."""
    return kernel(function, parallel=parallel, options=INTERNAL)


def address_of(dispatcher: Any, arguments: tuple[Any, ...]) -> int:
    """Compile a function for some argument types, and find its machine code."""
    require_jit()
    dispatcher.compile(arguments)
    found = dispatcher.overloads[arguments]
    return int(found.library.get_pointer_to_function(found.fndesc.llvm_func_name))


def unchecked(dispatcher: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel for some argument types, which takes half the time to call, as it trusts them."""
    require_jit()
    dispatcher.compile(arguments)
    return dispatcher.overloads[arguments].entry_point  # type: ignore[no-any-return]


def call_address(context: Any, builder: Any, code: Any, kinds: Any, arguments: Any) -> Any:
    """Emit a call to what `address_of` found, if it returns nothing. The result is its status."""
    layout = context.call_conv.get_function_type(types.none, kinds).as_pointer()
    pointer = builder.inttoptr(code, layout)
    return context.call_conv.call_function(builder, pointer, types.none, kinds, arguments)[0]


class InvalidValueError(ValueError):
    """A kernel met a value that it cannot use. Its wrapper, if any, finds and explains it."""
