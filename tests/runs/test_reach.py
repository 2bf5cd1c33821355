"""What the walker finds: each edit of a model is seen, and nothing else is taken for one."""

import contextvars
import functools
import gc
import multiprocessing
import pickle
import sys
import threading
import types
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc._compiler.draws import finding
from fastmc._compiler.draws.borrowing import Generators
from fastmc._inspect.fingerprint import Fingerprint
from fastmc._inspect.signature import Signature
from support import assert_refused, run_python

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")

HEADER = """
import argparse, collections, contextvars, dataclasses, datetime, decimal, enum, fractions
import functools, operator, random, re, threading, time, types, typing, uuid, weakref
import numpy as np, pandas as pd
from scipy import stats
"""
EDITS = {  # each $ is 1 before the edit and 2 after it
    "enum": "class E(enum.Enum):\n A = 5\n B = $\nf = lambda: random.choice(list(E)).value",
    "IntEnum": "class E(enum.IntEnum):\n A = $\nm = E.A\nf = lambda: m + 0",
    "enum's attribute": "class E(enum.Enum):\n A = 5\nE.A.w = $\nf = lambda: E.A.w",
    "table of values": "d = stats.rv_discrete(values=([0, 1], [.$, 1 - .$]))\nf = lambda: d.rvs()",
    "own law": "class L(stats.rv_continuous):\n def _ppf(s, q): return q * $\nd = L()\nf = d.rvs",
    "histogram": "d = stats.rv_histogram(([1, $], [0, 1, 2]))\nf = lambda: d.rvs()",
    "joint law": "d = stats.multivariate_normal([0, $])\nf = lambda: d.rvs()",
    "phrase": "f = lambda: random.choice('a b c $'.split())",
    "phrase for a method": "def f():\n x = []\n x.append('a b $')\n return x",
    "operator": "class K:\n def __lt__(s, o): return $ > 1\nk = K()\nf = lambda: k < k",
    "context": "class K:\n def __enter__(s): return $\n def __exit__(*_): pass\n"
    "k = K()\ndef f():\n with k as x: return x",
    "base class": "class A:\n def g(s): return $\nclass B(A):\n def g(s): return super().g()\n"
    "b = B()\nf = lambda: b.g()",
    "setter": "class K:\n p = property(None, lambda s, x: x * $)\nf = lambda: setattr(K(), 'p', 1)",
    "constructor": "class K:\n def __init__(s): s.x = $\nf = lambda: K().x",
    "__new__": "class K:\n def __new__(c): return $\nf = lambda: K()",
    "metaclass": "class M(type):\n def g(c): return $\nclass K(metaclass=M): pass\n"
    "f = lambda: K.g()",
    "default of a field": "@dataclasses.dataclass\nclass K:\n x: int = $\nf = lambda: K().x",
    "default of a tuple": "K = collections.namedtuple('K', 'x', defaults=[$])\nf = lambda: K().x",
    "compared field": "@dataclasses.dataclass(frozen=True)\nclass K:\n x: int\n"
    "a, b = K(1), K($)\nf = lambda: a == b",
    "function's attribute": "g = lambda: 0\ng.rate = $\nf = lambda: g.rate",
    "subclass of dict": "class D(dict): pass\nd = D()\nd.rate = $\nf = lambda: d.rate",
    "factory": "d = collections.defaultdict(lambda: $)\nf = lambda: d[0]",
    "maxlen": "d = collections.deque([0], $)\nf = lambda: d.maxlen",
    "set of enums": "E = enum.Enum('E', 'A B C')\ns = {E($), E.C}\nf = lambda: E.A in s",
    "set of objects": "class K:\n def g(s): return s.x\na, b = K(), K()\na.x, b.x = 5, $\n"
    "s = {a, b}\nf = lambda: sum(k.g() for k in s)",
    "link in a crowd": "class K: pass\nks = [K() for _ in range(99)]\nks[0].pal = ks[$]\n"
    "f = lambda: ks[0].pal is ks[1]",
    "view": "v = {0: $}.values()\nf = lambda: sum(v)",
    "globals()": "RATE = $\nf = lambda: globals()['RATE']",
    "eval": "RATE = $\nf = lambda: eval('RATE + 1')",
    "module by a made name": "m = types.ModuleType('m')\nm.x1 = $\nf = lambda: getattr(m, f'x{1}')",
    "proxy": "class K: x = $\nk = K()\np = weakref.proxy(k)\nf = lambda: p.x",
    "weak reference": "class K: x = $\nk = K()\nr = weakref.ref(k)\nf = lambda: r().x",
    "thread-local": "t = threading.local()\nt.x = $\nf = lambda: t.x",
    "context variable": "v = contextvars.ContextVar('v')\nv.set($)\nf = lambda: v.get()",
    "getter": "g = operator.itemgetter($)\nf = lambda: g('abc')",
    "vectorize": "g = np.vectorize(lambda x: x * $)\nf = lambda: g(1)",
    "singledispatch": "g = functools.singledispatch(abs)\ng.register(int, lambda x: $)\n"
    "f = lambda: g(1)",
    "decimal": "d = decimal.Decimal($)\nf = lambda: float(d)",
    "date": "d = datetime.date(2020, 1, $)\nf = lambda: d.day",
    "pattern": "p = re.compile('a{$}')\nf = lambda: bool(p.match('a'))",
    "options": "o = argparse.Namespace(x=$)\nf = lambda: o.x",
    "categories": "d = pd.Series(pd.Categorical(['a'], ['a', '$']))\nf = lambda: d.cat.codes[0]",
    "beside a counter": "class K: pass\nks = [K() for _ in range(99)]\n"
    "for k in ks: k.n, k.x = 0, $\ndef f():\n ks[0].n += 1\n return ks[0].x",
}
VOLATILE = {  # each has something that differs every time, and that cannot affect a result
    "field": "@dataclasses.dataclass\nclass K:\n x: int\n made: object\n"
    "ks = [K(1, uuid.uuid4()), K(2, uuid.uuid4())]\nf = lambda: f'{ks[0].x}' * len(ks)",
    "constructor": "START = uuid.uuid4()\nclass K:\n def __init__(s): s.x, s.made = 1, START\n"
    "k = K()\nf = lambda: k.x",
    "generator": "class R(random.Random): pass\nr, g = R(), np.random.default_rng()\n"
    "f = lambda: r.random() + g.random()",
    "module": "m = types.ModuleType('m')\nm.x, m.made = 1, uuid.uuid4()\n"
    "g = lambda k: getattr(k, 'real')\nf = lambda: g(m.x)",
    "message": "exec(f'def f(): print(\"run {uuid.uuid4()}\")')",
}


