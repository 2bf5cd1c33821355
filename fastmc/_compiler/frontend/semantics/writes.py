"""This is about writes to the user's own objects, which a trace never really makes.

Each place that is written gets a cell on the heap, which stands for it from then on. A container
gets a copy, or a new one if it is emptied. That is right only if no sample reads what an earlier
one wrote. So such a function is traced twice. The first trace finds its `Scratch`. In the second,
all of that starts as UNKNOWN, and to read it is refused. If the first had to start again anyway,
and then knew all its scratch, it serves as the second.

A place that ends as it began is no scratch, and may be read. That allows for a setting that a
context manager changes and puts back.
"""

import collections
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context.heap import CONTAINERS, Written, outliving
from ...context.refusal import Lasting
from ...context.scratch import MISSING, UNKNOWN, Place, Scratch, carried
from ...ir.needs import Needs
from ...ir.nodes import Node
from ...ir.tape import active
from ...registry import DECLINED
from ...values.arrays import latest, shadow_of
from ...values.expressions import Terms
from ...values.in_place import Unwritten
from ...values.kinds import Value
from ...values.parameters import expose, plain, read
from ..sandbox.guard import is_immutable
from ..state import State

_MOST_COPIED = 4096
_PLAIN = (*CONTAINERS, collections.defaultdict, collections.Counter)


def _cell_for(place: Place, first: Value) -> types.CellType:
    heap = active.heap
    if place.key not in heap.scratch:
        heap.scratch[place.key] = Written(place, heap.shared(types.CellType(first)))
    return heap.scratch[place.key].cell


def loaded(owner: object, name: str) -> Any:
    """Return what the function has put at a place, or DECLINED if that has its real value."""
    if not (written := active.heap.scratch.get(key := (id(owner), name))):
        active.heap.read.add(key)
        return DECLINED
    if (value := written.cell.cell_contents) is UNKNOWN:
        raise carried(name)
    return value


def store(owner: object, name: str, value: Value) -> Value:
    """Write an attribute, a global or a closure's variable.

    A variable that has been read can be put back only by a `with` or a `finally`, so without one
    there is no need to trace on. The trace holds only for the number that may be put back.
    """
    place, heap, may_tidy_up = Place(owner, name), active.heap, active.tape.may_tidy_up()
    first, was_read = UNKNOWN, place.key in heap.read
    if place.key not in heap.scratch:
        if was_read and type(owner) in (dict, types.CellType) and not may_tidy_up:
            raise carried(name)
        if (real := place.get()) is not MISSING:
            plain(read(owner, name, real))
            first = real if was_read or may_tidy_up else first
    if first is UNKNOWN and not may_tidy_up and heap.birth(owner) is None:
        heap.plan.written[place.key] = place
    heap.touch(cell := _cell_for(place, first))
    cell.cell_contents = value
    return None


def checked(value: Value) -> Value:
    """Return an item that has been taken from a container, unless an earlier sample left it."""
    if value is UNKNOWN:
        raise carried()
    return value


def is_users_container(item: Value) -> bool:
    heap = active.heap
    return type(item) in _PLAIN and heap.birth(item) is None and id(item) not in heap.owners


def note_item_read(container: Value, key: Value) -> None:
    if is_users_container(container):
        active.heap.read.add((id(container), key if type(key) in (str, int) else None))


def copied(container: Any, key: Value = None) -> Any:
    """Return the copy to change in place of a container that outlives the call."""
    if len(container) > _MOST_COPIED or type(container) not in _PLAIN:
        raise outliving(container)
    was_read = (id(container), key if type(key) in (str, int) else None) in active.heap.read
    if was_read and not active.tape.may_tidy_up():
        raise outliving(container)
    expose(container)
    return _cell_for(Place(container, None), active.heap.shared(container.copy())).cell_contents


def replace(container: Value, empty: Value) -> None:
    """Make an empty one stand for a container that outlives the call."""
    active.heap.touch(cell := _cell_for(Place(container, None), UNKNOWN))
    active.heap.emptied.add(id(container))
    cell.cell_contents = empty


