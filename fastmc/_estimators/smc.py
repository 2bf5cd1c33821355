"""A likelihood and a prior in, weighted samples of the posterior and its evidence out."""

import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from fastmc_kernels.runtime.arrays import Array, Floats

from .._chains.annealing import Annealing
from .._chains.population import FEWEST, ISLANDS, Population
from .._chains.settling import Settling
from .._chains.space import Space
from .._core import checks as check
from .._core.errors import warn_unreliable
from .._linking.memo import one_call
from .._runs.progress import Progress
from .._statistics.bridge import Mass
from .._statistics.estimate import Estimate, plus_or_minus, rounded
from .._statistics.islands import of_chains
from ..distributions._convert import as_distribution
from .importance import WeightedSample


class AnnealedSample(WeightedSample):
    """What `smc` returns. Its samples are correlated, which `ess` and `expect` allow for.

    Attributes:
        log_normalizer_stderr: The standard error of the log evidence, `log_normalizer`.
        reliable: False if there is a reason to doubt the error bars.
        evaluations: Those of the likelihood.
    """

    _has_proposal = False

    def __init__(self, population: Population, evidence: Mass, problem: str | None) -> None:
        self._chains, self._stay = population.chains, population.longest_stay
        self._problem = problem
        self._correlation_time, law = population.correlation_time, population.space.law
        self.log_normalizer_stderr = evidence.stderr
        self.reliable, self.evaluations = problem is None, population.evaluations
        samples = np.ascontiguousarray(population.space.samples(population.points), law._dtype)
        self._layout = law._layout
        self._hold(samples.reshape(-1, *law._event), np.full(len(samples), evidence.log))

    def __repr__(self) -> str:
        evidence = plus_or_minus().join(rounded(self.log_normalizer, self.log_normalizer_stderr))
        doubt = "" if self.reliable else ", unreliable"
        return f"AnnealedSample(n={len(self)}, log_normalizer={evidence}{doubt})"

    @property
    def ess(self) -> float:
        return super().ess / self._correlation_time

    def _neighbours(self) -> Array:
        return np.argsort(np.arange(len(self)) % self._chains, kind="stable")

    def smoothed(self) -> Self:
        """The same sample, as its weights have no tail."""
        return self

    @np.errstate(divide="ignore", invalid="ignore")
    def _reviewed(self, estimate: Estimate, values: Floats, self_normalize: bool) -> Estimate:
        stderr = of_chains(values, self._chains, self._stay)
        if not self_normalize:
            from_evidence = np.ravel(estimate.value) * self.log_normalizer_stderr
            stderr = np.hypot(stderr * np.exp(self.log_normalizer), from_evidence)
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
            _freedom=self._chains - 1,
        )


def _running(population: Population, so_far: Mass, seconds: float) -> Estimate:
    return Estimate(
        value=so_far.log,
        stderr=so_far.stderr,
        n=population.evaluations,
        reliable=math.isfinite(so_far.stderr),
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
        prior: A distribution, such as a `Trial`. A `Custom` one needs a `logpdf`, and no atoms.
        size: The number of particles, at least 128. Each step evaluates that many or a multiple.
        rng: Whatever `numpy.random.default_rng` takes.
        progress: True for a tqdm bar, or a function that receives the running log evidence.

    Warns:
        ReliabilityWarning: If the chains did not settle, or the evidence could not be confirmed.
    """
    law, size = as_distribution("prior", prior), check.count("size", size, least=FEWEST)
    space = Space(("log_likelihood", "prior"), log_likelihood, law, sys.float_info.max)
    progress = progress if callable(progress) else check.flag("progress", progress)
    generator, started = check.generator(rng), time.perf_counter()
    with contextlib.closing(Progress(progress, None)) as shown:

        def report(run: Annealing, so_far: Mass) -> None:
            if progress:
                estimate = _running(run.population, so_far, time.perf_counter() - started)
                shown.final(estimate, f"power {run.power:.2g}, log evidence ")

        annealing = Annealing(space, size, generator, report)
        settling = Settling(annealing, report)
        report(annealing, settling.evidence)
    if problem := settling.problem():
        warn_unreliable(problem)
    return AnnealedSample(annealing.population, settling.evidence, problem)
