"""The stand-ins themselves, and the table of rules through which every use of one goes.

A `Number` knows the types that Python would have there, and an `Array` has a NumPy array's shape,
dtype and sharing of memory. Whatever would need an actual value raises a `Refusal`.
"""

from __future__ import annotations

import collections
import functools
import math
import operator
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NoReturn, TypeAlias, TypeGuard, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..tape.heap import Mutable, content_of, root_of
from ..tape.nodes import Node, Term
from ..tape.record import UNROLLED, active
from ..tape.refusal import Inherent, Refusal
from .expressions import Data, Expression, Grid, Shape, Terms

Value: TypeAlias = object
"""Whatever a variable of the traced function can hold: a stand-in, or any object of Python's."""

Function: TypeAlias = Callable[..., Any]
F = TypeVar("F", bound=Function)
Axes: TypeAlias = int | tuple[int, ...] | None
DType: TypeAlias = np.dtype[Any]
Kinds = frozenset[type]
EXACT = 2**53
"""Lanes hold whole numbers as floats, which have every one up to this."""

MAY_BE_WHOLE = np.dtype(float, metadata={"may be whole": True})
"""The type of an array such as `np.full(2, max(0, x))`, which holds integers for some samples."""

RULES: dict[object, Function] = {}
_waiting: dict[str, list[tuple[str, Function]]] = collections.defaultdict(list)


def rule(*functions: Any) -> Callable[[F], F]:
    """Make the decorated function what some library functions do with traced arguments.

    One given as "module:name" is looked up only if the user has imported that module. A method
    must be named by the class that defines it, or its rule would serve that class's siblings too.
    """

    def register(implementation: F) -> F:
        for function in functions:
            if isinstance(function, str):
                module, name = function.split(":")
                _waiting[module].append((name, implementation))
            else:
                RULES[function] = implementation
        return implementation

    return register


def rule_for(function: Function) -> Function | None:
    for module in _waiting.keys() & sys.modules.keys():
        for name, implementation in _waiting.get(module, ()):
            found: Any = sys.modules[module]
            for part in name.split("."):
                is_inherited = isinstance(found, type) and part not in vars(found)
                found = None if is_inherited else getattr(found, part, None)
            if found is not None:  # this version of the library may lack it
                RULES[found] = implementation
        _waiting.pop(module, None)
    try:
        return RULES.get(function) or (RULES[np.ufunc] if isinstance(function, np.ufunc) else None)
    except TypeError:  # it cannot be hashed
        return None


def name_of(function: Value) -> str:
    return str(
        getattr(function, "__qualname__", None)
        or getattr(function, "__name__", None)
        or type(function).__name__
    )


def no_rule(function: Value) -> Refusal:
    return Refusal(
        f"{name_of(function)} cannot be traced with these arguments. Write it with NumPy's "
        "elementwise functions, indexing and sums"
    )


def call(function: Any, *arguments: Any, **options: Any) -> Any:
    """A library function of arguments of which some are traced."""
    for wrapper in Wrapper.kinds if not _UNWRAPPED.issuperset(map(type, arguments)) else ():
        if any(map(wrapper.claims, arguments)):
            return wrapper.call(function, *arguments, **options)
    return call_plainly(function, *arguments, **options)


def call_plainly(function: Function, *arguments: Any, **options: Value) -> Any:
    implementation = RULES.get(function) or rule_for(function)
    if implementation is None:
        raise no_rule(function)
    if implementation is RULES[np.ufunc]:
        return implementation(function, *arguments, **options)
    return implementation(*arguments, **options)


def _refuse(what: str, kind: type[Refusal] = Refusal) -> Callable[..., NoReturn]:
    def method(*_: Value, **__: Value) -> NoReturn:
        raise kind(f"a value that depends on the sample is used {what}")

    return method


def function_for_method(name: str) -> Any:
    """What an array's method does, as a function of the array."""
    function = getattr(np.ndarray, name, None)
    if function not in RULES:
        function = getattr(np, name, None)
    if not callable(function) or name == "resize":
        raise Refusal(f"an array's {name} cannot be traced")
    return function


