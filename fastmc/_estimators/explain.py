"""How a function will run, and why."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK

from .._compiler.draws.sites import names_of
from .._core.stages import evaluate_at, fill
from .._linking.gaps import Leeway
from .._linking.in_python import InPython, TrialInPython
from .._linking.linker import Linker
from .._linking.paths import OnLanes
from .._linking.trials import TrialFunction
from .._statistics.estimate import Path
from .._workers.obstacles import why_not_shipped
from ..distributions._convert import as_distribution
from ..distributions._trial import Seeds

_WAYS = {
    "simd": "on SIMD lanes, on all threads",
    "scalar": "compiled by Numba, one sample at a time, on all threads",
    "numpy": "in Python, on batches of samples",
    "python": "in Python, one sample at a time, and on worker processes if the run is long",
}


@dataclass(frozen=True, repr=False)
class Explanation:
    """Each remark begins with the file and line that it is about.

    Attributes:
        path: As `Estimate.path`.
        reason: Why that is not "simd", and what to change. It is None on that path.
        lane_by_lane: The functions that have no vector form, and so take one lane at a time.
        left_to_python: The cases in which a single sample is handed to Python.
        error: What the function raised on the trial samples, if anything.
        no_workers: Why a function in Python could not go to worker processes, as far as that can
            be told without running it.
        sources: The names of the places where a compiled trial draws, as `sensitivity` has them.
    """

    path: Path
    reason: str | None
    lane_by_lane: tuple[str, ...]
    left_to_python: tuple[str, ...]
    error: Exception | None
    no_workers: str | None = None
    sources: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [f'Path "{self.path}": {_WAYS[self.path]}.']
        for title, remarks in {
            "Why": [self.reason] * bool(self.reason),
            "It stays in one process, because": [self.no_workers] * bool(self.no_workers),
            "Lane by lane, at the speed of scalar code": self.lane_by_lane,
            "A sample is left to Python where": self.left_to_python,
            "Its sources of randomness": [", ".join(self.sources)] * bool(self.sources),
            "It raised": [repr(self.error), *getattr(self.error, "__notes__", ())]
            * bool(self.error),
        }.items():
            lines += [f"{title}:", *(f"  {remark}" for remark in remarks)] * bool(remarks)
        return "\n".join(lines)


def explain(f: Callable[..., Any], distribution: Any = None) -> Explanation:
    """Try `f` on some samples of a distribution, and report how the two would run.

    With no distribution, `f` is a trial, as for `simulate`.

    >>> explain(lambda x: x * x, mc.Normal()).path
    'simd'
    """
    linker, error, name = Linker(), None, "trial" if distribution is None else "f"
    if distribution is None:
        f = TrialFunction(f, leeway=Leeway())
        distribution = Seeds(f.takes_seed)
    law = as_distribution("distribution", distribution)
    f, linker.points_may_tie = law._taking(name, f), law._may_tie
    linker.link(name, f, law._dim)

    def trial() -> None:
        points, linked = np.empty((BLOCK, law._dim or 1)), linker.link(name, f, law._dim)
        if isinstance(linked, TrialInPython):  # which could have effects, and has nothing to show
            return
        fill(linker, law._sampler(linker), 0, law._dim or 1, points.reshape(-1))
        evaluate_at(linker, linked.stage, points, linked.outputs)

    try:
        linker.settle(trial, quietly=True)
    except Exception as raised:
        error = raised
    slowest = next(linked for linked in linker.linked.values() if linked.path == linker.path)
    reason = (
        f"{slowest.name} is a function of a batch" if linker.path == "numpy" else slowest.reason
    )
    tapes = [linked.tape for linked in linker.linked.values() if isinstance(linked, OnLanes)]
    by_lane = tuple(str(remark) for tape in tapes for remark in tape.by_lane)
    cases = tuple(str(site) for tape in tapes for site in tape.reasons)
    calls = [x.calls for x in linker.linked.values() if isinstance(x, InPython)]
    obstacle = why_not_shipped(dict(enumerate(calls))) if linker.calls_singly else None
    sources = (*names_of(tapes[0].sites).values(),) if tapes and name == "trial" else ()
    return Explanation(
        linker.path, reason and str(reason), by_lane, cases, error, obstacle, sources
    )
