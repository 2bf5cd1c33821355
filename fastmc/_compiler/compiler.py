"""Compiling a user's function once for each state of its code, constants and argument types."""

import functools
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaWarning

from fastmc_kernels.compiler import custom, driver
from fastmc_kernels.compiler.arguments import encode

from .snapshot import Snapshot, helper_for, plain_data, python_source, restore, take, take_function

Takes = Literal["number", "point", "stream"]
_STARS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
_SAMPLE_ALONE = encode((...,), [])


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
    code = source.__code__
    plain = code.co_argcount == 1 and not (code.co_kwonlyargcount or code.co_flags & _STARS)
    if plain and not (leading or keywords):  # binding would be much of a small estimate's time
        return Call(take_function(source, function), _SAMPLE_ALONE, [])
    bound = inspect.signature(source, follow_wrapped=False).bind(*leading, ..., **keywords)
    bound.apply_defaults()
    data: list[Any] = []
    layout = encode(_as_argument(tuple(bound.arguments.values())), data)
    return Call(take_function(source, function), layout, data)


def _refusal(name: str, function: Any, takes: Takes, error: Exception) -> TypeError:
    """Numba's report, cut down to the cause and the user's line."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    noise = ("Failed in", "During:", "File ", "Pass ")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith(noise)), type(error).__name__)
    places = re.findall(r'File "(.*?)", line (\d+)', text)
    own = [
        (file, line)
        for file, line in places
        if not re.search(r"-packages|fastmc(_kernels)?[/\\]_?compiler", file)
    ]
    while isinstance(function, functools.partial):
        function = function.func
    if code := getattr(python_source(function), "__code__", None):
        own.append((code.co_filename, code.co_firstlineno))
    place = " ({}, line {})".format(*own[0]) if own else ""
    advice = " Rewrite that, or pass mc.vectorized(fn), where fn is a NumPy function of a batch."
    message = f"{name} cannot be compiled{place}: {cause[:200].rstrip(':.')}."
    return TypeError(message if takes == "stream" else message + advice)


@functools.lru_cache(maxsize=256)
def _compile(
    snapshot: Snapshot, layout: Any, simd: bool, takes: Takes
) -> driver.Compiled | Exception:
    """The compiled stage, or the reason why there is none."""
    try:
        with global_compiler_lock, warnings.catch_warnings():  # the filters are shared by threads
            warnings.simplefilter("ignore", NumbaWarning)
            if takes == "stream":
                return custom.compile_sampler(helper_for(snapshot), layout, simd)
            return driver.compile_function(helper_for(snapshot), layout, simd, takes == "point")
    except Exception as error:
        return error.with_traceback(None)


def compile_stage(
    name: str, function: Any, takes: Takes, simd: bool
) -> tuple[driver.Compiled, list[Any], bool]:
    """A function's code, its data, and whether it runs on lanes. `simd` says whether to try."""
    try:
        call = _describe(function)
    except (TypeError, ValueError) as error:
        raise _refusal(name, function, takes, error) from None
    compiled = _compile(call.snapshot, call.layout, simd, takes)
    if simd and isinstance(compiled, Exception):
        simd, compiled = False, _compile(call.snapshot, call.layout, False, takes)
    if isinstance(compiled, Exception):
        raise _refusal(name, function, takes, compiled) from None
    return compiled, call.data, simd
