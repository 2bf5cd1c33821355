"""A call and its outline in; a routine on the tape, which later calls of that form can use, out.

A *variant* is one such trace of a function. The slots that may differ between its calls become its
arguments, in a version of the heap of its own. The function is followed to its end, and what it
leaves is outlined in turn: that is its *effect*. A call passes its slots, and rebuilds the effect.

A recursion comes back to a variant that is not finished. In the first pass such a call never
returns. Each later pass assumes the effect of the one before, until that no longer grows.
"""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from ...context.refusal import Cause
from ...ir.calls import is_closed
from ...ir.nodes import Routine, Term
from ...ir.tape import active
from ...values.boxes import Opened, are_as_opened, boxed_options
from ...values.chosen import Population, Schema, is_plain_number, padded, split
from ...values.kinds import Value
from ...values.memory import Memory
from ...values.numbers import is_exact
from ...values.rows import WHOLE
from ..semantics.keeping import keep_all, keep_many
from ..state import Frame, Place, State
from ..tracer import Tracer
from .merging import Ragged
from .outline import Outline, Unfit
from .rebuilding import Rebuilder, may_be_rebuilt
from .signatures import Known, Spec, Unchanged, identity_of, spec_of, value_for, widened

Callers = tuple[Any, ...]
"""These are the calls that lead to a draw, as `draws/sites.py` has them."""

MOST_FORMS = 3
"""What has had this many forms is taken to have no end of them."""


class Unserved(BaseException):
    """The innermost routine that is being traced cannot serve its call."""


class Effect(NamedTuple):
    """The outline is of a call's result and its objects. Some that it was given are `changed`."""

    outline: Outline
    specs: list[Spec | Unchanged]
    changed: set[int]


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


def _terms(specs: Sequence[Spec | Unchanged], values: Sequence[Any]) -> list[Term]:
    pairs = zip(specs, values, strict=True)
    return [x for spec, y in pairs if isinstance(spec, Schema) for x in padded(split(y)[1], spec)]


