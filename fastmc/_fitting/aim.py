"""The density that the best proposal would have, up to a constant, and the box that holds it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._linking.linker import Linker, settled_values
from .._logspace.sums import softmax
from .._runs.problem import Ratio, values_of
from ..distributions._base import Distribution
from .weights import effective


class Landscape(ABC):
    """What a search climbs, within a box. Points are rows of an (n, d) array."""

    dim: int | None
    low: Floats
    high: Floats

    @abstractmethod
    def log_target(self, x: Floats) -> Floats: ...

    @abstractmethod
    def log_weights(self, x: Floats, proposal: Distribution) -> Floats: ...

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def holds(self, x: Floats) -> Any:
        if self.is_bounded:
            return ((x > self.low) & (x < self.high)).all(axis=1)
        return np.isfinite(np.einsum("ij->i", x))


class Aim(Landscape):
    """`x` are samples of `initial`."""

    def __init__(self, target: Any, initial: Distribution, f: Any, x: Floats) -> None:
        self._ratio, self._f, self.dim = Ratio(target, initial), f, initial._dim
        self._linker, self._linker_of_f, self.saw_f = Linker(), Linker(), f is None
        axes = (self._ratio.target or initial)._axes
        self.low, self.high = np.array([axis[:2] for axis in axes], float).T.copy()
        self.log_target(x)  # so that the linker's probation is on typical points
        if self._ratio.target is None:
            self._drop_false_bounds(x)

    def log_target(self, x: Floats) -> Floats:
        def make() -> tuple[Stage, int]:
            return self._ratio.target_stage(self._linker), 1

        return settled_values(self._linker, make, x)[:, 0]

    @np.errstate(all="ignore")
    def _drop_false_bounds(self, x: Floats) -> None:
        """Those of the initial distribution beyond which the target has mass."""
        for ends, far in ((self.low, -np.inf), (self.high, np.inf)):
            for j in np.flatnonzero(np.isfinite(ends)):
                beyond = x.copy()
                beyond[:, j] = ends[j] + (ends[j] - x[:, j]) * np.geomspace(1e-3, 1e3, len(x))
                if np.isfinite(self.log_target(beyond)[beyond[:, j] != ends[j]]).any():
                    ends[j] = far

    def log_weights(self, x: Floats, proposal: Distribution) -> Floats:
        samples, above = x if self.dim else x[:, 0], self.log_target(x)
        inside = self.holds(x) & (above != -np.inf)
        with np.errstate(invalid="ignore"):
            logs = np.where(inside, above - proposal.logpdf(samples), -np.inf)
        if not (valid := logs < np.inf).all():
            raise Ratio(self._ratio.function, proposal).explain(samples[valid.argmin()])
        return logs if self._f is None or not inside.any() else self._times_f(x, logs)

    def _times_f(self, x: Floats, logs: Floats) -> Floats:
        """|f|, or for a self-normalised estimate |f - mean| and enough to keep the weights tame."""
        live, normalised = logs > logs.max() - 1400, self._ratio.target is None
        weights = softmax(logs[live])
        if normalised and effective(weights) < 50:  # too few to say what the mean is
            return logs
        values = values_of(self._linker_of_f, self._f, x[live], self.dim)
        values = np.abs(values - normalised * (weights @ values))
        self.saw_f |= normalised or bool(values.any())
        if not values.any():
            return logs
        values /= values.max(axis=0) + 5e-324
        sizes = np.hypot.reduce(values / np.maximum(weights @ values, 1e-290), axis=1)
        aimed = np.full(len(logs), -np.inf)
        with np.errstate(divide="ignore"):
            aimed[live] = logs[live] + np.log(sizes + 0.25 * normalised)
        return aimed
