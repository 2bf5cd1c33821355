"""A function in; a key that changes whenever its trace could, out.

The key has two parts. The first is what the function carries: its code, closure and defaults, or
the arguments of a `partial` and the attributes of an object. The second is the values of the names
that its last trace looked up, in globals and modules. So a large package costs only what was read.

Numbers and containers count by their content. An array counts by its address too, as a tape points
into it. An object of a library counts by its identity and by what it would pickle.
"""

import hashlib
import types
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastmc_kernels.runtime.arrays import start_of

from .code import cell_values
from .owners import is_library
from .parts import PLAIN_IDS, Link, Parts, are_plain, packed_plain
from .walk import Walk

Key = tuple[object, ...]
Lookup = tuple[object, str]
"""This is a dict of globals or a module, and a name that was looked up in it."""

Place = tuple[int, Hashable]
"""This is the identity of an object, and the name, key or index under which it holds a number."""

Blank = tuple[Place, int, object]
"""This is a number's place, the identity of the object that leads to it, and its value."""

NUMBERS = (float, int, np.float64, np.int64)
MOST_NUMBERED = 64
"""The numbers in a longer container are data, and have no places of their own."""

_MOST_PARTS, _SMALL, _MOST_COMPARED = 50_000, 2**17, 2**23
_BY_IDENTITY = {*map(id, [types.ModuleType, types.CodeType, np.ufunc, type(np.sum)])}
_BY_IDENTITY |= {id(types.GetSetDescriptorType), id(types.MemberDescriptorType)}
_FIXED, _MOST_FIXED = {*PLAIN_IDS, *_BY_IDENTITY, id(np.float64), id(np.int64)}, 64
_COPIES = (Link.COPY, Link.PICKLE)
_MISSING = "a name that is not defined"


def _looked_up(owner: object, name: str) -> object:
    return owner.get(name, _MISSING) if type(owner) is dict else getattr(owner, name, _MISSING)


class Signature(Walk[bool]):
    """An object's note says whether it is a copy, which has another address each time.

    Large arrays are left out of the key, and make up `digest`, which takes longer to find. Unless
    it `is_whole`, there is something whose content the key does not show, such as a lock or a file.
    """

    def __init__(self) -> None:
        super().__init__()
        self.bytes = self.large_bytes = 0
        self.is_whole = True
        self._key: list[object] = []
        self._large: list[NDArray[np.generic]] = []
        self._places: dict[int, int] = {}

    def of(self, *values: object) -> Key:
        start = len(self._key)
        self.todo += [(value, False) for value in values]
        self.run()
        return tuple(self._key[start:])

    def of_reads(self, reads: Sequence[Lookup]) -> Key:
        return self.of(*(_looked_up(*read) for read in reads))

    def digest(self) -> bytes:
        pieces = (hashlib.sha256(x.ravel("K").view(np.uint8).data) for x in self._large)
        return b"".join([piece.digest() for piece in pieces])

    def is_opaque(self, where: bool) -> None:
        self.is_whole = False

    def visit(self, value: object, where: bool) -> None:
        kind, key = type(value), self._key
        if id(kind) in PLAIN_IDS:
            key.append(packed_plain(value))
        elif issubclass(kind, np.generic) and kind is not np.void:
            key += kind, repr(value)
        elif not self.is_new(value):
            key += None, self._places[id(value)]
        elif len(key) > _MOST_PARTS:
            self.is_whole = False
            self.todo.clear()
        else:
            self._places[id(value)] = len(key)
            self._enter(value, where)

    def _enter(self, value: object, is_copy: bool) -> None:
        kind, key = type(value), self._key
        key.append(id(kind))
        if id(kind) in _BY_IDENTITY or issubclass(kind, (type, types.ModuleType)):
            key.append(id(value))
            if not issubclass(kind, type) or is_library(value.__module__):
                return
        elif type(value) is types.FunctionType:
            key += id(value.__code__), id(value.__globals__)
            self.is_new(value.__code__)  # to keep it alive, as the function may be given other code
            self._places.setdefault(id(value.__code__), len(key))
        elif issubclass(kind, np.ndarray):
            self._array(np.asarray(value), is_copy)
        for parts in self.parts_of(value, is_library):
            if parts.link in _COPIES and not is_copy:
                key.append(id(value))
            if parts.link is Link.HIDDEN:  # a trace is refused if it uses an iterator
                key.append(id(value))
                self.is_whole &= hasattr(kind, "__next__")
            elif parts.link is not Link.CACHE:
                self._follow(value, parts, is_copy or parts.link in _COPIES)

    def _follow(self, holder: object, parts: Parts, is_copy: bool) -> None:
        self._key.append(tuple(parts.keys) if parts.link is Link.ATTRIBUTE else len(parts.values))
        if are_plain(parts.values):
            self._key.append(content := packed_plain(tuple(parts.values)))
            self.bytes += 4 * len(content)
        else:
            self.todo += [(value, is_copy) for value in parts.values]

    def _array(self, array: NDArray[np.generic], is_copy: bool) -> None:
        self._key += array.dtype, array.shape, is_copy or (start_of(array), array.strides)
        self.bytes += max(array.nbytes, getattr(array.base, "nbytes", 0))
        if array.dtype.hasobject or array.dtype.kind == "T":
            return
        if array.nbytes <= _SMALL:
            self._key.append(array.tobytes())
        else:
            self._large.append(array)
            self.large_bytes += array.nbytes


