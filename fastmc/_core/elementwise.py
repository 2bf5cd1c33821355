"""A family's formulas over arrays, in which each element may have parameters of its own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastmc_kernels.distributions import stages
from fastmc_kernels.distributions.law import MOST_PARAMETERS, Law
from fastmc_kernels.distributions.loops import code_of
from fastmc_kernels.engines import elementwise
from fastmc_kernels.runtime.arrays import BLOCK, Array, Floats, Ints, start_of

from . import checks as check
from .pacing import Runner
from .stages import apply_loop, evaluate_at

_NO_POINTS = check.kernel_ready(np.empty(0))


def _repeating(value: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    """Values that, repeated, are the flat form of a parameter broadcast to `shape`."""
    array = np.asarray(value)
    leading = next((k for k, length in enumerate(array.shape) if length != 1), array.ndim)
    period = shape[len(shape) - (array.ndim - leading) :]
    array = array.reshape(array.shape[leading:])
    flat = check.kernel_ready(
        array if array.shape == period else np.broadcast_to(array, period), dtype
    ).reshape(-1)
    if len(flat) == 1:
        return flat.repeat(BLOCK)
    return flat if len(flat) >= BLOCK else np.tile(flat, -(-BLOCK // len(flat)))


def _table(arrays: Sequence[Array]) -> Ints:
    """It holds only their addresses, so the caller keeps them."""
    return np.array([(start_of(array), len(array)) for array in arrays], np.int64)


def _run(code: int, option: int, values: Sequence[Any], x: Floats, out: Array) -> None:
    arrays = [_repeating(value, out.shape, np.float64) for value in values]
    arguments = code, option, _table(arrays), x, out.reshape(-1)
    apply_loop(Runner(), elementwise.each, out.size, 1 + len(values), *arguments)


def evaluate(law: type[Law], job: str, x: Floats, values: Sequence[Any], option: int = 0) -> Floats:
    """One of the jobs of `fastmc_kernels.distributions.loops`. Points and values broadcast."""
    if not any(map(np.ndim, values)):
        stage = stages.function_of(law, job, values, option)
        return evaluate_at(Runner(), stage, x.reshape(-1, 1)).reshape(x.shape)
    out = check.allocate(np.broadcast_shapes(x.shape, *map(np.shape, values)))
    if out.size:
        points = check.kernel_ready(np.broadcast_to(x, out.shape)).reshape(-1)
        _run(code_of(law, job), option, values, points, out)
    return out


def are_valid(law: type[Law], values: Sequence[Any]) -> bool:
    """They broadcast together, and are not empty."""
    if all(np.size(value) == 1 for value in values):
        numbers = [float(np.ravel(value)[0]) for value in values] + [0.0] * MOST_PARAMETERS
        return stages.checker_of(law)(*numbers[:MOST_PARAMETERS])
    shape, is_faulty = np.broadcast_shapes(*map(np.shape, values)), np.zeros(1, bool)
    arrays = [_repeating(value, shape, np.float64) for value in values]
    arguments = code_of(law, "valid"), _table(arrays), is_faulty
    apply_loop(Runner(), elementwise.check, math.prod(shape), 1 + len(values), *arguments)
    return not is_faulty[0]


def draw(law: type[Law], values: Sequence[Any], key: int, out: Array) -> None:
    if out.size:
        _run(code_of(law, "bulk"), key, values, _NO_POINTS, out)


def draw_integers(low: Any, span: Any, key: int, out: Array) -> None:
    """Both are uint64, which wraps: a span of 0 is all 2^64 numbers. `out` has any whole type."""
    if out.size:
        arrays = [_repeating(value, out.shape, np.uint64) for value in (low, span)]
        flat = out.reshape(-1).view(f"i{out.itemsize}")
        apply_loop(Runner(), elementwise.integers, out.size, 2, key, _table(arrays), flat)
