"""This has the densities, cdfs and quantiles of `scipy.stats`, for points or parameters that are
traced.

A family supplies its standard form through the methods that SciPy documents for subclasses, such
as `_logpdf`. Most are plain NumPy, and are run as they are. `FORMS` replaces those that are not,
and fastmc's families add the tails and quantiles of their twins to it.
"""

import functools
import math
import operator
import types
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...ir.tape import active
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, holds_traced
from ...values.kinds import Numeric, Real, Value, call
from ...values.numbers import term_of
from ..numpy.linalg import cholesky, solve_triangular
from .unmasked import Unmasked, may_have_cases


def _special() -> types.ModuleType:
    from scipy import special

    return special


def _t_logpdf(x: Numeric, df: Numeric) -> Numeric:
    level = np.log(_special().poch(0.5 * df, 0.5)) - 0.5 * np.log(df * np.pi)
    return level - (df + 1) / 2 * np.log1p(x * x / df)


def _log_normal_mass(low: Real, high: Real) -> Value:
    near, far = np.where(low > 0, -low, high), np.where(low > 0, -high, low)
    log_near = _special().log_ndtr(near)
    return log_near + np.log(-np.expm1(_special().log_ndtr(far) - log_near))


FORMS: dict[str, Function] = {
    "t.logpdf": _t_logpdf,
    "t.pdf": lambda x, df: np.exp(_t_logpdf(x, df)),
    "cauchy.logpdf": lambda x: -np.log1p(x * x) - math.log(math.pi),
    "cauchy.pdf": lambda x: 1 / (math.pi * (1 + x * x)),
    "lognorm.logpdf": lambda x, s: (
        -0.5 * (np.log(x) / s) ** 2 - np.log(s * x * math.sqrt(math.tau))
    ),
    "lognorm.pdf": lambda x, s: np.exp(FORMS["lognorm.logpdf"](x, s)),
    "uniform.logpdf": lambda x: 0.0 * x,
    "beta.pdf": lambda x, a, b: np.exp(
        _special().xlogy(a - 1, x) + _special().xlog1py(b - 1, -x) - _special().betaln(a, b)
    ),
    "truncnorm.logpdf": lambda x, a, b: (
        -0.5 * (x * x + math.log(math.tau)) - _log_normal_mass(a, b)
    ),
    "truncnorm.pdf": lambda x, a, b: np.exp(FORMS["truncnorm.logpdf"](x, a, b)),
    "bernoulli.logpmf": lambda k, p: np.where(k == 1, np.log(p), np.log1p(-p)),
    "bernoulli.pmf": lambda k, p: np.where(k == 1, p, 1 - p),
}


def in_standard_form(family: Any, method: str, x: Numeric, shapes: Sequence[Numeric]) -> Any:
    if form := FORMS.get(f"{family.name}.{method}"):
        for shape in shapes if family.name not in ("truncnorm", "bernoulli") else ():
            active.tape.leave_to_python(term_of(np.any(np.isinf(shape))), "a shape is infinite")
        return form(x, *shapes)
    own = getattr(family, f"_{method}")
    if not own.__qualname__.startswith(("rv_generic", "rv_continuous", "rv_discrete")):
        return getattr(Unmasked(family), f"_{method}")(x, *shapes)
    if method in ("logcdf", "logsf") and own.__qualname__.startswith("rv_continuous"):
        near = in_standard_form(family, method[3:], x, shapes)  # its log is lost if it is near 1
        other = in_standard_form(family, "sf" if method == "logcdf" else "cdf", x, shapes)
        return np.where(near < 0.5, np.log(near), np.log1p(-other))
    if method.startswith("log"):
        return np.log(in_standard_form(family, method[3:], x, shapes))
    if method in ("sf", "isf"):
        if method == "sf":
            return 1 - in_standard_form(family, "cdf", x, shapes)
        return in_standard_form(family, "ppf", 1 - x, shapes)
    raise no_rule(own)


def _keeps_nan(family: Any) -> bool:
    """Return whether the log density is one formula, with no cases for a NaN to fall between."""
    return f"{family.name}.logpdf" in FORMS or not may_have_cases(family._logpdf)