def _forward(function: Function) -> Callable[..., Traced]:
    return lambda *operands: call(function, *operands)


def _both_ways(function: Function) -> tuple[Callable[..., Traced], Callable[..., Traced]]:
    return _forward(function), lambda a, b: call(function, b, a)


class Traced:
    """The base of all stand-ins. Its operators, and NumPy's functions of it, go to the rules."""

    __slots__ = ()
    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways(operator.floordiv)
    __mod__, __rmod__ = _both_ways(operator.mod)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __matmul__, __rmatmul__ = _both_ways(operator.matmul)
    __and__, __rand__ = _both_ways(operator.and_)
    __or__, __ror__ = _both_ways(operator.or_)
    __xor__, __rxor__ = _both_ways(operator.xor)
    __lshift__, __rlshift__ = _both_ways(operator.lshift)
    __rshift__, __rrshift__ = _both_ways(operator.rshift)
    __divmod__, __rdivmod__ = _both_ways(divmod)
    __lt__, __le__ = _forward(operator.lt), _forward(operator.le)
    __gt__, __ge__ = _forward(operator.gt), _forward(operator.ge)
    __neg__, __pos__ = _forward(operator.neg), _forward(operator.pos)
    __abs__, __invert__ = _forward(operator.abs), _forward(operator.invert)
    __eq__, __ne__ = _forward(operator.eq), _forward(operator.ne)  # type: ignore[assignment]
    __array_priority__ = __pandas_priority__ = 5000
    __bool__ = _refuse("as a condition, inside a library. Write that step yourself")
    __index__ = _refuse("as a size or a count. Use the largest size, with a mask")
    __float__ = __int__ = __complex__ = __array__ = _refuse("by a library that needs its value")
    __hash__ = _refuse("in a set, or as a key. Use an array and an index")
    __repr__ = __str__ = __format__ = _refuse("as text", Inherent)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Value, **options: Any
    ) -> Value:
        if method == "__call__":
            return with_outputs(functools.partial(call, ufunc, *operands), options)
        (out,) = options.pop("out", (None,))
        result = call(getattr(np.ufunc, method), ufunc, *operands, **options)
        return result if out is None else written(out, result)

    def __array_function__(
        self, function: Function, _: Value, arguments: Sequence[Value], options: Any
    ) -> Value:
        return call(function, *arguments, **options)

    def __getitem__(self, key: Value) -> Any:
        return call(operator.getitem, self, key)

    def __setitem__(self, key: Value, value: Value) -> None:
        call(operator.setitem, self, key, value)

    def __round__(self, *digits: Value) -> Value:
        return call(round, self, *digits)

    def __copy__(self) -> Value:
        return self if isinstance(self, Number) else call(np.copy, self)

    def __deepcopy__(self, _: Value) -> Any:
        return self.__copy__()

    def example(self) -> list[Any]:
        """Values of each type that Python may have in its place."""
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        """The attributes and methods that NumPy also has as functions."""
        if name.startswith("_") or not all(hasattr(x, name) for x in self.example()):
            raise AttributeError(name)
        if name == "device":
            return "cpu"
        if name in ("real", "imag", "T"):
            return call(np.transpose if name == "T" else getattr(np, name), self)
        return functools.partial(call, function_for_method(name), self)


class Number(Traced):
    __slots__ = ("kinds", "term")
    shape: ClassVar[Shape] = ()
    ndim, size = 0, 1
    __iter__ = None

    def __init__(self, term: Term, kinds: Kinds) -> None:
        self.term, self.kinds = term, kinds

    @property
    def dtype(self) -> DType:
        return dtype_of(self.kinds)

    def example(self) -> list[Any]:
        return [kind(1) for kind in self.kinds]

    def is_integer(self) -> Value:
        return call(bool, self % 1 == 0)


def only(kind: type) -> Kinds:
    return frozenset((kind,))


