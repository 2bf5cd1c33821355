"""The numbers that summarise some samples in; a table, as text or as HTML, out."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from .._statistics.axes import aligned
from .._statistics.estimate import rounded

T = TypeVar("T")
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def shown(items: Sequence[T], most: int = 24) -> list[T | None]:
    """None stands for those that are left out of a long list."""
    if len(items) <= most:
        return [*items]
    return [*items[: most // 4], None, *items[-(most // 4) :]]


def figure(x: float) -> str:
    return f"{x:.0f}" if 1e3 <= abs(x) < 1e9 else f"{x + 0:.4g}"


def percent(share: float) -> str:
    """It has enough digits that only all is 100%."""
    digits = 2 + int(-math.log10(1 - share)) if 0.99 < share < 1 else 3
    return f"{100 * share:.{digits}g}%"


def range_text(counts: Sequence[int]) -> str:
    return f"{min(counts):,}" + f" to {max(counts):,}" * (min(counts) < max(counts))


def level_text(level: float) -> str:
    return f"{100 * level:.4g}%"


def label_text(label: object) -> str:
    return str(getattr(label, "name", label))


def line(name: str, mean: float, error: float, *figures: float) -> list[str]:
    return [name, *rounded(float(mean), float(error)), *map(figure, figures)]


class Summary(NamedTuple):
    title: str
    lines: list[list[str]]
    notes: list[str]
    levels: Sequence[float] = LEVELS
    has_shares: bool = False  # of the trials that had each part, after its name
    names: Sequence[str] = ("",)  # the headings of the columns that name a line
    figures: Sequence[str] = ("mean", "error", "sd")

    @property
    def _rows(self) -> list[list[str]]:
        count, levels = max(map(len, self.lines)), map(level_text, self.levels)
        headings = *self.names, *["present"] * self.has_shares, *self.figures, *levels
        return [[*row, *[""] * count][:count] for row in (headings, *self.lines)]

    def text(self) -> str:
        return "\n".join([self.title, *aligned(self._rows, len(self.names)), *self.notes])

    def html(self) -> str:
        def cells(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        (headings, *rows), k = self._rows, len(self.names)
        body = "".join(f"<tr>{cells('th', row[:k])}{cells('td', row[k:])}</tr>" for row in rows)
        head = f"{cells('caption', [self.title])}<thead><tr>{cells('th', headings)}</tr></thead>"
        return f"<table>{head}<tbody>{body}</tbody></table>{cells('p', self.notes)}"
