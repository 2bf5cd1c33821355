"""Importance samples that are kept."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Array, Floats

from .._core import checks as check
from .._core.errors import from_extra
from .._core.lazy import cached_property
from .._core.weights import Weights
from .._discrete.resample import resample
from .._linking.linker import Linker
from .._linking.memo import one_call
from .._linking.outcomes import Layout
from .._logspace.sums import ess, logsumexp, softmax
from .._runs.edges import is_piled
from .._runs.problem import Ratio, values_of
from .._statistics.accumulators import WeightedMeans
from .._statistics.estimate import Estimate
from .._statistics.method import Variation
from .._statistics.psis import smooth, usable_limit
from ..distributions._base import apply_stage
from .parameters import (
    Parameter,
    ParameterSummary,
    columns_of,
    for_arviz,
    numbers_of,
    parameters_of,
)


def _quantiles(points: Array, log_weights: Floats, levels: Floats) -> Any:
    weights = np.exp(log_weights - log_weights.max())
    points, weights = points[weights > 0], weights[weights > 0]
    if (weights == 1).all():
        return np.quantile(points, levels, 0, method="inverted_cdf")
    reached = np.where(levels < 1, levels * (1 - 1e-12), 1.0)  # but for the rounding of sums
    return np.quantile(points, reached, 0, method="inverted_cdf", weights=weights)


class WeightedSample:
    """Independent samples, of shape (n,) or (n, d), with their log weights. Both are read-only."""

    _has_proposal = True
    _layout: Layout | None = None  # if the samples stand for a trial's outcomes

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
        linker, dim = Linker(), self._samples.shape[1] if self._samples.ndim == 2 else None
        f = self._layout.taking_rows("f", f) if self._layout else f
        found = values_of(linker, f, self._samples[self._is_live].reshape(-1, dim or 1), dim)
        linked, is_ratio = linker.link("f", f, dim), check.flag("self_normalize", self_normalize)
        estimate = self._mean_of(found, linked.shape, is_ratio, lambda: linked.variations(True))
        return dataclasses.replace(estimate, path=linker.path)

    @property
    def _is_live(self) -> Array:
        """For the others, even the root of the weight is zero."""
        return self._log_weights >= self._log_weights.max() - 1400  # type: ignore[no-any-return]

    def _mean_of(
        self,
        found: Floats,
        shape: tuple[int, ...],
        self_normalize: bool,
        variations: Callable[[], Sequence[Variation]],
    ) -> Estimate:
        """From a row of values for each live sample."""
        values, live = np.zeros((len(self), found.shape[1])), self._is_live
        values[live] = found
        estimate = (
            WeightedMeans()
            .update(values, np.where(live, self._log_weights, -np.inf))
            ._estimate(
                shape=shape,
                variations=variations,
                self_normalize=self_normalize,
                has_proposal=self._has_proposal,
                smoothed=None if self._raw_k is None else (self._raw_k, usable_limit(len(self))),
            )
        )
        return self._reviewed(estimate, values, self_normalize)

    def _reviewed(self, estimate: Estimate, values: Floats, self_normalize: bool) -> Estimate:
        """For samples that are not independent, the estimate with its true error bar."""
        return estimate

    def quantile(self, q: ArrayLike) -> Any:
        """The least samples whose cumulative weight reaches `q`, for each coordinate."""
        return _quantiles(self._samples, self._log_weights, check.levels("q", q))

    @property
    def _parameters(self) -> dict[str, Array]:
        return parameters_of(self.samples, self._layout)

    @staticmethod
    def _variations_of(points: Floats) -> list[Variation]:
        """A parameter that never varies is taken to be fixed, unless it may be a share."""
        return [Variation(is_smooth=x not in (0, 1)) for x in points[0].tolist()]

    def summary(self, level: float = 0.95) -> ParameterSummary:
        """For each parameter: its `mean`, that mean's Monte Carlo `stderr`, its `sd`, and the `low`
        and `high` ends of a central interval. It is a dict by name, and prints as a table.

        >>> found = mc.importance_sample(mc.Normal(3, 1), mc.Normal(3, 2), 10**5, rng=0).summary()
        >>> round(found["x"].mean, 1), round(found["x"].sd, 1), round(found["x"].low)
        (3.0, 1.0, 1)
        """
        level, live = check.confidence(level), self._is_live
        names, columns = zip(*numbers_of(self._parameters), strict=True)
        points, logs = np.column_stack(columns)[live].astype(float), self._log_weights[live]
        found = self._mean_of(points, (len(names),), True, lambda: self._variations_of(points))
        offsets = (points - found.value) * np.sqrt(softmax(logs))[:, None]
        ends = _quantiles(points, logs, np.array([1 - level, 1 + level]) / 2)
        rows = np.column_stack([found.value, found.stderr, np.hypot.reduce(offsets, 0), *ends])
        summary = ParameterSummary(zip(names, map(Parameter._make, rows.tolist()), strict=True))
        summary.title = f"{len(self):,} samples, worth {self.ess:,.0f} independent ones"
        summary.level, summary.is_reliable = level, bool(found.reliable)
        return summary

    def to_pandas(self) -> Any:
        """A DataFrame with a column for each number and label, and last one of `log_weight`."""
        table = from_extra("pandas", "to_pandas").DataFrame(dict(columns_of(self._parameters)))
        table.insert(table.shape[1], "log_weight", self._log_weights.copy(), allow_duplicates=True)
        return table.rename_axis("sample")

    def to_arviz(self, *, rng: check.Rng = None) -> Any:
        """The posterior, as four chains. ArviZ takes no weights, so uneven ones are resampled.

        Bools become 0 and 1. A name that ArviZ keeps for itself, such as "draw", gains a "_".
        """
        logs = self._log_weights
        is_even = (logs == logs[0]).all()
        order = self._neighbours() if is_even else resample(None, log_weights=logs, rng=rng)
        return for_arviz(self._parameters, order)

    def _neighbours(self) -> Array:
        """An order of the samples in which those that are correlated lie side by side."""
        return np.arange(len(self))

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
