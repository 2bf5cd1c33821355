"""A function in; a way to see whether a call has changed the objects that it reaches, and to undo
that, out.

A trace stops at the first line of a branch that it cannot follow, so it does not see this write:

    if x < 0.002:
        note = f"won at {x:.4f}"
        state["wins"] += 1

The lanes would go on with the old number. So the objects are compared after Python has run such a
sample. To keep that quick, the smallest are taken first, up to `_MOST_ITEMS` items in all.
"""

import contextlib
import itertools
import math
import operator
import types
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._compiler.context.heap import CONTAINERS, Content, content_of, restore
from .._compiler.frontend.sandbox.trust import is_users_class
from .._inspect.owners import is_users
from .._inspect.parts import are_plain, attributes_of
from .._inspect.signature import Lookup, Signature
from .._inspect.walk import original_of

_MOST_ITEMS, _BYTES_AN_ITEM = 50_000, 64
_MISSING = object()


def _can_change(item: object) -> bool:
    kind = type(item)
    if kind is np.ndarray:
        return bool(item.flags.writeable and not item.dtype.hasobject)  # type: ignore[attr-defined]
    if issubclass(kind, (*CONTAINERS, types.CellType, types.SimpleNamespace)):
        return True
    return is_users(item) if kind is types.FunctionType else is_users_class(kind)


def _size_of(item: Any) -> float:
    """It is infinite for what cannot change, or cannot be read."""
    with contextlib.suppress(Exception):  # which is whatever a foreign class raises
        if type(item) is np.ndarray and _can_change(item):
            return 1 + item.nbytes // _BYTES_AN_ITEM
        if _can_change(item):
            return 1 + len(content_of(item))
    return math.inf


def _content(item: Any) -> Content:
    return item.tobytes() if type(item) is np.ndarray else content_of(item)


def _are_same(old: Sequence[object], new: Sequence[object]) -> bool:
    """No `==` of the user's is called."""

    def is_same(a: object, b: object) -> bool:
        is_equal = type(a) is type(b) and (are_plain([a]) or isinstance(a, np.number)) and a == b
        return is_equal or original_of(a) is original_of(b)

    if len(old) != len(new):
        return False
    return all(map(operator.is_, old, new)) or all(map(is_same, old, new))


def _has(item: Any, content: Content) -> bool:
    now = _content(item)
    if isinstance(content, (bytes, frozenset)):
        return bool(now == content)
    if issubclass(type(item), (list, types.CellType)) or not (content and now):
        return _are_same(content, now)
    is_paired = issubclass(type(item), dict) or not issubclass(type(item), CONTAINERS)
    return _are_same(*([*itertools.chain(*x)] if is_paired else x for x in (content, now)))


def _names_of(owner: Any) -> Any:
    """Return the table of a dict of globals, a module or a class."""
    if type(owner) is dict:
        return owner
    return vars(owner) if issubclass(type(owner), type) else attributes_of(owner)


class Held:
    """These are the objects that a function carries, and those under the names that it `reads`.

    Those that it is known to write to are `left_out`, by their identities.
    """

    def __init__(self, function: object, reads: Iterable[Lookup], left_out: set[int]) -> None:
        signature, self.names = Signature(), [*reads]
        signature.of(function), signature.of_reads(self.names)
        found = [x for x in signature.seen.values() if id(x) not in left_out]
        for item in signature.seen.values():
            if type(item) is types.FunctionType and is_users(item):
                found += item.__closure__ or ()
            elif issubclass(type(item), type) and is_users_class(item):  # type: ignore[arg-type]
                self.names += [(item, name) for name in vars(item) if not name.startswith("__")]
        objects = sorted(((_size_of(x), x) for x in found), key=lambda x: x[0])
        totals = itertools.accumulate(size for size, _ in objects)
        self.objects = [x for (_, x), n in zip(objects, totals, strict=True) if n <= _MOST_ITEMS]

    def snapshot(self) -> "Snapshot":
        return Snapshot(self)


class Snapshot:
    def __init__(self, held: Held) -> None:
        self._contents = [(x, _content(x)) for x in held.objects]
        self._values = [(x, name, _names_of(x).get(name, _MISSING)) for x, name in held.names]

    def restore(self) -> str | None:
        """Put everything back as it was. Return the name of something that had changed, if any."""
        changed = None
        for item, content in self._contents:
            if not _has(item, content):
                kind = "variable" if type(item) is types.CellType else type(item).__name__
                changed = f"a {kind}"
                if type(item) is np.ndarray:
                    item[...] = np.frombuffer(content, item.dtype).reshape(item.shape)
                else:
                    restore(item, content)
        for owner, name, value in self._values:
            if value is not _MISSING and not _are_same([value], [_names_of(owner).get(name)]):
                changed = f"a variable, {name},"
                owner.update({name: value}) if type(owner) is dict else setattr(owner, name, value)
        return changed
