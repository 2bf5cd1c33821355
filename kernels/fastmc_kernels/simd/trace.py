"""Making Python formulas over `Value` callable from Numba.

A formula is run at compile time and leaves its instructions in the caller. That is far quicker
than having Numba compile it as a function of its own, which keeps new models quick to compile.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from .lanes import NUMBERS, LaneType, pack, type_of, unpack
from .value import Value

Lowering: TypeAlias = Callable[[Any, Any, Any, Any], Any]
Lanes: TypeAlias = Any
"""In kernels: lanes, words or a mask, or the single value that stands for all of them."""


class Memory:
    """The start of an array, as a formula sees it. `stride` is in bytes, or None if contiguous."""

    def __init__(self, builder: Any, pointer: Any, element: Any, stride: Any = None) -> None:
        self.builder, self.pointer, self.element, self.stride = builder, pointer, element, stride


def lowering_key(lower: Lowering) -> object:
    """A key under which Numba will find `lower`, and nothing else."""
    key = object()
    lower_builtin(key, types.VarArg(types.Any))(lower)
    return key


def register(
    function: Any, result_for: Callable[..., Any], lower: Lowering, declaration: Any = None
) -> None:
    """Give `function` a meaning for the argument types for which `result_for` has a type.

    With a `declaration`, an `inspect.Signature`, its arguments may be given by name, and may have
    floats as defaults.
    """
    own_key = lowering_key(lower)

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            if keywords and declaration is None:
                return None
            if declaration is not None:
                given = declaration.bind(*arguments, **keywords).arguments
                arguments = tuple(given.get(name, types.float64) for name in declaration.parameters)
            result = result_for(*arguments)
            return (
                None if result is None else signature(result, *arguments).replace(pysig=declaration)
            )

        def get_impl_key(self, _: Any) -> object:
            return own_key

    infer_global(function, types.Function(Template))


def resolve(function: Any, kinds: Sequence[Any]) -> Any:
    """The Numba type of a function and its signature for some arguments, or None."""
    typing = cpu_target.typing_context
    callee = typing.resolve_value_type(function)
    call = typing.resolve_function_type(callee, tuple(kinds), {})
    return None if call is None else (callee, call)


def invoke(context: Any, builder: Any, found: Any, kinds: Any, arguments: Any) -> Any:
    """Emit the call that `resolve` found."""
    callee, call = found
    triples = zip(arguments, kinds, call.args, strict=True)
    cast = [context.cast(builder, *triple) for triple in triples]
    return context.get_function(callee, call)(builder, cast)


@contextlib.contextmanager
def not_inlined(builder: Any) -> Iterator[None]:
    """Keep a rare call, which is emitted next, from swelling the loop that it is in."""
    block, before = builder.block, len(builder.block.instructions)
    yield
    for instruction in block.instructions[before:]:
        if isinstance(instruction, ir.CallInstr):
            instruction.attributes.add("noinline")


def _enter(context: Any, builder: Any, kind: Any, packed: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, packed)
        stride = None if kind.layout == "C" else builder.extract_value(array.strides, 0)
        return Memory(builder, array.data, context.get_data_type(kind.dtype), stride)
    if isinstance(kind, types.BaseTuple):
        items = zip(kind, cgutils.unpack_tuple(builder, packed), strict=True)
        return tuple(_enter(context, builder, *item) for item in items)
    return None if kind == types.none else unpack(context, builder, kind, packed)


def _result_type(result: Any) -> Any:
    if isinstance(result, tuple):
        return types.BaseTuple.from_types([_result_type(item) for item in result])
    return types.none if result is None else type_of(result)


def _leave(context: Any, builder: Any, result: Any) -> Any:
    if isinstance(result, tuple):
        items = [_leave(context, builder, item) for item in result]
        return context.make_tuple(builder, _result_type(result), items)
    return context.get_dummy_value() if result is None else pack(result)


def _is_traceable(kind: Any) -> bool:
    if isinstance(kind, types.Array):
        return bool(kind.layout == "C" or kind.ndim == 1)
    if isinstance(kind, types.BaseTuple):
        return all(_is_traceable(item) for item in kind)
    return isinstance(kind, (LaneType, types.NoneType, *NUMBERS))


def define(function: Any, formula: Callable[..., Any], applies: Callable[..., bool]) -> None:
    """Compile calls of `function` as `formula`, for the argument types that `applies` accepts."""

    def run(context: Any, builder: Any, kinds: Any, arguments: Any) -> Any:
        pairs = zip(kinds, arguments, strict=True)
        return formula(*(_enter(context, builder, *pair) for pair in pairs))

    @functools.cache
    def rehearse(*kinds: Any) -> Any:
        context = cpu_target.target_context
        layout = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
        scratch = ir.Function(ir.Module(), layout, "rehearsal")
        builder = ir.IRBuilder(scratch.append_basic_block())
        return _result_type(run(context, builder, kinds, scratch.args))

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        result = run(context, builder, call.args, arguments)
        return _leave(context, builder, result)

    register(function, lambda *kinds: rehearse(*kinds) if applies(*kinds) else None, lower)


def traced(formula: Callable[..., Any]) -> Callable[..., Lanes]:
    """Let kernels call a formula, on single values or on lanes. Other formulas still can."""
    define(formula, formula, lambda *kinds: all(_is_traceable(kind) for kind in kinds))
    return formula


def outlined(formula: Callable[[Value], Lanes]) -> Callable[..., Lanes]:
    """As a call to one copy of a formula, for where that saves more in compiling than it costs."""

    def called(x: Value) -> Value:
        module, kind = x.builder.module, x.ir.type
        name = f"fastmc_{formula.__name__}_{'lanes' if x.is_vector else 'single'}"
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(kind, [kind]), name)
            function.linkage, builder = "linkonce_odr", ir.IRBuilder(function.append_basic_block())
            function.attributes.add("noinline")
            builder.ret(formula(Value(builder, function.args[0])).ir)
        return x.derive(x.builder.call(module.globals[name], [x.ir]))

    return traced(called)
