"""Compiling a user's function once for each state of its code, constants and argument types."""

import functools
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numba.core.errors import NumbaWarning

from fastmc_kernels.models import driver
from fastmc_kernels.models.arguments import encode

from .snapshot import Snapshot, helper_for, plain_data, python_source, restore, take, take_function


@dataclass(frozen=True)
class Call:
    """A function, and its arguments other than the sample."""

    snapshot: Snapshot
    layout: Any
    data: list[Any]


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
    return Call(take_function(source, function), layout, data)


def _refusal(name: str, function: Any, error: Exception) -> TypeError:
    """Numba's report, cut down to the cause and the user's line."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    noise = ("Failed in", "During:", "File ", "Pass ")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith(noise)), type(error).__name__)
    places = re.findall(r'File "(.*?)", line (\d+)', text)
    own = [
        (file, line)
        for file, line in places
        if not re.search(r"-packages|fastmc(_kernels)?[/\\]_?(functions|models)", file)
    ]
    while isinstance(function, functools.partial):
        function = function.func
    if code := getattr(python_source(function), "__code__", None):
        own.append((code.co_filename, code.co_firstlineno))
    place = " ({}, line {})".format(*own[0]) if own else ""
    return TypeError(
        f"{name} cannot be compiled{place}: {cause[:200].rstrip(':.')}. Rewrite that, or pass "
        "mc.vectorized(fn), where fn is a NumPy function of a whole batch."
    )


def describe(name: str, function: Any) -> Call:
    try:
        return _describe(function)
    except (TypeError, ValueError) as error:
        raise _refusal(name, function, error) from None


@functools.lru_cache(maxsize=256)
def _compile(builder: Callable[..., Any], snapshot: Snapshot, *options: Any) -> Any:
    """The compiled stage, or the reason why there is none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaWarning)
            return builder(helper_for(snapshot), *options)
    except Exception as error:
        return error.with_traceback(None)


def for_lanes(call: Call, multivariate: bool) -> driver.Compiled | None:
    compiled = _compile(driver.compile_function, call.snapshot, call.layout, multivariate, True)
    return None if isinstance(compiled, Exception) else compiled


def for_scalars(name: str, function: Any, call: Call, multivariate: bool) -> driver.Compiled:
    compiled = _compile(driver.compile_function, call.snapshot, call.layout, multivariate, False)
    if isinstance(compiled, Exception):
        raise _refusal(name, function, compiled) from None
    return compiled  # type: ignore[no-any-return]
