"""What the pictures share: matplotlib, their axes, and the edges of their bins."""

from typing import Any

import numpy as np

try:
    from matplotlib import pyplot as pyplot
except ImportError as error:
    raise ImportError("fastmc.plot needs matplotlib: install fastmc's extra 'plot'") from error

MOST_LINES = 24
"""A legend of more scenarios could not be read."""


def axes_of(ax: Any) -> Any:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def as_text(label: object) -> str:
    """Matplotlib would take what stands between two dollars for a formula."""
    return str(label).replace("$", r"\$")


def even_edges(low: float, high: float, bins: int) -> Any:
    """Numbers that are the same but for rounding get one bin in the middle of the others."""
    if high - low <= 1e-12 * (size := max(abs(low), abs(high))):
        half = max(0.5, size / 100)
        return low + np.linspace(-half, half, bins // 2 * 2 + 2)
    return np.linspace(low, high, bins + 1)


def edges_for(x: Any, bins: int) -> Any:
    """Far outliers are left out. Each bin of whole numbers holds as many of those that can come."""
    low, high = np.quantile(x, [0.002, 0.998])
    low, high = max(x.min(), low - (high - low) / 4), min(x.max(), high + (high - low) / 4)
    if x.dtype.kind == "f":
        return even_edges(low, high, bins)
    gap = max(np.gcd.reduce(x - x[0]), 1)
    first, width = x[x >= low].min() - gap / 2, gap * max(np.ceil((high - low) / gap / bins), 1)
    return first + width * np.arange((high - first) // width + 2)


def colours(count: int) -> list[Any]:
    """Return as many as can be told apart. Past ten they are shades, in order."""
    if count > MOST_LINES:
        raise ValueError(
            f"a picture can show {MOST_LINES} lines, and this would have {count:,}. Sweep over "
            "fewer values, or draw single scenarios from `study.at` on the same axes"
        )
    if count <= 10:
        return [f"C{k}" for k in range(count)]
    return [*pyplot.get_cmap("viridis")(np.linspace(0, 0.9, count))]


def add_legend(ax: Any, count: int) -> None:
    """A long one stands beside the picture."""
    if count > 8:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", frameon=False)
    else:
        ax.legend()
