"""A call that is about to start in; its result from a routine on the tape, or DECLINED, out.

Most calls are *inlined*: the machine simply follows them. Once a function has cost much in that
way, or calls itself as often as the sample decides, it is traced by itself, and then called:

    outline.py      parts all that a call can reach into a form and slots
    signatures.py   says which slots may differ between calls
    variants.py     traces the function for one form, and records each call of that
    rebuilding.py   makes the objects that a call leaves

A call that cannot be made in this way is inlined after all.
"""

import collections
import contextlib
import inspect
from collections.abc import Hashable, Sequence
from typing import Any

from ...._inspect.owners import is_users
from ...context.plan import DEPTH, Site
from ...context.refusal import Fatal, Refusal
from ...ir.nodes import Term
from ...ir.tape import active, op
from ...registry import DECLINED, marker
from ...values.boxes import are_as_opened, boxed_options
from ...values.chosen import Population, Schema, Unencodable
from ...values.kinds import Value
from ...values.memory import Memory
from ...values.rows import require_within
from ..prelude import heaps
from ..sandbox.trust import may_be_pooled
from ..semantics.keeping import keep_many
from ..semantics.subclasses import ON_LANES
from ..state import Frame, Place, Start
from ..tracer import Tracer
from .outline import Outline
from .signatures import Spec, spec_of, widened
from .variants import MOST_FORMS, Callers, Unserved, Variant

NO_RETURN = marker()
"""This is the result of a recursion's call, until some way out of it has been traced."""

_LEAST_IN_ALL, _LEAST_EACH = 4000, 150
"""A function becomes a routine when its inlined calls have taken these steps, in all and each."""

_MOST_FOR_EACH_OBJECT = 10_000
"""A routine that takes more steps to trace is not traced again for each of some like objects."""

_INLINED_DEPTH, _MOST_NESTED, _MOST_PASSES, _MOST_FAILURES = 2, 40, 12, 3
_NO_ROUTINES = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class _Again(BaseException):
    """A variant must start again: with wider `specs`, or if those are None with a new outline."""

    def __init__(self, variant: Variant, specs: list[Spec] | None) -> None:
        self.variant, self.specs = variant, specs


class _Record:
    """This is what the inlined calls of one function have cost, if they recorded anything."""

    def __init__(self) -> None:
        self.calls = self.steps = self.failures = self.open = self.costliest = 0
        self.has_drawn = self.is_loose = False
        self._sizes = collections.defaultdict[Site, set[tuple[int, int]]](set)
        self._given: dict[object, object] = {}  # the first of each kind, for each argument

    def stop_growth(self, objects: Sequence[Any]) -> None:
        """Move to lane memory what gives each call another form, as a growing list does."""
        heap, by_site = active.heap, collections.defaultdict[Site, list[Any]](list)
        for item in objects:
            for site in heap.sites_of(item)[:1]:
                by_site[site].append(item)
        longer, more = [], []
        for site, items in by_site.items():
            longest = max((len(x) for x in items if type(x) in ON_LANES), default=0)
            (seen := self._sizes[site]).add((len(items), longest))
            longer += items * (len({length for _, length in seen}) >= MOST_FORMS)
            more += items * (len({count for count, _ in seen}) >= MOST_FORMS)
        heap.promote(*longer)
        keep_many(more)

    def stop_rotation(self, frame: Frame, objects: Sequence[Any]) -> None:
        """Like objects may take turns as an argument, as the players of one game do.

        Each gives the call another form. If forms are costly, all those objects move to a pool.
        """
        heap, sites = active.heap, set[Site]()
        for name, item in frame.names.items():
            for site in heap.sites_of(item)[:1] if may_be_pooled(item) else ():
                if self._given.setdefault((name, site, type(item)), item) is not item:
                    sites.add(site)
        if self.costliest > _MOST_FOR_EACH_OBJECT:
            keep_many(x for x in objects if sites.intersection(heap.sites_of(x)))


