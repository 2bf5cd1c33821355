"""This has small dense linear algebra. A sample whose matrix is singular is left to Python."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from ...context.refusal import Refusal
from ...ir.nodes import Term
from ...ir.tape import active, negated, op
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, holds_traced
from ...values.elementwise import require_finite, select
from ...values.kinds import Array, Numeric, Value, call, number
from ...values.numbers import term_of

_LARGEST, _SWEEPS = 40, 7
Matrix = list[list[Any]]


def _rows(a: Value) -> Matrix:
    matrix = as_array(a)
    if matrix.ndim != 2 or len(matrix) > _LARGEST:
        raise Refusal(f"its linear algebra is not on one matrix of up to {_LARGEST} rows")
    if matrix.dtype == np.float32:
        raise Refusal("its linear algebra is in float32. Use float64")
    require_finite(matrix, "a matrix is not finite")
    return [list(row) for row in matrix.astype(float)]


def _square(a: Value) -> Matrix:
    rows = _rows(a)
    if len(rows) != len(rows[0]):
        raise np.linalg.LinAlgError("the matrix is not square")
    return rows


def _less(x: Value, factor: Value, y: Any) -> Value:
    """Return x - factor * y. Known zeros cost nothing."""
    return x if any(not holds_traced(z) and z == 0 for z in (factor, y)) else x - factor * y


def _eliminate(rows: Matrix, may_be_singular: bool) -> Value:
    """Make the square part upper triangular, with partial pivoting. Returns the swaps' sign."""
    sign: Any = np.float64(1)
    for i in range(len(rows)):
        for j in range(i + 1, len(rows)):
            if holds_traced(rows[j][i]) or rows[j][i]:
                swap = op("less", term_of(abs(rows[i][i])), term_of(abs(rows[j][i])))
                for k in range(i, len(rows[i])):
                    a, b = rows[i][k], rows[j][k]
                    rows[i][k], rows[j][k] = select(swap, b, a), select(swap, a, b)
                sign = select(swap, -sign, sign)
        inverse = 1 / rows[i][i]
        if may_be_singular:
            inverse = select(negated(term_of(rows[i][i])), np.float64(0), inverse)
        for row in rows[i + 1 :]:
            factor = row[i] * inverse if holds_traced(row[i]) or row[i] else 0.0
            row[i + 1 :] = (
                _less(x, factor, y) for x, y in zip(row[i + 1 :], rows[i][i + 1 :], strict=True)
            )
    return sign


def _substitute(rows: Matrix, right: Array, lower: bool) -> Array:
    """Solve a triangular system. The items of `right` are numbers, or rows of them."""
    size, solution = len(rows), list(right)
    for i in range(size) if lower else reversed(range(size)):
        active.tape.leave_to_python(negated(term_of(rows[i][i])), "a matrix is singular")
        for j in range(i) if lower else range(i + 1, size):
            solution[i] = solution[i] - rows[i][j] * solution[j]
        solution[i] = solution[i] / rows[i][i]
    return call(np.array, solution)


@rule(np.linalg.solve)
def solve(a: Numeric, b: Value) -> Numeric:
    b = as_array(b)
    if not holds_traced(a):
        return np.linalg.inv(a) @ b
    rows, size = _square(a), len(b)
    rows = [row + more for row, more in zip(rows, _rows(b.reshape(size, -1)), strict=True)]
    _eliminate(rows, False)  # as a zero pivot is left to Python
    return _substitute(rows, as_array([row[size:] for row in rows]).reshape(b.shape), False)


def _inverse(a: Array) -> Numeric:
    return solve(a, np.eye(len(a)))


rule(np.linalg.inv)(_inverse)


def _pivots(a: Value) -> tuple[Any, Any]:
    sign = _eliminate(rows := _square(a), True)
    return sign, as_array([row[i] for i, row in enumerate(rows)])


@rule(np.linalg.det)
def _det(a: Value) -> Value:
    sign, pivots = _pivots(a)
    return sign * np.prod(pivots)


@rule(np.linalg.slogdet)
def _slogdet(a: Value) -> Value:
    sign, pivots = _pivots(a)
    result = type(np.linalg.slogdet(np.eye(1)))
    return result(sign * np.prod(np.sign(pivots)), np.sum(np.log(abs(pivots))))


@rule(np.linalg.cholesky)
def cholesky(a: Any, upper: bool = False) -> Any:
    if not holds_traced(a):
        return np.linalg.cholesky(a, upper=upper)
    rows = _square(as_array(a).T if upper else a)
    for i, row in enumerate(rows):
        for j in range(i + 1):
            rest = functools.reduce(lambda t, k: _less(t, row[k], rows[j][k]), range(j), row[j])
            row[j] = rest / rows[j][j] if j < i else np.sqrt(rest)
        active.tape.leave_to_python(term_of(~(rest > 0)), "a matrix is not positive definite")
        row[i + 1 :] = [0.0] * (len(row) - i - 1)
    return as_array(rows).T if upper else as_array(rows)


