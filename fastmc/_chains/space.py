"""A distribution and a user's function in, the space in which samples move out.

Where the distribution has an inverse transform, that is the space of its standard normals. It has
no bounds and suits counts too. Otherwise it is the distribution's own, and needs its density.
"""

from typing import Any

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._core.lazy import cached_property
from .._core.stages import Transform, evaluate_at, stacked
from .._fitting.aim import Landscape
from .._fitting.spans import fills_space
from .._linking.ladder import NotOnLanesError
from .._linking.linker import Linker, settled_values
from .._runs.problem import refuse_values
from ..distributions._base import Distribution
from ..distributions._families.normal import Normal

_REACH = 37.5
"""The normal score whose tail is about the least float."""

_FAR = 7.0
"""Beyond this score, a transform that goes through a uniform starts to run out of digits."""


class Space:
    """Points are rows of an (n, `dim`) array. A value of the function above `most` is an error.

    `names` are what errors call the function and the distribution.
    """

    def __init__(
        self, names: tuple[str, str], function: Any, law: Distribution, most: float
    ) -> None:
        self._names, self.law = names, law
        check.function(names[0], function)
        self.most, self.linker = most, Linker()
        self.linker.points_may_tie = law._may_tie
        self._transform: Transform | None = None
        self.lack: ValueError | None = None  # why it has no transform
        try:
            _, self.dim, self.cut = self.transform(Linker())
        except NotOnLanesError:
            raise
        except ValueError as error:
            self.lack, self.dim, self.cut = error, law._dim or 1, 0.0
        self.function = law._taking(names[0], function)

    def transform(self, linker: Linker) -> Transform:
        """It is made once, unless it has a user's function, whose stage belongs to a linker."""
        if self._transform:
            return self._transform
        before, transform = linker.requests, self.law._from_normals(linker, _REACH)
        self._transform = None if linker.requests > before else transform
        return transform

    def of_points(self, linker: Linker, inner: Stage) -> Stage:
        """From the stage of a function of samples."""
        return inner if self.lack else self.transform(linker).then(inner, self.law._dim or 1).stage

    def _immovable(self, reason: str) -> ValueError:
        return ValueError(
            f"chains cannot move in this {self._names[1]}: it has no inverse transform, and "
            f"{reason}. Use the distribution of its random inputs, and make the sample in "
            f"{self._names[0]}"
        )

    def stages(self) -> list[Stage]:
        """The function of a point, and the log density if the points are not standard normal."""
        linker = self.linker
        inner = linker.link_scalar(self._names[0], self.function, self.law._dim)
        try:
            density = [self.law._stage("_density", linker)] if self.lack else []
        except ValueError:
            raise self._immovable("no logpdf") from None
        return [self.of_points(linker, inner), *density]

    def samples(self, points: Floats, linker: Linker | None = None) -> Floats:
        if self.lack:
            return points
        linker = linker or self.linker
        return evaluate_at(linker, self.transform(linker).stage, points, self.law._dim or 1)

    def check(self, points: Floats, values: Floats, log_densities: Floats) -> None:
        """Raise for the first point with a bad result."""
        for name, found, most in (
            (f"the logpdf of {self._names[1]}", log_densities, np.finfo(float).max),
            (self._names[0], values, self.most),
        ):
            if (bad := ~(found <= most)).any():
                samples = self.samples(points[bad][:1])
                refuse_values(name, found[bad, None], bad[bad, None], samples, self.law._dim)

    def results(self, points: Floats) -> tuple[Floats, Floats]:
        """The function's values, and the log density up to a constant."""
        values, log_densities = self.unchecked(points).T
        self.check(points, values, log_densities)
        if (log_densities == -np.inf).any():
            raise self._immovable("its logpdf is -inf at some of its own samples")
        return values, log_densities

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        if not self.lack:
            return Normal().sample((size, self.dim), rng=rng)  # type: ignore[no-any-return]
        points = np.asarray(self.law.sample(size, rng=rng), float).reshape(size, self.dim)
        if (np.diff(np.sort(points[:1024], axis=0), axis=0) == 0).mean(axis=0).max() > 0.01:
            raise self._immovable("it is not continuous")
        if size > 2 * self.dim and not fills_space(points):
            raise self._immovable("its samples lie in a subspace")
        return points

    @cached_property
    @np.errstate(all="ignore")
    def leashes(self) -> Floats:
        """For the kernel. A normal may leap further if its transform is linear."""
        if self.lack:
            return np.empty(0)
        steps = np.multiply.outer([0, 1, 20, -20], np.eye(self.dim)).reshape(-1, self.dim)
        middle, near, *far = self.samples(steps).reshape(4, self.dim, -1)
        gaps = np.abs(far - middle - np.multiply.outer([20, -20], near - middle))
        return np.where((gaps <= 1e-3 * np.abs(near - middle)).all(axis=(0, 2)), 200.0, 20.0)

    def unchecked(self, points: Floats) -> Floats:
        """As `results`, in two columns."""

        def make() -> tuple[Stage, int]:
            parts = [(stage, 1) for stage in self.stages()]
            return stacked(combine.evaluate_each(), parts), len(parts)

        found = settled_values(self.linker, make, points)
        if self.lack:
            return found
        return np.column_stack([found, -np.einsum("ij,ij->i", points, points) / 2])

    @np.errstate(all="ignore")
    def log_prior(self, points: Floats) -> Floats:
        """For a law that has no transform. NaN counts as no mass."""
        found = self.law.logpdf(points.reshape(-1, *self.law._event))
        return np.where(found < np.inf, found, -np.inf)

    def is_unresolved(self, points: Floats) -> bool:
        """Whether some points are so far out that the transform hardly tells them apart."""
        if self.lack or not len(far := points[np.abs(points).max(axis=1) > _FAR]):
            return False
        is_continuous = [not axis.discrete for axis in self.law._axes]
        is_same = self.samples(far) == self.samples(np.where(np.abs(far) > _FAR, 1.0001, 1.1) * far)
        return bool(is_same[:, is_continuous].any(axis=1).sum() > len(points) / 200)


class Posterior(Landscape):
    """For searches and draws, which stray far from the (n, d) `particles`.

    A model's NaN there is taken to be no mass. It is not asked where no chain would leap.
    """

    def __init__(self, space: Space, particles: Floats) -> None:
        self._space, self.dim, self.evaluations = space, space.dim, 0
        self.low, self.high = np.full(space.dim, -np.inf), np.full(space.dim, np.inf)
        self._furthest = np.maximum(particles.max(axis=0), -particles.min(axis=0))

    @np.errstate(all="ignore")
    def log_target(self, x: Floats) -> Floats:
        heights, space = np.full(len(x), -np.inf), self._space
        if space.lack:
            is_near = space.log_prior(x) > -np.inf
        else:
            is_near = (x * x < np.maximum(1.5 * self._furthest**2, 3 * space.leashes)).all(axis=1)
        if is_near.any():
            heights[is_near] = space.unchecked(x if is_near.all() else x[is_near]).sum(axis=1)
        self.evaluations += int(is_near.sum())
        return np.where(heights < np.inf, heights, -np.inf)

    def log_weights(self, x: Floats, proposal: Distribution) -> Floats:
        return self.log_target(x) - proposal.logpdf(x)  # type: ignore[no-any-return]
