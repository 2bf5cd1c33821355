"""The picture of a study's means, over one of its parameters."""

import numbers
from typing import Any

import numpy as np

from .._core import checks as check
from .._simulations.comparing import require_number
from .._simulations.scenarios import Scenario, labels_of, names_in, texts_of
from .._simulations.study import Study
from ._canvas import add_legend, as_text, axes_of, colours


def _is_numeric(values: list[Any]) -> bool:
    return all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in values)


def _along(scenarios: list[Scenario], x: Any) -> str:
    """By default it is the number that takes the most values."""
    names = [name for name in names_in(scenarios) if all(name in each for each in scenarios)]
    if x is not None and x not in names:
        raise ValueError(f"x must be a parameter of every scenario, not {x!r}: {names}")
    if not names:
        raise ValueError("the scenarios have no parameter in common to draw them over")

    texts = texts_of(scenarios)

    def merit(name: str) -> tuple[bool, int]:
        values = [each[name] for each in scenarios]
        count = len({each[name] for each in texts})
        return _is_numeric(values) and count > 1, count

    return max(names, key=merit) if x is None else str(x)


def curves(study: Study, x: str | None = None, *, level: float = 0.95, ax: Any = None) -> Any:
    """Draw the mean of each scenario over one parameter, with a band for its confidence interval.

    There is a line for each value of any other parameters. `x` names the parameter on the axis,
    which is by default the number that takes the most values. If it is no number, each scenario
    gets a point with an error bar.
    """
    if not isinstance(study, Study):
        raise TypeError(f"study must be a Study, not {type(study).__name__}")
    for part in study._parts:
        require_number(part, "curves")
    x, mean = _along(scenarios := study.scenarios, x), study.mean
    values, (low, high) = (
        [each.pop(x) for each in scenarios],
        mean.interval(check.confidence(level)),
    )
    names, texts = np.array(labels_of(scenarios)), [each[x] for each in texts_of(study.scenarios)]
    kinds, lines = [*dict.fromkeys(texts)], [*dict.fromkeys(names.tolist())]
    places = np.array(values if _is_numeric(values) else [*map(kinds.index, texts)], float)
    shades, ax = colours(len(lines)), axes_of(ax)
    for k, (name, colour) in enumerate(zip(lines, shades, strict=True)):
        own = np.flatnonzero(names == name)
        own, style = own[places[own].argsort()], {"color": colour, "label": as_text(name)}
        if _is_numeric(values) and len(own) > 1:
            ax.plot(places[own], mean.value[own], marker="." if len(own) <= 30 else "", **style)
            ax.fill_between(places[own], low[own], high[own], color=colour, alpha=0.25, lw=0)
        else:
            shift = 0 if _is_numeric(values) else 0.4 * ((k + 0.5) / len(lines) - 0.5)
            reach = abs(np.array([low[own], high[own]]) - mean.value[own])
            ax.errorbar(places[own] + shift, mean.value[own], reach, fmt="o", capsize=3, **style)
    if not _is_numeric(values):
        ax.set_xticks(range(len(kinds)), [*map(as_text, kinds)])
        ax.set_xlim(-0.5, len(kinds) - 0.5)
    ax.set(xlabel=as_text(x), ylabel=as_text(f"mean of {study._parts[0].title}"))
    ax.set_title(f"Means, with {100 * level:.4g}% confidence intervals")
    ax.grid(alpha=0.3)
    if len(lines) > 1:
        add_legend(ax, len(lines))
    return ax
