"""This has the intercepts for the built-in functions that ask about an object, change it or copy
it.
"""

import copy
import functools
import itertools
import types
from typing import Any

import numpy as np

from ...._inspect.owners import is_users
from ...context.heap import Mutable, content_of
from ...context.refusal import Refusal
from ...frontend import originals, prelude
from ...frontend.cursors import Counting, Cursor, GeneratorCall
from ...frontend.prelude import copies
from ...frontend.sandbox.guard import as_python_would, natively, require_visible
from ...frontend.sandbox.trust import is_users_class, users_method
from ...frontend.semantics import attributes, cases
from ...frontend.semantics.iterables import is_lazy, require_axes
from ...frontend.semantics.keeping import keep_many
from ...frontend.semantics.subclasses import lane_class
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, Internal, instances_of, intercept
from ...values.arrays import current, holds_traced
from ...values.chosen import Chosen
from ...values.elementwise import extreme
from ...values.kinds import Traced, Value, call
from ...values.pool import Changeable
from ...values.selection import Selection
from ...values.store import Collection, Store

_BUILT_IN = (list, tuple, dict, set, str, range, type(None), Counting)


@intercept(len)
def _len(_: Tracer, __: Value, items: Value) -> Value:
    if method := users_method(items, "__len__"):
        return Call(method, (items,))
    if cases.is_open(items):
        return cases.by_cases(len, functools.partial(_len, _, len), items)
    if isinstance(items, Store):
        return items.rows().size
    if isinstance(items := current(items), (list, tuple, dict, str)):
        return len(items)
    if isinstance(items, Counting):
        return extreme(True, items.length, 0)
    require_axes(len, items)
    return items.size if type(items) is Selection else natively(len, items)


def _examples_of(value: Value) -> list[Value]:
    """Return real objects of each type that a value may stand for."""
    if type(value) is Chosen:
        return _examples_of(object.__new__(value.population.kind))
    if isinstance(value, Traced):
        return value.example()
    if isinstance(value, Collection) or (isinstance(value, Internal) and hasattr(value, "example")):
        return [value.example()]
    if is_lazy(value) and not is_users_class(type(value)):
        return [range(1) if isinstance(value, Counting) else (x for x in "")]
    return [value]


@intercept(
    isinstance,
    type,
    hasattr,
    np.isscalar,
    np.iterable,
    np.result_type,
    np.isrealobj,
    np.iscomplexobj,
)
def _about_type(tracer: Tracer, function: Function, *given: Value) -> Value:
    given = tuple(map(current, given))
    if any(map(cases.is_open, given)):
        return cases.by_cases(function, functools.partial(_about_type, tracer, function), *given)
    if function is isinstance and given[1] is type(given[0]):
        return True
    is_plain = isinstance(given[0], (Traced, Collection, Mutable)) or type(given[0]) in _BUILT_IN
    if function is hasattr and (type(given[0]) is Chosen or not is_plain):
        return Call(prelude.has_attribute, given)
    if function in (np.isrealobj, np.iscomplexobj) and type(given[0]) in (list, tuple):
        given = (call(np.array, given[0]),) if holds_traced(given[0]) else given
    examples = [_examples_of(x) for x in given]
    if function is type and (
        len(given) > 1 or isinstance(given[0], (Cursor, GeneratorCall, Counting))
    ):
        raise Refusal("it makes a class, or asks for the type of an iterator")
    answers = {function(*each) for each in itertools.product(*examples)}
    if len(answers) > 1:
        raise Refusal(
            "it asks for the type of a number, and that depends on the sample. Use float()"
        )
    return answers.pop()


@intercept(getattr)
def _getattr(tracer: Tracer, _: Value, owner: Value, name: str, *default: Value) -> Value:
    if cases.is_open(name):
        return cases.parted(getattr, (owner, name, *default))
    if not default:
        return attributes.get(tracer, owner, name)
    if isinstance(owner := current(owner), Traced) and type(owner) is not Chosen:
        return getattr(owner, name) if _about_type(tracer, hasattr, owner, name) else default[0]
    return Call(prelude.attribute, (owner, name, *default))


