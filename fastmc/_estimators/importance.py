"""Importance samples that are kept."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Array, Floats

from .._compiler.linker import Linker
from .._compiler.memo import one_call
from .._core import checks as check
from .._core.lazy import cached_property
from .._core.weights import Weights
from .._discrete.resample import resample
from .._logspace.sums import ess, logsumexp
from .._runs.edges import is_piled
from .._runs.problem import Ratio, values_of
from .._statistics.accumulators import WeightedMeans
from .._statistics.estimate import Estimate
from .._statistics.psis import smooth, usable_limit
from ..distributions._base import apply_stage


class WeightedSample:
    """Independent samples, of shape (n,) or (n, d), with their log weights. Both are read-only."""

    _has_proposal = True

    def __init__(self, samples: ArrayLike, log_weights: ArrayLike) -> None:
        points, logs = (
            check.real_array("samples", samples),
            check.floats("log_weights", log_weights, 1),
        )
        if points.ndim not in (1, 2) or len(points) != len(logs):
            raise ValueError(f"samples has shape {points.shape}, for {len(logs)} log weights")
        self._hold(points.copy(), logs.copy())

    def _hold(self, samples: Array, log_weights: Floats, raw_k: float | None = None) -> Self:
        if not -np.inf < log_weights.max(initial=-np.inf) < np.inf:
            Weights("log_weights", log_weights, True).explain()
        self._samples, self._log_weights, self._raw_k = samples, log_weights, raw_k
        return self

    @classmethod
    def _adopt(cls, samples: Array, log_weights: Floats, raw_k: float | None = None) -> Self:
        """Without a copy. `raw_k` is that of the weights before smoothing, if they are smoothed."""
        return cls.__new__(cls)._hold(samples, log_weights, raw_k)

    def __len__(self) -> int:
        return len(self._log_weights)

    def __repr__(self) -> str:
        return f"WeightedSample(n={len(self)}, ess={self.ess:.1f}, pareto_k={self.pareto_k:.2f})"

    @property
    def samples(self) -> Array:
        return check.kernel_ready(self._samples, self._samples.dtype)

    @property
    def log_weights(self) -> Floats:
        return check.kernel_ready(self._log_weights)

    @property
    def ess(self) -> float:
        return float(ess(self._log_weights))

    @property
    def log_normalizer(self) -> float:
        """The log of the mean weight."""
        return float(logsumexp(self._log_weights)) - math.log(len(self))

    @cached_property
    def pareto_k(self) -> float:
        """The shape of the weights' tail, before any smoothing."""
        return float(smooth(self.log_weights, 1.0, -1)[1]) if self._raw_k is None else self._raw_k

    def smoothed(self) -> "WeightedSample":
        """The same samples with Pareto-smoothed weights, which tolerate a heavier tail."""
        if self._raw_k is not None:
            return self
        normalised, pareto_k, log_total = smooth(self.log_weights, 1.0, -1)
        return WeightedSample._adopt(self._samples, normalised + log_total, float(pareto_k))

    @one_call
    def expect(self, f: Callable[..., Any], *, self_normalize: bool = True) -> Estimate:
        """The weighted mean of `f`, which is evaluated only where the weight is not zero."""
        logs, linker = self._log_weights, Linker()
        dim = self._samples.shape[1] if self._samples.ndim == 2 else None
        live = logs >= logs.max() - 1400  # beyond that, even the root of a weight is zero
        points = self._samples[live].reshape(-1, dim or 1)

        found = values_of(linker, f, points, dim)
        values = np.zeros((len(self), found.shape[1]))
        values[live] = found
        estimate = (
            WeightedMeans()
            .update(values, np.where(live, logs, -np.inf))
            ._estimate(
                shape=linker.link("f", f, dim).shape,
                self_normalize=check.flag("self_normalize", self_normalize),
                has_proposal=self._has_proposal,
                smoothed=None if self._raw_k is None else (self._raw_k, usable_limit(len(self))),
            )
        )
        estimate = self._reviewed(estimate, values, self_normalize)
        return dataclasses.replace(estimate, path=linker.path)

    def _reviewed(self, estimate: Estimate, values: Floats, self_normalize: bool) -> Estimate:
        """For samples that are not independent, the estimate with its true error bar."""
        return estimate

    def quantile(self, q: ArrayLike) -> Any:
        """The least samples whose cumulative weight reaches `q`, for each coordinate."""
        weights, levels = np.exp(self._log_weights - self._log_weights.max()), check.levels("q", q)
        points, weights = self._samples[weights > 0], weights[weights > 0]
        if (weights == 1).all():
            return np.quantile(points, levels, 0, method="inverted_cdf")
        reached = np.where(levels < 1, levels * (1 - 1e-12), 1.0)  # but for the rounding of sums
        return np.quantile(points, reached, 0, method="inverted_cdf", weights=weights)

    def resample(
        self, size: check.Size = None, *, scheme: str = "systematic", rng: check.Rng = None
    ) -> Array:
        """Equally weighted samples, by default as many as there are. Repeats are adjacent."""
        return self._samples[
            resample(None, size, log_weights=self._log_weights, scheme=scheme, rng=rng)
        ]


@one_call
def importance_sample(
    target: Any, proposal: Any, size: float, *, rng: check.Rng = None
) -> WeightedSample:
    """Draw `size` samples of `proposal`, weighted by the density of `target` over its own.

    `target` is a distribution, or a function that gives a log density up to a constant.
    """
    ratio = Ratio(target, proposal)
    ratio.require_cover()
    samples = ratio.proposal.sample(check.count("size", size, least=1), rng=rng)
    if is_piled(ratio.proposal) and np.isinf(samples).any():
        raise ValueError("some samples of proposal overflow: work with their logarithms")
    log_weights = apply_stage(ratio.stage, samples, ratio.proposal._event)
    if not (valid := log_weights < np.inf).all():
        raise ratio.explain(samples[valid.argmin()])
    return WeightedSample._adopt(samples, log_weights)
