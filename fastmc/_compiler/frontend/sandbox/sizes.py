"""The size of what Python is about to make, from known values, in; a charge or a refusal out.

    if x > 9:
        table = np.ones(10**9)      # Python would never make this, and so a trace must not

A compiled call cannot be stopped once it has begun, so its size is judged from its arguments.
"""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence

import numpy as np

from ...context.heap import CONTAINERS
from ...context.refusal import Inherent, Refusal
from ...ir.tape import active
from ...values.kinds import Value
from .trust import home_of, name_in_class

_MOST_BYTES, _MOST_BITS = 2**24, 2**16
_AT_ONCE = (len, iter, reversed, operator.getitem, operator.contains, isinstance, getattr, bool)
"""These take no longer for a long range than for a short one."""


def size_of(value: Value) -> int:
    """Return roughly how many bytes a value takes, without what its items hold."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, int):
        return value.bit_length() // 8
    return 8 * len(value) if isinstance(value, (*CONTAINERS, tuple, str)) else 0


def require_room(size: int, *sources: Value) -> None:
    """Charge for making an object of that many bytes.

    In a branch, it may be large only if a source is.
    """
    active.tape.budget.spend_on_bytes(size)
    is_large = size > _MOST_BYTES and size > max(map(size_of, sources), default=0)
    if is_large and active.tape.branch.depth:
        raise Inherent(
            f"it makes an object of over {_MOST_BYTES >> 20} MB in a branch. Make that beforehand"
        )


def require_room_for_ranges(function: Value, given: Iterable[Value]) -> None:
    """Each item becomes an object of Python's."""
    for items in given:
        if type(items) is range and not any(function is f for f in _AT_ONCE):
            require_room(64 * max((items.stop - items.start) // items.step, 0))


def require_room_for_operator(function: Value, a: Value, b: Value) -> None:
    if isinstance(a, int) and isinstance(b, int):
        if function is operator.pow:
            bits = a.bit_length() * b * (abs(a) > 1)
        else:
            bits = a.bit_length() + (b if function is operator.lshift else b.bit_length())
        if bits > _MOST_BITS and a:
            raise Refusal(f"it makes a whole number of more than {_MOST_BITS:,} bits")
    elif isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape != b.shape:
        if function is not operator.matmul:
            ends = itertools.zip_longest(a.shape[::-1], b.shape[::-1], fillvalue=1)
            require_room(8 * math.prod(map(max, ends)), a, b)
    elif isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        require_room(max(size_of(a), size_of(b)), a, b)
    elif function is operator.mul and isinstance(a, int):
        require_room(size_of(b) * max(a, 0))
    elif function is operator.mul and isinstance(b, int):
        require_room(size_of(a) * max(b, 0))
    elif function is operator.add:
        require_room(size_of(a) + size_of(b))


def require_room_for_call(function: Value, given: Sequence[Value]) -> None:
    """A whole number may be a size, or a count of steps."""
    shapes = [x if type(x) is tuple else (x,) for x in given]
    sizes = [math.prod(abs(n) or 1 for n in shape if type(n) is int) for shape in shapes]
    if home_of(function).startswith("math"):  # whose whole numbers take ever longer
        is_product = name_in_class(function) in ("factorial", "comb", "perm")
        sizes = [n * n // 64 for n in sizes if is_product]
    elif function in (np.eye, np.identity, np.tri):
        sizes = [n * n for n in sizes]
    require_room(8 * max(sizes, default=0), *given)
