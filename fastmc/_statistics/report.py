"""The formulas that turn a set of summaries into an estimate."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastmc_kernels.arrays import Floats
from fastmc_kernels.sums.summary import recentre
from fastmc_kernels.sums.weighted import SQUARED, TERMS, WEIGHTED

from .._errors import warn_unreliable
from .._estimate import Estimate
from .._functions.linker import Path
from .diagnosis import FEWEST_SAMPLES, diagnose
from .regression import regress
from .summary import Summary
from .tails import Tails


@dataclass(frozen=True)
class Method:
    """The columns of the summaries are the outputs, in `shape`, and then the controls."""

    shape: tuple[int, ...]
    weighted: bool = False
    self_normalize: bool = False
    paired: bool = False
    smoothed: tuple[float, float] | None = None  # see `diagnose`
    control_means: Floats = field(default_factory=lambda: np.empty(0))


@dataclass
class _Fit:
    """A column's standard error is `unit` times the root of its summed squares in `spread`."""

    spread: Summary
    unit: float
    bias: Floats | None = None


def _plain_fit(spread: Summary) -> _Fit:
    if not (np.isfinite(spread.mean).all() and np.isfinite(spread.squares).all()):
        raise OverflowError(
            "the values, times their weights if any, are too large for floats. If the weights "
            "lack a normalising constant, self-normalise."
        )
    return _Fit(spread, 1 / math.sqrt(spread.count * (spread.count - 1)))


def _ratio_fit(sums: Floats, samples: Summary) -> _Fit:
    """The delta method: the variance is sum W^2 (f - I)^2, and the bias -sum W^2 (f - I)."""
    squared, distances = sums[SQUARED].copy(), np.empty(len(samples.mean))
    recentre(squared, samples.array, distances)
    spread = Summary(squared)
    unit = samples.count / spread.count / samples.total
    return _Fit(spread, unit, bias=-spread.total * unit**2 * distances)


def _plain_deviation(samples: Summary, method: Method) -> Floats:
    """The standard deviation of each column under the target."""
    if method.self_normalize or not method.weighted:
        divisor = samples.total - samples.total_squared / samples.total
        return np.sqrt(samples.squares / (divisor or math.nan)) * samples.scale
    # The mean of w f^2 less the square of the mean of w f, in units of the mean weight's root.
    mean_weight = np.exp(samples.log_mean_weight)
    scale = np.maximum(samples.scale, np.abs(samples.mean))
    within = samples.squares / samples.total * (samples.scale / scale) ** 2
    variance = within + (samples.mean / scale) ** 2 * (1 - mean_weight)
    deviation: Floats = np.sqrt(np.maximum(variance, 0)) * scale
    return deviation * np.exp(samples.log_mean_weight / 2)  # type: ignore[no-any-return]


def _weight_fields(sums: Floats, samples: Summary) -> dict[str, Any]:
    squared = Summary(sums[SQUARED])
    share = squared.total * (samples.count / squared.count / samples.total) ** 2  # sum of W^2
    variance = max(squared.count * share - 1, 0) / (squared.count - 1)
    return {
        "ess": samples.ess,
        "log_normalizer": samples.log_mean_weight,
        "log_normalizer_stderr": math.sqrt(variance),
    }


def _doubt_controls(gaps: Floats, errors: Floats, floors: Floats) -> str | None:
    wrong = np.abs(gaps) > 8 * errors + floors
    if not wrong.any():
        return None
    index = int(wrong.argmax())
    return (
        f"The samples put the mean of control {index} at {gaps[index]:+.3g} ± {errors[index]:.2g} "
        "from the one given. Check it: a wrong mean biases the estimate."
    )


def report(sums: Floats, tails: Tails, method: Method, path: Path, seconds: float) -> Estimate:
    """Warns if the estimate is unreliable."""
    samples, outputs = Summary(sums[WEIGHTED]), math.prod(method.shape)
    if samples.total == 0:
        raise ValueError(
            f"all {samples.count} samples have zero weight: none fell where the target has mass"
        )

    def shaped(values: Floats | None) -> Any:
        if values is None:
            return None
        return values[:outputs].copy() if method.shape else values[0].tolist()

    with np.errstate(all="ignore"):
        if method.self_normalize:
            fit = _ratio_fit(sums, samples)
        else:
            fit = _plain_fit(Summary(sums[TERMS]) if method.weighted or method.paired else samples)
        spread, bias, deviation = fit.spread, fit.bias, _plain_deviation(samples, method)
        value, squares, quartics = spread.mean, spread.squares, spread.quartics
        stderr = np.sqrt(squares) * fit.unit * spread.scale
        pareto_k, problem = diagnose(
            tails, samples.count, value[:outputs], method.self_normalize, method.smoothed
        )
        fields = _weight_fields(sums, samples) if method.weighted else {}
        if method.self_normalize and samples.ess < FEWEST_SAMPLES:
            problem = problem or (
                f"The weights leave only {samples.ess:.1f} effective samples. Use more samples, "
                "or a proposal that is closer to the target."
            )

        if len(method.control_means):
            rounding = 1e-13 * np.fmax(np.abs(value), deviation)[outputs:]
            errors, gaps = stderr[outputs:], value[outputs:] - method.control_means
            fitted = regress(spread, outputs, errors * math.sqrt(spread.count) > rounding)
            value = value[:outputs] - fitted.coefficients @ gaps
            if bias is not None:
                bias = bias[:outputs] - fitted.coefficients @ bias[outputs:]
            squares, quartics = fitted.squares, fitted.quartics
            freedom = (spread.count - 1) / (spread.count - 1 - fitted.rank)
            stderr = np.sqrt(squares * freedom) * fit.unit * spread.scale[:outputs]
            fields["coefficients"] = fitted.coefficients.reshape(*method.shape, -1)
            problem = problem or _doubt_controls(gaps, errors, 1e4 * rounding)

        if method.weighted or method.paired or len(method.control_means):
            gain = (deviation[:outputs] / stderr[:outputs]) ** 2 / samples.count
            fields["variance_reduction"] = shaped(gain)
        skew = np.sqrt(np.where(squares > 0, spread.count * np.abs(quartics) / squares**2, 0))

    if problem:
        warn_unreliable(problem)
    return Estimate(
        value=shaped(value),
        stderr=shaped(stderr),
        n=samples.count,
        reliable=problem is None,
        pareto_k=pareto_k,
        path=path,
        seconds=seconds,
        bias=shaped(bias),
        _terms=spread.count,
        _skew=shaped(skew),
        **fields,
    )
