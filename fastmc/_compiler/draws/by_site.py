"""This gives each site that draws a stream of its own, on lanes and in a replay of them.

A trial first takes one uniform from its lane's generator, as its *base*. Then:

    seed of a site = keyed(base, the site's number)
    its k-th draw  = keyed(that seed, k)

So one site's draws do not depend on how often any other has drawn. A draw that takes many random
words, such as a Poisson, starts the lane's generator afresh from such a number.

For Sobol indices a trial is run several times over, and each site has a second seed. A `Picking`
says which of the two it uses in each of those *runs*.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numba.core.types import float64, int64

from fastmc_kernels.compiler.draws import STANDARD, draw_keyed
from fastmc_kernels.distributions.law import Law
from fastmc_kernels.random.tickets import start_generators
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.runtime.jit import unchecked

from ..context.plan import Replan
from ..frontend.tracer import Tracer
from ..ir.nodes import Node, Term
from ..ir.tape import active, negated, op, where
from ..registry import Function, intercept
from ..values.arrays import as_array
from ..values.expressions import generated, picker
from ..values.kinds import Array, Number, Numeric, Scalar, number, only
from ..values.memory import Column
from ..values.numbers import term_of
from .in_python import SEEDS, Stream
from .on_lanes import TracedStream, started_from
from .sites import Site, number_of, site_here
from .source import Source
from .stand_ins import on_this_thread
from .steering import UNIFORMS


class Share(NamedTuple):
    """This is what one site has of a `Picking`.

    Its *unit* is the source that it counts as. If it is `split`, its first so many draws are a unit
    each. Its first `steered` draws come from given uniforms, by pairs from place `2 * offset`. If
    it `is_single`, each of its units is one number, which is recorded.
    """

    unit: int
    split: int = 0
    offset: int = 0
    steered: int = 0
    is_single: bool = False


class Picking(NamedTuple):
    """In run j of the `runs`, unit j has its second seed. In the last but one all have, and in the
    last none.

    `shares` are by the numbers of the sites. Any other draw is of unit number `units`.
    """

    shares: Mapping[float, Share]
    units: int
    runs: int

    def share_of(self, site: float) -> Share:
        return self.shares.get(site) or Share(self.units)


class _BySite(Source):
    """Its memory has the run, the recorded draw of each unit, and then the count of each site."""

    _base: Term

    def _start(self, picking: Picking | None, uniform_at: Callable[[Term], Term] | None) -> None:
        self._picking, self._uniform_at = picking, uniform_at
        self._counts_from = picking.units + 2 if picking else 0
        self._places: dict[float, int] = {}
        for place in range(self._counts_from):
            self._save(float(place), 0.0)
        self._clear_counts()

    @abstractmethod
    def _load(self, place: Term) -> Term: ...

    @abstractmethod
    def _save(self, place: Term, x: Term) -> None: ...

    @abstractmethod
    def _clear_counts(self) -> None: ...

    @abstractmethod
    def _site(self) -> Site: ...

    @abstractmethod
    def _keyed(self, name: str, seed: Term, count: Term) -> Term:
        """Return one of `STANDARD`."""

    @abstractmethod
    def _reseed(self, x: Term) -> None: ...

    @abstractmethod
    def _either(self, test: Term, steer: Callable[[], Term], draw: Callable[[], Term]) -> Term: ...

    def _place_of(self, site: float) -> int:
        return self._places.setdefault(site, self._counts_from + len(self._places))

    def _is_second(self, unit: Term) -> Term:
        assert self._picking
        run = self._load(0.0)
        return op("either", op("equal", run, unit), op("equal", run, self._picking.runs - 2.0))

    def begin_run(self, run: Term) -> Term:
        """Return the `seed` that the trial is given in it."""
        assert self._picking
        self._save(0.0, run)
        self._clear_counts()
        uniform = self._keyed("uniform", self._base, self._is_second(float(self._picking.units)))
        return op("floor", op("multiply", uniform, SEEDS))

    def recorded(self) -> list[Term]:
        return [self._load(float(place)) for place in range(1, self._counts_from - 1)]

    def _next(self, by_inversion: Function | None, draw: Callable[[Term, Term], Term]) -> Term:
        place = float(self._place_of(site := number_of(self._site())))
        count, seed = self._load(place), self._keyed("uniform", self._base, site)
        self._save(place, op("add", count, 1.0))
        if not self._picking:
            return draw(seed, count)
        share = self._picking.share_of(site)
        unit: Term = float(share.unit)
        if share.split:
            is_inside = op("less", count, float(share.split))
            unit = where(is_inside, op("add", unit, count), float(self._picking.units))
        is_second, uniform_at = self._is_second(unit), self._uniform_at
        seed = where(is_second, self._keyed("uniform", self._base, site + 1), seed)
        if share.steered and uniform_at and by_inversion:
            at = op("add", op("multiply", op("add", count, float(share.offset)), 2.0), is_second)
            drawn = self._either(
                op("less", count, float(share.steered)),
                lambda: term_of(
                    by_inversion(self.as_kind(self._given(uniform_at(at)), np.float64))
                ),
                lambda: draw(seed, count),
            )
        else:
            drawn = draw(seed, count)
        if share.is_single:
            self._save(op("add", unit, 1.0), drawn)
        return drawn

    def _given(self, x: Term) -> Any:
        return x if isinstance(x, float) else Number(x, only(float))

    def standard(self, name: str) -> Scalar:
        found = self._next(
            functools.partial(UNIFORMS.standard, name), functools.partial(self._keyed, name)
        )
        return self._given(found)

    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        stream: Source = super()  # type: ignore[assignment]

        def by_inversion(u: Any) -> Any:
            return self.of_family(law, "signed", UNIFORMS.level(u), *fields)

        def draw(seed: Term, count: Term) -> Term:
            self._reseed(self._keyed("uniform", seed, count))
            return term_of(stream.variate(law, *fields))

        drawn = self._given(self._next(by_inversion if law.is_family else None, draw))
        if self._uniform_at:
            self.require(drawn == drawn)
        return drawn


class TracedSites(_BySite, TracedStream):
    """The plan says how many sites have a count. If the trace meets more, it starts again."""

    def __init__(self, picking: Picking | None, point: Array | None) -> None:
        tape, plan = active.tape, active.heap.plan
        plan.counts = max(plan.counts, len(picking.shares) if picking else 0)
        self._memory, tape.draws = Column(plan.counts + (picking.units + 2 if picking else 0)), True
        tape.is_by_site = True
        read = picker(point.content) if point is not None else None
        if read and point is not None:
            self._base = started_from(read(point.size - 1.0))
        else:
            self._base = term_of(TracedStream.standard(self, "uniform"))
        self._start(picking, read)

    def _load(self, place: Term) -> Term:
        return self._memory.load(place)

    def _save(self, place: Term, x: Term) -> None:
        self._memory.save(place, x)

    def _clear_counts(self) -> None:
        def clear(k: Term) -> tuple[()]:
            self._save(op("add", k, float(self._counts_from)), 0.0)
            return ()

        active.tape.repeat(active.heap.plan.counts, clear)

    def _place_of(self, site: float) -> int:
        if (place := super()._place_of(site)) >= self._counts_from + active.heap.plan.counts:
            active.heap.plan.counts *= 4
            raise Replan
        return place

    def _site(self) -> Site:
        return active.tape.site()

    def _keyed(self, name: str, seed: Term, count: Term) -> Term:
        return active.tape.pure(f"keyed_{name}", [seed, count])

    def _reseed(self, x: Term) -> None:
        active.tape.effect("reseed", [active.tape.branch.mask, x])

    def _either(self, test: Term, steer: Callable[[], Term], draw: Callable[[], Term]) -> Term:
        tape, steered = active.tape, steer()
        with tape.only(negated(test)):
            later = draw()
        tape.steered.add(drawn := where(test, steered, later))
        tape.uniforms.update([drawn] * (type(later) is Node and later.name == "keyed_uniform"))
        tape.counts.update([drawn] * (later in tape.counts))
        return drawn


@functools.cache
def _draw_keyed() -> Callable[[int, float, float], float]:
    return unchecked(draw_keyed, int64, float64, float64)


class Sites(_BySite, Stream):
    """`met` has the sites that have drawn, by their numbers."""

    def start(self, picking: Picking | None, point: Floats | None) -> None:
        self._memory, self.met = dict[Term, Any](), dict[float, Site]()
        if point is None:
            self._base = term_of(Stream.standard(self, "uniform"))
        else:
            self._base = self._restarted(point[-1])
        self._start(picking, None if point is None else lambda at: point.item(int(at)))  # type: ignore[arg-type]

    @property
    def counts(self) -> dict[float, int]:
        return {site: int(self._load(place)) for site, place in self._places.items()}  # type: ignore[arg-type]

    def _load(self, place: Term) -> Term:
        return self._memory.get(place, 0.0)

    def _save(self, place: Term, x: Term) -> None:
        self._memory[place] = x

    def _clear_counts(self) -> None:
        self._memory.update(dict.fromkeys(self._places.values(), 0.0))

    def _site(self) -> Site:
        """Jitted code is replayed by the tracer, which then has its frames."""
        site = active.tape.site() if "tape" in vars(active) else site_here()[1]
        return self.met.setdefault(number_of(site), site)

    def _keyed(self, name: str, seed: Any, count: Any) -> Term:
        return _draw_keyed()(STANDARD.index(name), seed, count)

    def _restarted(self, x: Any) -> Term:
        start_generators(0, np.float64(x).view(np.int64).item(), 0, 1, self._address)
        return term_of(Stream.standard(self, "uniform"))

    def _reseed(self, x: Term) -> None:
        self._restarted(x)

    def _either(self, test: Term, steer: Callable[[], Term], draw: Callable[[], Term]) -> Term:
        return steer() if test else draw()


def begin_run(run: int) -> int:
    """Start one of the runs of a `Picking`, and return the `seed` that the trial is given in it."""
    assert on_this_thread.replay
    return on_this_thread.replay.begin_run(run)


def each_run(row_of: Function, runs: int) -> Any:
    """Return a table with a row for each run."""
    return np.array([row_of(run) for run in range(runs)])


def recorded_draws() -> Any:
    """Return a row with the number that each unit drew last, if it is single, and otherwise 0."""
    assert on_this_thread.replay
    return np.array(on_this_thread.replay.source.recorded())


@intercept(begin_run)
def _begin_run(tracer: Tracer, _: Function, run: Any, /) -> Any:
    if tracer.is_interpreting:
        return begin_run(run)
    tape = active.tape
    tape.seed = tape.steering.begin_run(term_of(run))
    tape.seeded.clear()
    return number(tape.seed, int)


@intercept(each_run)
def _each_run(tracer: Tracer, _: Function, row_of: Function, runs: int, /) -> Any:
    """No run leaves anything for the next, so the trial is traced only once."""
    if tracer.is_interpreting:
        return active.heap.adopt(each_run(functools.partial(active.evaluate, row_of), runs))
    table, widths = Column(), list[int]()

    def turn(run: Term) -> tuple[()]:
        terms = as_array(active.evaluate(row_of, number(run, int))).content.terms().tolist()
        widths.append(len(terms))
        table.reserve(runs * len(terms))
        for k, x in enumerate(terms):
            table.save(op("add", op("multiply", run, float(len(terms))), float(k)), x)
        return ()

    branch = tracer.state.branch
    active.tape.loop(runs, turn)
    tracer.state.branch = branch  # which a refusal in the trial has narrowed
    tracer.state.enter()
    return Array.of(generated(table.load, (runs, widths[0])), float)


@intercept(recorded_draws)
def _recorded_draws(tracer: Tracer, _: Function, /) -> Any:
    if tracer.is_interpreting:
        return active.heap.adopt(recorded_draws())
    return as_array([number(x, float) for x in active.tape.steering.recorded()])
