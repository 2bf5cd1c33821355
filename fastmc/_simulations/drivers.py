"""The result of `sensitivity`, as the user sees it, and as a file holds it."""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._core.errors import from_extra
from .._estimators import tables
from .._statistics.axes import Axis, picked
from .._statistics.estimate import Estimate, Path
from . import saving
from .container import Reader, Writer
from .indices import FIRST, TOTAL, Indices


class Facts(NamedTuple):
    """These are JSON's types. `freedom` is that of Student's t, if that is needed."""

    names: list[str]
    parts: list[str]
    n: int
    path: Path
    seconds: float
    freedom: int | None
    notes: list[str]
    seed: int | None
    version: str


class Sensitivity:
    """How much of an outcome's variance is due to each source. `found["cost"]` takes one part.

    A source's *first-order* index is the share of the variance that would go, on average, if its
    draws were known. Its *total* index is the share that would be left if all the others' were. The
    gap between the two is due to the source's interactions with others.

    Attributes:
        names: The names of the sources, in the order of the code.
        n, path, seconds, seed, version: As for a `Simulation`.
    """

    def __init__(self, facts: Facts, indices: Indices, tenths: Floats, means: Floats) -> None:
        self._facts, self._indices, self._tenths, self._means = facts, indices, tenths, means
        self.names, self.n, self.path, self.seconds = [*facts.names], *facts[2:5]
        self.seed, self.version = facts.seed, facts.version

    def __getitem__(self, key: Any) -> "Sensitivity":
        parts = self._facts.parts
        if isinstance(key, str) and Axis("", (*parts,)).places_of(key) == []:
            raise KeyError(f"the outcome has no number {key!r}, only {', '.join(parts[:12])}")
        places = picked((len(parts),), [Axis("", (*parts,))], key)[0].reshape(-1)
        facts = self._facts._replace(parts=[parts[k] for k in places])
        indices = Indices(*(x[..., places] for x in self._indices))  # type: ignore[arg-type]
        return Sensitivity(facts, indices, self._tenths[..., places], self._means[places])

    def _estimate(self, value: Any, stderr: Any, is_reliable: Any, **fields: Any) -> Estimate:
        return Estimate(
            value=value,
            stderr=stderr,
            n=self.n,
            reliable=bool(np.all(is_reliable)),
            pareto_k=math.nan,
            path=self.path,
            seconds=self.seconds,
            _terms=self.n,
            _freedom=self._facts.freedom,
            **fields,
        )

    def _of_order(self, order: int) -> Estimate:
        axes = Axis("", (*self.names,)), Axis("", (*self._facts.parts,))
        is_single = len(self._facts.parts) == 1
        arrays = [x[order, :, 0] if is_single else x[order] for x in self._indices]
        items = map(self._estimate, *(x.ravel().tolist() for x in arrays))
        return self._estimate(*arrays, _axes=axes[: 2 - is_single], _items=(*items,))

    @property
    def first(self) -> Estimate:
        """The first-order indices, with a value for each name, or a row if there are several parts.

        One that is truly about zero may come out a little negative.
        """
        return self._of_order(FIRST)

    @property
    def total(self) -> Estimate:
        """The total indices, in the same shape as `first`."""
        return self._of_order(TOTAL)

    def _verdicts(self) -> Any:
        """Return a word for each index, in the shape of `Indices`."""
        values, _, are_reliable = self._indices
        lows = np.reshape([self._of_order(k).interval()[0] for k in (FIRST, TOTAL)], values.shape)
        tests = [np.isnan(values), ~are_reliable, lows <= 0]
        return np.select(tests, ["constant", "unreliable", "not told from 0"], "above 0")

    def _ranked(self, part: int) -> list[int]:
        """Return the places of the sources, from the largest total index."""
        return np.argsort(-self._indices.values[TOTAL, :, part], kind="stable").tolist()  # type: ignore[no-any-return]

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each part and source.

        It has each index with its error and its verdict. For a source of one number, `low` and
        `high` are the part's means in the lowest and the highest tenth of its draws.
        """
        (values, errors, _), verdicts, parts = self._indices, self._verdicts(), self._facts.parts
        columns: dict[str, Any] = {"outcome": np.repeat(parts, len(self.names))}
        columns["source"] = self.names * len(parts)
        for order, name in enumerate(["first", "total"]):
            for ending, array in ("", values), (" error", errors), (" verdict", verdicts):
                columns[name + ending] = array[order].T.ravel()
        columns |= {"low": self._tenths[0].T.ravel(), "high": self._tenths[1].T.ravel()}
        return from_extra("pandas", "to_pandas").DataFrame(columns)

    def _table(self) -> tables.Summary:
        (values, errors, _), verdicts, parts = self._indices, self._verdicts(), self._facts.parts
        marks, rows = {"not told from 0": "*", "unreliable": "?"}, list[list[str]]()
        for part in tables.shown(range(len(parts)), 8):
            if part is None or np.isnan(values[..., part]).all():
                rows.append(["..."] if part is None else [parts[part], "(it never varied)"])
                continue
            for rank, k in enumerate(self._ranked(part)):
                row = [parts[part] * (not rank)] * (len(parts) > 1) + [self.names[k]]
                for at in (FIRST, k, part), (TOTAL, k, part):
                    digits = int(np.clip(1 - np.floor(np.log10(errors[at] or 1e-2)), 2, 5))
                    mark = marks.get(verdicts[at], " ")
                    row += f"{values[at]:z.{digits}f}{mark}", f"{errors[at]:.{digits}f}"
                rows.append(row)
        notes = ["* It cannot be told from zero."] * bool((verdicts == "not told from 0").any())
        notes += ["? Its error should not be trusted."] * bool((verdicts == "unreliable").any())
        title = f'Shares of the variance, from {self.n:,} trials on path "{self.path}"'
        headings = [*[""] * (len(parts) > 1), "source"], ["first ", "error", "total ", "error"]
        return tables.Summary(title, rows, notes + self._facts.notes, (), False, *headings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, which `fastmc.load` opens without the model's code."""
        arrays, writer = (np.array([*self._indices, self._tenths]), self._means), Writer()
        content = {"facts": self._facts._asdict(), "arrays": [*map(writer.add, arrays)]}
        saving.write(path, "sensitivity", content, writer)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def sensitivity_from(reader: Reader) -> Sensitivity:
    facts, (figures, means) = Facts(**reader.content["facts"]), reader.content["arrays"]
    shape = len(facts.names), len(facts.parts)
    values, errors, are_reliable, tenths = reader.array(figures, 4, 2, *shape)
    indices = Indices(values, errors, are_reliable == 1)
    return Sensitivity(facts, indices, tenths, reader.array(means, shape[1]))