def _roots(frame: Frame) -> tuple[Any, ...]:
    """Return what a call can reach: its variables, its pools, and what stands for the user's."""
    heap = active.heap
    cells = (written.cell for written in heap.scratch.values())
    arrays = (storage for root, storage in heap.shadows.values() if heap.birth(root) is None)
    pools = filter(None, map(heap.pools.get, heap.plan.pools_used.get(id(frame.steps), ())))
    return tuple(frame.names.values()), boxed_options(), *pools, *cells, *arrays


def _may_be_routine(frame: Frame) -> bool:
    """A comprehension is left out, as it is a function in some versions of Python only."""
    function, code = frame.function, frame.function.__code__
    is_plain = not (code.co_flags & _NO_ROUTINES or code.co_name.endswith("comp>"))
    return is_plain and (function.__globals__ is vars(heaps) or is_users(function))


class Routines:
    """A function is known here by the identity of its steps."""

    def __init__(self, machine: Tracer) -> None:
        self._machine = machine
        self._refused = collections.defaultdict[int, set[Place]](set)
        self.start_again()

    def start_again(self) -> None:
        self._records = collections.defaultdict[int, _Record](_Record)
        self._variants = collections.defaultdict[Hashable, list[Variant]](list)
        self._open: list[Variant] = []

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def note_refusal(self, place: Place) -> None:
        """A routine may be refused where the same function was, when that was inlined."""
        for k, (steps, _) in enumerate(place):
            self._refused[steps].add(place[k:])

    def note_use(self, pool: Any) -> None:
        """Each call that is under way uses this pool. A routine that lacks it starts again."""
        used = active.heap.plan.pools_used
        for name in (id(x.steps) for x in self._machine.frames() if x.start):
            if pool.key not in used.get(name, ()):
                used[name] = *used.get(name, ()), pool.key
        for variant in self._open:
            if pool not in variant.pools:
                raise _Again(variant, None)

    def note_return(self, frame: Frame) -> None:
        """Charge a function for an inlined call, which may return at several places."""
        tape = active.tape
        if (start := frame.start) and self._machine.state.frames and tape.work > start.work:
            record = self._records[id(frame.steps)]
            record.calls += not start.has_returned
            record.steps += tape.budget.spent - start.steps
            record.has_drawn |= tape.draw_count > start.draws
            start.steps, start.has_returned = tape.budget.spent, True
            if record.calls > 1 and record.steps >= max(_LEAST_IN_ALL, _LEAST_EACH * record.calls):
                active.heap.plan.routines[id(frame.steps)] = record.has_drawn

    def called(self, frame: Frame) -> Value:
        """Return the result of a call, or `NO_RETURN`, or DECLINED if it is to be inlined."""
        plan, name = active.heap.plan, id(frame.steps)
        if not plan.is_bold or active.tape.approximation or not _may_be_routine(frame):
            return DECLINED
        branches = {x.branch for x in self._machine.frames() if x.steps is frame.steps}
        if is_recursion := len(branches - {frame.branch}) >= _INLINED_DEPTH:
            plan.recursions.add(name)
        record, frame.start = self._records[name], Start()
        if (name in plan.routines or name in plan.recursions) and record.failures < _MOST_FAILURES:
            callers = tuple(x for x in active.tape.site() if x[0] is not frame.function.__code__)
            try:
                found = self._served(frame, is_recursion or record.open > 0, callers)
            except Fatal:
                raise
            except (Refusal, Unserved):
                found, record.failures = None, record.failures + 1
            if found:
                (variant, outline), lanes = found, self._lanes(found[0])
                variant.note_again(self._machine, callers)
                return variant.call(outline, lanes) if variant.effect else NO_RETURN
            frame.start = Start()
        return DECLINED

    def _served(
        self, frame: Frame, is_recursion: bool, callers: Callers
    ) -> tuple[Variant, Outline] | None:
        """A call that is given only known values, and does not draw, is better worked out."""
        record = self._records[name := id(frame.steps)]
        record.is_loose |= record.open >= MOST_FORMS - 1  # as it goes through the user's objects
        context = name, id(frame.function.__globals__), frame.is_jitted, *self._machine.context()
        for _ in range(_MOST_PASSES):
            outline = Outline(_roots(frame), (), record.is_loose)
            for pool in (x for x in outline.objects if isinstance(x, Population)):
                self.note_use(pool)
            key, specs = (context, *frame.names, outline.key), [*map(spec_of, outline.slots)]
            is_traced = Schema in map(type, specs) or any(
                isinstance(x, Memory) for x in outline.objects
            )
            if not (is_recursion or is_traced or active.heap.plan.routines.get(name)):
                return None
            if variant := self._variant_for(key, outline, specs, callers):
                return variant, outline
            if self._is_traced(variant := Variant(key, outline, specs, callers), frame, outline):
                self._variants[key].append(variant)
                return variant, outline
        raise Unserved

    def _variant_for(
        self, key: Hashable, outline: Outline, specs: list[Spec], callers: Callers
    ) -> Variant | None:
        """Return one that serves. If there is none, `specs` widen to take in the last one's."""
        found, wider = [*self._variants[key], *(x for x in self._open if x.key == key)], None
        for variant in reversed([x for x in found if x.suits(outline, callers)]):
            with contextlib.suppress(Unencodable):
                both, is_open = [*map(widened, variant.specs, specs)], variant in self._open
                if both == variant.specs and (is_open or are_as_opened(variant.opened)):
                    return variant
                if is_open:
                    raise _Again(variant, both)
                wider = wider or both
        specs[:] = wider or specs
        return None

    def _is_traced(self, variant: Variant, frame: Frame, outline: Outline) -> bool:
        """Trace a variant. Return False if the call turns out to reach more than its outline."""
        name, here, roots = id(frame.steps), self._machine.place(), len(_roots(frame))
        (record := self._records[name]).stop_growth(outline.objects)
        record.stop_rotation(frame, outline.objects)
        spent = active.tape.budget.spent
        is_recursion = name in active.heap.plan.recursions
        tolerated = None if is_recursion else {here + x for x in self._refused[name]}
        for count in range(_MOST_PASSES * (len(self._open) < _MOST_NESTED)):
            is_last, first = False, len(active.tape.routines)
            self._open.append(variant)
            record.open += 1
            try:
                is_last = variant.trace(self._machine, frame, outline, tolerated, count)
                is_last &= len(_roots(frame)) == roots
            except _Again as again:
                if again.variant is not variant:
                    raise
                if again.specs is None:
                    return False
                variant.specs = again.specs
                variant.forget_effect()
            except Unserved:
                if len(_roots(frame)) == roots:
                    raise
            finally:
                record.open -= 1
                active.tape.routines[first].is_kept = is_last
                self._close(self._open.pop(), is_last)
            if is_last or len(_roots(frame)) > roots:
                record.costliest = max(record.costliest, active.tape.budget.spent - spent)
                return is_last
        raise Unserved

    def _close(self, variant: Variant, is_kept: bool) -> None:
        """Unless a pass is kept, drop the variants that called it."""
        for others in self._variants.values():
            for other in [x for x in others if variant in x.leans_on]:
                other.leans_on = (other.leans_on | variant.leans_on) - {variant}
                other.routine.is_kept = is_kept
                others[:] = [x for x in others if is_kept or x is not other]
        variant.leans_on.discard(variant)

    def _lanes(self, variant: Variant) -> Term:
        """Return the lanes that make a call. None that is left to Python goes on in a recursion."""
        tape = active.tape
        if not (unfinished := {variant, *variant.leans_on} & {*self._open}):
            return tape.branch.mask
        self._open[-1].leans_on |= unfinished
        tape.deepest = active.heap.plan.size_of(DEPTH)
        tape.log.append(("deepest", tape.deepest))
        require_within(op("add", tape.placed("depth"), 2.0), DEPTH, tape.deepest)
        return op("unless", tape.branch.mask, tape.placed("faulted"))
