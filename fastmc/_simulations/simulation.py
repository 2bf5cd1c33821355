"""The result of `simulate`, as the user sees it."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Array

from .._core.errors import from_extra, warn_unreliable
from .._core.lazy import cached_property
from .._runs.findings import Judged
from .._statistics.estimate import Estimate, Path
from . import derived, levels, saving, summaries
from .part import Part


def _warned(judged: Judged) -> Estimate:
    if judged[1]:
        warn_unreliable(judged[1])
    return judged[0]


def _derived(found: derived.Derived) -> "Simulation":
    if found.problem:
        warn_unreliable(found.problem)
    return Simulation(found.part)


class Simulation:
    """The outcomes of some trials. `run["days"]` or `run[0]` is the same for one part of them.

    Means and frequencies are over all the trials that have the part. Everything else comes from the
    outcomes that were kept, and its `n` says how many those were.

    >>> run = mc.simulate(lambda rng: {"x": (x := rng.normal()), "far": x > 2}, 10**6, rng=0)
    >>> run.samples.shape, round(run["far"].mean.value, 3), round(run["x"].quantile(0.9).value, 1)
    ((1000000, 2), 0.023, 1.3)

    Attributes:
        n: The number of trials. For a part, it is the number in which that was not missing.
        path: "simd", or "python" if the trial could not be traced.
        seconds: The time that the run took, without compilation.
        converged: Whether the tolerance was met, if one was given.
        parameters: Its scenario in a study, or the keywords of its `functools.partial`.
        seed: The whole number that, as `rng`, gives this run again. It is None if `rng` was a
            generator, or if the seed came from a checkpoint.
        version: The release of fastmc that made the run.
    """

    def __init__(self, part: Part) -> None:
        record, findings, self._part = part.record, part.findings, part
        self.n, self.seconds = part.had if part.name else findings.n, findings.seconds
        self.path: Path = findings.path
        self.converged, self.parameters = record.converged, {**record.parameters}
        self.seed, self.version = record.origin.seed, record.origin.version

    def __getitem__(self, key: Any) -> "Simulation":
        return Simulation(self._part[key])

    @property
    def samples(self) -> Array:
        """The outcomes that were kept, read-only. The first axis has the trials, in order.

        They are bools, whole numbers or floats, whichever holds them all. Labels are objects.
        Whole numbers from 2**53 have been rounded, and are floats. A missing number is NaN, and a
        missing label None.
        """
        return self._part.samples

    @cached_property
    def failures(self) -> dict[int, Exception]:
        """The errors that `catch` caught, by their trials. Only the first 65,536 are kept.

        They have no tracebacks. To get one, `replay` that trial.
        """
        return self._part.record.failures()

    @property
    def mean(self) -> Estimate:
        """One number, or a row in the outcome's order, which has NaN in the place of a label."""
        return self._part.mean

    @property
    def frequencies(self) -> dict[Any, Estimate]:
        """The share of each label that came, commonest first, or of each whole number, in order."""
        return self._part.frequencies

    def quantile(self, q: ArrayLike) -> Estimate:
        """Estimate, for each part, the least c with P(outcome <= c) >= q.

        Several levels make the estimate's first axis.
        """
        return _warned(levels.quantile(self._part, q))

    def tail_mean(self, q: ArrayLike) -> Estimate:
        """Estimate, for each part, the mean of its highest 1 - q. Several levels come first."""
        return _warned(levels.tail_mean(self._part, q))

    def cdf(self, x: ArrayLike) -> Estimate:
        """Estimate, for each part, the chance that it is x or less. Several values come first.

        >>> round(mc.simulate(lambda rng: rng.normal(), 10**6, rng=0).cdf(1).value, 2)
        0.84
        """
        return _warned(levels.cdf(self._part, x))

    def summary(self) -> summaries.RunSummary:
        """Return the figures of the printed table, as a dict by name. It has `to_pandas()`.

        >>> run = mc.simulate(lambda rng: {"wait": rng.exponential(3)}, 10**6, rng=0)
        >>> round(run.summary()["wait"].sd, 1)
        3.0
        """
        return summaries.RunSummary(self._part)

    def map(self, f: Callable[[Any], Any]) -> "Simulation":
        """Return the simulation whose outcomes are `f(outcome)`, for each outcome that was kept.

        `f` is given the outcome as the trial returned it, with None for a missing part, and may
        return whatever a trial may. If the whole outcome is missing and `f` cannot take None, the
        result is missing too.

        >>> run = mc.simulate(lambda rng: {"cost": rng.normal(100, 10)}, 10**6, rng=0)
        >>> round(run.map(lambda outcome: outcome["cost"] < 110).mean.value, 2)
        0.84
        """
        return _derived(derived.mapped(self._part, f))

    def where(self, f: Callable[[Any], Any]) -> "Simulation":
        """Return the simulation of the kept outcomes for which `f(outcome)` is true.

        >>> run = mc.simulate(lambda rng: rng.exponential(), 10**6, rng=0)
        >>> round(run.where(lambda wait: wait > 2).mean.value, 1)
        3.0
        """
        return _derived(derived.chosen(self._part, f))

    def __sub__(self, other: "Simulation") -> "Simulation":
        """Return the differences between two runs with the same seed and size, trial by trial.

        Labels are left out. A difference is missing if it is missing from either run.

        >>> low, high = (mc.simulate(lambda rng: rng.normal(1) * x, 10**4, rng=0) for x in (10, 11))
        >>> round((high - low).mean.stderr, 2), round(high.mean.stderr, 2)
        (0.01, 0.11)
        """
        if not isinstance(other, Simulation):
            return NotImplemented
        return _derived(derived.difference(self._part, other._part))

    def replay(self, index: int) -> Any:
        """Call the trial, in Python, with the draws of trial `index`, and return what it does.

        If the run was in Python, a trial past the first 1,024 shares its seed with some of those
        before it, which are then repeated first. A trial that failed raises its error again.

        Warns:
            ReliabilityWarning: If the trial or its data has changed since the run, so that this
                may not be the outcome that the run had.
        """
        return self._part.replay(index)

    def to_pandas(self) -> Any:
        """Return a DataFrame of the kept outcomes, with a column for each number and label."""
        columns, places = (
            {x.title: x.samples for x in self._part.singles()},
            self._part.record.places,
        )
        return from_extra("pandas", "to_pandas").DataFrame(columns, places).rename_axis("trial")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, which `fastmc.load` opens without the model's code.

        If that fails, any file that was there is left as it was.
        """
        saving.save(path, "run", [self._part])

    def __repr__(self) -> str:
        return summaries.table_of(self._part).text()

    def _repr_html_(self) -> str:
        return summaries.table_of(self._part).html()
