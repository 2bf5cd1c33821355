"""A function on one of the paths: its stage, and what Python does when that calls back."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.compiler import driver, frame
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.runtime.arrays import ROW, WIDTH, Floats, Ints
from fastmc_kernels.simd.stages import Stage

from .._core.errors import show
from .._statistics.estimate import Path
from .bridge import Block, Reference, ShapeChangedError, StepDown, batch_values, view
from .memo import users_code
from .tape.refusal import Reason
from .tracing import STREAM, Traced

_MARGIN = 50  # by which an interpreted program may be slower than its cost suggests
_MOST_FLAGGED = 0.01
"""Beyond this share of samples left to Python, another path is likely to be quicker."""


class Host(NamedTuple):
    """What the stages of one call share."""

    stop: Ints
    errors: list[BaseException]


class Linked:
    """`shape` is that of its result for one sample. `reason` says why it is not on lanes.

    One that `is_proven` has been checked before and never calls back, so it needs no trial.
    """

    path: Path
    shape: tuple[int, ...] = ()
    shape_is_known = may_be_long = is_proven = False
    known_seconds = 0.0
    reason: Reason | None = None

    def __init__(self, reference: Reference, host: Host) -> None:
        self.reference, self.name, self._host = reference, reference.name, host
        self.is_on_trial = True

    @property
    def outputs(self) -> int:
        return math.prod(self.shape)

    def _make_stage(self, fields: dict[int, Any], work: int = 0) -> None:
        def handler(address: int) -> None:
            with users_code(), np.errstate(all=None if self.path == "numpy" else "ignore"):
                self._serve(Block(address))

        links: list[Any] = [0] * frame.LINKS
        links[frame.HANDLER], links[frame.ERRORS] = id(handler), id(self._host.errors)
        links[frame.STOP] = self._host.stop
        for place, link in fields.items():
            links[place] = link
        code = driver.run_sampler if self.reference.dim == STREAM else driver.run_function
        self.stage = Stage(code(), (), links, 1 + work, owner=(handler, self._host))
        self.stage.most_seconds = math.inf

    def _serve(self, block: Block) -> None:
        raise NotImplementedError

    def _learn_shape(self, shape: tuple[int, ...], rows: int) -> None:
        if self.shape_is_known and shape != self.shape:
            raise ValueError(f"{self.name} returned a different number of outputs than before")
        if not math.prod(shape):
            raise ValueError(f"{self.name} returned an empty array")
        self.shape, self.shape_is_known = shape, True
        if self.outputs != rows:
            raise ShapeChangedError

    def _run_in_python(self, block: Block, chosen: Any) -> None:
        for k, sample in self.reference.samples(block, chosen):
            values = self.reference(sample)
            if values.shape != self.shape or not self.shape_is_known:
                self._learn_shape(values.shape, len(block.out))
            block.out[:, k] = values

    def expect_work(self, samples: int, sample_seconds: float) -> float:
        """Before a kernel is called. Returns the seconds that were spent in compiling."""
        return 0.0

    def explain(self, error: Exception) -> None:
        """Add what is known to an error from a kernel, or raise what should happen instead."""


class OnLanes(Linked):
    path, shape_is_known = "simd", True

    def __init__(self, reference: Reference, host: Host, traced: Traced) -> None:
        super().__init__(reference, host)
        self._executable, self.tape, self.shape, links = traced
        self.may_be_long = self._executable.may_be_long
        self.known_seconds = self._executable.sample_seconds
        self._identity = getattr(reference.function, "__code__", type(reference.function))
        is_checked, may_flag = self._identity in self._executable.checked, self._executable.may_flag
        fields = {frame.BODY: self._executable.address, frame.CALL: int(not is_checked), **links}
        self._make_stage(fields, -(-self._executable.encoded.space // ROW))
        self.is_proven = is_checked and not may_flag
        if is_checked and not self.may_be_long and not self.tape.by_lane:
            self.stage.most_seconds = 5e-7 + _MARGIN * self.known_seconds

    def expect_work(self, samples: int, sample_seconds: float) -> float:
        each = max(self._executable.sample_seconds, sample_seconds if samples > ROW else 0)
        seconds = self._executable.expect_work(samples * each)
        self.stage.links[frame.BODY] = self._executable.address
        return seconds

    def _take_over(self, block: Block, flagged: Ints) -> None:
        """A sampler's lane is redone from its first sample, as its stream has gone astray."""
        reason = list(self.tape.sites)[int(block.flags[flagged[0]]) - 1]
        is_sampler, chosen = self.reference.dim == STREAM, flagged.tolist()
        if is_sampler:
            chosen = np.flatnonzero(
                np.isin(np.arange(block.count) % WIDTH, flagged % WIDTH)
            ).tolist()
        is_common = self.is_on_trial and len(flagged) > 2 + _MOST_FLAGGED * block.count
        try:  # an error is the caller's, whatever the path
            self._run_in_python(
                block, chosen[: 4 * WIDTH if is_sampler else 1] if is_common else chosen
            )
        except OnlyCompiledError:
            if not self.is_on_trial:
                raise
            is_common = True
        if is_common:
            raise StepDown(self, reason)

    def _serve(self, block: Block) -> None:
        if self._host.stop[0]:
            return
        if self._executable.may_flag and len(flagged := np.flatnonzero(block.flags)):
            self._take_over(block, flagged)
        if self.stage.links[frame.CALL] and self.is_on_trial:
            is_single = any(entry[0] == "single" for entry in self.tape.log)
            if reason := self.reference.disagreement(
                block, WIDTH, 1e-3 if is_single else 1e-7, False
            ):
                raise StepDown(self, reason)
            self._executable.checked.add(self._identity)
        self.stage.links[frame.CALL] = 0


