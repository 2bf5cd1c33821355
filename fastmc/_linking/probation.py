"""The samples that a first block left to Python in; whether to try another path, out.

A decision depends on the seed and the number of samples alone. One is remembered for later calls
only where any seed would all but surely lead to it too.
"""

import math
from typing import NamedTuple

from .._compiler.context.refusal import Reason

_MOST_FLAGGED = 0.01
"""Beyond this share of samples left to Python, another path is likely to be quicker."""

_MOST_IF_CAUGHT = 0.2
"""This is the share for a trial whose errors are caught, as only Python can raise most errors."""

_NEGLIGIBLE = 1e-9


def most_flagged(count: int, is_caught: bool = False) -> int:
    return int(2 + max(_MOST_FLAGGED, _MOST_IF_CAUGHT * is_caught) * count)


def _log_beta(a: int, b: int) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


class Objection(NamedTuple):
    """Of some trials that were `seen`, so many were `flagged`, and the trace was given up.

    `run` is the key and the count of that block.
    """

    reason: Reason
    flagged: int
    seen: int
    run: tuple[int, int]

    def holds_for(self, key: int, count: int, is_caught: bool = False) -> bool:
        """The chance of few enough flags in another block is beta-binomial.

        >>> [Objection(None, 20, 20, (0, 20)).holds_for(1, n) for n in (4, 1024)]
        [False, True]
        """
        a, b = self.flagged + 1, self.seen - self.flagged + 1
        chance = sum(
            math.comb(count, k) * math.exp(_log_beta(a + k, b + count - k) - _log_beta(a, b))
            for k in range(min(most_flagged(count, is_caught), count) + 1)
        )
        return self.run == (key, count) or chance < _NEGLIGIBLE
