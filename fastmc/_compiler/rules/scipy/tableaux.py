"""The name of one of `solve_ivp`'s explicit methods in; SciPy's coefficients for it out."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from fastmc_kernels.runtime.arrays import Floats

from ...context.refusal import Inherent

Weights = tuple[float, ...]
"""There is one weight for each stage so far."""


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


def _dense_of_dop853(method: Any) -> Floats:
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


def combined(weights: Weights, stages: Sequence[Floats]) -> Floats:
    """Return the weighted sum of some stages, which may be traced."""
    terms = [weight * stage for weight, stage in zip(weights, stages, strict=False) if weight]
    return functools.reduce(operator.add, terms)


Quadrature = tuple[Floats, Floats, Floats]
"""This is some points, and two sets of weights for them."""


def _kronrod_rule() -> Quadrature:
    """Return the 21 points with which QUADPACK starts, and Gauss's 10 among them.

    The other 11 are the roots of the polynomial that is orthogonal to P10 times each of P0 to P10.
    """
    legendre = np.polynomial.legendre
    x, weights = legendre.leggauss(17)
    values = legendre.legvander(x, 11)
    products = values[:, :11].T @ ((weights * values[:, 10])[:, None] * values)
    added = legendre.legroots([*np.linalg.solve(products[:, :11], -products[:, 11]), 1])
    inner, rough = legendre.leggauss(10)
    nodes = np.r_[inner, added.real]
    fine = np.linalg.solve(legendre.legvander(nodes, 20).T, 2 * np.eye(21)[0])
    return nodes, fine, np.r_[rough, np.zeros(11)]


@functools.cache
def quadrature_rules() -> list[Quadrature]:
    """Return the two rules that `quad` is traced with, on the interval from 0 to 1."""
    (few, first), (many, second) = map(np.polynomial.legendre.leggauss, (20, 32))
    finer = np.r_[few, many], np.r_[first, 0 * second], np.r_[0 * first, second]
    return [((x + 1) / 2, one / 2, other / 2) for x, one, other in (_kronrod_rule(), finer)]
