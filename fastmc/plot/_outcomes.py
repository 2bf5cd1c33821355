"""Pictures of the outcomes of a run, or of each scenario of a study."""

from typing import Any

import numpy as np

from .._core import checks as check
from .._estimators.tables import figure, label_text, range_text
from .._simulations.part import Part
from .._simulations.scenarios import labels_of, named, text_of
from .._simulations.simulation import Simulation
from .._simulations.study import Study
from .._statistics.tally import BOOL, LABEL, are_exact
from ._canvas import add_legend, as_text, axes_of, colours, edges_for

_MOST_BARS, _MOST_STEPS = 30, 2000


def _checked(part: Part, is_row: bool = False) -> Part:
    if is_row and (len(part.shape) != 1 or part.kind == LABEL):
        raise ValueError(f"a path is a row of numbers, but the outcome is {part.form}")
    if not is_row and part.shape:
        raise ValueError(f"the outcome is {part.form}: draw one part of it, such as run[0]")
    if not part.had or (len(part.record.kept) and np.isnan(part.table).all()):
        raise ValueError("it is missing from all the outcomes that were kept")
    if not len(part.record.kept) and (is_row or part.kind not in (BOOL, LABEL)):
        raise ValueError("no outcomes were kept: pass a larger `keep` to simulate")
    return part


def _parts_of(run: Any) -> list[Part]:
    if isinstance(run, Simulation):
        return [_checked(run._part)]
    if not isinstance(run, Study):
        raise TypeError(f"run must be a Simulation or a Study, not {type(run).__name__}")
    for part in run._parts:
        with named(part.record.parameters):
            _checked(part)
    return run._parts


def _values(part: Part) -> Any:
    return part.typed(part.present()[0]) if part.findings.gaps else part.samples


def _title(counts: list[int], is_study: bool) -> str:
    return f"{range_text(counts)} trials" + " in each scenario" * is_study


def _bars(parts: list[Part], names: list[Any], shades: list[Any], ax: Any) -> None:
    """Draw the commonest labels from the top down, with a bar for each scenario."""
    labels = [*dict.fromkeys(x for part in parts for x in part.frequencies)][:_MOST_BARS]
    height, longest = 0.8 / len(parts), 0.0
    for k, (part, name, colour) in enumerate(zip(parts, names, shades, strict=True)):
        shares = map(part.frequencies.get, labels)
        values, errors = np.array([[x.value, 1.96 * x.stderr] if x else [0, 0] for x in shares]).T
        places = np.arange(len(labels)) + (k + 0.5) * height - 0.4
        bars = ax.barh(places, values, height, xerr=errors, color=colour, alpha=0.6, label=name)
        if len(labels) * len(parts) <= _MOST_BARS:
            ax.bar_label(bars, [f"{100 * x:.3g}%" for x in values], padding=3)
        longest = max(longest, *values + errors)
    ax.set_yticks(range(len(labels)), [as_text(label_text(x)) for x in labels])
    ax.set(xlabel="share of trials", ylabel=as_text(parts[0].name), xlim=(0, 1.15 * longest))
    ax.yaxis.set_inverted(True)


def _mark_percentiles(x: Any, mean: float, ax: Any) -> None:
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], method="inverted_cdf")
    ax.axvline(mean, color="C3", label=f"mean {figure(mean)}")
    ax.axvline(middle, color="black", linestyle="--", label=f"median {figure(middle)}")
    ax.axvline(
        low, color="black", linestyle=":", label=f"5% to 95%: {figure(low)} to {figure(high)}"
    )
    ax.axvline(high, color="black", linestyle=":")


