"""An object that is about to be copied in; what `prelude/copies.py` must know of it, out.

Like `primitives.py`, these are run and not traced.
"""

import enum
import types
from typing import Any

from ..context.refusal import Refusal
from ..ir.tape import active, op
from ..values.chosen import INSTANCE, Chosen, class_of, code_of
from ..values.kinds import Number, Value, number
from ..values.numbers import term_of
from ..values.pool import Changeable, Pool
from ..values.store import Collection, is_pooled, real_class
from .sandbox.guard import is_immutable
from .sandbox.trust import is_made_of_users_classes

_HOOKS = ("__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__new__")


def is_atom(value: Value) -> bool:
    """Return whether a deep copy of it is itself."""
    if type(value) is Chosen:
        return all(map(is_atom, value.schema.options))
    is_code = isinstance(value, (type, types.FunctionType, enum.Enum))
    return is_code or type(value) is Number or is_immutable([value])


def holds_atoms(items: Any) -> bool:
    if isinstance(items, Collection):
        stores = [getattr(items, name) for name in items.parts]
        return all(is_atom(x) for store in stores for x in store.rows().schema.options)
    return all(map(is_atom, (*items, *items.values()) if isinstance(items, dict) else items))


def pool_of(item: Value) -> Changeable | None:
    """Return the pool of which it is sure to be an instance, a record or a collection."""
    pool = _as_chosen(item).population if type(item) is Chosen or is_pooled(item) else None
    return pool if isinstance(pool, Changeable) else None


def _as_chosen(item: Any) -> Any:
    return item if type(item) is Chosen else item.as_chosen()


def key_of(item: Value) -> int:
    """Return the identity of its pool if it has one, and otherwise its own.

    Objects that the sample may make the same all have the key 0.
    """
    return 0 if active.heap.is_tied(item) else id(pool_of(item) or item)


def is_in_pool(item: Value) -> bool:
    return bool(pool_of(item))


def is_instance(item: Value) -> bool:
    return is_made_of_users_classes(class_of(item))


def _beyond_lanes(kind: type) -> Refusal:
    return Refusal(f"it copies a {real_class(kind).__name__} in a way that only Python can")


def require_no_twin(item: Value) -> None:
    """The copy of a user's subclass of a collection is filled by that subclass's own methods."""
    if issubclass(kind := class_of(item), Collection) and kind.is_twin:
        raise _beyond_lanes(kind)


def _require_plain(item: Value) -> None:
    """Copying it must take no more than setting its attributes."""
    kind, hooks = class_of(item), _HOOKS if is_in_pool(item) else (*_HOOKS, "__slots__")
    if not is_instance(item) or any(vars(k).get(x) for k in kind.__mro__[:-1] for x in hooks):
        raise _beyond_lanes(kind)


def blank_like(item: Value) -> Value:
    _require_plain(item)
    return active.heap.adopt(object.__new__(type(item)))


def pool_sizes() -> tuple[tuple[int, Value], ...]:
    return tuple(
        (id(x), x.use().size) for x in active.heap.pools.values() if isinstance(x, Changeable)
    )


def copy_since(item: Value, sizes: tuple[tuple[int, Value], ...]) -> tuple[Value, Value]:
    """Return whether it has been copied since the pools had these sizes, and if so its copy."""
    pool: Any = pool_of(item)
    place, first = pool.latest_copy(_as_chosen(item)), term_of(dict(sizes)[id(pool)])
    made = pool.instance(op("fma", place, INSTANCE, code_of(pool)))
    return number(op("less_equal", first, place), bool), made


def copy_in_pool(item: Value) -> Value:
    pool: Any = pool_of(item)
    require_no_twin(item)
    if not issubclass(pool.kind, Collection):
        _require_plain(item)
    return pool.copy(_as_chosen(item))


def links_of(item: Any) -> tuple[str, ...]:
    """Return those attributes of an instance in a pool that a deep copy must copy in their turn."""
    pool: Pool = item.population
    if not all(map(is_atom, pool.defaults.values())):
        raise Refusal("it copies an object that may share an attribute with its class")
    pairs = zip(pool.names, pool.use().facts, strict=True)
    return tuple(name for name, facts in pairs if not all(map(is_atom, facts.schema.options)))
