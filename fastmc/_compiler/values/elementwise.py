"""This is about applying a formula of terms to numbers and arrays, with Python's and NumPy's types.

The type of a result is found by running the real function on examples. A whole number is a float
on the tape, so a sample that takes one out of the exact range is left to Python.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..context.refusal import Refusal
from ..ir.nodes import Node, Term
from ..ir.tape import active, is_finite, is_surely, negated, op, span_of, where
from ..registry import Function
from .arrays import as_array, finished, holds_traced
from .expressions import Terms, added, mapped
from .kinds import (
    MAY_BE_WHOLE,
    PLAIN_NUMBERS,
    Array,
    Composite,
    DType,
    Kinds,
    Number,
    Numeric,
    Scalar,
    Value,
    number,
    only,
)
from .numbers import is_number, kinds_of, require_exact, term_of

_NUMBERS, _FLOATS, _TRUTHS = (Number, *PLAIN_NUMBERS), {float, np.float64}, {bool, np.bool_}
T = TypeVar("T")
Signature = tuple[Kinds | DType, int]
_EXACT, _STEPS_A_FUNCTION = 2.0**52, 3
MOST_BROADCAST = 2**22
"""This limits the size of an array that is larger than those that it is made from."""


class Elementwise(NamedTuple):
    """These are one function's formulas for results that are floats, whole numbers and truth
    values.

    With `grows`, a whole result may be larger than the operands. With `raises`, Python's floats
    raise an error where NumPy's give NaN or infinity. One that `chooses` gives one of two operands,
    and one that `divides` depends on the last digits of whole numbers.
    """

    floats: Callable[..., Term]
    wholes: Callable[..., Term] | None = None
    truths: Callable[..., Term] | None = None
    cost: int = 1
    grows: bool = False
    raises: bool = False
    chooses: bool = False
    divides: bool = False


@functools.cache
def letter_of(kind: type) -> str:
    letter = np.dtype(kind).kind
    if letter not in "fiub" or kind in (np.float16, np.longdouble):
        raise Refusal(f"it computes with {kind.__name__}. Use float64")
    return "i" if letter == "u" else letter


def truth(x: Term) -> Term:
    return op("not_equal", x, 0.0)


def _magnitude(x: Term, depth: int = 8) -> float:
    """Return a bound on the size of a term, from the draws and the numbers that it is made of."""
    if not isinstance(x, Node) or x.name in ("literal", "constant"):
        return abs(x.value if isinstance(x, Node) else x)
    if not depth or x.name not in ("add", "subtract", "multiply"):
        return active.tape.magnitudes.get(x, math.inf)
    if not (first := _magnitude(x.operands[0], depth - 1)) < math.inf:
        return math.inf
    second = _magnitude(x.operands[1], depth - 1)
    return first * second if x.name == "multiply" else first + second


def in_range(x: Term, kind: type) -> Term:
    """Return a whole number, and leave to Python the samples in which its type or a float cannot
    hold it.
    """
    limits = np.iinfo(np.int64 if kind is int else kind)
    low, high = max(float(limits.min), -_EXACT), min(float(limits.max), _EXACT)
    least, most = span_of(x) or (-(size := _magnitude(x)), size)
    if not (low <= least and most <= high):
        if low == -high:
            inside = op("less_equal", op("absolute", x), high)
        else:
            inside = op("both", op("less_equal", low, x), op("less_equal", x, high))
        why = "a whole number is beyond 2**52 or its type's range, or comes from NaN. Use floats"
        active.tape.leave_to_python(negated(inside), why)
    return x


def converter(source: DTypeLike, target: Any) -> Callable[[Term], Term] | None:
    """Return what casts between two dtypes, if that can change a value."""
    source, target = np.dtype(source), np.dtype(target)
    letter = letter_of(target.type)
    if source == target or source.kind == "b" or (letter == "f" and target.itemsize == 8):
        return None
    if letter == "i":
        if source.kind != "f":
            return None if np.can_cast(source, target) else lambda x: in_range(x, target.type)
        return lambda x: in_range(op("add", op("trunc", x), 0.0), target.type)
    return truth if letter == "b" else functools.partial(op, "single")


def cast(array: Array, dtype: DTypeLike) -> Array:
    """Return a copy of an array, in another type."""
    convert = converter(array.dtype, dtype)
    converted = mapped(convert, [array.content], array.shape) if convert else array.content
    return Array.of(converted, dtype)


def _is_small(x: Term, depth: int = 0) -> bool:
    if not isinstance(x, Node) or not x.operands:
        return is_surely("less_equal", -(2.0**16), x) and is_surely("less_equal", x, 2.0**16)
    if x.name == "where" and depth < 3:
        return all(_is_small(choice, depth + 1) for choice in x.operands[1:])
    return x.name in ("less", "less_equal", "equal", "not_equal", "both", "either")


def _not_huge(x: Term) -> Term:
    """Leave to Python the samples in which a number that may be whole is too large to be exact."""
    is_huge = op("both", op("less", _EXACT, op("absolute", x)), is_finite(x))
    active.tape.leave_to_python(is_huge, "what may be a whole number is beyond 2**52. Use floats")
    return x


def _typed(row: Elementwise, kinds: Kinds) -> Callable[..., Term]:
    if kinds == {np.float64}:
        return row.floats
    letters = {letter_of(kind) for kind in kinds}
    kind = min(kinds, key=lambda k: (np.dtype(k).itemsize, k.__name__))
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
        may_wrap = row.grows or kind not in (int, np.int64)  # as abs does, for the least int8
        return (lambda *x: in_range(formula(*x), kind)) if may_wrap else formula
    if kind is np.float32:
        if len(kinds) > 1:
            raise Refusal("it computes in float32 only for some samples. Use float64")
        return lambda *x: op("single", row.floats(*x))
    if row.divides and "i" in letters:
        return lambda *x: row.floats(*map(_not_huge, x))
    if row.raises and float in kinds and active.tape.must_raise():

        def watched(*x: Term) -> Term:
            why = "arithmetic may raise an error. Test for that case with `if`"
            active.tape.leave_to_python(negated(is_finite(result := row.floats(*x))), why)
            return result

        return watched
    return row.floats


def _signature(value: Value) -> Signature:
    """Return all that a result's type can depend on. The sign counts, as 2 ** -1 is a float."""
    if type(value) is Number:
        return value.kinds, 1
    if type(value) is Array:
        return value.dtype, min(value.ndim, 1)
    if type(value) is not float and isinstance(value, (int, np.integer)):
        return kinds_of(value), -1 if value < 0 else 1
    return kinds_of(value), 1


