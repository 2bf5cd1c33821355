"""What users' compiled code can do with an AliasTable or a DynamicTable."""

import math
import operator
from typing import Any

from numba import types
from numba.extending import intrinsic, overload_attribute

from ..discrete import alias, sum_tree
from ..discrete.categorical import index_for
from ..discrete.tables import TableType, alias_type, dynamic_type
from ..random.scalar import Stream, uniform, word
from ..runtime.jit import helper, inline
from ..simd.operators import first_bit
from .exports import export

Table = Any


@intrinsic
def _form(_: Any, table: Any) -> Any:
    return table.form(table), lambda context, builder, call, arguments: arguments[0]


@inline
def _length(table: Table) -> Any:
    return _form(table)[1]


@inline
def _position(table: Table, index: int) -> Any:
    if not -_length(table) <= index < _length(table):
        raise IndexError("the index is out of range for the table")
    return index + _length(table) * (index < 0)


@inline
def _get(table: Table, index: int) -> Any:
    trees = _form(table)[0]
    return trees[0, trees.shape[1] // 2 + _position(table, index)]


@inline
def _set(table: Table, index: int, weight: float) -> None:
    if not 0 <= weight < math.inf:
        raise ValueError("a weight must be finite and not negative")
    sum_tree.assign(_form(table)[0], _position(table, index), weight)


@inline
def _total(table: Table) -> Any:
    return _form(table)[0][0, 1]


@inline
def _draw_alias(s: Stream, table: Table) -> Any:
    entries = _form(table)[0]
    return alias.look_up(entries, first_bit(entries.size), word(s))


@inline
def _draw_dynamic(s: Stream, table: Table) -> Any:
    if _total(table) == 0:
        raise ValueError("the table has no mass: no weight is above zero")
    return sum_tree.look_up(_form(table)[0], word(s))


@helper
def _draw_weights(s: Stream, weights: Any) -> int:
    return index_for(weights, False, uniform(s))


def draw_for(stream: Any, table: Any) -> Any:
    if isinstance(table, types.Array) and table.ndim == 1 and isinstance(table.dtype, types.Float):
        return _draw_weights
    return {alias_type: _draw_alias, dynamic_type: _draw_dynamic}.get(table)


def _by_index(implementation: Any) -> Any:
    return lambda table, index, *_: (
        implementation if table == dynamic_type and isinstance(index, types.Integer) else None
    )


def _total_of(table: Table) -> Any:
    """Stands for `_total` in the attribute."""


export(len, lambda *kinds: _length if kinds and isinstance(kinds[0], TableType) else None)
export(operator.getitem, _by_index(_get))
export(operator.setitem, _by_index(_set))
export(_total_of, lambda table: _total)
overload_attribute(TableType, "total")(
    lambda table: (lambda table: _total_of(table)) if table == dynamic_type else None
)
