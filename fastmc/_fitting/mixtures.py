"""The components of a mixture of normals or Student's t, and the moments of weighted points."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.fitting import moments
from fastmc_kernels.maths import matrices
from fastmc_kernels.runtime.arrays import ROW, Floats, aligned
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from ..distributions._base import Distribution
from ..distributions._elliptical import MultivariateNormal, MultivariateT
from ..distributions._families.normal import Normal
from ..distributions._families.student_t import StudentT


def _split(points: Floats) -> tuple[int, int]:
    """The workers and the pieces."""
    pieces = -(-points.shape[1] // moments.PIECE)
    return max(min(workers_for(len(points) * points.size // 2**18, 1), pieces), 1), pieces


class Part(NamedTuple):
    """A component. `shape` is its covariance, or the matrix of that name of a t."""

    weight: float
    centre: Floats
    shape: Floats

    def factors(self) -> Floats:
        """Cholesky's factor of the shape and its inverse, each as a flat row."""
        dim, shape = len(self.centre), self.shape.ravel()
        found = np.empty((2, dim * dim))
        if not matrices.factorise(shape, dim, *found):  # so the correlations mean nothing
            diagonal = np.diag(np.fmax(np.diag(self.shape), 1e-280))
            matrices.factorise(diagonal.ravel(), dim, *found)
        return found

    def distances(self, points: Floats) -> tuple[Floats, float]:
        """The squared Mahalanobis distances of (d, n) points, and the log of the volume."""
        (factor, inverse), found = self.factors(), np.empty(points.shape[1])
        workers, pieces = _split(points)
        arguments = check.kernel_ready(points), check.kernel_ready(self.centre), inverse
        moments.distances(workers, pieces, *arguments, aligned(workers, len(points), ROW), found)
        return found, np.log(factor[:: len(points) + 1]).sum()

    def as_distribution(self, df: float, scalar: bool = False) -> Distribution:
        if scalar:
            ends = self.centre.item(), math.sqrt(self.shape.item())
            return Normal(*ends) if df == math.inf else StudentT(df, *ends)
        if df == math.inf:
            return MultivariateNormal(self.centre, self.shape)
        return MultivariateT(df, self.centre, self.shape)


class Fit(NamedTuple):
    parts: list[Part]
    df: float
    score: float = -math.inf  # the mean log density of the points


def shrink_correlations(shape: Floats, count: float) -> Floats:
    """Only where there are too few points for them."""
    trust = min(count / (2 * len(shape) + 2), 1)
    return trust * shape + (1 - trust) * np.diag(np.diag(shape))


def moments_of(points: Floats, weights: Floats) -> Part:
    """Of (d, n) points."""
    points, total, dim = check.kernel_ready(points), weights.sum(), len(points)
    shares = weights / total
    workers, pieces = _split(points)
    centre, sums = np.empty(dim), np.zeros((pieces, dim * dim))
    moments.weighted_sums(points, shares, centre)
    moments.scatter(workers, pieces, points, shares, centre, aligned(workers, dim + 1, ROW), sums)
    lower = sums.sum(axis=0).reshape(dim, dim)
    shape = lower + np.tril(lower, -1).T
    sizes = np.maximum(np.diag(shape) * 1e-13, (1e-15 * centre) ** 2 + 1e-290)
    return Part(total, centre, shape + np.diag(sizes))  # which keeps it positive definite


def overall(parts: list[Part]) -> Part:
    """One component that spans them all."""
    weights = np.array([part.weight for part in parts])
    between = moments_of(np.array([part.centre for part in parts]).T, weights)
    return between._replace(shape=between.shape + sum(part.weight * part.shape for part in parts))
