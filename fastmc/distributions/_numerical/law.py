"""The law of a log density, which is drawn from by numerical inversion."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.distributions import tabulated
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.draws.of_numpy import as_numpy_draws
from ..._compiler.draws.source import Source
from ..._core import checks as check
from ..._core.lazy import cached_property
from ..._linking.bridge import is_arithmetic
from ..._linking.linker import Linker, settled_values
from ..._linking.memo import one_call
from ..._linking.vectorized import is_vectorized
from .._base import Axis
from .._inversion import FromPpf, ends_of
from .pieces import Table, tabulate
from .survey import scan_points, survey

_REACHES = (1e302, 1e15, 500.0, 25.0)
"""How far out to look. The nearer ones are for a function in which Python's own floats overflow."""


@dataclass(frozen=True)
class FromLogpdf(FromPpf):
    """Its `function` is the log density, up to a constant."""

    def _overflows(self, x: float) -> bool:
        """The ufunc sees the processor's flags, which compiled code sets too."""
        given = np.empty(1, object)
        given[0] = np.array([x]) if is_vectorized(self.function) else np.float64(x)
        try:
            with np.errstate(all="ignore", over="raise", under="raise"):
                np.frompyfunc(self.function, 1, 1)(given)
        except (FloatingPointError, OverflowError):
            return True
        except (ArithmeticError, ValueError):  # such as the logarithm of a true zero
            pass
        return False

    @cached_property
    @np.errstate(all="ignore")
    def _table(self) -> Table:
        linker = Linker()

        def log_density(x: Floats) -> Floats:
            return settled_values(linker, lambda: (self._given(linker), 1), x[:, None])[:, 0]

        ordinary = scan_points(self.low, self.high, _REACHES[-1])
        log_density(ordinary[:: len(ordinary) // 64 + 1])  # for the linker's probation
        digits = 3 if linker.path == "python" or linker.known_seconds > 1e-7 else 4
        for reach in _REACHES:
            try:
                return tabulate(
                    log_density,
                    survey(log_density, self._overflows, self.low, self.high, reach, digits),
                )
            except (ArithmeticError, ValueError) as error:
                if reach == _REACHES[-1] or not is_arithmetic(error):
                    raise
        raise AssertionError

    @property
    def log_normalizer(self) -> float:
        """The log of the integral of the density as it was given."""
        return float(self._table.log_total)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        masses, _, _, powers = self._table.ends.reshape(2, 4).T
        return (
            Axis(
                self.low, self.high, solid=False, piled=bool((masses * (abs(powers) > 1.01)).any())
            ),
        )

    def _given(self, linker: Linker) -> Stage:
        return linker.link_scalar("log_density", self.function, None)

    def _quantiles(self, linker: Linker) -> Stage:
        ends, pieces, guide, *_ = self._table
        values = np.concatenate([[self.low, self.high], ends, pieces])
        return Stage(tabulated.quantile(), values, guide, work=1)

    def _in_trial(self, source: Source, size: Any) -> Any:
        return self._at_level(source, as_numpy_draws("random", source, size))

    def _at_level(self, source: Source, level: Any) -> Any:
        """Read the table as the kernel of `_quantiles` does, but find each piece by a search."""
        level, columns = source.array(level), self._table.pieces.reshape(-1, tabulated.PIECE).T
        below, above = np.where(level > 0, level, 1 + level), np.where(level > 0, 1 - level, -level)
        place = np.searchsorted(columns[0, 1:], below)
        start, rate, *terms = (source.take(column, place) for column in columns)
        found = functools.reduce(lambda x, term: x * ((below - start) * rate) + term, terms[::-1])
        for mass, end in zip((below, above), self._table.ends.reshape(2, 4), strict=True):
            total, origin, offset, power = end.tolist()
            if total:
                found = np.where(mass < total, origin + offset * (mass / total) ** power, found)
        return np.clip(found, self.low, self.high)[()]

    @property
    def _inside(self) -> float:
        """A point at which the density is defined."""
        return float(self._table.pieces[self._table.guide[len(self._table.guide) // 2] + 2])

    def _density(self, linker: Linker) -> Stage:
        table = self._table
        values = [self.low, self.high, self._inside, table.log_total, *table.span]
        return Stage(tabulated.logpdf(), values, [self._given(linker)], work=1)

    def _ppf(self, q: Floats) -> Any:
        return np.select([q == 0, q == 1], [self.low, self.high], super()._ppf(q))

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_table": self._table}


@one_call
def from_logpdf(
    log_density: Callable[..., Any], support: ArrayLike = (-math.inf, math.inf)
) -> FromLogpdf:
    """The law of one number whose log density, up to a constant, is a function of yours.

    Its quantile function is tabulated now, with an error in u under 1e-10, so a draw calls nothing
    of yours. The density may have heavy tails, poles at the ends of `support`, jumps, gaps and
    separate modes. A mode must be visible: see the manual's page on distributions.

    >>> law = from_logpdf(lambda x: -x * x / 2)
    >>> round(law.log_normalizer, 6), law.ppf(0.975).round(6).item()
    (0.918939, 1.959964)

    Raises:
        ValueError: If the density is NaN, is zero everywhere, or is not integrable.
    """
    law = FromLogpdf(check.function("log_density", log_density), None, *ends_of(support))
    _ = law._table
    return law
