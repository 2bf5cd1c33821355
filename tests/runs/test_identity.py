"""Which changes to a problem a checkpoint refuses, and which it lets pass."""

import dataclasses
import functools
import json
import time
import types

import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy import interpolate, sparse, stats

import fastmc as mc
from fastmc._core import storage
from fastmc._runs import identity
from stored_problem import bits
from support import assert_refused


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def run(path, f, n=20_000, law=mc.Normal(), **options):  # noqa: B008
    return mc.expect(f, law, n, checkpoint=path, rng=0, **options)


@dataclasses.dataclass(slots=True)
class Slotted:
    cap: float


class Model:
    def __init__(self, cap):
        self._cap, self.made = cap, time.time()

    @property
    def cap(self):
        return self._cap


HOLDERS = {
    "list": (lambda cap: [1.0, cap], lambda held: held[1]),
    "long list": (
        lambda cap: [(k, cap if k == 99 else 0) for k in range(100)],
        lambda held: held[99][1],
    ),
    "dict": (lambda cap: {"caps": {"high": cap}}, lambda held: held["caps"]["high"]),
    "set": (lambda cap: {1, cap}, max),
    "DataFrame": (
        lambda cap: pd.DataFrame({"name": ["a"], "cap": [cap]}),
        lambda held: held.cap[0],
    ),
    "Series' index": (lambda cap: pd.Series([1], [cap]), lambda held: held.index[0]),
    "structured array": (lambda cap: np.array([("a", cap)], "U1,f8"), lambda held: held["f1"][0]),
    "object array": (lambda cap: np.array(["a", cap], object), lambda held: held[1]),
    "masked array": (lambda cap: np.ma.masked_greater([7, 8, 9], cap), lambda held: held.max()),
    "dates": (lambda cap: np.array([cap], "M8[D]"), lambda held: held.astype(int)[0]),
    "object": (Model, lambda held: held.cap),
    "slots": (Slotted, lambda held: held.cap),
    "getattr": (Slotted, lambda held: getattr(held, "c" + str.lower("AP"))),
    "class": (lambda cap: type("Settings", (), {"CAP": cap}), lambda held: held.CAP),
    "namespace": (lambda cap: types.SimpleNamespace(cap=cap), lambda held: held.cap),
    "sparse": (lambda cap: sparse.csr_array([[0, cap]]), lambda held: held[0, 1]),
    "spline": (lambda cap: interpolate.CubicSpline([0, 1], [cap, cap]), lambda held: held(0)),
    "frozen law": (lambda cap: stats.norm(cap), lambda held: held.mean()),
    "cached function": (lambda cap: functools.cache(lambda: cap), lambda held: held()),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_data_that_no_sample_reaches(path, name):
    hold, read = HOLDERS[name]

    def capped(cap):
        held = hold(cap)
        return mc.vectorized(lambda x: np.minimum(x, read(held)))

    run(path, capped(7))
    assert_refused(path, "another problem", lambda: run(path, capped(8)))
    assert run(path, capped(7), 30_000).n == 30_000


def test_data_changed_in_place_behind_jitted_code(path):
    caps = np.array([7.0])
    capped = njit(lambda x, caps: min(x, caps[0]))
    run(path, f := lambda x: capped(x, caps))
    caps[0] = 8
    assert_refused(path, "or its data", lambda: run(path, f))


FIRST = """
CAP = 7
def helper(x): return min(x, CAP)
class Model:
    def clipped(self, x): return helper(x)
model = Model()
def f(x):
    if x > 99: raise ValueError("x is too large")
    return model.clipped(x)
"""
RENAMED = """
LIMIT = 7
def cap_at_limit(value):
    "A docstring."
    return min(value, LIMIT)
class Payoff:
    "Another."
    def bounded(self, z):
        return cap_at_limit(z)
payoff = Payoff()

def integrand(z):
    "And a third."
    if z > 99:  # a comment
        raise ValueError("z cannot be over 99")
    return payoff.bounded(z)
f = integrand
"""


def defined(source):
    exec(source, scope := {"__name__": "model"})
    return scope["f"]


def test_names_docstrings_and_messages_do_not_count(path):
    run(path, defined(FIRST))
    assert_refused(path, "the code", lambda: run(path, defined(FIRST.replace("> 99", "> 98"))))
    assert bits(run(path, defined(RENAMED), 10**5)) == bits(run(None, defined(FIRST), 10**5))


def test_what_a_function_changes_itself_does_not_count(path):
    class Counting:
        def __init__(self, cap):
            self.cap, self.calls, self.sizes, self.rare, self.seen = cap, 0, [], [], {}

        def __call__(self, x):
            self.calls, self.seen[x[0]] = self.calls + 1, True
            self.sizes.append(len(x))
            self.rare += x[x > 4.3].tolist()
            return np.minimum(x, self.cap)

    f = mc.vectorized(model := Counting(7))
    run(path, f, 10**6)
    assert model.rare
    assert run(path, f, 10**6 + 9000).n == run(path, mc.vectorized(Counting(7)), 10**6 + 9000).n
    assert_refused(path, "or its data", lambda: run(path, mc.vectorized(Counting(8)), 10**7))


def test_laws_are_told_apart_by_their_parameters(path):
    run(path, abs, law=stats.laplace(scale=2))
    for same in (stats.laplace(0, 2.0), mc.Laplace(0, 2)):
        run(path, abs, law=same)
    for other in (mc.Laplace(0, 2.000001), mc.Logistic(0, 2)):
        assert_refused(path, "a distribution", functools.partial(run, path, abs, law=other))


@pytest.mark.parametrize("law", [mc.Normal(), mc.Poisson(100)])
def test_another_release_compares_values_and_lets_samplers_change(path, law, monkeypatch):
    run(path, lambda x: x * x, law=law)
    stored = storage.unseal("checkpoint", json.loads(path.read_text()))
    monkeypatch.setattr(identity, "__version__", "9.0")
    monkeypatch.setattr(type(law), "_sampler", mc.distributions._base.Inverted._sampler)
    monkeypatch.setattr(type(law), "law", law, raising=False)
    monkeypatch.setitem(vars(law), "_stages", {})
    assert_refused(path, "stored points", lambda: run(path, lambda x: x * x + 1e-2, law=law))
    resumed = run(path, lambda x: x**2, stored["chunks"] * 8192, law=law)
    assert resumed.value != run(None, lambda x: x**2, resumed.n, law=law).value
    monkeypatch.undo()
    assert resumed.value == run(None, lambda x: x * x, resumed.n, law=law).value


def test_another_release_still_sees_a_changed_law_of_the_users(path, monkeypatch):
    def laws(shift):
        return mc.from_ppf(lambda u: u + shift / 1000), mc.Custom(
            lambda s: mc.kernels.normal(s) + shift
        )

    for before, after in zip(laws(0), laws(1), strict=True):
        path.unlink(missing_ok=True)
        run(path, abs, law=before)
        with monkeypatch.context() as patch:
            patch.setattr(identity, "__version__", "9.0")
            assert_refused(path, "another problem", functools.partial(run, path, abs, law=after))
