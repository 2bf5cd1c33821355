"""SciPy's solvers run on lanes, and give SciPy's answers."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import fastmc as mc
from benchmarks.libraries import SOLVERS
from fastmc._linking.paths import OnLanes
from support import on_path

LAW = mc.Uniform(0.1, 1)
POINTS = LAW.sample(100, rng=0)
TIMES = np.linspace(0, 10, 41)
CASES = {name: (function, 1e-6) for name, function in SOLVERS.items()}


def within(tolerance):
    def add(function):
        CASES[function.__name__] = function, tolerance
        return function

    return add


def wavy(y, x):
    """It has many roots and minima."""
    return math.sin(7 * y) + 0.3 * y - x


def call_price(volatility):
    d = 0.03 / volatility + volatility / 2
    return stats.norm.cdf(d) - math.exp(-0.03) * stats.norm.cdf(d - volatility)


def predators(t, y, a, b):
    prey, hunters = y
    return np.array([a * prey - prey * hunters, prey * hunters - b * hunters])


def chain(y, t, rate):
    change = -rate * y
    change[1:] += rate * y[:-1]
    return change


ROOTS = {
    "brentq among many": lambda x: optimize.brentq(wavy, -5, 9, x),
    "bisect among many": lambda x: optimize.bisect(wavy, -5, 9, args=(x,), xtol=1e-6),
    "a loose brentq": lambda x: optimize.brentq(f=wavy, a=-5, b=9 + x, args=x, xtol=1e-2),
    "a root at an end": lambda x: optimize.brentq(lambda y: y - max(x, 0.5), 0.5, 2),
    "a jump": lambda x: (
        optimize.brentq(lambda y: 1 if y > x else -1, 0, 2, full_output=True)[1].root
    ),
    "implied volatility": lambda x: optimize.brentq(lambda v: call_price(v) - x / 3, 1e-3, 5),
    "nested": lambda x: optimize.brentq(
        lambda a: optimize.brentq(lambda y: y**3 + y - a, -9, 9) - x, -9, 9
    ),
    "newton": lambda x: optimize.newton(lambda y: y**3 - x, 1, lambda y: 3 * y * y),
    "halley": lambda x: optimize.newton(
        lambda y, c: np.exp(y) - c, 0, lambda y, c: np.exp(y), (x,), fprime2=lambda y, c: np.exp(y)
    ),
    "secant of a row": lambda x: optimize.newton(lambda y: np.cos(y) - x * y, np.ones(1))[0],
    "a bracket": lambda x: optimize.root_scalar(wavy, (x,), bracket=[-5, 9]).root,
    "a named method": lambda x: optimize.root_scalar(wavy, x, "bisect", (-5, 9), xtol=1e-9)["root"],
    "two starts": lambda x: optimize.root_scalar(lambda y: y * y - x, x0=1, x1=2).root,
    "one start": lambda x: optimize.root_scalar(lambda y: y * np.exp(y) - x, x0=1.0).root,
    "a minimum at an end": lambda x: optimize.fminbound(lambda y: (y - 2 * x) ** 2, 0, 1),
    "a kink": lambda x: optimize.minimize_scalar(
        lambda y: abs(y - x), bounds=[0, 2], options={"xatol": 1e-7}
    )["x"],
    "one unknown": lambda x: optimize.fsolve(lambda y: y + np.log(y) - x, 1)[0],
    "from zero": lambda x: optimize.fsolve(
        lambda v, c: [v[0] + 2 * v[1] - c, np.sin(v[0]) - v[1]], np.zeros(2), x
    ),
    "a circle and a curve": lambda x: optimize.fsolve(
        lambda v: (v[0] ** 2 + v[1] ** 2 - 4, np.exp(v[0]) + v[1] - x), (1, 1)
    ),
    "a valley": lambda x: optimize.fsolve(lambda v: [10 * (v[1] - v[0] ** 2), x - v[0]], [-1.2, 1]),
    "a given Jacobian": lambda x: optimize.fsolve(
        lambda v: [v[0] * v[1] - x, v[0] - v[1] ** 2],
        [1, 2],
        fprime=lambda v: [[v[1], v[0]], [1, -2 * v[1]]],
    ),
    "five unknowns": lambda x: optimize.fsolve(
        lambda v: (3 - 2 * v) * v - np.r_[0, v[:-1]] - 2 * np.r_[v[1:], 0] + x, -np.ones(5)
    ),
}
CASES |= {name: (function, 1e-7) for name, function in ROOTS.items()}
for method in ("RK23", "RK45", "DOP853"):
    CASES[method] = (
        lambda x, method=method: integrate.solve_ivp(
            predators, (0, 10), [2, 1], method, TIMES, args=(1, x)
        ).y[0],
        1e-9,
    )
CASES |= {
    "a local minimum, within the default xatol": (
        lambda x: optimize.minimize_scalar(wavy, bounds=(-3, 3 * x), args=x).x,
        1e-5 / 4,
    ),
    "backwards": (
        lambda x: integrate.solve_ivp(
            lambda t, y: -x * y + np.sin(t),
            (10, 0),
            [1],
            t_eval=TIMES[::-1],
            rtol=1e-8,
            atol=[1e-9],
        ).y.ravel(),
        1e-9,
    ),
    "the last state": (
        lambda x: integrate.solve_ivp(predators, [0, 9 * x], (2, x), args=(1, 1)).y[:, -1],
        1e-9,
    ),
    "a chain of twelve": (lambda x: integrate.odeint(chain, np.eye(12)[0], TIMES, (x,))[-1], 1e-6),
    "one equation": (
        lambda x: integrate.odeint(lambda t, y: x * y * (1 - y), 0.1, TIMES, tfirst=True)[:, 0],
        1e-6,
    ),
    "a rotation": (lambda x: linalg.expm([[0, 90 * x], [-90 * x, 0]]).ravel(), 1e-11),
    "six states": (lambda x: linalg.expm(x * (np.eye(6, k=1) - np.eye(6)) * 7)[0], 1e-12),
}


@within(1e-9)
def own_steps(x):
    found = integrate.solve_ivp(
        predators, (0, 10), [2, 1], args=(x, 1), max_step=0.5, first_step=0.1
    )
    if not found.success:
        raise RuntimeError(found.message)
    prey, hunters = found.y
    return prey.max(), hunters[-1], found.y[0][-1], found.t[np.argmax(prey)], len(found.t)


@within(1e-9)
def a_caught_error(x):
    try:
        return optimize.brentq(lambda y: y * y - x, 0.7, 2)
    except ValueError:
        return -1.0


class Dose:
    def change(self, amounts, t):
        gut, blood = amounts
        return -self.rate * gut, self.rate * gut - 0.2 * blood / (1 + blood)

    def __call__(self, x):
        self.rate = x
        return integrate.odeint(self.change, [1, 0], TIMES)[:, 1]


CASES["a method, and an attribute"] = Dose(), 1e-6


@pytest.mark.parametrize("name", CASES)
def test_scipys_answer_on_lanes(name, monkeypatch):
    function, tolerance = CASES[name]
    assert mc.explain(function, LAW).path == "simd"
    monkeypatch.setattr(OnLanes, "_take_over", lambda *_: pytest.fail("a lane was left to SciPy"))
    wanted = np.array([function(x) for x in POINTS.tolist()], float)
    np.testing.assert_allclose(on_path("simd", function, POINTS), wanted, tolerance, tolerance)


def test_native_code_has_the_same_bits():
    for name in ("bracketed_root", "initial_value_problem"):
        found, native = (on_path(path, SOLVERS[name], POINTS) for path in ("simd", "native"))
        np.testing.assert_array_equal(native, found)


def rarely(x, usual, rare):
    return rare if x > 0.999 else usual


def test_scipy_gives_the_error():
    with pytest.raises(ValueError, match="different signs"):
        mc.expect(lambda x: optimize.brentq(lambda y: y - rarely(x, x, 5), 0, 2), LAW, 10**4, rng=0)
    with pytest.raises(RuntimeError, match="converge"):
        mc.expect(
            lambda x: optimize.newton(lambda y: y * y - rarely(x, x, -1), 1), LAW, 10**4, rng=0
        )


def test_scipy_gives_the_warning_and_the_value():
    def no_root(x):
        return optimize.fsolve(lambda y: y * y - rarely(x, x, -1), 1.0)[0]

    def stiff(x):
        rate = rarely(x, x, 1e7)
        return integrate.odeint(lambda y, t: rate * (np.cos(t) - y), 0, [0, 1])[-1, 0]

    points = np.r_[POINTS, 0.9995]
    with pytest.warns(RuntimeWarning, match="not making good progress"):
        found = on_path("simd", no_root, points)
    with warnings.catch_warnings(action="ignore"):
        assert found[-1] == no_root(0.9995)
    assert on_path("simd", stiff, points)[-1] == stiff(0.9995)


def test_a_search_that_wanders_ends_where_scipys_does():
    def wandering(x):
        far = optimize.newton(np.sin, 1.2 + 0.37 * x, np.cos)
        try:
            return far + optimize.newton(lambda y: y**3 - 2 * y + 2 * x, 0.1, maxiter=500)
        except RuntimeError:
            return far

    points = LAW.sample(2000, rng=1)
    wanted = [wandering(x) for x in points.tolist()]
    np.testing.assert_allclose(on_path("simd", wandering, points), wanted, 1e-7)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: integrate.solve_ivp(lambda t, y: -x * y, (0, 1), [1], "BDF").y[0, -1], "RK45"),
        (lambda x: integrate.solve_ivp(lambda t, y: -x * y, (0, 1), [1]).nfev, "the nfev that"),
        (lambda x: integrate.odeint(lambda y, t: -x * y, 1, [0, 1], h0=0.1)[1], "odeint cannot"),
        (lambda x: optimize.minimize_scalar(lambda y: (y - x) ** 2).x, "this method"),
        (lambda x: optimize.newton(lambda y: y * y - x, np.ones(2))[0], "this x0"),
    ],
)
def test_an_option_that_is_not_handled_steps_down(function, reason):
    found = mc.explain(function, LAW)
    assert found.path == "python"
    assert reason in str(found)


def test_a_solver_in_a_trial():
    def trial():
        return optimize.brentq(wavy, -5, 9, np.random.random())  # noqa: NPY002

    run = mc.simulate(trial, 1000, rng=0)
    assert run.path == "simd"
    assert run.replay(7) == pytest.approx(run.samples[7], abs=1e-10)
