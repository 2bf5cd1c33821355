"""The result of an estimator."""

import math
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np

from fastmc_kernels.runtime.arrays import Ints

from .._core import checks as check
from .._core.errors import from_extra
from .axes import Axis, labelled, picked
from .halves import Halves

Path = Literal["simd", "scalar", "numpy", "python"]


def freedom_of(terms: float) -> int | None:
    """Return the degrees of freedom of Student's t, or None where it is all but the normal law."""
    return max(int(terms) - 1, 1) if terms < 1000 else None


@np.errstate(all="ignore")
def _score_ends(share: Any, size: Any, width: Any) -> tuple[Any, Any]:
    """Return the ends of Wilson's score interval, for a share of `size` samples."""
    prior = width**2 / size
    half = np.sqrt(prior * (share * (1 - share) + prior / 4))
    low, high = ((share + prior / 2 + side * half) / (1 + prior) for side in (-1, 1))
    return np.clip(low, 0, share), np.clip(high, share, 1)


def width_of(risk: float, freedom: Any) -> Any:
    """Return the number of standard errors that is passed, on one side, with some chance."""
    if freedom is None:
        return -NormalDist().inv_cdf(risk)
    from scipy.special import stdtrit

    width = -stdtrit(freedom, risk)
    return width if np.ndim(width) else float(width)


def _normal_width(level: float, freedom: Any) -> Any:
    return width_of((1 - level) / 2, freedom)


def _bikelis_width(level: float, skew: float, n: int) -> float:
    from scipy.optimize import brentq

    def excess_risk(a: float) -> float:
        return math.erfc(a / math.sqrt(2)) + 2 * skew / (math.sqrt(n) * (1 + a) ** 3) - (1 - level)

    return float(brentq(excess_risk, 0, 1e100, maxiter=2000))


