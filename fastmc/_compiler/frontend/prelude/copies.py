"""This has `copy.copy` and `copy.deepcopy`, for what is in lane memory or is chosen by lane.

Each copy is made by an instruction here, so that it can move to lane memory in its turn.
"""

from __future__ import annotations

import collections
from typing import Any

from ...values.kinds import Value
from .. import originals
from .. import primitives as lanes

_COPYING_THEMSELVES = (
    *(list, dict, set, collections.deque),
    *(collections.defaultdict, collections.Counter, collections.OrderedDict),
)


def _deepen(made: Any, memo: Any, within: tuple[int, ...]) -> None:
    """Replace what a new copy in a pool holds with copies of that."""
    if originals.is_instance(made) or lanes.is_record(made):
        for name in originals.links_of(made):
            object.__setattr__(made, name, copy_of_part(lanes.field(made, name), memo, within))
    elif originals.holds_atoms(made):
        return
    elif type(made) is list or type(made) is collections.deque:
        for k in range(len(made)):
            made[k] = copy_of_part(made[k], memo, within)
    else:
        lanes.give_up("it makes a deep copy of one of many sets or dicts that hold objects")


def copy_of_part(item: Any, memo: Any, within: tuple[int, ...]) -> Value:
    """The memo has the pools' sizes at the start, and a dict of the other objects' copies so far.

    `within` has the pools of the objects that lead to this one. The tracer calls this once for each
    case of a choice.
    """
    if originals.is_atom(item):
        return item
    if type(item) is tuple:
        return tuple([copy_of_part(x, memo, within) for x in item])
    made: Any
    (sizes, copies), key = memo, originals.key_of(item)
    if originals.is_in_pool(item):
        is_copied, made = originals.copy_since(item, sizes)
        if not is_copied:
            if key in within:
                lanes.give_up("it makes a deep copy of an object that links to another like it")
            _deepen(made := originals.copy_in_pool(item), memo, (*within, key))
    elif key in copies:
        made = copies[key] if key else lanes.give_up("it copies two objects that may be one")
    elif (type(item) in _COPYING_THEMSELVES and originals.holds_atoms(item)) or (
        not originals.is_instance(item) and hasattr(item, "dtype")
    ):
        made = copies[key] = item.copy()
    elif type(item) is list:
        made = copies[key] = []
        for x in item:
            made.append(copy_of_part(x, memo, within))
    elif type(item) is dict:
        made = copies[key] = {}
        for name, x in item.items():
            made[copy_of_part(name, memo, within)] = copy_of_part(x, memo, within)
    else:
        made = copies[key] = originals.blank_like(item)
        for name, x in vars(item).items():
            object.__setattr__(made, name, copy_of_part(x, memo, within))
    return made


def deep_copy(item: Value) -> Value:
    return copy_of_part(item, (originals.pool_sizes(), {}), ())


def copy_of_instance(item: Value) -> Value:
    made = originals.blank_like(item)
    for name, x in vars(item).items():
        object.__setattr__(made, name, x)
    return made
