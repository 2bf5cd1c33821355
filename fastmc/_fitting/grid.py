"""The map from the unit cube to the region of an integral, and fitting it to an integrand."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import default_rng  # NumPy's own, even after compat.install()

from fastmc_kernels.fitting import grid
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core.stages import evaluate_at
from .._linking.linker import Linker, settled_values
from .._runs.change import Change
from .._runs.problem import refuse_values
from .._statistics.estimate import Estimate
from ..distributions._warped import box_parameters
from .weights import effective, temper

_BINS = (32, 32, 64, 128)
"""Before each round with enough effective samples, and after the last."""

_MOST_ROUNDS, _KEPT_ESS = 16, 0.03
_FAR, _MOST_STRETCHES, _PROBES = 30.0, 40, 512


class Grid(Change):
    """`factor` multiplies the Jacobian, which leaves out the lengths of finite sides."""

    def __init__(self, low: Floats, high: Floats, dim: int | None, factor: float) -> None:
        self.dim, self._factor, self._box = dim, factor, box_parameters(low, high)
        self.identity = low, high
        self._edges, self._units = self._even(1), np.ones(len(low))
        self._open = np.flatnonzero(np.isinf(low) | np.isinf(high))

    def _even(self, bins: int) -> Floats:
        return np.tile(np.arange(bins + 1) / bins, (len(self._box), 1))

    @property
    def stage(self) -> Stage:
        axes = np.concatenate([self._box, self._units[:, None], self._edges], axis=1)
        return Stage(grid.through_grid(), np.append(self._factor, axes))

    def around(self, linker: Linker, inner: Stage) -> Stage:
        return Stage(grid.times_jacobian(), links=[self.stage, inner], work=len(self._box) + 1)

    def points(self, linker: Linker, samples: Floats) -> Floats:
        return evaluate_at(linker, self.stage, samples, len(self._box) + 1)[:, :-1]

    def _values(self, linker: Linker, f: Any, u: Floats) -> Floats:
        def make() -> tuple[Stage, int]:
            linked = linker.link("f", f, self.dim)
            return self.around(linker, linked.stage), linked.outputs

        values = settled_values(linker, make, u)
        if not np.isfinite(values).all():
            refuse_values("f", values, ~np.isfinite(values), self.points(linker, u), self.dim)
        return values

    def _deviation(self, u: Floats, values: Floats) -> Floats:
        """That of the integrand on an even grid, from its values on this one."""
        bins, scale = self._edges.shape[1] - 1, np.abs(values).max(axis=0) + 5e-324
        slopes = np.diff(self._edges).T * bins
        jacobian = np.take_along_axis(slopes, (u * bins).astype(int), 0).prod(axis=1)
        relative = values / scale
        variance = (1 / jacobian) @ relative**2 / len(u) - relative.mean(axis=0) ** 2
        return np.sqrt(np.maximum(variance, 0)) * scale  # type: ignore[no-any-return]

    def _stretched(self, linker: Linker, u: Floats, sizes: Floats) -> bool:
        """Lengthen the unit of each infinite side along which most of the integral is far out.

        Otherwise it is crowded into the last bins, where one direction can lose all its samples.
        """
        if not len(self._open):
            return False
        ends = self._box[self._open, :2]
        origins = np.where(np.isinf(ends), 0, ends).sum(axis=1)
        distances = np.abs(self.points(linker, u)[:, self._open] - origins)
        is_far = sizes @ (distances > _FAR * self._units[self._open]) > 0.3 * sizes.sum()
        for j, column in zip(self._open[is_far], distances.T[is_far], strict=True):
            self._units[j] = np.quantile(column, 0.75, method="inverted_cdf", weights=sizes)
        return bool(is_far.any())

    @np.errstate(all="ignore")
    def problem(self, values: Callable[[Floats], Floats], estimate: Estimate) -> str | None:
        """Probe the infinite sides beyond where the samples reached, evenly in the log of u."""
        if not len(self._open):
            return None
        rng, rows = default_rng(0), np.arange(_PROBES)
        sides, ways = np.nonzero(np.isinf(self._box[:, :2]))
        chosen, span = rows % len(sides), max(math.log(2.0**52 / estimate.n), 1.0)
        u, gap = rng.random((_PROBES, len(self._box))), np.exp(-span * rows / _PROBES) / estimate.n
        u[rows, sides[chosen]] = np.where(ways[chosen], 1 - gap, gap)
        try:
            sizes = np.nan_to_num(np.abs(values(u))[:, : np.size(estimate.value)], posinf=0)
        except (ArithmeticError, LookupError, ValueError):  # f need not cope so far out
            return None
        usual = 100 * np.ravel(np.abs(estimate.value) + estimate.stderr * math.sqrt(estimate.n))
        unseen = gap @ np.where(sizes > usual, sizes, 0) * span * len(sides) / _PROBES
        if (unseen <= 3 * np.ravel(estimate.stderr)).all():
            return None
        return (
            f"About {unseen.max():.1g} of the integral lies further out than the samples reached. "
            "Rescale the variables, or split the range."
        )

    def fit(self, f: Any, key: int, n: int | None) -> None:
        """Refine the grid in rounds of pilot samples, which are fewer if `n` is small."""
        linker, rng, sides = Linker(), default_rng(key + 2**63), len(self._box)
        size = 2048 * min(sides, 8) if n is None else min(max(n // 16, 512), 2048 * min(sides, 8))
        self._edges, self.is_fitted, started = self._even(_BINS[0]), True, 0.0
        rounds = trusted = stretches = 0
        while rounds < _MOST_ROUNDS:
            rounds += 1
            u = rng.random((size, sides))
            values = self._values(linker, f, u)
            started = started or time.perf_counter()  # the first round may have compiled f
            sizes = np.abs(values)
            if not sizes.any():
                continue
            sizes /= sizes.max(axis=0) + 5e-324
            sizes = sizes.dot(1 / np.maximum(sizes.sum(axis=0), 1))
            if stretches < _MOST_STRETCHES and self._stretched(linker, u, sizes):
                self._edges, self.is_stretched = self._even(_BINS[0]), True
                rounds, trusted, stretches = 0, 0, stretches + 1
                continue
            tempered = effective(sizes) < size * _KEPT_ESS
            if tempered:
                live = sizes > 0
                sizes[live] = temper(np.log(sizes[live]), min(size * _KEPT_ESS, live.sum() / 2))[0]
            trusted += not tempered
            if trusted == len(_BINS) - 1 or rounds == _MOST_ROUNDS:
                self.plain_deviation = self._deviation(u, values)
            refined = np.empty((sides, _BINS[trusted] + 1))
            scratch = np.empty((4, 2 * self._edges.shape[1] - 1))
            grid.refine(self._edges, u, sizes * sizes, scratch, refined)
            self._edges = refined
            if self.plain_deviation is not None:
                break
        self.seconds = time.perf_counter() - started