def rounded(value: float, error: float) -> tuple[str, str]:
    """Write both to the place of the error's second digit."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return repr(value), f"{error:g}"
    last = max(math.floor(math.log10(error)) - 1, math.floor(math.log10(abs(value) or error)) - 16)
    first = math.floor(math.log10(max(abs(value), error)))
    if first >= -4 and last <= 0:
        return f"{value:.{-last}f}", f"{error:.{-last}f}"
    return f"{value:.{first - last}e}", f"{error:.1e}"


def plus_or_minus() -> str:
    """Return that sign, or its spelling in ASCII if the console could not print it."""
    try:
        "±".encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError, TypeError):
        return " +/- "
    return " ± "


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """A Monte Carlo estimate. With several outputs, what differs between them is an array.

    An index picks some outputs, by place or by label. A format applies to the value and its error.
    Two quantiles, or two tail means, of simulations with the same seed can be subtracted.

    >>> run = mc.simulate(lambda rng: {"x": rng.normal(), "y": rng.normal(10)}, 10**6, rng=0)
    >>> f"{run.quantile([0.5, 0.975])[0.975, 'y']:.1f}"
    '12.0 ± 0.0'

    Attributes:
        value, stderr: The estimate and its standard error.
        n: The number of samples. For `rare_event` it includes those that found the proposal.
        reliable: False if the diagnostics found a reason to doubt the error bar. None if it was
            not judged, as by an accumulator with `diagnostics=False`.
        pareto_k: The shape of the heaviest tail among the things averaged. Above 0.5 the variance
            is infinite. It is -inf where the tail is all ties, and NaN for 20 samples or fewer
            or if it was not judged.
        path: The slowest way in which a function was run: "simd", "scalar", "numpy" or "python".
        seconds: The time that this call took, without compilation.
        ess: The effective sample size of the importance weights.
        log_normalizer, log_normalizer_stderr: The log of the mean weight, and its standard error.
        bias: The estimated bias of a self-normalised `value`. It has not been subtracted.
        variance_reduction: The variance of plain Monte Carlo with the same n, over this one's.
        coefficients: Those of the controls: (controls,), or (outputs, controls).
        converged: Whether the tolerance was met, if one was given.
    """

    value: Any
    stderr: Any
    n: int
    reliable: bool | None
    pareto_k: float
    path: Path
    seconds: float
    ess: float | None = None
    log_normalizer: float | None = None
    log_normalizer_stderr: float | None = None
    bias: Any = None
    variance_reduction: Any = None
    coefficients: Any = None
    converged: bool | None = None
    # The number of independent terms, and the sums of their squared and fourth-power residuals.
    # Where some outputs are missing from some samples, it and `_freedom` have one for each output.
    _terms: Any = 0
    _powers: Any = None
    _freedom: Any = None  # of Student's t, where the terms are few
    _share_of: Any = None  # for a share, the independent samples that it is worth; otherwise 0
    _axes: tuple[Axis, ...] = ()  # if its outputs have labels
    _halves: Halves | None = None
    _items: tuple["Estimate", ...] = ()  # for each output, if those come from different runs

    @property
    @np.errstate(all="ignore")
    def _skew(self) -> Any:
        """For each output, a bound on E|x|^3 / sigma^3."""
        if self._powers is None:
            raise ValueError("the Bikelis interval needs fourth moments: use diagnostics=True")
        squares, quartics = np.array(self._powers)
        return np.sqrt(np.where(squares > 0, self._terms * np.abs(quartics) / squares**2, 0))

    def interval(self, level: float = 0.95, method: str = "normal") -> tuple[Any, Any]:
        """The lower and upper ends of a confidence interval.

        "normal" relies on the central limit theorem. It uses Student's t for under 1,000 samples
        and for quasi-Monte Carlo, and Wilson's score interval, inside [0, 1], for a share.
        "bikelis" widens that for skewness at a finite n, and "chebyshev" assumes only a variance.
        Both use estimated moments, so neither is a proof.
        """
        level = check.confidence(level)
        width: Any
        if method == "normal":
            width = _normal_width(level, self._freedom)
        elif method == "chebyshev":
            width = 1 / math.sqrt(1 - level)
        elif method == "bikelis":
            pairs = np.broadcast(self._skew, self._terms)
            widths = [_bikelis_width(level, skew, max(terms, 1)) for skew, terms in pairs]
            width = np.reshape(widths, pairs.shape) if np.ndim(self.value) else widths[0]
        else:
            raise ValueError(f"method must be 'normal', 'chebyshev' or 'bikelis', not {method!r}")
        if self._share_of is None:
            return self._ends(width)
        is_counted = method == "normal" and self.variance_reduction is None
        size = np.asarray(self._share_of, float)
        score = _score_ends(self.value, size, _normal_width(level, None) if is_counted else width)
        low, high = np.where(size > 0, score, self._ends(width))
        return (low, high) if np.ndim(self.value) else (float(low), float(high))

    def _ends(self, width: Any) -> tuple[Any, Any]:
        """Of the interval that reaches so many standard errors."""
        return self.value - width * self.stderr, self.value + width * self.stderr

    def _by_design(self, ratio: Any, freedom: int | None) -> Self:
        """For samples that are not independent, so that the error is that many times as large."""
        return replace(
            self,
            stderr=self.stderr * ratio,
            variance_reduction=ratio**-2.0,
            _freedom=freedom or self._freedom,
            _share_of=None if self._share_of is None else self._share_of / ratio**2,
        )

    def samples_for(self, atol: float, level: float = 0.95) -> int:
        """The n at which the normal interval would be ± `atol`, for every output.

        It takes the error to fall as 1 / sqrt(n). That of quasi-Monte Carlo usually falls faster.
        """
        width = _normal_width(check.confidence(level), self._freedom)
        ratio = np.nanmax(width * self.stderr) / check.positive("atol", atol)
        terms = self.n if np.ndim(self._terms) else self._terms
        step, pilots = divmod(self.n, terms)  # a term may be a pair, or a scrambling
        return int(pilots + step * max(math.ceil(terms * Fraction(ratio) ** 2), 2))

    def _picked(self, places: Ints) -> dict[str, Any]:
        """Return the fields that differ between outputs, for those at some flat places."""

        def of(field: Any) -> Any:
            found = np.ravel(field)[places] if np.ndim(field) else field
            return found.item() if isinstance(found, np.generic) else found

        names = "value", "stderr", "bias", "variance_reduction", "_terms", "_freedom", "_share_of"
        fields = {name: of(getattr(self, name)) for name in names}
        if self.coefficients is not None:
            fields["coefficients"] = self.coefficients.reshape(self.value.size, -1)[places]
        return fields | {
            "_powers": self._powers and tuple(map(of, self._powers)),
            "_halves": self._halves and self._halves.picked(np.ravel(places)),
            "_items": self._items and tuple(self._items[k] for k in np.ravel(places)),
        }

    def __getitem__(self, key: Any) -> "Estimate":
        if not np.ndim(self.value):
            raise TypeError("an estimate of one number cannot be indexed")
        places, axes = picked(self.value.shape, self._axes, key)
        if self._items and not axes:
            return self._items[places]
        return replace(self, **self._picked(places), _axes=axes)

    def __sub__(self, other: "Estimate") -> "Estimate":
        if not isinstance(other, Estimate):
            return NotImplemented
        if not (self._halves and other._halves):
            raise TypeError(
                "only the quantiles and tail means of simulations can be subtracted, at up to "
                "eight levels each. For means, subtract the runs themselves, as in (a - b).mean"
            )
        parts = [[axis for axis in x._axes if axis.labels and not axis.name] for x in (self, other)]
        if all(parts) and parts[0] != parts[1]:
            raise ValueError("the two estimates are of different parts: pick one part of each")
        value = self.value - other.value
        ours, theirs = (
            np.broadcast_to(np.arange(np.size(x)).reshape(np.shape(x)), np.shape(value)).ravel()
            for x in (self.value, other.value)
        )
        halves = self._halves.picked(ours).minus(other._halves.picked(theirs))
        return Estimate(
            value=value,
            stderr=halves.stderr.reshape(value.shape) if np.ndim(value) else halves.stderr.item(),
            n=min(self.n, other.n),
            reliable=self.reliable and other.reliable,
            pareto_k=max(self.pareto_k, other.pareto_k),
            path=self.path if other.path == "simd" else other.path,
            seconds=self.seconds + other.seconds,
            _terms=min(self.n, other.n),
            _freedom=np.maximum(halves.counts - 1, 1).reshape(np.shape(value))[()],
            _axes=self._axes if self._axes == other._axes else (),
            _halves=halves,
        )

    def to_pandas(self, level: float = 0.95) -> Any:
        """Return a DataFrame with a row for each output: its value, its error and its interval."""
        pandas, shape = from_extra("pandas", "to_pandas"), np.shape(self.value) or (1,)
        axes = self._axes or [Axis()] * len(shape)
        labels = [axis.labels or range(size) for axis, size in zip(axes, shape, strict=True)]
        index = pandas.MultiIndex.from_product(labels, names=[axis.name or None for axis in axes])
        columns = np.reshape([self.value, self.stderr, *self.interval(level)], (4, -1)).T
        index = index if len(axes) > 1 else index.get_level_values(0)
        return pandas.DataFrame(columns, index, ["value", "error", "low", "high"])

    def __format__(self, spec: str) -> str:
        return describe(self, spec) if spec else str(self)

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(f"an estimate of {np.size(self.value)} outputs is not one number")
        return float(np.ravel(self.value)[0])

    def __repr__(self) -> str:
        doubt = "" if self.reliable else ", not judged" if self.reliable is None else ", unreliable"
        if (text := describe(self)).startswith("\n"):
            return f"Estimate(n={self.n}{doubt}):{text}"
        return f"Estimate({text}, n={self.n}{doubt})"


def describe(estimate: Estimate, spec: str = "") -> str:
    """With no `spec` for their format, the numbers are rounded to suit the errors."""
    pairs = zip(np.ravel(estimate.value).tolist(), np.ravel(estimate.stderr).tolist(), strict=True)
    unsigned = spec.replace("+", "-")
    texts = ((f"{x:{spec}}", f"{y:{unsigned}}") if spec else rounded(x, y) for x, y in pairs)
    cells = [*map(plus_or_minus().join, texts)]
    if any(axis.labels for axis in estimate._axes):
        return labelled(cells, estimate.value.shape, estimate._axes)
    return f"[{', '.join(cells)}]" if np.ndim(estimate.value) else cells[0]