def dtype_of(*choices: Kinds) -> DType:
    """That of an array of some numbers, each of which has one of some types."""
    widest = np.result_type(*{kind for kinds in choices for kind in kinds})
    is_sure = any(all(np.dtype(kind).kind == "f" for kind in kinds) for kinds in choices)
    return widest if is_sure or widest != np.float64 else MAY_BE_WHOLE


def number(term: Term, kind: type) -> Any:
    """A traced number, or Python's own if the term is known."""
    return Number(term, only(kind)) if type(term) is Node else kind(term)


class LaneMemory(Mutable):
    """Something whose items are in lane memory, and so depend on the sample."""


class Storage(Mutable):
    """The memory that some arrays share. While `is_private`, no one else holds its content."""

    is_private = False
    origin: Any = None  # the array and the traced key, for what was picked from one
    length: Term | None = None  # for a mask that holds for just the first so many items
    written: Any = None  # for an array of the user's, which places the function writes to

    def held(self) -> Expression:
        self.is_private = False
        return self.content  # type: ignore[no-any-return]

    def item(self, place: int) -> Term:
        return self.content.item(place)  # type: ignore[no-any-return]

    def view(self, places: Any) -> Expression:
        whole = self.held()
        return whole if places is None else whole.rearranged(lambda a: a.reshape(-1)[places])


class Array(Traced):
    """`places` are those of its items in the storage, or None if it is all of that in order."""

    __slots__ = ("dtype", "places", "shape", "storage")

    def __init__(self, storage: Storage, dtype: Any, places: Any = None) -> None:
        self.storage, self.dtype, self.places = storage, np.dtype(dtype), places
        self.shape: Shape = storage.content.shape if places is None else places.shape

    @classmethod
    def of(cls, content: Expression, dtype: Any) -> Array:
        storage = Storage(active.heap, content)
        if math.prod(content.shape) > UNROLLED:
            active.heap.note_site(storage)
        return cls(storage, dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def flat(self) -> Any:
        return Array(self.storage, self.dtype, self.positions.ravel())

    @property
    def positions(self) -> Any:
        if self.places is not None:
            return self.places
        active.tape.budget.spend_on_bytes(8 * self.size)
        return np.arange(self.size).reshape(self.shape)

    @property
    def content(self) -> Expression:
        active.heap.require_fresh(self.storage)
        return self.storage.view(self.places)

    def item_at(self, position: int) -> Any:
        active.heap.require_fresh(self.storage)
        place = position if self.places is None else self.places.item(position)
        return _item_of(self.storage.item(place), self.dtype)

    def example(self) -> list[Any]:
        return [np.broadcast_to(np.ones((), self.dtype), self.shape)]

    def __len__(self) -> int:
        return len(self.example()[0]) if not self.shape else self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))


class Wrapper(Traced):
    """A value that is made of numbers or arrays, and has rules of its own."""

    kinds: ClassVar[list[type[Wrapper]]] = []
    parts: tuple[Any, ...]

    def __init_subclass__(cls) -> None:
        Wrapper.kinds.append(cls)

    @classmethod
    def claims(cls, value: Value) -> bool:
        return type(value) is cls

    @classmethod
    def call(cls, function: Any, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.parts[0])

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    @property
    def shape(self) -> Shape:
        return tuple(np.shape(self.parts[0]))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> Any:
        return math.prod(self.shape)


PLAIN_NUMBERS = (bool, int, float, np.bool_, np.integer, np.floating)
_PLAIN = {bool, int, float, str, type(None), np.float64, np.int64, np.bool_}
Scalar: TypeAlias = Number | bool | int | float | np.bool_ | np.integer[Any] | np.floating[Any]
"""One real number, traced or not."""

Numeric: TypeAlias = Traced | float | np.bool_ | np.number[Any] | Grid
"""A number or an array, traced or not: what NumPy's functions and operators take."""

_UNWRAPPED = {*_PLAIN, Number, Array}


def is_number(value: Value) -> TypeGuard[Scalar]:
    return isinstance(value, (Number, *PLAIN_NUMBERS))


