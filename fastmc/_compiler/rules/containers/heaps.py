"""This has the rules for `heapq` and `bisect`. Most lead to their twins in the prelude."""

import bisect
import functools
import heapq
from typing import Any

import numpy as np

from ...frontend.prelude import heaps
from ...frontend.sandbox.trust import users_method
from ...frontend.semantics.iterables import is_lazy
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, intercept, no_rule, rule
from ...values.arrays import as_array, holds_traced
from ...values.kinds import Value, call, call_plainly
from ...values.numbers import is_number, kinds_of, term_of


@intercept(*(getattr(heapq, x) for x in dir(heaps) if x.startswith(("heap", "nl", "ns"))))
@intercept(bisect.insort_left, bisect.insort_right)
def _of_heaps(_: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    if not (holds_traced(given) or any(map(is_lazy, given)) or any(map(_has_order, given))):
        return DECLINED
    if type(given[0]) is list:
        active.heap.promote(given[0])
    return Call(getattr(heaps, function.__name__), given, options)


def _has_order(x: Any) -> bool:
    """Return whether comparing it, or its items, runs code of the user's."""
    if type(x) in (list, tuple):
        return any(map(_has_order, x[:8]))
    return bool(users_method(x, "__lt__"))


def _by_halving(_: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    """Send any call but a plain search for a number to the prelude."""
    is_plain = len(given) == 2 and not options and is_number(given[1]) and not is_lazy(given[0])
    if is_plain or not holds_traced(given):
        return DECLINED
    return Call(getattr(heaps, function.__name__), given, options)


def _bisect(side: str, a: Value, x: Value) -> Value:
    if not is_number(x) or np.float32 in (as_array(a).dtype, *kinds_of(x)):
        raise no_rule(bisect.bisect)
    active.tape.leave_to_python(term_of(x != x), "it searches for NaN")
    return call(int, call_plainly(np.searchsorted, a, x, side))


rule(bisect.bisect_left, intercept=_by_halving)(functools.partial(_bisect, "left"))
rule(bisect.bisect_right, intercept=_by_halving)(functools.partial(_bisect, "right"))
