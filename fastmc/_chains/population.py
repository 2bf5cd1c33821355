"""Waste-free sequential Monte Carlo (Dau and Chopin, 2022): particles led from target to target.

At each step the particles are weighted, a few are resampled, and each of those starts a chain. All
the points that the chains visit are the next particles.

They live on 16 islands, which never exchange weighted particles. So each gives its own unbiased
estimate, and the spread of those is an error bar that allows for every correlation. Each half of
the islands follows a guide that was fitted to the other half, as its own would bias it.
"""

import math
from collections.abc import Callable

import numpy as np

from fastmc_kernels.chains import moves
from fastmc_kernels.chains.moves import BASE, FACTS, NOTES, TALLIES, VALUE, Plan, Target
from fastmc_kernels.fitting.mixture import LABEL, LOG_DENSITY
from fastmc_kernels.random.tickets import TICKET_ROWS
from fastmc_kernels.runtime.arrays import BLOCK, ROW, Floats, Ints, aligned
from fastmc_kernels.runtime.jit import InvalidValueError

from .._core import checks as check
from .._discrete.resample import resample
from .._logspace.sums import logsumexp
from .._statistics.bridge import Mass, bridge
from .guide import Cloud, Guide, surprises
from .menu import Menu
from .space import Posterior, Space

ISLANDS, FEWEST, LENGTH = 16, 128, 32
_TOGETHER, _HELD_OUT, _FEWEST_DRAWS = 128, 1024, 1024
_LEAST_SAY, _MOST_LOG_BOOST = 0.4, 3.5


def _log_boosts_of_top(row: Floats) -> Floats:
    """They give each factor of e in rank, among the highest tenth, the same say."""
    boosts, count = np.zeros(len(row)), len(row) // 10
    highest = np.flatnonzero(row > np.partition(row, -count)[-count])
    ranks = np.maximum(np.arange(len(highest), 0, -1), min(LENGTH, count))
    boosts[highest[np.argsort(row[highest], kind="stable")]] = np.log(count / ranks)
    return boosts


