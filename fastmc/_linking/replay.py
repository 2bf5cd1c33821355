"""A trial's number in; its outcome, from a call of the user's own function, out."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastmc_kernels.engines.outcomes import seed_of
from fastmc_kernels.runtime.arrays import Floats

from .._compiler.draws.borrowing import Generators
from .._inspect.fingerprint import Fingerprint
from .bridge import TrialReference
from .memo import users_code
from .outcomes import Form, Layout, with_index
from .spans import stretch_at
from .trials import TrialFunction


class Replayer(NamedTuple):
    """On lanes each trial has its own stream. In Python the generators were seeded once for each
    stretch (see `spans.py`), so any earlier trials of that stretch are run first.

    If the trial is steered, `normals_of` gives the normals that a trial had, from its number.
    The outcomes have a `form`, and Python's agree with the run's within a `tolerance`.
    """

    trial: TrialFunction
    key: int
    was_on_lanes: bool
    is_jitted: bool
    normals_of: Callable[[int], Floats] | None = None
    form: Form = Form("number")
    tolerance: float = 0.0
    digest: str | None = None
    is_fine: bool = True

    def sealed(self) -> "Replayer":
        """Note what the trial is like now, for the outcomes that cannot be compared later."""
        found = Fingerprint(self.trial)
        return self._replace(digest=found.digest(False, set()) + found.digest(True, set()))

    def is_outdated(self, outcome: object, row: Floats | None, scale: Floats) -> bool:
        """Return whether an outcome is not the run's `row`. With no row, the trial is compared."""
        if row is None:
            return self.digest not in (None, self.sealed().digest)
        try:
            now = Layout(self.form).rows([outcome], 0)[:, 0]
        except (TypeError, ValueError):
            return True
        return not np.all(abs(now - row) <= self.tolerance * (abs(row) + scale))

    @contextlib.contextmanager
    def replaying(self) -> Iterator[TrialReference]:
        reference = TrialReference("trial", self.trial, self.trial.dim, self.is_jitted)
        reference.generators = generators = Generators(self.trial)
        reference.replays = self.was_on_lanes
        with users_code(), np.errstate(all="ignore"), generators.borrowed(self.was_on_lanes):
            yield reference

    def __call__(self, index: int) -> object:
        first = index if self.was_on_lanes else stretch_at(index, self.is_fine).start
        ticket, normals = (self.key, first, 0), self.normals_of(index) if self.normals_of else None
        with self.replaying() as reference:
            assert reference.generators
            reference.generators.seed(ticket)
            for position in range(first, index + 1):
                sample = seed_of(self.key, position) if normals is None else normals
                reference.begin(ticket, position - first, sample)
                try:
                    outcome = reference.result(sample)
                except Exception as error:
                    with_index(error, position)
                    raise
        return outcome
