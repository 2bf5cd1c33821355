"""A layout or an error in, its description in JSON's types out, and back again.

Workers and checkpoints send this with a table of outcomes. It names the user's classes and never
carries them, so that the outcomes are read with the caller's own.
"""

import contextlib
import enum
import functools
import sys
import types
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Ints

from .._core.lazy import cached_property
from .._inspect.reach import Reach
from .bridge import TrialReference
from .forms import Form
from .gaps import AnyLayout, Leeway, LooseLayout, MisfitError, family_of
from .outcomes import Layout

_SORTS = ("number", "label", "row")
_PLAIN = (str, int, float, bool, type(None))


def name_of_class(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


class Classes:
    """This finds a class by name, among those that a function reaches or that are imported."""

    def __init__(self, function: object) -> None:
        self._function = function

    @cached_property
    def _reached(self) -> dict[str, Any]:
        seen = Reach(self._function).seen.values()
        return {name_of_class(x): x for x in seen if isinstance(x, type)}

    def __getitem__(self, name: str) -> Any:
        module, _, path = name.partition(":")
        if module == "builtins" or name not in self._reached:
            return functools.reduce(getattr, path.split("."), sys.modules[module])
        return self._reached[name]


def _of_form(form: Form) -> list[Any]:
    """A key that JSON cannot hold is known by its text alone, in a list."""
    kind = form.kind if isinstance(form.kind, str) else name_of_class(form.kind)
    keys = [x if type(x) in (str, int) else [repr(x)] for x in form.keys]
    return [kind, form.width, keys, [*map(_of_form, form.parts)]]


def _form_from(description: list[Any], classes: Classes) -> Form:
    kind, width, keys, parts = description
    if list in map(type, keys):
        raise LookupError
    parts = tuple(_form_from(part, classes) for part in parts)
    return Form(kind if kind in _SORTS else classes[kind], width, tuple(keys), parts)


def _of_key(key: Any) -> Any:
    """Describe a label too."""
    if isinstance(key, enum.Enum):
        return [name_of_class(type(key)), key.name]
    return {"tuple": [*map(_of_key, key)]} if isinstance(key, tuple) else key


def _key_from(description: Any, classes: Classes) -> Any:
    if isinstance(description, dict):
        return tuple(_key_from(x, classes) for x in description["tuple"])
    return classes[description[0]][description[1]] if type(description) is list else description


def _of_sort(sort: Form) -> list[Any]:
    """A class that a trial defines cannot be found, so another of its family is named too."""
    like = {dict: dict, object: types.SimpleNamespace, "row": tuple}.get(family_of(sort))
    return [_of_form(sort), _of_form(Form(like or "row"))]


def _sort_from(description: list[Any], own: Form | None, classes: Classes) -> Form:
    if own and _of_form(own) == description[0]:
        return own
    with contextlib.suppress(LookupError, AttributeError):
        return _form_from(description[0], classes)
    return _form_from(description[description[0][0] != "row"], classes)


def described(layout: AnyLayout) -> dict[str, Any]:
    found: dict[str, Any] = {
        "kinds": layout.kinds.tolist(),
        "labels": [*map(_of_key, layout.labels.values())],
    }
    if isinstance(layout, Layout):
        return found | {"form": _of_form(layout.form), "lists": sorted(layout.lists)}
    parts = [
        [_of_key(path), sort and _of_sort(sort), layout.places.get(path), layout.axes.get(path)]
        for path, sort in layout.sorts.items()
    ]
    for name, paths in ("lists", layout.lists), ("nones", layout.nones):
        found[name] = [_of_key(path) for path in layout.sorts if path in paths]
    return found | {"parts": parts, "fixed": layout.fixed_width, "failed": layout.failed}


def _layout_from(description: dict[str, Any], own: AnyLayout | None, classes: Classes) -> AnyLayout:
    layout: AnyLayout
    if "form" in description:
        fixed = own.fixed if isinstance(own, LooseLayout) else own
        is_same = fixed and _of_form(fixed.form) == description["form"]
        layout = Layout(
            fixed.form if fixed and is_same else _form_from(description["form"], classes)
        )
        layout.lists.update(description["lists"])
    else:
        layout = LooseLayout(Leeway())
        known = own if isinstance(own, LooseLayout) else LooseLayout(Leeway(), own)
        for path, sort, place, axes in description["parts"]:
            path = _key_from(path, classes)
            layout.sorts[path] = sort and _sort_from(sort, known.sorts.get(path), classes)
            layout.places |= {path: place} if sort else {}
            layout.axes |= {path: axes} if axes else {}
        layout.fixed_width, layout.failed = description["fixed"], description["failed"]
        layout.count = len(description["kinds"])
        layout.lists = {_key_from(path, classes) for path in description.get("lists", ())}
        layout.nones = {_key_from(path, classes) for path in description.get("nones", ())}
    layout.kinds = np.array(description["kinds"])
    for label in description["labels"]:
        layout.code_of(_key_from(label, classes))
    return layout


def taken_in(description: dict[str, Any], into: TrialReference, classes: Classes) -> Ints | None:
    """Add to a trial's layout what a description has. Return None if its columns are the same.

    Otherwise return the described column for each of the trial's own, as `sources_in` does. It
    raises a LookupError if the two do not fit, or if the description names what cannot be found.
    """
    own, leeway = into.layout, into.function.leeway
    try:
        theirs = _layout_from(description, own, classes)
        if isinstance(theirs, LooseLayout) and leeway:
            theirs.leeway = leeway
        if not own and (leeway or isinstance(theirs, Layout)):
            into.layout = theirs
            return None
        if isinstance(own, Layout) and isinstance(theirs, Layout) and own.form == theirs.form:
            np.maximum(own.kinds, theirs.kinds, out=own.kinds)
            own.lists |= theirs.lists
            own.take_labels(theirs)
            return None
        if leeway:
            return into.loosened().sources_in(theirs)
    except (AttributeError, TypeError, MisfitError):
        pass
    raise LookupError


def error_described(error: Exception) -> list[Any]:
    """What JSON cannot hold goes as text, or is left out if it is an attribute."""
    arguments = [x if type(x) in _PLAIN else str(x) for x in error.args]
    attributes = {name: x for name, x in vars(error).items() if type(x) in _PLAIN}
    return [[*map(name_of_class, type(error).__mro__[:-2])], arguments, attributes]


def error_from(description: list[Any], classes: Classes) -> Exception:
    """It is of the first of its classes that can be found. No code of the user's is run."""
    names, arguments, attributes = description
    error = Exception()
    for name in reversed(names):
        with contextlib.suppress(LookupError, AttributeError, TypeError):
            if issubclass(kind := classes[name], Exception):
                base = next(x for x in kind.__mro__ if x.__module__ == "builtins")
                error = base.__new__(kind)
    error.args = tuple(arguments)
    vars(error).update(attributes)
    return error
