"""Weighted samples in; their parameters by name, as a summary or for ArviZ, out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fastmc_kernels.runtime.arrays import Array

from .._core.errors import from_extra
from .._linking.forms import name_of_part
from .._linking.outcomes import Layout
from . import tables

_CHAINS = 4


def parameters_of(samples: Array, layout: Layout | None) -> dict[str, Array]:
    """Each is (n,) or (n, k). Samples that have no names are one parameter, x."""
    if layout is None:
        return {"x": samples}
    table, found = samples.reshape(len(samples), -1), {}
    for name, start, leaf in layout.leaves:
        columns = table[:, start : start + leaf.width] if leaf.kind == "row" else table[:, start]
        name = f"x{name}" if name[:1] in ("", "[") else name
        found[name] = layout.typed(columns, layout.kinds[start])
    return found


def columns_of(parameters: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    for name, values in parameters.items():
        if values.ndim == 1:
            yield name, values
        else:
            yield from ((name_of_part(name, k), column) for k, column in enumerate(values.T))


def numbers_of(parameters: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    """As `columns_of`, with a column of bools for each label."""
    for name, column in columns_of(parameters):
        if column.dtype != object:
            yield name, column
            continue
        for label in sorted(set(column), key=tables.label_text):
            yield f"{name} = {tables.label_text(label)}", column == label


class Parameter(NamedTuple):
    """`stderr` is the Monte Carlo error of the mean. `low` and `high` end a central interval."""

    mean: float
    stderr: float
    sd: float
    low: float
    high: float


class ParameterSummary(dict[str, Parameter]):
    """A dict by name, which shows as a table."""

    title, level, is_reliable = "", 0.95, True

    def _table(self) -> tables.Summary:
        lines = [
            tables.line(pair[0], *pair[1]) if pair else ["..."]
            for pair in tables.shown(list(self.items()))
        ]
        notes = ["Unreliable: the errors should not be trusted."] * (not self.is_reliable)
        return tables.Summary(
            self.title, lines, notes, ((1 - self.level) / 2, (1 + self.level) / 2)
        )

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def for_arviz(parameters: dict[str, Array], order: Array) -> Any:
    """`order` picks equally weighted draws, and puts those that are correlated side by side."""
    arviz, chains = from_extra("arviz", "to_arviz"), min(_CHAINS, max(len(order) // _CHAINS, 1))
    places = order[: len(order) - len(order) % chains].reshape(chains, -1)
    named = dict[str, Array]()
    for name, values in parameters.items():
        named |= numbers_of({name: values}) if values.dtype == object else {name: values}
    axes = {
        "chain",
        "draw",
        "sample",
        *(f"{name}_dim_0" for name, x in named.items() if x.ndim > 1),
    }
    posterior = dict[str, Array]()
    for name, values in named.items():
        key = name.replace("/", "_")  # which would be a path in a tree of datasets
        while key in axes or key in posterior or (key != name and key in named):
            key += "_"
        posterior[key] = values[places] * 1  # as ArviZ cannot summarise bools
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior)
    return arviz.from_dict({"posterior": posterior})
