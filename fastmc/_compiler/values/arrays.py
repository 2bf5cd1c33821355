"""Any value in; what it stands for now, or the same as a traced array, out.

A trace never writes to an array of the user's. A write goes to a *shadow*, which is a traced array
that stands for the real one from then on. So most code first asks for a value's `current` form.
"""

import collections
import functools
import types
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..context.heap import Mutable, content_of, root_of
from ..context.refusal import Refusal
from ..context.scratch import UNKNOWN, carried
from ..ir.nodes import Node
from ..ir.tape import active
from .expressions import Data, Expression, Grid, Terms
from .kinds import (
    PLAIN_NUMBERS,
    PLAIN_TYPES,
    Array,
    Composite,
    LaneMemory,
    Number,
    Storage,
    Traced,
    Value,
    call_plainly,
    dtype_of,
    item_of_type,
    note_order,
)
from .numbers import EXACT, kinds_of, require_exact, term_of


def shadow_of(array: Grid, make: bool = False) -> Array | None:
    """Return the traced array that stands for a NumPy array which has been written to."""
    heap, root = active.heap, root_of(array)
    if id(root) not in heap.shadows:
        if not make:
            return None
        if not (root.flags.forc and root.dtype.kind in "fiub"):
            raise Refusal(f"it writes to an array of {root.dtype}. Use real numbers")
        heap.require_not_lent(root)
        storage = Storage(heap, Data(root.ravel("K").copy()))
        storage.born, storage.age = -1, heap.age_of(root)
        if heap.birth(root) is None:
            storage.written = np.zeros(root.size, bool)
        heap.shadow(root, storage)
    storage = heap.shadows[id(root)][1]
    if array.dtype != root.dtype:
        raise Refusal("it writes to an array that it also views as another type")
    if array is root and root.ndim == 1 and root.flags.writeable:
        return Array(storage, array.dtype)
    start = (array.ctypes.data - root.ctypes.data) // root.itemsize
    steps = [stride // root.itemsize * 8 for stride in array.strides]
    places = np.ndarray(array.shape, np.int64, np.arange(root.size), 8 * start, steps)
    places.flags.writeable = array.flags.writeable
    return Array(storage, array.dtype, places)


def current(value: Value) -> Any:
    """Return what an object that the function refers to now stands for."""
    heap = active.heap
    if isinstance(value, np.ndarray):
        if heap.shadows and (shadow := shadow_of(value)) is not None:
            return shadow
        heap.require_fresh(root_of(value))
        return value
    if heap.scratch:
        written = heap.scratch.get((id(value), None))
        if (value := written.cell.cell_contents if written else value) is UNKNOWN:
            raise carried()
    if heap.stale:
        heap.require_fresh(value)
    return value


def latest(value: Any) -> Any:
    """Return what stands for a container that the function has written to, if that is known."""
    written = active.heap.scratch.get((id(value), None))
    return (
        value
        if not written or written.cell.cell_contents is UNKNOWN
        else written.cell.cell_contents
    )


def owner_of(value: Value) -> Value:
    """Return the object that changes when this is written to."""
    value = current(value)
    if type(value) is Array:
        return value.storage
    return root_of(value) if isinstance(value, np.ndarray) else value


def holds_traced(value: Any, depth: int = 0) -> bool:
    if type(value) in PLAIN_TYPES:
        return False
    if (id(value), None) in active.heap.scratch and depth:  # which no library may see as it is
        return True
    if isinstance(value := current(value), (Traced, LaneMemory)):
        return True
    if isinstance(value, (dict, type({}.values()), type({}.items()))):
        value = list(value.values() if isinstance(value, dict) else value)
    elif isinstance(value, functools.partial):
        value = [value.func, value.args, value.keywords]
    elif not isinstance(value, (list, tuple, collections.deque, slice)):
        if active.heap.birth(value) is None or isinstance(value, (Mutable, set, types.CellType)):
            return False
        value = [part for _, part in content_of(value)]
    parts = (value.start, value.stop, value.step) if isinstance(value, slice) else value
    active.tape.budget.spend_on_items(len(parts))
    if depth > 8 or set(map(type, parts)) <= PLAIN_TYPES:
        return False
    return any(holds_traced(part, depth + 1) for part in parts)


def as_array(value: Any) -> Array:
    """Do as `np.asarray` does, but always return a traced array."""
    value = current(value)
    if type(value) is Array:
        return value
    if type(value) is Number:
        return Array.of(Terms(np.array(value.term, object)), value.dtype)
    if isinstance(value, Composite):
        return value.as_array()
    if isinstance(value, (list, tuple, collections.deque)) and holds_traced(value):
        if all(isinstance(x, (Number, *PLAIN_NUMBERS)) for x in value):
            terms = np.empty(len(value), object)
            terms[:] = [term_of(x) for x in value]
            dtype = dtype_of(*set(map(kinds_of, value)))
            require_exact(*value if dtype.kind != "f" or dtype.metadata else ())
            return Array.of(Terms(terms), dtype)
        return as_array(call_plainly(np.stack, [as_array(x) for x in value]))
    if isinstance(value, np.ndarray) and type(value) not in (np.ndarray, np.memmap):
        raise Refusal(f"it uses a {type(value).__name__}. Use a plain NumPy array")
    is_foreign = not isinstance(value, (np.ndarray, np.generic))
    is_foreign &= not str(type(value).__module__).startswith("pandas")
    if is_foreign and hasattr(type(value), "__array__"):  # which may run any code
        raise Refusal(f"it mixes the sample with a {type(value).__name__}. Use an array")
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.dtype.itemsize > 8:
        raise Refusal(
            f"it mixes the sample with {type(value).__name__} of {array.dtype}. Use floats"
        )
    if array.dtype.kind != "f" and array.size and max(array.max(), -int(array.min())) > EXACT:
        raise Refusal("it uses whole numbers beyond 2**53")
    active.heap.hold_still(array)
    note_order(array)
    return Array.of(Data(array), array.dtype.newbyteorder("="))


def finished(content: Expression, dtype: DTypeLike) -> Array:
    """Return a result as NumPy would: as a number, if it has no axes."""
    return Array.of(content, dtype) if content.shape else item_of_type(content.item(0), dtype)


def known(value: Any) -> Any:
    """Return the NumPy array that a traced one amounts to, if none of its items is traced."""
    whole = value.storage.content if type(value) is Array else None
    if not isinstance(whole, (Data, Terms)) or value.dtype.metadata:
        return value
    active.heap.require_fresh(value.storage)
    items = whole.array if value.places is None else whole.array.reshape(-1)[value.places, ...]
    active.tape.budget.spend_on_items(items.size)
    is_known = items.dtype != object or not any(type(x) is Node for x in items.flat)
    return np.array(items, value.dtype) if is_known else value
