"""Forms, keys, labels and parameters in; JSON's types out, and back again without the user's code.

A saved file names the user's classes, but opening it imports nothing and runs nothing. So each
class gets a plain stand-in, and a parameter that is no plain data comes back as its
text.
"""

import builtins
import collections
import contextlib
import copyreg
import enum
import functools
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._linking.descriptions import Classes, name_of_class
from .._linking.forms import DEEPEST, Form
from .container import DamagedError, Reader, Writer
from .scenarios import text_of_value

_PLAIN = (str, int, float, bool, type(None))
_BASES: dict[str, Any] = {
    "Counter": collections.Counter,
    "dict": dict,
    "list": list,
    "tuple": tuple,
}
_BASES["object"] = object


class Member(str):
    """This stands for a member of an enum. It equals that member, and its name."""

    kind: str

    @property
    def name(self) -> str:
        return str(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, enum.Enum):
            return (type(other).__name__, other.name) == (_short(self.kind), str(self))
        return str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def _short(name: str) -> str:
    return name.replace(":", ".").rpartition(".")[2]


class _BuiltIns(Classes):
    def __getitem__(self, name: str) -> Any:
        module, _, short = name.partition(":")
        return vars(builtins)[short if module == "builtins" else name]


BUILT_IN = _BuiltIns(None)
"""This finds no classes but Python's own."""


def value_stored(value: Any, writer: Writer, depth: int = 0) -> Any:
    value = value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value
    if isinstance(value, (enum.Enum, Member)):
        kind = value.kind if isinstance(value, Member) else name_of_class(type(value))
        return {"member": [kind, str(value.name)]}
    if type(value) in _PLAIN:
        return value
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return {"array": writer.add(value), "dtype": value.dtype.name}
    if isinstance(value, (tuple, list, dict)) and depth < DEEPEST:
        kind = next(x.__name__ for x in (tuple, list, dict) if isinstance(value, x))
        items = value.items() if isinstance(value, dict) else value
        return {kind: [value_stored(x, writer, depth + 1) for x in items]}
    return {"text": text_of_value(value, 200)}


def value_from(stored: Any, reader: Reader, classes: Classes) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "array" in stored:
        if (dtype := np.dtype(stored["dtype"])).kind not in "biuf":
            raise DamagedError("an array holds no numbers")
        return reader.array(stored["array"]).astype(dtype)
    ((kind, content),) = stored.items()
    if kind == "member":
        with contextlib.suppress(LookupError, AttributeError, TypeError):
            if issubclass(found := classes[content[0]], enum.Enum):
                return found[content[1]]
        member = Member(content[1])
        member.kind = str(content[0])
        return member
    if kind == "text":
        return str(content)
    return _BASES[kind]([value_from(x, reader, classes) for x in content])


def _base_of(kind: type) -> str:
    if hasattr(kind, "_fields") and issubclass(kind, tuple):
        return "namedtuple"
    is_mapping = issubclass(kind, Mapping) and not issubclass(kind, dict)
    return "dict" if is_mapping else next(k for k, x in _BASES.items() if issubclass(kind, x))


class _MadeClass(type):
    """A class of this type can be pickled, though no module holds it."""


@functools.lru_cache(maxsize=256)
def _named_tuple(name: str, keys: tuple[Any, ...]) -> type:
    return _MadeClass(name, (collections.namedtuple(name, keys, rename=True),), {})


copyreg.pickle(_MadeClass, lambda kind: (_named_tuple, (kind.__name__, kind._fields)))  # type: ignore[arg-type,attr-defined,return-value]


def _stand_in(name: str, base: str, keys: tuple[Any, ...]) -> Any:
    if base == "namedtuple":
        return _named_tuple(_short(name), keys)
    return types.SimpleNamespace if base == "object" else _BASES[base]


def form_stored(form: Form, writer: Writer) -> dict[str, Any]:
    found = form._asdict() | {
        "keys": [value_stored(x, writer) for x in form.keys],
        "parts": [form_stored(x, writer) for x in form.parts],
        "shape": [*map(int, form.shape)],
        "width": int(form.width),
    }
    if not form.parts:
        return found
    return found | {"kind": _base_of(form.kind), "class": name_of_class(form.kind)}


def form_from(stored: dict[str, Any], reader: Reader, classes: Classes) -> Form:
    kind, width, shape = stored["kind"], stored["width"], tuple(stored["shape"])
    keys = tuple(value_from(x, reader, classes) for x in stored["keys"])
    parts = tuple(form_from(x, reader, classes) for x in stored["parts"])
    if parts:
        kind = _stand_in(stored["class"], kind, keys)
        with contextlib.suppress(LookupError, AttributeError):
            kind = kind if classes is BUILT_IN else classes[stored["class"]]
        fits = len(keys) == len(parts) and width == sum(x.width for x in parts)
    elif kind == "row":
        fits = len(keys) in (0, width) and (not shape or np.prod(shape, dtype=object) == width)
    else:
        fits = kind in ("number", "label") and width == 1
    if not (fits and all(type(x) is int and x > 0 for x in (width, *shape))):
        raise DamagedError("the form of its outcomes does not add up")
    return Form(kind, width, keys, parts, shape, stored["had"], bool(stored["is_optional"]))
