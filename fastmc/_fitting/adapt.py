"""Fitting a proposal to a target."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.memo import one_call
from ..distributions._base import Distribution
from ..distributions._convert import as_distribution
from ..distributions._warped import unwarped
from .aim import Aim
from .mixtures import Fit, Part
from .modes import with_other_modes
from .search import POOR_ESS, Search, proposal_from
from .spans import fills_space

_ROUNDS = 100


def _first_fit(x: Floats, aim: Aim) -> Fit:
    """Around the middle of the initial samples, whose variance may be infinite."""
    lower, centre, upper = np.quantile(unwarped(x, aim.low, aim.high), [0.16, 0.5, 0.84], axis=0)
    widths = np.where(upper > lower, (upper - lower) / 2, 1.0)
    return Fit([Part(1.0, centre, np.diag(widths**2))], math.inf)


def _require_continuous(initial: Distribution, x: Floats) -> None:
    if any(axis.discrete for axis in initial._axes):
        raise ValueError("initial is discrete, but adapt fits only continuous proposals")
    if not fills_space(x):
        raise ValueError(
            "the samples of initial lie in a subspace, as a Dirichlet's do: "
            "write the target in terms of its free coordinates"
        )


@one_call
def adapt(
    target: Any,
    initial: Any,
    *,
    f: Callable[..., Any] | None = None,
    components: int = 1,
    rng: check.Rng = None,
) -> Distribution:
    """Fit a proposal for `expect`, `importance_sample` or `rejection_sample`.

    It is a mixture of normals or Student's t, with a heavy-tailed defensive part.

    Args:
        target: A distribution, or a function that gives a log density up to a constant.
        initial: Where to look first. Err on the wide side: a mode that it never comes near is
            missed. The proposal keeps those of its bounds beyond which the target is -inf or NaN.
        f: An integrand to favour. The proposal then aims at |f| times the target, or for a log
            density at |f - mean| times it.
        components: How many to fit. Those that get too few samples are dropped, and one is added
            for each further mode that is found.
        rng: Whatever `numpy.random.default_rng` takes.

    Warns:
        ReliabilityWarning: If no good proposal was found. The last one tried is returned.
    """
    initial = as_distribution("initial", initial)
    components = check.count("components", components, least=1)
    f = None if f is None else check.function("f", f)
    generator, dim = check.generator(rng), initial._dim or 1
    size = min(max(4096 * components, 30 * components * dim * (dim + 3) // 2, 8192), 2**17)
    x = np.asarray(initial.sample(size, rng=generator), float).reshape(size, dim)
    _require_continuous(initial, x)
    aim = Aim(target, initial, f, x)
    search = Search(aim, size, generator)
    found = search.run(_first_fit(x, aim), components, _ROUNDS, initial)
    if found.ess > 0:
        more = with_other_modes(found, aim, search, x[: 2**15])
        if len(more.fit.parts) > len(found.fit.parts):
            found = search.run(more.fit, len(more.fit.parts), _ROUNDS, initial)
    if found.log_mass == -math.inf:
        warn_unreliable("adapt found nowhere that the target has mass. Use another initial.")
    elif found.ess < POOR_ESS:
        warn_unreliable(
            f"adapt found no good proposal: only {found.ess:.2%} of its samples were effective. "
            "Try more components, an initial that is nearer the target, or other variables, and "
            "check that the target has a finite integral."
        )
    elif not aim.saw_f:
        warn_unreliable("f was zero at every pilot sample, so adapt ignored it. Try rare_event.")
    return proposal_from(found.fit, aim)
