"""The stream that a Custom sampler gets when Python runs it."""

from typing import Any

import numpy as np

from fastmc_kernels.compiler.draws import DRAWS, draw_one
from fastmc_kernels.embedding.exports import OnlyCompiledError

from .._discrete.alias import AliasTable
from .._discrete.dynamic import DynamicTable

KINDS: dict[str, type] = {"poisson": int, "binomial": int, "categorical": int, "accept": bool}
"""The types of the draws that are not floats."""


def table_draw(table: Any) -> tuple[str, Any] | None:
    """The name of the draw from one of fastmc's tables, and its array."""
    if not isinstance(table, (AliasTable, DynamicTable)):
        return None
    return "alias" if isinstance(table, AliasTable) else "dynamic", table._compiled_form[0]


class Stream:
    """One generator. With `spares`, normals come in pairs, as they do in Numba's code."""

    def __init__(self, address: int, spares: bool) -> None:
        self._address, self._spares = address, spares

    def _draw(self, name: str, a: Any = 0.0, b: Any = 0.0) -> Any:
        kind = KINDS.get(name, float)
        if name == "categorical":
            name, array = table_draw(a) or ("weights", np.ascontiguousarray(a, float))
            a, b = array.ctypes.data, array.size
        elif name == "normal" and not self._spares:
            name = "normal without a spare"
        elif name not in DRAWS:
            raise OnlyCompiledError(f"fastmc.kernels.{name} is only for compiled code")
        return kind(draw_one(DRAWS.index(name), self._address, float(a), float(b)))