def defined(source, value=1):
    exec(HEADER + source.replace("$", str(value)), scope := {"__name__": "__main__"})
    return scope["f"]


def digests(function, without=frozenset()):
    return [Fingerprint(function).digest(is_tied, without) for is_tied in (False, True)]


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_seen(name):
    before = Fingerprint(f := defined(EDITS[name]))
    f()
    scratch = before.changed_in(Fingerprint(f))
    assert digests(defined(EDITS[name]), scratch) == digests(f, scratch)
    assert digests(defined(EDITS[name], 2), scratch) != digests(f, scratch)


@pytest.mark.parametrize("name", VOLATILE)
def test_what_no_code_reads_is_no_edit(name):
    assert digests(defined(VOLATILE[name])) == digests(defined(VOLATILE[name]))


def test_another_process_gets_the_same_digests():
    source = """
        from runs.test_reach import EDITS, defined, digests
        print([digests(defined(source)) for source in EDITS.values()])
    """
    assert run_python(source, PYTHONHASHSEED="1") == run_python(source, PYTHONHASHSEED="2")


CANNOT_BE_SENT = ["globals()", "eval", "proxy", "weak reference", "thread-local"]
CANNOT_BE_SENT += ["context variable", "module by a made name", "enum's attribute"]
CANNOT_BE_SENT += ["singledispatch"]


@pytest.mark.parametrize("name", sorted(EDITS.keys() - CANNOT_BE_SENT))
def test_a_workers_copy_has_the_same_digests(name):
    expected, sent = digests(f := defined(EDITS[name])), cloudpickle.dumps(f)
    del f
    gc.collect()  # or cloudpickle would find the very same classes again
    assert digests(pickle.loads(sent)) == expected


@pytest.mark.parametrize("name", ["enum", "table of values"])
def test_a_checkpoint_refuses_an_edited_trial(name, tmp_path):
    def run(value, n):
        return mc.simulate(defined(EDITS[name], value), n, checkpoint=tmp_path / "run", rng=0)

    run(1, 10_000)
    assert_refused(tmp_path / "run", "another problem", lambda: run(2, 20_000))
    assert run(1, 20_000).n == 20_000


def test_a_module_that_the_trial_imports_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    f, found = defined("def f():\n from rates import RATE\n return RATE"), []
    for source in ("RATE = 1", '"A docstring."\nRATE = 1  # a comment', "RATE = 2"):
        (tmp_path / "rates.py").write_text(source)
        found.append(digests(f))
    assert found[0] == found[1] != found[2]
    assert "rates" not in sys.modules


def test_a_long_chain_is_followed_to_its_end(tmp_path):
    def trial_of(last):
        link = types.SimpleNamespace(following=None, value=last)
        for _ in range(100_000):
            link = types.SimpleNamespace(following=link, value=0)
        return lambda rng: rng.random() + link.value + (link.following is None)

    mc.simulate(trial_of(1), 100, checkpoint=tmp_path / "run", rng=0)
    again = functools.partial(mc.simulate, trial_of(2), 100, checkpoint=tmp_path / "run")
    assert_refused(tmp_path / "run", "its data differs", again)


