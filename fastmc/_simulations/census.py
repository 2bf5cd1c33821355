"""A trial in; its sources, and the parts of its outcome, out. These come from a few first calls.

A trace shows every source on lanes, however rare. In Python only those that the calls meet are
known, and any others are later counted together.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._compiler.draws.by_site import Picking, Share, begin_run
from .._compiler.draws.sites import Site, names_of, number_of
from .._compiler.draws.stand_ins import on_this_thread
from .._compiler.frontend.prelude import picking as prelude
from .._linking.bridge import TrialReference
from .._linking.forms import DEEPEST, ROWS, copy_of, is_array, is_number, name_of_part
from .._linking.gaps import NUMBER, WORD, family_of, parts_of, sort_of
from .._linking.ladder import NotOnLanesError
from .._linking.linker import Linker
from .._linking.paths import OnLanes
from .._linking.replay import Replayer
from .._linking.trials import SourcedTrial
from ..distributions._trial import MOST_STEERED

MOST_SOURCES, MOST_INDICES = 100, 4096
_MOST_CALLS, _FEWEST_CALLS, _ENOUGH_WORK = 64, 8, 2**12
_LONGEST_READ = 128  # items
_EXPLORING = Picking({}, 0, 3)


class Census(NamedTuple):
    """`names` are those of the picking's units, and `parts` those of the outcome's numbers.

    `scales` has a rough mean and standard deviation for each of those. `inputs` is how many
    uniforms would steer the trial.
    """

    picking: Picking
    names: list[str]
    routes: tuple[prelude.Route, ...]
    parts: list[str]
    scales: Floats
    inputs: int

    @property
    def are_single(self) -> list[bool]:
        return [x.is_single for x in self.picking.shares.values() for _ in range(x.split or 1)]


def _misfit(what: str) -> ValueError:
    return ValueError(
        f"{what}, but sensitivity needs outcomes of one form, with nothing missing. Return numbers "
        "that every trial has"
    )


def _leaves(value: Any, route: tuple[Any, ...] = (), name: str = "") -> Iterator[tuple[Any, ...]]:
    """Yield the route to each number or array, with the names of its numbers."""
    if value is None or len(route) > DEEPEST:
        found = "None" if value is None else "parts nested too deep"
        raise _misfit(f"trial returned {found} for {name or 'its outcome'}")
    sort = sort_of(value, bool(route))
    is_list = isinstance(value, ROWS) and all(map(is_number, value))
    if sort is NUMBER:
        yield (route, 0), [name or "outcome"]
    elif is_list or (sort.kind == "row" and is_array(value)):
        keys = sort.names or [x if len(x) > 1 else x[0] for x in np.ndindex(np.shape(value))]
        is_short = len(keys) <= _LONGEST_READ and (
            is_list or (type(value) is np.ndarray and value.ndim == 1)
        )
        yield from [
            ((route, len(keys) * is_short), [name_of_part(name, key) for key in keys])
        ] * bool(keys)
    elif sort is not WORD:
        for key, part in parts_of(value, sort).items():
            yield from _leaves(
                part, (*route, (family_of(sort) is object, key)), name_of_part(name, key)
            )


def _parts_of(outcomes: list[Any]) -> tuple[tuple[prelude.Route, ...], list[str], Floats]:
    leaves, *others = ([*_leaves(x)] for x in outcomes)
    if any(dict(x) != dict(leaves) for x in others):
        raise _misfit("the trial's outcomes differ in their parts or lengths")
    if not leaves:
        raise TypeError("labels have no variance: return a bool or a number")
    routes = tuple(route for route, _ in leaves)
    with np.errstate(all="ignore"):
        table = np.array([prelude.numbers_in(x, routes) for x in outcomes])
        centres = np.nan_to_num(table.mean(axis=0), posinf=0, neginf=0)
        spreads = np.nan_to_num(abs(table - centres).mean(axis=0), posinf=0)
    scales = np.array([centres, np.where(spreads > 0, spreads, 1.0)])
    return routes, [name for _, names in leaves for name in names], scales


class _Calls:
    """These are the first calls of a trial. On lanes they are replays, which draw as lanes do."""

    def __init__(
        self, function: SourcedTrial, most: int, must_be_on_lanes: bool, work: int
    ) -> None:
        linked = Linker().link("trial", function, None)
        tape = linked.tape if isinstance(linked, OnLanes) else None
        if must_be_on_lanes and not tape:
            raise NotOnLanesError(linked.reason)
        self.sites: dict[float, Site] = {number_of(x): x for x in tape.sites} if tape else {}
        self.is_whole = bool(tape and not (tape.is_partial or function.takes_seed))
        self.outcomes, self.counts, self.unranked = (
            list[Any](),
            list[Mapping[float, int]](),
            set[float](),
        )
        given = function.trial, function.names, function.in_order, begin_run, _EXPLORING.runs - 1
        once = functools.partial(prelude.one_run, *given)
        own = SourcedTrial(once, picking=_EXPLORING)
        with Replayer(own, 0, bool(tape), linked.reference.is_jitted).replaying() as reference:
            while len(self.outcomes) < most and not (tape and self._are_enough(work)):
                self._add(reference)

    def _are_enough(self, work: int) -> bool:
        """A replay is slow, so the more that each draws, the fewer are made."""
        draws = sum(sum(x.values()) for x in self.counts)
        return len(self.counts) >= 2 and draws * len(self.counts) ** 2 >= work

    def _add(self, reference: TrialReference) -> None:
        assert reference.generators
        reference.generators.seed(ticket := (0, index := len(self.outcomes), 0))
        reference.begin(ticket, 0, float(index))
        if not (replay := on_this_thread.replay):
            raise ValueError(
                "the trial's draws cannot be told apart by source, as it sets the state of a "
                "generator, or has two in the same state"
            )
        self.outcomes.append(copy_of(reference.result(float(index))))
        self.sites |= replay.source.met
        self.counts.append({**replay.source.counts})
        self.unranked |= getattr(replay.source, "unranked", set())


def _split_names(split: Any, known: list[str]) -> list[str]:
    names = [split] if isinstance(split, str) else [*split] if np.iterable(split) else [split]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"split names {unknown[0]!r}, but the sources are {', '.join(known)}")
    return names


def _require_few(sources: int, parts: int) -> None:
    if sources > MOST_SOURCES:
        raise ValueError(
            f"the trial has {sources:,} sources, and sensitivity takes {MOST_SOURCES}, as each "
            "costs a further run. Split fewer, or draw several inputs in one loop or array"
        )
    if sources * parts > MOST_INDICES:
        raise ValueError(
            f"the trial has {sources} sources and {parts:,} numbers in its outcome, and "
            f"sensitivity takes {MOST_INDICES:,} pairs of those. Return fewer numbers"
        )


def census_of(function: SourcedTrial, split: Any, n: int, qmc: bool) -> Census:
    """More calls are made where it matters how often each source can draw."""
    work = _ENOUGH_WORK * (64 if qmc or np.size(split) else 1)
    calls = _Calls(function, min(max(n // 4, _FEWEST_CALLS), _MOST_CALLS), qmc, work)
    if not (found := names_of(calls.sites.values())):
        raise ValueError(
            "the trial has no sources: its first calls drew nothing from `random`, NumPy, SciPy or "
            "fastmc, except from generators with seeds of their own"
        )
    split, shares, names, offset = _split_names(split, [*found.values()]), {}, list[str](), 0
    for site, name in found.items():
        counts = [x.get(site, 0) for x in calls.counts]
        size = max(*counts, 1) * (name in split)
        is_single = min(counts) == max(counts) == (size or 1) and site not in calls.unranked
        steered = min(max(*counts, 1), MOST_STEERED // 2 // len(found)) * qmc
        shares[site], offset = Share(len(names), size, offset, steered, is_single), offset + steered
        names += [f"{name}[{k}]" for k in range(size)] or [name]
    routes, parts, scales = _parts_of(calls.outcomes)
    _require_few(len(names), len(parts))
    picking = Picking(shares, len(names), len(names) + 2 + bool(split or not calls.is_whole))
    return Census(picking, names, routes, parts, scales, (2 * offset + 1) * qmc)
