"""Joining stages into larger ones, and running one over an array."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.distributions.families.uniform import Uniform
from fastmc_kernels.distributions.stages import sampler_of
from fastmc_kernels.engines import apply, combine
from fastmc_kernels.random.tickets import TICKET_ROWS
from fastmc_kernels.runtime.arrays import BLOCK, CHUNK, ROW, Array, Floats, aligned, chunks_in
from fastmc_kernels.simd.stages import Stage

from . import checks as check
from .pacing import Runner

_BRIEF = 2**18
"""Stages of fastmc's own finish this many numbers too soon for Ctrl-C to matter."""

MOST_FEW = 3 * CHUNK
"""More samples than this are worth threads."""

_GO_ON = np.zeros(1, np.int64)


@functools.cache
def standard_uniform() -> Stage:
    return sampler_of(Uniform, [0.0, 1.0])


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


def apply_loop(runner: Runner, loop: Any, size: int, rows: int, *arguments: Any) -> None:
    """Call a loop such as those of `fastmc_kernels.engines.apply`, which needs that many rows."""
    chunks = chunks_in(size)
    workers = runner.workers_for(chunks, 2)
    spaces = aligned(workers, rows + TICKET_ROWS, ROW)
    if not runner.is_timed and not runner.calls_python:
        if size * rows <= _BRIEF and size * runner.users_seconds < 0.2:
            runner.before(size)
            runner.run(loop, workers, chunks, _GO_ON, size, spaces, *arguments)
            return
        if size > 2 * BLOCK:  # time the first block
            runner.run_paced(loop, 1, 1, BLOCK, BLOCK, spaces, *arguments)
    runner.run_paced(loop, workers, chunks, size, size, spaces, *arguments)


def most_as_few(stage: Stage, dim: int) -> int:
    """How many samples of a stage of fastmc's own need neither threads nor a watch for Ctrl-C."""
    return int(min(MOST_FEW, 0.2 / stage.most_seconds, _BRIEF / (dim + stage.work)))


def few_by(stage: Stage, dim: int, dtype: Any) -> Callable[[int, int, int, Array], None]:
    """A function like `apply.sample_few` that suits a stage. Its `out` must be flat and new."""
    if (rows := dim + stage.work) <= apply.FEW_ROWS:
        return apply.few_of(dtype)

    def draw(address: int, key: int, dim: int, out: Array) -> None:
        size, spaces = out.size // dim, aligned(1, rows, ROW)
        apply.sample(1, chunks_in(size), _GO_ON, size, spaces, address, key, dim, out)

    return draw


def fill(runner: Runner, stage: Stage, key: int, dim: int, out: Array) -> None:
    """Fill the flat memory of an (n, dim) array with samples."""
    size, rows = out.size // dim, dim + stage.work
    if rows <= apply.FEW_ROWS and not runner.users_seconds and size <= most_as_few(stage, dim):
        apply.sample_few(stage.address, key, dim, out)
    else:
        apply_loop(runner, apply.sample, size, rows, stage.address, key, dim, out)


def evaluate_at(runner: Runner, stage: Stage, points: Floats, outputs: int = 1) -> Floats:
    """Map points of shape (n, d) to values of shape (n, outputs)."""
    size, dim = points.shape
    values = check.allocate((size * outputs,))
    flat = check.kernel_ready(points).reshape(-1)
    arguments = stage.address, runner.key_for(flat), dim, outputs, flat, values
    apply_loop(runner, apply.transform, size, dim + outputs + stage.work, *arguments)
    return values.reshape(size, outputs)