class Variant:
    """It serves the outlines of one `key` whose slots fit its `specs`.

    It borrows some `columns`, each of which is an object of its effect and a place in that. It
    `leans_on` the unfinished variants that it calls.
    """

    routine: Routine

    def __init__(
        self, key: Hashable, outline: Outline, specs: list[Spec], callers: Callers
    ) -> None:
        self.key, self.specs, self._callers, self._pinned = key, specs, callers, {**outline.pinned}
        self.pools = [x for x in outline.objects if isinstance(x, Population)]
        self.effect: Effect | None = None
        self.columns: list[tuple[int, int]] = []
        self.leans_on: set[Variant] = set()
        self.opened: Opened = {}
        self._refusals, self._sites = set[Place](), list[Callers]()
        self._work, self._may_draw = 0, True
        scratch = {id(written.cell) for written in active.heap.scratch.values()}
        for item, first in zip(outline.objects, outline.ends, strict=False):
            if isinstance(item, Population):  # whose size is seldom the same twice
                specs[first] = WHOLE
            elif id(item) in scratch and is_plain_number(x := item.cell_contents) and is_exact(x):
                specs[first] = widened(specs[first], split(x)[0])

    def suits(self, outline: Outline, callers: Callers) -> bool:
        """Return whether it would serve an outline of its key, given wide enough specs."""
        is_placed = not (active.tape.is_by_site and self._may_draw) or callers == self._callers
        return is_placed and all(outline.objects[k] is x for k, x in self._pinned.items())

    def forget_effect(self) -> None:
        self.effect, self.columns = None, []

    def trace(
        self,
        machine: Tracer,
        frame: Frame,
        outline: Outline,
        tolerated: set[Place] | None,
        count: int,
    ) -> bool:
        """Make a pass, after `count` others. Return whether it is the last.

        It may be refused only at the `tolerated` places, or with None anywhere.
        """
        tape, heap, outer, depth = active.tape, active.heap, machine.state, len(machine.place())
        refusals, work, draws = len(machine.refused), tape.work, tape.draw_count
        untraced, sites, born = set(tape.untraced), tape.sites, next(heap.ages)
        tape.sites, self.leans_on = {}, set()
        try:
            with (
                tape.routine() as self.routine,
                _borrowing(outline.objects),
                heap.speculating() as self.opened,
            ):
                start, given = self._start(frame, outline)
                ends = machine.alone(start.forked(start.branch), outline.objects, tolerated)
                is_cut = any(x.cause is Cause.REACH for x in tape.untraced - untraced)
                if len(ends) > 1 and tolerated is None and isinstance(machine.apart, Ragged):
                    heap.plan.join_tuples()
                if len(ends) != 1 or (is_cut and tolerated is not None):
                    raise Unserved
                start.enter()
                if is_last := self._adopt(
                    self._left_by(ends[0], outline, given, born), outline, count
                ):
                    self._finish()
        finally:
            self._sites = [tuple(x for x in site if x not in self._callers) for site in tape.sites]
            self._refusals, tape.sites = {x[depth:] for x in machine.refused[refusals:]}, sites
            del machine.refused[refusals:]
            outer.enter()
        self._work, self._may_draw = tape.work - work, tape.draw_count > draws or not is_last
        if not is_closed(self.routine):
            raise Unserved
        if is_last and not are_as_opened(self.opened):
            self.forget_effect()
        return is_last and self.effect is not None

    def _start(self, frame: Frame, outline: Outline) -> tuple[State, list[Any]]:
        """Return the state in which the routine starts, and what its slots hold there."""
        tape, heap, routine = active.tape, active.heap, self.routine
        arguments = iter(lambda: tape.argument(routine), None)
        given = [value_for(spec, arguments) for spec in self.specs]
        for _ in self.columns:
            next(arguments)
        (start := State([frame := frame.copy()], routine.inside, heap.branch_off())).enter()
        rebuilder = Rebuilder(outline, given, outline.objects)
        frame.names = dict(zip(frame.names, rebuilder.first_root(), strict=True))
        frame.branch = routine.inside
        for k, item in enumerate(outline.objects):
            if any(type(x) is not Known for x in self.specs[outline.slots_of(k)]):
                heap.overwrite(item, rebuilder.content(k))
        return start, given

    def _left_by(self, end: State, entry: Outline, given: list[Any], born: int) -> Effect:
        heap, changes, count = active.heap, end.enter(), len(entry.objects)
        outline = Outline((end.result, boxed_options()), entry.objects)
        numbers = {id(x): k for k, x in enumerate(entry.objects)}
        if any(heap.age_of(x) < born and id(x) not in numbers for x, _ in changes.values()):
            raise Unserved
        if any(k >= count for k in outline.pinned):
            found = (getattr(x, "schema", x) for x in map(spec_of, outline.slots))
            schemas = [x for x in found if isinstance(x, Schema)]
            keep_all(([y for y in x.options if heap.age_of(y) > born], x) for x in schemas)
            raise Unserved
        for item, form in zip(outline.objects[count:], outline.entries[count:], strict=True):
            if not (form and may_be_rebuilt(item)):
                raise Unfit
        slots = {identity_of(x): Unchanged(k) for k, x in enumerate(given) if identity_of(x)}
        specs = [slots.get(identity_of(x)) or spec_of(x) for x in outline.slots]
        changed = {numbers[key] for key in changes if key in numbers}
        for pool in self.pools if self in self.leans_on else ():  # which saves a pass
            changed.add(k := numbers[id(pool)])
            specs[outline.slots_of(k)] = (
                WHOLE,
                *map(spec_of, outline.slots[outline.slots_of(k)][1:]),
            )
        return Effect(outline, specs, changed)

    def _either(self, a: Spec | Unchanged, b: Spec | Unchanged) -> Spec | Unchanged:
        first, second = (self.specs[x.slot] if isinstance(x, Unchanged) else x for x in (a, b))
        return a if a == b else widened(first, second)

    def _memory(self) -> dict[tuple[int, int], Any]:
        """Return the columns that the routine has, of what it was given or has left."""
        objects = enumerate(self.effect.outline.objects if self.effect else ())
        memories = [(k, x.columns) for k, x in objects if isinstance(x, Memory)]
        return {(k, place): x for k, columns in memories for place, x in enumerate(columns)}

    def _adopt(self, effect: Effect, entry: Outline, count: int) -> bool:
        """Take on what a pass has left. Return whether its own calls, if any, assumed as much."""
        assumed, known = self.effect, len(entry.objects)
        if assumed and assumed.outline.key == effect.outline.key:
            specs = [*map(self._either, assumed.specs, effect.specs)]
            effect = Effect(effect.outline, specs, effect.changed | assumed.changed)
        elif assumed:
            assumed, self.columns = None, [x for x in self.columns if x[0] < known]
            keep_many(effect.outline.objects[known:] if count > MOST_FORMS else ())
        self.effect, before = effect, len(self._pinned) + len(self.columns)
        self._pinned |= effect.outline.pinned
        self.columns += [x for x in self._memory() if x not in self.columns]
        is_same = assumed and assumed[1:] == effect[1:]
        return self not in self.leans_on or bool(
            is_same and before == len(self._pinned) + len(self.columns)
        )

    def _finish(self) -> None:
        """Record which memory the routine borrows, and its results."""
        assert self.effect
        tape, routine, memory = active.tape, self.routine, self._memory()
        first = 1 + sum(len(x.leaves) for x in self.specs if isinstance(x, Schema))
        for k, place in enumerate(self.columns, first):
            address = routine.arguments[k] if k < len(routine.arguments) else tape.argument(routine)
            if place in memory:
                tape.borrow(memory[place].cells, address)
        tape.return_with(_terms(self.effect.specs, self.effect.outline.slots))

    def note_again(self, machine: Tracer, callers: Callers) -> None:
        """Note for one more call what following the function would have noted."""
        tape = active.tape
        machine.has_guessed = active.heap.plan.was_bold = True
        machine.refused += [machine.place() + x for x in self._refusals]
        tape.budget.spend(len(self._sites))
        for inner in self._sites:
            codes = [code for code, _ in inner]
            tape.sites[(*(x for x in callers if x[0] not in codes), *inner)] = None
        tape.work, tape.draw_count = tape.work + self._work, tape.draw_count + self._may_draw
        active.heap.note_opened(self.opened)

    def call(self, entry: Outline, lanes: Term) -> Value:
        """Record a call for some lanes, bring its objects up to date, and return its result."""
        assert self.effect
        (left, specs, changed), slots = self.effect, list[Any]()
        rebuilder, terms = Rebuilder(left, slots, entry.objects), _terms(self.specs, entry.slots)
        terms += [rebuilder.object(k).first(n + 1)[n].address for k, n in self.columns]
        results = active.tape.invoke(self.routine, [lanes, *terms])
        slots += (
            entry.slots[x.slot] if isinstance(x, Unchanged) else value_for(x, results)
            for x in specs
        )
        rebuilder.apply(entry, changed)
        return rebuilder.first_root()