def allows(family: Any, shapes: Any) -> Numeric:
    if family._argcheck.__qualname__.startswith("rv_generic"):
        return functools.reduce(lambda so_far, shape: so_far & (shape > 0), shapes, np.True_)
    return family._argcheck(*shapes)


def numbers_of(x: Value) -> Any:
    return as_array(x)[()] if holds_traced(x) else np.asarray(x)[()]


def evaluate(method: str, family: Any, x: Any, *arguments: Value, **options: Value) -> Any:
    """Return what the family's method of that name does."""
    if not type(family).__module__.startswith("scipy."):
        raise no_rule(type(family))
    shapes, loc, scale = family._parse_args(*arguments, **options)
    if len(shapes) != family.numargs:  # a shape is a vector
        raise no_rule(type(family))
    x, loc, scale, *shapes = map(numbers_of, (x, loc, scale, *shapes))
    low, high = family._get_support(*shapes)
    is_allowed, is_discrete = allows(family, shapes), hasattr(family, "pmf")
    is_valid = (scale > 0) & is_allowed
    if is_discrete and not method.endswith("pmf"):  # SciPy does not always give NaN
        active.tape.leave_to_python(term_of(~np.all(is_valid)), "a parameter is not valid")
    cases: list[tuple[Numeric, Numeric]]
    if method in ("ppf", "isf"):
        first, last = [low - is_discrete, high][:: 1 if method == "ppf" else -1]
        cases, is_valid = [(x == 0, first), (x == 1, last)], is_valid & (x >= 0) & (x <= 1)
        z = np.where((x > 0) & (x < 1), x, 0.5)[()]
    else:
        is_moved = holds_traced([loc, scale]) or np.any(loc != 0) or np.any(scale != 1)
        z = (x - loc) / scale if is_moved else x * np.float64(1)
        has_own_support = not family._support_mask.__qualname__.startswith("rv_generic")
        if method != "logpdf" or has_own_support or not _keeps_nan(family):
            is_valid = is_valid & (z == z) if holds_traced(z) or np.isnan(z).any() else is_valid
        if method.endswith("pdf") and has_own_support:
            cases = [(~family._support_mask(z, *shapes), 0.0)]
        elif method.endswith(("pdf", "pmf")):
            is_open = family._support_mask.__name__ == "_open_support_mask"
            below, above = (operator.le, operator.ge) if is_open else (operator.lt, operator.gt)
            ends = [(below, low), (above, high)]
            cases = [
                (beyond(z, end), 0.0)
                for beyond, end in ends
                if is_open or holds_traced(end) or np.any(np.isfinite(end))
            ]
            cases += [(z != np.floor(z), 0.0)] if is_discrete else []
        else:
            levels = [0.0, 1.0][:: 1 if method.endswith("cdf") else -1]
            cases = [(z < low if is_discrete else z <= low, levels[0]), (z >= high, levels[1])]
        if method.startswith("log"):
            cases = [(test, np.log(value)) for test, value in cases]
    if f"{family.name}.{method}" not in FORMS:  # SciPy's own may raise for what it would not pass
        shapes = [np.where(is_allowed, x, np.nan)[()] if holds_traced(x) else x for x in shapes]
    result = in_standard_form(family, method, z, shapes)
    if method.endswith("pdf"):
        result = result - np.log(scale) if method == "logpdf" else result / scale
    for test, value in cases:
        result = np.where(test, value, result) if holds_traced(test) or np.any(test) else result
    result = result * scale + loc if method in ("ppf", "isf") else result
    return np.where(is_valid, result, np.nan)[()]


for _family, _density in (("rv_continuous", "pdf"), ("rv_discrete", "pmf")):
    for _method in (_density, f"log{_density}", "cdf", "sf", "logcdf", "logsf", "ppf", "isf"):
        rule(f"scipy.stats:{_family}.{_method}")(functools.partial(evaluate, _method))


class _Frozen:
    """This is a family, with parameters of which some are traced."""

    def __init__(self, family: Value, *arguments: Value, **options: Value) -> None:
        self.given = family, arguments, options

    def __getattr__(self, method: str) -> Value:
        family, arguments, options = self.given
        if method == "rvs":
            return functools.partial(_drawn_with, family, arguments, options)
        return functools.partial(_with_parameters, getattr(family, method), arguments, options)