def _cho_factor(a: Array, lower: bool = False) -> tuple[Numeric, bool]:
    own = np.tri(len(a)) > 0
    return np.where(own if lower else own.T, cholesky(a, not lower), as_array(a)), lower


def solve_triangular(a: Numeric, b: Value, *, lower: bool = False) -> Any:
    if not holds_traced(a):
        return np.linalg.inv(np.tril(a) if lower else np.triu(a)) @ as_array(b)
    return _substitute(_square(a), as_array(b), lower)


def _cho_solve(c_and_lower: tuple[Array, bool], b: Value) -> Value:
    factor, lower = c_and_lower
    factor = factor if lower else factor.T
    return solve_triangular(factor.T, solve_triangular(factor, b, lower=True))


@rule(np.linalg.eigvalsh)
def _eigvalsh(a: Array) -> Value:
    """Find the eigenvalues by Jacobi's rotations, from the lower triangle."""
    rows, size = _square(a), len(a)
    cells = list(itertools.combinations_with_replacement(range(size), 2))

    def sweep(_: Value, *terms: Term) -> list[Term]:
        m = {cell: number(x, np.float64) for cell, x in zip(cells, terms, strict=True)}
        for p, q in itertools.combinations(range(size), 2):
            gap, off = (m[q, q] - m[p, p]) / 2, m[p, q]
            tangent = np.where(
                off == 0, 0.0, off / (gap + np.copysign(np.sqrt(gap * gap + off * off), gap))
            )[()]
            cosine = 1 / np.sqrt(1 + tangent * tangent)
            m[p, p], m[q, q] = m[p, p] - tangent * off, m[q, q] + tangent * off
            m[p, q] = np.float64(0)
            for k in sorted(set(range(size)) - {p, q}):
                i, j = (min(k, p), max(k, p)), (min(k, q), max(k, q))
                m[i], m[j] = cosine * (m[i] - tangent * m[j]), cosine * (m[j] + tangent * m[i])
        return [term_of(m[cell]) for cell in cells]

    terms = active.tape.repeat(_SWEEPS, sweep, *(term_of(rows[j][i]) for i, j in cells))
    found = as_array([number(x, np.float64) for x in terms])
    on = np.array([i == j for i, j in cells])
    is_done = np.sum(abs(found[~on])) <= 1e-15 * np.max(abs(found[on]))
    active.tape.leave_to_python(term_of(~is_done), "the eigenvalues did not converge")
    return np.sort(found[on])


@rule(np.linalg.norm)
def _norm(x: Value, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Numeric:
    x = as_array(x)
    x = x if x.dtype.kind == "f" else x.astype(float)
    is_vector = isinstance(axis, int) or x.ndim == 1
    if ord is None or (ord == "fro" and not is_vector) or (ord == 2 and is_vector):
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    if not is_vector or ord == 0:
        raise no_rule(np.linalg.norm)
    if math.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _scipys_solve(
    a: Numeric, b: Value, *, lower: bool = False, assume_a: str | None = None
) -> Value:
    if assume_a in (None, "gen", "general"):
        return solve(a, b)
    if assume_a not in ("pos", "positive definite"):
        raise Refusal(f"solve cannot be traced with assume_a={assume_a!r}")
    return _cho_solve((cholesky(a, not lower), lower), b)


def _define_scipys(name: str, implementation: Function) -> None:
    """SciPy refuses NaN and infinity, or with `check_finite=False` may do anything with them."""

    @rule(f"scipy.linalg:{name}")
    def checked(*arguments: Value, check_finite: bool = True, **options: Value) -> Value:
        for x in (*arguments, *options.values()):
            for part in x if type(x) is tuple else [x]:
                if part is not None and not isinstance(part, (str, int, float)):
                    require_finite(as_array(part), "an array is not finite")
        return implementation(*arguments, **options)


_OF_SCIPY: dict[str, Function] = {
    "solve": _scipys_solve,
    "inv": _inverse,
    "det": _det,
    "cholesky": lambda a, lower=False: cholesky(a, not lower),
    "cho_factor": _cho_factor,
    "cho_solve": _cho_solve,
    "solve_triangular": solve_triangular,
    "eigvalsh": _eigvalsh,
    "norm": _norm,
}
for _name, _implementation in _OF_SCIPY.items():
    _define_scipys(_name, _implementation)


@rule(np.linalg.matrix_power)
def _matrix_power(a: Numeric, n: int) -> Numeric:
    a = as_array(a) if n >= 0 else call(np.linalg.inv, a)
    result: Any = a if n else np.eye(len(a), dtype=a.dtype)
    for bit in f"{abs(n):b}"[1:]:
        result = result @ result @ a if bit == "1" else result @ result
    require_finite(result, "a matrix is not finite")
    return result


@rule(np.cross)
def _cross(first: Value, second: Value) -> Value:
    a, b = as_array(first), as_array(second)
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        raise no_rule(np.cross)
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]
