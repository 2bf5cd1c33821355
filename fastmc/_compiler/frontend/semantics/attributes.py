"""This is about reading and setting attributes. Each gives its result, or the `Call` that will.

An object that the function did not make is never changed: see `writes.py`.
"""

import functools
import operator
import types
from typing import Any

import numpy as np

from ...._inspect.owners import is_library, is_users
from ...._inspect.parts import attributes_of
from ...context.heap import CONTAINERS, Mutable
from ...context.refusal import Lasting, Refusal
from ...context.scratch import carried
from ...ir.tape import active
from ...registry import DECLINED, Internal
from ...values.arrays import current, shadow_of
from ...values.chosen import Chosen, class_of, code_of
from ...values.kinds import Array, Number, Traced, Value, number
from ...values.pool import Pool
from ...values.store import Collection, Store, real_class
from .. import prelude, primitives
from ..prelude import copies
from ..sandbox.guard import as_python_would, require_visible
from ..sandbox.trust import is_users_class, may_be_pooled, users_method
from ..state import Call, Raised
from ..tracer import Tracer
from . import cases, writes
from .keeping import keep_many
from .subclasses import lane_class

_WAYS_OUT = ("base", "__globals__")
"""These lead to data that a function's signature would not otherwise have."""

_MOST_APART = 12
"""The objects of a larger choice move to lane memory, if the sample decides what they hold."""

_READING = ("get", "keys", "values", "items", "index", "count")
_OF_SUPER = operator.attrgetter("__self__", "__self_class__", "__thisclass__")
_IS_PYTHONS = 1 << 9  # among the flags of a type that a `class` statement made
_PLAIN = {types.SimpleNamespace, type, np.ndarray, list, dict, str, float, int}


def _member(kinds: tuple[type, ...], name: str) -> Value:
    return next((vars(kind)[name] for kind in kinds if name in vars(kind)), None)


def _written_in(classes: tuple[type, ...], name: str) -> Value:
    """Return what the function has set in the first of some classes to have a name, or DECLINED."""
    for kind in classes:
        if (found := writes.loaded(kind, name)) is not DECLINED or name in vars(kind):
            if hasattr(type(found), "__get__"):
                raise Refusal(f"it replaces the method {name} of a class")
            return found
    return DECLINED


def _by_descriptor(member: Value, owner: Value, kind: type) -> Call | None:
    if isinstance(member, property) and is_users(member.fget) and owner is not None:
        return Call(member.fget, (owner,))
    getter = users_method(member, "__get__")
    return getter and Call(getter, (member, owner, kind))


class Beyond(Internal):
    """This is what `super` gives for an instance that the sample has chosen."""

    def __init__(self, kind: type, instance: Chosen) -> None:
        order = class_of(instance).__mro__
        self.instance, self.classes = instance, order[order.index(kind) + 1 :]


def _of_class(owner: Chosen, name: str, classes: tuple[type, ...]) -> Value:
    """Return an attribute that an instance has from one of some classes."""
    if (written := _written_in(classes, name)) is not DECLINED:
        return written
    member, kind = _member(classes, name), class_of(owner)
    if found := _by_descriptor(member, owner, kind):
        return found
    if isinstance(member, (types.FunctionType, types.WrapperDescriptorType)):
        return types.MethodType(member, owner)
    if isinstance(member, (staticmethod, classmethod)):
        return member.__get__(None, kind)
    if member is None and primitives.is_record(owner):
        if name not in _READING:
            primitives.outgrow(owner)
        return as_python_would(getattr, (primitives.as_real(owner), name), {}, False, True)
    if hasattr(member, "__get__") or name.startswith("__"):
        raise Refusal(f"it reads {name} of an object that the sample has made")
    if any(name in vars(x) for x in classes):
        return member
    if method := users_method(owner, "__getattr__"):
        return Call(method, (owner, name))
    raise Raised(AttributeError(f"{kind.__name__!r} object has no attribute {name!r}"))


def _of_chosen(tracer: Tracer, owner: Chosen, name: str) -> Value:
    """A method or a property that all the options share is traced once, for all of them."""
    if name == "__class__" and class_of(owner) is not Chosen:
        return real_class(class_of(owner))
    none = active.heap.codes.get(id(None))
    if none in owner.schema.codes and not (hasattr(None, name) or tracer.is_handling()):
        active.tape.leave_to_python(owner.is_option(code_of(None)), "it raises AttributeError")
        return get(tracer, owner.without(None), name)
    if isinstance(pool := owner.population, Pool):
        if not pool.has(name):
            return _of_class(owner, name, pool.kind.__mro__)
        if not (tracer.is_handling() and _member(pool.kind.__mro__, name) is None):
            return pool.get(owner, name)
        is_unset = number(pool.lacks(owner, name), bool)
        return Call(prelude.unless_unset, (is_unset, owner, name))
    if not (
        found := cases.results_of(lambda x: get(tracer, x, name), [owner], tracer.is_handling())
    ):
        return cases.parted(getattr, (owner, name))
    results, first = found[0], found[0][0]
    pairs = list(zip(results, owner.cases(), strict=True))
    if all(type(x) is types.MethodType and _is_same(x.__self__, own) for x, own in pairs):
        if all(x.__func__ is first.__func__ for x in results):
            return types.MethodType(first.__func__, owner)
    elif all(type(x) is Call and x[0] is first[0] and len(x.arguments) == 1 for x in results):
        return Call(first.function, (owner,))
    if len(results) > _MOST_APART and any(isinstance(x, (Number, Chosen)) for x in results):
        move_to_pools(owner)
    result = cases.looked_up(*found)
    return cases.parted(getattr, (owner, name)) if result is DECLINED else result


