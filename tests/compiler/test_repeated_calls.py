"""A function is not traced again, unless anything that it reads has changed."""

import dataclasses
import functools
import itertools
import math
import threading
import types
import warnings
import weakref
from concurrent import futures

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fastmc as mc
from fastmc._linking import attempts
from stored_problem import bits
from support import unwarned

LAW = mc.Uniform(1, 2)
CHANGES = {  # the source of f, and a statement that changes its value
    "global": ("c = 1.0; f = lambda x: c * x", "c = 2.0"),
    "type": ("c = 1; f = lambda x: x + len(f'{c}')", "c = 1.0"),
    "signed zero": ("c = 0.0; f = lambda x: math.copysign(x, c)", "c = -0.0"),
    "array": ("a = np.ones(5); f = lambda x: (a * x).sum()", "a[3] = 7"),
    "array's sum": ("a = np.ones(5); f = lambda x: a.sum() * x", "a[3] = 7"),
    "long array": ("a = np.ones(10**5); f = lambda x: a.sum() * x", "a[777] = 7"),
    "shape": ("a = np.arange(6.0); f = lambda x: len(a) * x", "a.shape = 2, 3"),
    "base": ("b = np.ones(4); a = b[:1]; f = lambda x: a.base.sum() * x", "b[3] = 7"),
    "identity": ("a = b = [1]; f = lambda x: x + (a is b)", "b = [1]"),
    "list": ("a = [1.0, [2.0]]; f = lambda x: a[1][0] * x", "a[1][0] = 3.0"),
    "dict": ("d = {'k': 1.0}; f = lambda x: d['k'] * x", "d['k'] = 3.0"),
    "method of a dict": ("d = {'k': 1.0}; g = d.get; f = lambda x: g('k') * x", "d['k'] = 3.0"),
    "cell": ("f = (lambda c: lambda x: c * x)(1.0)", "f.__closure__[0].cell_contents = 2.0"),
    "default": ("f = lambda x, c=1.0: c * x", "f.__defaults__ = (2.0,)"),
    "code": ("f = lambda x: x", "f.__code__ = (lambda x: -x).__code__"),
    "helper": ("c = 1.0; g = lambda: c; f = lambda x: g() * x", "c = 2.0"),
    "function's attribute": ("g = lambda: 0; g.c = 1.0; f = lambda x: g.c * x", "g.c = 2.0"),
    "inner code": ("c = 1.0; f = lambda x: sum(c * x for _ in range(2))", "c = 2.0"),
    "builtin": ("f = lambda x: abs(x)", "abs = math.exp"),
    "module": ("m = module(c=1.0); f = lambda x: m.c * x", "m.c = 2.0"),
    "module handed on": (
        "m = module(c=1.0); g = lambda m: m.c; f = lambda x: g(m) * x",
        "m.c = 2.0",
    ),
    "by name": ("m = module(c=1.0); f = lambda x: getattr(m, 'c') * x", "m.c = 2.0"),
    "partial": ("f = functools.partial(lambda x, c: c * x, c=1.0)", "f.keywords['c'] = 2.0"),
    "attribute": ("o = kind(__call__=lambda s, x: s.c * x)(); o.c = 1.0; f = o", "o.c = 2.0"),
    "class attribute": ("K = kind(c=1.0); o = K(); f = lambda x: o.c * x", "K.c = 2.0"),
    "class": ("K = kind(c=1.0); f = lambda x: K.c * x", "K.c = 2.0"),
    "method": ("K = kind(g=lambda s: 1.0); o = K(); f = lambda x: o.g() * x", "K.g = lambda s: 2"),
    "property": ("c = 1.0; o = kind(p=property(lambda s: c))(); f = lambda x: o.p * x", "c = 2.0"),
    "slot": ("o = kind(__slots__=['c'])(); o.c = 1.0; f = lambda x: o.c * x", "o.c = 2.0"),
    "frozen law": ("d = stats.norm(0); f = lambda x: d.logpdf(x)", "d.args = (1,)"),
    "data frame": ("d = pd.DataFrame({'a': [1.0]}); f = lambda x: d.a[0] * x", "d.loc[0, 'a'] = 2"),
    "long column": ("d = pd.Series(np.ones(10**5)); f = lambda x: d.sum() * x", "d[777] = 7"),
    "namespace": ("n = types.SimpleNamespace(c=1.0); f = lambda x: n.c * x", "n.c = 2.0"),
    "set": ("s = {1}; f = lambda x: x + (2 in s)", "s.add(2)"),
    "globals": ("c = 1.0; f = lambda x: f.__globals__['c'] * x", "c = 2.0"),
    "a module's names": ("m = module(c=1.0); f = lambda x: vars(m)['c'] * x", "m.c = 2.0"),
    "missing name": ("m = module(); f = lambda x: getattr(m, 'c', 1.0) * x", "m.c = 2.0"),
    "cache": (
        "c = 1.0; g = functools.cache(lambda: c); f = lambda x: g() * x",
        "c = 2.0; g.cache_clear()",
    ),
    "what does not pickle": (
        "t = threading.local(); t.c = 1.0; f = lambda x: t.c * x",
        "t.c = 2.0",
    ),
    "weak proxy": (
        "K = kind(c=1.0); o = K(); w = weakref.proxy(o); f = lambda x: w.c * x",
        "o.c = 2.0",
    ),
    "class behind a proxy": (
        "K = kind(c=1.0); o = K(); w = weakref.proxy(o); f = lambda x: w.c * x",
        "K.c = 2.0",
    ),
    "subclass of an array": (
        "a = np.ones(2).view(type('A', (np.ndarray,), {'__module__': 'model'})); "
        "a.c = 1.0; f = lambda x: a.c * x",
        "a.c = 2.0",
    ),
    "file": ("p.write_text('1'); n = str(p); f = lambda x: np.loadtxt(n) * x", "p.write_text('2')"),
}


