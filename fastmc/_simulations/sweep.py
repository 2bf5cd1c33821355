"""Repeating a trial for each of many scenarios."""

import contextlib
from collections.abc import Callable
from typing import Any

from .._runs.checkpoint import held
from .journal import Journal
from .part import Part
from .running import Options, require_outcomes
from .scenarios import require_fit, scenarios_from
from .study import Study
from .sweeping import Sweeping, arguments_from, warn_of


def sweep(
    trial: Callable[..., Any], n: float | None = None, over: Any = None, **options: Any
) -> Study:
    """Repeat a trial n times for each scenario, with the same random numbers for all.

    A *scenario* is a set of values for the trial's parameters, which it is given by keyword. Each
    place in the trial that draws has its own stream, so that scenarios stay in step.

    >>> def profit(rng, order):
    ...     return 5 * min(order, rng.poisson(100)) - 2 * order
    >>> study = mc.sweep(profit, 10**5, {"order": range(80, 130, 10)}, rng=0)
    >>> study.best(), round(study.at(order=80).mean.value)
    ([{'order': 100}], 240)

    Args:
        trial: As for `simulate`, with further parameters. Those may be numbers, sizes, strings,
            functions or any other objects.
        n: The number of trials in each scenario, unless a tolerance is given.
        over: The scenarios, of which there may be 100,000. A dict of sequences gives all their
            combinations, with the last key varying fastest. A list of dicts gives one for each
            dict, and a DataFrame one for each row.
        **options: Those of `simulate`. A tolerance, and `keep`, apply to each scenario. By default
            the study keeps 128 MB of outcomes in all. It has one progress bar, one checkpoint,
            and one pool of workers.

    Warns:
        ReliabilityWarning: Once, if `simulate` would for any of the scenarios.
        PerformanceWarning: Once, if the trial has to run in Python.
    """
    given = arguments_from("sweep", trial, n, options)
    scenarios, checked = scenarios_from(over), Options.checked(given)
    require_fit(trial, scenarios)
    with contextlib.ExitStack() as ending:
        journal = None
        if given["checkpoint"] is not None:
            journal = Journal(ending.enter_context(held(given["checkpoint"])), scenarios, trial)
        checked = checked.seeded(given["rng"], journal.key if journal else None)
        sweeping = ending.enter_context(
            contextlib.closing(Sweeping(trial, checked, len(scenarios)))
        )
        if journal:
            journal.begin(sweeping.options)
            sweeping.journal = journal
        found = sweeping.run(scenarios)
    require_outcomes([x.record for x in found])
    warn_of([(x.record.parameters, x.problem) for x in found])
    return Study([Part(x.record) for x in found])
