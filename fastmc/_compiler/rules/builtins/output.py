"""This has the intercepts for printing and logging.

Python runs the samples that print. A run of trials collects what they print, and shows it in order.
"""

import logging
import pprint
import sys
import types
import warnings
from typing import Any

from ...context.refusal import Output
from ...frontend.sandbox.trust import has_effects
from ...frontend.tracer import Tracer
from ...registry import Function, Matching, intercept, name_of
from ...values.kinds import Value

_LEVELS = {
    x: getattr(logging, x.upper()) for x in ("debug", "info", "warning", "error", "critical")
}
_LEVELS["exception"] = logging.ERROR


def _is_console(stream: object) -> bool:
    return stream is None or stream is sys.stdout or stream is sys.stderr


def _output(function: object) -> Output:
    return Output(f"{name_of(function)} gives output, which only Python can. Print it afterwards")


@intercept(print, pprint.pprint, warnings.warn)
def _print(_: Tracer, function: Function, /, *given: Value, **options: Value) -> Value:
    stream = options.get("file", options.get("stream"))
    raise _output(function) if _is_console(stream) else has_effects(function)


def _is_writing(function: Any) -> bool:
    is_method = type(function) in (types.MethodType, types.BuiltinMethodType)
    is_named = is_method and getattr(function, "__name__", "") in ("write", "flush")
    return is_named and function.__self__ is not None and _is_console(function.__self__)


intercept(Matching(_is_writing))(_print)


def _is_logging(function: Any) -> bool:
    is_method = type(function) is types.MethodType and isinstance(function.__self__, logging.Logger)
    inner = function.__func__ if is_method else function
    is_own = type(inner) is types.FunctionType and inner.__module__ == "logging"
    return is_own and inner.__name__ in (*_LEVELS, "log", "isEnabledFor", "getLogger")


@intercept(Matching(_is_logging))
def _log(tracer: Tracer, function: Any, /, *given: Any, **options: Value) -> Value:
    """A message below the logger's level is nothing. That level may be another at the next call."""
    name, logger = function.__name__, getattr(function, "__self__", logging.root)
    if name == "getLogger":
        return function(*given, **options)
    level = _LEVELS[name] if name in _LEVELS else given[0]
    is_enabled = logger.isEnabledFor(level)
    tracer.is_repeatable &= is_enabled and name != "isEnabledFor"
    if name == "isEnabledFor" or not is_enabled:
        return is_enabled if name == "isEnabledFor" else None
    raise _output(function)
