"""The name of one of `solve_ivp`'s explicit methods in; SciPy's coefficients for it out."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..tape.refusal import Inherent

Weights = tuple[float, ...]
"""One for each stage so far."""


class Tableau(NamedTuple):
    """A row is the time of a stage, as a share of the step, and the weights that lead to its y.

    The `errors` also weigh the slope at the end of the step. At a share x of the step, y has
    changed by h times the sum over j of x^(j + 1) times what `dense[j]` weighs. That may need some
    `extra_rows`. A step's size goes as its error to the `power`.
    """

    rows: tuple[tuple[float, Weights], ...]
    weights: Weights
    errors: tuple[Weights, ...]
    extra_rows: tuple[tuple[float, Weights], ...]
    dense: tuple[Weights, ...]
    power: float


def _plain(array: Any) -> Any:
    return tuple(map(_plain, array)) if np.ndim(array) else float(array)


def _dense_of_dop853(method: Any) -> Any:
    """Its polynomial is published in the basis x, x (1 - x), x^2 (1 - x), x^2 (1 - x)^2, ..."""
    stages = np.eye(method.D.shape[1])
    change, first, last = method.B @ stages[: method.n_stages], stages[0], stages[method.n_stages]
    terms = np.array([change, first - change, 2 * change - first - last, *method.D])
    x, count = Polynomial([0, 1]), len(terms)
    basis = [(x ** (k // 2) * (1 - x) ** ((k + 1) // 2)).coef for k in range(count)]
    return np.transpose([np.pad(row, (0, count - len(row))) for row in basis]) @ terms


@functools.cache
def _tableau(name: str) -> Tableau:
    from scipy import integrate

    method = getattr(integrate, name)
    rows = tuple(zip(_plain(method.C[1:]), _plain(method.A[1:]), strict=True))
    weights, power = _plain(method.B), 1 / (method.error_estimator_order + 1)
    if name != "DOP853":
        return Tableau(rows, weights, _plain([method.E]), (), _plain(method.P.T), power)
    extra = tuple(zip(_plain(method.C_EXTRA), _plain(method.A_EXTRA), strict=True))
    errors, dense = _plain([method.E5, method.E3]), _plain(_dense_of_dop853(method))
    return Tableau(rows, weights, errors, extra, dense, power)


def tableau_of(method: object) -> Tableau:
    is_scipys = isinstance(method, type) and method.__module__.startswith("scipy.")
    name = method.__name__ if isinstance(method, type) and is_scipys else method
    if name not in ("RK23", "RK45", "DOP853"):
        raise Inherent("of the methods of solve_ivp, only RK45, RK23 and DOP853 can be traced")
    return _tableau(name)


def combined(weights: Weights, stages: Sequence[Any]) -> Any:
    """The stages may be traced."""
    terms = [weight * stage for weight, stage in zip(weights, stages, strict=False) if weight]
    return functools.reduce(operator.add, terms)
