"""The estimator."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from . import _checks as check
from ._estimate import Estimate
from ._functions.linker import Linker
from ._problem import Ratio
from ._run import Run, Task
from ._statistics.report import Method, report
from .distributions._convert import as_distribution, is_distribution

Control = tuple[Callable[..., Any], float]


def _controls(controls: Iterable[Control]) -> tuple[list[tuple[str, Any]], list[float]]:
    functions, means = [], []
    for index, control in enumerate(controls):
        name = f"controls[{index}]"
        if not isinstance(control, (tuple, list)) or len(control) != 2:
            raise TypeError(f"{name} must be a pair of a function and its mean under the target")
        functions.append((name, control[0]))
        means.append(check.number(f"the mean in {name}", control[1]))
    return functions, means


def expect(
    f: Callable[..., Any],
    target: Any,
    n: float | None = None,
    *,
    proposal: Any = None,
    self_normalize: bool | None = None,
    antithetic: bool = False,
    controls: Iterable[Control] = (),
    rng: check.Rng = None,
) -> Estimate:
    """Estimate the mean of f(X) for X from `target`, without storing the samples.

    Args:
        f: A function of one sample that returns a number, a bool, or a tuple or 1-D array of them.
        target: A distribution, or a function that gives a log density up to a constant.
        n: The number of samples.
        proposal: A distribution to draw from instead, with importance weights. Where a weight is
            zero, f is not evaluated.
        self_normalize: Divide by the sum of the weights. By default that is done if `target` is
            a function. With False, the function is taken to be normalised.
        antithetic: Draw the samples in mirrored pairs. Then n must be even.
        controls: Pairs of a function and its known mean under the target.
        rng: Whatever `numpy.random.default_rng` takes.

    Warns:
        ReliabilityWarning: If the error bar should not be trusted.
    """
    paired = check.flag("antithetic", antithetic)
    named_controls, means = _controls(controls)
    if n is None:
        raise TypeError("n, the number of samples, is required")
    n = check.count("n", n, least=(2 + len(means)) * (1 + paired))
    if paired and n % 2:
        raise ValueError(f"n must be even for antithetic pairs, not {n}")
    if self_normalize is None:
        self_normalize = not is_distribution(target)
    self_normalize = check.flag("self_normalize", self_normalize)

    if proposal is not None:
        ratio = Ratio(target, proposal)
        source = ratio.proposal
        if self_normalize:
            ratio.require_cover()
    elif callable(target) and not is_distribution(target):
        raise ValueError("target is a log density, so a proposal to draw from is required")
    else:  # the weights are all 1, so normalising them changes nothing
        ratio, source, self_normalize = None, as_distribution("target", target), False
    source = source._mirrorable() if paired else source

    functions, linker = [("f", f), *named_controls], Linker()
    task = Task(functions, source, ratio, self_normalize, paired, n, check.key_from(rng))
    run = linker.settle(lambda: Run(task, linker))
    if not self_normalize:
        run.check_cover()
    run.finish()
    method = Method(
        run.first.shape, ratio is not None, self_normalize, paired, control_means=np.array(means)
    )
    return report(run.tree.total(), run.tails, method, linker.path, run.seconds)
