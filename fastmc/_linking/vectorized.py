"""This has functions of a whole batch, which run in Python."""

import functools
from collections.abc import Callable
from typing import Any

from .._compiler.registry import Function
from .._core import checks as check


class Vectorized:
    _fastmc_parts = ("function",)

    def __init__(self, function: Function) -> None:
        self.function = function
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self.function(*arguments, **keywords)


def vectorized(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a NumPy function of a batch of samples, so that fastmc calls it instead of compiling it.

    It receives an array of shape (m,) or (m, d). It returns m values, or for several outputs
    a tuple of such arrays or one of shape (m, outputs). It is called on the caller's thread.
    """
    return Vectorized(check.function("fn", fn))


def is_vectorized(function: Function) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    return isinstance(function, Vectorized)
