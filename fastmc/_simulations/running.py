"""A trial, and the options of `simulate`, in; the record of its run, out."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.random import SeedSequence

from fastmc_kernels.runtime.arrays import CHUNK, Floats

from .._core import checks as check
from .._linking.arrangement import Arrangement
from .._linking.gaps import Leeway
from .._linking.in_python import TrialInPython
from .._linking.memo import Unseeded, memo
from .._linking.replay import Replayer
from .._linking.trials import NumberedTrial, SourcedTrial, TrialFunction
from .._runs.checkpoint import Checkpoint
from .._runs.dependence import dependence_in
from .._runs.findings import Findings
from .._runs.goal import Goal, goal_from
from .._runs.identity import Identity
from .._runs.local import State
from .._runs.session import Session
from .._runs.sobol import scramblings_from
from .._runs.task import Keeping, Task
from .._runs.trials import TrialRun
from .._statistics.halves import Draws
from .._statistics.method import Method
from .._workers.crew import Staffing
from ..distributions._families.uniform import Uniform
from ..distributions._trial import Numbers, Seeds, Trial
from .record import Kept, Origin, Record
from .summaries import failed_note

KEPT_NUMBERS = 2**24
"""These take 128 MB."""


def _leeway(nan_policy: Any, catch: Any) -> Leeway:
    if not (isinstance(nan_policy, str) and nan_policy in ("raise", "omit")):
        raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}')
    kinds = tuple(catch) if isinstance(catch, (tuple, list)) else (catch,)
    for kind in kinds:
        if not (isinstance(kind, type) and issubclass(kind, Exception)):
            raise TypeError(f"catch must be some subclasses of Exception, not {kind!r}")
    return Leeway(nan_policy == "omit", kinds)


def _number_of(rng: object) -> int | None:
    """Return the whole number that gives the same draws, if that is known."""
    if isinstance(rng, SeedSequence) and not rng.spawn_key and rng.pool_size == 4:
        rng = rng.entropy
    return int(rng) if isinstance(rng, (int, np.integer)) else None


class Options(NamedTuple):
    """Unless `keep` is given, a run keeps as many outcomes as hold so many `numbers`.

    With `by_source`, each place in the trial that draws has its own stream.
    """

    goal: Goal
    keep: int | None
    leeway: Leeway
    paired: bool
    scramblings: int
    staffing: Staffing
    progress: Any
    numbers: int
    key: int = 0
    seed: int | None = None
    by_source: bool = False

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Options":
        """`given` has the arguments of `simulate`, by their names."""
        leeway, keep = _leeway(given["nan_policy"], given["catch"]), given["keep"]
        paired = check.flag("antithetic", given["antithetic"])
        scramblings = scramblings_from(given["qmc"], given["scramblings"], given["n"] is None)
        least = max(2, scramblings) * (1 + paired)
        n, atol, rtol, level, most = (
            given[x] for x in ("n", "atol", "rtol", "level", "max_samples")
        )
        goal = goal_from(n, atol, rtol, level, most, least, paired, scramblings > 0)
        keep = None if keep is None else check.count("keep", keep)
        staffing, progress = (
            Staffing.checked(given["workers"], given["executor"]),
            given["progress"],
        )
        progress = progress if callable(progress) else check.flag("progress", progress)
        return cls(goal, keep, leeway, paired, scramblings, staffing, progress, KEPT_NUMBERS)

    def seeded(self, rng: check.Rng, stored_key: int | None) -> "Options":
        """With no seed of the user's, a checkpoint's is taken."""
        if stored_key is not None and isinstance(rng, Unseeded):
            return self._replace(key=stored_key)
        return self._replace(key=check.key_from(rng), seed=_number_of(rng))


class Finished(NamedTuple):
    """`problem` is what the user must be warned of."""

    record: Record
    problem: str | None


def function_for(law: Trial, options: Options, file: Checkpoint | None) -> TrialFunction:
    leeway = options.leeway
    if options.by_source:
        made = SourcedTrial(law.function, 0, leeway)
        return cast(SourcedTrial, memo().setdefault(("sourced", id(law.function)), made))
    law._with(None if file and file.is_of_one_form and not any(leeway) else leeway)
    law = cast(Trial, memo().setdefault(("trial", id(law.function)), law))  # for a new start too
    if options.scramblings or options.paired:
        return law._steered("uniforms" if options.scramblings else "mirror")
    return law._given(0)


def _kept_of(run: TrialRun, n: int, arrangement: Arrangement | None) -> Floats:
    run.remake()
    return arrangement.table(run.kept[:n]) if arrangement else run.kept[:n]


def finished(
    run: TrialRun,
    state: State,
    findings: Findings,
    problem: str | None,
    options: Options,
    replayer: Replayer,
) -> Finished:
    """Make the record of a run that has ended with some state."""
    arrangement, n, gaps = run.arrangement(state), findings.n, findings.gaps
    if note := gaps and failed_note(gaps.failures, n):
        problem = f"{problem} {note}" if problem else note
    kept = Kept(run.kept[:n], functools.partial(_kept_of, run, n, arrangement))
    if findings.path == "simd" or not run.lacking:  # lanes are quick, and the data may change later
        kept.finish()
    replayer = replayer._replace(arrangement=arrangement)
    replayer = replayer.sealed() if kept.row(n - 1) is None and not replayer.seal else replayer
    draws = Draws(
        options.key,
        n,
        options.paired,
        options.scramblings,
        options.goal.has_tolerance,
        options.by_source,
    )
    origin = Origin(draws, findings.path != "simd", replayer.is_fine, options.seed)
    trial = replayer.trial.trial
    parameters = {**trial.keywords} if isinstance(trial, functools.partial) else {}
    errors = run.first.calls.failures if isinstance(run.first, TrialInPython) else None
    return Finished(Record(findings, kept, origin, replayer, parameters, None, errors), problem)


def run_trial(
    function: TrialFunction,
    options: Options,
    file: Checkpoint | None = None,
    then: Callable[[TrialRun], object] = bool,
) -> Finished:
    """It must be called within `one_call`. `then` is given the run, once that is over."""
    goal, paired, executor = options.goal, options.paired, options.staffing.executor
    functions, inputs = [("trial", function)], function.inputs
    seeds = Numbers if isinstance(function, NumberedTrial) else Seeds
    source = Uniform(np.zeros(inputs)) if inputs else seeds(function.takes_seed)
    identity = Identity(functions, source, None) if file or executor is not None else None
    is_counted = bool(file or options.progress or goal.has_tolerance)
    least = next(goal._replace(grain=1).looks())
    keeping = Keeping(options.keep, goal.most, is_counted, least, options.numbers)
    task = Task(
        functions, source, None, False, paired, options.key, options.scramblings, keeping=keeping
    )
    with contextlib.ExitStack() as ending:
        run = TrialRun.start(
            task,
            goal.most,
            0 if file else next(goal.looks()),
            staffing=options.staffing._replace(ending=ending),
            stored=file.answers if file else None,
        )
        method = Method(run.shape, paired=paired, has_proposal=False)
        session = Session(run, method, goal, file, identity)
        estimate, problem = session.finish(executor, options.progress)

    findings, converged = run.findings(session.last), estimate.converged
    at_hand = run.kept[run.lacking.stop * CHUNK : findings.n]
    if run.supply and (dependence := dependence_in(run.supply, at_hand)):
        if dependence.is_seen:
            findings, converged = findings._replace(dependence=dependence.text), converged and False
        problem = f"{problem} {dependence.text}" if problem else dependence.text
    replayer = run.replayer(findings.n)
    record, problem = finished(run, session.last, findings, problem, options, replayer)
    then(run)
    return Finished(record._replace(converged=converged), problem)


def require_outcomes(records: list[Record]) -> None:
    """Refuse a trial that neither gave an outcome nor failed, in any of some runs."""
    every = [record.findings for record in records]
    if all(x.form.had == 0 and x.gaps and not x.gaps.failures for x in every):
        raise TypeError(
            "trial must return a number or some other outcome, but had none in all "
            f"{sum(x.n for x in every):,} trials. Is its `return` missing? If not, run more "
            "trials, or return a bool"
        )
