"""A call that is about to start in; its result, from a routine on the tape, out.

Most calls are *inlined*: the machine simply follows them. Once a function has cost much in that
way, or calls itself as often as the sample decides, it is traced by itself instead:

1. `outline.py` parts all that the call can reach into a form and slots.
2. The slots that may differ between calls become arguments, in a version of the heap of its own.
3. The function is followed to its end, and what it leaves is outlined in the same way.

Any later call of that form only passes its slots, and rebuilds what was left. For a recursion, the
function is traced until what it leaves is what its own calls were taken to leave.

A call that cannot be made in this way is inlined after all.
"""

import collections
import contextlib
import dataclasses
import inspect
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from ...._inspect.owners import is_users
from ...context.plan import DEPTH, Site
from ...context.refusal import Cause, Fatal, Refusal
from ...ir.calls import is_closed
from ...ir.nodes import Routine, Term
from ...ir.tape import active, op
from ...registry import DECLINED, marker
from ...values.boxes import Opened, are_as_opened, boxed_options
from ...values.chosen import Population, Schema, Unencodable, built, is_plain_number, padded, split
from ...values.kinds import Value
from ...values.memory import Memory
from ...values.numbers import is_exact
from ...values.rows import require_within
from ..prelude import heaps
from ..semantics.keeping import keep_many
from ..semantics.subclasses import ON_LANES
from ..state import Frame, Place, Start, State
from ..tracer import Tracer
from .merging import Ragged
from .outline import Outline, Rebuilder, Unfit, may_be_rebuilt
from .signatures import Known, Spec, Unchanged, identity_of, spec_of, widened

NO_RETURN = marker()
"""This is the result of a recursion's call, until some way out of it has been traced."""

_LEAST_IN_ALL, _LEAST_EACH = 4000, 150
"""A function becomes a routine when its inlined calls have taken these steps, in all and each."""

_INLINED_DEPTH, _MOST_FORMS, _MOST_NESTED, _MOST_PASSES, _MOST_FAILURES = 2, 3, 40, 12, 3
_NO_ROUTINES = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class Unserved(BaseException):
    """The innermost routine that is being traced cannot serve its call."""


class _Again(BaseException):
    """A routine must start again: with wider `specs`, or if those are None with a new outline."""

    def __init__(self, variant: "_Variant", specs: list[Spec] | None) -> None:
        self.variant, self.specs = variant, specs


@dataclasses.dataclass
class _Effect:
    """This is what a call leaves: an outline of its result and of its objects, with their specs.

    The `changed` objects are among those that it was given.
    """

    outline: Outline
    specs: list[Spec | Unchanged]
    changed: set[int]


@dataclasses.dataclass(eq=False)
class _Variant:
    """This is one trace of a function, for the outlines of one `key` whose slots fit its `specs`.

    `columns` are those that it borrows, each as an object of the outline and a place in that.
    Whatever else a trace notes on its way is kept here too, to be noted again at each call.
    """

    key: Hashable
    specs: list[Spec]
    pinned: dict[int, Any]
    callers: tuple[Any, ...]
    pools: list[Population]
    effect: _Effect | None = None
    columns: list[tuple[int, int]] = dataclasses.field(default_factory=list)
    routine: Routine = dataclasses.field(init=False)
    leans_on: set["_Variant"] = dataclasses.field(default_factory=set)  # as those are not finished
    refusals: set[Place] = dataclasses.field(default_factory=set)
    sites: list[tuple[Any, ...]] = dataclasses.field(default_factory=list)
    opened: Opened = dataclasses.field(default_factory=dict)
    born: int = 0
    work: int = 0
    may_draw: bool = True

    def suits(self, outline: Outline, callers: tuple[Any, ...]) -> bool:
        """Return whether it would serve an outline of its key, given wide enough specs."""
        is_placed = not (active.tape.is_by_site and self.may_draw) or callers == self.callers
        return is_placed and all(outline.objects[k] is x for k, x in self.pinned.items())


