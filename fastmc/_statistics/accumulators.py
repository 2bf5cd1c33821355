"""Streaming means and covariances."""

import copy
import math
import time
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import CHUNK, ROW, Floats, aligned, chunks_in
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import Threaded, workers_for
from fastmc_kernels.statistics import accumulate
from fastmc_kernels.statistics.summary import MEAN, MEAN_REST
from fastmc_kernels.statistics.tree import merge_sets
from fastmc_kernels.statistics.weighted import SLOTS, TERMS, WEIGHTED

from .._core import checks as check
from .._core import storage
from .._core.errors import warn_unreliable
from .centring import centred, rounding_of
from .estimate import Estimate
from .report import Method, assess
from .summary import Summary, Tree
from .tails import Tails, tail_length, worth_keeping

_PILOT = 2 * CHUNK


def _samples(x: ArrayLike) -> Floats:
    samples = np.atleast_1d(check.floats("x", x))
    if samples.ndim > 2 or 0 in samples.shape[1:]:
        raise ValueError(f"x must have shape (n,) or (n, d), not {samples.shape}")
    return samples


def _keep(n: int) -> int:
    """More than the tail of n samples, as these may be a small part of a later whole."""
    return tail_length(n) + 32


class _Accumulator:
    _kernel: ClassVar[Threaded]
    _weighted: ClassVar[bool]
    _format: ClassVar[str]
    _dense = True

    def __init__(self) -> None:
        self._shape: tuple[int, ...] | None = None
        self._sums = self._tree(1).total()
        self._tails = Tails(1, self._weighted)
        self._seconds = 0.0

    def _tree(self, columns: int) -> Tree:
        return Tree(SLOTS if self._weighted else 1, columns, self._dense)

    @property
    def _summary(self) -> Summary:
        return Summary(self._sums[WEIGHTED])

    @property
    def count(self) -> int:
        """The number of samples so far."""
        return self._summary.count

    @property
    def mean(self) -> Any:
        """A number, or an array of shape (d,). NaN while there is nothing to average."""
        summary = self._summary
        return self._shaped(summary.mean + (0.0 if summary.total else np.nan))

    @property
    def var(self) -> Any:
        return self._shaped(self._summary.variances(self._divisor))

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
        if other._shape is not None:
            self._add(other._shape, other._sums, other._tails, other._seconds)
        return self

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if self._shape not in (None, shape):
            raise ValueError(f"each sample has shape {shape}, but earlier ones had {self._shape}")

    def _add(self, shape: tuple[int, ...], sums: Floats, tails: Tails, seconds: float) -> None:
        """No array is changed in place, so copies of an accumulator are independent."""
        self._check_shape(shape)
        if self._shape is not None:
            sums, added = self._sums.copy(), sums
            merge_sets(sums, added)
            tails = copy.copy(tails)
            tails.merge(self._tails, _keep(Summary(sums[WEIGHTED]).count))
        if not np.isfinite(sums[WEIGHTED]).all():
            raise ValueError("x spans a range too wide for floats")
        self._shape, self._sums, self._tails = shape, sums, tails
        self._seconds += seconds

    def _scan(self, arrays: list[Floats], tails: Tails, expected: float, keep: int) -> Floats:
        """Summarise the arrays, and add to `tails` what exceeds its floors."""
        chunks, columns = chunks_in(len(arrays[0])), arrays[0][0].size
        tree, workers = self._tree(columns), workers_for(chunks, -(-8 // columns))
        spaces = aligned(workers, columns + 2 * self._weighted, ROW)
        sums, flat = tree.blank(chunks), [array.reshape(-1) for array in arrays]

        def run(*tail: Any) -> None:
            sums[:] = 0
            self._kernel(workers, chunks, *flat, spaces, tree.scratch(workers), sums, *tail)

        tails.add(tails.collect(run, workers, expected), keep)
        return tree.pushed(sums).total()

    def _restore(self, sums: Floats, lost: Floats, samples: Floats, *weights: Floats) -> None:
        """Redo the moments about the mean so far, near which the lost digits fit in a float."""
        origin, slots = sums[WEIGHTED, 1:, MEAN].copy(), slice(TERMS)
        unused = Tails(len(origin), self._weighted)
        unused.floors[:] = np.inf
        sums[slots] = self._scan([centred(samples, lost, origin), *weights], unused, 0, 1)[slots]
        rows = sums[slots, 1:]
        mean = origin + rows[..., MEAN]
        rows[..., MEAN_REST] += (origin - mean) + rows[..., MEAN]
        rows[..., MEAN] = mean

    def _update(self, given: ArrayLike, *arrays: Floats) -> None:
        started, size = time.perf_counter(), len(arrays[0])
        if size == 0:
            return
        self._check_shape(arrays[0].shape[1:])
        tails, expected = Tails(arrays[0][0].size, self._weighted), float(size)
        if size > 4 * _PILOT:  # evenly spaced samples show roughly where the tails begin
            pilot = [check.kernel_ready(array[:: size // _PILOT | 1]) for array in arrays]
            keep = worth_keeping(len(pilot[0]), size)
            self._scan(pilot, tails, len(pilot[0]), keep)
            tails.kept, expected = tails.kept[:, :0], 3 * size * keep / len(pilot[0])
        sums = self._scan(list(arrays), tails, expected, _keep(size))
        if (lost := rounding_of(given, arrays[0])) is not None:
            self._restore(sums, lost, *arrays)
        self._add(arrays[0].shape[1:], sums, tails, time.perf_counter() - started)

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
            "tails": self._tails.stored(),
            "seconds": storage.pack(np.array(self._seconds)),
        }
        return storage.seal(self._format, content)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The accumulator that `to_dict` described. One that is damaged or newer is refused."""
        restored = cls.__new__(cls)
        restored.__setstate__(stored)
        return restored

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, stored: dict[str, Any]) -> None:
        try:
            content = storage.unseal(self._format, stored)
        except ValueError as error:
            raise ValueError(f"the stored {self._format} cannot be read: {error}") from None
        self._shape = None if content["shape"] is None else tuple(content["shape"])
        columns = math.prod(self._shape or ())
        self._sums = self._tree(columns).restored(1, storage.unpack(content["sums"])[None]).stack[0]
        self._tails = Tails(columns, self._weighted).restored(content["tails"])
        self._seconds = storage.unpack(content["seconds"]).item()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(count={self.count}, mean={self.mean})"


class Moments(_Accumulator):
    """The running mean and covariance of samples that arrive in pieces.

    `var` and `cov` divide by n - 1, and are NaN for fewer than two samples.
    """

    _kernel, _weighted, _format = accumulate.moments, False, "Moments"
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
        return self.count - 1 if self.count > 1 else np.nan

    def estimate(self) -> Estimate:
        """The mean, with the standard error that it has if the samples are independent."""
        return self._estimate()


class WeightedMoments(_Accumulator):
    """The running weighted mean and covariance, with weights given as logarithms of any size.

    With normalised weights W, `mean` is sum W x and `var` is sum W (x - mean)^2.
    """

    _kernel, _weighted, _format = accumulate.weighted_moments, True, "WeightedMoments"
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
