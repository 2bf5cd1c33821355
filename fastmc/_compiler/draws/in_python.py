"""This has a sample's stream in Python.

It gives the numbers that a lane of the same generator would.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numba.core.types import int64

from fastmc_kernels.compiler.draws import DRAWS, STANDARD, draw_one, draw_standard
from fastmc_kernels.distributions.families import every_law
from fastmc_kernels.distributions.law import Law
from fastmc_kernels.distributions.loops import loop
from fastmc_kernels.embedding.exports import OnlyCompiledError
from fastmc_kernels.random.tickets import GENERATOR_WORDS, start_generators
from fastmc_kernels.runtime.arrays import WIDTH, Floats, start_of
from fastmc_kernels.runtime.jit import unchecked

from ..._core.elementwise import evaluate
from ..._discrete.alias import AliasTable
from ..._discrete.dynamic import DynamicTable
from ..registry import Draw, Function
from ..rules.families import JOBS
from ..values.expressions import Grid, Shape
from ..values.kinds import Numeric, Scalar, Value, call_plainly
from ..values.sequences import is_plain_sequence
from .source import DrawOverflowError, Source, UnusualError, formula_for, usually
from .steering import SCALES, Mirroring, Steerer, Steering

SEEDS = 2.0**32
LAWS = every_law()
KINDS: dict[str, type] = {"categorical": int, "integers": int, "accept": bool}
"""These are the types of the draws that are not floats."""
KINDS |= {name: int for name, law in LAWS.items() if law.is_count}
"""The types of the draws that are not floats."""


def is_drawn_in_python(name: str) -> bool:
    """Return whether a `Stream` serves that function of `fastmc.kernels`."""
    return name in (*LAWS, *DRAWS, "categorical") or bool(formula_for("kernels", name))


def table_draw(table: object) -> tuple[str, Grid] | None:
    """Return the name of the draw from one of fastmc's tables, and its array."""
    if not isinstance(table, (AliasTable, DynamicTable)):
        return None
    return "alias" if isinstance(table, AliasTable) else "dynamic", table._compiled_form[0]


@functools.cache
def _draw_standard() -> Callable[[int, int], float]:
    return unchecked(draw_standard, int64, int64)


