"""A user's function as Numba compiles it: with checked indices, and loops that Ctrl-C can end.

Plain Python also has checked whole numbers, and reports the first samples to take each branch.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.core.ir_utils import compute_cfg_from_blocks
from numba.core.lowering import Lower
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import BaseNativeLowering, NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic

from ...runtime.jit import INTERNAL, Pipeline
from ...simd.value import FLOAT, WORD
from ..interrupt import INTERRUPTED


@intrinsic
def _watch(_: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        flag = builder.inttoptr(WORD(INTERRUPTED.ctypes.data), WORD.as_pointer())
        is_set = cgutils.is_not_null(builder, builder.load_atomic(flag, "monotonic", 8))
        with cgutils.if_unlikely(builder, is_set):
            context.call_conv.return_user_exc(builder, KeyboardInterrupt)
        return context.get_dummy_value()

    return types.none(), lower


@register_pass(mutates_CFG=False, analysis_only=False)
class _WatchLoops(FunctionPass):
    _name = "fastmc_watch_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        for header in compute_cfg_from_blocks(blocks).loops():
            block, place = blocks[header], blocks[header].loc
            if not any(block.find_exprs("iternext")):  # a `for` ends by itself
                callee, result = (block.scope.redefine("$watch", place) for _ in range(2))
                block.prepend(ir.Assign(ir.Expr.call(callee, (), (), place), result, place))
                block.prepend(ir.Assign(ir.Global("_watch", _watch, place), callee, place))
        return True


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseWholePowers(FunctionPass):
    """Numba makes 2**-k zero, and lets 10**k wrap."""

    _name = "fastmc_refuse_whole_powers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for step, call in state.calltypes.items():
            is_power = getattr(step, "op", "").endswith("binop") and step.fn in _POWERS
            if is_power and isinstance(call.return_type, types.Integer):
                exponent = getattr(state.typemap[step.rhs.name], "literal_value", -1)
                if exponent < 0:
                    raise TypingError("Numba's whole powers are not Python's", step.loc)
        return False


_POWERS = operator.pow, operator.ipow
_GROWING = {
    **dict.fromkeys([operator.add, operator.iadd], "fadd"),
    **dict.fromkeys([operator.sub, operator.isub], "fsub"),
    **dict.fromkeys([operator.mul, operator.imul], "fmul"),
    **dict.fromkeys([operator.lshift, operator.ilshift, *_POWERS], "power"),
}
_WITNESSES = 8
_SIGHTINGS = np.zeros(1, np.int64)
"""It changes whenever a sample is among the first to take a side of a branch."""


def _sightings_at(builder: Any) -> Any:
    return builder.inttoptr(WORD(_SIGHTINGS.ctypes.data), WORD.as_pointer())


@intrinsic
def sightings(_: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.load_atomic(_sightings_at(builder), "monotonic", 8)

    return types.int64(), lower


class _CheckedLower(Lower):
    def lower_binop(self, kind: Any, step: Any, function: Any) -> Any:
        """The same operation on floats shows whether a whole result has wrapped."""
        if isinstance(kind, types.Integer) and function in _GROWING:
            builder = self.builder
            a, b = (
                self.context.cast(builder, self.loadvar(x.name), self.typeof(x.name), types.float64)
                for x in (step.lhs, step.rhs)
            )
            if (name := _GROWING[function]) != "power":
                size = getattr(builder, name)(a, b)
            else:
                power = builder.module.declare_intrinsic("llvm.pow", [FLOAT])
                size = builder.call(power, [a if function in _POWERS else FLOAT(2), b])
                size = size if function in _POWERS else builder.fmul(a, size)
            is_large = builder.fcmp_ordered(">", builder.fmul(size, size), FLOAT(2.0**124))
            with cgutils.if_unlikely(builder, is_large):
                self.return_exception(OverflowError, loc=self.loc)
        return super().lower_binop(kind, step, function)

    def lower_inst(self, step: Any) -> None:
        if isinstance(step, ir.Branch):
            builder, name = self.builder, step.cond.name
            test = self.context.cast(builder, self.loadvar(name), self.typeof(name), types.boolean)
            counts = llvm.GlobalVariable(
                self.module, llvm.ArrayType(WORD, 2), self.module.get_unique_name("witnesses")
            )
            counts.linkage, counts.initializer = "internal", counts.value_type([_WITNESSES] * 2)
            wanted = builder.gep(counts, [WORD(0), builder.zext(test, WORD)])
            left = builder.load(wanted)
            with cgutils.if_unlikely(builder, builder.icmp_signed(">", left, WORD(0))):
                builder.store(builder.sub(left, WORD(1)), wanted)
                builder.atomic_rmw("add", _sightings_at(builder), WORD(1), "monotonic")
        super().lower_inst(step)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(BaseNativeLowering):
    _name, lowering_class = "fastmc_checked_lowering", _CheckedLower


class _Jitted(Pipeline):
    def passes(self) -> Any:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_WatchLoops, IRProcessing)
        return passes

    def define_pipelines(self) -> list[Any]:
        passes = self.passes()
        passes.finalize()
        return [passes]


class _Plain(_Jitted):
    def passes(self) -> Any:
        passes = super().passes()
        passes.add_pass_after(_RefuseWholePowers, NopythonTypeInference)
        passes.add_pass_after(_CheckedLowering, NativeLowering)
        passes.passes = [entry for entry in passes.passes if entry[0] is not NativeLowering]
        return passes


class Helper(CPUDispatcher):
    """`local_types` is None unless the user asked for Numba's arithmetic, with `@njit`."""

    def __init__(self, function: Any, local_types: dict[str, Any] | None) -> None:
        options = {**INTERNAL, "nopython": True, "boundscheck": True, "forceinline": True}
        pipeline = _Plain if local_types is None else _Jitted
        super().__init__(function, local_types or {}, options, pipeline_class=pipeline)
