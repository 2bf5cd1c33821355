"""The formulas that turn a set of summaries into an estimate."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics.summary import recentre, standard_errors
from fastmc_kernels.statistics.weighted import SLOTS, SQUARED, TERMS, WEIGHTED

from .diagnosis import Diagnosis, diagnose, no_weight
from .estimate import Estimate, Path, freedom_of
from .method import Method
from .regression import regress
from .replicates import Replicates
from .summary import Summary
from .tails import Tails
from .unseen import allowances, nearly_all_cancel


class _Fit(NamedTuple):
    """Estimates of some columns, with the sums of powers of the independent terms behind them."""

    value: Floats
    stderr: Floats
    bias: Floats | None
    squares: Floats
    quartics: Floats


def _plain_fit(spread: Summary) -> _Fit:
    stderr = np.empty(len(spread.array) - 1)
    if not standard_errors(spread.array, stderr):
        raise OverflowError(
            "the values, times their weights if any, are too large for floats. If the weights "
            "lack a normalising constant, self-normalise."
        )
    return _Fit(spread.mean, stderr, None, spread.squares, spread.quartics)


def _normaliser(samples: Summary, squared: Summary) -> float:
    """What turns the weights in `squared`, which may be those of pairs, into W."""
    return samples.count / squared.count / samples.total


def _ratio_fit(sums: Floats, samples: Summary) -> tuple[_Fit, Summary]:
    """The delta method: the variance is sum W^2 (f - I)^2, and the bias -sum W^2 (f - I)."""
    squared, distances = sums[SQUARED].copy(), np.empty(len(samples.mean))
    recentre(squared, samples.array, distances)
    spread = Summary(squared)
    unit = _normaliser(samples, spread)
    stderr, bias = (
        np.sqrt(spread.squares) * unit * spread.scale,
        -spread.total * unit**2 * distances,
    )
    return _Fit(spread.mean, stderr, bias, spread.squares, spread.quartics), spread


def _plain_deviation(samples: Summary, method: Method) -> Floats:
    """The standard deviation of each column under the target."""
    if method.self_normalize or not method.weighted:
        divisor = samples.total - samples.total_squared / samples.total
        return np.sqrt(samples.squares / (divisor or math.nan)) * samples.scale
    # The mean of w f^2 less the square of the mean of w f, over the mean weight.
    scale = np.maximum(samples.scale, np.abs(samples.mean))
    within = samples.squares / samples.total * (samples.scale / scale) ** 2
    variance = within - (samples.mean / scale) ** 2 * np.expm1(samples.log_mean_weight)
    deviation: Floats = np.sqrt(np.maximum(variance, 0)) * np.exp(samples.log_mean_weight / 2)
    return deviation * scale


def _with_controls(
    fit: _Fit, spread: Summary, means: Floats, deviation: Floats
) -> tuple[_Fit, Floats, str | None]:
    """The corrected outputs, the coefficients, and any doubt about the controls' means."""
    outputs = len(fit.value) - len(means)
    rounding = 1e-13 * np.fmax(np.abs(fit.value), deviation)[outputs:]
    errors, gaps = fit.stderr[outputs:], fit.value[outputs:] - means
    slopes, squares, quartics, rank = regress(
        spread, outputs, varying=errors * math.sqrt(spread.count) > rounding
    )
    left = np.nan_to_num(squares / fit.squares[:outputs])
    stderr = fit.stderr[:outputs] * np.sqrt(left * (spread.count - 1) / (spread.count - 1 - rank))
    bias = None if fit.bias is None else fit.bias[:outputs] - slopes @ fit.bias[outputs:]
    doubt = None
    if (wrong := np.abs(gaps) > 8 * errors + 1e4 * rounding).any():
        k = int(wrong.argmax())
        doubt = (
            f"The samples put the mean of control {k} at {gaps[k]:+.3g} ± {errors[k]:.2g} from "
            "the one given. Check it: a wrong mean biases the estimate."
        )
    return _Fit(fit.value[:outputs] - slopes @ gaps, stderr, bias, squares, quartics), slopes, doubt


def _from_replicates(
    fit: _Fit, replicates: Replicates, slopes: Floats, least: Floats, method: Method
) -> _Fit:
    """The same estimate, with the error that its independent scramblings show, or `least`."""
    outputs = len(slopes)
    shares, biases = replicates.errors(standard=method.weighted and not method.self_normalize)
    shares = shares[:, :outputs] - shares[:, outputs:] @ slopes.T
    size = np.abs(shares).max(axis=0)
    relative = shares / np.where(size > 0, size, 1)
    squares, count = (relative**2).sum(axis=0), replicates.count
    stderr = size * np.sqrt(squares * count / (count - 1))
    # At a jump, all scramblings can agree though the answer is a few samples' worth away.
    one_sample = fit.stderr * np.sqrt(np.abs(fit.quartics)) / fit.squares
    stderr = np.maximum(np.where(stderr < 1e-9 * one_sample, 2 * one_sample, stderr), least)
    bias = None if fit.bias is None else biases[:outputs] - slopes @ biases[outputs:]
    return _Fit(fit.value, stderr, bias, squares, (relative**4).sum(axis=0))


