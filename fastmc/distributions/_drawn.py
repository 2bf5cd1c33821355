"""A traced call of a distribution's `sample` in; a draw from the sample's own stream, out.

Each distribution has a formula, `_in_trial`, over a `Source`. The tracer gives that traced numbers.
In a replay, `sample` itself gives the same formula the real ones.
"""

import types
from typing import Any

from .._compiler.context.refusal import Refusal
from .._compiler.draws.on_lanes import stream_of
from .._compiler.draws.roles import is_generator
from .._compiler.draws.seeds import take_seed
from .._compiler.draws.source import UnusualError
from .._compiler.frontend.tracer import Tracer
from .._compiler.registry import Matching, intercept
from .._compiler.values.arrays import current
from .._compiler.values.kinds import Value
from .._compiler.values.parameters import expose
from .._inspect.walk import original_of
from ._base import Distribution, in_trial


def _is_sample(function: object) -> bool:
    return type(function) is types.MethodType and function.__func__ is Distribution.sample


@intercept(Matching(_is_sample))
def _sample(tracer: Tracer, method: Any, /, size: Any = None, *, rng: Value = None) -> Any:
    law, generator = method.__self__, original_of(rng)
    expose(law)
    if tracer.is_interpreting:
        raise Refusal("it calls both a distribution's sample and jitted code")
    if not is_generator(generator):
        take_seed("PCG64", generator)
    try:
        return in_trial(
            stream_of(generator if is_generator(generator) else None), law, current(size)
        )
    except UnusualError:
        raise Refusal(f"the draws of this {type(law).__name__} cannot be traced") from None
