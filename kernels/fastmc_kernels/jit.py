"""Compiler options, in one place.

Kernels run without reference counting, so they allocate nothing and an exception leaks nothing.
`fastmath` stays off: it removes NaN checks and lets results depend on the CPU.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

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


def kernel(function: F, *, parallel: bool = False) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    dispatcher = njit(**EXACT, _nrt=parallel, boundscheck=False, nogil=True, parallel=parallel)(
        function
    )
    cache.enable(dispatcher)
    return cast(F, dispatcher)


class InvalidValueError(Exception):
    """A kernel met a value that it cannot use. The wrapper finds it and explains."""
