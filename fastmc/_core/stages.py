"""Running one stage over an array."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastmc_kernels.engines import apply, combine
from fastmc_kernels.runtime.arrays import BLOCK, ROW, Array, Floats, aligned, chunks_in
from fastmc_kernels.simd.stages import Stage

from .._compiler.linker import Linker
from . import checks as check


def stacked(code: int, parts: Sequence[tuple[Stage, int]], work: int = 0) -> Stage:
    """A stage of `fastmc_kernels.combine`, from its (stage, rows) pairs."""
    if len(parts) == 1:
        return parts[0][0]
    return Stage(code, links=[item for part in parts for item in part], work=work)


def drawn_through(source: Stage, function: Stage, rows: int = 1) -> Stage:
    """A sampler of a function of another sampler's values, which fill `rows`."""
    return Stage(combine.draw_through(), links=[source, rows, function], work=rows)


def chained(first: Stage, second: Stage, rows: int = 1) -> Stage:
    """A function of another function's values, which fill `rows`."""
    return Stage(combine.chain(), links=[first, rows, second], work=rows)


class Transform(NamedTuple):
    """A map from `inputs` independent uniforms or normals to a sample of a distribution.

    `cut` is the mass of the far tails that it does not tell apart from their nearer ends.
    """

    stage: Stage
    inputs: int = 1
    cut: float = 0.0

    def then(self, function: Stage, rows: int = 1) -> "Transform":
        return self._replace(stage=chained(self.stage, function, rows))

    def after(self, function: Stage) -> "Transform":
        return self._replace(stage=chained(function, self.stage, self.inputs))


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


def settled_values(linker: Linker, make: Callable[[], tuple[Stage, int]], points: Floats) -> Floats:
    """As `evaluate_at`, after the linker's trial. `make` gives the stage and its outputs."""

    def values(some: Floats) -> Floats:
        stage, outputs = make()
        return evaluate_at(linker, stage, some, outputs)

    if not linker.is_settled:
        make()
        if linker.needs_trial:
            first = linker.settle(lambda: values(points[:BLOCK]))
            return np.concatenate([first, values(points[BLOCK:])]) if len(points) > BLOCK else first
    return values(points)
