"""Waste-free sequential Monte Carlo (Dau and Chopin, 2022): particles led from target to target.

At each step the particles are weighted, a few are resampled, and each of those starts a chain. All
the points that the chains visit are the next particles.

They live on 16 islands, which never exchange weighted particles. So each gives its own unbiased
estimate, and the spread of those is an error bar that allows for every correlation. Each half of
the islands follows a guide that was fitted to the other half, as its own would bias it.
"""

import math

import numpy as np

from fastmc_kernels.chains import moves
from fastmc_kernels.chains.guide import LABEL, LOG_DENSITY
from fastmc_kernels.chains.moves import BASE, FACTS, NOTES, TALLIES, VALUE, Plan, Target
from fastmc_kernels.random.tickets import TICKET_ROWS
from fastmc_kernels.runtime.arrays import BLOCK, ROW, Floats, Ints, aligned
from fastmc_kernels.runtime.jit import InvalidValueError

from .._core import checks as check
from .._discrete.resample import resample
from .._logspace.sums import logsumexp
from .frontier import Frontier, evidence_of_gain
from .guide import Cloud, Guide, surprises
from .menu import Menu
from .space import Space

ISLANDS, FEWEST = 16, 128
_LENGTH, _TOGETHER, _HELD_OUT = 32, 128, 1024
_LEAST_SAY, _MOST_LOG_BOOST = 0.4, 3.5


def _chains_for(size: int) -> int:
    return ISLANDS * max(round(size / (ISLANDS * _LENGTH)), 1)