class Population:
    """It starts as `size` independent samples. A chain leaves about `length` particles.

    Attributes:
        chains: Their number. Particle i is from chain i % `chains`.
        islands: That of each particle.
        log_masses: Each island's estimate of the log of the target's integral.
        stickiness: The share of the variance that lies between the last chains: 1 if none moved.
    """

    def __init__(
        self, space: Space, size: int, rng: np.random.Generator, length: float = LENGTH
    ) -> None:
        self._length = length
        self.space, self.rng, self._menu = space, rng, Menu(space.dim)
        check.require_memory(f"size {size} in {space.dim} dimensions", 3 * size * (space.dim + 2))
        points = space.draw(size, rng)
        self._resize(size)
        self._records[:FACTS] = 0
        self._records[VALUE], self._records[BASE] = space.results(points)
        self._records[LOG_DENSITY], self._records[FACTS:] = self._records[BASE], points.T
        self._power, self._thinning = 0.0, 1
        self._slowest: int | None = None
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

    def _chains_for(self, size: int) -> int:
        return ISLANDS * max(round(size / (ISLANDS * self._length)), 1)

    def _resize(self, size: int) -> None:
        self.chains = chains = self._chains_for(size)
        self._records = check.allocate((FACTS + self.space.dim, size))
        self.islands = np.tile(np.arange(chains) // (chains // ISLANDS), size // chains + 1)[:size]
        self._log_counts = np.log(np.bincount(self.islands))

    @property
    def correlation_time(self) -> float:
        """How many particles are worth one independent sample."""
        return max(self.stickiness * len(self.values) / self.chains, 1.0)

    @property
    def longest_stay(self) -> float:
        """How many particles a chain may leave in a tail. It is long where the bulk is slow."""
        return min(self.correlation_time * self._thinning, len(self.values) / self.chains)

    def _by_island(self, logs: Floats) -> Floats:
        """A row for each island, chain after chain, padded with -inf."""
        chains = self.chains
        padded = np.concatenate([logs, np.full(-len(logs) % chains, -np.inf)])
        return np.ascontiguousarray(padded.reshape(-1, chains).T).reshape(ISLANDS, -1)

    def weigh(self, logs: Floats) -> Floats:
        """Take a target's log weights into the masses. Returns them by island."""
        log_totals = logsumexp(rows := self._by_island(logs), axis=1)
        self.log_masses = self.log_masses + log_totals - self._log_counts
        return rows

    def _chosen(self, rows: Floats, each: int) -> Ints:
        """`each` particles from every island. One without weight borrows some."""
        chains, peaks = self.chains, rows.max(axis=1)
        sources = np.where(peaks > -np.inf, np.arange(ISLANDS), peaks.argmax())
        chosen = [
            k * rows.shape[1] + resample(None, each, log_weights=rows[k], rng=self.rng)
            for k in sources
        ]
        chain, turn = np.divmod(np.concatenate(chosen), rows.size // chains)
        return np.asarray(turn * chains + chain)

    def _log_target(self, records: Floats, power: float) -> Floats:
        return records[BASE] + power * records[VALUE] if power else records[BASE]  # type: ignore[no-any-return]

    def _log_boosts(self) -> Floats:
        """Some particles get more say in the next guide: those in minor components, those that it
        neglects, and those at the ends of a coordinate that has been found to be slow.
        """
        records = self._records
        boosts = surprises(self._log_target(records, self._power) - records[LOG_DENSITY])
        if (count := max(len(guide.parts) for guide in self.guides)) > 1:
            groups = records[LABEL].astype(np.int64) + count * (self.islands >= ISLANDS // 2)
            least = _LEAST_SAY * len(groups) / (2 * count)
            boosts += np.log(np.maximum(least / np.maximum(np.bincount(groups), 1), 1))[groups]
        boosts = np.minimum(boosts, _MOST_LOG_BOOST)
        if self._slowest is not None and self._thinning > 2:
            row = records[FACTS + self._slowest]
            boosts = np.maximum(boosts, _log_boosts_of_top(row) + _log_boosts_of_top(-row))
        return boosts

    def _refit(self, logs: Floats, power: float, is_cut_off: bool = False) -> None:
        wanted = max(2 * self.space.dim**2, 128 * self.space.dim, 2048)
        each = max(min(2 * wanted, len(self.values) // 2) // ISLANDS, 8)
        boosts, clouds = self._log_boosts() if power else np.zeros(len(logs)), []
        for chosen in np.split(self._chosen(self._by_island(logs + boosts), each), 2):
            some = self._records.take(chosen, axis=1)
            clouds.append(
                Cloud(some[FACTS:], self._log_target(some, power), np.exp(-boosts[chosen]))
            )
        for guide, cloud, other in zip(self.guides, clouds[::-1], clouds, strict=True):
            if is_cut_off:
                guide.surround(cloud)
            else:
                guide.follow(cloud, other.thinned(_HELD_OUT), self._menu.is_poor)

    def _walk(self, starts: Floats, target: Target, thinning: int) -> None:
        space, linker, size = self.space, self.space.linker, len(self.values)
        stages, together = space.stages(), BLOCK if linker.calls_python else _TOGETHER
        base = stages[1].address if space.lack else 0
        plan = Plan(check.key_from(self.rng), stages[0].address, base, size, thinning, together)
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
    def _stickiness_of(self, watched: Floats) -> float:
        chains = self.chains
        watched = watched[: len(watched) // chains * chains].reshape(-1, chains)
        return float(np.fmin(watched.mean(axis=0).var() / watched.var(), 1))

    def _move(self, starts: Floats, power: float, floor: float, thinning: int) -> None:
        """It is judged by the value, or by the first coordinate if that is all the same."""
        count = starts.shape[1]
        low, high = np.sort(starts[VALUE])[[count // 20, -1 - count // 20]].tolist()
        self._walk(starts, Target(power, floor, self.space.most, low, high), thinning)
        self._power, self._thinning, watched = power, thinning, self._records[FACTS]
        if 1e-12 * abs(high) < high - low < math.inf:
            watched = (np.clip(self.values, low, high) - low) / (high - low)
        self.stickiness = self._stickiness_of(watched)

    def advance(self, logs: Floats, power: float, floor: float, size: int, thinning: int) -> None:
        """Move on to the target of that power and floor, for which `logs` are the log weights."""
        rows = self.weigh(logs)
        if power or self.space.lack:  # a subset of standard normals is best guided by those
            self._refit(logs, power, is_cut_off=not power)
        starts = self._records.take(self._chosen(rows, self._chains_for(size) // ISLANDS), axis=1)
        if size != len(self.values):
            self._resize(size)
        self._move(starts, power, floor, thinning)

    def carry_on(self, thinning: int) -> None:
        """In the same target, from the end of each chain. Every coordinate is judged too."""
        size, chains = len(self.values), self.chains
        self._refit(np.zeros(size), self._power)
        ends = np.roll(self._records[:, -chains:], size % chains, axis=1)
        self._move(ends, self._power, -math.inf, thinning)
        each = [self._stickiness_of(row) for row in self._records[FACTS:]]
        self._slowest, self.stickiness = int(np.argmax(each)), max(self.stickiness, *each)

    def _bridged(self, log_target: Callable[[Floats], Floats], log_guide: Floats) -> Mass:
        """Each half of the particles is compared with draws of its own guide."""
        count, drawn = max(len(self.values) // 4, _FEWEST_DRAWS), []
        for guide in self.guides:
            points, log_densities = guide.draw(count)
            drawn.append(log_target(points.T) - log_densities)
        own = self._log_target(self._records, self._power) - log_guide
        return bridge(
            np.concatenate(drawn), own, self.correlation_time, self.chains, self.longest_stay
        )

    def mass(self) -> Mass:
        """The posterior's integral, from the last chains and their guides alone."""
        posterior = Posterior(self.space, self.points)
        found = self._bridged(posterior.log_target, self._records[LOG_DENSITY])
        self.evaluations += posterior.evaluations
        return found

    def prior_mass(self) -> Mass:
        """For a new population. A user's density need not be normalised, so it is measured."""
        if not self.space.lack:
            return Mass(self.space.dim * math.log(2 * math.pi) / 2, 0.0)
        self._menu.is_poor = True
        self._refit(np.zeros(len(self.values)), 0.0)
        first, second = (guide.log_density(self._records[FACTS:]) for guide in self.guides)
        return self._bridged(
            self.space.log_prior, np.where(self.islands < ISLANDS // 2, first, second)
        )
