"""The Numba types of AliasTable and DynamicTable.

In compiled code a table is its `_compiled_form`: its array, shared with Python, and its length.
"""

from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.core.imputils import lower_constant
from numba.extending import models, register_model, unbox


class TableType(types.Type):
    """Users' cache files name this class, so it must keep its name and place."""

    def __init__(self, name: str, array: Any) -> None:
        super().__init__(name)
        self.form = types.Tuple([array, types.int64])


alias_type = TableType("AliasTable", types.int64[::1])
dynamic_type = TableType("DynamicTable", types.float64[:, ::1])
register_model(TableType)(lambda manager, kind: models.TupleModel(manager, kind.form))


@unbox(TableType)
def _unbox(kind: TableType, table: Any, context: Any) -> Any:
    form = context.pyapi.object_getattr_string(table, "_compiled_form")
    native = context.unbox(kind.form, form)
    context.pyapi.decref(form)
    return native


@lower_constant(TableType)
def _as_constant(context: Any, builder: Any, kind: TableType, table: Any) -> Any:
    if kind == dynamic_type:
        raise TypingError("a DynamicTable must be an argument: as a global it would be frozen")
    return context.get_constant_generic(builder, kind.form, table._compiled_form)