def _is_same(a: object, b: Value) -> bool:
    return a is b or type(a) is type(b) is Chosen


def move_to_pools(chosen: Chosen) -> None:
    keep_many(filter(may_be_pooled, chosen.schema.options))


def _of_collection(owner: Collection, name: str) -> Value:
    if name == "__class__":
        return owner.stands_for
    member = _member(type(owner).__mro__, name)
    if isinstance(member, property) and member.fget:
        return Call(member.fget, (owner,))
    is_private = name.startswith("_") and not name.endswith("_")
    if name == "stands_for" or name in vars(owner) or (is_private and hasattr(type(owner), name)):
        return object.__getattribute__(owner, name)
    if not hasattr(owner.stands_for, name) and (method := users_method(owner, "__getattr__")):
        return Call(method, (owner, name))
    if not hasattr(owner.stands_for, name):
        raise Raised(AttributeError(f"{owner.stands_for.__name__!r} has no attribute {name!r}"))
    if hasattr(type(owner), name) and name != "__dict__":
        return getattr(owner, name)
    if owner.stands_for is str:
        return functools.partial(prelude.as_label, owner, name)
    raise Refusal(
        f"{name} of a {owner.stands_for.__name__} that depends on the sample cannot be traced"
    )


def _of_library(tracer: Tracer, owner: Value, name: str) -> Value:
    if isinstance(owner, Store):
        return getattr(owner, name)
    if type(owner) is Beyond:
        return _of_class(owner.instance, name, owner.classes)
    is_compilers = type(owner).__module__.startswith("fastmc._compiler")
    if isinstance(owner, (Traced, Mutable)) or is_compilers:
        if name.startswith("_") or (name not in dir(np.ndarray) and isinstance(owner, Mutable)):
            raise AttributeError(f"a value that depends on the sample has no {name} here")
        return active.heap.adopt_if_new([getattr(owner, name)])
    if name == "flat" and type(owner) is np.ndarray:
        return shadow_of(owner, make=True).flat  # type: ignore[union-attr]
    if isinstance(owner, types.ModuleType) or name in _WAYS_OUT:
        tracer.note_read(owner, name)
    if type(owner) is types.ModuleType:
        if (found := writes.loaded(vars(owner), name)) is not DECLINED:
            return found
        if name in vars(owner):
            return vars(owner)[name]
    if type(owner) is super:
        item, kind, after = _OF_SUPER(owner)
        member = _member(kind.__mro__[kind.__mro__.index(after) + 1 :], name)
        if found := _by_descriptor(member, item, kind):
            return found
    classes = owner.__mro__ if isinstance(owner, type) else ()
    if (found := _written_in(classes, name)) is not DECLINED:
        return found
    if classes and (found := _by_descriptor(_member(classes, name), None, classes[0])):
        return found
    is_plain = type(owner) in _PLAIN
    return as_python_would(getattr, (owner, name), {}, not (is_plain or type(owner) is super), True)


def _cached(tracer: Tracer, owner: Value, name: str, function: Value) -> Call:
    """In an object that outlives the call, the first sample's value would serve for all."""
    if active.heap.birth(owner) is not None:
        return Call(prelude.keep_attribute, (owner, name, function))
    if any(key[0] == id(owner) for key in active.heap.scratch):
        raise carried(name)
    tracer.remembering.add(getattr(function, "__code__", None))
    return Call(function, (owner,))


def get(tracer: Tracer, source: Value, name: str, plainly: bool = False) -> Value:
    """`plainly` is as `object.__getattribute__`."""
    if name == "clear" and writes.is_unemptied(source):
        return functools.partial(prelude.emptied, source)
    owner = current(source)
    if type(owner) is Chosen:
        return _of_chosen(tracer, owner, name)
    if isinstance(owner, Collection):
        return _of_collection(owner, name)
    if name == "__dict__":
        require_visible(owner)
        if tracer.frame.function.__globals__ is not vars(copies):
            active.heap.plan.stop_padding(type(owner))
        active.heap.owners[id(attributes_of(owner))] = owner
    if not is_users_class(kind := type(owner)):
        found = writes.loaded(owner, name) if kind is types.SimpleNamespace else DECLINED
        return _of_library(tracer, owner, name) if found is DECLINED else found
    if not plainly and (method := users_method(owner, "__getattribute__")):
        return Call(method, (owner, name))
    if active.heap.birth(owner) is None and (found := writes.loaded(owner, name)) is not DECLINED:
        return found
    member, own = _member(kind.__mro__, name), attributes_of(owner)
    if name not in own and (found := _written_in(kind.__mro__, name)) is not DECLINED:
        return found
    is_shadowed = name in own and not hasattr(member, "__set__")
    if not is_shadowed and (found := _by_descriptor(member, owner, kind)):
        return found
    if isinstance(member, functools.cached_property) and not is_shadowed:
        return _cached(tracer, owner, name, member.func)
    is_missing = member is None and name not in own and not hasattr(kind, name)
    if is_missing and not plainly and (method := _hook(owner, "__getattr__")):
        return Call(method, (owner, name))
    plain_members = (types.FunctionType, types.MemberDescriptorType, float, int)
    is_plain = is_shadowed or type(member) in plain_members
    getter = object.__getattribute__ if users_method(owner, "__getattribute__") else getattr
    return as_python_would(getter, (owner, name), {}, not is_plain, True)


