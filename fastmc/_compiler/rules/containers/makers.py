"""This has the intercepts for the built-in functions that make collections and strings.

Each leaves a call that does not depend on the sample to Python.
"""

import collections

from ...frontend import prelude, primitives
from ...frontend.cursors import Counting
from ...frontend.prelude.lists import Tuple
from ...frontend.sandbox.trust import users_method
from ...frontend.semantics import cases, collecting, strings, writes
from ...frontend.semantics.iterables import in_any_order, is_lazy
from ...frontend.semantics.stars import is_uncounted
from ...frontend.semantics.subclasses import ON_LANES
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, intercept
from ...values.arrays import current, holds_traced
from ...values.chosen import Chosen
from ...values.kinds import Value
from ...values.numbers import term_of
from ...values.selection import Selection
from ...values.store import Collection, Store


def _is_pending(items: Value) -> bool:
    """Return whether its items are yet to be made, and may all turn out to be known."""
    return is_lazy(items) and not collecting.has_traced_items(items)


@intercept(list)
def _list(_: Tracer, __: Value, items: Value = ()) -> Value:
    if not is_lazy(items := current(items)):
        return DECLINED
    if isinstance(items, (Collection, Store, Chosen, Selection, Counting)) and primitives.has_rows(
        items
    ):
        return collecting.list_of(primitives.rows_of(items))
    if cases.is_open(items) and not users_method(items, "__iter__"):
        return cases.parted(list, (items,))
    return Call(prelude.as_list, (items,))


@intercept(tuple)
def _tuple(_: Tracer, __: Value, items: Value = ()) -> Value:
    """A tuple is taken to be short, so that each length can be a branch, until that is wrong."""
    if type(items := current(items)) is Tuple:
        return items
    plan = active.heap.plan
    if not (plan.is_bold and isinstance(items, Collection) and is_uncounted(items)):
        return DECLINED
    if not plan.joins_tuples and (why := active.tape.guess("it makes a long tuple")):
        is_long = primitives.size(items) > prelude.MOST_LENGTHS
        active.tape.leave_to_python(term_of(is_long), why)
        return DECLINED
    plan.was_bold = True
    return primitives.holding(Tuple, primitives.copy_of(items))


@intercept(set, frozenset, collections.Counter, collections.deque)
def _of_items(tracer: Tracer, kind: type, *given: Value, **options: Value) -> Value:
    items = current(given[0]) if given else ()
    items = in_any_order(tracer, items) if kind in (set, frozenset) else items
    if _is_pending(items):
        return Call(prelude.collected, (kind, items, *given[1:]), options)
    if collecting.has_traced_items(items) and (kind is not collections.deque or is_lazy(items)):
        return Call(ON_LANES[kind], (items, *given[1:]), options)
    if given and items is not current(given[0]):
        return Call(kind, (items,))
    return DECLINED


@intercept(dict, collections.OrderedDict, collections.defaultdict)
def _of_pairs(_: Tracer, kind: type, *given: Value, **options: Value) -> Value:
    if collecting.has_traced_keys(current(given[-1]) if given else ()):
        return Call(ON_LANES[kind], given, options)
    return DECLINED


intercept(prelude.replace)(lambda _, __, container, empty: writes.replace(container, empty))


@intercept(dict.fromkeys)
def _from_keys(_: Tracer, __: object, keys: Value, *value: Value) -> Value:
    is_traced = collecting.has_traced_items(keys)
    return Call(prelude.from_keys, (keys, *value)) if is_traced else DECLINED


@intercept(str, repr, format)
def _as_text(_: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    if options or not given or len(given) > 1 + (function is format) or not holds_traced(given[0]):
        return DECLINED
    return strings.formatted(given[0], None if function is format else function, *given[1:])
