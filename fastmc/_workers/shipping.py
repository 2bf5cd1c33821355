"""The user's functions in; the bytes from which a worker makes the same ones, out.

The user's own modules go by value, as they are now. So a worker runs none of their top-level code,
and sees data that was changed after import. Where that fails, or a function imports one as it runs,
the worker imports them for itself and compares what it gets. It always imports installed packages,
so their settings are compared too.
"""

import contextlib
import functools
import hashlib
import importlib
import io
import marshal
import math
import pickle
import sys
import threading
import types
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import cloudpickle

from .._compiler.draws.roles import GLOBALS
from .._inspect.fingerprint import Fingerprint
from .._inspect.owners import is_installed, package_of
from .._inspect.parts import are_plain, attributes_of
from .._inspect.reach import Reach
from .._linking.calls import Calls
from .customs import Customs

_registering = threading.Lock()
_MOST_ITEMS = 256


class CannotShipError(Exception):
    """Its text completes the sentence "It stays in this process, because ..."."""


def _global_generator(number: int) -> object:
    return GLOBALS[number]


def _empty_cache(function: Any, options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """An alias such as `gauss` must draw from the worker's global generator, not from a copy.

    cloudpickle would send a function of `functools.cache` by name, even one of the script's. It may
    also drop the name of a function's file, which warnings and logs show.
    """

    def reducer_override(self, item: Any) -> Any:
        for number, generator in enumerate(GLOBALS):
            if item is generator:
                return _global_generator, (number,)
        if type(item) is types.CodeType:
            return marshal.loads, (marshal.dumps(item),)
        is_cached = type(item) is functools._lru_cache_wrapper
        if is_cached and not is_installed(item.__module__):
            return _empty_cache, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


class _Bounded(io.BytesIO):
    most = math.inf

    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > self.most:
            raise CannotShipError("its data is too large to copy to each worker")
        return super().write(data)


def pickled(problem: object, by_value: Iterable[str] = (), most_bytes: float = math.inf) -> bytes:
    """The modules that are named go by value. Others are imported by whoever unpickles it."""
    file = _Bounded()
    file.most = most_bytes
    with _registering, contextlib.ExitStack() as undo:
        for name in {*by_value} - cloudpickle.list_registry_pickle_by_value():
            if name != "__main__" and (module := sys.modules.get(name)):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file).dump(problem)
    return file.getvalue()


def _public(owner: str, table: Any) -> Iterator[tuple[str, Any]]:
    return ((f"{owner}.{k}", x) for k, x in dict(table).items() if str(k)[:1] != "_")


def _text_of(value: Any) -> str | None:
    """A path may differ between machines, so it is no setting."""
    if type(value) in (list, tuple, dict) and len(value) <= _MOST_ITEMS:
        items = [*value, *value.values()] if type(value) is dict else value
        text = (
            repr(sorted(value.items(), key=repr) if type(value) is dict else value)
            if are_plain(items)
            else None
        )
    else:
        text = repr(value) if are_plain([value]) else None
    return None if not text or "/" in text or "\\" in text else text


def settings_of(packages: Collection[str]) -> dict[str, str]:
    """Return the public numbers and strings in the packages' modules and classes, by name."""
    found: list[tuple[str, Any]] = []
    for home, module in [*sys.modules.items()] if packages else ():
        for name, value in (
            _public(home, attributes_of(module)) if package_of(home) in packages else ()
        ):
            is_class = issubclass(type(value), type) and vars(value).get("__module__") == home
            found += _public(name, vars(value)) if is_class else [(name, value)]
    return {name: text for name, value in found if (text := _text_of(value))}


def _digest_of(calls: dict[int, Calls], imported: list[str]) -> str:
    functions = [each.reference.function for each in calls.values()]
    found = Fingerprint((functions, [sys.modules[name] for name in imported]))
    return hashlib.sha256(repr(sorted(found.parts.items())).encode()).hexdigest()


class Shipment(NamedTuple):
    """`calls` has those of each function, by its place in the linker, and is pickled once more.

    The modules that are `imported` must be there first. With a `digest`, the worker imports the
    user's modules itself. If it `is_forced`, the user has asked for workers.
    """

    calls: bytes
    imported: list[str]
    digest: str | None
    packages: set[str]
    is_forced: bool
    settings: dict[str, str] | None = None

    def payload(self) -> bytes:
        """Return it as bytes, with the `settings` that the `packages` have now."""
        return pickle.dumps(self._replace(settings=settings_of(self.packages)))

    def opened(self) -> tuple[dict[int, Calls], Customs]:
        for name in self.imported:
            importlib.import_module(name)
        calls, customs = pickle.loads(self.calls)
        if self.digest and self.digest != _digest_of(calls, self.imported):
            raise CannotShipError(
                "a worker that imports your modules gets other code or data than they hold here"
            )
        return calls, customs

    def other_setting(self) -> str | None:
        """Return the name of one that is not here what it was in the caller."""
        theirs, own = self.settings or {}, settings_of(self.packages)
        return next((name for name, x in own.items() if theirs.get(name, x) != x), None)


def shipment_of(
    calls: dict[int, Calls], reach: Reach, is_forced: bool, most_bytes: float
) -> Shipment:
    imported, failure = sorted(reach.imported), None
    for by_value in [reach.modules] * (not imported) + [set()]:
        try:
            data = pickled((calls, Customs.here()), by_value, most_bytes)
        except Exception as error:  # a foreign object can fail in any way
            failure = failure or error
        else:
            is_imported = not by_value and reach.modules - {"__main__"}
            digest = _digest_of(calls, imported) if is_imported else None
            return Shipment(data, imported, digest, reach.packages, is_forced)
    if isinstance(failure, CannotShipError):
        raise failure
    raise CannotShipError(f"it cannot be pickled ({type(failure).__name__}: {failure})")
