"""Objects in, bytes out: equal bytes for equal content, and a way to make copies from them.

It is `pickle`, but for what has no content to copy, such as functions and classes. Those are kept
`apart`, and the bytes have only their numbers. No code of the user's runs.
"""

import enum
import functools
import io
import pickle
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...._inspect.owners import package_of
from ...context.heap import content_of, restore
from ...ir.tape import active
from ...values.kinds import Value
from .trust import is_compiled, is_made_of_users_classes, is_users_class, users_method

_NAMED = (
    *(type, types.FunctionType, types.ModuleType, types.CodeType, types.MemberDescriptorType),
    *(np.ufunc, type(np.sum), enum.Enum),
)
_HOOKS = ("__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__setitem__", "__iter__")


class UnfrozenError(Exception):
    """An object's content cannot be read."""


def _kept_apart(number: int) -> None:
    """This is never called. It serves as a name in the bytes."""


def _blank(kind: type) -> object:
    return object.__new__(kind)


def _is_named(item: object) -> bool:
    if is_compiled(item):
        return isinstance(getattr(item, "__self__", None), (types.ModuleType, type, type(None)))
    return isinstance(item, _NAMED)


def _is_cached(kind: type, name: object) -> bool:
    """A package that runs for real may fill its cached properties, and that is no change."""
    is_real = package_of(kind.__module__) in active.heap.plan.packages
    return is_real and isinstance(getattr(kind, str(name), None), functools.cached_property)


def _has_pandas_cache(kind: type) -> bool:
    """Return whether it is one of pandas' helpers, such as a groupby, which note what they have
    found.
    """
    ways = "__new__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__"
    return str(kind.__module__).startswith("pandas") and all(
        getattr(kind, name, None) is getattr(object, name, None) for name in ways
    )


class Freezer(pickle.Pickler):
    """`is_apart` is asked about every object but Python's plain numbers and containers."""

    def __init__(self, is_apart: Callable[[object], bool]) -> None:
        self._file, self._is_apart, self.apart = io.BytesIO(), is_apart, list[object]()
        super().__init__(self._file, protocol=4)

    def reducer_override(self, item: object) -> Any:
        if item is _kept_apart:
            return NotImplemented
        if self._is_apart(item) or _is_named(item):
            self.apart.append(item)
            return _kept_apart, (len(self.apart) - 1,)
        if is_made_of_users_classes(type(item)):
            content = tuple(x for x in content_of(item) if not _is_cached(type(item), x[0]))
            return _blank, (type(item),), content, None, None, restore
        if is_users_class(type(item)) and any(users_method(item, name) for name in _HOOKS):
            raise UnfrozenError
        if _has_pandas_cache(type(item)):
            content = tuple(pair for pair in content_of(item) if pair[0] != "_cache")
            return _blank, (type(item),), content, None, None, restore
        return NotImplemented

    def frozen(self, item: object) -> bytes:
        try:
            self.dump(item)
        except Exception as error:  # which is whatever a library's __reduce__ raises
            raise UnfrozenError from error
        return self._file.getvalue()


class _Thawer(pickle.Unpickler):
    apart: Sequence[object]

    def find_class(self, module: str, name: str) -> Value:
        is_apart = (module, name) == (__name__, _kept_apart.__name__)
        return self.apart.__getitem__ if is_apart else super().find_class(module, name)


def thawed(frozen: bytes, apart: Sequence[object]) -> Any:
    thawer = _Thawer(io.BytesIO(frozen))
    thawer.apart = apart
    try:
        return thawer.load()
    except Exception as error:
        raise UnfrozenError from error
