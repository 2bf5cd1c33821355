"""A trial's number in; its outcome, from a call of the user's own function, out."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._compiler.draws.borrowing import Generators
from .._inspect.fingerprint import Fingerprint
from .arrangement import Arrangement
from .bridge import TrialReference
from .calls import bare
from .gaps import AnyLayout, Failure
from .memo import users_code
from .outcomes import with_index
from .spans import stretch_at
from .trials import TrialFunction


class Replayer(NamedTuple):
    """On lanes each trial has its own stream. In Python the generators were seeded once for each
    stretch (see `spans.py`), so any earlier trials of that stretch are run first.

    If the trial is steered, `point_of` gives the point that a trial had, from its number.
    The outcomes have a `layout`, and an `arrangement` if that is loose. Python's agree with the
    run's within a `tolerance`. `seal` has a digest, if one was taken. It is that of
    `sealed_by`, which is the trial or another scenario of it.
    """

    trial: TrialFunction
    key: int
    was_on_lanes: bool
    is_jitted: bool
    point_of: Callable[[int], Floats] | None = None
    layout: AnyLayout | None = None
    arrangement: Arrangement | None = None
    tolerance: float = 0.0
    seal: list[str] | None = None
    is_fine: bool = True
    reseeds: bool = False
    sealed_by: TrialFunction | None = None

    def _digest(self) -> str:
        found = Fingerprint(self.sealed_by or self.trial)
        return found.digest(False, set()) + found.digest(True, set())

    def sealed(self) -> "Replayer":
        """Note what the trial is like now, for the outcomes that cannot be compared later."""
        return self._replace(seal=[self._digest()])

    def _is_as(self, outcome: object, row: Floats, scale: Floats) -> bool:
        assert self.layout
        try:
            now = self.layout.blank().rows([outcome], 0).T
        except (TypeError, ValueError):
            return False
        if self.arrangement:
            now = self.arrangement.table(now)
        is_close = abs(now[0] - row) <= self.tolerance * (abs(row) + scale)
        return bool(np.all(is_close | (np.isnan(now[0]) & np.isnan(row))))

    def checked(self, index: int, row: Floats | None, scale: Floats) -> tuple[object, bool]:
        """Return an outcome, and whether it is the run's `row`. With no row, the trial is compared.

        What a replay itself leaves in the user's objects counts as no change.
        """
        is_sealed = bool(self.seal) and self.seal == [self._digest()]
        try:
            outcome = self(index)
        finally:
            if self.seal and is_sealed:
                self.seal[:] = [self._digest()]
        if row is None or not self.layout:
            return outcome, is_sealed or not self.seal
        return outcome, self._is_as(outcome, row, scale)

    def repeat(self, indices: range) -> None:
        """Call some trials that were on lanes, for what they leave behind."""
        with self.replaying() as reference:
            for index in indices:
                self._call(reference, index)

    def failures(self, indices: list[int]) -> dict[int, Exception]:
        """Return the errors of some trials that were on lanes, if they still fail."""
        with self.replaying() as reference:
            found = ((index, self._call(reference, index)) for index in indices)
            return {k: bare(x.error, k) for k, x in found if type(x) is Failure and x.error}

    @contextlib.contextmanager
    def replaying(self) -> Iterator[TrialReference]:
        reference = TrialReference("trial", self.trial, self.trial.dim, self.is_jitted)
        reference.generators = generators = Generators(self.trial)
        reference.replays, reference.reseeds = self.was_on_lanes, self.reseeds
        has_stand_ins = self.was_on_lanes or reference.has_real_sites
        with users_code(), np.errstate(all="ignore"), generators.borrowed(has_stand_ins):
            yield reference

    def _call(self, reference: TrialReference, index: int) -> object:
        first = index if self.was_on_lanes else stretch_at(index, self.is_fine).start
        ticket, point = (self.key, first, 0), self.point_of(index) if self.point_of else None
        assert reference.generators
        reference.generators.seed(ticket)
        for position, seed in enumerate(self.trial.seeds(self.key, range(first, index + 1)), first):
            sample = seed if point is None else point
            reference.begin(ticket, position - first, sample)
            try:
                outcome = reference.result(sample)
            except Exception as error:
                with_index(error, position)
                raise
        return outcome

    def __call__(self, index: int) -> object:
        """It raises the error of a trial that failed."""
        with self.replaying() as reference:
            outcome = self._call(reference, index)
        if type(outcome) is Failure and outcome.error:
            raise with_index(outcome.error, index)
        return outcome
