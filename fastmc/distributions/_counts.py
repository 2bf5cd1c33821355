"""The quicker sampler of a count with fixed parameters: its law in, a table's stage out."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.distributions import count_tables
from fastmc_kernels.distributions.law import Law, remembered
from fastmc_kernels.distributions.stages import sampler_of
from fastmc_kernels.simd.stages import Stage

from .._core.elementwise import evaluate
from .._discrete.alias import AliasTable

_LEAST_MASS = 1e-22
_MOST_COUNTS, _MOST_COMPARISONS = 2**15, 20


class Table(NamedTuple):
    stage: Stage
    mirrors: bool


def table_for(law: type[Law], values: tuple[float, ...]) -> Table | None:
    """None if the law has no use for one, or is too wide."""
    return _table(law, values) if law.moments else None


@functools.partial(remembered, most=128)
def _table(law: type[Law], values: tuple[float, ...]) -> Table | None:
    assert law.moments
    mean, variance, skew = law.moments(*values)
    reach = 10 * math.sqrt(variance) + 15
    low, high = max(math.floor(mean - reach), 0), math.ceil(mean + reach + 25 * max(skew, 1))
    if high - low >= _MOST_COUNTS:
        return None
    masses = np.exp(evaluate(law, "logpdf", np.arange(low, high + 1.0), values))
    first, last = np.flatnonzero(masses > _LEAST_MASS)[[0, -1]]
    least, masses = low + first, masses[first : last + 1]
    cdf = np.cumsum(masses)[:-1] / masses.sum()
    if (usual := int(np.searchsorted(cdf, 0.998))) <= _MOST_COMPARISONS:
        return Table(Stage(count_tables.by_comparison(), np.append(least, cdf), [usual]), True)
    return Table(Stage(count_tables.by_alias(), [least], AliasTable(masses)._table), False)


def quickest_sampler(law: type[Law], values: tuple[float, ...]) -> Stage:
    table = table_for(law, values)
    return table.stage if table else sampler_of(law, values)
