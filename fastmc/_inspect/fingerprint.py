"""A user's functions in; a digest of each part that they reach, out. Any process gets the same.

A part is named by its path from the root, such as "/0/1/.table". Everything counts unless it cannot
affect a result. So an attribute of the user's counts only once some code could read it, and a
timestamp beside the data does not. Names, docstrings, messages and generators' states never count.
"""

import collections
import contextlib
import functools
import hashlib
import itertools
import re
import sys
import types
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numba.core.dispatcher import Dispatcher

from .code import imports_of
from .outline import outline_of
from .owners import is_installed, is_library, is_service, package_of
from .parts import Link, Parts, are_plain, attributes_of, globals_of, packed_plain, reader_for
from .readability import REFLECTIVE, Readability, is_foreign
from .sources import file_of, source_digest
from .walk import Walk

_WIDEST, _DEEPEST, _MOST_REPEATS = 64, 40, 100_000
_EVALUATING = {"globals", "eval", "exec"}
_METHODS = (types.FunctionType, staticmethod, classmethod, Dispatcher)


class Path(NamedTuple):
    """A part `is_tied` if it may change with the version of Python or of a library."""

    text: str = ""
    is_tied: bool = False
    depth: int = 0
    is_class: bool = False  # of an instance, and not a class that the code itself holds

    def to(self, label: object, is_tied: bool = False, is_class: bool = False) -> "Path":
        """Past some depth a path stops growing, so that the links of a long chain share one."""
        text = self.text if self.depth < _DEEPEST else self.text.rpartition("/")[0]
        return Path(f"{text}/{label}", self.is_tied or is_tied, self.depth + 1, is_class)


