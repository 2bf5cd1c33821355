"""The stream that a Custom sampler gets when Python runs it."""

import math
from typing import Any

import numpy as np

from fastmc_kernels.compiler.draws import DRAWS, draw_one
from fastmc_kernels.distributions.families import every_law
from fastmc_kernels.distributions.loops import loop
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.runtime.arrays import WIDTH

from .._discrete.alias import AliasTable
from .._discrete.dynamic import DynamicTable

LAWS = every_law()
KINDS: dict[str, type] = {"categorical": int, "integers": int, "accept": bool}
KINDS |= {name: int for name, law in LAWS.items() if law.is_count}
"""The types of the draws that are not floats."""


def table_draw(table: object) -> tuple[str, Any] | None:
    """The name of the draw from one of fastmc's tables, and its array."""
    if not isinstance(table, (AliasTable, DynamicTable)):
        return None
    return "alias" if isinstance(table, AliasTable) else "dynamic", table._compiled_form[0]


class Stream:
    """One of the generators at an address."""

    def __init__(self, address: int, lane: int) -> None:
        self._address, self._lane = address, lane

    def _one(self, name: str, a: Any = 0.0, b: Any = 0.0) -> float:
        return float(
            draw_one(DRAWS.index(name), self._address + 8 * self._lane, float(a), float(b))
        )

    def _of_family(self, name: str, parameters: tuple[Any, ...]) -> float:
        rows = np.zeros((1 + len(parameters), WIDTH))
        rows[:, self._lane], x = (1, *map(float, parameters)), rows.ctypes.data
        loop(LAWS[name], "draw")(x, x + 8 * WIDTH, WIDTH, WIDTH, self._address, x, WIDTH)
        if math.isnan(drawn := rows.item(self._lane)):
            raise ValueError(LAWS[name].requirements())
        return float(drawn)

    def _draw(self, name: str, *parameters: Any) -> Any:
        kind = KINDS.get(name, float)
        if name == "normal":
            loc, scale = parameters
            if math.isfinite(loc) and 0 < scale < math.inf:
                return float(loc + scale * self._one(name))
        if name in LAWS:
            return kind(self._of_family(name, parameters))
        if name == "categorical":
            name, array = table_draw(*parameters) or (
                "weights",
                np.ascontiguousarray(parameters[0], float),
            )
            parameters = array.ctypes.data, array.size
        elif name not in DRAWS:
            raise OnlyCompiledError(f"fastmc.kernels.{name} is only for compiled code")
        return kind(self._one(name, *parameters))
