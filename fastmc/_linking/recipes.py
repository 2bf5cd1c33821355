"""The form of some outcomes in; a recipe that makes one again from its row of a table, out.

`prelude/outcomes.py` has the steps of a recipe, and an example.
"""

import itertools
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats, Ints

from .._compiler.frontend.prelude import outcomes as prelude
from .._core.errors import from_extra
from .._statistics.tally import BOOL, FLOAT, INT, Label
from .forms import Form


class Recipes(NamedTuple):
    """`lists` has the first column of each row that was no array.

    `table` has the outcomes, if some parts may be missing. Unless it `makes_series`,
    a Series comes as an array.
    """

    kinds: Ints
    labels: Mapping[float, Label]
    lists: Container[int]
    table: Floats | None = None
    makes_series: bool = False

    def of(self, form: Form, start: int, had: int = 0) -> prelude.Recipe:
        """`had` is the number of trials that had whatever holds this part."""
        own = had if form.had is None else form.had
        recipe = self._present(form, start, own)
        return (prelude.unless_missing, start, start + form.width, recipe) if own < had else recipe

    def _present(self, form: Form, start: int, had: int) -> prelude.Recipe:
        if form.parts:
            starts = itertools.accumulate((part.width for part in form.parts), initial=start)
            parts = tuple(map(self.of, form.parts, starts, itertools.repeat(had)))
            pairs = zip(form.keys, form.parts, strict=True)
            optional = tuple(key for key, part in pairs if part.is_optional)
            recipe: prelude.Recipe = prelude.whole, form.kind, form.keys, parts
            return (*recipe, optional) if optional else recipe
        if form.kind == "label":
            return prelude.label, start, self.labels
        end, is_list = start + form.width, start in self.lists
        kind = {BOOL: bool, INT: int, FLOAT: float}[self.kinds[start:end].max()]
        if form.kind == "number":
            return prelude.number, start, kind
        has = np.ones((had, 1), bool) if self.table is None else ~np.isnan(self.table[:, start:end])
        if (has_gaps := has.all(axis=1).sum() < had) and not (form.shape or form.keys):
            has_holes = np.any(has[:, 1:] > has[:, :-1])
            return prelude.shorter, start, end, float if has_holes else kind, is_list
        recipe = prelude.numbers, start, end, float if has_gaps else kind, is_list
        if form.keys and self.makes_series:
            maker = from_extra("pandas", "an outcome that is a Series").Series
            return prelude.series, recipe, maker, [*form.keys]
        return (prelude.array, recipe, form.shape) if form.shape else recipe
