"""Finding which of a trial's draws drive its outcome."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._compiler.draws.by_site import begin_run, each_run, recorded_draws
from .._compiler.frontend.prelude.picking import picked_and_frozen
from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.memo import memo, one_call
from .._linking.trials import SourcedTrial
from .._runs.checkpoint import opened
from .._runs.progress import Progress
from .._runs.sobol import SCRAMBLINGS
from .._statistics.axes import Axis
from .._statistics.estimate import Estimate, freedom_of
from .._statistics.summary import Summary
from .census import Census, census_of
from .drivers import Facts, Sensitivity
from .indices import TOTAL, Indices, indices_of, ratios_of, tenths_of
from .record import Record
from .running import Options, run_trial
from .sweeping import arguments_from

OTHER = "(other)"
_MOST_KEPT, _KEPT_NUMBERS, _MOST_OTHER = 2**14, 2**21, 0.01
_OF_OTHERS = (
    f"{OTHER} is what no source accounts for: draws that the first calls did not meet, generators "
    "with seeds of their own, and state that one call leaves for the next."
)


def _design(trial: Callable[..., Any], split: Any, options: Options) -> tuple[SourcedTrial, Census]:
    own = SourcedTrial(trial)
    census = census_of(own, split, options.goal.most, options.scramblings > 0)
    # These are tuples, as a new array would make each call trace the trial again.
    scales = tuple(map(tuple, census.scales.tolist()))
    given = own.names, own.in_order, census.routes, scales, census.picking.runs
    whole = functools.partial(picked_and_frozen, trial, *given, begin_run, each_run, recorded_draws)
    return SourcedTrial(whole, census.inputs, picking=census.picking), census


def _tell(progress: Progress, census: Census, raw: Estimate) -> None:
    """Show the total indices of the first part."""
    values, errors = (
        x[TOTAL, : len(census.names), 0] for x in ratios_of(raw.value, raw.stderr**2, census)
    )
    fields: dict[str, Any] = {"_powers": None, "_share_of": None, "variance_reduction": None}
    axes = (Axis("", (*census.names,)),)
    progress.final(dataclasses.replace(raw, value=values, stderr=errors, _axes=axes, **fields))


def _result(record: Record, census: Census) -> tuple[Sensitivity, str | None]:
    findings, units, parts = record.findings, len(census.names), len(census.parts)
    indices, problem = indices_of(findings, census)
    if np.isnan(indices.values).all():
        raise ValueError(
            f"the outcome was the same in all {findings.n:,} trials, so it has no variance to "
            "share out. If it can differ, run more trials"
        )
    problem = problem and f"Some errors rest on few trials, or on a heavy tail. {problem}"
    rest = np.nan_to_num(indices.values[TOTAL, units:]).max(initial=0)
    if doubt := findings.dependence or (
        rest > _MOST_OTHER and f"The indices are incomplete. {_OF_OTHERS}"
    ):
        indices, problem = indices._replace(are_reliable=indices.are_reliable & False), doubt
    names, origin = census.names + [OTHER] * bool(rest), record.origin
    how = (
        findings.n,
        findings.path,
        findings.seconds,
        findings.design.freedom or freedom_of(findings.n),
    )
    facts = Facts(names, census.parts, *how, [_OF_OTHERS] * bool(rest), origin.seed, origin.version)
    means = (
        Summary(findings.sums[0]).mean[-units - parts : -units] * census.scales[1]
        + census.scales[0]
    )
    *arrays, tenths = (
        x[:, : len(names)] for x in (*indices, tenths_of(record.kept.finish(), census))
    )
    return Sensitivity(facts, Indices(*arrays), tenths, means), problem  # type: ignore[arg-type]


@one_call
def sensitivity(
    trial: Callable[..., Any],
    n: float,
    *,
    split: str | Iterable[str] = (),
    qmc: bool = False,
    scramblings: int = SCRAMBLINGS,
    rng: check.Rng = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Estimate], Any] = False,
) -> Sensitivity:
    """Estimate how much of an outcome's variance is due to each place in the trial that draws.

    Such a place is a *source*, and is named by the variable, attribute or key that receives its
    draw. The results are Sobol's first-order and total indices. With k sources, the trial is
    called about n (k + 2) times.

    >>> def cost(rng):
    ...     labour, parts = rng.normal(100, 30), rng.normal(50, 10)
    ...     return labour + parts
    >>> found = mc.sensitivity(cost, 10**5, rng=0)
    >>> found.total.value.round(1)
    array([0.9, 0.1])

    Args:
        trial: As for `simulate`. Its outcomes must all have one form, with nothing missing. Any
            labels among them are left out.
        n: The number of trials.
        split: The names of sources that draw in a loop or into an array, each of whose numbers is
            to be a source of its own, as `x[3]`. There may be 100 sources in all.
        qmc, scramblings, rng, workers, executor, checkpoint: As for `simulate`.
        progress: As for `simulate`. A function is given the total indices of the first part.

    Raises:
        ValueError: If the outcome never varies, or if there are no sources or too many.

    Warns:
        ReliabilityWarning: If an error bar should not be trusted, or if some of the variance comes
            from no source.
        PerformanceWarning: If the trial has to run in Python.
    """
    given: dict[str, Any] = {"qmc": qmc, "scramblings": scramblings, "progress": progress}
    given |= {"workers": workers, "executor": executor}
    options = Options.checked(arguments_from("sensitivity", trial, check.count("n", n, 2), given))
    with contextlib.ExitStack() as ending:
        file = None if checkpoint is None else ending.enter_context(opened(checkpoint))
        if (key := ("design", id(trial))) not in (known := memo()):  # as the call may start again
            known[key] = _design(trial, split, options)
        function, census = known[key]
        bar = ending.enter_context(
            contextlib.closing(Progress(progress, options.goal.most, "trials"))
        )
        columns = len(census.parts) * (4 * census.picking.runs) + len(census.names)
        options = options.seeded(rng, file.key if file else None)._replace(
            keep=min(_MOST_KEPT, _KEPT_NUMBERS // columns),
            progress=progress and functools.partial(_tell, bar, census),
        )
        record, _ = run_trial(function, options, file)
    found, problem = _result(record, census)
    if problem:
        warn_unreliable(problem)
    return found
