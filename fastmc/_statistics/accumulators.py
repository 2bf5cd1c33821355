"""Streaming means and covariances."""

import math
import time
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.statistics.summary import COUNT, MEAN, MEAN_REST
from fastmc_kernels.statistics.tree import add_up
from fastmc_kernels.statistics.weighted import TERMS, WEIGHTED

from .._core import checks as check
from .._core import storage
from .._core.errors import warn_unreliable
from .centring import centred, rounding_of
from .estimate import Estimate
from .method import Method
from .report import assess
from .scanning import NO_BUFFERS, Extremes, no_extremes, scan, tree_for
from .summary import Summary, variances
from .tails import Tails

_LEAN = " without diagnostics"
"""Ends the name of the format in which those are stored, so that 0.3 refuses them by name."""


def _samples(x: ArrayLike) -> Floats:
    samples = check.floats("x", x)
    if samples.ndim > 2 or 0 in samples.shape[1:]:
        raise ValueError(f"x must have shape (n,) or (n, d), not {samples.shape}")
    return samples if samples.ndim else samples[None]


class _Accumulator:
    """No array is changed in place, so copies are independent. It starts with its class's."""

    _weighted: ClassVar[bool]
    _format: ClassVar[str]
    _dense = True
    _shape: tuple[int, ...] | None = None
    _seconds = 0.0
    _sums: Floats
    _extremes: Extremes | None  # None without diagnostics

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._sums = tree_for(cls._weighted, 1, True).blank(1)[0]
        cls._extremes = no_extremes((), cls._weighted)

    def __init__(self, *, diagnostics: bool = True) -> None:
        if diagnostics is not True and not check.flag("diagnostics", diagnostics):
            self._extremes = None

    @property
    def _tails(self) -> Tails | None:
        self._extremes = settled = self._extremes and self._extremes.settled()
        return settled.tails if settled else None

    @property
    def _summary(self) -> Summary:
        return Summary(self._sums[WEIGHTED])

    @property
    def count(self) -> int:
        """The number of samples so far."""
        return int(self._sums[WEIGHTED, 0, COUNT])

    @property
    def mean(self) -> Any:
        """A number, or an array of shape (d,). NaN while there is nothing to average."""
        summary = self._summary
        return self._shaped(summary.mean + (0.0 if summary.total else np.nan))

    @property
    def var(self) -> Any:
        return self._shaped(variances(self._sums[WEIGHTED], self._divisor))

    @property
    def cov(self) -> Any:
        """An array of shape (d, d), or for one-dimensional samples the variance."""
        return self._shaped(self._summary.covariances(self._divisor))

    @property
    def _divisor(self) -> float:
        raise NotImplementedError

    def _shaped(self, values: Floats) -> Any:
        return values if self._shape else values.item()

    def merge(self, other: Self) -> Self:
        """Add the samples of another accumulator, which is left as it is."""
        if not isinstance(other, _Accumulator) or other._weighted != self._weighted:
            raise TypeError(f"other must be a {type(self).__name__}, not {type(other).__name__}")
        mine, theirs = self._extremes, other._extremes
        if mine and not theirs:
            raise ValueError(
                "other keeps no diagnostics, so this accumulator would lose its own. Merge both "
                "into one that was made with diagnostics=False."
            )
        if other._shape is not None:
            self._check_shape(other._shape)
            if mine and theirs:
                mine = theirs if self._shape is None else mine.merged(theirs)
            self._add(other._shape, other._sums, mine, other._seconds)
        return self

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if self._shape not in (None, shape):
            raise ValueError(f"each sample has shape {shape}, but earlier ones had {self._shape}")

    def _add(
        self, shape: tuple[int, ...], sums: Floats, extremes: Extremes | None, seconds: float
    ) -> None:
        """`sums` are those of the new samples, and `extremes` those of all."""
        if self._shape is not None:
            both = np.array((self._sums, sums))
            try:
                add_up(both)
            except InvalidValueError:
                raise ValueError("x spans a range too wide for floats") from None
            sums = both[0].copy()
        self._shape, self._sums, self._extremes = shape, sums, extremes
        self._seconds += seconds

    def _restore(self, sums: Floats, lost: Floats, samples: Floats, *weights: Floats) -> None:
        """Redo the moments about the mean so far, near which the lost digits fit in a float."""
        origin, slots = sums[WEIGHTED, 1:, MEAN].copy(), slice(TERMS)
        arrays, buffers = (centred(samples, lost, origin), *weights), NO_BUFFERS
        sums[slots] = scan(arrays, self._dense, buffers if self._extremes else None)[slots]
        rows = sums[slots, 1:]
        mean = origin + rows[..., MEAN]
        rows[..., MEAN_REST] += (origin - mean) + rows[..., MEAN]
        rows[..., MEAN] = mean

    def _update(self, given: ArrayLike, *arrays: Floats) -> None:
        started, shape = time.perf_counter(), arrays[0].shape[1:]
        if not len(arrays[0]):
            return
        self._check_shape(shape)
        if extremes := self._extremes:
            if shape and self._shape is None:
                extremes = no_extremes(shape, self._weighted)
            sums, extremes = extremes.updated(arrays, self._dense)
        else:
            sums = scan(arrays, self._dense, None)
        if (lost := rounding_of(given, arrays[0])) is not None:
            self._restore(sums, lost, *arrays)
        self._add(shape, sums, extremes, time.perf_counter() - started)

    def _estimate(self, **options: Any) -> Estimate:
        if self.count < 2:
            raise ValueError(f"an estimate needs at least 2 samples, not {self.count}")
        method = Method(**{"shape": self._shape, "weighted": self._weighted, **options})
        estimate, problem = assess(self._sums, self._tails, method, "simd", self._seconds)
        if problem:
            warn_unreliable(problem)
        return estimate

    def to_dict(self) -> dict[str, Any]:
        """The whole state in JSON's types. Every later release can read it with `from_dict`."""
        content = {
            "shape": None if self._shape is None else list(self._shape),
            "sums": storage.pack(self._sums),
            "seconds": storage.pack(np.array(self._seconds)),
        }
        if tails := self._tails:
            return storage.seal(self._format, {**content, "tails": tails.stored()})
        return storage.seal(self._format + _LEAN, content)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The accumulator that `to_dict` described. One that is damaged or newer is refused."""
        restored = cls.__new__(cls)
        restored.__setstate__(stored)
        return restored

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, stored: dict[str, Any]) -> None:
        lean = self._format + _LEAN
        is_lean = storage.is_a(lean, stored)
        try:
            content = storage.unseal(lean if is_lean else self._format, stored)
        except ValueError as error:
            raise ValueError(f"the stored {self._format} cannot be read: {error}") from None
        self._shape = None if content["shape"] is None else tuple(content["shape"])
        shape, sums = self._shape or (), storage.unpack(content["sums"])
        tree = tree_for(self._weighted, math.prod(shape), self._dense)
        self._sums = tree.restored(1, sums[None]).stack[0]
        tails = no_extremes(shape, self._weighted).tails
        self._extremes = None if is_lean else Extremes(tails.restored(content["tails"]), self.count)
        self._seconds = storage.unpack(content["seconds"]).item()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(count={self.count}, mean={self.mean})"


class Moments(_Accumulator):
    """The running mean and covariance of samples that arrive in pieces.

    `var` and `cov` divide by n - 1, and are NaN for fewer than two samples.

    With `diagnostics=False` it keeps no tails or fourth moments, which makes it quicker. Its
    estimates are then not judged: their `reliable` is None.

    >>> mc.Moments(diagnostics=False).update([1, 2]).update([6]).var
    7.0
    """

    _weighted, _format = False, "Moments"
    __module__ = "fastmc"  # which pickles store

    def update(self, x: ArrayLike) -> Self:
        """Add finite samples, of shape (n,) or (n, d). After an error nothing has been added."""
        samples = _samples(x)
        try:
            self._update(x, samples)
        except InvalidValueError:
            check.finite_floats("x", samples)
            raise ValueError("x spans a range too wide for floats") from None
        return self

    @property
    def _divisor(self) -> float:
        return float(count - 1) if (count := self.count) > 1 else np.nan

    def estimate(self) -> Estimate:
        """The mean, with the standard error that it has if the samples are independent."""
        return self._estimate()


class WeightedMoments(_Accumulator):
    """The running weighted mean and covariance, with weights given as logarithms of any size.

    With normalised weights W, `mean` is sum W x and `var` is sum W (x - mean)^2.
    `diagnostics` is as for `Moments`.
    """

    _weighted, _format = True, "WeightedMoments"
    __module__ = "fastmc"  # which pickles store

    def update(self, x: ArrayLike, log_weights: ArrayLike) -> Self:
        """Add samples, of shape (n,) or (n, d). Where a weight is zero, x may be anything."""
        samples, logs = _samples(x), np.atleast_1d(check.floats("log_weights", log_weights))
        if logs.shape != samples.shape[:1]:
            raise ValueError(f"log_weights has shape {logs.shape}, for {len(samples)} samples")
        try:
            self._update(x, samples, logs)
        except InvalidValueError:
            check.check_log_weights("log_weights", logs)
            check.finite_floats("x", np.where(logs > -np.inf, samples.T, 0).T)
            raise ValueError("x spans a range too wide for floats") from None
        return self

    @property
    def _divisor(self) -> float:
        return self._summary.total or np.nan

    @property
    def ess(self) -> float:
        """The effective sample size, 1 / sum W^2."""
        return self._summary.ess

    @property
    def log_mean_weight(self) -> float:
        return self._summary.log_mean_weight

    def estimate(self, self_normalize: bool = True) -> Estimate:
        """The importance sampling estimate: sum W x, or else the mean of w x."""
        return self._estimate(self_normalize=check.flag("self_normalize", self_normalize))


class WeightedMeans(WeightedMoments):
    """Without the covariances, whose memory grows as the square of the columns."""

    _dense = False
