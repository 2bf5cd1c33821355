"""One object in; the objects that it holds, out. None of the user's code runs for this.

    READERS[id(functools.partial)](functools.partial(f, 2))   # gives f, (2,) and the keywords

The usual kinds of object have a reader here. Any other is read by its attributes. What it keeps
beyond those, in compiled code, is read by its library's pickling if that is trusted, and otherwise
by the references that it shows to the garbage collector.
"""

import collections
import contextlib
import contextvars
import copyreg
import ctypes
import enum
import functools
import gc
import marshal
import operator
import random
import sys
import threading
import types
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.core.dispatcher import Dispatcher

from .code import cell_values, names_in
from .owners import is_library, package_of


class Link(enum.Enum):
    """How an object holds some others."""

    PART = "they make it up, as its function and arguments make up a partial"
    ITEM = "they are its items, in order"
    MEMBER = "they are its items, in no order"
    ATTRIBUTE = "they are its attributes, by name"
    VARIABLE = "they are a function's globals or the variables of its closure, by name"
    CLASS = "it is an instance or a subclass of them"
    COPY = "they were made just now, to show its content"
    PICKLE = "they are what its library would pickle, which may change with that library"
    CACHE = "they are results that it has remembered"
    HIDDEN = "it has content that cannot be read, though these are among it"


class Parts(NamedTuple):
    """Some objects that are held in one way. `put(key, value)` replaces one, if that can be."""

    link: Link
    keys: Sequence[object]
    values: Sequence[object]
    put: Callable[[Any, object], object] | None = None


PLAIN = frozenset([bool, int, float, complex, str, bytes, type(None)])
PLAIN_IDS = frozenset(map(id, PLAIN))
"""These are for a test by identity, as a class need not have a hash."""

_builtins_of = operator.attrgetter("__builtins__")
_RANDOM = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_METADATA = {"__annotations__", "__annotate_func__", "__annotations_cache__", "__doc__"}
_METADATA |= {"__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"}
_METADATA |= {"__slotnames__", "__dict__", "__weakref__", "_abc_impl"}
_PICKLING = ("__reduce__", "__reduce_ex__", "__getstate__", "__getnewargs__", "__getnewargs_ex__")
_ASKED = (*_PICKLING, "__getattribute__", "__getattr__", "__class__", "__iter__", "items")
"""Pickling may call any of these."""


def are_plain(values: Iterable[object]) -> bool:
    """Return whether all are Python's own numbers or strings, or None. Those hold nothing."""
    try:
        return PLAIN.issuperset(map(type, values))
    except TypeError:  # a class cannot be hashed
        return False


def packed_plain(value: Any) -> bytes:
    """Return the bytes of a plain value, or of a tuple of them. They tell -0.0 from 0.0 and 0."""
    return marshal.dumps(value, 2)


def slots_of(kind: type) -> list[types.MemberDescriptorType]:
    members = (vars(base).values() for base in kind.__mro__ if "__slots__" in vars(base))
    return [x for each in members for x in each if type(x) is types.MemberDescriptorType]


def attributes_of(item: object) -> dict[str, object]:
    """Return an object's own dict, without running any `__getattr__` or property of its class."""
    if type(item).__dictoffset__ and not issubclass(type(item), type):
        for base in type(item).__mro__:
            if type(found := vars(base).get("__dict__", dict)) in _DESCRIPTORS:
                own: dict[str, object] = found.__get__(item)
                return own
    return {}


_DESCRIPTORS = (types.GetSetDescriptorType, types.MemberDescriptorType)


def _listed(link: Link, *values: object) -> Parts:
    return Parts(link, range(len(values)), values)


def _named(link: Link, table: Mapping[str, object], put: Callable[..., object] | None) -> Parts:
    table = dict(table)  # in one step, as another thread may be changing it
    return Parts(link, [*table], [*table.values()], put)


def _attributes(item: object, slots: Sequence[types.MemberDescriptorType] = ()) -> list[Parts]:
    own, filled = attributes_of(item), dict[str, object]()
    found = [_named(Link.ATTRIBUTE, own, own.__setitem__)]
    if not slots:
        return found
    for name, slot in (named := {slot.__name__: slot for slot in slots}).items():
        with contextlib.suppress(AttributeError):
            filled[name] = slot.__get__(item)
    return [*found, _named(Link.ATTRIBUTE, filled, lambda name, x: named[name].__set__(item, x))]


def _items(kind: Any, container: object) -> list[Parts]:
    items, put = [*kind.__iter__(container)], getattr(kind, "__setitem__", None)
    link = Link.MEMBER if kind in (set, frozenset) else Link.ITEM
    return [Parts(link, range(len(items)), items, put and functools.partial(put, container))]


def _entries(table: dict[object, object]) -> list[Parts]:
    kind = collections.OrderedDict if issubclass(type(table), collections.OrderedDict) else dict
    pairs = [*kind.items(table)]
    keys, values = [x for x, _ in pairs], [x for _, x in pairs]
    put = functools.partial(dict.__setitem__, table)
    return [Parts(Link.ITEM, keys, values, put), Parts(Link.PART, range(len(keys)), keys)]


