"""Repeating a trial that draws its own random numbers."""

import contextlib
import os
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from fastmc_kernels.runtime.arrays import CHUNK, SCRAMBLINGS

from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.gaps import Leeway
from .._linking.in_python import TrialInPython
from .._linking.memo import Unseeded, memo, one_call
from .._runs.checkpoint import opened
from .._runs.dependence import dependence_in
from .._runs.goal import goal_from
from .._runs.identity import Identity
from .._runs.session import Session
from .._runs.task import Keeping, Task
from .._runs.trials import TrialRun
from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .._workers.crew import Staffing
from ..distributions._families.normal import Normal
from ..distributions._trial import Seeds, Trial
from .simulation import Kept, Simulation, failed_note


def _leeway(nan_policy: Any, catch: Any) -> Leeway:
    if not (isinstance(nan_policy, str) and nan_policy in ("raise", "omit")):
        raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}')
    kinds = tuple(catch) if isinstance(catch, (tuple, list)) else (catch,)
    for kind in kinds:
        if not (isinstance(kind, type) and issubclass(kind, Exception)):
            raise TypeError(f"catch must be some subclasses of Exception, not {kind!r}")
    return Leeway(nan_policy == "omit", kinds)


@one_call
def simulate(
    trial: Callable[..., Any],
    n: float | None = None,
    *,
    keep: float | None = None,
    nan_policy: Literal["raise", "omit"] = "raise",
    catch: type[Exception] | tuple[type[Exception], ...] = (),
    antithetic: bool = False,
    qmc: bool = False,
    atol: float | None = None,
    rtol: float | None = None,
    level: float = 0.95,
    max_samples: float = 10**10,
    rng: check.Rng = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Estimate], Any] = False,
) -> Simulation:
    """Repeat a trial n times, and summarise its outcomes.

    >>> import random
    >>> run = mc.simulate(lambda: random.randint(1, 6) + random.randint(1, 6), 10**6, rng=0)
    >>> round(run.mean.value, 1), round(run.frequencies[7].value, 2)
    (7.0, 0.17)

    Args:
        trial: A function that draws with `random`, `numpy.random` or SciPy's `rvs`. A parameter
            named `rng` is given a Generator, and one named `seed` a whole number of its own. It
            returns a number, a bool, a label (a string or an enum), an array, or a list, tuple,
            dict or plain object of those. None means that the outcome, or a part of it, is missing.
        n: The number of trials, unless a tolerance is given.
        keep: How many of the first outcomes to keep. By default, as many as fit in 128 MB.
        nan_policy: With "omit", a NaN is missing too. By default it is an error.
        catch: The errors that make a trial count as missing, in place of ending the run. They are
            kept in `Simulation.failures`.
        antithetic: Run the trials in pairs whose draws are mirror images. Then n must be even.
        qmc: Take the draws from scrambled Sobol points, which suit an n that is a power of two.
            Both need a trial that can be traced, and are unbiased whatever it draws.
        atol, rtol: As for `expect`. They apply to each number's mean and each label's share.
        level, max_samples, workers, executor, checkpoint, progress: As for `expect`.
        rng: Whatever `numpy.random.default_rng` takes. It alone decides the trials' draws.

    Warns:
        ReliabilityWarning: If an error bar should not be trusted, if the tolerance was not met, if
            some trials failed, or if the trial carries state from one call to the next.
        PerformanceWarning: If the trial has to run in Python, and if it then cannot use workers.
    """
    law, leeway = Trial(trial), _leeway(nan_policy, catch)
    paired, qmc = check.flag("antithetic", antithetic), check.flag("qmc", qmc)
    least = max(2, SCRAMBLINGS * qmc) * (1 + paired)
    goal = goal_from(n, atol, rtol, level, max_samples, least, paired, qmc)
    keep = None if keep is None else check.count("keep", keep)
    staffing = Staffing.checked(workers, executor)
    progress = progress if callable(progress) else check.flag("progress", progress)

    with contextlib.ExitStack() as ending:
        file = None if checkpoint is None else ending.enter_context(opened(checkpoint))
        law._with(None if file and file.is_of_one_form and not any(leeway) else leeway)
        law = memo().setdefault(("trial", id(trial)), law)  # for a new start too
        function = law._steered() if paired or qmc else law._given(0)
        functions, normals = [("trial", function)], function.normals
        source = Normal(np.zeros(normals)) if normals else Seeds(function.takes_seed)
        stored_key = file.key if file and isinstance(rng, Unseeded) else None
        key = check.key_from(rng) if stored_key is None else stored_key
        identity = Identity(functions, source, None) if file or executor is not None else None
        is_counted = bool(file or progress or goal.has_tolerance)
        keeping = Keeping(keep, goal.most, is_counted, next(goal._replace(grain=1).looks()))
        task = Task(functions, source, None, False, paired, key, qmc, keeping=keeping)
        run = TrialRun.start(
            task,
            goal.most,
            0 if file else next(goal.looks()),
            staffing=staffing._replace(ending=ending),
            stored=file.answers if file else None,
        )
        session = Session(
            run, Method(run.shape, paired=paired, has_proposal=False), goal, file, identity
        )
        estimate, problem = session.finish(executor, progress)

    findings, converged = run.findings(session.last), estimate.converged
    arrangement, n = run.arrangement(session.last), findings.n
    if findings.form.had == 0 and findings.gaps and not findings.gaps.failures:
        raise TypeError(
            f"trial must return a number or some other outcome, but had none in all {n:,} trials. "
            "Is its `return` missing? If not, run more trials, or return a bool"
        )
    at_hand = run.kept[run.lacking.stop * CHUNK : n]
    if run.supply and (dependence := dependence_in(run.supply, at_hand)):
        if dependence.is_seen:
            findings, converged = findings._replace(dependence=dependence.text), converged and False
        problem = f"{problem} {dependence.text}" if problem else dependence.text
    if note := findings.gaps and failed_note(findings.gaps.failures, n):
        problem = f"{problem} {note}" if problem else note
    kept = Kept(run, n, arrangement)
    if findings.path == "simd":  # which is quick, and reads data that may change later
        kept.finish()
    if problem:
        warn_unreliable(problem)
    replayer = run.replayer(n)._replace(arrangement=arrangement)
    replayer = replayer.sealed() if kept.row(n - 1) is None else replayer
    errors = run.first.calls.failures if isinstance(run.first, TrialInPython) else None
    return Simulation(findings, kept, replayer, converged, errors)
