"""Applying a formula of terms to numbers and arrays, with Python's and NumPy's types.

The type of a result is found by running the real function on examples. A whole number is a float
on the tape, so a sample that takes one out of the exact range is left to Python.
"""

import ctypes
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..tape.record import Node, Term, active, negated, op, span_of, where
from ..tape.refusal import Refusal
from .expressions import mapped
from .traced import (
    PLAIN_NUMBERS,
    Array,
    Kinds,
    Number,
    as_array,
    finished,
    kinds_of,
    no_rule,
    number,
    only,
    term_of,
)

_NUMBERS, _FLOATS, _TRUTHS = (Number, *PLAIN_NUMBERS), {float, np.float64}, {bool, np.bool_}
_EXACT = 2.0**52
_MOST_BROADCAST = 2**25


class Row(NamedTuple):
    """The formulas for results that are floats, whole numbers and truth values.

    With `grows`, a whole result may be larger than the operands. With `raises`, Python's floats
    raise an error where NumPy's give NaN or infinity.
    """

    floats: Callable[..., Term]
    wholes: Callable[..., Term] | None = None
    truths: Callable[..., Term] | None = None
    cost: int = 1
    grows: bool = False
    raises: bool = False


@functools.cache
def letter_of(kind: type) -> str:
    letter = np.dtype(kind).kind
    if letter not in "fiub" or kind in (np.float16, np.longdouble):
        raise Refusal(f"it computes with {kind.__name__}. Use float64")
    return "i" if letter == "u" else letter


def is_finite(x: Term) -> Term:
    return op("less", op("absolute", x), math.inf)


def truth(x: Term) -> Term:
    return op("not_equal", x, 0.0)


def in_range(x: Term, kind: type) -> Term:
    """A whole number of a type, where lanes can hold it exactly."""
    limits = np.iinfo(np.int64 if kind is int else kind)
    low, high = max(float(limits.min), -_EXACT), min(float(limits.max), _EXACT)
    if not ((span := span_of(x)) and low <= span[0] and span[1] <= high):
        if low == -high:
            inside = op("less_equal", op("absolute", x), high)
        else:
            inside = op("both", op("less_equal", low, x), op("less_equal", x, high))
        why = "a whole number is beyond 2**52 or its type's range, or comes from NaN. Use floats"
        active.tape.leave_to_python(negated(inside), why)
    return x


def converter(source: Any, target: Any) -> Callable[[Term], Term] | None:
    """What casts between two dtypes, if that can change a value."""
    source, target = np.dtype(source), np.dtype(target)
    letter = letter_of(target.type)
    if source == target or source.kind == "b" or (letter == "f" and target.itemsize == 8):
        return None
    if letter == "i":
        if source.kind != "f":
            return None if np.can_cast(source, target) else lambda x: in_range(x, target.type)
        return lambda x: in_range(op("add", op("trunc", x), 0.0), target.type)
    return truth if letter == "b" else functools.partial(op, "single")


def cast(array: Array, dtype: Any) -> Array:
    """A copy."""
    convert = converter(array.dtype, dtype)
    return Array.of(
        mapped(convert, [array.content], array.shape) if convert else array.content, dtype
    )


def _is_small(x: Term, depth: int = 0) -> bool:
    if not isinstance(x, Node) or x.name in ("literal", "constant"):
        return abs(x.value if isinstance(x, Node) else x) <= 2**16
    if x.name == "where" and depth < 3:
        return all(_is_small(choice, depth + 1) for choice in x.operands[1:])
    return x.name in ("less", "less_equal", "equal", "not_equal", "both", "either")


def _typed(row: Row, kinds: Kinds) -> Callable[..., Term]:
    if np.float64 in kinds and float not in kinds and not kinds & _TRUTHS:
        return row.floats
    letters, kind = (
        {letter_of(kind) for kind in kinds},
        min(kinds, key=lambda k: (np.dtype(k).itemsize, k.__name__)),
    )
    if "b" in letters and len(letters) > 1 and row.truths:
        raise Refusal("it adds or negates what is a NumPy bool only for some samples. Use int()")
    if letters == {"b"}:
        return row.truths or row.floats
    if "f" not in letters:
        formula = row.wholes or row.floats
        if kind in (int, np.int64) and row.cost == 1 and not row.wholes:  # a count cannot get far
            return lambda *x: (
                formula(*x)
                if not row.grows or any(map(_is_small, x))
                else in_range(formula(*x), int)
            )
        return (lambda *x: in_range(formula(*x), kind)) if row.grows else formula
    if kind is np.float32 and len(kinds) == 1:
        return lambda *x: op(
            "single", row.floats(*(t if isinstance(t, Node) else op("single", t) for t in x))
        )
    if row.raises and float in kinds and active.tape.is_catching():

        def watched(*x: Term) -> Term:
            why = "arithmetic inside `try` may raise an error. Test for that case with `if`"
            active.tape.leave_to_python(negated(is_finite(result := row.floats(*x))), why)
            return result

        return watched
    return row.floats