def _hook(owner: Value, name: str) -> Any:
    """It may be a builtin of another name, as after `__getattr__ = dict.get`."""
    method: Any = _member(class_of(owner).__mro__, name)
    is_builtin = isinstance(method, types.WrapperDescriptorType | types.MethodDescriptorType)
    return method if is_builtin and method.__name__ != name else users_method(owner, name)


def _may_gain_attributes(kind: type, writer: types.FunctionType) -> bool:
    """A collection in lane memory gets them from its own code, unless its class is the user's."""
    is_own = any(base.__module__ == writer.__module__ for base in kind.__mro__)
    return is_own or getattr(kind, "is_twin", False)


def put(tracer: Tracer, owner: Value, name: str, value: Value, plainly: bool = False) -> Value:
    """`plainly` is as `object.__setattr__`."""
    is_new = isinstance(owner, Collection) and name not in vars(owner)
    if is_new and name in vars(owner).get("_columns", ()):  # of a DataFrame
        return Call(operator.setitem, (owner, name, value))
    if name in ("__dict__", "__class__"):
        raise Refusal(f"it replaces the {name} of an object")
    if is_new and not _may_gain_attributes(type(owner), tracer.frame.function):
        raise Refusal(f"it sets an attribute of a {real_class(type(owner)).__name__}")
    kind: Any = class_of(owner)
    if not plainly and (method := _hook(owner, "__setattr__")):
        return Call(method, (owner, name, value))
    member = _member(kind.__mro__, name)
    if isinstance(member, property) and member.fset:
        return Call(member.fset, (owner, value))
    if setter := users_method(member, "__set__"):
        return Call(setter, (member, owner, value))
    if type(owner) is Chosen:
        if isinstance(pool := owner.population, Pool):
            if not kind.__dictoffset__ and member is None:
                raise Raised(AttributeError(f"{kind.__name__!r} object has no attribute {name!r}"))
            pool.put(owner, name, value)
            return None
        if cases.count_of([owner]) > _MOST_APART:
            move_to_pools(owner)
        return cases.parted(object.__setattr__ if plainly else setattr, (owner, name, value))
    if owner is None or type(owner) in (bool, str, tuple):  # as a link that is not yet made may be
        return as_python_would(setattr, (owner, name, None), {}, False, True)
    is_numeric = type(owner) in (Number, Array, float, int, np.float64, np.ndarray)
    if is_numeric and not hasattr(np.ndarray, name):
        raise Raised(AttributeError(f"a number or an array has no attribute {name!r} to set"))
    if kind is types.ModuleType:
        tracer.note_read(owner, name)
        if is_library(owner.__name__):  # type: ignore[union-attr]
            raise Lasting("it sets an attribute of a library's module")
        return writes.store(vars(owner), name, value)
    if isinstance(owner, type) and is_users_class(owner) and kind.__setattr__ is type.__setattr__:
        if any(owner in x.__mro__ and name in y for x, y in active.heap.plan.fields.items()):
            raise Lasting(f"it sets {name} both in a class and in many of its instances")
        return writes.store(owner, name, value)
    is_plain = plainly or isinstance(kind.__setattr__, types.WrapperDescriptorType)
    born, is_users_own = active.heap.birth(current(owner)), is_users_class(kind)
    has_attributes = is_users_own or kind is types.SimpleNamespace or kind.__flags__ & _IS_PYTHONS
    if is_plain and has_attributes and born is not None and not isinstance(owner, Traced):
        if isinstance(owner, (*CONTAINERS, np.ndarray)) and born != active.heap.version.number:
            active.heap.promote(*[owner] * bool(lane_class(kind)))
            raise Refusal(f"it sets an attribute of a {kind.__name__} after a branch on the sample")
        active.heap.touch(owner)
        return as_python_would(object.__setattr__, (owner, name, value), {}, False, True)
    may_keep = is_users_own or kind is types.SimpleNamespace
    if not (is_plain and may_keep) or isinstance(owner, type):
        raise Lasting(f"it sets an attribute of a {kind.__name__}")
    has_slot = isinstance(member, types.MemberDescriptorType)
    if not has_slot and (hasattr(member, "__set__") or not hasattr(owner, "__dict__")):
        raise Lasting(f"it sets {name}, which a {kind.__name__} does not allow")
    return writes.store(owner, name, value)