@functools.lru_cache(maxsize=4096)
def _result_kinds(function: Function, *signatures: Signature) -> Kinds:
    examples = [
        [np.ones((1,) * n, kinds)] if isinstance(kinds, np.dtype) else [kind(n) for kind in kinds]
        for kinds, n in signatures
    ]
    results = [function(*each) for each in itertools.product(*examples)]
    return frozenset(x.dtype.type if type(x) is np.ndarray else type(x) for x in results)


def _sum_of(*operands: Value) -> Value:
    return functools.reduce(operator.add, operands)


def _in_single(formula: Callable[..., Term], signatures: list[Signature]) -> Callable[..., Term]:
    """Beside a float32, NumPy first rounds Python's numbers to that type too, even to compare."""
    kinds = [{x.type} if isinstance(x, np.dtype) else x for x, _ in signatures]
    if not any(np.float32 in each for each in kinds):
        return formula
    if np.float32 not in (common := _result_kinds(_sum_of, *signatures)):
        return formula
    if len(common) > 1:
        raise Refusal("it computes in float32 only for some samples. Use float64")
    is_single = [each == {np.float32} for each in kinds]
    return lambda *x: formula(
        *(t if done else op("single", t) for t, done in zip(x, is_single, strict=True))
    )


def _witnessed(formula: Callable[..., Term], is_choice: bool) -> Callable[..., Term]:
    """A mask has two sides, as a branch does, and so has a choice of the larger number."""

    def watched(*x: Term) -> Term:
        result = formula(*x)
        if is_choice:
            active.tape.witness_choice(x[0], x[1], result)
        else:
            active.tape.witness(result, result)
        return result

    return watched


def _formula(row: Elementwise, kinds: Kinds, signatures: list[Signature]) -> Callable[..., Term]:
    formula = _typed(row, kinds)
    if kinds & {np.float32, np.bool_}:
        formula = _in_single(formula, signatures)
    return _witnessed(formula, row.chooses) if row.chooses or kinds <= _TRUTHS else formula


def _may_be_whole(function: Function, given: Sequence[Value]) -> bool:
    """Return whether an array of float64 is one of integers for some samples."""
    if not any(x.dtype.metadata for x in given if isinstance(x, (Number, Array))):
        return False
    narrowest = [
        (np.dtype(int), min(x.ndim, 1)) if type(x) is Array and x.dtype.metadata else _signature(x)
        for x in given
    ]
    return any(letter_of(kind) != "f" for kind in _result_kinds(function, *narrowest))


