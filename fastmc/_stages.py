"""Running one stage over an array."""

from collections.abc import Sequence

import numpy as np

from fastmc_kernels import apply, combine
from fastmc_kernels.arrays import ROW, Array, Floats, aligned, chunks_in
from fastmc_kernels.stages import Stage

from . import _checks as check
from ._functions.linker import Linker


def stacked(code: int, parts: Sequence[tuple[Stage, int]], work: int = 0) -> Stage:
    """A stage of `fastmc_kernels.combine`, from its (stage, rows) pairs."""
    if len(parts) == 1:
        return parts[0][0]
    return Stage(code, links=[item for part in parts for item in part], work=work)


def drawn_through(source: Stage, function: Stage) -> Stage:
    """A sampler of a function of a univariate sampler's values."""
    return Stage(combine.draw_through(), links=[source, function], work=1)


def fill(linker: Linker, stage: Stage, key: int, dim: int, out: Array) -> None:
    """Fill the flat memory of an (n, dim) array with samples."""
    chunks = chunks_in(out.size // dim)
    workers = linker.workers_for(chunks, 2)
    spaces = aligned(workers, dim + stage.work, ROW)
    linker.run(apply.sample, workers, chunks, stage.address, key, dim, spaces, out)


def evaluate_at(linker: Linker, stage: Stage, points: Floats, outputs: int = 1) -> Floats:
    """Map points of shape (n, d) to values of shape (n, outputs)."""
    (size, dim), chunks = points.shape, chunks_in(len(points))
    workers, values = linker.workers_for(chunks, 2), np.empty(size * outputs)
    spaces, flat = aligned(workers, dim + outputs + stage.work, ROW), check.kernel_ready(points)
    arguments = stage.address, dim, outputs, spaces, flat.reshape(-1), values
    linker.run(apply.transform, workers, chunks, *arguments)
    return values.reshape(size, outputs)