def module(**attributes):
    made = types.ModuleType("settings")
    vars(made).update(attributes)
    return made


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning", "ignore:Setting the shape")
@pytest.mark.parametrize(("source", "change"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_seen(source, change, tmp_path):
    scope = {"__name__": "model", "np": np, "math": math, "stats": stats, "functools": functools}
    scope |= {
        "module": module,
        "p": tmp_path / "c",
        "pd": pd,
        "types": types,
        "threading": threading,
        "weakref": weakref,
    }
    scope["kind"] = lambda **members: type("K", (), members | {"__module__": "model"})
    x, values = LAW.sample(64, rng=0).tolist(), []
    for statement in (source, "", "", change):
        exec(statement, scope)
        values.append(mc.expect(scope["f"], LAW, 64, rng=0).value)
        assert values[-1] == pytest.approx(np.mean([scope["f"](one) for one in x]), rel=1e-12)
    assert values[-1] != values[0]


@dataclasses.dataclass(frozen=True)
class Model:
    data: np.ndarray

    def __call__(self, x):
        return stats.norm.logpdf(self.data, x).sum() + special.gammaln(x)


@pytest.mark.parametrize("make", [lambda: lambda x: math.exp(-x * x), lambda: MODEL])
def test_an_unchanged_function_is_traced_once(make, monkeypatch):
    first = [mc.expect(make(), LAW, 20_000, rng=0) for _ in range(2)]
    monkeypatch.setattr(attempts, "trace", None)
    again = mc.expect(make(), LAW, 20_000, rng=0)
    assert again.path == "simd"
    assert bits(again) == bits(first[0])


MODEL = Model(np.arange(5.0))


def test_threads_can_share_a_trace():
    def estimate(seed):
        return bits(mc.expect(lambda x: x * x, LAW, 10_000, rng=seed % 4))

    with futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(estimate, range(40))) == [estimate(seed) for seed in range(4)] * 10


@pytest.mark.parametrize("n", [100, 8192, 8193, 3 * 8192, 50_001])
@pytest.mark.parametrize("options", [{}, {"proposal": mc.Uniform(0, 3), "self_normalize": True}])
def test_running_at_once_gives_the_bits_of_batches(n, options):
    in_batches = mc.expect(math.exp, LAW, n, rng=0, progress=lambda _: None, **options)
    assert bits(mc.expect(math.exp, LAW, n, rng=0, **options)) == bits(in_batches)


def test_a_run_that_was_put_by_gives_what_a_new_one_would():
    def calls(law_of):
        for seed, n, c in itertools.product([0, 1], [1000, 500, 20_000], [1.0, 1.0, 2.0]):
            target = lambda x, c=c: -c * x  # noqa: E731
            yield mc.expect(lambda x: x, law_of(), n, rng=seed)
            yield mc.expect(lambda x: x, target, n, proposal=law_of(), rng=seed)
            yield mc.expect(target, target, n, proposal=law_of(), rng=seed)
            yield mc.expect(target, lambda x: -x, n, proposal=law_of(), rng=seed)
            yield mc.expect(abs, mc.Triangular(1, 1 + c / 4, 2), n, proposal=law_of(), rng=seed)

    again, anew = calls(lambda: LAW), calls(lambda: mc.Uniform(1, 2))
    assert [(x.value, x.stderr, x.n) for x in again] == [(x.value, x.stderr, x.n) for x in anew]
    assert LAW._idle_runs


def fields_of(estimate):
    return {name: repr(x) for name, x in vars(estimate).items() if name != "seconds"}


@pytest.mark.parametrize("n", [100, 1000, 10_000, 70_001])
@pytest.mark.parametrize(
    "f",
    [math.cos, lambda x: x > 0, lambda x: x * (x > 3.2), lambda x: 1 / x, lambda x: 2.0],
    ids=["sound", "a share", "rare", "heavy", "constant"],
)
def test_a_repeat_gives_all_that_a_first_call_does(f, n):
    def found(law, seed):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return fields_of(mc.expect(f, law, n, rng=seed)), [str(x.message) for x in caught]

    law = mc.Normal()
    assert [found(law, seed) for seed in range(8)] == [found(mc.Normal(), k) for k in range(8)]


def test_a_repeat_keeps_its_plan_and_sees_new_numbers_and_bad_values(monkeypatch):
    law, scale = mc.Normal(), 1.0

    def mean():
        return mc.expect(lambda x: np.exp(scale * x), law, 1000, rng=0).value

    first = [mean() for _ in range(5)]
    with monkeypatch.context() as patch:
        patch.setattr("fastmc._runs.local.Run.start", None)
        assert mean() == first[0]
    scale = 0.5
    assert [mean() for _ in range(5)] == [pytest.approx(math.exp(0.125), rel=0.1)] * 5

    def log_of(seed):
        return mc.expect(lambda x: np.log(x + 3.7), law, 1000, rng=seed)

    with pytest.raises(ValueError, match="f returned nan at"), unwarned():
        [log_of(seed) for seed in range(100)]
