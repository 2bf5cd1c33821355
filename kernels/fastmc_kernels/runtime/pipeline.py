"""Numba's compiler, without the work that kernels do not need.

Numba optimises every function as a whole program, and makes machine code of it. For a function that
only compiled code calls, all that is thrown away: each caller takes a copy of its LLVM code, and
optimises that again. `PartPipeline` leaves both to the caller.
"""

import inspect
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.cpu import CPUContext
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, MakeFunctionToJitFunction

from .cache import Folders
from .host import uncollected
from .notice import compiling


def with_aligned_stack(function: Any) -> Any:
    """Lanes that do not fit in registers would otherwise be kept across two cache lines."""
    function.attributes.alignstack = 64
    function.attributes.add("nounwind")  # llvmlite writes no alignment unless there is another
    return function


class _Whole(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would simplify each function here, which the passes over the whole do again."""
        module.data_layout = self._codegen._data_layout


class _Uncounted(_Whole):
    def _optimize_final_module(self) -> None:
        """Without Numba's first round, which is there to remove the counting of references."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _Part(_Whole):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Context(CPUContext):
    """Follows each function's `boundscheck`, which NUMBA_BOUNDSCHECK would override either way."""

    enable_boundscheck = property(
        lambda self: self._boundscheck, lambda self, value: setattr(self, "_boundscheck", value)
    )

    def declare_function(self, module: Any, description: Any) -> Any:
        return with_aligned_stack(super().declare_function(module, description))

    def get_executable(self, library: Any, *details: Any) -> Any:
        """What Python would call. Of a part, Numba needs only a key."""
        return object() if type(library) is _Part else super().get_executable(library, *details)


class _Flags(Flags):
    __slots__ = ()

    def values(self) -> dict[str, Any]:
        """Numba asks for these at each overload that it considers, and finds them slowly."""
        return {**_DEFAULT_FLAGS, **self._values}


_DEFAULT_FLAGS = Flags().values()


def _description(function: Any, is_part: bool) -> str:
    """Only the user's own compiled code asks for a part outside the compiling of a kernel."""
    home = str(function.__module__)
    if is_part or not home.startswith("fastmc_kernels.") or ".scalar." in home:
        return "compiling for your function with Numba. fastmc does not cache that."
    if Folders(_description).writable:
        return "compiling its kernels for this machine. They are cached for later runs."
    return "compiling its kernels. No folder is writable, so each new process does that again."


class Pipeline(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.targetctx.__class__ = _Context  # a copy, made for this one function
        self.state.flags = _Flags(self.state.flags)

    def _library_class(self) -> type[_Whole]:
        return _Whole if self.state.flags.nrt else _Uncounted

    def define_pipelines(self) -> list[Any]:
        """Without the passes for arithmetic on arrays and for closures, where there are none."""
        (manager,), code = super().define_pipelines(), self.state.func_id.code
        if not self.state.flags.nrt and not any(map(inspect.iscode, code.co_consts)):
            idle = NopythonRewrites, InlineClosureLikes, MakeFunctionToJitFunction
            manager.passes = [entry for entry in manager.passes if entry[0] not in idle]
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        library = self._library_class()(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        with compiling(lambda: _description(function, type(library) is _Part)), uncollected():
            return super().compile_extra(function)


class PartPipeline(Pipeline):
    def _library_class(self) -> type[_Whole]:
        return _Part


class PartDispatcher(CPUDispatcher):
    def get_call_template(self, kinds: Any, keywords: Any) -> Any:
        """Numba would compile it again for each constant that it is given."""
        numbers = types.IntegerLiteral, types.BooleanLiteral
        plain = [kind.literal_type if isinstance(kind, numbers) else kind for kind in kinds]
        return super().get_call_template(plain, keywords)

    def add_overload(self, compiled: Any) -> None:
        """Without offering it to Python."""
        self.overloads[tuple(compiled.signature.args)] = compiled