class Stream(Source):
    """This is one of the generators at an address."""

    def __init__(self, address: int, lane: int, owner: object = None) -> None:
        self._address, self._lane, self._owner = address, lane, owner

    @classmethod
    def of_ticket(cls, key: int, position: int, turn: int) -> Self:
        words = np.empty(GENERATOR_WORDS * WIDTH, np.int64)
        start_generators(key, position, turn, 1, address := start_of(words))
        return cls(address, 0, words)

    @property
    def state(self) -> list[int]:
        words = (ctypes.c_int64 * (GENERATOR_WORDS * WIDTH)).from_address(self._address)
        return words[self._lane :: WIDTH]

    def _one(self, name: str, a: Numeric = 0.0, b: Numeric = 0.0) -> float:
        address = self._address + 8 * self._lane
        return float(draw_one(DRAWS.index(name), address, float(a), float(b)))

    def standard(self, name: str) -> Scalar:
        return _draw_standard()(STANDARD.index(name), self._address + 8 * self._lane)

    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        usually(not any(np.ndim(x) or isinstance(x, str) for x in fields))
        rows = np.zeros((1 + len(fields), WIDTH))
        rows[:, self._lane], x = (1, *map(float, fields)), start_of(rows)
        loop(law, "draw")(x, x + 8 * WIDTH, WIDTH, WIDTH, self._address, x, WIDTH)
        if math.isnan(drawn := rows.item(self._lane)):
            raise ValueError(law.requirements())
        return float(drawn)

    def of_family(self, law: type[Law], method: str, x: Any, *fields: Any) -> Any:
        return evaluate(law, JOBS[method], np.array(x, float), [*map(float, fields)])[()]

    def require(self, test: Numeric) -> None:
        usually(test.all() if isinstance(test, np.ndarray) else test)

    def without_overflow(self, x: Any, given: Any) -> Any:
        if math.isinf(x) and math.isfinite(given):
            raise DrawOverflowError
        return x

    def floor(self, x: Any) -> Any:
        """NumPy takes longer over a plain float than the rest of a draw does."""
        return x // 1.0 if type(x) is float and abs(x) < math.inf else np.floor(x)

    def as_kind(self, x: Numeric, kind: type) -> Scalar:
        return kind(x)

    def array(self, x: Value) -> Any:
        return np.asarray(x)

    def length(self, items: Any) -> int:
        usually(is_plain_sequence(items) or type(items) is np.ndarray)
        return len(items)

    def order(self, size: int, count: int) -> Any:
        usually(0 <= count <= size)
        places, moved = [], dict[int, int]()
        for i in range(count):
            j = i + int(self.below(float(size - i)))
            places.append(moved.get(j, j))
            moved[j] = moved.get(i, i)
        return np.array(places, int)

    def take(self, items: Any, places: Any) -> Any:
        return items[places]

    def each(self, item: Function, kind: type, shape: Shape, *parameters: Value) -> Any:
        columns = [np.broadcast_to(np.asarray(x, float), shape).flat for x in parameters]
        drawn = [item(*[next(column) for column in columns]) for _ in range(math.prod(shape))]
        return np.array(drawn, float).astype(kind).reshape(shape)

    def _fill(self, name: str, *arguments: Any) -> None:
        try:
            usually(np.ndim(arguments[-1]) == 1)
            arguments[-1][...] = call_plainly(Draw("kernels", name), self, *arguments)
        except UnusualError:
            raise ValueError(
                f"the sizes or values that kernels.{name} is given are not valid"
            ) from None

    def _draw(self, name: str, *parameters: Numeric) -> Any:
        kind = KINDS.get(name, float)
        if formula_for("kernels", name):
            return self._fill(name, *parameters)
        if name == "normal":
            loc, scale = parameters
            if math.isfinite(loc) and 0 < scale < math.inf:
                return float(loc + scale * Stream.standard(self, name))
        if name in LAWS:
            return kind(self.variate(LAWS[name], *parameters))
        if name == "categorical":
            found = table_draw(*parameters)
            name, array = found or ("weights", np.ascontiguousarray(parameters[0], float))
            parameters = array.ctypes.data, array.size
        elif name not in DRAWS:
            raise OnlyCompiledError(f"fastmc.kernels.{name} is only for compiled code")
        return kind(self._one(name, *parameters))


class TooManyDrawsError(BaseException):
    """It ends a trial whose draws are only being counted, and no `except` of the user's has it."""


class SteeredStream(Steering, Stream):
    """`count` is that of its draws so far, which may not pass `limit`."""

    limit = math.inf
    _point: Floats
    count: int
    seed: int

    @classmethod
    def of_point(cls, point: Floats, steerer: Steerer) -> "SteeredStream":
        if steerer == "mirror":
            return MirroredStream.of_uniform(point.item())
        made = cls.of_bits(point[-1])
        made._point, made.count, made._scale = point[:-1].copy(), 0, SCALES[steerer]
        made.seed = int(Stream.standard(made, "uniform") * SEEDS)
        return made

    @classmethod
    def of_bits(cls, x: float) -> Self:
        return cls.of_ticket(0, np.float64(x).view(np.int64).item(), 0)

    def _next(self, by_inversion: Function, from_stream: Callable[[], Scalar]) -> Scalar:
        place, self.count = self.count, self.count + 1
        if self.count > self.limit:
            raise TooManyDrawsError
        is_steered = place < len(self._point)
        return float(by_inversion(self._point[place]) if is_steered else from_stream())


class MirroredStream(Mirroring, SteeredStream):
    _is_mirror: bool

    @classmethod
    def of_uniform(cls, u: float) -> Self:
        made = cls.of_bits(min(u, 1 - u))
        made._is_mirror = u > 0.5
        made.seed = int(made.standard("uniform") * SEEDS)
        return made

    def _own(self, plain: Any, mirrored: Any) -> Scalar:
        return float(mirrored if self._is_mirror else plain)
