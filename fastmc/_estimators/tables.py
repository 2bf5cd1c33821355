"""The numbers that summarise some samples in; a table, as text or as HTML, out."""

import html
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from .._statistics.estimate import rounded

T = TypeVar("T")
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_SHOWN, _AT_EACH_END = 24, 6


def shown(items: Sequence[T]) -> list[T | None]:
    """None stands for those that are left out of a long list."""
    if len(items) <= _MOST_SHOWN:
        return [*items]
    return [*items[:_AT_EACH_END], None, *items[-_AT_EACH_END:]]


def figure(x: float) -> str:
    return f"{x:.0f}" if 1e3 <= abs(x) < 1e9 else f"{x + 0:.4g}"


def percent(share: float) -> str:
    """It has enough digits that only all is 100%."""
    digits = 2 + int(-math.log10(1 - share)) if 0.99 < share < 1 else 3
    return f"{100 * share:.{digits}g}%"


def label_text(label: object) -> str:
    return str(getattr(label, "name", label))


def line(name: str, mean: float, error: float, *figures: float) -> list[str]:
    return [name, *rounded(float(mean), float(error)).split(" ± "), *map(figure, figures)]


class Summary(NamedTuple):
    title: str
    lines: list[list[str]]
    notes: list[str]
    levels: Sequence[float] = LEVELS
    has_shares: bool = False  # of the trials that had each part, after its name

    @property
    def _rows(self) -> list[list[str]]:
        count = max(map(len, self.lines))
        levels = (f"{100 * level:.4g}%" for level in self.levels)
        headings = "", *["present"] * self.has_shares, "mean", "error", "sd", *levels
        return [[*row, *[""] * count][:count] for row in (headings, *self.lines)]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self._rows, strict=True)]
        lines = (
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in self._rows
        )
        return "\n".join(itertools.chain([self.title], lines, self.notes))

    def html(self) -> str:
        def cells(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        headings, *rows = self._rows
        body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
        head = f"{cells('caption', [self.title])}<thead><tr>{cells('th', headings)}</tr></thead>"
        return f"<table>{head}<tbody>{body}</tbody></table>{cells('p', self.notes)}"
