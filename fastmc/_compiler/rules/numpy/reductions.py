"""This has sums, products, extremes and running totals along axes, and products of matrices."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import DTypeLike

from ...context.refusal import Refusal
from ...frontend.semantics.operations import as_instruction
from ...ir.nodes import Term
from ...ir.tape import active, op
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, finished
from ...values.elementwise import MOST_BROADCAST, cast, converter, require_finite
from ...values.expressions import Arrange, Expression, Grid, added, mapped, reduced, scanned
from ...values.kinds import Array, Axes, DType, Dtype, Numeric, Value, call
from ...values.numbers import term_of
from ...values.selection import Selection, require_simple
from ...values.sequences import packed
from .shapes import last_axis, viewed

_STEPS: dict[object, tuple[Callable[..., Term], float]] = {
    np.add: (added, 0.0),
    np.multiply: (functools.partial(op, "multiply"), 1.0),
    np.maximum: (lambda t, x: x if t == -math.inf else op("maximum", t, x), -math.inf),
    np.minimum: (lambda t, x: x if t == math.inf else op("minimum", t, x), math.inf),
    np.logaddexp: (lambda t, x: x if t == -math.inf else op("logaddexp", t, x), -math.inf),
    np.logical_and: (functools.partial(op, "both"), 1.0),
    np.logical_or: (functools.partial(op, "either"), 0.0),
}
_TO_THE_BRINK = 2.0 ** (1024 - 53)
_KEEPING_WHOLES = (np.add, np.multiply, np.maximum, np.minimum)


def _narrowed(content: Expression, dtype: DTypeLike, grows: bool = True) -> Expression:
    """Totals are taken in float64, and then brought to their own type."""
    convert = converter(float, dtype) if grows and np.dtype(dtype).kind != "b" else None
    return mapped(convert, [content], content.shape) if convert else content


def _whole_totals(operands: list[Expression], arrange: Arrange) -> Expression:
    """Return the sums of whole numbers, or of products of two.

    They are scaled so that a total overflows when it passes 2**53, and so can never come back.
    """

    def step(total: Term, x: Term, by: Term = 1.0) -> Term:
        return op("fma", x, op("multiply", by, _TO_THE_BRINK), total)

    totals = reduced(step, 0.0, operands, arrange)
    return mapped(lambda x: op("multiply", x, 1 / _TO_THE_BRINK), [totals], totals.shape)


def _prepared(ufunc: np.ufunc, a: Value, dtype: Dtype) -> tuple[Array, DType]:
    if ufunc not in _STEPS:
        raise no_rule(ufunc)
    array = as_array(a)
    is_open = dtype is None and array.dtype.metadata and ufunc in _KEEPING_WHOLES
    dtype = array.dtype if is_open else ufunc.reduce(np.ones(1, array.dtype), dtype=dtype).dtype
    if dtype.kind == "b" and ufunc in (np.add, np.multiply):
        raise no_rule(ufunc)
    return (cast(array, dtype) if converter(array.dtype, dtype) else array), dtype


@rule(np.ufunc.reduce)
def reduced_in_order(
    ufunc: np.ufunc,
    a: Value,
    axis: Axes = 0,
    dtype: Dtype = None,
    keepdims: bool = False,
    initial: Value = None,
    where: Numeric = True,
) -> Value:
    array, dtype = _prepared(ufunc, a, dtype)
    (step, start), shape, is_bool = _STEPS[ufunc], array.shape, as_array(a).dtype == bool
    if where is not True:
        array = as_array(call(np.where, where, array, start))
    ndim = array.ndim
    axes = list(range(ndim) if axis is None or not shape else normalize_axis_tuple(axis, ndim))
    kept = [k for k in range(array.ndim) if k not in axes]
    rows, columns = (math.prod(shape[k] for k in part) for part in (kept, axes))
    if not columns and ufunc.identity is None and initial is None:
        raise ValueError("an empty array has no extreme")

    def arrange(x: Grid) -> Grid:
        return x.transpose(kept + axes).reshape(rows, columns)

    if ufunc is np.add and dtype.kind in "iu" and not is_bool:
        totals = _whole_totals([array.content], arrange)
    else:
        totals = reduced(step, start, [array.content], arrange)
    shape = tuple(1 if k in axes else n for k, n in enumerate(shape) if keepdims or k in kept)
    totals = _narrowed(totals, dtype, ufunc in (np.add, np.multiply) and not is_bool)
    result = finished(
        totals if shape == totals.shape else totals.rearranged(lambda x: x.reshape(shape)), dtype
    )
    return result if initial is None else ufunc(result, initial)


@rule(np.ufunc.accumulate, any_length=True)
def _accumulate(ufunc: np.ufunc, a: Value, axis: int | None = 0, dtype: Dtype = None) -> Any:
    if type(a) is Selection:
        require_simple(axis == 0)
        values, mask = packed(a).parts
        return Selection(_accumulate(ufunc, values, 0, dtype), mask)
    array, dtype = _prepared(ufunc, a if axis is not None else call(np.ravel, a), dtype)
    axis, (step, start) = normalize_axis_index(axis or 0, array.ndim), _STEPS[ufunc]
    if not array.size:
        return array
    totals = scanned(
        step, array.content, lambda x: np.moveaxis(x, axis, -1).reshape(-1, x.shape[axis]), start
    )
    return Array.of(_narrowed(totals, dtype, ufunc in (np.add, np.multiply)), dtype)


@rule(np.ufunc.outer, exact=True)
def _outer(ufunc: np.ufunc, a: Value, b: Value) -> Array:
    a, b = as_array(a), as_array(b)
    return ufunc(a.reshape(a.shape + (1,) * b.ndim), b)


@rule(np.ufunc.at, exact=True)
def _at(ufunc: np.ufunc, a: Numeric, indices: Value, b: Numeric) -> None:
    """A tuple has the indices of one axis after another."""
    axes = [as_array(x) for x in (indices if type(indices) is tuple else [indices])]
    if any(x.dtype.kind not in "iu" for x in axes):
        raise no_rule(ufunc.at)
    shape, rest = np.broadcast_shapes(*(x.shape for x in axes)), np.shape(a)[len(axes) :]
    items: Grid = np.broadcast_to(as_array(b).copy(), shape + rest).reshape(-1, *rest)
    for item, *key in zip(items, *(np.broadcast_to(x, shape).flat for x in axes), strict=True):
        result = call(ufunc, call(operator.getitem, a, tuple(key)), item)
        call(operator.setitem, a, tuple(key), result)


_REDUCTIONS: dict[np.ufunc, list[Function]] = {
    np.add: [np.sum],
    np.multiply: [np.prod],
    np.maximum: [np.max, np.amax],
    np.minimum: [np.min, np.amin],
    np.logical_and: [np.all],
    np.logical_or: [np.any],
}


def _reduction(ufunc: np.ufunc, a: Value, axis: Axes = None, **options: Any) -> Value:
    if type(a) is Selection:
        require_simple(axis is None and not options)
        if ufunc.identity is not None:
            return reduced_in_order(ufunc, a.filled(bool(ufunc.identity)).ravel(), None)
        values, mask = a.parts
        active.tape.leave_to_python(term_of(~np.any(mask)), "a selection is empty")
        other = np.min if ufunc is np.maximum else np.max
        a = a.filled(other([-np.inf, np.inf]) if values.dtype.kind == "f" else other(values))
    return reduced_in_order(ufunc, a, axis, **options)


def _running(ufunc: np.ufunc, a: Value, axis: int | None = None, dtype: Dtype = None) -> Value:
    if type(a) is not Selection:
        return _accumulate(ufunc, a, axis, dtype)
    require_simple(axis is None and dtype is None)
    totals = _accumulate(ufunc, a.filled(bool(ufunc.identity)).ravel(), None)
    return Selection(totals.reshape(a.parts[0].shape), a.parts[1])


@rule(np.count_nonzero, any_length=True)
def _count_nonzero(a: Value, axis: Axes = None) -> Value:
    require_simple(type(a) is not Selection or axis is None)
    return np.sum((a.filled(False).ravel() if type(a) is Selection else as_array(a)) != 0, axis)


for _ufunc, _functions in _REDUCTIONS.items():
    _compute = functools.partial(_reduction, _ufunc)
    rule(*_functions, any_length=True, exact=_ufunc is not np.add)(_compute)
rule(np.cumsum, any_length=True, exact=True)(functools.partial(_running, np.add))
rule(np.cumprod, any_length=True, exact=True)(functools.partial(_running, np.multiply))
rule(np.ptp, any_length=True, exact=True)(
    lambda a, axis=None: call(np.max, a, axis) - call(np.min, a, axis)
)
rule(np.nansum, exact=True)(
    lambda a, axis=None: np.sum(call(np.where, np.isnan(as_array(a)), 0, a), axis)
)
rule(np.nanmean, exact=True)(
    lambda a, axis=None: call(np.nansum, a, axis) / np.sum(~np.isnan(as_array(a)), axis)
)
rule(np.allclose, exact=True)(
    lambda *given, **options: call(bool, np.all(call(np.isclose, *given, **options)))
)
rule(np.array_equal)(
    lambda a, b: np.shape(a) == np.shape(b) and call(bool, np.all(as_array(a) == b))
)


@rule(np.mean, any_length=True, exact=True)
def _mean(a: Value, axis: Axes = None, dtype: Dtype = None, keepdims: bool = False) -> Numeric:
    if type(a) is Selection:
        require_simple(axis is None and dtype is None and not keepdims)
        return np.sum(a) / a.size
    a = as_array(a)
    if dtype is not None and np.dtype(dtype).kind != "f":
        raise no_rule(np.mean)
    if a.dtype.kind == "f":
        total = np.sum(a, axis, dtype=dtype, keepdims=keepdims)
    else:  # whose order is of no account
        total = reduced_in_order(np.add, a, axis, dtype or float, keepdims)
    return total / (a.size // max(np.size(total), 1))


@rule(np.var, any_length=True, exact=True)
def _var(a: Value, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Numeric:
    if type(a) is Selection:
        count = np.maximum(a.size - ddof, 0)
        return np.sum(np.square(a - _mean(a, axis, keepdims=keepdims))) / count
    a = as_array(a)
    squares: Grid = np.sum(np.square(a - _mean(a, axis, keepdims=True)), axis, keepdims=keepdims)
    return squares / max(a.size // max(np.size(squares), 1) - ddof, 0)


rule(np.std, any_length=True, exact=True)(
    lambda *given, **options: np.sqrt(_var(*given, **options))
)


@rule(np.average, exact=True)
def _average(a: Any, axis: int | None = None, weights: Value = None) -> Value:
    if weights is None:
        return _mean(a, axis)
    a, weights = as_array(a), as_array(weights)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1  # type: ignore[arg-type]
    total = np.sum(weights, axis)
    active.tape.leave_to_python(term_of(np.any(total == 0)), "the weights sum to zero")
    return np.sum(a * weights, axis) / total


def _multiply_add(total: Term, a: Term, b: Term) -> Term:
    return op("multiply", a, b) if total == 0 else op("fma", a, b, total)


def contracted(a: Array, b: Array) -> Value:
    """Return the sums of products along the last axis. The others broadcast."""
    whole, dtype = np.broadcast_shapes(a.shape, b.shape), np.result_type(a.dtype, b.dtype)
    if a.shape[-1] != b.shape[-1]:
        raise ValueError("the sizes of a product do not match")
    if math.prod(whole) > max(MOST_BROADCAST, a.size, b.size):
        raise Refusal("a product of matrices is too large")
    operands, rows = [x.content.broadcast(whole) for x in (a, b)], math.prod(whole[:-1])
    add_up = _whole_totals if dtype.kind in "iu" else functools.partial(reduced, _multiply_add, 0.0)
    totals = add_up(operands, lambda x: x.reshape(rows, whole[-1]))
    if totals.shape != whole[:-1]:
        totals = totals.rearranged(lambda x: x.reshape(whole[:-1]))
    if dtype.kind == "b":
        return finished(totals, float) != 0
    return finished(_narrowed(totals, dtype), dtype)


@rule(np.matmul, any_length=True)
@rule(operator.matmul, intercept=as_instruction, any_length=True)
def _matmul(first: Value, second: Value) -> Value:
    if type(first) is Selection and type(second) is Selection:
        return np.sum(Selection(*call(operator.mul, first, second).parts))
    a, b = as_array(first), as_array(second)
    if b.ndim == 1:
        return contracted(a, b)
    b = last_axis(b, -2)
    return contracted(a, b) if a.ndim == 1 else contracted(a[..., None, :], b[..., None, :, :])


@rule(np.dot, any_length=True)
def _dot(first: Value, second: Value) -> Value:
    if type(first) is Selection:
        return _matmul(first, second)
    a, b = as_array(first), as_array(second)
    if b.ndim > 2:
        return _tensordot(a, b, (-1, -2))
    if a.ndim and b.ndim:
        return _matmul(a, b)
    require_finite(product := a * b, "a product is not finite")  # BLAS makes 0 * inf zero
    return product


@rule(np.tensordot)
def _tensordot(first: Value, second: Value, axes: Any = 2) -> Any:
    a, b = as_array(first), as_array(second)
    both = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    mine, theirs = both
    count = len(mine)
    a, b = last_axis(a, list(mine)), last_axis(b, list(theirs))
    left, right = a.shape[: a.ndim - count], b.shape[: b.ndim - count]
    return contracted(a.reshape(*left, *[1] * len(right), -1), b.reshape(*right, -1))


@rule(np.kron, exact=True)
def _kron(first: Value, second: Value) -> Numeric:
    a, b = as_array(first), as_array(second)
    mine = np.kron(np.arange(a.size).reshape(a.shape), np.ones(b.shape, int))
    theirs = np.kron(np.ones(a.shape, int), np.arange(b.size).reshape(b.shape))
    return a.ravel()[mine] * b.ravel()[theirs]


rule(np.inner)(lambda a, b: _tensordot(a, b, (-1, -1)))
rule(np.vdot)(lambda a, b: _dot(call(np.ravel, a), call(np.ravel, b)))
rule(np.outer, exact=True)(lambda a, b: _outer(np.multiply, call(np.ravel, a), call(np.ravel, b)))
rule(np.vecdot)(lambda a, b: contracted(as_array(a), as_array(b)))
rule("numpy:matvec")(lambda a, v: contracted(as_array(a), as_array(v)[..., None, :]))
rule("numpy:vecmat")(lambda v, a: contracted(as_array(v)[..., None, :], last_axis(a, -2)))
rule(np.linalg.multi_dot)(lambda arrays: functools.reduce(_dot, arrays))
rule(np.trace)(lambda a, offset=0: np.sum(call(np.diagonal, a, offset), -1))


@rule(np.einsum)
def _einsum(subscripts: str, *operands: Value, optimize: Value = None) -> Value:
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if "." in inputs:
        raise no_rule(np.einsum)
    letters = sorted(set(inputs) - {","})
    output = output if arrow else "".join(c for c in letters if inputs.count(c) == 1)
    if len(operands) == 1 and output and len(output) == len(letters):
        return viewed(functools.partial(np.einsum, subscripts), *operands)
    order = output + "".join(c for c in letters if c not in output)

    def aligned(names: str, x: Array) -> Array:
        own = "".join(c for c in order if c in names)
        key = tuple(slice(None) if c in names else None for c in order)
        arranged = x.content.rearranged(lambda a: np.einsum(f"{names}->{own}", a)[key])
        return Array.of(arranged, x.dtype)

    labelled = zip(inputs.split(","), map(as_array, operands), strict=True)
    factors = [aligned(*pair) for pair in labelled]
    terms, axes = functools.reduce(operator.mul, factors), tuple(range(len(output), len(order)))
    return np.any(terms, axes) if terms.dtype == bool else np.sum(terms, axes, dtype=terms.dtype)