def fixed_parts(function: object, reads: Sequence[Lookup]) -> list[object] | None:
    """Return all the objects that a function's signature is made of, if none can change within.

    While it has those very objects, it has the same signature, which this is far quicker to see.
    """
    todo, found = [function, *[_looked_up(*read) for read in reads]], list[object]()
    for value in todo:
        if len(todo) > _MOST_FIXED:
            return None
        if type(value) is types.FunctionType:
            if value.__dict__ or value.__kwdefaults__:
                return None
            found += value.__code__, value.__globals__, len(todo)
            todo += value.__defaults__ or ()
            todo += cell_values(value) if value.__closure__ else ()
        elif type(value) is tuple:
            todo += value
        elif type(value) is types.BuiltinFunctionType:
            if type(value.__self__) is not types.ModuleType:
                return None
        elif id(type(value)) not in _FIXED:
            return None
    return found + todo[1:] if type(function) is types.FunctionType else found + todo


class Pattern(NamedTuple):
    """This is a signature whose `keys` have blanks for `numbers`, and so fit any values of them."""

    keys: tuple[object, ...]
    numbers: list[Blank]
    held: dict[int, object]


class _Blanks(Signature):
    def __init__(self) -> None:
        super().__init__()
        self.numbers: list[Blank] = []

    def _blank(self, holder: object, owner: object, key: object, value: object) -> object:
        if not any(type(value) is kind for kind in NUMBERS) or type(key) not in (str, int):
            return value
        self.numbers.append(((id(owner), key), id(holder), value))
        return f"a blank for a {type(value).__name__}".encode()

    def of_reads(self, reads: Sequence[Lookup]) -> Key:
        return self.of(*(self._blank(x, x, name, _looked_up(x, name)) for x, name in reads))

    def _follow(self, holder: Any, parts: Parts, is_copy: bool) -> None:
        is_named = parts.link in (Link.ATTRIBUTE, Link.VARIABLE)
        if not is_copy and (
            is_named or (parts.link is Link.ITEM and len(parts.keys) <= MOST_NUMBERED)
        ):
            owners = (
                holder.__closure__ if parts.link is Link.VARIABLE else [holder] * len(parts.keys)
            )
            triples = zip(owners, parts.keys, parts.values, strict=True)
            parts = parts._replace(values=[self._blank(holder, *each) for each in triples])
        super()._follow(holder, parts, is_copy)


def pattern_of(function: object, reads: Sequence[Lookup]) -> Pattern | None:
    """Return None if its arrays take too long to compare."""
    walk = _Blanks()
    keys = walk.of(function), walk.of_reads(reads), len(walk.numbers)
    if walk.large_bytes > _MOST_COMPARED:
        return None
    return Pattern((*keys, walk.digest()), walk.numbers, walk.seen)
