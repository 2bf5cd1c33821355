"""A family's formulas over arrays, in which each element may have parameters of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastmc_kernels.distributions.law import Law
from fastmc_kernels.distributions.loops import code_of
from fastmc_kernels.distributions.stages import function_of
from fastmc_kernels.engines import elementwise
from fastmc_kernels.runtime.arrays import BLOCK, WIDTH, Array, Floats

from . import checks as check
from .pacing import Runner
from .stages import apply_loop, evaluate_at

_NO_POINTS = check.kernel_ready(np.empty(0))


def _run(code: int, option: int, values: Sequence[Any], x: Floats, out: Array) -> None:
    """The values broadcast to the last axes of `out`."""
    shape = np.broadcast_shapes(*map(np.shape, values))
    shape = out.shape[out.ndim - len(shape) :]
    size = int(np.prod(shape))
    repeats = -(-BLOCK // size)
    table = np.zeros((len(values), repeats * size + WIDTH))
    for row, value in zip(table, values, strict=True):
        row[:-WIDTH].reshape(repeats, *shape)[...] = value
    arguments = code, option, table, x, out.reshape(-1)
    apply_loop(Runner(), elementwise.each, out.size, 1 + len(values), *arguments)


def evaluate(law: type[Law], job: str, x: Floats, values: Sequence[Any], option: int = 0) -> Floats:
    """One of the jobs of `fastmc_kernels.distributions.loops`. Points and values broadcast."""
    if not any(map(np.ndim, values)):
        stage = function_of(law, job, values, option)
        return evaluate_at(Runner(), stage, x.reshape(-1, 1)).reshape(x.shape)
    out = check.allocate(np.broadcast_shapes(x.shape, *map(np.shape, values)))
    if out.size:
        points = check.kernel_ready(np.broadcast_to(x, out.shape)).reshape(-1)
        _run(code_of(law, job), option, values, points, out)
    return out


def draw(law: type[Law], values: Sequence[Any], key: int, out: Array) -> None:
    if out.size:
        _run(code_of(law, "draw"), key, values, _NO_POINTS, out)
