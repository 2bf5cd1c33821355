"""Quantiles of a function of a sample, and the means beyond them, without storing the samples."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats, Ints
from fastmc_kernels.simd.stages import Stage
from fastmc_kernels.statistics.diagnosis import FEWEST_SAMPLES

from .._core import checks as check
from .._core.errors import warn_unreliable
from .._core.stages import chained
from .._linking.linker import Linker
from .._linking.memo import one_call
from .._runs.change import Change
from .._runs.goal import Goal
from .._runs.local import Run
from .._runs.problem import source_of, values_of
from .._runs.session import Session
from .._runs.sifting import Sifter
from .._runs.task import Task
from .._statistics.diagnosis import too_heavy
from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .._statistics.shortfall import floors_to_watch, nothing_seen, too_few_for_the_tail
from .._statistics.unseen import widened
from .._statistics.window import SCORES, Reading

_ENOUGH, _MOST_BIAS = 225, 0.1


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileEstimate(Estimate):
    """Its intervals end on samples, so they need not be symmetric, and may be infinite."""

    _table: Floats  # for each level, the ends at `SCORES`

    def _ends(self, width: Any) -> tuple[Any, Any]:
        shape, rows = np.shape(self.value), np.arange(len(self._table))
        width, stderr = np.broadcast_to(width, shape).ravel(), np.ravel(self.stderr)
        above = np.searchsorted(SCORES, np.minimum(width, SCORES[-1]) - 1e-9)
        beyond = np.where(width > SCORES[-1], width - SCORES[-1], 0) * np.nan_to_num(stderr)
        low, high = self._table[rows, -1 - above] - beyond, self._table[rows, above] + beyond
        return (low.reshape(shape), high.reshape(shape)) if shape else (low.item(), high.item())

    def _picked(self, places: Ints) -> dict[str, Any]:
        return super()._picked(places) | {"_table": self._table[np.ravel(places)]}

    @classmethod
    def of(cls, readings: list[Reading], shape: tuple[int, ...], n: int, **fields: Any) -> Self:
        """The readings are in C order."""

        def shaped(numbers: list[float]) -> Any:
            return np.reshape(numbers, shape).astype(float) if shape else float(numbers[0])

        counts = shaped([max(reading.effective, 1) for reading in readings])
        return cls(
            value=shaped([reading.value for reading in readings]),
            stderr=shaped([reading.stderr for reading in readings]),
            n=n,
            _terms=n,
            _powers=(counts, counts),
            _table=np.array([reading.ends for reading in readings]),
            **fields,
        )


class _Excess(Change):
    """The mean beyond the q quantile c is c + E max(f - c, 0) / (1 - q)."""

    def __init__(self, sifter: Sifter, levels: Floats, readings: list[Reading]) -> None:
        self.dim, self.shape, self.seconds = sifter.task.source._dim, levels.shape, sifter.seconds
        cuts = [reading.value for reading in readings]
        top = int(levels.argmax())
        effective = readings[top].effective * sifter.n / sifter.seen  # on its smaller side
        self.beyond = effective if levels.flat[top] >= 0.5 else sifter.n - effective
        floors = floors_to_watch(sifter.first_values, max(cuts), self.beyond, sifter.n)
        factors, self.watched = [*1 / (1 - levels.ravel()), *[1.0] * len(floors)], len(floors)
        self._stage = Stage(combine.excesses(), np.stack([cuts + floors, factors], axis=1))

    def around(self, linker: Linker, inner: Stage) -> Stage:
        return chained(inner, self._stage)

    def points(self, linker: Linker, samples: Floats) -> Floats:
        return samples


def checked_levels(q: ArrayLike) -> Floats:
    levels = check.floats("q", q)
    if levels.ndim > 1 or not levels.size:
        raise ValueError(f"q must be a level or a 1-D array of them, but has shape {levels.shape}")
    if not (valid := (levels > 0) & (levels < 1)).all():
        check.reject("q", levels, ~valid, "must be strictly between 0 and 1")
    return levels


def _started(
    f: Any, target: Any, q: Any, n: Any, proposal: Any, rng: Any
) -> tuple[Task, Floats, Sifter]:
    levels, n = checked_levels(q), check.count("n", n, least=2)
    source, ratio = source_of(target, proposal)
    self_normalize = ratio is not None and ratio.target is None
    task = Task(
        [("f", source._taking("f", f))], source, ratio, self_normalize, False, check.key_from(rng)
    )
    linker = Linker()
    return task, levels, linker.settle(lambda: Sifter(task, linker, levels.ravel(), n))


def _shaped(levels: Floats, numbers: Any) -> Any:
    return np.asarray(numbers, float) if levels.ndim else float(numbers[0])


def _too_far(sifter: Sifter, readings: list[Reading], least: float = 0.0) -> str | None:
    """Only levels from `least` count."""
    for q, reading in zip(sifter.levels.tolist(), readings, strict=True):
        if (effective := reading.effective) < FEWEST_SAMPLES - 1e-6 and q >= least:
            return (
                f"Too few samples reach the level q = {q}: only {effective:.2g} effective "
                f"ones of {sifter.n}. Use more, or a proposal that favours that tail."
            )
    return None


def _require_cover(task: Task, sifter: Sifter, readings: list[Reading]) -> None:
    """The proposal must reach all of the side whose mass is measured."""

    def matters(x: Floats) -> Any:
        values = values_of(Linker(), task.functions[0][1], x, task.source._dim)[:, 0]
        pairs = zip(sifter.levels, readings, strict=True)
        return np.any([values > r.value if q > 0.5 else values <= r.value for q, r in pairs], 0)

    if task.ratio:
        task.ratio.require_cover(matters)


@one_call
def quantile(
    f: Callable[..., Any],
    target: Any,
    q: ArrayLike,
    n: float,
    *,
    proposal: Any = None,
    rng: check.Rng = None,
) -> Estimate:
    """Estimate the least c with P(f(X) <= c) >= q, for X from `target`: the value at risk.

    Memory grows only as the root of n. The intervals end on samples, so they allow for ties and
    skewness, and `stderr` is the width of the 95% one over 3.92.

    >>> mc.quantile(lambda x: x, mc.Normal(), [0.5, 0.975], 10**6, rng=0).value.round(1) + 0
    array([0., 2.])

    Args:
        f: A function of one sample that returns one finite number.
        target: A distribution, or a function that gives a log density up to a constant.
        q: A level strictly between 0 and 1, or several.
        n: The number of samples.
        proposal: A distribution to draw from instead, such as one tilted towards a far quantile.
        rng: Whatever `numpy.random.default_rng` takes.

    Warns:
        ReliabilityWarning: If under ten samples lie beyond a level, or the weights are too uneven.
    """
    task, levels, sifter = _started(f, target, q, n, proposal, rng)
    readings = sifter.finish()
    _require_cover(task, sifter, readings)
    (pareto_k, is_heavy), problem = sifter.tail_of_weights(readings), _too_far(sifter, readings)
    if is_heavy:
        problem = too_heavy(pareto_k, True)
    if problem:
        warn_unreliable(problem)
    fields = {"pareto_k": pareto_k, "path": sifter.linker.path, "seconds": sifter.seconds}
    return QuantileEstimate.of(readings, levels.shape, sifter.n, reliable=not problem, **fields)


def _beyond(
    task: Task, levels: Floats, sifter: Sifter, readings: list[Reading]
) -> tuple[Estimate, str | None]:
    cuts, n = np.array([reading.value for reading in readings]), sifter.n
    excess = _Excess(sifter, levels, readings)
    run = Run.start(task._replace(change=excess), n, n)
    run.check_cover()
    method = Method(run.shape, task.ratio is not None, task.self_normalize, may_be_zero=True)
    session = Session(run, method, Goal(n), None, None)
    found, problem = session.finish(None, False)
    problem = problem or too_few_for_the_tail(session.last.tails, run.columns, excess.beyond, n)
    found = widened(found)
    if not (np.any(found.value) or cuts.any() or sifter.first_values.any()):
        problem = nothing_seen(n)
    return dataclasses.replace(found, value=found.value + _shaped(levels, cuts)), problem


def _biases(levels: Floats, readings: list[Reading]) -> Floats:
    """About twice those that the errors of the quantiles leave in the means beyond them."""
    low, high = np.array([r.ends[np.searchsorted(SCORES, [-3, 3])] for r in readings]).T
    return (high - low) / 6 * [r.mass_error for r in readings] / (1 - levels.ravel())  # type: ignore[no-any-return]


@one_call
def tail_mean(
    f: Callable[..., Any],
    target: Any,
    q: ArrayLike,
    n: float,
    *,
    proposal: Any = None,
    rng: check.Rng = None,
) -> Estimate:
    """Estimate the mean of f(X) above its q quantile: the expected shortfall.

    It is the mean of the highest 1 - q of the mass. Where values tie at the quantile, as many of
    them count as make up that mass. The arguments are those of `quantile`.

    >>> round(mc.tail_mean(lambda x: x, mc.Exponential(), 0.99, 10**6, rng=0).value, 1)
    5.6

    Warns:
        ReliabilityWarning: If under ten samples lie beyond a level, if the upper tail of f is too
            heavy, or if f was always zero.
    """
    task, levels, sifter = _started(f, target, q, n, proposal, rng)
    # An error in the quantile counts only by its square, so the first samples usually settle it.
    while sifter.seen < sifter.n:
        readings = sifter.readings()
        if readings and min(r.effective for r in readings) * sifter.seen >= _ENOUGH * sifter.n:
            found, problem = _beyond(task, levels, sifter, readings)
            if (_biases(levels, readings) <= _MOST_BIAS * found.stderr).all():
                break
            sifter.finish()
        else:
            sifter.advance()
    else:
        readings = sifter.finish()
        found, problem = _beyond(task, levels, sifter, readings)
        problem = _too_far(sifter, readings, 0.5) or problem
    if problem:
        warn_unreliable(problem)
    return dataclasses.replace(found, reliable=not problem)
