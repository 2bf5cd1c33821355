"""Teaching Numba the stand-ins for `np.random`'s functions.

A stand-in is typed by asking Numba about the original. So it takes the same spellings, and gives
the same types. It is then compiled as its `Way`, if it has one, and otherwise as the original.
"""

import importlib.util
import types as python
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython import randomimpl
from numba.extending import overload

from ..cache import tie_to_source
from ..simd.trace import invoke, lowering_key, not_inlined, resolve
from ..simd.value import WORD
from .numpy_ways import way_for
from .thread_stream import IS_USABLE, thread_address

_MARK = "fastmc_draws"
_LEGACY = "numba.np.random.legacy"  # older releases have its functions in `randomimpl`
_NUMBAS_OWN = importlib.import_module(_LEGACY) if importlib.util.find_spec(_LEGACY) else randomimpl
"""It registers Numba's draws under whatever `np.random` holds when it is imported.

Numba leaves that until it first compiles, which may be while a run has put stand-ins there.
"""


def _is_absent(kind: Any) -> bool:
    return isinstance(kind, (types.Omitted, types.NoneType))


def _is_size(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, types.UniTuple) else kind, types.Integer)


def _is_overloaded(callee: Any, call: Any) -> bool:
    """Whether this call goes to an overload of a user's, which may have any meaning."""
    return any(
        call.args in getattr(template, "_compiled_overloads", ())
        and template._overload_func.__module__.partition(".")[0] != "numba"
        for template in callee.templates
    )


def _mark(module: Any) -> None:
    if _MARK not in module.globals:
        mark = cgutils.add_global_variable(module, WORD, _MARK)
        mark.initializer, mark.linkage = WORD(0), "weak_odr"  # so that callers keep it


def has_our_draws(library: Any) -> bool:
    """Whether some compiled code does, or anything that it calls."""
    variables = getattr(getattr(library, "_final_module", None), "global_variables", ())
    return any(variable.name == _MARK for variable in variables)


def _lower(name: str, original: Any, context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    callee = context.typing_context.resolve_value_type(original)

    def as_numba_does() -> Any:
        return context.get_function(callee, call)(builder, arguments)

    if not IS_USABLE or _is_overloaded(callee, call):
        return as_numba_does()
    named = zip(call.pysig.parameters, arguments, call.args, strict=True)
    given = {key: (x, kind) for key, x, kind in named if not _is_absent(kind)}
    size, size_kind = given.pop("size", (context.get_dummy_value(), types.none))
    kinds = tuple(types.unliteral(kind) for _, kind in given.values())
    way = way_for(name, kinds, call.return_type)
    if way is None or not (size_kind == types.none or _is_size(size_kind)):
        return as_numba_does()
    tie_to_source(context)
    _mark(builder.module)
    missing = len(way.kinds) - len(given)
    values = [
        context.cast(builder, *x, to) for x, to in zip(given.values(), way.kinds, strict=False)
    ]
    for k in range(-missing, 0):
        values.append(context.get_constant(way.kinds[k], way.defaults[k]))
    kind = types.BaseTuple.from_types(way.kinds)
    packed = context.make_tuple(builder, kind, values)
    is_usual = invoke(context, builder, resolve(way.is_usual, [kind]), [kind], [packed])
    address = invoke(
        context, builder, resolve(thread_address, []), [], []
    )  # LLVM can hoist it here
    result = cgutils.alloca_once(builder, context.get_value_type(call.return_type))
    with builder.if_else(is_usual, likely=True) as (usual, unusual):
        with usual:
            found = resolve(way.draw, [types.int64, kind, types.unliteral(size_kind)])
            drawn = invoke(
                context, builder, found, [types.int64, kind, size_kind], [address, packed, size]
            )
            builder.store(
                context.cast(builder, drawn, found[1].return_type, call.return_type), result
            )
        with unusual, not_inlined(builder):
            builder.store(as_numba_does(), result)
    return builder.load(result)


def teach(stand_in: Any, original: Any, name: str) -> None:
    """`name` is that of its way."""
    own_key = lowering_key(lambda *rest: _lower(name, original, *rest))

    class Template(AbstractTemplate):
        key = stand_in

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            typing = cpu_target.typing_context  # a parfor's own does not know the original
            callee = typing.resolve_value_type(original)
            return typing.resolve_function_type(callee, arguments, keywords)

        def get_impl_key(self, _: Any) -> object:
            return own_key

    infer_global(stand_in, types.Function(Template))


def teach_spread(stand_in: Any, sized: Any) -> None:
    """For `rand` and `randn`, whose arguments are the size for another stand-in."""
    overload(stand_in)(
        lambda *lengths: (lambda *lengths: sized(lengths)) if lengths else lambda *lengths: sized()
    )


def shield_numba() -> None:
    """Call before `np.random` is changed, which Numba's own functions would otherwise see.

    They call each other by name. What they compile is kept, and so would go on using the stand-ins
    after those are gone.
    """
    if _NUMBAS_OWN.np is np:
        numpy, random = python.ModuleType("numpy"), python.ModuleType("numpy.random")
        vars(random).update(vars(np.random))
        vars(numpy).update(vars(np), random=random)
        vars(_NUMBAS_OWN).update(np=numpy)
