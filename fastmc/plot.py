"""Pictures of outcomes, and of samplers at work. They need matplotlib, from the extra `plot`.

But for `corner`, each function draws on the axes given, or on new ones, and returns them.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._core import checks as check
from ._core.errors import ReliabilityWarning
from ._discrete.resample import resample
from ._estimators.envelope import find_bound
from ._estimators.importance import WeightedSample
from ._estimators.parameters import numbers_of
from ._estimators.simulation import Simulation
from ._estimators.tables import figure, label_text
from ._logspace.sums import softmax
from ._runs.problem import Ratio
from ._statistics.estimate import Estimate
from ._statistics.tails import tail_length
from ._statistics.tally import BOOL, LABEL
from .distributions._base import apply_stage

try:
    from matplotlib import pyplot as _pyplot
except ImportError as error:
    raise ImportError("fastmc.plot needs matplotlib: install fastmc's extra 'plot'") from error

__all__ = ["convergence", "corner", "density", "envelope", "histogram", "paths", "weights"]
_MOST_BARS, _MOST_CORNERS = 30, 8


def _axes(ax: Any) -> Any:
    return _pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _require_sample(sample: Any) -> None:
    if not isinstance(sample, WeightedSample):
        raise TypeError(f"sample must be a WeightedSample, not {type(sample).__name__}")


def _require_run(run: Any, is_row: bool) -> None:
    if not isinstance(run, Simulation):
        raise TypeError(f"run must be a Simulation, not {type(run).__name__}")
    if is_row and (len(run._shape) != 1 or run._kind == LABEL):
        raise ValueError(f"a path is a row of numbers, but the outcome is {run._form}")
    if not is_row and run._shape:
        raise ValueError(f"the outcome is {run._form}: draw one part of it, such as run[0]")
    if not len(run._kept) and (is_row or run._kind not in (BOOL, LABEL)):
        raise ValueError("no outcomes were kept: pass a larger `keep` to simulate")
    if not run._had or (len(run._kept) and np.isnan(run._table).all()):
        raise ValueError("it is missing from all the outcomes that were kept")


def _as_text(label: object) -> str:
    """Matplotlib would take what stands between two dollars for a formula."""
    return str(label).replace("$", r"\$")


def _even_edges(low: float, high: float, bins: int) -> Any:
    """Numbers that are the same but for rounding get one bin in the middle of the others."""
    if high - low <= 1e-12 * (size := max(abs(low), abs(high))):
        half = max(0.5, size / 100)
        return low + np.linspace(-half, half, bins // 2 * 2 + 2)
    return np.linspace(low, high, bins + 1)


def _bars(run: Simulation, ax: Any) -> None:
    """The commonest labels, from the top down."""
    labels, shares = zip(*list(run.frequencies.items())[:_MOST_BARS], strict=True)
    values, errors = np.array([[x.value, 1.96 * x.stderr] for x in shares]).T
    bars = ax.barh(range(len(labels)), values, xerr=errors, alpha=0.6)
    ax.bar_label(bars, [f"{100 * x:.3g}%" for x in values], padding=3)
    ax.set_yticks(range(len(labels)), [_as_text(label_text(x)) for x in labels])
    ax.set(xlabel="share of trials", ylabel=_as_text(run._name))
    ax.set_xlim(0, 1.15 * max(values + errors))
    ax.yaxis.set_inverted(True)


def _edges(x: Any, bins: int) -> Any:
    """Far outliers are left out. Each bin of whole numbers holds as many of those that can come."""
    low, high = np.quantile(x, [0.002, 0.998])
    low, high = max(x.min(), low - (high - low) / 4), min(x.max(), high + (high - low) / 4)
    if x.dtype.kind == "f":
        return _even_edges(low, high, bins)
    gap = max(np.gcd.reduce(x - x[0]), 1)
    first, width = x[x >= low].min() - gap / 2, gap * max(np.ceil((high - low) / gap / bins), 1)
    return first + width * np.arange((high - first) // width + 2)


def histogram(run: Simulation, *, bins: int = 60, ax: Any = None) -> Any:
    """The outcomes, with their mean and percentiles. Labels and bools get a bar each."""
    _require_run(run, is_row=False)
    bins, ax = check.count("bins", bins, least=1), _axes(ax)
    ax.set_title(f"{run._had:,} trials")
    if run._kind in (BOOL, LABEL):
        _bars(run, ax)
        return ax
    x, mean = run._typed(run._present()[0]) if run._findings.gaps else run.samples, run.mean.value
    counts, edges = np.histogram(x, _edges(x, bins))
    ax.stairs(counts / len(x), edges, fill=True, alpha=0.5)
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], method="inverted_cdf")
    ax.axvline(mean, color="C3", label=f"mean {figure(mean)}")
    ax.axvline(middle, color="black", linestyle="--", label=f"median {figure(middle)}")
    ax.axvline(
        low, color="black", linestyle=":", label=f"5% to 95%: {figure(low)} to {figure(high)}"
    )
    ax.axvline(high, color="black", linestyle=":")
    hidden = 1 - int(counts.sum()) / len(x)
    name = (run._name or "outcome") + f" ({100 * hidden:.2g}% lie beyond the axis)" * (hidden > 0)
    ax.set(xlabel=_as_text(name), ylabel="share of trials")
    ax.legend()
    return ax


def paths(run: Simulation, *, count: int = 5, ax: Any = None) -> Any:
    """A fan of the percentiles at each step of a row of numbers, and the first `count` paths."""
    _require_run(run, is_row=True)
    count, ax, x = check.count("count", count), _axes(ax), run._table
    steps = np.flatnonzero(~np.isnan(x).all(axis=0))
    fan = np.nanquantile(x := x[:, steps], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    ax.fill_between(steps, fan[0], fan[4], color="C0", alpha=0.15, lw=0, label="5% to 95%")
    ax.fill_between(steps, fan[1], fan[3], color="C0", alpha=0.3, lw=0, label="25% to 75%")
    ax.plot(steps, fan[2], color="C0", linewidth=2, label="median")
    for k, path in enumerate(x[:count]):
        ax.plot(steps, path, color="0.25", linewidth=0.6, label=None if k else "single trials")
    ax.set(xlabel="step", ylabel=_as_text(run._name or "outcome"), title=f"{run.n:,} trials")
    ax.margins(x=0)
    ax.legend()
    return ax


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
    reported, ax = 1.96 * np.median(table[..., 1], axis=0), _axes(ax)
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
    n, ax = len(sample), _axes(ax)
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
    heights, ax = above * generator.random(len(x)), _axes(ax)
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
    x, ax = sample.samples.reshape(len(sample), -1)[:, coordinate], _axes(ax)
    low, high = sample.quantile([0.001, 0.999]).reshape(2, -1)[:, coordinate]
    edges = _even_edges(low - (high - low) / 5, high + (high - low) / 5, bins)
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
    edges = [_edges(x[resample(weights, 10_000, rng=0)], bins) for x in points]
    axes = _pyplot.subplots(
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
            ax.set_ylabel(_as_text(chosen[row]))
        ax.set_xlabel(_as_text(chosen[column]))
        ax.label_outer()
    return axes
