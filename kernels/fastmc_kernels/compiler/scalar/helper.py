"""A user's function as Numba compiles it: with checked indices, and loops that Ctrl-C can end."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.core.ir_utils import compute_cfg_from_blocks
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonTypeInference
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic

from ...runtime.jit import INTERNAL, Pipeline
from ...simd.value import WORD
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
        return passes


class Helper(CPUDispatcher):
    """`local_types` is None unless the user asked for Numba's arithmetic, with `@njit`."""

    def __init__(self, function: Any, local_types: dict[str, Any] | None) -> None:
        options = {**INTERNAL, "nopython": True, "boundscheck": True, "forceinline": True}
        pipeline = _Plain if local_types is None else _Jitted
        super().__init__(function, local_types or {}, options, pipeline_class=pipeline)
