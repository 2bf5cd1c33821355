"""This has the kinds of value that a variable can hold during a trace. They are a closed set.

A value is *traced* if it depends on the sample, and *known* if it does not.

    Number      a term of the tape, and the types that Python would have there
    Array       a NumPy array's shape, dtype and sharing of memory, with traced items
    Selection   an array whose length depends on the sample
    Series      a pandas Series: an array, and the user's labels
    Complex     a complex number or array: its real and imaginary parts
    Chosen      one of some known objects, such as strings

Any use of a traced value goes to a rule. One that would need its actual value raises a `Refusal`.
"""

from __future__ import annotations

import functools
import math
import operator
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self, TypeAlias, Union, final

import numpy as np
from numpy.typing import DTypeLike

from ..context.heap import Mutable
from ..context.refusal import Exposed, Inherent, Refusal
from ..ir.nodes import Approximation, Node, Term
from ..ir.tape import UNROLLED, active
from ..registry import DECLINED, Exactly, Function, Internal, Rule, name_of, no_rule, rule_for
from .expressions import Expression, Grid, Shape

if TYPE_CHECKING:
    from .chosen import Chosen
    from .complexes import Complex
    from .selection import Selection
    from .series import Series


class Foreign:
    """To mypy, this stands for all the classes of the user's and of libraries."""


Computed: TypeAlias = Union["Number", "Array", "Selection", "Series", "Complex"]
"""These are the traced values that arithmetic takes and gives."""

Numeric: TypeAlias = Computed | float | np.bool_ | np.number[Any] | Grid
"""This is a number or an array, traced or known, as NumPy's functions and operators take."""


_Atom: TypeAlias = complex | str | slice | range | types.EllipsisType | np.generic | np.dtype[Any]
_Object: TypeAlias = (
    Grid | type | types.ModuleType | Function | types.CellType | BaseException | super | Foreign
)
Known: TypeAlias = _Atom | _Object | Iterable["Value"] | None
"""This is one of Python's own objects, though a container may hold traced values."""

Value: TypeAlias = Union[Computed, "Chosen", Known, Mutable, Internal]
"""This is whatever a variable of the traced function can hold. A term or an expression is not."""

Axes: TypeAlias = int | tuple[int, ...] | None
DType: TypeAlias = np.dtype[Any]
Dtype: TypeAlias = DTypeLike | None
Kinds = frozenset[type]
_WHOLE_KINDS, _LONG_TAPE = {int, np.int64}, 3000

MAY_BE_WHOLE = np.dtype(float, metadata={"may be whole": True})
"""This is the type of an array such as `np.full(2, max(0, x))`, which holds integers for some
samples.
"""


def call(function: object, /, *arguments: object, **options: object) -> Any:
    """Apply the rule of a library function to arguments of which some are traced."""
    for kind in Composite.kinds if not _UNWRAPPED.issuperset(map(type, arguments)) else ():
        if any(map(kind.claims, arguments)):
            return _by_rule(function, kind, arguments, options)
    return _by_rule(function, None, arguments, options)


def call_plainly(function: object, /, *arguments: object, **options: object) -> Any:
    """Apply the rule for real numbers, whatever kinds of value the arguments are."""
    return _by_rule(function, None, arguments, options)


def _ends_long_trial(arguments: Sequence[object]) -> bool:
    """A long trial often ends with a mean, and then tracing it again for that would be slow."""
    tape, is_fixed = active.tape, not any(isinstance(x, Composite) for x in arguments)
    return tape.is_strict and tape.scope is tape.root and len(tape.log) > _LONG_TAPE and is_fixed


