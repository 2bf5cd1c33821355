"""Bridge sampling (Meng and Wong, 1996): samples of a target and of a proposal in, its mass out.

It is importance sampling in which heavy weights are softly capped, so that their variance is always
finite. The target's own samples then measure the share that the cap cut off. With v the weight over
any guess at the mass, and a cap c,

    mass / guess = (the proposal's mean of v / (1 + v / c)) / (the target's of 1 / (1 + v / c))

Where the proposal fits, few weights come near the cap, and the target's samples hardly matter.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .islands import of_chains
from .psis import smooth

_ENOUGH_TO_GUESS, _FALSE_ALARM = 1024, 1e-3


class Mass(NamedTuple):
    """`pareto_k` is that of the proposal's weights, if there is one."""

    log: float
    stderr: float
    pareto_k: float = math.nan

    def over(self, other: "Mass") -> "Mass":
        stderr = math.hypot(self.stderr, other.stderr)
        return self._replace(log=self.log - other.log, stderr=stderr)

    def lead_over(self, other: "Mass") -> float:
        """In standard errors."""
        return (self.log - other.log) / (math.hypot(self.stderr, other.stderr) + 1e-300)


@np.errstate(over="ignore")
def _share_under(log_cap: float, log_weights: Floats) -> Floats:
    return 1 / (1 + np.exp(log_weights - log_cap))  # type: ignore[no-any-return]


def _best_log_cap(drawn: Floats, own: Floats, cap: float) -> float:
    """At which the guess is the estimate. A few of the samples find it well enough."""
    drawn, own = (x[:: len(x) // _ENOUGH_TO_GUESS | 1] for x in (drawn, own))
    low, high = np.min(own) - 30, np.max(own) + 30
    for _ in range(64):
        middle = low / 2 + high / 2
        is_low = cap * _share_under(-middle, -drawn).mean() > _share_under(middle, own).mean()
        low, high = (middle, high) if is_low else (low, middle)
        if high - low < 0.1:
            break
    return float(middle)


@np.errstate(divide="ignore", invalid="ignore")
def bridge(drawn: Floats, own: Floats, cap: float, chains: int, stay: float) -> Mass:
    """From the logs of target / proposal at independent draws, and at the target's `own` samples.

    `cap` is about how many of those are worth one draw. The rest is as for `of_chains`.
    """
    log_cap = _best_log_cap(drawn, own, cap)
    capped, kept = _share_under(-log_cap, -drawn), _share_under(log_cap, own)
    if not capped.any():
        return Mass(log_cap, math.inf, math.inf)
    of_draws = capped.std() / capped.mean() / math.sqrt(len(capped))
    of_own = of_chains(kept[:, None], chains, stay).item() / kept.mean()
    log_mass = log_cap + math.log(capped.mean() / kept.mean())
    # By Markov's inequality. Such a draw has found mass of which the target's samples know nothing.
    is_belied = drawn.max() > log_mass + math.log(len(drawn) / _FALSE_ALARM)
    stderr = math.inf if is_belied else math.hypot(of_draws, of_own)
    return Mass(log_mass, stderr, float(smooth(drawn, 1.0, -1)[1]))
