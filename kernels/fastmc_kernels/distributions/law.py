"""The record of a family: its parameters, support and formulas, each written once.

An instance holds parameters that are single values or lanes, and its methods emit code for them.
`loops.py` compiles them for blocks, and `embedding/variates.py` for users' compiled code.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

from ..maths.levels import Drawn, Level
from ..random.source import Source
from ..simd.control import Preamble
from ..simd.operators import floor
from ..simd.trace import Lanes
from ..simd.value import Value

F = TypeVar("F", bound=Callable[..., Any])

MOST_PARAMETERS = 4
LARGEST_MEAN = 1e15
_LARGEST = math.nextafter(math.inf, 0)


class Domain(NamedTuple):
    """The values of a parameter, from `low` to `high` inclusive. `text` follows "must be"."""

    low: float
    high: float
    text: str
    is_whole: bool = False


REAL = Domain(-_LARGEST, _LARGEST, "finite")
BOUND = Domain(-math.inf, math.inf, "a number")
POSITIVE = Domain(math.ulp(0), _LARGEST, "positive and finite")
CHANCE = Domain(0, 1, "between 0 and 1")


class Rule(NamedTuple):
    """A condition on several parameters. `holds` takes them by name, as NumPy's or as lanes."""

    holds: Callable[[Any], Any]
    text: str


def constant(compute: Callable[[Any], Any]) -> Any:
    """A property of the parameters alone. It is computed once, before any loop over points."""

    def get(law: "Law") -> Any:
        if compute not in law._constants:
            if law._preamble.is_writing:
                return compute(law)
            law._constants[compute] = law._preamble.add(lambda: compute(law))
        return law._constants[compute]

    return property(get, doc=compute.__doc__)


def remembered(function: F, most: int | None = None) -> F:
    """A cache for a function of records, which type checkers do not take to be hashable."""
    return cast(F, functools.lru_cache(maxsize=most)(function))


class Law:
    """Use an instance in a `with`, inside which its formulas may be emitted.

    Attributes:
        domains: The parameters, in order. Each becomes an attribute.
        defaults: The values of the last parameters, where `fastmc.kernels` is not given them.
        is_family: Whether it has all the formulas, and not just a draw.
        block: A quicker sampler stage for fixed parameters, which is given one work row.
        block_is_bulk: Whether that gives the very numbers that `draw` does from a `Bulk`.
        mirrors: Whether it gives mirror images from a mirrored stream. A law that mirrors and
            has no `block` is drawn by inversion.
        searches: Whether a quantile takes a search, so that a table of it is worth making.
        moments: Of a count, from its parameters: the mean, the variance, and the third central
            moment over the variance. They place its table, and the search for a quantile.
    """

    domains: ClassVar[dict[str, Domain]]
    defaults: ClassVar[dict[str, float]] = {}
    rules: ClassVar[Sequence[Rule]] = ()
    is_family: ClassVar[bool] = True
    is_count: ClassVar[bool] = False
    block: ClassVar[Callable[[], int] | None] = None
    block_is_bulk: ClassVar[bool] = False
    mirrors: ClassVar[bool] = False
    searches: ClassVar[bool] = False
    moments: ClassVar[Callable[..., tuple[Any, Any, Any]] | None] = None

    def __init__(self, values: Sequence[Value]) -> None:
        vars(self).update(zip(self.domains, values, strict=True))
        self._constants: dict[Any, Any] = {}
        self._preamble = Preamble(values[0].builder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._preamble.close()

    def __getattr__(self, name: str) -> Lanes:
        """For type checkers, which cannot see the parameters."""
        raise AttributeError(name)

    @classmethod
    def name(cls) -> str:
        return cls.__module__.rpartition(".")[2]

    @classmethod
    def requirements(cls) -> str:
        each = [f"{name} must be {domain.text}" for name, domain in cls.domains.items()]
        return f"{cls.name()}: " + "; ".join([*each, *(rule.text for rule in cls.rules)])

    @constant
    def is_valid(self) -> Any:
        tests = [rule.holds(self) for rule in self.rules]
        for name, (low, high, _, is_whole) in self.domains.items():
            x = getattr(self, name)
            tests += [x >= float(low), x <= float(high), *[floor(x) == x] * is_whole]
        return functools.reduce(operator.and_, tests)

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        """Its ends. `where` suits the parameters, which are NumPy's or lanes."""
        return -math.inf, math.inf

    def draw(self, source: Source) -> Lanes:
        return self.quantile(Drawn(source.uniform()))

    def logpdf(self, x: Value) -> Lanes:
        """For any x. It is NaN at NaN."""
        raise NotImplementedError

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        """P(X <= x) and P(X > x), in the `live` lanes, where x is inside the support."""
        raise NotImplementedError

    def quantile(self, level: Level) -> Lanes:
        raise NotImplementedError
