"""This traces the log density, tails and quantiles of one of fastmc's families."""

import inspect
from collections.abc import Sequence

import numpy as np

from fastmc_kernels.distributions.law import MOST_PARAMETERS, Law
from fastmc_kernels.distributions.loops import code_of
from fastmc_kernels.embedding import variates

from ..._core.elementwise import evaluate
from ..ir.nodes import Node, Term
from ..ir.tape import active
from ..registry import Function
from ..values.elementwise import Elementwise, apply, as_scalar
from ..values.kinds import Numeric, Traced, Value
from ..values.numbers import term_of

JOBS = {"cdf": "tail", "sf": "tail", "ppf": "quantile", "isf": "quantile", "logpdf": "logpdf"}
JOBS["signed"] = "quantile"  # of the mass below, or if that is negative of the mass above


def padded(parameters: Sequence[Term]) -> list[Term]:
    return [*parameters, *[0.0] * (MOST_PARAMETERS - len(parameters))]


def of_family(law: type[Law], method: str, x: Numeric, *parameters: Value) -> Value:
    """`method` has its name in SciPy. The result is NaN for parameters that are not valid."""
    job, option = JOBS[method], int(method == "sf")

    def formula(point: Term, *terms: Term) -> Term:
        if not any(isinstance(term, Node) for term in (point, *terms)):
            return float(evaluate(law, job, np.asarray(point), terms, option))
        table = active.tape.table(code_of(law, job), None)
        return active.tape.pure("family", [point, *padded(terms)], (table, option))

    if method in ("ppf", "isf"):
        x = np.where(x >= 0, np.copysign(x, -1.0 if method == "isf" else 1.0), np.nan)[()]
    return apply(_as_float, Elementwise(formula, cost=150), x, *parameters)


def _as_float(*_: Value) -> Numeric:
    return np.float64(1)


def logpdf_of(law: type[Law]) -> Function:
    """Return the function of `fastmc.kernels`, with its meanings in Python and on a tape."""

    def logpdf(*arguments: Value, **keywords: Value) -> Value:
        (bound := inspect.signature(logpdf).bind(*arguments, **keywords)).apply_defaults()
        if any(isinstance(x, Traced) for x in bound.args):
            density = of_family(law, "logpdf", *map(as_scalar, bound.args))
            active.tape.leave_to_python(term_of(density != density), "a log density is not defined")
            return density
        x, *values = map(float, bound.args)
        density = float(evaluate(law, "logpdf", np.asarray(x), values))
        if density != density and x == x:
            raise ValueError(law.requirements())
        return density

    return variates.logpdf_of(law, logpdf)
