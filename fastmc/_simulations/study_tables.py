"""The scenarios of a study, and a part of each one's run, in; a table of them all, out."""

from typing import Any

from .._core.errors import from_extra
from .._estimators import tables
from . import summaries
from .part import Part
from .scenarios import names_in, text_of, texts_of

_LEVELS = (0.05, 0.5, 0.95)
_MOST_PARTS = 8


def frame_of(parts: list[Part]) -> Any:
    """A parameter that has the name of another column is renamed, as "sd (parameter)"."""
    names, rest = names_in([x.record.parameters for x in parts]), ("outcome", *summaries.COLUMNS)
    rows = [
        [*map(part.record.parameters.get, names), name, *summaries.cells_of(figures)]
        for part in parts
        for name, figures in summaries.figures_of(part)
    ]
    headings = [f"{name} (parameter)" if name in rest else name for name in names]
    return from_extra("pandas", "to_pandas").DataFrame(rows, columns=[*headings, *rest])


def _notes(parts: list[Part]) -> list[str]:
    """Each kind of note is given for the first scenario that has it."""
    notes, found = dict[str, list[tuple[Part, str]]](), []
    for part in parts:
        problems = [f"Unreliable. {part.judged[1]}"] * bool(part.judged[1])
        for note in problems + summaries.notes_on(part):
            kind = "".join(filter(str.isalpha, note))[:10]
            notes.setdefault(kind, []).append((part, note))
    for (part, note), *others in notes.values():
        if len(others) == len(parts) - 1 and all(x == note for _, x in others):
            found.append(note)
        else:
            more = f" (and likewise {len(others):,} more)" * bool(others)
            found.append(f"For {text_of(part.record.parameters)}{more}: {note}")
    return found


def table_of(parts: list[Part]) -> tables.Summary:
    """The lines of each number or label stand together, so that a trend can be read down them."""
    names, has_shares = (
        names_in([x.record.parameters for x in parts]),
        any(map(summaries.lacks_some, parts)),
    )
    texts = texts_of([x.record.parameters for x in parts])
    blocks, shown = (
        dict[str | None, list[list[str]]](),
        tables.shown([*zip(parts, texts, strict=True)]),
    )
    for found in shown:
        if found is None:
            for lines in filter(None, blocks.values()):
                lines.append(["..."])
            continue
        part, values = found[0], [found[1].get(x, "") for x in names]
        for pair in summaries.brief_figures_of(part, _MOST_PARTS):
            lines = blocks.setdefault(pair and pair[0], [])
            if pair:
                share = pair[1].n / max(part.findings.n, 1) if has_shares else None
                lines.append([*values, *summaries.line_of(pair[1], share, _LEVELS)])
    is_named = [*blocks] != ["outcome"]
    rows = [
        [(name or "...") * (not k)] * is_named + line
        for name, lines in blocks.items()
        for k, line in enumerate(lines or [[]])
    ]
    paths = " and ".join(f'"{x}"' for x in dict.fromkeys(part.findings.path for part in parts))
    title = (
        f"{len(parts):,} scenario{'s' * (len(parts) > 1)} of "
        f"{tables.range_text([x.findings.n for x in parts])} trials, on path {paths}"
    )
    return tables.Summary(title, rows, _notes(parts), _LEVELS, has_shares, [""] * is_named + names)
