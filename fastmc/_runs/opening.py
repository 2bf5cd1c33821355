"""Comparing the first chunks of two runs, which shows a change that nothing else can see."""

from typing import Any

import numpy as np

from .._core import storage
from .._statistics.summary import Summary
from .local import Run

OPENS_OTHERWISE = "another problem: the first samples give different values"
_FIELDS = ("mean", "spread", "log_mean_weight")


def opening_of(run: Run) -> dict[str, Any]:
    """Where some values are missing, it has no samples, and so is like any other."""
    found = Summary((run.empty if run.has_gaps else run.opening).tree.total()[0])
    spread = np.sqrt(found.squares / (found.total or 1)) * found.scale
    values = map(storage.pack, (found.mean, spread, np.array(found.log_mean_weight)))
    return {"count": found.count, **dict(zip(_FIELDS, values, strict=True))}


def opens_alike(stored: dict[str, Any], run: Run, exactly: bool) -> bool:
    """`exactly` allows for the last bits of another machine's libraries. Otherwise the samples may
    be other ones, and the means may be ten standard errors apart.
    """
    own = opening_of(run)
    if stored["count"] != own["count"] or not own["count"]:
        return True  # one is shorter than a chunk, and so has nothing to pass on
    mean, spread, weight = (
        [storage.unpack(side[name]) for side in (stored, own)] for name in _FIELDS
    )
    gap, allowed = np.abs(mean[0] - mean[1]), 1e-9 * spread[0] + 1e-13 * np.abs(mean[0])
    if exactly:
        is_same = (gap <= allowed) & (np.abs(spread[0] - spread[1]) <= allowed)
        return bool(is_same.all() and np.isclose(weight[0], weight[1], rtol=1e-13, atol=1e-9))
    ess = Summary(run.opening.tree.total()[0]).ess
    if ess < max(own["count"] / 20, 100) or not abs(weight[0] - weight[1]) < 0.02:
        return True  # a few large weights could move a mean by any amount
    return bool((gap <= allowed + 1e-9 * np.abs(mean[0]) + 10 * np.hypot(*spread) / ess**0.5).all())
