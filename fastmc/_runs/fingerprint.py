"""The walker over users' functions and data: objects in, a digest of each part out.

A part is named by its path from the root, such as "0/1/.table". Functions are followed to all that
they refer to. Of a module or a user's object, only the attributes that some code names are taken,
so that a result or a timestamp beside the data does not count.
"""

import builtins
import collections
import contextlib
import dataclasses
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .._compiler.draws.stand_ins import original_of
from .._compiler.python.trust import is_library
from .._compiler.references import cell_values
from .._compiler.trials import TrialFunction
from .._compiler.vectorized import Vectorized
from .._discrete.alias import AliasTable
from .._discrete.dynamic import DynamicTable
from ..distributions._base import Distribution
from .bytecode import read

_MOST_PATHS = 64
"""The items of a longer container share its path."""

_REFLECTIVE = {"getattr", "vars", "__dict__", "asdict", "astuple", "attrgetter"}
_IMPLICIT = ("call", "getitem", "getattr", "iter", "len", "array", "contains", "float", "bool")
_IMPLICIT += tuple(
    side + name for side in ("", "r") for name in ("add", "sub", "mul", "truediv", "pow", "matmul")
)  # type: ignore[assignment]
_NO_DATA = (
    "logging",
    "threading",
    "queue",
    "concurrent",
    "random",
    "numpy.random",
    "fastmc.compat._numpy",
    "tqdm",
    "matplotlib",
    "distributed",
)
_PLAIN = (bool, int, float, complex, str, bytes, type(None), range, slice, type(Ellipsis))


def _is_installed(module: Any) -> bool:
    file = str(getattr(sys.modules.get(module), "__file__", ""))
    return is_library(module) or "site-packages" in file or "dist-packages" in file


def _is_data(kind: type) -> bool:
    return not any(f"{kind.__module__}.".startswith(f"{name}.") for name in _NO_DATA)


def _library_parts(value: Any) -> Any:
    """What a library's object is made of, as far as it will say."""
    if hasattr(value, "__wrapped__"):
        return value.__wrapped__
    if isinstance(value, Iterator) or not _is_data(type(value)):
        return None
    with contextlib.suppress(Exception):  # whatever cannot be pickled
        recipe = value.__reduce_ex__(4)
        return (
            recipe
            if isinstance(recipe, str)
            else [list(x) if isinstance(x, Iterator) else x for x in recipe[1:]]
        )
    return None


def _stand_in(value: Any) -> Any:
    """The parts of a kind of object that is known, or else None."""
    if isinstance(value, (Vectorized, Dispatcher)):
        return [value.function if isinstance(value, Vectorized) else value.py_func]
    if isinstance(value, TrialFunction):
        return [value.trial]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, (staticmethod, classmethod)):
        return [value.__func__]
    if isinstance(value, (property, functools.cached_property)):
        return [value.fget if isinstance(value, property) else value.func]
    if isinstance(value, (AliasTable, DynamicTable)):
        return [value.probabilities]
    if isinstance(value, Distribution):
        fields = dataclasses.fields(value)  # type: ignore[arg-type]
        return [type(value).__name__, *(getattr(value, field.name) for field in fields)]
    home, name = type(value).__module__, type(value).__name__
    if home.startswith("scipy.stats") and hasattr(value, "kwds"):
        family = value.dist
        return [
            family.name,
            value.args,
            value.kwds,
            type(family),
            *(getattr(family, x, None) for x in ("xk", "pk")),
        ]
    if home.startswith("scipy.stats") and hasattr(value, "freeze"):
        return [value.name, type(value)]
    if home.startswith("pandas") and name == "DataFrame":
        return [value.columns, value.index, *(column.to_numpy() for _, column in value.items())]
    if home.startswith("pandas") and hasattr(value, "to_numpy"):
        return [value.to_numpy(), value.index if name == "Series" else None]
    if isinstance(value, np.ma.MaskedArray):
        return [value.data, np.ma.getmaskarray(value)]
    if isinstance(value, (np.ndarray, np.void)) and value.dtype.names:
        return [{name: value[name] for name in value.dtype.names}]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return [value.shape, value.ravel().tolist()]
    return None


