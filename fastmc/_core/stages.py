"""Joining stages into larger ones, and running one over an array."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastmc_kernels.distributions import uniform
from fastmc_kernels.engines import apply, combine
from fastmc_kernels.runtime.arrays import ROW, Array, Floats, aligned, chunks_in
from fastmc_kernels.runtime.threads import workers_for
from fastmc_kernels.simd.stages import Stage

from . import checks as check

T = TypeVar("T")


class Runner:
    """Calls the kernels that run some stages. This one is for stages of fastmc's own."""

    @property
    def calls_python(self) -> bool:
        return False

    def workers_for(self, chunks: int, least: int = 1) -> int:
        return 1 if self.calls_python else workers_for(chunks, least)

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        return work(*arguments)


def standard_uniform() -> Stage:
    return Stage(uniform.sample(), [0, 1])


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


def side_by_side(parts: Sequence[tuple[Transform, int]]) -> Transform:
    """Independent transforms, each with the number of coordinates that it gives."""
    links = [item for part, dim in parts for item in (part.stage, part.inputs, dim)]
    inputs, cut = sum(part.inputs for part, _ in parts), sum(part.cut for part, _ in parts)
    return Transform(Stage(combine.side_by_side(), links=links), inputs, cut)


def fill(runner: Runner, stage: Stage, key: int, dim: int, out: Array) -> None:
    """Fill the flat memory of an (n, dim) array with samples."""
    chunks = chunks_in(out.size // dim)
    workers = runner.workers_for(chunks, 2)
    spaces = aligned(workers, dim + stage.work, ROW)
    runner.run(apply.sample, workers, chunks, stage.address, key, dim, spaces, out)


def evaluate_at(runner: Runner, stage: Stage, points: Floats, outputs: int = 1) -> Floats:
    """Map points of shape (n, d) to values of shape (n, outputs)."""
    (size, dim), chunks = points.shape, chunks_in(len(points))
    workers, values = runner.workers_for(chunks, 2), np.empty(size * outputs)
    spaces, flat = aligned(workers, dim + outputs + stage.work, ROW), check.kernel_ready(points)
    arguments = stage.address, dim, outputs, spaces, flat.reshape(-1), values
    runner.run(apply.transform, workers, chunks, *arguments)
    return values.reshape(size, outputs)
