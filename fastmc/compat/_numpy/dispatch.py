"""Choosing between NumPy's code and fastmc's: one of NumPy's functions in, its stand-in out.

fastmc takes a call if it has enough draws to gain. So the least draws cost almost nothing more.
Only the function and that number may decide which stream a call gets, and never how its arguments
are spelled: a program that repeats a seed expects the same order, or the same noise, again.

A stand-in is compiled from a template, as a dataclass's methods are. One that took `*arguments` and
`**options` would add up to three times as much to a small draw.
"""

import math
from typing import Any

import numba
import numpy as np

from .call import FEWEST, Call, Draw, TooLargeError, UnusualError, require

_WHOLE = frozenset({int, np.int64, np.int32})
_SINGLE = _WHOLE | {float, type(None), np.float64, np.float32}

_TEMPLATE = """
def {name}({owner}{signature}):
    try:
        count = {size} if type({size}) in WHOLE else {otherwise}
    except (TypeError, ValueError, OverflowError):
        count = inf
    if count >= {least}{or_is_wide}:
        if {is_plain} and (drawn := few({rng}, count, size, {parameters})) is not None:
            return drawn
        return large(Call(original, ({owner}), dict({named})))
    return original({plain}{passed})
"""


def _is_short(value: Any, fewest: int) -> bool:
    """Only if it is plainly one short row. A table may broadcast against another argument."""
    if type(value) is np.ndarray:
        return value.size < fewest and value.ndim < 2
    is_row = type(value) in (list, tuple, range) and len(value) < fewest
    return is_row and (not value or type(value[0]) in _SINGLE)


def stand_in(original: Any, draw: Draw, is_method: bool) -> Any:
    def large(call: Call) -> Any:
        try:
            require(not numba.config.DISABLE_JIT)
            return draw.run(call, **call.given)
        except TooLargeError:
            raise
        except (UnusualError, TypeError, ValueError, OverflowError, MemoryError):
            pass
        return original(*call.owner, **call.given)

    in_order, _, by_name = (
        [part.partition("=")[0].strip() for part in half.split(",") if part.strip()]
        for half in draw.signature.partition("*")
    )
    few, size = draw.few, "size" if "size" in in_order else in_order[0]
    fewest = min(FEWEST // draw.width, few.least if few else FEWEST)
    tests = [f"(type({x}) in SINGLE or is_short({x}, {fewest}))" for x in draw.arrays.split()]
    are_short = " and ".join(tests) or True
    otherwise = f"(0 if {are_short} else inf) if size is None else float(prod(size, start=1.0))"
    source = _TEMPLATE.format(
        name=original.__name__,
        owner="self, " * is_method,
        plain="self._plain, " * is_method,
        signature=draw.signature,
        size=size,
        otherwise=otherwise if size == "size" else f"0 if is_short({size}, {fewest}) else inf",
        least=fewest,
        or_is_wide=f" or not ({are_short})" * (draw.width > 1),
        is_plain=few.condition if few else False,
        rng="self" if is_method else "np.random.get_bit_generator()",
        parameters=", ".join(in_order[: in_order.index(size)]),
        passed=", ".join([*in_order, *(f"{x}={x}" for x in by_name)]),
        named=", ".join(f"{x}={x}" for x in (*in_order, *by_name)),
    )
    scope = {"__name__": __name__, "np": np, "prod": math.prod, "is_short": _is_short, "Call": Call}
    scope |= {"WHOLE": _WHOLE, "SINGLE": _SINGLE, "original": original, "large": large}
    scope |= {"inf": math.inf, "few": few and few.run}
    exec(compile(source, f"<stand-in for {original.__name__}>", "exec"), scope)
    return dressed_as(original, scope[original.__name__])


def dressed_as(original: Any, function: Any) -> Any:
    function.__name__, function.__doc__ = original.__name__, original.__doc__
    if hasattr(original, "__self__"):  # by which programs reach the global generator
        function.__self__ = original.__self__
    return function