def _function(function: types.FunctionType) -> list[Parts]:
    """Its globals are left to `globals_of`, as not every walk needs them."""
    names, cells, found = function.__code__.co_freevars, function.__closure__, list[Parts]()
    if cells:

        def put(name: str, value: object) -> None:
            cells[names.index(name)].cell_contents = value

        found.append(Parts(Link.VARIABLE, names, cell_values(function), put))
    if function.__defaults__ or function.__kwdefaults__:
        keys, defaults = ("__defaults__", "__kwdefaults__"), function.__defaults__
        given = defaults, function.__kwdefaults__
        found.append(Parts(Link.PART, keys, given, functools.partial(setattr, function)))
    return [*found, *_attributes(function)] if function.__dict__ else found


def globals_of(function: types.FunctionType) -> Parts:
    """Return the globals and built-in names that a function's code uses."""
    scope, builtins = function.__globals__, _builtins_of(function)
    names = [x for x in names_in(function.__code__).globals if x in scope or x in builtins]
    values = [scope[name] if name in scope else builtins[name] for name in names]
    return Parts(Link.VARIABLE, names, values, scope.__setitem__)


def _partial(partial: functools.partial[object]) -> list[Parts]:
    def put(place: int, value: object) -> None:
        state = [partial.func, partial.args, partial.keywords, vars(partial)]
        state[place] = value
        partial.__setstate__(tuple(state))  # type: ignore[attr-defined]

    given = partial.keywords, partial.func, partial.args
    return [Parts(Link.PART, (2, 0, 1), given, put), *_attributes(partial)]


def _class(kind: type) -> list[Parts]:
    if is_library(kind.__module__):
        return []
    members = {name: x for name, x in dict(vars(kind)).items() if name not in _METADATA}
    put = functools.partial(type.__setattr__, kind)
    return [_named(Link.ATTRIBUTE, members, put), _listed(Link.CLASS, *kind.__bases__)]


def _array(array: np.ndarray[Any, Any]) -> list[Parts]:
    """One of plain numbers has no parts."""
    array = np.asarray(array)
    if names := array.dtype.names:
        return [_listed(Link.COPY, names, *(array[name] for name in names))]
    items = array.ravel().tolist() if array.dtype.kind in "OT" else None
    return [] if items is None else [_listed(Link.COPY, array.shape, items)]


def _proxied(proxy: object) -> list[Parts]:
    """Python has no way to ask a weak proxy for its object that does not go through that object."""
    address = ctypes.c_void_p()
    if sys.version_info >= (3, 13):
        ctypes.pythonapi.PyWeakref_GetRef(ctypes.py_object(proxy), ctypes.byref(address))
    else:
        getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)
        address.value = getter(("PyWeakref_GetObject", ctypes.pythonapi))(id(proxy))
    target = ctypes.cast(address, ctypes.py_object).value if address else None
    if sys.version_info >= (3, 13):
        ctypes.pythonapi.Py_DecRef(address)
    return [_listed(Link.PART, target)]


def _local(local: threading.local) -> list[Parts]:
    own = threading.local.__getattribute__(local, "__dict__")
    return [_named(Link.ATTRIBUTE, own, own.__setitem__)]


def _cached(function: Any) -> list[Parts]:
    """This is for a function of `functools.cache`."""
    own = vars(function)
    results = [x for x in gc.get_referents(function) if x is not own]
    return [_listed(Link.PART, own["__wrapped__"]), _listed(Link.CACHE, *results)]


def _columns(table: Any) -> list[Parts]:
    """pandas would pickle its blocks, whose layout depends on how the table was made."""
    columns = [x for _, x in table.items()] if table.ndim == 2 else [table]
    values = [x.to_numpy() if isinstance(x.dtype, np.dtype) else x.array for x in columns]
    labels = table.columns if table.ndim == 2 else table.name
    return [_listed(Link.COPY, labels, table.index, table.attrs, *values)]


Reader = Callable[[Any], list[Parts]]


def _fields(*names: str, link: Link = Link.PART) -> Reader:
    return lambda item: [_listed(link, *[object.__getattribute__(item, name) for name in names])]


def _both(first: Reader, second: Reader) -> Reader:
    return lambda item: first(item) + second(item)