def _with_parameters(
    method: types.MethodType, arguments: Sequence[Value], options: Mapping[str, Value], x: Value
) -> Value:
    return call(method.__func__, method.__self__, x, *arguments, **options)


def _drawn_with(
    family: Any,
    arguments: Sequence[Value],
    options: Mapping[str, Value],
    size: Value = None,
    **more: Value,
) -> Value:
    return call(type(family).rvs, family, *arguments, **options, size=size, **more)


for _method in ("__call__", "freeze"):
    rule(f"scipy.stats:_distn_infrastructure.rv_generic.{_method}")(_Frozen)


def elliptical_logpdf(x: Value, centre: Value, matrix: Value, df: Real = math.inf) -> Numeric:
    """Return the log density of a multivariate normal, or of Student's t.

    Coordinates lie along the last axis.
    """
    offsets = numbers_of(x) - numbers_of(centre)
    factor, dim = cholesky(matrix), offsets.shape[-1]
    is_singular = ~np.all(np.diag(factor) ** 2 > 1e-9 * np.diag(numbers_of(matrix)))
    active.tape.leave_to_python(term_of(is_singular), "a matrix is singular, or nearly")
    white = solve_triangular(factor, offsets.reshape(-1, dim).T, lower=True)
    distance = np.sum(white * white, 0).reshape(offsets.shape[:-1])[()]
    volume = np.sum(np.log(np.diag(factor)))
    if not holds_traced(df) and df == math.inf:
        return -0.5 * (distance + dim * math.log(math.tau)) - volume
    gammaln = _special().gammaln
    level = gammaln((df + dim) / 2) - gammaln(df / 2) - dim / 2 * np.log(df * np.pi)
    return level - volume - (df + dim) / 2 * np.log1p(distance / df)


def _multivariate_normal(
    _: Value, x: Value, mean: Numeric | None = None, cov: Value = 1.0
) -> Value:
    x, cov = np.atleast_1d(numbers_of(x)), numbers_of(cov)
    dim = np.size(mean) if mean is not None else len(cov) if cov.ndim else 1
    x = x[:, None] if dim == 1 and x.ndim == 1 else x
    matrix = cov if cov.ndim == 2 else cov * np.eye(dim)
    return np.squeeze(elliptical_logpdf(x, 0.0 if mean is None else mean, matrix))[()]


def dirichlet_logpdf(x: Value, alpha: Numeric) -> Numeric:
    """Return the log density at points on the simplex. Coordinates lie along the last axis."""
    special, alpha = _special(), numbers_of(alpha)
    level = special.gammaln(np.sum(alpha)) - np.sum(special.gammaln(alpha))
    return level + np.sum(special.xlogy(alpha - 1, x), -1)


def _dirichlet(_: Value, x: Value, alpha: Value) -> Value:
    x, alpha = numbers_of(x), numbers_of(alpha)
    x = x.T if len(x) == len(alpha) else call(np.append, x, 1 - np.sum(x, 0)[None], 0).T
    is_usual = np.all(x > 0) & np.all(abs(np.sum(x, -1) - 1) <= 1e-9) & np.all(alpha > 0)
    active.tape.leave_to_python(term_of(~is_usual), "a point is not inside the simplex")
    return dirichlet_logpdf(x, alpha)


_JOINT: dict[str, tuple[Function, str]] = {
    "multivariate_normal": (_multivariate_normal, "mean cov"),
    "multivariate_t": (
        lambda _, x, loc=0.0, shape=1.0, df=1: elliptical_logpdf(x, loc, shape, df),
        "loc shape df",
    ),
    "dirichlet": (_dirichlet, "alpha"),
}


def _define_joint(name: str, logpdf: Function, fields: str) -> None:
    def of_frozen(law: Value, x: Value) -> Value:
        return logpdf(law, x, *(getattr(law, field) for field in fields.split()))

    for kind, function in (("gen", logpdf), ("frozen", of_frozen)):
        place = f"scipy.stats:_multivariate.{name}_{kind}"
        rule(f"{place}.logpdf")(function)
        rule(f"{place}.pdf")(lambda *given, f=function, **options: np.exp(f(*given, **options)))
    rule(f"scipy.stats:_multivariate.{name}_gen.__call__")(_Frozen)


for _name, _entry in _JOINT.items():
    _define_joint(_name, *_entry)
