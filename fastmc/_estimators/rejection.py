"""Rejection sampling."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.engines import rejection
from fastmc_kernels.random.tickets import TICKET_ROWS
from fastmc_kernels.runtime.arrays import CHUNK, ROW, Floats, aligned, chunks_in
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from .._core.errors import BudgetError, EnvelopeError, show
from .._core.pacing import Pace
from .._core.stages import MOST_FEW, evaluate_at
from .._linking.linker import Linker
from .._linking.memo import one_call
from .._runs.problem import Ratio, point_at
from ..distributions._families.uniform import Uniform
from .envelope import find_bound

_STAGING_BYTES = 2**22
_FEW = 4  # chunks
_PARTS = 4  # for each worker
_PATIENCE_SECONDS = 3.0
_HOPELESS = 10**12
_MOST_SEARCHES = 8


def accept(log_ratio: ArrayLike, *, rng: check.Rng = None) -> Any:
    """A mask that is True with probability min(1, exp(log_ratio)), independently for each entry."""
    ratios = check.floats("log_ratio", log_ratio)
    mask, chunks = np.empty(ratios.size, np.bool_), chunks_in(ratios.size)
    try:
        rejection.accept(workers_for(chunks), chunks, check.key_from(rng), ratios.reshape(-1), mask)
    except InvalidValueError:
        check.reject("log_ratio", ratios, np.isnan(ratios), "must be a number")
    return mask.reshape(ratios.shape)[()]


@dataclass(frozen=True, eq=False)
class RejectionSample:
    """Exact samples of a target.

    Attributes:
        samples: Of shape `size`, with a last axis of coordinates if the target is multivariate.
        proposals: How many were tested, up to and including the last one accepted.
        acceptance_rate: The number of samples over `proposals`.
        log_bound: The log of the bound that was used.
        log_normalizer: The estimated log of the target's integral: the bound times the rate.
    """

    samples: Any
    proposals: int
    acceptance_rate: float
    log_bound: float
    log_normalizer: float


class _Sampler:
    """Keeps accepted proposals in the order of their stream. Making one runs the first chunks."""

    def __init__(
        self, ratio: Ratio, linker: Linker, key: int, log_bound: float, budget: int, out: Floats
    ) -> None:
        self.ratio, self.linker, self.log_bound, self.budget = ratio, linker, log_bound, budget
        self.out, self.dim = out, ratio.dim or 1
        self.size = out.size // self.dim
        self.accepted = self.proposals = 0
        self._stages = ratio.proposal._stage("_sampler", linker), ratio.stage(linker)
        tested, level = self._stages[1], 0.0
        if type(box := ratio.proposal) is Uniform:  # whose density can go into the bound
            tested, level = (
                ratio.target_stage(linker),
                -float(np.sum(np.log(box.high - box.low) + np.zeros(self.dim))),
            )
        self._plan, self._tested = (key, self._stages[0].address, tested.address, self.dim), tested
        margin = 1e-10 + 1e-14 * (abs(log_bound) + abs(level))  # an exact bound may round low
        self._bounds = log_bound + level, log_bound + level + margin
        self._kept: Floats = np.empty((0, 0))
        linker.will_run(*self._stages)
        is_few = (
            self.size <= MOST_FEW and not linker.needs_probation and linker.is_brief(_FEW * CHUNK)
        )
        self._advance(_FEW if is_few else 1)

    def _propose(self, workers: int, chunks: int, quota: int) -> tuple[Floats, Any]:
        parts = min(chunks, 1 if workers == 1 else _PARTS * workers)
        room = min(quota, -(-chunks // parts) * CHUNK) * self.dim
        if len(self._kept) < parts or self._kept.shape[1] < room:
            self._kept = np.empty((parts, room))
        rows = 1 + self.dim + max(stage.work for stage in self._stages) + TICKET_ROWS
        spaces, reports = aligned(parts, rows, ROW), np.zeros((parts, 3), np.int64)
        plan = np.array(
            [*self._plan, self.budget, quota, self.proposals // CHUNK, chunks], np.int64
        )
        arguments = plan, *self._bounds, spaces, self._kept, reports
        self.linker.run_paced(rejection.propose, workers, parts, chunks * CHUNK, *arguments)
        return spaces, reports.tolist()

    def _advance(self, chunks: int) -> None:
        """Take what the parts found, in order, until one has found more than is still needed."""
        workers = self.linker.workers_for(chunks) if self.proposals else 1
        spaces, reports = self._propose(workers, chunks, self.size - self.accepted)
        ends = [self.accepted]
        for part, (accepted, proposed, broken) in enumerate(reports):
            if part and ends[-1] + accepted >= self.size:
                break  # the next batch repeats this part, and stops at the last sample needed
            if broken:
                raise self._explain(spaces[part, 1 : 1 + self.dim, :broken])
            ends.append(ends[-1] + accepted)
            self.proposals += proposed
        parts, self.accepted = len(ends) - 1, ends[-1]
        rejection.deliver(
            min(parts, workers), parts, self._kept, np.array(ends) * self.dim, self.out
        )

    def _explain(self, rows: Floats) -> ValueError:
        ratios = evaluate_at(self.linker, self._stages[1], rows.T)[:, 0]
        index = int(ratios.argmax())  # the first NaN, if there is one
        point, needed = point_at(rows, index, self.ratio.dim), float(ratios[index])
        if math.isnan(needed):
            return self.ratio.explain(point)
        return EnvelopeError(
            f"log_bound is {self.log_bound:.9g}, but at {show(point)} it needs to be at least "
            f"{needed:.9g}",
            point,
            needed,
        )

    def finish(self, patient: bool) -> None:
        if self.accepted == self.size:
            return
        pace = Pace(_STAGING_BYTES // (8 * CHUNK * self.dim) * workers_for(2**30), growth=16)
        batch, started = 1, time.perf_counter()
        while self.accepted < self.size:
            if self.proposals == self.budget:
                raise self._give_up(f"max_proposals = {self.budget} ran out")
            likely = (self.size - self.accepted) * self.proposals / max(self.accepted, 1)
            waited = time.perf_counter() - started > _PATIENCE_SECONDS
            if waited and not patient and (self.accepted == 0 or likely > _HOPELESS):
                raise self._give_up("almost nothing is accepted")
            left = chunks_in(self.budget - self.proposals)
            batch = min(pace.next_batch(batch), left, chunks_in(int(likely) + 1))
            self._advance(batch)

    def _give_up(self, reason: str) -> BudgetError:
        samples = self.out[: self.accepted * self.dim].reshape(-1, *self.ratio.proposal._event)
        return BudgetError(
            f"{reason}: {self.accepted} of {self.size} samples after {self.proposals} proposals. "
            "Check that proposal covers the target and that log_bound is tight, or allow more "
            "with max_proposals.",
            self.result(samples.copy()),
        )

    def result(self, samples: Any) -> RejectionSample:
        rate = self.accepted / self.proposals if self.proposals else math.nan
        log_normalizer = self.log_bound + (math.log(rate) if rate else -math.inf)
        return RejectionSample(samples, self.proposals, rate, self.log_bound, log_normalizer)


@one_call
def rejection_sample(
    target: Any,
    proposal: Any,
    size: check.Size,
    *,
    log_bound: float | None = None,
    max_proposals: float | None = None,
    rng: check.Rng = None,
) -> RejectionSample:
    """Draw exact samples of `target`, by testing samples of `proposal` against a bound.

    Args:
        target: A distribution, or a function that gives a log density up to a constant.
        proposal: A distribution.
        size: The number of samples, or their shape.
        log_bound: At least the greatest value of log target - log proposal. Without it, that is
            searched for and given a margin of 2%. Should a proposal still exceed it, the search
            goes on from there and the sampling starts afresh.
        max_proposals: The most to test. Without it, the search stops after a few seconds if
            nothing has been accepted or more than 10^12 proposals would be needed.
        rng: Whatever `numpy.random.default_rng` takes.

    Raises:
        EnvelopeError: If any proposal exceeds the bound given, or no bound can be found.
        BudgetError: If the proposals run out. Its `partial` holds the samples so far.
    """
    ratio, linker = Ratio(target, proposal), Linker()
    patient = max_proposals is not None
    budget = check.count("max_proposals", max_proposals, 1) if patient else check.MOST_SAMPLES
    given = None if log_bound is None else check.number("log_bound", log_bound)
    ratio.require_cover()
    out, generator = (
        check.output(size, None, ratio.proposal._event, np.float64),
        check.generator(rng),
    )

    def sample(bound: float) -> RejectionSample:
        key, flat = check.key_from(generator), out.reshape(-1)
        sampler = linker.settle(lambda: _Sampler(ratio, linker, key, bound, budget, flat))
        sampler.finish(patient)
        return sampler.result(out.item() if size is None and not out.ndim else out)

    if given is not None:
        return sample(given)
    bound = find_bound(ratio, generator)
    for _ in range(_MOST_SEARCHES):
        try:
            return sample(bound)
        except EnvelopeError as error:
            bound = find_bound(ratio, generator, hint=error.point)
    return sample(bound)