class OnScalars(Linked):
    path, may_be_long = "scalar", True

    def __init__(self, reference: Reference, host: Host, compiled: Any, data: list[Any]) -> None:
        super().__init__(reference, host)
        self.shape, self.shape_is_known = (
            compiled.shape or (1,) * (compiled.shape is None),
            compiled.shape is not None,
        )
        self._inner = Stage(
            compiled.code, [1], data, work=-(-(reference.dim or 0) // ROW), owner=compiled
        )
        self._make_stage({frame.INNER: self._inner, frame.CALL: not compiled.is_random})

    def _serve(self, block: Block) -> None:
        if self.is_on_trial and (
            reason := self.reference.disagreement(block, 8 * WIDTH, 1e-7, True)
        ):
            raise StepDown(self, reason)
        self.stage.links[frame.CALL] = 0

    def explain(self, error: Exception) -> None:
        links, dim = self.stage.links, self.reference.dim
        rows, links[frame.INNER_X] = int(links[frame.INNER_X]), 0
        if not self.shape_is_known and (length := int(self._inner.parameters[0])) != 1:
            self._learn_shape((length,), -1)
        if rows:
            x: Floats = view(rows, float, dim or 1, ROW)[
                :, int(view(int(links[frame.INNER_FLAGS]), float, 1)[0])
            ]
            if self.is_on_trial and not self.reference.is_jitted:
                raise StepDown(self, None)  # Python may have a value there, or a better message
            error.add_note(f"{self.name} was given {show(x if dim else x[0])}")


class InPython(Linked):
    path: Path = "python"

    def __init__(self, reference: Reference, host: Host) -> None:
        super().__init__(reference, host)
        self._make_stage({frame.CALL: 1})

    def _serve(self, block: Block) -> None:
        self._run_in_python(block, range(block.count))


class InBatches(InPython):
    path = "numpy"

    def _serve(self, block: Block) -> None:
        x = block.x
        batch = x[0].copy() if self.reference.dim is None else x.T.copy("F")
        batch.setflags(write=False)
        values = batch_values(self.name, self.reference.function(batch), len(batch))
        self._learn_shape(values.shape[:-1], len(block.out))
        block.out[:] = values
