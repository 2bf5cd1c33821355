"""This has SciPy's `rvs`. A family's own `_rvs` is run, with a generator that draws on lanes.

A replay runs all of SciPy's `rvs` with a stand-in, so it checks what is written here.
"""

import functools
import types
from typing import Any

import numpy as np

from ..._inspect.walk import original_of
from ..registry import Function, no_rule, rule
from ..rules.scipy.stats import allows, in_standard_form, numbers_of
from ..rules.scipy.unmasked import Unmasked
from ..values.kinds import Number, Numeric, Value, call, call_plainly
from .of_numpy import Size, shape_for
from .on_lanes import stream_of
from .roles import is_generator
from .seeds import take_seed
from .source import UnusualError, formula_for, is_whole, usually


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
        if not (formula := formula_for("numpy", name)):
            raise UnusualError(f"{name} cannot be traced")
        return functools.partial(formula, self.source)


def _hands_on(draw: Function) -> bool:
    """Return whether an inner function takes the generator, as on the way to compiled code that
    would crash with this one.
    """
    inner = (x for x in draw.__code__.co_consts if isinstance(x, types.CodeType))
    return any("random_state" in code.co_varnames for code in inner)


@rule("scipy.stats:_distn_infrastructure.rv_generic.rvs", "scipy.stats:rv_discrete.rvs")
def _rvs(
    family: Any, *given: Value, size: Size = None, random_state: Value = None, **named: Value
) -> Numeric:
    is_nested, is_discrete = type(random_state) is _Generator, hasattr(family, "pmf")
    generator: Any = random_state if is_nested else _Generator(family, random_state)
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
    elif family.name == "geom":  # whose own guards against an overflow that lanes do not have
        standard = generator.geometric(*shapes, size=shape)
    elif _hands_on(family._rvs):
        raise no_rule(family.rvs)
    else:
        standard = Unmasked(family)._rvs(*shapes, size=shape, random_state=generator)
    drawn = generator.source.array(standard) * scale + loc
    if not is_discrete:
        return drawn
    return drawn.astype(np.int64) if shape else call(int, drawn)


@rule("scipy.stats:_distn_infrastructure.rv_frozen.rvs")
def _of_frozen(law: Any, size: Size = None, random_state: Value = None) -> Value:
    draw = law.dist.rvs.__func__
    return call_plainly(draw, law.dist, *law.args, **law.kwds, size=size, random_state=random_state)


rule("scipy.stats:_continuous_distns.vonmises_gen.rvs")(
    lambda *given, **named: np.mod(_rvs(*given, **named) + np.pi, 2 * np.pi) - np.pi
)
rule("scipy.stats:_continuous_distns.wrapcauchy_gen.rvs")(
    lambda *given, **named: np.mod(_rvs(*given, **named), 2 * np.pi)
)


@rule("scipy.stats:_multivariate.dirichlet_gen.rvs")
def _dirichlet(law: Numeric, alpha: Value, size: Size = 1, random_state: Value = None) -> Value:
    return _Generator(law, random_state).dirichlet(alpha, size)


rule("scipy.stats:_multivariate.dirichlet_frozen.rvs")(
    lambda law, *given, **named: _dirichlet(law._dist, law.alpha, *given, **named)
)


@rule("scipy.stats:_multivariate.multivariate_normal_gen.rvs")
def _multivariate_normal(
    law: Numeric, mean: Value, cov: Value, size: Size = None, random_state: Value = None
) -> Value:
    return np.squeeze(_Generator(law, random_state).multivariate_normal(mean, cov, size))[()]


rule("scipy.stats:_multivariate.multivariate_normal_frozen.rvs")(
    lambda law, *given, **named: _multivariate_normal(law._dist, law.mean, law.cov, *given, **named)
)