def _weight_fields(samples: Summary, squared: Summary) -> dict[str, Any]:
    share = squared.total * _normaliser(samples, squared) ** 2  # the sum of W^2
    variance = max(squared.count * share - 1, 0) / (squared.count - 1)
    return {
        "ess": samples.ess,
        "log_normalizer": samples.log_mean_weight,
        "log_normalizer_stderr": math.sqrt(variance),
    }


@np.errstate(all="ignore")
def assess(
    sums: Floats, tails: Tails | None, method: Method, path: Path, seconds: float
) -> tuple[Estimate, str | None]:
    """The estimate, and why it is unreliable if it is. Without tails it is not judged."""
    samples, outputs = Summary(sums[WEIGHTED]), math.prod(method.shape)
    if samples.total == 0:
        raise no_weight(samples.count)

    def shaped(values: Floats) -> Any:
        return values if method.shape else values.item()

    if method.self_normalize:
        fit, spread = _ratio_fit(sums, samples)
    else:
        spread = Summary(sums[TERMS]) if method.weighted or method.paired else samples
        fit = _plain_fit(spread)
    pareto_k, problem, shares = diagnose(tails, samples, spread, method) if tails else Diagnosis()
    fields = _weight_fields(samples, Summary(sums[SQUARED])) if method.weighted else {}
    deviation, terms, slopes = method.plain_deviation, spread.count, np.empty((outputs, 0))
    qmc = len(sums) > SLOTS
    if not len(method.control_means) and len(fit.value) > outputs:
        fit = _Fit(*(x if x is None else x[:outputs] for x in fit))  # type: ignore[arg-type]
    if method.weighted or method.paired or qmc or len(method.control_means):
        own = _plain_deviation(samples, method)
        deviation = own[:outputs] if deviation is None else deviation
        if len(method.control_means):
            fit, slopes, doubt = _with_controls(fit, spread, method.control_means, own)
            fields["coefficients"] = method.volume * slopes.reshape(*method.shape, -1)
            problem = problem or doubt
    independent = samples.ess if method.self_normalize else terms - slopes.shape[1]
    fields["_freedom"] = freedom_of(independent)
    is_reduced = bool(method.paired or qmc or slopes.size) and not method.weighted
    if is_reduced:
        plain = own[:outputs] / math.sqrt(samples.count)
        cancels = nearly_all_cancel(fit.squares, fit.quartics, terms, fit.stderr / plain, method)
    if qmc and tails:
        replicates = Replicates(sums[SLOTS:], samples, method.paired)
        least = replicates.tail_error(tails, pareto_k, fit.stderr, method.self_normalize)
        fit = _from_replicates(fit, replicates, slopes, least, method)
        terms, fields["_freedom"] = replicates.count, replicates.count - 1
        if method.weighted:
            fields["log_normalizer_stderr"] = replicates.weight_error()
    if is_reduced and tails:
        allowed, doubt = allowances(fit.stderr, plain, cancels, tails, samples.count, method)
        stderr = (np.maximum if qmc else np.hypot)(fit.stderr, allowed)
        fit, problem = fit._replace(stderr=stderr), problem or doubt
    if shares is not None and method.volume == 1:
        sizes = fit.value * (1 - fit.value) / fit.stderr**2 if is_reduced else samples.count
        sizes = np.where(sizes > 0, sizes, samples.count)
        fields["_share_of"] = shaped(np.where(shares & (abs(fit.value - 0.5) <= 0.5), sizes, 0.0))
    if deviation is not None:
        fields["variance_reduction"] = shaped((deviation / fit.stderr) ** 2 / samples.count)
    estimate = Estimate(
        value=shaped(fit.value) * method.volume,
        stderr=shaped(fit.stderr) * method.volume,
        n=samples.count,
        reliable=problem is None if tails else None,
        pareto_k=pareto_k,
        path=path,
        seconds=seconds,
        bias=None if fit.bias is None else shaped(fit.bias) * method.volume,
        _terms=terms,
        _powers=(shaped(fit.squares), shaped(fit.quartics)) if tails else None,
        **fields,
    )
    return estimate, problem