@dataclasses.dataclass
class _Record:
    """This is what the inlined calls of one function have cost, if they recorded anything."""

    calls: int = 0
    steps: int = 0
    failures: int = 0
    has_drawn: bool = False
    sizes: dict[Site, set[tuple[int, int]]] = dataclasses.field(default_factory=dict)

    def stop_growth(self, objects: Sequence[Any]) -> None:
        """Move to lane memory what gives each call another form, as a growing list does."""
        heap, found = active.heap, collections.defaultdict[Site, list[Any]](list)
        for item in objects:
            for site in heap.sites_of(item)[:1]:
                found[site].append(item)
        longer, more = [], []
        for site, items in found.items():
            length = max((len(x) for x in items if type(x) in ON_LANES), default=0)
            (seen := self.sizes.setdefault(site, set())).add((len(items), length))
            longer += items * (len({length for _, length in seen}) >= _MOST_FORMS)
            more += items * (len({count for count, _ in seen}) >= _MOST_FORMS)
        heap.promote(*longer)
        keep_many(more)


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


@contextlib.contextmanager
def _borrowing(objects: Sequence[Any]) -> Iterator[None]:
    """Within a routine, the lane memory that it is given has columns of its own."""
    own = [(x, x.columns) for x in objects if isinstance(x, Memory)]
    for memory, _ in own:
        memory.columns = []
    try:
        yield
    finally:
        for memory, columns in own:
            memory.columns = columns


