"""Repeating a trial that draws its own random numbers."""

import contextlib
import os
from collections.abc import Callable
from typing import Any, Literal

from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.memo import one_call
from .._runs.checkpoint import opened
from .._runs.sobol import SCRAMBLINGS
from .._statistics.estimate import Estimate
from ..distributions._trial import Trial
from .part import Part
from .running import Options, function_for, require_outcomes, run_trial
from .simulation import Simulation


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
    scramblings: int = SCRAMBLINGS,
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
        scramblings: How many independent sets of Sobol points share the n, from 2 to 256. Fewer
            give a smaller error, but say less about its size.
        atol, rtol: As for `expect`. They apply to each number's mean and each label's share.
        level, max_samples, workers, executor, checkpoint, progress: As for `expect`.
        rng: Whatever `numpy.random.default_rng` takes. It alone decides the trials' draws.

    Warns:
        ReliabilityWarning: If an error bar should not be trusted, if the tolerance was not met, if
            some trials failed, or if the trial carries state from one call to the next.
        PerformanceWarning: If the trial has to run in Python, and if it then cannot use workers.
    """
    law, options = Trial(trial), Options.checked(locals())
    with contextlib.nullcontext() if checkpoint is None else opened(checkpoint) as file:
        function = function_for(law, options, file)
        record, problem = run_trial(function, options.seeded(rng, file.key if file else None), file)
    require_outcomes([record])
    if problem:
        warn_unreliable(problem)
    return Simulation(Part(record))
