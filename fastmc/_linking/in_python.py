"""Here Python runs a function for every sample: one at a time, in batches, or as a trial."""

import numpy as np

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import Floats

from .._compiler.draws.borrowing import Generators
from .._inspect.fingerprint import Fingerprint
from .._statistics.estimate import Path
from .bridge import Block, Reference, TrialReference, batch_values
from .paths import Host, Linked


class InPython(Linked):
    path: Path = "python"

    def __init__(self, reference: Reference, host: Host) -> None:
        super().__init__(reference, host)
        if not self.draws and (generators := Generators(reference.function)).may_draw:
            reference.generators = generators
        self._make_stage({frame.CALL: 1})

    def _serve(self, block: Block) -> None:
        self._run_in_python(block, range(block.count))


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
    """It calls the trial exactly once for each outcome, as that may have effects."""

    reference: TrialReference

    def __init__(self, reference: TrialReference, host: Host) -> None:
        reference.generators = self._generators = Generators(reference.function)
        super().__init__(reference, host)
        self._has_begun = False
        self._unclaimed: Floats | None = None  # the block that showed how many rows are needed
        if layout := reference.function.layout:
            reference.layout, self.shape, self.shape_is_known = layout, (layout.form.width,), True

    def _rows(self, block: Block) -> Floats:
        """Outcomes are read together, unless two show that the trial fills one object for all.

        If the first trial makes a generator that the second draws from too, both are run again with
        that generator seeded. That is left out for the run's own first trials if they change any of
        the user's objects, as no other process repeats their draws.
        """
        first, reference, trial = block.ticket[1], self.reference, self.reference.function
        seeds = block.x[0].astype(int).tolist() if trial.takes_seed else range(block.count)
        singles, rows, before = list[object](), list[Floats](), None
        is_opening, self._has_begun = not self._has_begun, True
        while (done := len(singles)) < len(seeds):
            are_apart = reference.layout and reference.layout.are_apart(singles[:2])
            is_single = not are_apart or (is_opening and done < 2)
            outcomes = trial.repeat(seeds[done : done + 1 if is_single else None], first + done)
            rows.append(reference.rows(outcomes, first + done))
            singles += outcomes
            if is_opening and not done and self._generators.finds_new():
                before = Fingerprint(trial)
            is_adopted = before and done == 1 and self._generators.adopts_new()
            if before and is_adopted and (first or not before.changed_in(Fingerprint(trial))):
                self._generators.seed(block.ticket)
                return self._rows(block)
        return np.hstack(rows) if len(rows) > 1 else rows[0]

    def _serve(self, block: Block) -> None:
        if self._unclaimed is None:
            with self._drawing(block):
                self._unclaimed = self._rows(block)
        rows = len(block.out) if self.shape_is_known else -1  # the run must hear of its labels
        self._learn_shape((len(self._unclaimed),), rows)
        block.out[:], self._unclaimed = self._unclaimed, None
