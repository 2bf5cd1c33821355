"""The picture of what drives an outcome."""

from typing import Any

import numpy as np

from .._core import checks as check
from .._estimators.tables import figure
from .._simulations.drivers import Sensitivity
from ._canvas import as_text, axes_of


def _draw_indices(found: Sensitivity, count: int, ax: Any) -> list[int]:
    order = found._ranked(0)[:count]
    for shift, name, index in (-0.19, "total", found.total), (0.19, "first order", found.first):
        reach = (index.interval()[1] - index.value)[order]
        places = np.arange(len(order)) + shift
        ax.barh(places, index.value[order], 0.36, xerr=reach, alpha=0.75, label=name)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(as_text(f"share of the variance of {found._facts.parts[0]}"))
    return order


def _draw_tenths(found: Sensitivity, count: int, ax: Any) -> list[int]:
    (low, high), mean = found._tenths[..., 0], found._means[0]
    order = np.argsort(-abs(high - low), kind="stable")[: np.count_nonzero(low == low)][:count]
    if not len(order):
        raise ValueError("tenths need a source that draws one number in each of 100 or more trials")
    for name, ends in ("lowest", low[order]), ("highest", high[order]):
        bars = ax.barh(
            range(len(order)), ends - mean, 0.6, mean, alpha=0.75, label=f"its {name} tenth"
        )
        is_clear = abs(ends - mean) > 0.05 * np.nanmax(abs(high - low))
        texts = [figure(x) * bool(shown) for x, shown in zip(ends, is_clear, strict=True)]
        ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.axvline(mean, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set_xlabel(as_text(f"mean of {found._facts.parts[0]}, which is {figure(mean)} overall"))
    return order.tolist()  # type: ignore[no-any-return]


def tornado(found: Sensitivity, *, tenths: bool = False, count: int = 20, ax: Any = None) -> Any:
    """Draw the `count` sources that have most effect, with their indices and 95% intervals.

    With `tenths`, each bar instead spans the outcome's mean from the lowest tenth of that source's
    draws to the highest. Only sources of one number are then shown.
    """
    if not isinstance(found, Sensitivity):
        raise TypeError(f"found must be the result of sensitivity, not {type(found).__name__}")
    if len(parts := found._facts.parts) > 1:
        raise ValueError(f"the outcome has several numbers: draw one, such as found[{parts[0]!r}]")
    draw = _draw_tenths if check.flag("tenths", tenths) else _draw_indices
    order = draw(found, check.count("count", count, 1), ax := axes_of(ax))
    ax.set_yticks(range(len(order)), [as_text(found.names[k]) for k in order])
    ax.yaxis.set_inverted(True)
    ax.set_ylabel(f"{len(order)} of {len(found.names)} sources" * (len(order) < len(found.names)))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
