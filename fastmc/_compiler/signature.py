"""A function in; a key that changes whenever its trace could out.

The key has two parts. The first is what the function carries: its code, closure and defaults, or
the arguments of a `partial` and the attributes of an object. The second is the values of the names
that its last trace looked up, in globals and modules. So a large package costs only what was read.

Numbers and containers count by their content. An array counts by its address too, as a tape points
into it. An object of a library counts by what it would pickle.
"""

import collections
import enum
import functools
import hashlib
import pickle
import random
import types
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numpy.typing import NDArray

from .python.freezing import Freezer, UnfrozenError
from .python.state import Read
from .python.trust import is_made_of_users_classes, is_users, is_users_class
from .references import cell_values
from .tape.heap import content_of, root_of
from .trials import TrialFunction

Key = tuple[object, ...]

_MOST_PARTS, _SMALL = 50_000, 2**17
_AS_THEY_ARE = {int, bool, str, bytes, type(None), range}
_BY_THEIR_BITS = {float, complex, np.float64, np.float32, np.int64, np.int32, np.bool_}
_PLAIN = {int, bool, str, type(None), float, complex}
_BUILTIN, _MODULE = types.BuiltinFunctionType, types.ModuleType
_ONLY_THEMSELVES = {_MODULE, types.CodeType, np.ufunc, type(np.sum)}
_BY_IDENTITY = (
    *(*_ONLY_THEMSELVES, type, enum.Enum),
    *(types.FunctionType, types.GetSetDescriptorType, types.MemberDescriptorType),
)
_GENERATORS = (np.random.RandomState, np.random.Generator)  # whose states no trace depends on
_NO_DATA = {"__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"}
_NO_DATA |= {"__doc__", "__orig_bases__", "__parameters__", "__slotnames__"}
_NO_DATA |= {"__annotate_func__", "__annotations_cache__"}
_MISSING = "a name that is not defined"


class Signature:
    """`held` keeps alive the objects whose identities are in the key.

    Large arrays are left out of the key, and make up `digest`, which takes longer to find. Unless
    it `is_whole`, there is something whose content the key does not show, such as a lock or a file.
    """

    def __init__(self) -> None:
        self.held: list[object] = []
        self.bytes = self.large_bytes = 0
        self.is_whole = True
        self._parts: list[object] = []
        self._large: list[NDArray[Any]] = []
        self._seen: dict[int, int] = {}

    def _key(self, values: Iterable[object]) -> Key:
        start = len(self._parts)
        try:
            for value in values:
                self._visit(value)
        except RecursionError:
            self.is_whole = False
        return tuple(self._parts[start:])

    def of(self, function: object) -> Key:
        return self._key([function])

    def of_reads(self, reads: Sequence[Read]) -> Key:
        return self._key(
            owner.get(name, _MISSING) if isinstance(owner, dict) else getattr(owner, name, _MISSING)
            for owner, name in reads
        )

    def digest(self) -> bytes:
        if not self._large:
            return b""
        digest = hashlib.sha256()
        for array in self._large:
            digest.update(array.ravel("K").view(np.uint8).data)
        return digest.digest()

    def _visit(self, value: Any) -> None:
        kind, parts = type(value), self._parts
        if kind in _AS_THEY_ARE:
            parts += kind, value
        elif kind in _BY_THEIR_BITS:  # as 0.0 == -0.0
            parts += kind, value.hex() if kind is float else repr(value)
        elif kind in _ONLY_THEMSELVES or (kind is _BUILTIN and type(value.__self__) is _MODULE):
            self.held.append(value)
            parts.append(id(value))
        elif id(value) in self._seen:
            parts += None, self._seen[id(value)]
        elif len(parts) > _MOST_PARTS:
            self.is_whole = False
        else:
            self._seen[id(value)] = len(parts)
            self.held.append(value)  # so that no later object takes its identity
            self._enter(kind, value)

    def _each(self, kind: object, items: Sequence[object]) -> None:
        self._parts += kind, len(items)
        if len(items) > 16 and set(map(type, items)) <= _PLAIN:
            self._parts.append(content := pickle.dumps(items))
            self.bytes += 4 * len(content)
        else:
            for item in items:
                self._visit(item)

    def _enter(self, kind: type, value: Any) -> None:
        if is_users(value) or (kind is types.FunctionType and value.__closure__):
            self._function(value)
        elif isinstance(value, type) and is_users_class(value):
            self._class(value)
        elif (
            isinstance(value, (*_BY_IDENTITY, *_GENERATORS)) and not is_users_class(kind)
        ) or kind is random.Random:
            self._parts.append(id(value))
        elif kind is np.ndarray and not value.dtype.hasobject:
            self._parts += id(value), value.__array_interface__["data"], value.strides
            self._array(value)
        elif kind in (tuple, list, set, frozenset):
            self._each(kind, list(value))
        elif kind in (dict, types.MappingProxyType):
            self._each(kind, [*value, *value.values()])
        elif (inner := _parts_of(value)) is not None:
            self._each(kind, inner)
        elif is_made_of_users_classes(kind) or isinstance(value, enum.Enum):
            self._each(None, [kind, content_of(value)])
        else:
            self._pickled(value)

    def _function(self, function: types.FunctionType) -> None:
        self.held += function.__code__, function.__globals__
        self._parts += id(function.__code__), id(function.__globals__)
        extras = function.__defaults__, function.__kwdefaults__, function.__dict__ or None
        if function.__closure__ or any(extras):
            self._each(types.FunctionType, [*extras, *cell_values(function)])

    def _class(self, kind: type) -> None:
        members = {k: x for k, x in vars(kind).items() if k not in _NO_DATA}
        self._each(id(kind), [members, type(kind), *kind.__bases__])

    def _array(self, array: NDArray[Any]) -> None:
        self._parts += array.dtype, array.shape
        self.bytes += root_of(array).nbytes
        if array.nbytes <= _SMALL:
            self._parts.append(array.tobytes())
        else:
            self._large.append(array)
            self.large_bytes += array.nbytes

    def _pickled(self, value: object) -> None:
        def is_apart(item: object) -> bool:
            is_array = type(item) is np.ndarray and not item.dtype.hasobject
            return item is not value and (is_array or isinstance(item, _GENERATORS))

        freezer = Freezer(is_apart)
        self._parts.append(id(value))
        try:
            self._parts.append(freezer.frozen(value))
        except UnfrozenError:
            self.is_whole = False
            return
        for item in freezer.apart:
            self._array(item) if type(item) is np.ndarray else self._visit(item)


def _parts_of(value: Any) -> Sequence[object] | None:
    """For what wraps a function, or holds other objects, and does not pickle."""
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords, vars(value)
    if isinstance(value, TrialFunction):
        return value.trial, value.names
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, (types.BuiltinFunctionType, types.MethodWrapperType)):
        return value.__name__, value.__self__
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, (staticmethod, classmethod)):
        return (value.__func__,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, Dispatcher):
        return id(value), value.py_func, value._can_compile
    if isinstance(value, functools._lru_cache_wrapper):
        return (value.__wrapped__,)
    if isinstance(value, collections.abc.Iterator):
        return (id(value),)  # a trace is refused if it uses one
    return None
