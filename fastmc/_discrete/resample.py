"""Resampling, as in a particle filter."""

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.discrete import resample as kernels
from fastmc_kernels.discrete import resample_small
from fastmc_kernels.discrete.resample_small import SCHEMES
from fastmc_kernels.runtime.arrays import BLOCK, Floats, Ints, chunks_in
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from .._core.weights import Weights, either
from . import variates


def match(weights: Weights, kind: int, points: Floats, out: Ints) -> None:
    """Fill `out` with the indices that the points of a kind fall on."""
    chunks = chunks_in(len(weights.values))
    offsets, given = np.empty(chunks + 1), (weights.values, weights.in_logs)
    try:
        reference = kernels.cumulate(*given, offsets)
    except InvalidValueError:
        weights.explain()
    if out.size:
        kernels.match_chunks(
            workers_for(chunks), chunks, *given, reference, offsets, kind, points, out
        )


def _sorted_points(size: int, rng: check.Rng) -> Floats:
    points = variates.exponentials(size + 1, rng)
    kernels.sort_by_spacings(points)
    return points


def round_counts(weights: Weights, uniforms: Floats | None, rng: check.Rng, out: Ints) -> None:
    """Each expected count's whole part, and the rest by SSP with `uniforms`, or else at random."""
    fractions = weights.normalised()
    counts = np.empty(len(fractions), np.int64)
    missing = kernels.split_whole(fractions, out.size, counts)
    extra = np.empty(missing if uniforms is None else 0, np.int64)
    if uniforms is not None:
        kernels.pair_off(fractions, uniforms, missing, counts)
    elif missing:
        rest = Weights(weights.name, check.kernel_ready(fractions), False)
        match(rest, kernels.SORTED, _sorted_points(missing, rng), extra)
    kernels.expand(counts, extra, out)


def resample(
    weights: ArrayLike | None = None,
    size: check.Size = None,
    *,
    log_weights: ArrayLike | None = None,
    scheme: str = "systematic",
    rng: check.Rng = None,
) -> Ints:
    """Sorted indices, each appearing on average `size` times its normalised weight.

    `size` defaults to the number of weights, which may have any scale. The schemes are
    "multinomial" (independent draws), "stratified", "systematic", "residual" and "ssp". With
    "systematic" and "ssp", each count is its expectation rounded up or down.
    """
    if scheme not in SCHEMES:
        raise ValueError(f"scheme must be one of {', '.join(SCHEMES)}, not {scheme!r}")
    given = either(weights, log_weights)
    indices = check.output(len(given.values) if size is None else size, None, (), np.int64)
    out = indices.reshape(-1)
    if max(len(given.values), out.size) <= BLOCK:
        try:
            resample_small.draw(
                check.key_from(rng), given.values, given.in_logs, SCHEMES.index(scheme), out
            )
        except InvalidValueError:
            given.explain()
    elif scheme == "systematic":
        match(given, kernels.SYSTEMATIC, np.array([check.generator(rng).random()]), out)
    elif scheme == "stratified":
        match(given, kernels.STRATIFIED, variates.uniforms(out.size, rng), out)
    elif scheme == "multinomial":
        match(given, kernels.SORTED, _sorted_points(out.size, rng), out)
    else:
        uniforms = variates.uniforms(len(given.values), rng) if scheme == "ssp" else None
        round_counts(given, uniforms, rng, out)
    return indices
