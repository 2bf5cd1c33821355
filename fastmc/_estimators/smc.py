"""A likelihood and a prior in, weighted samples of the posterior and its evidence out."""

import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._chains.annealing import Annealing
from .._chains.population import FEWEST, ISLANDS, Population
from .._chains.space import Space
from .._compiler.memo import one_call
from .._core import checks as check
from .._core.errors import warn_unreliable
from .._logspace.sums import softmax
from .._runs.progress import Progress
from .._statistics.estimate import Estimate, rounded
from .._statistics.islands import imbalance, jackknife, log_mean, of_others
from ..distributions._convert import as_distribution
from .importance import WeightedSample


class AnnealedSample(WeightedSample):
    """What `smc` returns. Its samples are correlated, which `ess` and `expect` allow for.

    Attributes:
        log_normalizer_stderr: The standard error of the log evidence, `log_normalizer`.
        reliable: False if there is a reason to doubt the error bars.
        evaluations: Those of the likelihood.
    """

    def __init__(self, population: Population, problem: str | None) -> None:
        self._islands, self._log_masses = population.islands, population.log_masses
        self._correlation_time, self._problem = population.correlation_time, problem
        self.log_normalizer_stderr = log_mean(self._log_masses)[1]
        self.reliable, self.evaluations = problem is None, population.evaluations
        law, shares = population.space.law, np.bincount(self._islands) / len(self._islands)
        samples = np.ascontiguousarray(population.space.samples(population.points), law._dtype)
        log_weights = (self._log_masses - np.log(shares * ISLANDS))[self._islands]
        self._hold(samples.reshape(-1, *law._event), log_weights)

    def __repr__(self) -> str:
        evidence = rounded(self.log_normalizer, self.log_normalizer_stderr)
        doubt = "" if self.reliable else ", unreliable"
        return f"AnnealedSample(n={len(self)}, log_normalizer={evidence}{doubt})"

    @property
    def ess(self) -> float:
        return super().ess / self._correlation_time

    def smoothed(self) -> Self:
        """The same sample, as its weights have no tail."""
        return self

    @np.errstate(divide="ignore", invalid="ignore")
    def _reviewed(self, estimate: Estimate, values: Floats, self_normalize: bool) -> Estimate:
        shares = softmax(self._log_masses)[:, None]
        means = np.stack([values[self._islands == k].mean(axis=0) for k in range(ISLANDS)])
        if self_normalize:
            terms = shares * (means - np.ravel(estimate.value))
            stderr = jackknife(of_others(terms) / of_others(shares))
        else:
            terms = shares * means * np.exp(self.log_normalizer)
            stderr = jackknife(of_others(terms) * ISLANDS / (ISLANDS - 1))
        stderr = np.maximum(np.nan_to_num(stderr, nan=np.inf), np.ravel(estimate.stderr))
        if self._problem:
            warn_unreliable(self._problem)
        return dataclasses.replace(
            estimate,
            stderr=stderr if np.ndim(estimate.value) else stderr.item(),
            reliable=estimate.reliable and self.reliable,
            ess=self.ess,
            log_normalizer_stderr=self.log_normalizer_stderr,
            bias=None,
            variance_reduction=None,
            _freedom=ISLANDS - 1,
        )


def _running(population: Population, seconds: float) -> Estimate:
    """The log evidence so far."""
    value, stderr = log_mean(population.log_masses)
    return Estimate(
        value=value,
        stderr=stderr,
        n=population.evaluations,
        reliable=not imbalance(population.log_masses),
        pareto_k=math.nan,
        path=population.space.linker.path,
        seconds=seconds,
        _terms=ISLANDS,
        _powers=(0.0, 0.0),
    )


@one_call
def smc(
    log_likelihood: Callable[..., Any],
    prior: Any,
    size: float,
    *,
    rng: check.Rng = None,
    progress: bool | Callable[[Estimate], Any] = False,
) -> AnnealedSample:
    """Sample a posterior and estimate its log evidence, by sequential Monte Carlo.

    The particles start as samples of the prior, and pass through rising powers of the likelihood.
    It needs no proposal and no tuning, and copes with many dimensions and with several modes.

    >>> found = mc.smc(lambda x: -x * x / 2, mc.Normal(), 10**4, rng=0)
    >>> bool(abs(found.log_normalizer + np.log(2) / 2) < 4 * found.log_normalizer_stderr)
    True
    >>> round(found.expect(lambda x: x * x).value, 1)
    0.5

    Args:
        log_likelihood: A function of one sample, without the prior. It may return -inf.
        prior: A distribution. A `Custom` one must be continuous, and have a `logpdf`.
        size: The number of particles, at least 128. Each step evaluates that many or a multiple.
        rng: Whatever `numpy.random.default_rng` takes.
        progress: True for a tqdm bar, or a function that receives the running log evidence.

    Warns:
        ReliabilityWarning: If the chains did not mix, or `size` was too small for the problem.
    """
    law, size = as_distribution("prior", prior), check.count("size", size, least=FEWEST)
    space = Space(("log_likelihood", "prior"), log_likelihood, law, sys.float_info.max)
    progress = progress if callable(progress) else check.flag("progress", progress)
    generator, started = check.generator(rng), time.perf_counter()
    with contextlib.closing(Progress(progress, None)) as shown:

        def report(run: Annealing) -> None:
            if progress:
                so_far = _running(run.population, time.perf_counter() - started)
                shown.final(so_far, f"power {run.power:.2g}, log evidence ")

        annealing = Annealing(space, size, generator, report)
        report(annealing)
    if problem := annealing.problem():
        warn_unreliable(problem)
    return AnnealedSample(annealing.population, problem)
