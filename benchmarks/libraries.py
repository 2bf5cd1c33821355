"""The habits of published code, and calls of SciPy's solvers, each in a small form.

x is uniform on (0.1, 1). None may be changed to suit fastmc.
"""

# ruff: noqa: B028, UP031

import contextlib
import dataclasses
import functools
import inspect
import math
import warnings

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

import fastmc as mc

HABITS, SOLVERS = {}, {}


def among(group):
    def add(function):
        group[function.__name__] = function
        return function

    return add


# ---- The habits of code that checks its input, and takes numbers or arrays alike


@among(HABITS)
def guarded_division(x):
    return np.divide(1.0, x - 0.5, out=np.zeros_like(x), where=x > 0.6)


@among(HABITS)
def masked_single_number(x):
    level, limit = (np.array(a) for a in np.broadcast_arrays(x, 0.5))
    level[level > limit] = 0.5
    return level**2


def validated(function):
    @functools.wraps(function)
    def checked(*arguments):
        for name, value in inspect.signature(function).bind(*arguments).arguments.items():
            if not np.iterable(value) and value > 0.9999:
                warnings.warn("%s = %.3f is outside the fitted range" % (name, value))
        return function(*arguments)

    return checked


@validated
def friction(roughness):
    return 0.25 / math.log10(roughness / 3.7) ** 2


HABITS["validating_decorator"] = friction
UNITS = {"scale": 1.0}


@contextlib.contextmanager
def scaled(factor):
    before, UNITS["scale"] = UNITS["scale"], factor
    try:
        yield
    finally:
        UNITS["scale"] = before


@among(HABITS)
def own_context_manager(x):
    with scaled(100.0):
        return x * UNITS["scale"]


@among(HABITS)
def reflected(x):
    return 1 - reflected(1 - x) if x > 0.5 else 2 * x * x


@dataclasses.dataclass
class Report:
    stress: float
    strain: float


@among(HABITS)
def result_as_a_dict(x):
    return dataclasses.asdict(Report(x, x / 200))["strain"]


@among(HABITS)
def complex_valued_special_functions(x):
    return special.lambertw(x).real + special.wofz(x + 0.3j).real


PRIOR = mc.Product(stats.halfcauchy(scale=2.5), stats.invgamma(2))


@among(HABITS)
def density_of_a_product(x):
    return PRIOR.logpdf(np.array([x, 2 * x]))


# ---- Solvers


@among(SOLVERS)
def bracketed_root(x):
    return optimize.brentq(lambda angle: angle - x * math.sin(angle) - 1.2, 0, math.pi)


@among(SOLVERS)
def secant_root(x):
    return optimize.newton(lambda rate: sum(x / (1 + rate) ** t for t in range(1, 13)) - 1, 0.1)


@among(SOLVERS)
def two_equations(x):
    return optimize.fsolve(lambda v: [v[0] + v[1] ** 3 - x, v[0] ** 3 - v[1] + 0.2], [0.5, 0.5])[0]


@among(SOLVERS)
def best_setting(x):
    return optimize.minimize_scalar(lambda q: x / q + q**2, bounds=(0.01, 5), method="bounded").fun


def epidemic(t, y, contact):
    return [-contact * y[0] * y[1], contact * y[0] * y[1] - 0.1 * y[1]]


DAYS = np.linspace(0, 60, 13)


@among(SOLVERS)
def initial_value_problem(x):
    return integrate.solve_ivp(epidemic, (0, 60), [0.99, 0.01], t_eval=DAYS, args=(x,)).y[1].max()


@among(SOLVERS)
def older_ode_interface(x):
    return integrate.odeint(lambda y, t: epidemic(t, y, x), [0.99, 0.01], DAYS)[:, 1].sum()


@among(SOLVERS)
def transition_matrix(x):
    return linalg.expm(3 * np.array([[-x, x, 0], [0.2, -0.5, 0.3], [0, 0, 0]]))[0, 2]
