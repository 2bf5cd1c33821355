"""Here Python runs a function for every sample: one at a time, in batches, or as a trial."""

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import Floats

from .._compiler.draws.borrowing import Generators
from .._statistics.estimate import Path
from .bridge import Block, Reference, TrialReference, batch_values
from .calls import Calls, TrialCalls
from .paths import Host, Linked
from .spans import Span


class InPython(Linked):
    """If its host has a supply, that gives its values, from `calls` made here or in a worker.

    It has a ticket whether or not it draws, as that tells the supply which samples these are.
    """

    path: Path = "python"

    def __init__(self, reference: Reference, host: Host) -> None:
        super().__init__(reference, host)
        if not self.draws and (generators := Generators(reference.function)).may_draw:
            reference.generators = generators
        self.calls = self._make_calls()
        self._make_stage({frame.CALL: 1, frame.DRAWS: 1})

    def _make_calls(self) -> Calls:
        return Calls(self.reference)

    @property
    def meets_numba(self) -> bool:
        return bool(self.reference.generators and self.reference.generators.meets_numba)

    def call(self, span: Span, done: list[Floats]) -> None:
        """Make the calls of a span here. See `Calls.run`."""
        if generators := self.reference.generators:
            self.host.lend(generators)
        else:
            self.host.suspect(self)
        self.has_run = True
        self.calls.run(span, done)

    def _serve(self, block: Block) -> None:
        if not self.host.supply:
            return self._run_in_python(block, range(block.count))
        values = self.host.supply(self, Span(*block.ticket, block.count, block.x.copy()))
        assert self.calls.shape is not None
        self._learn_shape(self.calls.shape, len(block.out))
        block.out[:] = values
        return None


class InBatches(InPython):
    path = "numpy"

    def _serve(self, block: Block) -> None:
        x = block.x
        batch = x[0].copy() if self.reference.dim is None else x.T.copy("F")
        batch.setflags(write=False)
        with self._drawing(block):
            values = batch_values(self.name, self.reference.function(batch), len(batch))
        self._learn_shape(values.shape[:-1], len(block.out))
        block.out[:] = values


class TrialInPython(InPython):
    reference: TrialReference
    calls: TrialCalls

    def __init__(self, reference: TrialReference, host: Host) -> None:
        reference.generators = Generators(reference.function)
        super().__init__(reference, host)
        self._unclaimed: Floats | None = None  # the block that showed how many rows are needed
        self.refresh()

    def _make_calls(self) -> Calls:
        return TrialCalls(self.reference)

    def _serve(self, block: Block) -> None:
        span = Span(*block.ticket, block.count)
        if self.host.supply:
            values = self.host.supply(self, span)
        elif (values := self._unclaimed) is None:  # type: ignore[assignment]
            self.call(span, done := list[Floats]())
            values = self._unclaimed = self.calls.joined(done)[:, : span.size]
        assert self.calls.shape
        rows = len(block.out) if self.shape_is_known else -1  # the run must hear of its labels
        self._learn_shape(self.calls.shape, rows)
        block.out[:], self._unclaimed = self.calls.padded(values), None