class Fingerprint(Walk[Path]):
    """`parts` maps a path, and whether it is tied to `environment`, to a digest."""

    def __init__(self, root: object) -> None:
        super().__init__()
        self._hashes = collections.defaultdict[tuple[str, bool], "hashlib._Hash"](hashlib.sha256)
        self._places: dict[int, tuple[str, int]] = {}
        self._counts: dict[object, int] = collections.Counter()
        self._aliases: dict[str, str] = {}  # so that a method, too, may be renamed
        self._codes: list[tuple[Path, types.CodeType]] = []
        self._libraries, self._reads = {"numpy"}, Readability(self.names)
        self._sets: list[tuple[Parts, Path]] = []
        self.todo.append((root, Path()))
        while self.todo:
            self.run()
            while self._sets:  # which wait until the names that tell their items apart are known
                self._members(*self._sets.pop())
        for path, code in self._codes:
            steps = outline_of(code).steps
            renamed = [(op, self._aliases.get(x, x) if type(x) is str else x) for op, x in steps]
            self._note(path._replace(is_tied=True), renamed)
        self.parts = {key: each.digest() for key, each in self._hashes.items()}
        scopes = {x: attributes_of(sys.modules.get(x)) for x in self._libraries}
        versions = (f"{x} {scope.get('__version__')}" for x, scope in scopes.items())
        self.environment = ", ".join([str(sys.implementation.cache_tag), *sorted(versions)])
        del self.seen, self._places, self._hashes, self._waiting, self._readers

    def _note(self, path: Path, content: object) -> None:
        self._hashes[path[:2]].update(repr(content).encode("utf-8", "replace"))

    def _follow(self, path: Path, values: Iterable[object], is_tied: bool = False) -> None:
        """The items of a long container share one path."""
        self._note(path._replace(is_tied=path.is_tied or is_tied), len(values := [*values]))
        if len(values) <= _WIDEST:
            self.todo += [(x, path.to(k, is_tied)) for k, x in enumerate(values)]
        elif are_plain(values):
            self._hashes[path.to("*", is_tied)[:2]].update(packed_plain(values))
        else:
            self.todo += zip(values, [path.to("*", is_tied)] * len(values), strict=True)

    def visit(self, value: object, where: Path) -> None:
        kind = type(value)
        if are_plain([value]):
            return self._hashes[where[:2]].update(packed_plain(value))
        if issubclass(kind, np.dtype):
            return self._note(where, value)
        if issubclass(kind, type) and not where.is_class:
            self._reads.made.update(map(id, type.mro(value)))  # type: ignore[arg-type]
        self._counts[tuple] += kind is tuple and id(value) in self.seen
        is_shared = kind is tuple and self._counts[tuple] < _MOST_REPEATS  # or not, by chance
        if not (self.is_new(value) or is_shared or issubclass(kind, np.generic)):
            return self._note(where, self._places[id(value)])
        self._places[id(value)] = where.text, self._counts[where.text]
        self._counts[where.text] += 1
        if type(value) is types.FunctionType:
            return self._function(value, where)
        return self._object(value, where)

    def _object(self, value: object, path: Path) -> None:
        kind, own = type(value), attributes_of(value)
        is_code = issubclass(kind, (type, types.ModuleType))
        is_module = issubclass(kind, types.ModuleType)
        home = own.get("__name__") if is_module else (value if is_code else kind).__module__
        if is_code and (is_library if is_module else is_installed)(home):
            return self._installed(value, str(home), path)
        is_theirs = is_installed(home) and not is_code
        is_array = is_theirs and hasattr(kind, "__array__") and not reader_for(kind)
        if is_array or issubclass(kind, (np.ndarray, np.generic)):
            self._array(np.asarray(value), path)
        if is_array:  # whose own type may say more, as a list of categories does
            self._note(path._replace(is_tied=True), getattr(value, "dtype", None))
        if is_array or is_service(kind):
            return None
        if is_theirs and "__wrapped__" in own:
            return self._follow(path, [own["__wrapped__"]])
        for k, parts in enumerate(self.parts_of(value, is_installed)):
            if parts.link is Link.ATTRIBUTE:
                self._attributes(value, parts, path)
            elif parts.link is Link.CLASS:
                self._reads.instances[id(kind)] += 1
                bases = enumerate(parts.values)
                self.todo += [(x, path.to(f"class {n}", is_class=True)) for n, x in bases]
            elif parts.link is Link.MEMBER:
                self._sets.append((parts, path))
                kinds = sorted({*map(type, parts.values)}, key=lambda x: x.__qualname__)
                self.todo += [(x, path.to("class", is_class=True)) for x in kinds]
            elif parts.link not in (Link.CACHE, Link.HIDDEN):
                self._follow(path.to(f"part {k}"), parts.values, parts.link is Link.PICKLE)
        if kind is classmethod:
            self.names.setdefault("__class__", len(self.names))
        return None

    def _installed(self, value: object, home: str, path: Path) -> None:
        """A package's class counts by its name and its source, and a library's by its name."""
        self._libraries.add(package_of(home))
        if not isinstance(value, type):
            return self._note(path, home)
        files = (file_of(x.__module__) for x in value.__mro__ if not is_library(x.__module__))
        identity = [value.__qualname__, *map(source_digest, files)]
        return self._note(path._replace(is_tied=True), identity)

    def _array(self, array: np.ndarray[tuple[int, ...], np.dtype[np.generic]], path: Path) -> None:
        if array.dtype.kind in "OT" or array.dtype.names:
            return self._follow(path.to("items"), self.parts_of(array, is_installed)[0].values)
        dtype = np.dtype("<f8") if array.dtype.kind == "f" else array.dtype.newbyteorder("<")
        self._note(path, (array.shape, dtype.str))
        return self._hashes[path[:2]].update(
            np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data
        )

    def _members(self, parts: Parts, path: Path) -> None:
        """A set's order differs between processes, so its items are sorted by their sketches."""
        by_sketch = collections.defaultdict(list)
        for item in parts.values:
            by_sketch[self._sketch(item, 3)].append(item)
        self._note(path, sorted((sketch, len(items)) for sketch, items in by_sketch.items()))
        unique = [items[0] for _, items in sorted(by_sketch.items()) if len(items) == 1]
        self._follow(path, [] if are_plain(unique) else unique)

    def _sketch(self, item: object, depth: int) -> str:
        """Return a text of what lies a few steps from an object."""
        if are_plain([item]) or issubclass(type(item), np.generic):
            return hex(item) if type(item) is int else repr(item)
        if not depth or issubclass(type(item), (type, types.ModuleType, types.FunctionType)):
            return ""
        texts = []
        with contextlib.suppress(Exception):
            for link, keys, values, _ in self.parts_of(item, is_library):
                is_shown = link not in (Link.CACHE, Link.HIDDEN)
                pairs = [*zip(keys, values[:_WIDEST] if is_shown else (), strict=False)]
                if link is Link.ATTRIBUTE:
                    pairs = [(key, x) for key, x in pairs if key in self.names or key == "_name_"]
                inner = [self._sketch(x, depth - 1) for _, x in pairs]
                texts.append(sorted(inner) if link is Link.MEMBER else inner)
        return repr(texts)

    def _function(self, function: types.FunctionType, path: Path) -> None:
        home, found = function.__globals__.get("__name__"), self.parts_of(function, is_installed)
        named = (zip(p.keys, p.values, strict=True) for p in found if p.link is Link.VARIABLE)
        variables = dict(itertools.chain(*named))
        if is_library(home) or (is_installed(home) and "__wrapped__" in vars(function)):
            qualified = function.__code__.co_qualname if is_library(home) else ""
            self._note(path._replace(is_tied=True), qualified)
            wrapped = vars(function).get("__wrapped__")
            return self._follow(path, [*variables.values(), wrapped], True)
        _, outer, attributes = outline_of(function.__code__)
        variables = dict(zip(*globals_of(function)[1:3], strict=True)) | variables
        names = [*attributes, *(name for name in outer if name not in function.__globals__)]
        path, used = path._replace(is_tied=False), [*map(variables.get, outer)]
        self._codes.append((path, function.__code__))
        self._follow(
            path, [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values(), *used]
        )
        if not is_installed(home):
            self._reads.opened.update(map(id, used) if REFLECTIVE.intersection(names) else ())
            files = (file_of(name) for name in imports_of(function) if not is_library(name))
            own = [x for x in files if x and "-packages" not in x]
            self._note(path._replace(is_tied=True), [*map(source_digest, own)])
            if _EVALUATING.intersection(names):
                names += (words := re.findall(r"\w+", " ".join(attributes)))
                self._follow(path.to("named"), map(function.__globals__.get, words))
        for name in names:
            self.names.setdefault(name, len(self.names))
        for parts in found:
            self._attributes(function, parts, path) if parts.link is Link.ATTRIBUTE else None
        return None

    def _attributes(self, owner: object, parts: Parts, path: Path) -> None:
        pairs = ((str(name), x) for name, x in zip(parts.keys, parts.values, strict=True))
        for name, value in sorted(pairs, key=lambda x: (self.names.get(x[0], -1), x[0])):
            if condition := self._reads.condition(owner, name, value):
                follow = functools.partial(self._attribute, owner, name, value, path)
                follow() if condition[0](condition[1]) else self.when(*condition, follow)

    def _attribute(self, owner: object, name: str, value: object, path: Path) -> None:
        if issubclass(type(value), _METHODS) and name in self.names and name[:2] != "__":
            name = self._aliases.setdefault(name, f"function {len(self._aliases)}")
        self.todo.append((value, path.to(f".{name}", is_foreign(owner))))

    def changed_in(self, other: "Fingerprint") -> set[str]:
        """Return the outermost paths at which two fingerprints differ."""
        paths = {path for (path, _), _ in self.parts.items() ^ other.parts.items()}
        return {path for path in paths if not _lies_under(path.rpartition("/")[0], paths)}

    def digest(self, is_tied: bool, without: set[str]) -> str:
        alike = ((path, digest) for (path, tied), digest in self.parts.items() if tied == is_tied)
        kept = ((path, digest) for path, digest in alike if not _lies_under(path, without))
        return hashlib.sha256(repr(sorted(kept)).encode()).hexdigest()


def _lies_under(path: str, others: set[str]) -> bool:
    while path and path not in others:
        path = path.rpartition("/")[0]
    return bool(path)