class Routines:
    def __init__(self, machine: Tracer) -> None:
        self._machine = machine
        self._refused = collections.defaultdict[int, set[Place]](set)  # by a function's steps
        self.start_again()

    def start_again(self) -> None:
        self._records = collections.defaultdict[int, _Record](_Record)
        self._variants = collections.defaultdict[Hashable, list[_Variant]](list)
        self._open: list[_Variant] = []

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def note_refusal(self, place: Place) -> None:
        """A routine may be refused where the same function was, when that was inlined."""
        for k, (steps, _) in enumerate(place):
            self._refused[steps].add(place[k:])

    def note_use(self, pool: Any) -> None:
        """Each call that is under way uses this pool. A routine that lacks it starts again."""
        if not active.heap.plan.is_bold:
            return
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
            is_dear = record.steps >= max(_LEAST_IN_ALL, _LEAST_EACH * record.calls)
            if is_dear and record.calls > 1:
                active.heap.plan.routines[id(frame.steps)] = record.has_drawn

    def called(self, frame: Frame) -> Value:
        """Return the result of a call, or `NO_RETURN`, or DECLINED if it is to be inlined."""
        tape, plan, name = active.tape, active.heap.plan, id(frame.steps)
        if not plan.is_bold or tape.approximation or not _may_be_routine(frame):
            return DECLINED
        outer = {x.branch for x in self._machine.frames() if x.steps is frame.steps}
        is_recursion = len(outer - {frame.branch}) >= _INLINED_DEPTH
        if is_recursion:
            plan.recursions.add(name)
        record = self._records[name]
        callers = (
            tuple(x for x in tape.site() if x[0] is not frame.function.__code__)
            if name in plan.routines or name in plan.recursions
            else None
        )
        found, frame.start = None, Start()
        if callers is not None and record.failures < _MOST_FAILURES:
            try:
                found = self._served(frame, is_recursion, callers)
            except Fatal:
                raise
            except (Refusal, Unserved):
                record.failures += 1
        frame.start = Start()
        return self._invoked(*found, callers) if found and callers is not None else DECLINED

    def _served(
        self, frame: Frame, is_recursion: bool, callers: tuple[Any, ...]
    ) -> tuple[_Variant, Outline] | None:
        machine, name = self._machine, id(frame.steps)
        context = name, id(frame.function.__globals__), frame.is_jitted, *machine.context()
        for _ in range(_MOST_PASSES):
            outline = Outline(_roots(frame))
            for pool in (x for x in outline.objects if isinstance(x, Population)):
                self.note_use(pool)
            key, specs = (context, *frame.names, outline.key), [*map(spec_of, outline.slots)]
            if not (is_recursion or self._needs_lanes(name, outline, specs)):
                return None
            variant = self._variant_for(key, outline, specs, callers)
            if variant or (variant := self._traced(frame, outline, key, specs, callers)):
                return variant, outline
        raise Unserved

    def _needs_lanes(self, name: int, outline: Outline, specs: list[Spec]) -> bool:
        """A call that is given only known values, and does not draw, is better worked out."""
        if active.heap.plan.routines.get(name) or any(x.key[0][0] == name for x in self._open):  # type: ignore[index]
            return True
        is_on_lanes = any(isinstance(x, Memory) for x in outline.objects)
        return is_on_lanes or Schema in map(type, specs)

    def _variant_for(
        self, key: Hashable, outline: Outline, specs: list[Spec], callers: tuple[Any, ...]
    ) -> _Variant | None:
        """Return one that serves. If there is none, `specs` widen to take in the last one's."""
        found = [x for x in (*self._variants[key], *self._open) if x.key == key]
        wider = None
        for variant in reversed([x for x in found if x.suits(outline, callers)]):
            with contextlib.suppress(Unencodable):
                both = [*map(widened, variant.specs, specs)]
                is_open = variant in self._open
                if both == variant.specs and (is_open or are_as_opened(variant.opened)):
                    return variant
                if is_open:
                    raise _Again(variant, both)
                wider = wider or both
        specs[:] = wider or specs
        return None

    def _traced(
        self, frame: Frame, outline: Outline, key: Any, specs: list[Spec], callers: tuple[Any, ...]
    ) -> _Variant | None:
        """Return None if the call turned out to reach more than its outline had."""
        self._records[id(frame.steps)].stop_growth(outline.objects)
        if len(self._open) >= _MOST_NESTED:
            raise Unserved
        pools = {k: x for k, x in enumerate(outline.objects) if isinstance(x, Population)}
        for k in pools:  # whose sizes are seldom the same twice
            specs[outline.ends[k]] = split(0)[0]
        scratch = {id(written.cell) for written in active.heap.scratch.values()}
        for k, item in enumerate(outline.objects):  # and nor is a number that is written
            if id(item) in scratch and is_plain_number(x := item.cell_contents) and is_exact(x):
                specs[outline.ends[k]] = widened(specs[outline.ends[k]], split(x)[0])
        variant = _Variant(key, specs, dict(outline.pinned), callers, [*pools.values()])
        roots = len(_roots(frame))
        for count in range(_MOST_PASSES):
            is_final, first = False, len(active.tape.routines)
            try:
                is_final = self._pass(variant, frame, outline, count)
            except _Again as again:
                if again.variant is not variant:
                    raise
                if again.specs is None:
                    return None
                variant.specs, variant.effect, variant.columns = again.specs, None, []
            except Unserved:
                if len(_roots(frame)) == roots:
                    raise
            finally:
                self._finish(variant, is_final, first)
            if len(_roots(frame)) > roots:
                self._finish(variant, False, first)
                return None
            if is_final:
                self._variants[key].append(variant)
                return variant
        raise Unserved

    def _finish(self, variant: _Variant, is_final: bool, first: int) -> None:
        """Unless a pass is the last, drop it and the routines that called it."""
        active.tape.routines[first].is_kept = is_final
        for others in self._variants.values():
            for other in [x for x in others if variant in x.leans_on]:
                other.leans_on = (other.leans_on | variant.leans_on) - {variant}
                other.routine.is_kept = is_final
                others[:] = [x for x in others if is_final or x is not other]
        variant.leans_on.discard(variant)

    def _pass(self, variant: _Variant, frame: Frame, outline: Outline, count: int) -> bool:
        """Trace a function once. Return whether that was as general as its own calls took it."""
        machine, tape, heap = self._machine, active.tape, active.heap
        outer, here, name = machine.state, machine.place(), id(frame.steps)
        tolerated = (
            None if name in heap.plan.recursions else {here + x for x in self._refused[name]}
        )
        refusals, work, draws = len(machine.refused), tape.work, tape.draw_count
        before, sites = set(tape.untraced), tape.sites
        tape.sites, variant.leans_on, variant.born = {}, set(), next(heap.ages)
        self._open.append(variant)
        try:
            with (
                tape.routine() as variant.routine,
                _borrowing(outline.objects),
                heap.speculating() as variant.opened,
            ):
                start, given = self._start(variant, frame, outline)
                ends = machine.alone(start.forked(start.branch), outline.objects, tolerated)
                is_cut = any(x.cause is Cause.REACH for x in tape.untraced - before)
                if len(ends) > 1 and tolerated is None and isinstance(machine.apart, Ragged):
                    heap.plan.join_tuples()
                if len(ends) != 1 or (is_cut and tolerated is not None):
                    raise Unserved
                start.enter()
                is_final = self._end(variant, outline, given, ends[0], count)
        finally:
            self._open.pop()
            variant.sites = [
                tuple(x for x in site if x not in variant.callers) for site in tape.sites
            ]
            tape.sites = sites
            variant.refusals = {x[len(here) :] for x in machine.refused[refusals:]}
            del machine.refused[refusals:]
            outer.enter()
        variant.work, variant.may_draw = (
            tape.work - work,
            tape.draw_count > draws or not is_final,
        )
        if not is_closed(variant.routine):
            raise Unserved
        if is_final and not are_as_opened(variant.opened):
            variant.effect, variant.columns, is_final = None, [], False
        return is_final

    def _start(self, variant: _Variant, frame: Frame, outline: Outline) -> tuple[State, list[Any]]:
        """Return the state in which a routine starts, and what its slots hold there."""
        tape, heap, routine = active.tape, active.heap, variant.routine
        given = [
            built(x, [tape.argument(routine) for _ in x.leaves])
            if isinstance(x, Schema)
            else x.value
            if isinstance(x, Known)
            else dataclasses.replace(x)
            for x in variant.specs
        ]
        for _ in variant.columns:
            tape.argument(routine)
        (start := State([frame := frame.copy()], routine.inside, heap.branch_off())).enter()
        rebuilder, ends = Rebuilder(outline, given, outline.objects), outline.ends
        frame.names = dict(zip(frame.names, rebuilder.value(outline.form[2]), strict=True))
        frame.branch = routine.inside
        for k, item in enumerate(outline.objects):
            if any(type(x) is not Known for x in variant.specs[ends[k] : ends[k + 1]]):
                heap.overwrite(item, rebuilder.content(k))
        return start, given

    def _left_by(self, variant: _Variant, entry: Outline, given: list[Any], end: State) -> _Effect:
        heap, changes = active.heap, end.enter()
        outline, count = Outline((end.result, boxed_options()), entry.objects), len(entry.objects)
        numbers = {id(x): k for k, x in enumerate(entry.objects)}
        older = (x for x, _ in changes.values() if heap.age_of(x) < variant.born)
        if any(id(x) not in numbers for x in older):
            raise Unserved
        if kept := [x for k, x in outline.pinned.items() if k >= count]:
            keep_many(kept, *(x for x in map(spec_of, outline.slots) if type(x) is not Known))
            raise Unserved
        for item, form in zip(outline.objects[count:], outline.entries[count:], strict=True):
            if not (form and may_be_rebuilt(item)):
                raise Unfit(item)

        slots = {identity_of(x): Unchanged(k) for k, x in enumerate(given) if identity_of(x)}
        specs = [slots.get(identity_of(x)) or spec_of(x) for x in outline.slots]
        return _Effect(outline, specs, {numbers[key] for key in changes if key in numbers})

    def _end(
        self, variant: _Variant, entry: Outline, given: list[Any], end: State, count: int
    ) -> bool:
        """Record what a routine leaves. Return whether its own calls, if any, assumed as much."""
        tape, routine, assumed = active.tape, variant.routine, variant.effect
        effect = variant.effect = self._left_by(variant, entry, given, end)
        objects, is_alike = (
            effect.outline.objects,
            assumed and assumed.outline.key == effect.outline.key,
        )
        if assumed and is_alike:
            effect.specs = [
                _either(variant, *x) for x in zip(assumed.specs, effect.specs, strict=True)
            ]
            effect.changed |= assumed.changed
        elif assumed:
            variant.columns, is_alike = (
                [x for x in variant.columns if x[0] < len(entry.objects)],
                False,
            )
            if count > _MOST_FORMS:  # so what a recursion returns has no one form
                keep_many(objects[len(entry.objects) :])
        is_same = (
            assumed
            and is_alike
            and (effect.specs, effect.changed) == (assumed.specs, assumed.changed)
        )
        size = len(variant.pinned) + len(variant.columns)
        variant.pinned |= effect.outline.pinned
        memories = [(k, x) for k, x in enumerate(objects) if isinstance(x, Memory)]
        columns = {
            (k, place): x for k, memory in memories for place, x in enumerate(memory.columns)
        }
        variant.columns += [x for x in columns if x not in variant.columns]
        if variant in variant.leans_on and not (
            is_same and size == len(variant.pinned) + len(variant.columns)
        ):
            return False
        first = 1 + sum(len(x.leaves) for x in variant.specs if isinstance(x, Schema))
        for k, place in enumerate(variant.columns, first):
            base = routine.arguments[k] if k < len(routine.arguments) else tape.argument(routine)
            if place in columns:
                tape.borrow(columns[place].cells, base)
        tape.branch = routine.inside
        for spec, value in zip(effect.specs, effect.outline.slots, strict=True):
            terms = padded(split(value)[1], spec) if isinstance(spec, Schema) else ()
            routine.results += [tape.placed("copy", [x]) for x in terms]
        tape.log.append(("returns", routine.number, *(x.number for x in routine.results)))
        return True

    def _lanes(self, variant: _Variant) -> Term:
        """Return the lanes that make a call. None that is left to Python goes on in a recursion."""
        tape = active.tape
        if not (unfinished := {variant, *variant.leans_on} & {*self._open}):
            return tape.branch.mask
        self._open[-1].leans_on |= unfinished
        tape.deepest = active.heap.plan.size_of(DEPTH)
        tape.log.append(("deepest", tape.deepest))
        require_within(op("add", tape.placed("depth"), 2.0), DEPTH, tape.deepest)
        return op("unless", tape.branch.mask, tape.placed("faulted"))

    def _note_again(self, variant: _Variant, callers: tuple[Any, ...]) -> None:
        machine, tape = self._machine, active.tape
        machine.has_guessed = active.heap.plan.was_bold = True
        machine.refused += [machine.place() + x for x in variant.refusals]
        tape.budget.spend(len(variant.sites))
        for inner in variant.sites:
            codes = [code for code, _ in inner]
            tape.sites[(*(x for x in callers if x[0] not in codes), *inner)] = None
        tape.work, tape.draw_count = tape.work + variant.work, tape.draw_count + variant.may_draw
        active.heap.note_opened(variant.opened)

    def _invoked(self, variant: _Variant, entry: Outline, callers: tuple[Any, ...]) -> Value:
        tape, heap, mask = active.tape, active.heap, self._lanes(variant)
        self._note_again(variant, callers)
        if not (effect := variant.effect):
            return NO_RETURN
        left, slots, count = effect.outline, list[Any](), len(entry.objects)
        rebuilder = Rebuilder(left, slots, entry.objects)
        pairs = (x for x in zip(variant.specs, entry.slots, strict=True) if type(x[0]) is Schema)
        terms = [x for spec, value in pairs for x in padded(split(value)[1], spec)]  # type: ignore[arg-type]
        terms += [
            rebuilder.object(k).first(place + 1)[place].address for k, place in variant.columns
        ]
        results = tape.invoke(variant.routine, [mask, *terms])
        for spec in effect.specs:
            if isinstance(spec, Schema):
                slots.append(built(spec, [next(results) for _ in spec.leaves]))
            else:
                slots.append(
                    entry.slots[spec.slot]
                    if type(spec) is Unchanged
                    else getattr(spec, "value", spec)
                )
        outdated = [
            x for k, x in enumerate(entry.objects) if entry.entries[k] and not left.entries[k]
        ]
        for k in sorted(effect.changed):
            if left.entries[k]:
                heap.touch(entry.objects[k])
                rebuilder.fill(k)
        for k in range(count, len(left.objects)):
            rebuilder.fill(k)
            if group := heap.tied_to(left.objects[k]):
                made = (rebuilder.object(j) for j, x in enumerate(left.objects) if id(x) in group)
                heap.tie(*made, *(x for x in group.values() if heap.birth(x) is None))
        for item in outdated:
            heap.stale.update(heap.tied_to(item) or [id(item)])
        heap.stale.difference_update(
            id(rebuilder.object(k)) for k, x in enumerate(left.entries) if x
        )
        return rebuilder.value(left.form[2])


def _either(variant: _Variant, a: Spec | Unchanged, b: Spec | Unchanged) -> Spec | Unchanged:
    if a == b:
        return a
    return widened(*(variant.specs[x.slot] if isinstance(x, Unchanged) else x for x in (a, b)))
