"""A user's function as Numba compiles it: with checked indices, and loops that Ctrl-C can end.

Plain Python around it may not compute with whole numbers, which Numba would let wrap.
"""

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

from ...runtime.jit import INTERNAL
from ...runtime.pipeline import Pipeline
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
class _RefuseWholeNumbers(FunctionPass):
    _name = "fastmc_refuse_whole_numbers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for step, call in state.calltypes.items():
            is_operator = getattr(step, "op", "") in ("binop", "inplace_binop", "unary")
            if is_operator and not isinstance(
                getattr(call.return_type, "dtype", call.return_type), types.Float
            ):
                raise TypingError("Numba's whole numbers are not Python's", step.loc)
        return False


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
        passes.add_pass_after(_RefuseWholeNumbers, NopythonTypeInference)
        return passes


class Helper(CPUDispatcher):
    def __init__(self, function: Any, local_types: dict[str, Any], is_plain: bool = False) -> None:
        options = {**INTERNAL, "nopython": True, "boundscheck": True, "forceinline": True}
        super().__init__(
            function, local_types, options, pipeline_class=_Plain if is_plain else _Jitted
        )
