"""Choosing between NumPy's code and fastmc's: one of NumPy's functions in, its stand-in out.

fastmc takes a call only if it is large and plainly valid. So small draws cost almost nothing more,
and the edge cases and errors are NumPy's own.

A stand-in is compiled from a template, as a dataclass's methods are. One that took `*arguments` and
`**options` would add up to three times as much to a small draw.
"""

import contextlib
import math
from typing import Any

import numba
import numpy as np

from .call import FEWEST, Call, Draw, UnusualError, require

_WHOLE = frozenset({int, np.int64, np.int32})
_SINGLE = _WHOLE | {float, type(None), np.float64, np.float32}

_TEMPLATE = """
def {name}({owner}{signature}):
    try:
        is_small = {size} < {fewest} if type({size}) in WHOLE else {otherwise}
    except (TypeError, ValueError, OverflowError):
        is_small = False
    if is_small:
        return original({plain}{passed})
    return large(Call(original, ({owner}), dict({named})))
"""


def _is_short(value: Any, fewest: int) -> bool:
    """It errs towards no for a table, which may broadcast against a row."""
    if type(value) is np.ndarray:
        return value.size < fewest if value.ndim < 2 else value.size**2 < fewest
    return len(value) < fewest


def stand_in(original: Any, draw: Draw, is_method: bool) -> Any:
    def large(call: Call) -> Any:
        with contextlib.suppress(UnusualError, TypeError, ValueError, OverflowError, MemoryError):
            require(not numba.config.DISABLE_JIT)
            return draw.run(call, **call.given)
        return original(*call.owner, **call.given)

    in_order, _, by_name = (
        [part.partition("=")[0].strip() for part in half.split(",") if part.strip()]
        for half in draw.signature.partition("*")
    )
    fewest, size = FEWEST // draw.width, "size" if "size" in in_order else in_order[0]
    tests = [f"(type({x}) in SINGLE or is_short({x}, {fewest}))" for x in draw.arrays.split()]
    are_short = " and ".join(tests) or True
    otherwise = f"{are_short} if size is None else prod(size, start=1.0) < {fewest}"
    source = _TEMPLATE.format(
        name=original.__name__,
        owner="self, " * is_method,
        plain="self._plain, " * is_method,
        signature=draw.signature,
        size=size,
        fewest=fewest,
        otherwise=otherwise if size == "size" else f"is_short({size}, {fewest})",
        passed=", ".join([*in_order, *(f"{x}={x}" for x in by_name)]),
        named=", ".join(f"{x}={x}" for x in (*in_order, *by_name)),
    )
    scope = {"__name__": __name__, "np": np, "prod": math.prod, "is_short": _is_short, "Call": Call}
    scope |= {"WHOLE": _WHOLE, "SINGLE": _SINGLE, "original": original, "large": large}
    exec(compile(source, f"<stand-in for {original.__name__}>", "exec"), scope)
    return dressed_as(original, scope[original.__name__])


def dressed_as(original: Any, function: Any) -> Any:
    function.__name__, function.__doc__ = original.__name__, original.__doc__
    return function