def test_no_code_of_the_users_runs_and_nothing_raises():
    asked = []

    def hostile(*_):
        asked.append(sys._getframe(1).f_code.co_name)
        raise SystemExit

    hooks = "getattribute getattr iter len eq hash repr bool array reduce_ex getstate class dict"
    members = {f"__{name}__": hostile for name in hooks.split()}
    members |= dict.fromkeys(["__class__", "__dict__", "items"], property(hostile))
    unhashable = type("Meta", (type,), {"__hash__": None})("Unhashable", (), {})
    held = [type("Hostile", (base,), members)() for base in (object, dict, list, tuple, set, int)]
    held += weakref.proxy(held[0]), weakref.proxy(type("Gone", (), {})()), unhashable()
    held += threading.Lock(), sys._getframe(), iter(held), 10**5000, held
    signature = Signature()
    signature.of(function := lambda: held)
    assert not signature.is_whole
    assert digests(function) == digests(function)
    assert len(finding.Search(function).generators) == 2
    assert not asked


class Box:
    def __init__(self, item):
        self.item = item


def in_a_variable(item):
    (variable := contextvars.ContextVar("held")).set(item)
    return variable


def in_a_local(item):
    (local := threading.local()).item = item
    return local


def in_a_cache(item):
    given = [item]
    (cached := functools.lru_cache(given.pop))()
    return cached


HOLDERS = {
    "cache": in_a_cache,
    "context variable": in_a_variable,
    "thread-local": in_a_local,
    "set": lambda item: {item},
    "key": lambda item: {item: 1},
    "array": lambda item: {"all": np.array([item, None])},
    "mapping proxy": lambda item: types.MappingProxyType({0: item}),
    "generator": lambda item: (item for _ in range(3)),
    "Sobol engine": lambda item: [engine := stats.qmc.Sobol(1), setattr(engine, "rng", item)],
    "deep chain": lambda item: functools.reduce(lambda x, _: Box(x), range(5000), item),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_generator_is_found_wherever_it_is_held(name):
    held = HOLDERS[name](generator := np.random.default_rng(0))
    assert id(generator) in finding.Search(lambda: held).generators


@functools.cache
def made_on_first_use():
    return np.random.default_rng(7)


def noise():
    return made_on_first_use().normal()


def test_a_generator_that_the_trial_makes_and_keeps_is_seeded():
    made_on_first_use.cache_clear()
    local = mc.simulate(noise, 40_000, rng=0)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = mc.simulate(noise, 40_000, executor=pool, rng=0)
    assert len(np.unique(local.samples)) == local.n
    assert np.array_equal(local.samples, shared.samples)
    assert local.replay(5) == local.samples[5]


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize("is_kept", [True, False])
def test_a_trial_with_effects_that_makes_generators_is_still_called_once(is_kept):
    model, log = Box(None), []

    def trial():
        model.item = (is_kept and model.item) or np.random.default_rng()
        log.append(model.item.random())
        return log[-1]

    assert mc.simulate(trial, 3000, rng=0).samples.tolist() == log


def test_a_search_of_a_package_is_remembered_until_that_changes(monkeypatch):
    package = types.ModuleType("package")
    package.__file__ = "/site-packages/package.py"
    exec("import random\nSTATE = {'inner': {}}\ndef draw(): return STATE, random", vars(package))
    monkeypatch.setitem(sys.modules, "package", package)
    monkeypatch.setattr(finding, "_remembered", {})

    def search():
        found = finding.Search(lambda: package.draw())
        return len(found.generators), next(iter(finding._remembered.values()))[0]

    first = search()
    with Generators(None).borrowed():  # as during a run, which changes `random`
        assert search() == first
    package.STATE["inner"]["rng"] = np.random.default_rng(0)
    assert search()[0] == 3


def test_a_trace_waits_for_generators_that_another_thread_has_borrowed():
    def f(x):
        return x + np.linspace(0, 1, 3)[1]

    with ThreadPoolExecutor(1) as pool, Generators(None).borrowed():
        waiting = pool.submit(mc.expect, f, mc.Normal(), 999, rng=0)
        for _ in range(500):
            wait([waiting], timeout=1e-4)
            np.random.mtrand._rand.random(1000)

    assert waiting.result().path == "simd"


def test_a_search_for_generators_stays_out_of_the_test_runner(request):
    """networkx imports pytest in one method, from which all of a session can be reached."""
    import networkx

    from fastmc._compiler.draws.finding import Search

    assert id(request.config) not in Search((networkx.Graph,), frozenset()).seen
