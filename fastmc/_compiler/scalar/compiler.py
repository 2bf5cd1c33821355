"""Compiling a user's function once for each state of its code, constants and argument types."""

import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaWarning

from fastmc_kernels.compiler.scalar.arguments import encode
from fastmc_kernels.compiler.scalar.blocks import Compiled, compile_block

from ..generators.finding import Search
from ..tape.refusal import Reason, Refusal
from .snapshot import (
    Snapshot,
    has_jitted,
    helper_for,
    needs_numba,
    plain_data,
    python_source,
    restore,
    take,
    take_function,
)


@dataclass(frozen=True)
class Call:
    """A function, and its arguments other than the sample."""

    snapshot: Snapshot
    layout: Any
    data: list[Any]
    callees: tuple[object, ...]  # the snapshots of the arguments that are functions


def _as_argument(value: Any) -> Any:
    if callable(value):
        return restore(take(value, callers=(None,)))
    value = plain_data(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_argument, value))
    return value


def _calling(function: Any) -> Callable[[Any], Any]:
    return lambda x: function(x)


def _describe(function: Any) -> Call:
    leading: tuple[Any, ...] = ()
    keywords: dict[str, Any] = {}
    while isinstance(function, functools.partial):
        leading, keywords = (*function.args, *leading), {**function.keywords, **keywords}
        function = function.func
    source = python_source(function)
    if source is None:
        return _describe(functools.partial(_calling(function), *leading, **keywords))
    bound = inspect.signature(source, follow_wrapped=False).bind(*leading, ..., **keywords)
    bound.apply_defaults()
    data: list[Any] = []
    layout = encode(_as_argument(tuple(bound.arguments.values())), data)
    callees = tuple(take(x, callers=(None,)) for x in bound.arguments.values() if callable(x))
    return Call(take_function(source, function), layout, data, callees)


@functools.lru_cache(maxsize=256)
def _compile(snapshot: Snapshot, layout: Any, takes: str) -> tuple[Compiled, list[Reason]] | None:
    with global_compiler_lock, warnings.catch_warnings():  # the filters are shared by threads
        warnings.simplefilter("ignore", NumbaWarning)
        try:
            return compile_block(helper_for(snapshot), layout, takes), []
        except Exception:  # Numba refuses in many ways
            return None


class Scalar(NamedTuple):
    """`mismatches` are what Python has found wrong with the code, in this call or any other."""

    compiled: Compiled
    mismatches: list[Reason]
    data: list[Any]
    is_jitted: bool


def compile_scalar(function: Any, takes: str, is_doubtful: bool) -> Scalar | None:
    """None if Numba cannot. The function `takes` a "number", a "point" or a "stream".

    Numba has its own versions of library functions, which differ on ties, NaN and small types. So
    one that `is_doubtful` on such a ground is compiled only if it was written for Numba. So is one
    that draws, as Python cannot be given Numba's draws to check it.
    """
    try:
        call = _describe(function)
    except (TypeError, ValueError, RecursionError, Refusal):
        return None
    is_plain = not needs_numba((call.snapshot, call.callees))
    if is_plain and ((is_doubtful and takes != "stream") or Search(function).may_draw):
        return None
    found = _compile(call.snapshot, call.layout, takes)
    return found and Scalar(*found, call.data, has_jitted(call.snapshot))