def is_exact(value: Value) -> bool:
    """Whether lanes can hold a number as it is."""
    return not isinstance(value, (int, np.integer)) or abs(int(value)) <= EXACT


def require_exact(*values: Value) -> None:
    if not all(map(is_exact, values)):
        raise Refusal("it uses a whole number beyond 2**53. Use floats")


def term_of(value: Any) -> Term:
    if type(value) is Number:
        return value.term
    if isinstance(value, (int, np.integer)) and abs(int(value)) > 2**1023:
        raise Refusal("it uses a whole number that is too large for a float")
    return float(value)


def kinds_of(value: Value) -> Kinds:
    if type(value) is Number:
        return value.kinds
    if type(value) in _PLAIN or isinstance(value, np.generic):
        return only(type(value))
    return only(int if isinstance(value, int) else float)  # for a subclass


def shadow_of(array: Any, make: bool = False) -> Array | None:
    """The traced array that stands for a NumPy array, once the function has written to that."""
    heap, root = active.heap, root_of(array)
    if id(root) not in heap.shadows:
        if not make:
            return None
        if not (root.flags.forc and root.dtype.kind in "fiub"):
            raise Refusal(f"it writes to an array of {root.dtype}. Use real numbers")
        heap.require_not_lent(root)
        storage = Storage(heap, Data(root.ravel("K").copy()))
        storage.born = -1
        if heap.birth(root) is None:
            storage.written = np.zeros(root.size, bool)
        if heap.is_tied(root):
            heap.tie(root, storage)
        heap.shadows[id(root)] = root, storage
    storage = heap.shadows[id(root)][1]
    if array.dtype != root.dtype:
        raise Refusal("it writes to an array that it also views as another type")
    if array is root and root.ndim == 1 and root.flags.writeable:
        return Array(storage, array.dtype)
    start = (array.ctypes.data - root.ctypes.data) // root.itemsize
    steps = [stride // root.itemsize * 8 for stride in array.strides]
    places = np.ndarray(array.shape, np.int64, np.arange(root.size), 8 * start, steps)
    places.flags.writeable = array.flags.writeable
    return Array(storage, array.dtype, places)


def current(value: Value) -> Any:
    """What an object that the function refers to now stands for."""
    heap = active.heap
    if isinstance(value, np.ndarray):
        if heap.shadows and (shadow := shadow_of(value)) is not None:
            return shadow
        heap.require_fresh(root_of(value))
    elif heap.copies and id(value) in heap.copies:
        return heap.copies[id(value)].copy
    elif heap.stale:
        heap.require_fresh(value)
    return value


def owner_of(value: Value) -> Value:
    """The object that changes when this is written to."""
    value = current(value)
    return (
        value.storage
        if type(value) is Array
        else root_of(value)
        if isinstance(value, np.ndarray)
        else value
    )


def holds_traced(value: Any, depth: int = 0) -> bool:
    if type(value) in _PLAIN:
        return False
    if isinstance(value := current(value), (Traced, LaneMemory)):
        return True
    if isinstance(value, (dict, type({}.values()), type({}.items()))):
        value = list(value.values() if isinstance(value, dict) else value)
    elif isinstance(value, functools.partial):
        value = [value.func, value.args, value.keywords]
    elif not isinstance(value, (list, tuple, collections.deque, slice)):
        if active.heap.birth(value) is None or isinstance(value, (Mutable, set, types.CellType)):
            return False
        value = [part for _, part in content_of(value)]
    parts = (value.start, value.stop, value.step) if isinstance(value, slice) else value
    active.tape.budget.spend_on_items(len(parts))
    if depth > 8 or set(map(type, parts)) <= _PLAIN:
        return False
    return any(holds_traced(part, depth + 1) for part in parts)


def as_array(value: Any) -> Array:
    """As `np.asarray`, but the result is always traced."""
    value = current(value)
    if type(value) is Array:
        return value
    if type(value) is Number:
        return Array.of(Terms(np.array(value.term, object)), value.dtype)
    if isinstance(value, Wrapper):
        return as_array(value.call(Array, value))
    if isinstance(value, (list, tuple, collections.deque)) and holds_traced(value):
        if all(isinstance(x, (Number, *PLAIN_NUMBERS)) for x in value):
            terms = np.empty(len(value), object)
            terms[:] = [term_of(x) for x in value]
            dtype = dtype_of(*set(map(kinds_of, value)))
            require_exact(*value if dtype.kind != "f" or dtype.metadata else ())
            return Array.of(Terms(terms), dtype)
        return as_array(call_plainly(np.stack, [as_array(x) for x in value]))
    if isinstance(value, np.ndarray) and type(value) not in (np.ndarray, np.memmap):
        raise Refusal(f"it uses a {type(value).__name__}. Use a plain NumPy array")
    is_foreign = not isinstance(value, (np.ndarray, np.generic))
    is_foreign &= not str(type(value).__module__).startswith("pandas")
    if is_foreign and hasattr(type(value), "__array__"):  # which may run any code
        raise Refusal(f"it mixes the sample with a {type(value).__name__}. Use an array")
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.dtype.itemsize > 8:
        raise Refusal(
            f"it mixes the sample with {type(value).__name__} of {array.dtype}. Use floats"
        )
    if array.dtype.kind != "f" and array.size and max(array.max(), -int(array.min())) > EXACT:
        raise Refusal("it uses whole numbers beyond 2**53")
    active.heap.hold_still(array)
    return Array.of(Data(array), array.dtype.newbyteorder("="))


def finished(content: Expression, dtype: DTypeLike) -> Array:
    """As NumPy returns a result: a number if it has no axes."""
    return Array.of(content, dtype) if content.shape else _item_of(content.item(0), dtype)


def _item_of(term: Term, dtype: DTypeLike) -> Any:
    dtype = np.dtype(dtype)
    return (
        Number(term, frozenset([np.int64, np.float64]))
        if dtype.metadata
        else number(term, dtype.type)
    )


def known(value: Any) -> Any:
    """The NumPy array that a traced one amounts to, if nothing in it depends on the sample."""
    whole = value.storage.content if type(value) is Array else None
    if not isinstance(whole, (Data, Terms)) or value.dtype.metadata:
        return value
    active.heap.require_fresh(value.storage)
    items = whole.array if value.places is None else whole.array.reshape(-1)[value.places, ...]
    active.tape.budget.spend_on_items(items.size)
    is_known = items.dtype != object or not any(type(x) is Node for x in items.flat)
    return np.array(items, value.dtype) if is_known else value


def written(out: Array | Grid, result: Any) -> Value:
    """The result of a call with `out`."""
    if out.dtype.metadata or np.shape(out) != np.shape(result):
        raise Refusal("the type or the shape of an output may not fit")
    if not np.can_cast(
        result.dtype if hasattr(result, "dtype") else type(result), out.dtype, "same_kind"
    ):
        raise TypeError("the result cannot be cast to the type of the output")
    call(operator.setitem, out, ..., result)
    return out


def with_outputs(compute: Function, options: dict[str, Any]) -> Value:
    """A ufunc's results, with its `out` and `where`. `compute` takes its other options."""
    outputs, mask = options.pop("out", None), options.pop("where", True)
    if mask is not True and (mask := as_array(mask)).dtype != bool:
        raise TypeError("where must hold truth values")

    def placed(out: Any, result: Any) -> Value:
        if out is None and mask is not True:
            raise Refusal("a ufunc with `where` and no `out` leaves items unset. Give it `out`")
        if out is None:
            return result
        if not isinstance(current(out), (Array, np.ndarray)):
            raise TypeError("an output must be an array")
        result = call(np.broadcast_to, result, out.shape)
        return written(out, result if mask is True else call(np.where, mask, result, out))

    results = compute(**options)
    if type(results) is not tuple:
        return placed(outputs[0] if type(outputs) is tuple else outputs, results)
    return tuple(map(placed, (*(outputs or ()), *[None] * len(results)), results))