def _by_rule(
    function: object, on: type | None, arguments: Sequence[object], options: Mapping[str, object]
) -> Any:
    """Unless a rule is exact, the tape notes which nodes it made."""
    found = rule_for(function, on)
    if (compute := found.compute) is None:
        raise no_rule(function)
    if found.exact or (tape := active.tape).approximation:
        return compute(*arguments, **options)
    line, form = tape.locate(), Rule() if on else rule_for(function, Exactly)
    is_due = line in active.heap.plan.exact_lines or (form.is_quick and _ends_long_trial(arguments))
    if (exactly := form.compute) and is_due:
        if (result := exactly(*arguments, **options)) is not DECLINED:
            return result
        exactly = None
    tape.approximation = made = Approximation(name_of(function), line, bool(exactly))
    try:
        result = compute(*arguments, **options)
    finally:
        tape.approximation = None
    made.is_whole = isinstance(result, (Number, Array)) and result.dtype.kind in "biu"
    return result


def note_order(grid: Grid) -> None:
    """NumPy adds in the order of memory, so the tape notes any array that is not row by row."""
    steps = [abs(step) for step, n in zip(grid.strides, grid.shape, strict=True) if step and n > 1]
    active.tape.is_in_c_order &= steps == sorted(steps, reverse=True)


def _refuse(what: str, kind: type[Refusal] = Refusal) -> Callable[..., NoReturn]:
    def method(*_: Value, **__: Value) -> NoReturn:
        raise kind(f"a value that depends on the sample is used {what}")

    return method


def function_for_method(name: str) -> Function:
    """Return what an array's method does, as a function of the array."""
    function = getattr(np.ndarray, name, None)
    if not rule_for(function).compute:
        function = getattr(np, name, None)
    if not callable(function) or name == "resize":
        raise Refusal(f"an array's {name} cannot be traced")
    return function


def _forward(function: Function) -> Callable[..., Computed]:
    return lambda *operands: call(function, *operands)


def _both_ways(function: Function) -> tuple[Callable[..., Computed], Callable[..., Computed]]:
    return _forward(function), lambda a, b: call(function, b, a)


class Symbolic:
    """This is the base of all traced values.

    Its operators, and NumPy's functions of it, go to the rules.
    """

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
    __float__ = __int__ = __complex__ = _refuse("by a library that needs its value", Exposed)
    __array__ = __float__
    __hash__ = _refuse("in a set, or as a key. Use an array and an index")
    __repr__ = __str__ = __format__ = _refuse("as text", Inherent)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Value, **named: Value) -> Value:
        return call_plainly(Symbolic.__array_ufunc__, ufunc, method, *given, **named)

    def __array_function__(
        self, function: Function, _: Value, arguments: Sequence[Value], options: Mapping[str, Value]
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

    def __deepcopy__(self, _: Value) -> Value:
        return self.__copy__()

    def example(self) -> list[Any]:
        """Return a value of each type that Python may have in its place."""
        raise NotImplementedError

    def _as_in_numpy(self, name: str) -> Value:
        """Return one of the attributes and methods that NumPy also has as functions."""
        if name.startswith("_") or not all(hasattr(x, name) for x in self.example()):
            raise AttributeError(name)
        if name == "device":
            return "cpu"
        if name in ("real", "imag", "T"):
            return call(np.transpose if name == "T" else getattr(np, name), self)
        return functools.partial(call, function_for_method(name), self)

    if TYPE_CHECKING:  # so that mypy knows these, and refuses any other
        T: Self
        astype: Callable[..., Self]
        copy: Callable[..., Self]
        ravel: Callable[..., Self]
        reshape: Callable[..., Self]
        item: Callable[..., Scalar]
        sum: Callable[..., Scalar]
        mean: Callable[..., Scalar]
    else:

        def __getattr__(self, name):
            return self._as_in_numpy(name)


@final
class Number(Symbolic):
    __slots__ = ("kinds", "term")
    shape: ClassVar[Shape] = ()
    ndim, size = 0, 1
    __iter__ = None

    def __init__(self, term: Term, kinds: Kinds) -> None:
        self.term, self.kinds = term, kinds
        if kinds <= _WHOLE_KINDS:
            active.tape.wholes.add(term)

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
    """Return the dtype of an array of some numbers, each of which has one of some types."""
    widest = np.result_type(*{kind for kinds in choices for kind in kinds})
    is_sure = any(all(np.dtype(kind).kind == "f" for kind in kinds) for kinds in choices)
    return widest if is_sure or widest != np.float64 else MAY_BE_WHOLE


def number(term: Term, kind: type) -> Any:
    """Return a traced number, or Python's own if the term is known."""
    return Number(term, only(kind)) if type(term) is Node else kind(term)


class LaneMemory(Mutable):
    """This is something whose items are in lane memory, and so depend on the sample."""


class Storage(Mutable):
    """This is the memory that some arrays share.

    While `is_private`, no one else holds its content.
    """

    is_private = False
    is_reset = False  # whether it is of an array of the user's, and was first written all at once
    origin: Any = None  # the array and the traced key, for what was picked from one
    length: Term | None = None  # for a mask that holds for just the first so many items
    written: Grid | None = None  # for an array of the user's, which places the function writes to

    def held(self) -> Expression:
        self.is_private = False
        return self.content

    def item(self, place: int) -> Term:
        return self.content.item(place)

    def view(self, places: Grid | None) -> Expression:
        whole = self.held()
        return whole if places is None else whole.rearranged(lambda a: a.reshape(-1)[places])


@final
class Array(Symbolic):
    """`places` are those of its items in the storage, or None if it is all of that in order."""

    __slots__ = ("dtype", "places", "shape", "storage")

    def __init__(self, storage: Storage, dtype: DTypeLike, places: Grid | None = None) -> None:
        self.storage, self.dtype, self.places = storage, np.dtype(dtype), places
        self.shape: Shape = storage.content.shape if places is None else places.shape
        if places is not None and places.ndim > 1:
            note_order(places)

    @classmethod
    def of(cls, content: Expression, dtype: DTypeLike) -> Array:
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
    def flat(self) -> Array:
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

    def item_at(self, position: int) -> Scalar:
        active.heap.require_fresh(self.storage)
        place = position if self.places is None else self.places.item(position)
        return item_of_type(self.storage.item(place), self.dtype)

    def example(self) -> Any:
        return [np.broadcast_to(np.ones((), self.dtype), self.shape)]

    def __len__(self) -> int:
        return len(self.example()[0]) if not self.shape else self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))


