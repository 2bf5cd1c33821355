"""Applying a scalar function to each live lane in turn, where it has no vector form."""

from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core.registry import CPUDispatcher
from numba.extending import models, register_model

from ..runtime.jit import INTERNAL, Pipeline
from ..simd.lanes import NUMBERS, LaneType, lanes, live_pointer, mask, pack, type_of, unpack
from ..simd.trace import invoke, lowering_key, register, resolve
from ..simd.value import Value, each_lane
from .branching import live_lanes
from .vector import VectorType


def _is_vector(kind: Any) -> bool:
    return isinstance(kind, VectorType)


def _scalars(kinds: Sequence[Any]) -> list[Any]:
    return [kind.scalar if isinstance(kind, LaneType) else kind for kind in kinds]


def _lane_result(call: Any) -> Any:
    if isinstance(call.return_type, types.Boolean):
        return mask
    return lanes if isinstance(call.return_type, NUMBERS) else None


def _lower_each(context: Any, builder: Any, found: Any, call: Any, arguments: Any) -> Any:
    places = [i for i, kind in enumerate(call.args) if isinstance(kind, LaneType)]

    def one(*values: Value) -> Value:
        scalars = list(arguments)
        for place, value in zip(places, values, strict=True):
            scalars[place] = value.ir
        result = invoke(context, builder, found, _scalars(call.args), scalars)
        return unpack(context, builder, found[1].return_type, result)

    pointer = live_pointer(builder, call.args, arguments)
    operands = [unpack(context, builder, call.args[i], arguments[i]) for i in places]
    results = each_lane(one, live_lanes(builder, pointer)[0], operands)
    return pack(results if call.return_type == type_of(results) else results != 0, pointer)


def lane_by_lane(function: Any, declaration: Any = None) -> None:
    """Let lanes be passed to a function that Numba knows for numbers."""

    def result(*kinds: Any) -> Any:
        found = (
            resolve(function, _scalars(kinds))
            if any(isinstance(k, LaneType) for k in kinds) and not any(map(_is_vector, kinds))
            else None
        )
        return None if found is None else _lane_result(found[1])

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return _lower_each(
            context, builder, resolve(function, _scalars(call.args)), call, arguments
        )

    register(function, result, lower, declaration)


class _HelperType(types.Dispatcher):
    """The type of a user's function: compiled for lanes if possible, or else lane by lane."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        try:
            return super().get_call_type(context, arguments, keywords)
        except Exception:  # a ufunc refuses lanes with an error that is not Numba's
            _, kinds = self.dispatcher.fold_argument_types(arguments, keywords)
            if not any(isinstance(kind, LaneType) for kind in kinds):
                raise
            call = super().get_call_type(context, tuple(_scalars(kinds)), {})
            if _lane_result(call) is None:
                raise
        found = self, call
        self.dispatcher.lane_keys[tuple(kinds)] = lowering_key(
            lambda context, builder, *rest: _lower_each(context, builder, found, *rest)
        )
        return call.replace(args=tuple(kinds), return_type=_lane_result(call))

    def get_impl_key(self, call: Any) -> Any:
        return self.dispatcher.lane_keys.get(call.args) or super().get_impl_key(call)


register_model(_HelperType)(models.OpaqueModel)


class Helper(CPUDispatcher):
    """A user's function, compiled on demand. Its indexing is checked."""

    def __init__(self, function: Any, local_types: dict[str, Any]) -> None:
        self.lane_keys: dict[tuple[Any, ...], object] = {}
        options = {**INTERNAL, "nopython": True, "boundscheck": True, "forceinline": True}
        super().__init__(
            function, locals=local_types, targetoptions=options, pipeline_class=Pipeline
        )

    @property
    def _numba_type_(self) -> Any:
        return _HelperType(self)