def _require_fit(given: Sequence[Value], kinds: Kinds) -> None:
    """NumPy raises an error for one of Python's ints that the type of the result cannot hold."""
    for kind in kinds - {int, np.int64}:
        for x in given if np.dtype(kind).kind in "iu" else ():
            if is_number(x) and int in kinds_of(x):
                in_range(term_of(x), kind)


def apply(function: Function, row: Elementwise, *operands: Value) -> Any:
    """Return what `function` gives for the operands, of which `row` computes the values."""
    active.tape.budget.spend(_STEPS_A_FUNCTION)
    given = [x if isinstance(x, _NUMBERS) else as_array(x) for x in operands]
    kinds = _result_kinds(function, *(signatures := [_signature(x) for x in given]))
    shapes = {x.shape for x in given if type(x) is Array}
    if not kinds <= _FLOATS:
        require_exact(*given)
        _require_fit(given, kinds)
    if not shapes:
        term = _formula(row, kinds, signatures)(*map(term_of, given))
        return Number(term, kinds) if type(term) is Node or len(kinds) > 1 else number(term, *kinds)
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes))
    if shape not in shapes and math.prod(shape) > MOST_BROADCAST:
        raise Refusal(f"it broadcasts to shape {shape}, which is too large. Loop over one axis")
    dtype = np.result_type(*kinds)
    dtype = MAY_BE_WHOLE if dtype.type is np.float64 and _may_be_whole(function, given) else dtype
    terms = [x.content if type(x) is Array else term_of(x) for x in given]
    formula = _formula(row, only(dtype.type), signatures)
    return finished(mapped(formula, terms, shape, row.cost), dtype)


def note_compared(*operands: Value) -> None:
    """A comparison is where a NaN or an infinity can vanish, and leave an ordinary wrong number."""
    tape = active.tape
    for x in operands:
        if type(x) is Number and isinstance(x.term, Node) and x.kinds & _FLOATS:
            if tape.scope.count is None:  # where a witness may never come back
                tape.scope.compared.append((x.term, tape.branch.mask))
            else:
                tape.witness_loss(x.term)


def require_finite(x: Numeric, why: str) -> None:
    """Leave to Python the samples in which a number or an array has a NaN or an infinity."""
    total: Term = 0.0
    if type(x) is Array and type(content := x.content) is Terms:  # of which each counts once
        signed = content.array.flat
        sizes = (t.operands[0] if getattr(t, "name", "") == "negative" else t for t in signed)
        doubtful = (t for t in dict.fromkeys(sizes) if type(t) is Node or not math.isfinite(t))
        total = functools.reduce(added, doubtful, total)
    else:
        total = term_of(np.sum(x))
    active.tape.leave_to_python(negated(is_finite(total)), why)


def flag_lost_under_try(result: T) -> T:
    """Where a rule gives NaN or infinity, the real function may raise what the user would catch."""
    if active.tape.is_catching():
        why = "a function inside `try` may raise an error. Test for that case with `if`"
        parts = result if isinstance(result, tuple) else [result]
        for part in parts:
            for x in (
                part.parts if isinstance(part, Composite) and part.dtype == complex else [part]
            ):
                if isinstance(x, (Number, Array)) and x.dtype.kind == "f":
                    require_finite(x, why)
    return result


def select(test: Term, a: Value, b: Value) -> Numeric:
    """Return one of two numbers, with the types of both."""
    term, kinds = where(test, term_of(a), term_of(b)), kinds_of(a) | kinds_of(b)
    return Number(term, kinds) if len(kinds) > 1 else number(term, *kinds)


def truth_of(value: Value) -> Term:
    """Return the truth of a traced value, as `bool` does."""
    if type(value) is not Number:
        if type(value) is not Array:
            return truth_of(value != 0)
        if value.size != 1:
            raise ValueError("the truth value of an array is ambiguous")
        value = value.item_at(0)
    is_truth = kinds_of(value) <= _TRUTHS
    return term_of(value) if is_truth else truth(term_of(value))


def as_scalar(x: Value) -> Scalar:
    """Return a number as it is, or the one item of an array."""
    return x if is_number(x) else as_array(x).item()


def extreme(is_larger: bool, a: Any, b: Any) -> Any:
    """Return the larger or the smaller of two numbers, as Python's `max` and `min` do."""
    require_exact(*[a, b] * holds_traced([a, b]))
    term = op("larger" if is_larger else "smaller", term_of(a), term_of(b))
    if holds_traced([a, b]):
        return Number(term, kinds_of(a) | kinds_of(b))
    return (max if is_larger else min)(a, b)