_BY_CLASS: dict[type, Reader] = {
    **{kind: functools.partial(_items, kind) for kind in (tuple, list, set, frozenset)},
    collections.deque: _both(functools.partial(_items, collections.deque), _fields("maxlen")),
    **dict.fromkeys([dict, collections.OrderedDict], _entries),
    collections.defaultdict: _both(_entries, _fields("default_factory")),
    **dict.fromkeys(
        [types.MappingProxyType, type({}.keys()), type({}.values()), type({}.items())],
        lambda view: [_listed(Link.PART, *gc.get_referents(view))],
    ),
    **dict.fromkeys([types.SimpleNamespace, types.ModuleType], _attributes),
    threading.local: _local,
    contextvars.ContextVar: lambda variable: [_listed(Link.PART, variable.get(None))],
    weakref.ref: lambda reference: [_listed(Link.PART, weakref.ref.__call__(reference))],
    **dict.fromkeys(weakref.ProxyTypes, _proxied),
    type: _class,
    types.FunctionType: _function,
    types.MethodType: _fields("__func__", "__self__"),
    **dict.fromkeys(
        [types.BuiltinMethodType, types.MethodWrapperType], _fields("__name__", "__self__")
    ),
    **dict.fromkeys([staticmethod, classmethod], _fields("__func__")),
    property: _fields("fget", "fset"),
    functools.cached_property: _fields("func"),
    functools.partial: _partial,
    functools._lru_cache_wrapper: _cached,
    np.vectorize: _fields("pyfunc", "otypes", "signature", "excluded"),
    Dispatcher: _both(_fields("py_func"), _fields("_can_compile", link=Link.COPY)),
    np.ndarray: _array,
    np.ma.MaskedArray: lambda a: [_listed(Link.COPY, np.ma.getmaskarray(a), a._data)],
    **dict.fromkeys([*_RANDOM, np.random.SeedSequence], _fields(link=Link.COPY)),
    **dict.fromkeys([*_DESCRIPTORS, np.ufunc, type(np.sum)], _fields("__name__")),
    types.CodeType: _fields("co_code", "co_consts", "co_names"),
}
READERS = {id(kind): read for kind, read in _BY_CLASS.items()}
_BY_NAME: dict[tuple[str, str], Reader] = {
    **dict.fromkeys([("pandas", "Series"), ("pandas", "DataFrame")], _columns),
    ("scipy", "rv_frozen"): _fields("dist", "args", "kwds", link=Link.COPY),
}
"""These classes are of modules that fastmc does not import."""


def _own_parts(item: Any) -> list[Parts]:
    """One of fastmc's objects names the attributes that matter, to leave out what it has cached."""
    values = [getattr(item, name) for name in item._fastmc_parts]
    if callable(item):
        return [Parts(Link.PART, item._fastmc_parts, values, functools.partial(setattr, item))]
    return [_listed(Link.COPY, *values)]


def reader_for(kind: type) -> Reader | None:
    for base in kind.__mro__:
        own = _own_parts if "_fastmc_parts" in vars(base) else None
        name = package_of(base.__module__), base.__name__
        if read := READERS.get(id(base)) or _BY_NAME.get(name) or own:
            return read
    return None


def _hides_content(kind: type) -> bool:
    """Return whether an instance has more in its memory than its attributes."""
    words = len(slots_of(kind)) + (kind.__dictoffset__ > 0) + (kind.__weakrefoffset__ > 0)
    return bool(kind.__itemsize__) or kind.__basicsize__ > object.__basicsize__ + 8 * words


def _pickled(item: Any) -> Parts | None:
    """An iterator is not asked, as its pickle is only how far it has got."""
    with contextlib.suppress(Exception):  # which is whatever its library raises
        if not hasattr(type(item), "__next__"):
            reducer = copyreg.dispatch_table.get(type(item))
            is_registered = reducer and is_library(reducer.__module__)
            recipe = reducer(item) if reducer and is_registered else item.__reduce_ex__(4)
            pieces = [recipe] if type(recipe) is str else [*recipe[:3], *map(_drained, recipe[3:5])]
            return _listed(Link.PICKLE, *pieces)
    return None


def _drained(items: Iterable[object] | None) -> list[object]:
    return [*(items or ())]


def reader_of(kind: type, is_trusted: Callable[[object], bool]) -> Reader:
    """Return the reader for a class that has none of its own in `READERS`.

    `is_trusted` says, by a module's name, whether that module's pickling may be run.
    """

    of_class, slots = [_listed(Link.CLASS, kind)], slots_of(kind)
    if known := reader_for(kind):
        is_whole = is_library(kind.__module__) or known is _own_parts
        return lambda item: of_class + known(item) + ([] if is_whole else _attributes(item, slots))
    hooks = {(x.__module__, name) for x in kind.__mro__[:-1] for name in _ASKED if name in vars(x)}
    is_hidden, is_own = _hides_content(kind), is_trusted(kind.__module__)
    is_wanted = is_hidden or (is_own and any(name in _PICKLING for _, name in hooks))
    may_ask = is_trusted("builtins") and all(is_trusted(home) for home, _ in hooks)

    def parts(item: object) -> list[Parts]:
        if is_wanted and may_ask and (state := _pickled(item)):
            return [*of_class, state, *([] if is_own else _attributes(item, slots))]
        hidden = [_listed(Link.HIDDEN, *gc.get_referents(item))] if is_hidden else []
        return of_class + _attributes(item, slots) + hidden

    return parts