def is_unemptied(container: Value) -> bool:
    """Return whether it is a container of the user's that nothing stands for yet."""
    return is_users_container(container) and latest(container) is container


def begin(scratch: Scratch) -> None:
    """Start a trace in which what an earlier sample may have left behind is unknown."""
    heap = active.heap
    for array in heap.plan.arrays.values():
        heap.shadows[id(array)] = array, Unwritten(array.size)
    for place in (scratch.names if scratch.size else heap.plan.written).values():
        _cell_for(place, UNKNOWN)
    for container, keys in scratch.containers.values():
        if keys is None:
            _cell_for(Place(container, None), UNKNOWN)
        else:
            copy = copied(container)
            for key in keys:
                copy[key] = UNKNOWN
    for array, places in scratch.arrays:
        storage: Any = shadow_of(array, make=True).storage  # type: ignore[union-attr]
        if type(storage) is not Unwritten:
            terms = storage.content.terms()
            terms[places] = active.tape.placed("unknown", (), carried("an array"))
            storage.content = Terms(terms)


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (type(a) is type(b) and is_immutable([a, b]) and repr(a) == repr(b))


def _changed_keys(container: Any, copy: Any) -> list[Any]:
    """Its keys or its length must be as they were."""
    is_keyed = isinstance(container, dict)
    if len(copy) != len(container) or (
        isinstance(container, (dict, set)) and [*copy] != [*container]
    ):
        raise outliving(container)
    keys = container if is_keyed else () if type(container) is set else range(len(container))
    return [key for key in keys if not _is_same(container[key], copy[key])]


def _unwritten_array() -> bool:
    """Return whether some array of the user's may still have an item from an earlier sample."""
    for _, storage in active.heap.shadows.values():
        if type(storage) is Unwritten and not storage.is_written:
            return True
        if storage.written is not None and type(storage.content) is Terms:
            nodes = {x: None for x in storage.content.array.flat if type(x) is Node}
            if Needs.meets_unknown(nodes, active.tape.effects):
                return True
    return False


def unwritten() -> list[Place]:
    """Return the scratch that the current state has not written. Any array is a nameless place."""
    found = [Place(np.ndarray, None)] * _unwritten_array()
    for place, cell in active.heap.scratch.values():
        value = cell.cell_contents
        is_copy = place.name is None and type(value) in _PLAIN
        items = (value.values() if isinstance(value, dict) else value) if is_copy else ()
        found += [place] * any(x is UNKNOWN for x in (value, *items))
    return found


def scratch_at(ends: Sequence[State]) -> Scratch:
    """Return what a trace has written, from the states in which it ended."""
    heap = active.heap
    found = Scratch({}, {}, [], [], [])
    for state in ends if heap.scratch or heap.shadows else ():
        state.enter()
        found.unsure.extend(x for x in unwritten() if x.key not in {y.key for y in found.unsure})
        for place, cell in heap.scratch.values():
            if place.name is not None:
                if not _is_same(cell.cell_contents, latest(place.get())):
                    found.names[place.key] = place
            elif id(place.owner) in heap.emptied:
                found.containers[id(place.owner)] = place.owner, None
            elif keys := _changed_keys(place.owner, cell.cell_contents):
                known = found.containers.get(id(place.owner), (None, None))[1] or []
                found.containers[id(place.owner)] = place.owner, [*{*known, *keys}]
    found.restored.extend(x for x, _ in heap.scratch.values() if x.key not in found.names)
    for array, storage in heap.shadows.values():
        if type(storage) is Unwritten or storage.written is not None:
            places = np.ones(array.size, bool) if storage.written is None else storage.written
            found.arrays.append((array, places))
    return found


def require_written(scratch: Scratch) -> None:
    """After a run of trials, the items of a container must be those that the last one left."""
    if any(place.name is None for place in scratch.unsure):
        raise Lasting(
            "only some trials write to an item of a list, a dict or an array of yours. Make "
            "that inside the function"
        )
