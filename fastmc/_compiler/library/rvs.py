"""SciPy's `rvs`. A family's own `_rvs` is run, with a generator that draws on lanes.

A replay runs all of SciPy's `rvs` with a stand-in, so it checks what is written here.
"""

import functools
from typing import Any

import numpy as np

from ..draws.of_numpy import DRAWS, Size, shape_for
from ..draws.roles import is_generator
from ..draws.source import Drawn, UnusualError, is_whole, usually
from ..draws.stand_ins import original_of
from ..values.traced import Function, Number, Value, call, no_rule, rule
from .draws import stream_of, take_seed
from .stats import allows, in_standard_form, numbers_of


class _Generator:
    def __init__(self, law: Any, random_state: Value) -> None:
        if not type(law).__module__.startswith("scipy."):
            raise no_rule(type(law))
        given = original_of(law._random_state if random_state is None else random_state)
        if not is_generator(given):
            usually(type(given) is Number or is_whole(given))
            take_seed("RandomState", given)
        self.source = stream_of(given if is_generator(given) else None)

    def __getattr__(self, name: str) -> Function:
        if name not in DRAWS:
            raise UnusualError(f"{name} cannot be traced")
        return functools.partial(DRAWS[name], self.source)


@rule("scipy.stats:rv_continuous.rvs", "scipy.stats:rv_discrete.rvs")
def _rvs(
    family: Any, *given: Value, size: Size = None, random_state: Value = None, **named: Value
) -> Drawn:
    generator, is_discrete = _Generator(family, random_state), hasattr(family, "pmf")
    if len(given) == family.numargs + 3 - is_discrete:
        size = given[-1]  # type: ignore[assignment]
        given = given[:-1]
    shapes, loc, scale = family._parse_args(*given, **named)
    loc, scale, *shapes = map(numbers_of, (loc, scale, *shapes))
    shape = shape_for(size, loc, scale, *shapes)
    generator.source.require(allows(family, shapes) & (scale > 0))
    if hasattr(family, "xk"):  # a table of values
        places = np.searchsorted(family.qvals[:-1], generator.uniform(size=shape))
        return generator.source.take(family.xk, places) * scale + loc
    if family._rvs.__qualname__.startswith("rv_generic"):
        standard = in_standard_form(family, "ppf", generator.uniform(size=shape)[()], shapes)
    else:
        standard = family._rvs(*shapes, size=shape, random_state=generator)
    drawn = generator.source.array(standard) * scale + loc
    if not is_discrete:
        return drawn
    return drawn.astype(np.int64) if shape else call(int, drawn)


@rule("scipy.stats:_distn_infrastructure.rv_frozen.rvs")
def _of_frozen(law: Any, size: Size = None, random_state: Value = None) -> Value:
    return _rvs(law.dist, *law.args, **law.kwds, size=size, random_state=random_state)


@rule("scipy.stats:_multivariate.multivariate_normal_gen.rvs")
def _multivariate_normal(
    law: Any, mean: Value, cov: Value, size: Size = None, random_state: Value = None
) -> Value:
    return np.squeeze(_Generator(law, random_state).multivariate_normal(mean, cov, size))[()]


rule("scipy.stats:_multivariate.multivariate_normal_frozen.rvs")(
    lambda law, *given, **named: _multivariate_normal(law._dist, law.mean, law.cov, *given, **named)
)
