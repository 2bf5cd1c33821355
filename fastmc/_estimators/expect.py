"""The estimator."""

import contextlib
import operator
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.memo import Unseeded, one_call
from .._runs.change import Change
from .._runs.checkpoint import opened
from .._runs.goal import goal_from
from .._runs.identity import Identity
from .._runs.local import Run
from .._runs.problem import source_of
from .._runs.repeats import prepare_repeat, repeated
from .._runs.session import Session
from .._runs.sobol import SCRAMBLINGS, scramblings_from
from .._runs.task import Task
from .._statistics.estimate import Estimate
from .._statistics.method import Method
from .._workers.crew import Staffing
from ..distributions._base import Distribution
from ..distributions._convert import is_distribution

_USUAL = (), SCRAMBLINGS, 0.95, 10**10
_NO_FILE = contextlib.nullcontext()
Control = tuple[Callable[..., Any], float]


class Posed(NamedTuple):
    """A target from `integrate` or `rare_event`. Means under it are multiplied by `volume`.

    `change` makes a change of variables, from the run's key and its size, if that is fixed.
    """

    target: Any
    volume: float = 1.0
    change: Callable[[int, int | None], Change] | None = None


def _controls(controls: Iterable[Control]) -> tuple[list[tuple[str, Any]], list[float]]:
    functions, means = [], []
    for index, control in enumerate(controls):
        name = f"controls[{index}]"
        if not isinstance(control, (tuple, list)) or len(control) != 2:
            raise TypeError(f"{name} must be a pair of a function and its mean under the target")
        functions.append((name, control[0]))
        means.append(check.number(f"the mean in {name}", control[1]))
    return functions, means


def _warned(estimate: Estimate, problem: str | None) -> Estimate:
    if problem:
        warn_unreliable(problem)
    return estimate


@one_call
def expect(
    f: Callable[..., Any],
    target: Any,
    n: float | None = None,
    *,
    proposal: Any = None,
    self_normalize: bool | None = None,
    antithetic: bool = False,
    controls: Iterable[Control] = (),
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
) -> Estimate:
    """Estimate the mean of f(X) for X from `target`, without storing the samples.

    Args:
        f: A function of one sample that returns a number, a bool, or a tuple or 1-D array of them.
        target: A distribution, or a function that gives a log density up to a constant.
        n: The number of samples, unless a tolerance is given.
        proposal: A distribution to draw from instead, with importance weights. Where a weight is
            zero, f is not evaluated.
        self_normalize: Divide by the sum of the weights. By default that is done if `target` is
            a function. With False, the function is taken to be normalised.
        antithetic: Draw the samples in mirrored pairs. Then n must be even.
        controls: Pairs of a function and its known mean under the target.
        qmc: Use scrambled Sobol points, which suit a smooth f and an n that is a power of two.
        scramblings: How many independent sets of Sobol points share the n, from 2 to 256. Fewer
            give a smaller error, but say less about its size.
        atol, rtol: Run until, for every output, the half-width of the interval at `level` is at
            most `atol`, or at most `rtol` times the estimate's size, and the estimate is reliable.
        max_samples: Where a run to a tolerance gives up, with `converged=False` and a warning.
        rng: Whatever `numpy.random.default_rng` takes.
        workers: How many processes share the calls of a function that runs in Python. 1 keeps them
            in this one. By default, a run of more than a few seconds gets one for each thread.
        executor: A `dask.distributed.Client` or a `concurrent.futures.Executor` to do the work.
        checkpoint: A file that is written every few seconds, and from which the same call resumes.
        progress: True for a tqdm bar, or a function that receives the running estimates.

    Warns:
        ReliabilityWarning: If the error bar should not be trusted, or the tolerance was not met.
    """
    is_plain = (
        antithetic is qmc is progress is False
        and proposal is self_normalize is atol is rtol is workers is executor is checkpoint is None
        and all(map(operator.is_, (controls, scramblings, level, max_samples), _USUAL))
        and type(n) in (int, float)
        and isinstance(target, Distribution)
    )
    if is_plain and n and (found := repeated(f, target, n, rng)):
        return _warned(*found)
    paired = check.flag("antithetic", antithetic)
    scramblings = scramblings_from(qmc, scramblings, n is None)
    named_controls, means = _controls(controls)
    least = max(2 + len(means), scramblings) * (1 + paired)
    goal = goal_from(n, atol, rtol, level, max_samples, least, paired, qmc)
    staffing = Staffing.checked(workers, executor)
    progress = progress if callable(progress) else check.flag("progress", progress)
    target, volume, make_change = target if type(target) is Posed else (target, 1.0, None)
    if self_normalize is None:
        self_normalize = not is_distribution(target)
    self_normalize = check.flag("self_normalize", self_normalize)

    source, ratio = source_of(target, proposal)
    if source._layout:
        f = source._taking("f", f)
        named_controls = [(name, source._taking(name, g)) for name, g in named_controls]
    if ratio is None:  # the weights are all 1, so normalising them changes nothing
        self_normalize = False
    elif self_normalize:
        ratio.require_cover()

    with _NO_FILE if checkpoint is None else opened(checkpoint) as file:
        stored_key = file.key if file and isinstance(rng, Unseeded) else None
        key = check.key_from(rng) if stored_key is None else stored_key
        is_compared = file or executor is not None
        identity = Identity([("f", f), *named_controls], source, ratio) if is_compared else None
        change = make_change and make_change(key, None if file or goal.has_tolerance else goal.most)
        functions = [(change.name if change else "f", f), *named_controls]
        task = Task(functions, source, ratio, self_normalize, paired, key, scramblings, change)
        at_once = not (is_compared or progress or goal.has_tolerance)
        horizon = goal.most if at_once else 0 if file else next(goal.looks())
        run = Run.start(
            task,
            goal.most,
            horizon,
            at_once=at_once,
            staffing=staffing,
            stored=file.answers if file else None,
        )
        if not self_normalize:
            run.check_cover()
        weighted, known = ratio is not None, np.array(means)
        method = Method(run.shape, weighted, self_normalize, paired, volume, control_means=known)
        if change:
            method = method._replace(plain_deviation=change.plain_deviation)
        if at_once and goal.most <= run.opened:
            estimate, problem = run.reviewed(*run.assess(run.opening, method), volume)
            if is_plain:
                prepare_repeat(run, goal.most)
            run.put_by()
        else:
            estimate, problem = Session(run, method, goal, file, identity).finish(
                executor, progress
            )
        return _warned(estimate, problem)
