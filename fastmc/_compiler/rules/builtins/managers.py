"""This has the intercepts for `contextlib`, for the context managers that only silence warnings,
and for the locks of a queue.
"""

import contextlib
import queue
import threading
import types
import warnings
from typing import Any

import numpy as np

from ...context.refusal import Inherent
from ...frontend.bytecode import steps_of
from ...frontend.prelude import managers
from ...frontend.semantics.contexts import QUIET
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...registry import DECLINED, Matching, intercept
from ...values.kinds import Value

_HELPER = contextlib.contextmanager(lambda: iter(())).__code__
_QUIET_OPTIONS = {"all", "divide", "over", "under", "invalid", "action", "category", "record"}


@intercept(Matching(lambda f: type(f) is types.FunctionType and f.__code__ is _HELPER))
def _from_generator(_: Tracer, helper: Any, *given: Value, **options: Value) -> Value:
    code = getattr(function := helper.__wrapped__, "__code__", None)
    catches = not code or any(x.handler and x.handler.catches for x in steps_of(code))
    return Call(managers.Catching if catches else managers.Stepped, (function, given, options))


@intercept(np.errstate, warnings.catch_warnings, warnings.simplefilter, warnings.filterwarnings)
def _quietening(_: Tracer, function: object, *given: Value, **options: Value) -> Value:
    """No path warns about arithmetic."""
    if {"raise", "error", "call"} & {x for x in (*given, *options.values()) if isinstance(x, str)}:
        raise Inherent("it turns warnings into errors. Test for those cases with `if`")
    if function not in (np.errstate, warnings.catch_warnings):
        return None
    if options.get("record") or not options.keys() <= _QUIET_OPTIONS:
        raise Inherent("it looks at the warnings that are given")
    return QUIET


@intercept(threading.Lock, threading.Condition)
def _lock_of_queue(tracer: Tracer, _: object, *given: Value) -> Value:
    """A queue that the trace makes is seen by one thread, and so needs no locks."""
    return managers.NO_LOCK if tracer.frame.function is queue.Queue.__init__ else DECLINED


intercept(contextlib.suppress)(lambda *_: Call(managers.Suppressing, ()))
intercept(contextlib.nullcontext)(lambda _, __, *given, **named: Call(managers.Idle, given, named))