def histogram(run: Simulation | Study, *, bins: int = 60, ax: Any = None) -> Any:
    """Draw the outcomes of a run, with their mean and percentiles, or overlay those of a study.

    Labels and bools get a bar each.
    """
    parts, bins, is_study = _parts_of(run), check.count("bins", bins, 1), isinstance(run, Study)
    names = [*map(as_text, labels_of(run.scenarios))] if isinstance(run, Study) else [None]
    shades, ax = colours(len(parts)), axes_of(ax)
    if all(part.kind in (BOOL, LABEL) for part in parts):
        _bars(parts, names, shades, ax)
        ax.set_title(_title([part.had for part in parts], is_study))
        if is_study:
            add_legend(ax, len(parts))
        return ax
    columns = [_values(part) * 1 for part in parts]
    every = np.concatenate(columns)
    is_whole = np.array_equal(every, every.round()) and are_exact(every)
    edges, hidden = edges_for(every.astype(int) if is_whole else every, bins), 0.0
    for x, name, colour in zip(columns, names, shades, strict=True):
        counts = np.histogram(x, edges)[0]
        hidden += (1 - int(counts.sum()) / len(x)) / len(parts)
        ax.stairs(counts / len(x), edges, fill=True, color=colour, alpha=0.5 / len(parts) ** 0.75)
        if is_study:
            ax.stairs(counts / len(x), edges, color=colour, linewidth=1.2, label=name)
    if not is_study:
        _mark_percentiles(columns[0], parts[0].mean.value, ax)
    text = parts[0].title + f" ({100 * hidden:.2g}% lie beyond the axis)" * (hidden > 0)
    ax.set(xlabel=as_text(text), ylabel="share of trials")
    ax.set_title(_title([*map(len, columns)], is_study))
    add_legend(ax, len(parts))
    return ax


def cdf(run: Simulation | Study, *, ax: Any = None) -> Any:
    """Draw the S-curve of a run, or one for each scenario of a study.

    It gives the chance that the outcome is at most each value. That of a run is marked at its 10th,
    50th and 90th percentiles.
    """
    parts, is_study = _parts_of(run), isinstance(run, Study)
    columns, shades = [np.sort(part.present()[0]) for part in parts], colours(len(parts))
    own = text_of(parts[0].record.parameters) if parts[0].record.parameters else parts[0].title
    names, ax = labels_of(run.scenarios) if isinstance(run, Study) else [own], axes_of(ax)
    low, high = edges_for(np.concatenate(columns), 2)[[0, -1]]
    earlier = ax.get_xlim() if ax.lines else ()
    for x, name, colour in zip(columns, names, shades, strict=True):
        steps = np.unique(x[np.linspace(0, len(x) - 1, _MOST_STEPS).astype(int)])
        steps = np.r_[min(low, x[0]), steps, max(high, x[-1])]
        shares = np.r_[0, x.searchsorted(steps[1:], "right") / len(x)]
        colour = colour if is_study else None  # so that runs on the same axes differ
        (line,) = ax.step(steps, shares, where="post", color=colour, label=as_text(name))
    for q in () if is_study else (0.1, 0.5, 0.9):
        value = np.quantile(columns[0], q, method="inverted_cdf")
        ax.plot(value, q, "o", color=line.get_color(), markersize=4)
        text = f"P{100 * q:.0f} = {figure(value)}"
        ax.annotate(text, (value, q), (7, -7), textcoords="offset points", fontsize="small")
    margin = (high - low) / 50
    ax.set_xlim(min([low - margin, *earlier]), max([high + margin, *earlier]))
    ax.set(xlabel=as_text(parts[0].title), ylabel="chance of this or less", ylim=(-0.02, 1.02))
    ax.set_title(_title([*map(len, columns)], is_study))
    ax.grid(alpha=0.3)
    add_legend(ax, len(parts))
    return ax


def paths(run: Simulation, *, count: int = 5, ax: Any = None) -> Any:
    """Draw a fan of the percentiles at each step of a row, and the first `count` paths."""
    if not isinstance(run, Simulation):
        raise TypeError(f"run must be a Simulation, not {type(run).__name__}")
    part = _checked(run._part, is_row=True)
    count, ax, x = check.count("count", count), axes_of(ax), part.table
    steps = np.flatnonzero(~np.isnan(x).all(axis=0))
    fan = np.nanquantile(x := x[:, steps], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    ax.fill_between(steps, fan[0], fan[4], color="C0", alpha=0.15, lw=0, label="5% to 95%")
    ax.fill_between(steps, fan[1], fan[3], color="C0", alpha=0.3, lw=0, label="25% to 75%")
    ax.plot(steps, fan[2], color="C0", linewidth=2, label="median")
    for k, path in enumerate(x[:count]):
        ax.plot(steps, path, color="0.25", linewidth=0.6, label=None if k else "single trials")
    ax.set(xlabel="step", ylabel=as_text(part.title), title=f"{run.n:,} trials")
    ax.margins(x=0)
    ax.legend()
    return ax