def _signature(value: Any) -> Any:
    """All that a result's type can depend on. The sign counts, as 2 ** -1 is a float."""
    if type(value) is Number:
        return value.kinds, 1
    if type(value) is Array:
        return value.dtype, min(value.ndim, 1)
    if type(value) is not float and isinstance(value, (int, np.integer)):
        return kinds_of(value), -1 if value < 0 else 1
    return kinds_of(value), 1


@functools.lru_cache(maxsize=4096)
def _result_kinds(function: Any, *signatures: Any) -> Kinds:
    examples = [
        [np.ones((1,) * size, kinds)]
        if isinstance(kinds, np.dtype)
        else [kind(size) for kind in kinds]
        for kinds, size in signatures
    ]
    results = [function(*each) for each in itertools.product(*examples)]
    return frozenset(x.dtype.type if type(x) is np.ndarray else type(x) for x in results)


def apply(function: Any, row: Row, *operands: Any) -> Any:
    """What `function` gives for the operands, of which `row` computes the values."""
    given = [x if isinstance(x, _NUMBERS) else as_array(x) for x in operands]
    kinds, shapes = (
        _result_kinds(function, *map(_signature, given)),
        {x.shape for x in given if type(x) is Array},
    )
    if not kinds & _FLOATS and any(
        isinstance(x, (int, np.integer)) and abs(int(x)) > 2**53 for x in given
    ):
        raise Refusal("it uses a whole number beyond 2**53. Use floats")
    if not shapes:
        term = _typed(row, kinds)(*map(term_of, given))
        return Number(term, kinds) if type(term) is Node or len(kinds) > 1 else number(term, *kinds)
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes))
    if shape not in shapes and math.prod(shape) > _MOST_BROADCAST:
        raise Refusal(f"it broadcasts to shape {shape}, which is too large. Loop over one axis")
    dtype, terms = (
        np.result_type(*kinds),
        [x.content if type(x) is Array else term_of(x) for x in given],
    )
    return finished(mapped(_typed(row, only(dtype.type)), terms, shape, row.cost), dtype)


def select(test: Term, a: Any, b: Any) -> Any:
    """One of two numbers, with the types of both."""
    term, kinds = where(test, term_of(a), term_of(b)), kinds_of(a) | kinds_of(b)
    return Number(term, kinds) if len(kinds) > 1 else number(term, *kinds)


def truth_of(value: Any) -> Term:
    """As `bool`, of a traced value."""
    if type(value) is not Number:
        if type(value) is not Array:
            return truth_of(value != 0)
        if value.size != 1:
            raise ValueError("the truth value of an array is ambiguous")
        value = value.item_at(0)
    is_truth = kinds_of(value) <= _TRUTHS
    return term_of(value) if is_truth else truth(term_of(value))


_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def by_lane(ufunc: Any) -> Row:
    """For a ufunc with no formula: a call of its own compiled loop, which NumPy hands out."""
    floats = (np.dtype(float),) * (ufunc.nin + 1)
    if ufunc.nout != 1 or ufunc.nin > 4 or ufunc.signature:
        raise no_rule(ufunc)
    try:
        found, capsule = ufunc._resolve_dtypes_and_context((*floats[:-1], None))
        ufunc._get_strided_loop(capsule)
        address = _pointer_in(capsule, b"numpy_1.24_ufunc_call_info")
    except (AttributeError, TypeError, ValueError):
        raise no_rule(ufunc) from None
    needs_python = ctypes.c_bool.from_address(address + 3 * ctypes.sizeof(ctypes.c_void_p)).value
    if found != floats or needs_python:
        raise no_rule(ufunc)
    tape = active.tape
    settings = tape.table(address, (ufunc, capsule)), ufunc.nin

    def formula(*terms: Term) -> Term:
        if not any(isinstance(x, Node) for x in terms):
            return float(ufunc(*terms))
        tape.note_by_lane(ufunc.__name__)
        return tape.pure("ufunc", [tape.branch.mask, *terms, *[0.0] * (4 - len(terms))], settings)

    return Row(formula, cost=50, grows=True, raises=True)