class Composite(Symbolic):
    """This is a value that is made of numbers or arrays, and has rules of its own."""

    kinds: ClassVar[list[type[Composite]]] = []
    parts: tuple[Any, ...]

    rank: ClassVar[int]  # the kind with the least rank takes a call that has several

    def __init_subclass__(cls) -> None:
        Composite.kinds[:] = sorted([*Composite.kinds, cls], key=lambda kind: kind.rank)

    @classmethod
    def claims(cls, value: object) -> bool:
        """Return whether a call with this argument goes to the rules that are `on` this kind."""
        raise NotImplementedError

    def as_array(self) -> Array:
        raise NotImplementedError

    @property
    def dtype(self) -> DType:
        dtype: DType = self.parts[0].dtype
        return dtype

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


if TYPE_CHECKING:
    Traced: TypeAlias = Computed | Chosen
else:
    Traced = Symbolic  # which is quicker for `isinstance`, and needs no import of the other kinds


PLAIN_NUMBERS = (bool, int, float, np.bool_, np.integer, np.floating)
PLAIN_TYPES = {bool, int, float, str, type(None), np.float64, np.int64, np.bool_}
Scalar: TypeAlias = Number | bool | int | float | np.bool_ | np.integer[Any] | np.floating[Any]
"""This is one real number, traced or not."""


Real: TypeAlias = Number | float
"""This is one of Python's real numbers, traced or known."""

Whole: TypeAlias = Number | int
"""This is a whole number, traced or known."""

_UNWRAPPED = {*PLAIN_TYPES, Number, Array}


def ndim_of(value: Value) -> int:
    """Return `np.ndim` of any value."""
    return np.ndim(value)  # type: ignore[arg-type]


def item_of_type(term: Term, dtype: DTypeLike) -> Any:
    dtype = np.dtype(dtype)
    if dtype.metadata:
        return Number(term, frozenset([np.int64, np.float64]))
    return number(term, dtype.type)
