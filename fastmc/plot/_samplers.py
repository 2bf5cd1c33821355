"""Pictures of estimators and samplers at work."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core import checks as check
from .._core.errors import ReliabilityWarning
from .._discrete.resample import resample
from .._estimators.envelope import find_bound
from .._estimators.importance import WeightedSample
from .._estimators.parameters import numbers_of
from .._logspace.sums import softmax
from .._runs.problem import Ratio
from .._statistics.estimate import Estimate
from .._statistics.tails import tail_length
from ..distributions._base import apply_stage
from ._canvas import as_text, axes_of, edges_for, even_edges, pyplot

_MOST_CORNERS = 8


def _require_sample(sample: Any) -> None:
    if not isinstance(sample, WeightedSample):
        raise TypeError(f"sample must be a WeightedSample, not {type(sample).__name__}")


def convergence(
    estimator: Callable[[int, np.random.Generator], Estimate],
    n: float,
    *,
    replications: int = 100,
    truth: float | None = None,
    output: int = 0,
    rng: check.Rng = None,
    ax: Any = None,
) -> Any:
    """How `estimator(n, rng)` settles as n grows from 100.

    The band holds the middle 95% of independent replications. The dashed lines are the typical
    95% interval that the estimates report, about their median. With honest error bars, they agree.
    """
    last, count = check.count("n", n, least=200), check.count("replications", replications, 2)
    sizes, generator = (
        np.unique(np.geomspace(50, last // 2, 16).astype(int)) * 2,
        check.generator(rng),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        runs = [[estimator(int(size), generator) for size in sizes] for _ in range(count)]
    table = np.array([[np.c_[e.value, e.stderr][output] for e in run] for run in runs])
    low, middle, high = np.quantile(table[..., 0], [0.025, 0.5, 0.975], axis=0)
    reported, ax = 1.96 * np.median(table[..., 1], axis=0), axes_of(ax)
    ax.fill_between(sizes, low, high, alpha=0.25, label=f"95% of {count} runs")
    ax.plot(sizes, middle, color="C0", label="median")
    ax.plot(sizes, middle + reported, "C1--", label="reported interval")
    ax.plot(sizes, middle - reported, "C1--")
    if truth is not None:
        ax.axhline(truth, color="black", linewidth=0.8, label="truth")
    ax.set(xscale="log", xlabel="samples", ylabel="estimate")
    ax.legend()
    return ax


def weights(sample: WeightedSample, *, ax: Any = None) -> Any:
    """The share of samples above each weight, with the tail that Pareto k is fitted to.

    A tail that falls more slowly than the dotted line has infinite variance.
    """
    _require_sample(sample)
    n, ax = len(sample), axes_of(ax)
    ordered = np.sort(softmax(sample.log_weights) * n)[::-1]
    ranks = np.unique(np.geomspace(1, np.count_nonzero(ordered), 400).round().astype(int))
    values, shares, in_tail = ordered[ranks - 1], ranks / n, ranks <= tail_length(n)
    ax.loglog(values[~in_tail], shares[~in_tail], ".", label="weights")
    ax.loglog(values[in_tail], shares[in_tail], ".", label=f"tail, k = {sample.pareto_k:.2f}")
    edge, line = values[in_tail][-1], shares[in_tail]
    ax.loglog(edge * np.sqrt(line[-1] / line), line, "k:", label="k = 0.5")
    ax.set(xlabel="weight over mean weight", ylabel="share of samples above")
    ax.set_xlim(left=max(values[-1], 1e-2) / 2)
    ax.set_title(f"{sample.ess:,.0f} effective samples of {n:,}")
    ax.legend()
    return ax


def envelope(
    target: Any,
    proposal: Any,
    *,
    log_bound: float | None = None,
    size: int = 2000,
    rng: check.Rng = None,
    ax: Any = None,
) -> Any:
    """A univariate target under its envelope, with accepted and rejected proposals."""
    ratio, generator = Ratio(target, proposal), check.generator(rng)
    if ratio.dim is not None:
        raise ValueError("only a univariate target can be drawn")
    bound = (
        find_bound(ratio, generator) if log_bound is None else check.number("log_bound", log_bound)
    )

    def curves(x: Any) -> Any:
        return np.exp([apply_stage(ratio.target_stage, x), bound + ratio.proposal.logpdf(x)])

    x = ratio.proposal.sample(check.count("size", size, least=2), rng=generator)
    below, above = curves(x)
    heights, ax = above * generator.random(len(x)), axes_of(ax)
    kept = heights < below
    low, quartile, upper_quartile, high = np.quantile(x, [0, 0.25, 0.75, 1])
    reach = 2.5 * (upper_quartile - quartile) or np.inf  # a heavy tail would hide the middle
    grid = np.linspace(max(low, quartile - reach), min(high, upper_quartile + reach), 500)
    grid = np.unique(grid.round()) if ratio.proposal._axes[0].discrete else grid
    ax.plot(x[kept], heights[kept], ".", markersize=3, label=f"accepted ({kept.mean():.0%})")
    ax.plot(x[~kept], heights[~kept], "x", markersize=3, alpha=0.6, label="rejected")
    for curve, style, label in zip(
        curves(grid), ("k-", "k--"), ("target", "envelope"), strict=True
    ):
        ax.plot(grid, curve, style, label=label)
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0, None), xlabel="x", ylabel="density")
    ax.legend(loc="upper right", markerscale=2)
    return ax


def density(sample: WeightedSample, *, coordinate: int = 0, bins: int = 60, ax: Any = None) -> Any:
    """A histogram of one coordinate with its weights, and without them."""
    _require_sample(sample)
    x, ax = sample.samples.reshape(len(sample), -1)[:, coordinate], axes_of(ax)
    low, high = sample.quantile([0.001, 0.999]).reshape(2, -1)[:, coordinate]
    edges = even_edges(low - (high - low) / 5, high + (high - low) / 5, bins)
    weighted = np.histogram(x, edges, weights=softmax(sample.log_weights))[0]
    ax.stairs(weighted / np.diff(edges), edges, fill=True, alpha=0.5, label="weighted")
    plain = np.histogram(x, edges)[0] / len(x)
    ax.stairs(plain / np.diff(edges), edges, color="C1", label="unweighted")
    ax.set(xlabel=f"x[{coordinate}]" if sample.samples.ndim > 1 else "x", ylabel="density")
    ax.legend(loc="upper right")
    return ax


def corner(sample: WeightedSample, names: Sequence[str] | None = None, *, bins: int = 40) -> Any:
    """Each parameter's histogram, and below those each pair's. It makes and returns a grid of axes.

    `names` picks parameters or single columns of `sample.summary()`, by default the first eight.
    """
    _require_sample(sample)
    bins, parameters = check.count("bins", bins, least=1), sample._parameters
    columns = dict(numbers_of(parameters))
    chosen = list(columns)[:_MOST_CORNERS] if names is None else []
    for name in [names] if isinstance(names, str) else () if names is None else names:
        if name not in columns and name not in parameters:
            raise KeyError(f"the sample has no parameter {name!r}, only {', '.join(parameters)}")
        chosen += [name] if name in columns else dict(numbers_of({name: parameters[name]}))
    if not (count := len(chosen)):
        raise ValueError("names must have at least one parameter")
    weights, size = softmax(sample.log_weights), 1.5 + 1.2 * count
    points = [columns[name] * 1 for name in chosen]
    edges = [edges_for(x[resample(weights, 10_000, rng=0)], bins) for x in points]
    axes = pyplot.subplots(
        count, count, sharex="col", squeeze=False, figsize=(size, size), layout="constrained"
    )[1]
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_visible(False)
        elif column == row:
            ax.hist(points[row], edges[row], weights=weights, histtype="stepfilled", alpha=0.6)
            ax.set_yticks([])
        else:
            grid = edges[column], edges[row]
            ax.hist2d(points[column], points[row], grid, weights=weights, cmap="Blues")
            ax.set_ylabel(as_text(chosen[row]))
        ax.set_xlabel(as_text(chosen[column]))
        ax.label_outer()
    return axes