class Population:
    """It starts as `size` independent samples.

    Attributes:
        islands: That of each particle.
        log_masses: Each island's estimate of the log of the target's integral.
        stickiness: The share of the variance that lies between the last chains: 1 if none moved.
        gain: By how many standard errors the last chains found more high values than they should.
    """

    def __init__(self, space: Space, size: int, rng: np.random.Generator) -> None:
        self.space, self._rng, self._menu = space, rng, Menu(space.dim)
        check.require_memory(f"size {size} in {space.dim} dimensions", 3 * size * (space.dim + 2))
        points = space.draw(size, rng)
        self._resize(size)
        self._records[:FACTS] = 0
        self._records[VALUE], self._records[BASE] = space.results(points)
        self._records[LOG_DENSITY], self._records[FACTS:] = self._records[BASE], points.T
        self._power, self.gain, self.frontier = 0.0, 0.0, Frontier()
        self.log_masses, self.evaluations, self.stickiness = np.zeros(ISLANDS), size, 0.0
        centre, scales = np.zeros(space.dim), np.ones(space.dim)
        if space.lack:
            low, centre, high = np.quantile(points[:1024], [0.16, 0.5, 0.84], axis=0)
            scales = (high - low) / 2
        self.guides = [Guide(centre, scales, rng) for _ in range(2)]
        self._spaces = np.empty((0, 0, 0))

    @property
    def values(self) -> Floats:
        return self._records[VALUE]  # type: ignore[no-any-return]

    @property
    def points(self) -> Floats:
        return self._records[FACTS:].T

    def _resize(self, size: int) -> None:
        chains = _chains_for(size)
        self._records = check.allocate((FACTS + self.space.dim, size))
        self.islands = np.tile(np.arange(chains) // (chains // ISLANDS), size // chains + 1)[:size]
        self._log_counts = np.log(np.bincount(self.islands))

    @property
    def correlation_time(self) -> float:
        """How many particles are worth one independent sample."""
        return max(self.stickiness * len(self.values) / _chains_for(len(self.values)), 1.0)

    def _by_island(self, logs: Floats) -> Floats:
        """A row for each island, chain after chain, padded with -inf."""
        chains = _chains_for(len(logs))
        padded = np.concatenate([logs, np.full(-len(logs) % chains, -np.inf)])
        return np.ascontiguousarray(padded.reshape(-1, chains).T).reshape(ISLANDS, -1)

    def weigh(self, logs: Floats) -> tuple[Floats, Floats]:
        """Take a target's log weights into the masses. Returns them by island, and summed."""
        log_totals = logsumexp(rows := self._by_island(logs), axis=1)
        self.log_masses = self.log_masses + log_totals - self._log_counts
        return rows, log_totals

    def _chosen(self, rows: Floats, each: int) -> Ints:
        """`each` particles from every island. One without weight borrows some."""
        chains, peaks = _chains_for(len(self.values)), rows.max(axis=1)
        sources = np.where(peaks > -np.inf, np.arange(ISLANDS), peaks.argmax())
        chosen = [
            k * rows.shape[1] + resample(None, each, log_weights=rows[k], rng=self._rng)
            for k in sources
        ]
        chain, turn = np.divmod(np.concatenate(chosen), rows.size // chains)
        return np.asarray(turn * chains + chain)

    def _log_target(self, records: Floats, power: float) -> Floats:
        return records[BASE] + power * records[VALUE] if power else records[BASE]  # type: ignore[no-any-return]

    def _log_boosts(self) -> Floats:
        """Particles in minor components, or that the guide neglects, get more say in the next."""
        records = self._records
        boosts = surprises(self._log_target(records, self._power) - records[LOG_DENSITY])
        if (count := max(len(guide.parts) for guide in self.guides)) > 1:
            groups = records[LABEL].astype(np.int64) + count * (self.islands >= ISLANDS // 2)
            least = _LEAST_SAY * len(groups) / (2 * count)
            boosts += np.log(np.maximum(least / np.maximum(np.bincount(groups), 1), 1))[groups]
        return np.maximum(
            np.minimum(boosts, _MOST_LOG_BOOST), self.frontier.log_boosts(self.values)
        )

    def _refit(self, logs: Floats, power: float) -> None:
        wanted = max(2 * self.space.dim**2, 128 * self.space.dim, 2048)
        each = max(min(2 * wanted, len(self.values) // 2) // ISLANDS, 8)
        boosts, clouds = self._log_boosts() if power else np.zeros(len(logs)), []
        for chosen in np.split(self._chosen(self._by_island(logs + boosts), each), 2):
            some = self._records.take(chosen, axis=1)
            clouds.append(
                Cloud(some[FACTS:], self._log_target(some, power), np.exp(-boosts[chosen]))
            )
        for guide, cloud, other in zip(self.guides, clouds[::-1], clouds, strict=True):
            if power:
                guide.follow(
                    cloud, other.thinned(_HELD_OUT), self._menu.is_poor, self.frontier.is_open
                )
            else:
                guide.surround(cloud)

    def _walk(self, starts: Floats, target: Target, thinning: int) -> None:
        space, linker, size = self.space, self.space.linker, len(self.values)
        stages, together = space.stages(), BLOCK if linker.calls_python else _TOGETHER
        base = stages[1].address if space.lack else 0
        plan = Plan(check.key_from(self._rng), stages[0].address, base, size, thinning, together)
        chunks = 2 * -(-starts.shape[1] // (2 * together))
        workers, tallies = linker.workers_for(chunks), np.zeros((chunks, len(self._menu), TALLIES))
        work = max(space.dim, *(stage.work for stage in stages))
        shape = workers, 2 * (FACTS + 2 * space.dim) + NOTES + work + TICKET_ROWS, ROW
        if self._spaces.shape != shape:
            self._spaces = aligned(*shape)
        guides = (guide.parts for guide in self.guides)
        arguments = (
            np.array(plan),
            np.array(target),
            space.leashes,
            *guides,
            self._menu.items(target.power > 0),
            starts,
        )
        try:
            linker.run_paced(
                moves.walk,
                workers,
                chunks,
                size * thinning,
                *arguments,
                self._spaces,
                self._records,
                tallies,
            )
        except InvalidValueError:
            state = self._spaces[0, :, : min(together, starts.shape[1] // 2)]
            space.check(state[FACTS : FACTS + space.dim].T, state[VALUE], state[BASE])
            raise
        self._menu.learn(tallies.sum(axis=0))
        self.evaluations += size * thinning

    @np.errstate(all="ignore")
    def _judge(self, target: Target) -> float:
        """By the value, or by the first coordinate if that is all the same."""
        chains, span = _chains_for(len(self.values)), target.high - target.low
        if 1e-12 * abs(target.high) < span < math.inf:
            watched = (np.clip(self.values, target.low, target.high) - target.low) / span
        else:
            watched = self._records[FACTS]
        watched = watched[: len(watched) // chains * chains].reshape(-1, chains)
        return float(np.fmin(watched.mean(axis=0).var() / watched.var(), 1))

    def _shares_above(self, level: float, logs: Floats, log_totals: Floats) -> Floats:
        """Of each island's weight. NaN for one that has none."""
        above = np.flatnonzero((self.values > level) & (logs > -np.inf))
        islands = self.islands[above]
        shares = np.bincount(islands, np.exp(logs[above] - log_totals[islands]), ISLANDS)
        return np.where(log_totals > -np.inf, shares, np.nan)

    def advance(self, logs: Floats, power: float, floor: float, size: int, thinning: int) -> None:
        """Move on to the target of that power and floor, for which `logs` are the log weights."""
        rows, log_totals = self.weigh(logs)
        if power or self.space.lack:  # a subset of standard normals is best guided by those
            self._refit(logs, power)
        starts = self._records.take(self._chosen(rows, _chains_for(size) // ISLANDS), axis=1)
        count = starts.shape[1]
        low, high, top = np.sort(starts[VALUE])[[count // 20, -1 - count // 20, -2 - count // 100]]
        expected = self._shares_above(top, logs, log_totals)
        if size != len(self.values):
            self._resize(size)
        self._walk(starts, target := Target(power, floor, self.space.most, low, high), thinning)
        self._power, self.stickiness = power, self._judge(target)
        found = self._shares_above(top, np.zeros(size), self._log_counts)
        self.gain = evidence_of_gain(expected, found)
