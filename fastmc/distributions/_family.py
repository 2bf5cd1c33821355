"""The base of the univariate families: a record of formulas in, a whole distribution out."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from fastmc_kernels.distributions.law import Domain, Law
from fastmc_kernels.distributions.loops import ABOVE, SIGNED
from fastmc_kernels.distributions.stages import function_of
from fastmc_kernels.runtime.arrays import Array, Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.of_numpy import shape_for, sized
from .._compiler.draws.source import Source
from .._core import checks as check
from .._core import elementwise
from .._core.lazy import cached_property
from .._core.stages import Transform
from .._linking.linker import Linker
from . import _quantiles
from ._base import Axis, Distribution, Inverted
from ._counts import quickest_sampler, table_for
from ._product import Product
from ._tilting import Tiltable
from ._univariate import Univariate

FAMILIES: list[type["Family"]] = []

_MOST_ROWS = 64
"""With more coordinates, `sample` and `logpdf` put the parameters on lanes, and need no rows."""


def _checked(name: str, value: Any, domain: Domain) -> Any:
    low, high, text, is_whole = domain
    if type(value) is float or np.isscalar(value) or not np.ndim(check.real_array(name, value)):
        number = check.bound(name, value)
        if not low <= number <= high or (is_whole and not number.is_integer()):
            raise ValueError(f"{name} must be {text}, not {value}")
        return int(number) if is_whole else number
    array = check.floats(name, value, ndim=1)
    if not len(array):
        raise ValueError(f"{name} is empty")
    is_valid = (array >= low) & (array <= high) & (np.floor(array) == array if is_whole else True)
    if not is_valid.all():
        check.reject(name, array, ~is_valid, f"must be {text}")
    own = array.astype(np.int64 if is_whole else np.float64)
    own.setflags(write=False)
    return own


class Family(Univariate):
    """A frozen dataclass, whose fields are numbers or, for independent coordinates, 1-D arrays.

    Attributes:
        _law: Its record, whose parameters have the names of the fields.
        _twins: By their names in `scipy.stats`, the fields for a twin's shapes. With `_is_located`
            these functions also take `loc` and `scale`.
        _examples: Fields from ordinary to extreme, for the tests. Benchmarks take the first.
        _in_numpy: The method of a NumPy Generator that takes the fields and a size, or a function
            of a Generator and those that draws the first example. It is the benchmarks' baseline,
            unless they have one of their own. Without it, that is SciPy's twin.
    """

    _length = None  # of the fields that are arrays
    _law: ClassVar[type[Law]]
    _twins: ClassVar[dict[str, Callable[..., tuple[Any, ...]]]]
    _is_located: ClassVar[bool] = False
    _examples: ClassVar[Sequence[tuple[float, ...]]]
    _in_numpy: ClassVar[str | Callable[..., Any] | None] = None

    def __init_subclass__(cls) -> None:
        if "_law" in vars(cls):
            FAMILIES.append(cls)

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, domain in self._law.domains.items():
            fields[name] = _checked(name, fields[name], domain)
        lengths = {
            name: len(x) for name in self._law.domains if type(x := fields[name]) is np.ndarray
        }
        if len(set(lengths.values()) - {1}) > 1:
            raise ValueError(f"the parameters must have one length, not {lengths}")
        fields["_length"] = max(lengths.values(), default=None)
        for rule in self._law.rules:
            with np.errstate(all="ignore"):
                holds = rule.holds(self)
            if not np.all(holds):
                faulty = self._coordinate(int(np.argmin(holds)))
                place = f" at index {np.argmin(holds)}" if lengths else ""
                raise ValueError(f"{rule.text}, but{place} the parameters are {faulty}")

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(np.array_equal, self._values, other._values))

    def __hash__(self) -> int:
        return hash(tuple(tuple(np.ravel(value).tolist()) for value in self._values))

    @property
    def _values(self) -> tuple[Any, ...]:
        """In the record's order."""
        return tuple(getattr(self, name) for name in self._law.domains)

    @property
    def _dim(self) -> int | None:
        return self._length

    @property
    def _dtype(self) -> Any:
        return np.int64 if self._law.is_count else np.float64

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        """The name of a twin in `scipy.stats`, and its arguments."""
        raise NotImplementedError

    def _coordinate(self, index: int) -> dict[str, Any]:
        pairs = zip(self._law.domains, self._values, strict=True)
        return {name: x[index % len(x)].item() if np.ndim(x) else x for name, x in pairs}

    @cached_property
    def _coordinates(self) -> Product:
        return Product(*(type(self)(**self._coordinate(j)) for j in range(self._dim or 1)))

    @property
    def _is_piled(self) -> bool:
        """See `Axis`. Like the hooks below, it is asked only where the fields are numbers."""
        return False

    @cached_property
    def _axes(self) -> tuple[Axis, ...]:
        if self._dim:
            return self._coordinates._axes
        low, high = self._law.support(self, lambda test, yes, no: yes if test else no)
        return (Axis(low, high, self._law.is_count, piled=self._is_piled),)

    def _apply(self, job: str, x: Floats, option: int = 0) -> Floats:
        if self._dim and x.shape[-1:] not in ((), (1,), (self._dim,)):
            raise ValueError(
                f"the points must have a last axis of {self._dim}, not shape {x.shape}"
            )
        return elementwise.evaluate(self._law, job, x, self._values, option)

    def _cdf(self, x: Floats) -> Any:
        return self._apply("tail", x)

    def _sf(self, x: Floats) -> Any:
        return self._apply("tail", x, ABOVE)

    def _ppf(self, q: Floats) -> Any:
        q = np.asarray(np.abs(q)) if np.signbit(q).any() else q  # to the record, -0 means 1
        return (
            self._apply("quantile", q)
            if self._dim
            else _quantiles.of_levels(self._law, self._values, q)
        )

    def _signed_tail(self, linker: Linker) -> Stage:
        return function_of(self._law, "tail", self._values, SIGNED)

    def _fill(self, key: int, samples: Array) -> None:
        if (self._dim or 1) <= _MOST_ROWS:
            super()._fill(key, samples)
        else:
            elementwise.draw(self._law, self._values, key, samples)

    def _density_at(self, points: Floats) -> Floats:
        if (self._dim or 1) <= _MOST_ROWS:
            return super()._density_at(points)
        each = self._apply("logpdf", points)
        with np.errstate(invalid="ignore"):  # a density of zero times an infinite one is zero
            return np.where(each.min(-1) == -np.inf, -np.inf, each.sum(-1))

    def _sampler(self, linker: Linker) -> Stage:
        if self._dim:
            return self._coordinates._sampler(linker)
        return quickest_sampler(self._law, self._values)

    def _in_trial(self, source: Source, size: Any) -> Any:
        event = shape_for(None, *map(source.array, self._values))
        size = size if size is None else (*shape_for(size), *event)
        item = functools.partial(source.variate, self._law)
        return sized(source, item, int if self._law.is_count else float, size, *self._values)

    def _at_level(self, source: Source, level: Any) -> Any:
        return source.of_family(self._law, "signed", level, *self._values)

    def _density(self, linker: Linker) -> Stage:
        if self._dim:
            return self._coordinates._density(linker)
        return function_of(self._law, "logpdf", self._values)

    def _mirrorable(self) -> Distribution:
        if self._dim:
            return self._coordinates._mirrorable()
        table = table_for(self._law, self._values)
        return self if (table.mirrors if table else self._law.mirrors) else Inverted(self)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        if self._dim:
            return self._coordinates._from_normals(linker, reach)
        return Transform(self._of_normal(reach))

    def _from_uniforms(self, linker: Linker) -> Transform:
        if self._dim:
            return self._coordinates._from_uniforms(linker)
        if self._law.mirrors and not self._law.block:  # its quantile is a short formula
            return Transform(function_of(self._law, "quantile", self._values))
        return super()._from_uniforms(linker)

    def _of_normal(self, reach: float) -> Stage:
        return _quantiles.of_normal(self._law, self._values, reach)


class TiltableFamily(Tiltable, Family):
    def _log_mgf(self, t: Floats) -> Any:
        each = self._each_log_mgf(t)
        return each.sum(-1) if self._dim else each

    def _each_log_mgf(self, t: Floats) -> Any:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class Located(Family):
    """A law with no parameters but its location and scale."""

    loc: Any = 0.0
    scale: Any = 1.0

    _is_located = True
    _examples = ((0.0, 1.0), (-2.0, 1e-3), (1e9, 3.0), (0.0, 1e290), (0.0, 1e-290))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return *self._twins, self.loc, self.scale


def as_given(*fields: Any) -> tuple[Any, ...]:
    """For a twin whose arguments are the fields."""
    return fields
