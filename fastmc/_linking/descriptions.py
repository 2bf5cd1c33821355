"""A `Layout` in, its description in JSON's types out, and back again.

Workers and checkpoints send this with a table of outcomes. It names the user's classes and never
carries them, so that the outcomes are read with the caller's own.
"""

import enum
import functools
import sys
from typing import Any

import numpy as np

from .._core.lazy import cached_property
from .._inspect.reach import Reach
from .outcomes import Form, Layout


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
    return Form(classes[kind] if parts else kind, width, tuple(keys), parts)


def described(layout: Layout) -> dict[str, Any]:
    return {
        "form": _of_form(layout.form),
        "kinds": layout.kinds.tolist(),
        "lists": sorted(layout.lists),
        "labels": [
            [name_of_class(type(x)), x.name] if isinstance(x, enum.Enum) else x
            for x in layout.labels.values()
        ],
    }


def layout_from(description: dict[str, Any], own: Layout | None, classes: Classes) -> Layout | None:
    """Return one's own layout, or a new one, with what a description adds.

    It is None if the description is of another form, or names what cannot be found.
    """
    try:
        layout = own or Layout(_form_from(description["form"], classes))
        labels = [x if type(x) is str else classes[x[0]][x[1]] for x in description["labels"]]
    except (LookupError, AttributeError, TypeError):
        return None
    if _of_form(layout.form) != description["form"]:
        return None
    for label in labels:
        layout.code_of(label)
    np.maximum(layout.kinds, description["kinds"], out=layout.kinds)
    layout.lists.update(description["lists"])
    return layout