@intercept(setattr, object.__setattr__)
def _setattr(tracer: Tracer, function: Function, owner: Value, name: str, value: Value) -> Value:
    if cases.is_open(name):
        return cases.parted(function, (owner, name, value))
    return attributes.put(tracer, owner, name, value, function is not setattr)


intercept(vars)(lambda tracer, _, owner: attributes.get(tracer, owner, "__dict__"))
intercept(object.__getattribute__)(
    lambda tracer, _, item, name: attributes.get(tracer, item, name, True)
)


@intercept(instances_of(types.MethodWrapperType))
def _bound_slot(_: Tracer, method: Any, *given: Value, **options: Value) -> Value:
    """Call a slot of a built-in class, such as `super().__setattr__`."""
    if method.__name__ == "__init__" and isinstance(method.__self__, BaseException):
        active.heap.touch(method.__self__)
        return method(*given, **options)
    if method.__objclass__ is not object:
        return DECLINED
    if method.__name__ == "__init__":
        return None
    return Call(getattr(object, method.__name__), (method.__self__, *given), options)


@intercept(super)
def _super(tracer: Tracer, _: Value, *given: Any) -> Value:
    if not given:
        names, code = tracer.frame.names, tracer.frame.function.__code__
        own = names[code.co_varnames[0]]
        own = own.cell_contents if code.co_varnames[0] in code.co_cellvars else own
        given = names["__class__"].cell_contents, own
    if type(given[-1]) is Chosen:
        return attributes.Beyond(*given)
    if isinstance(given[-1], Collection) and given[-1].is_twin:
        return super(lane_class(given[0]), given[1])
    return super(*given)


def _are_results_kept() -> bool:
    """Return whether what this instruction makes is to be in lane memory."""
    return any(site[:1] == active.heap.site()[:1] for site in active.heap.plan.sites)


@intercept(copy.copy)
def _copy(_: Tracer, __: object, item: Value) -> Value:
    method = users_method(item, "__copy__")
    if not is_users(method):
        originals.require_no_twin(item)
    if method:
        return Call(method, (item,))
    if originals.is_in_pool(item):
        return originals.copy_in_pool(item)
    if cases.is_open(item):
        return item if originals.is_atom(item) else cases.parted(copy.copy, (item,))
    if _are_results_kept() and originals.is_instance(item):
        return Call(copies.copy_of_instance, (item,))
    return natively(copy.copy, current(item))


@intercept(copies.copy_of_part)
def _copy_of_choice(_: Tracer, function: Function, item: Value, *rest: Value) -> Value:
    """Where some of its options are in a pool, the others had better be there too."""
    if type(item) is not Chosen or originals.is_in_pool(item) or originals.is_atom(item):
        return DECLINED
    if any(isinstance(x, Changeable) for x in item.schema.options):
        keep_many(item.schema.options, item.schema)
    return cases.parted(function, (item, *rest))


def holds_memory(item: Value, depth: int = 0) -> bool:
    if isinstance(item, (Collection, Chosen)) or not holds_traced(item) or isinstance(item, Traced):
        return isinstance(item, (Collection, Chosen))
    parts = item if isinstance(item, tuple) else content_of(item)
    return depth < 12 and any(holds_memory(x, depth + 1) for x in parts)


@intercept(copy.deepcopy)
def _deepcopy(_: Tracer, __: object, item: Value) -> Value:
    heap = active.heap
    if _are_results_kept() or holds_memory(item):
        return Call(copies.deep_copy, (item,))
    memo: dict[int, Any] = {key: current(x).copy() for key, (x, _) in heap.shadows.items()}
    made = as_python_would(copy.deepcopy, (item, memo), {}, True, False)
    for original in memo.get(id(memo), ()):  # where deepcopy keeps them alive
        require_visible(original)
        if current(original) is not original:
            raise Refusal("it makes a deep copy of a view of an array that it has written to")
    for part in memo.values():
        heap.adopt(part)
    return made
