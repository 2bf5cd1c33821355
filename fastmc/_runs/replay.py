"""A trial's number in; its outcome, from a call of the user's own function, out."""

from typing import NamedTuple

import numpy as np

from fastmc_kernels.engines.outcomes import seed_of
from fastmc_kernels.runtime.arrays import BLOCK

from .._compiler.bridge import TrialReference
from .._compiler.generators.borrowing import Generators
from .._compiler.memo import users_code
from .._compiler.outcomes import with_index
from .._compiler.trials import TrialFunction


class Replayer(NamedTuple):
    """On lanes each trial has its own stream. In Python the generators were seeded once for each
    block, so the earlier trials of that block are run first.
    """

    trial: TrialFunction
    key: int
    was_on_lanes: bool
    is_jitted: bool

    def __call__(self, index: int) -> object:
        reference = TrialReference("trial", self.trial, None, self.is_jitted)
        reference.generators = generators = Generators(self.trial)
        reference.replays = self.was_on_lanes
        first = index if self.was_on_lanes else index - index % BLOCK
        ticket = self.key, first, 0
        with users_code(), np.errstate(all="ignore"), generators.borrowed(self.was_on_lanes):
            generators.seed(ticket)
            for position in range(first, index + 1):
                reference.begin(ticket, position - first, seed := seed_of(self.key, position))
                try:
                    outcome = reference.result(seed)
                except Exception as error:
                    with_index(error, position)
                    raise
        return outcome