class Fingerprint:
    """`parts` maps a path, and whether it is tied to `environment`, to a digest.

    Bytecode and the insides of libraries' objects are tied: they may change with those versions.
    """

    def __init__(self, root: Any) -> None:
        self._hashes: dict[tuple[str, bool], Any] = collections.defaultdict(hashlib.sha256)
        self._todo = collections.deque([(root, "", False)])
        self._seen: dict[int, tuple[Any, str]] = {}
        self._owners: list[tuple[Any, str, bool, set[str]]] = []
        self._names: dict[str, None] = dict.fromkeys(f"__{name}__" for name in _IMPLICIT)
        self._aliases: dict[str, str] = {}  # so that a method, too, may be renamed
        self._codes: list[tuple[str, types.CodeType]] = []
        self._libraries = {"numpy"}
        while self._todo:
            while self._todo:
                self._visit(*self._todo.popleft())
            for owner in self._owners:
                self._follow_attributes(*owner)
        for path, code in self._codes:
            steps = read(code).steps
            self._note(
                path,
                True,
                [(op, self._aliases.get(x, x) if type(x) is str else x) for op, x in steps],
            )
        self.parts = {key: each.digest() for key, each in self._hashes.items()}
        versions = (
            f"{x} {getattr(sys.modules.get(x), '__version__', '')}" for x in sorted(self._libraries)
        )
        self.environment = ", ".join([str(sys.implementation.cache_tag), *versions])
        del self._seen, self._owners, self._hashes

    def _note(self, path: str, is_tied: bool, what: Any) -> None:
        self._hashes[path.rstrip("*"), is_tied].update(repr(what).encode("utf-8", "replace"))

    def _follow(self, path: str, is_tied: bool, items: Iterable[tuple[Any, Any]]) -> None:
        """A path that ends in a star is shared by all that lies below it."""
        self._todo += (
            (x, path if path.endswith("*") else f"{path}/{key}", is_tied) for key, x in items
        )

    def _visit(self, value: Any, path: str, is_tied: bool) -> None:
        if type(value := original_of(value)) in _PLAIN:  # another thread may be replaying
            return self._note(path, is_tied, hex(value) if type(value) is int else value)
        if not isinstance(value, (tuple, np.generic)):
            if id(value) in self._seen:
                return self._note(path, is_tied, self._seen[id(value)][1])
            self._seen[id(value)] = value, path
        kind = value if isinstance(value, type) else type(value)
        if (parts := _stand_in(value)) is not None:
            return self._follow(path, is_tied, enumerate(parts))
        if isinstance(value, types.FunctionType):
            return self._function(value, path)
        if isinstance(value, types.ModuleType):
            is_users = not is_library(value.__name__)
            self._note(path, is_tied, "module" if is_users else value.__name__)
        else:
            is_users = not _is_installed(kind.__module__) or kind is types.SimpleNamespace
            if not self._contents(value, path, is_tied) and not is_users:
                self._libraries.add(kind.__module__.partition(".")[0])
                self._note(
                    path,
                    True,
                    (
                        kind.__qualname__,
                        getattr(value, "__name__", None) if callable(value) else None,
                    ),
                )
                self._follow(path, True, [] if value is kind else [(0, _library_parts(value))])
        if is_users:
            self._owners.append((value, path, is_tied, set()))
        return None

    def _contents(self, value: Any, path: str, is_tied: bool) -> bool:
        """Take in an array or a container. False if it is neither."""
        if isinstance(value, (list, tuple, collections.deque)) and {*map(type, value)} == {float}:
            value = np.array(value)
        if isinstance(value, (np.ndarray, np.generic)) or (
            hasattr(type(value), "__array__")
            and _is_installed(type(value).__module__)
            and not isinstance(value, type)
        ):
            array = np.asarray(value)
            if array.dtype.hasobject or array.dtype.names:
                self._follow(path, is_tied, [(0, array)])
                return True
            is_float = array.dtype.kind == "f"
            array = np.asarray(
                array, "<f8" if is_float else array.dtype.newbyteorder("<"), order="C"
            )
            self._note(path, is_tied, (array.shape, array.dtype.str))
            self._hashes[path.rstrip("*"), is_tied].update(array.reshape(-1).view(np.uint8))
        elif isinstance(value, (set, frozenset)):
            self._note(
                path,
                is_tied,
                sorted(repr(x) for x in value if isinstance(x, (*_PLAIN, tuple, np.generic))),
            )
        elif isinstance(value, (list, tuple, collections.deque, Mapping)):
            items = list(value.items() if isinstance(value, Mapping) else enumerate(value))
            shared = path if path.endswith("*") else f"{path}*"
            self._note(path, is_tied, len(items))
            if isinstance(value, Mapping):
                self._follow(shared, is_tied, enumerate(value))
            self._follow(
                shared if len(items) > _MOST_PATHS else path,
                is_tied,
                enumerate(x for _, x in items),
            )
        else:
            return False
        return True

    def _function(self, function: types.FunctionType, path: str) -> None:
        code, cells = function.__code__, cell_values(function)
        if is_library(function.__globals__.get("__name__")):
            self._note(path, True, function.__qualname__)
            return self._follow(path, True, enumerate(cells))
        _, outer, attributes = read(code)
        scope = collections.ChainMap(
            dict(zip(code.co_freevars, cells, strict=True)), function.__globals__, vars(builtins)
        )
        self._names |= dict.fromkeys((*attributes, *_REFLECTIVE.intersection(outer)))
        self._codes.append((path, code))
        defaults = function.__defaults__ or (), list((function.__kwdefaults__ or {}).values())
        return self._follow(path, False, enumerate([*defaults, *map(scope.get, outer)]))

    def _follow_attributes(self, owner: Any, path: str, is_tied: bool, done: set[str]) -> None:
        names = list(self._names)
        if isinstance(owner, type):
            names += "__init__", "__post_init__"
        elif not (isinstance(owner, types.ModuleType) or _REFLECTIVE.isdisjoint(names)):
            names += [*getattr(owner, "__dict__", ()), *getattr(owner, "__slots__", ())]
        for name in [
            name for name in dict.fromkeys(names) if name not in done and name not in _REFLECTIVE
        ]:
            done.add(name)
            declared = inspect.getattr_static(type(owner), name, None)
            value = (
                declared
                if isinstance(declared, functools.cached_property)
                else inspect.getattr_static(owner, name, None)
            )
            if isinstance(value, types.MemberDescriptorType) and not isinstance(owner, type):
                value = getattr(owner, name, None)
            if value is None or type(value).__name__.endswith(("descriptor", "-wrapper")):
                continue
            if (
                isinstance(value, (types.FunctionType, staticmethod, classmethod, Dispatcher))
                and name[:2] != "__"
            ):
                name = self._aliases.setdefault(name, f"function {len(self._aliases)}")
            self._follow(path, is_tied, [(f".{name}", value)])

    def changed_in(self, other: "Fingerprint") -> set[str]:
        """The outermost paths at which two differ."""
        paths = {path for (path, _), _ in self.parts.items() ^ other.parts.items()}
        return {path for path in paths if not _lies_under(path.rpartition("/")[0], paths)}

    def digest(self, is_tied: bool, without: set[str]) -> str:
        kept = (
            (path, digest)
            for (path, tied), digest in self.parts.items()
            if tied == is_tied and not _lies_under(path, without)
        )
        return hashlib.sha256(repr(sorted(kept)).encode()).hexdigest()


def _lies_under(path: str, others: set[str]) -> bool:
    while path and path not in others:
        path = path.rpartition("/")[0]
    return bool(path)
