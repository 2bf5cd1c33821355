"""`compat.install()`, in plain Python and in compiled code."""

import os
import threading

import numpy as np
import pytest
from numba import TypingError, _helperlib, njit, prange
from numba.cpython.randomimpl import rnd_state_t
from numpy.random import normal as imported_before
from numpy.random import random as numbas_own
from numpy.testing import assert_array_equal
from numpy_laws import LAWS, assert_has_law

import fastmc as mc
from fastmc import compat
from fastmc_kernels.embedding import numpy_random, thread_stream
from support import assert_estimates, assert_frequencies, run_python

N = 40_000


@pytest.fixture
def installed():
    with compat.install():
        yield


def compiled(expression, **options):
    """A function of a seed and some values, a, b and c."""
    scope = {"np": np, "compat": compat, "imported_before": imported_before}
    source = f"def f(seed, a=0, b=0, c=0):\n np.random.seed(seed)\n return {expression}"
    exec(source, scope)
    return njit(**options)(scope["f"])


def test_installing_and_uninstalling():
    before = dict(vars(np.random))
    with compat.install():
        with compat.install():
            pass
        assert np.random.normal is compat.random.normal
        assert type(rng := np.random.default_rng(0)) is compat.Generator
        assert np.random.default_rng(plain := np.random.Generator(rng.bit_generator)) is plain
    assert vars(np.random) == before
    compat.install(), compat.install(), compat.uninstall(), compat.uninstall()
    with pytest.raises(KeyError), compat.install():
        raise KeyError
    assert vars(np.random) == before


def test_importing_patches_nothing():
    source = """
        import numpy as np, numba.core.caching as c
        before = dict(vars(np.random)), dict(vars(c.Cache))
        import fastmc.compat.random
        print(before == (vars(np.random), vars(c.Cache)))
    """
    assert run_python(source) == "True"


def test_the_global_state_repeats_a_run():
    def run():
        return (
            np.random.randn(),
            np.random.randn(N),
            np.random.poisson(np.ones(N)),
            np.random.randn(),
        )

    own = np.random.RandomState(0).randn(N)
    with compat.install():
        np.random.seed(3)
        first, state, second = run(), np.random.get_state(), run()
        np.random.set_state(state)
        np.testing.assert_equal(run(), second)
        np.random.seed(3)
        np.testing.assert_equal(run(), first)
        assert not np.isin(first[1], second[1]).any()
        assert_array_equal(np.random.RandomState(0).randn(N), own)


def test_fastmcs_own_results_do_not_change():
    def results():
        grid = mc.integrate(lambda x: np.exp(-x @ x), [0] * 4, [1] * 4, 2**16, adapt=True, rng=0)
        return grid.value, mc.choice(9, N, rng=0)

    before = results()
    with compat.install():
        np.testing.assert_equal(results(), before)


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
def test_a_models_own_draws_are_not_frozen(installed):
    rng = np.random.default_rng(0)
    for f in (
        lambda x: np.random.normal() ** 2,
        lambda x: np.random.randn() ** 2,
        lambda x: rng.normal() ** 2,
    ):
        found = mc.expect(f, mc.Normal(), 10**4, rng=0)
        assert found.path == "simd"
        assert found.stderr > 0.01
        assert_estimates(found, 1)


@pytest.mark.parametrize("name", sorted(set(LAWS) - {"noncentral_f"}))
def test_compiled_draws(name):
    rows = LAWS[name][1]
    call = f"np.random.{name}({''.join(f'{x}, ' for x in 'abc'[: len(rows[0])])}"
    single = f"np.array([{call}) for _ in range({N})])"
    several = single if name == "negative_binomial" else f"{call}(2, {N // 2}))"  # Numba has none
    with compat.install():
        draw = compiled(f"{single}, {several}, {call})")
        results = [draw(1, *parameters) for parameters in rows]
    for (*arrays, _), parameters in zip(results, rows, strict=True):
        for x in arrays:
            assert x.dtype == getattr(np.random, name)(*parameters, 1).dtype
            if name == "vonmises":  # Numba's angles start from 0
                assert x.min() >= 0
                x = np.where(x > np.pi, x - 2 * np.pi, x)
            assert_has_law(name, x, parameters)
    np.testing.assert_equal(draw(1, *rows[0]), results[0])
    assert not np.array_equal(draw(2, *rows[0])[0], results[0][0])


SPELLINGS = [
    [
        "rand()",
        "rand(3)",
        "randn()",
        "randn(2, 3)",
        "random()",
        "random(size=(2,))",
        "random(None)",
    ],
    [
        "ranf()",
        "sample(2)",
        "random_sample(())",
        "standard_normal(np.int32(2))",
        "normal(1, 2, None)",
    ],
    [
        "normal()",
        "normal(1)",
        "normal(np.float32(1), np.float32(2))",
        "normal(loc=1.0, scale=2.0, size=3)",
    ],
    ["normal(scale=0.0, loc=3.0)", "normal(0.0, -1.0)", "uniform()", "uniform(2, 1)", "gamma(2)"],
    [
        "poisson()",
        "poisson(lam=np.float32(2), size=2)",
        "exponential()",
        "rayleigh()",
        "laplace(1.0)",
    ],
    [
        "randint(5)",
        "randint(np.int32(1), np.int32(5), 99)",
        "randint(np.uint8(9))",
        "randint(np.uint64(9))",
    ],
    [
        "choice(5)",
        "choice(np.ones(3, np.float32), (2, 2))",
        "choice(9, size=3, replace=False)",
        "choice(5, replace=False)",
    ],
    [
        "permutation(np.int32(4))",
        "permutation(np.eye(2))",
        "permutation(np.ones(3)[::-1])",
        "shuffle(np.eye(2))",
    ],
    [
        "multinomial(3, np.ones(2) / 2)",
        "multinomial(3, [0.5, 0.5], 2)",
        "multinomial(3, np.ones(2) / 4, (1, 2))",
    ],
    [
        "dirichlet(np.ones(2))",
        "dirichlet([1.0, 2.0], 3)",
        "dirichlet(np.ones(2, np.int64), size=(1, 2))",
    ],
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_keeps_its_types(spelling):
    expression = ", ".join(f"np.random.{call}" for call in spelling)
    with compat.install():
        ours = compiled(expression)
        found = ours(1)
    theirs = compiled(expression)
    expected = theirs(1)
    assert ours.nopython_signatures == theirs.nopython_signatures
    assert [np.shape(x) for x in found] == [np.shape(x) for x in expected]
    assert repr(found) == repr(ours(1)) != repr(expected)


def test_compiled_errors_are_numbas(installed):
    for expression, a in [
        ("np.random.poisson(a)", -1.0),
        ("np.random.gamma(a, 1.0, 3)", -1.0),
        ("np.random.randint(a)", 0),
        ("np.random.choice(a, 4, False)", 3),
        ("np.random.rand(a)", -1),
    ]:
        with pytest.raises(ValueError, match=r"\w"):
            compiled(expression)(0, a)
    with pytest.raises(TypingError):
        compiled("np.random.normal('1')")(0)


def test_compiled_orders_and_vectors(installed):
    @njit
    def draw(n, p):
        np.random.seed(0)
        out = np.empty((n, 5), np.int64)
        for row in out:
            x = np.arange(3)
            np.random.shuffle(x)
            y, z = np.random.permutation(3), np.random.choice(x, 2, replace=False)
            row[:] = (
                3 * x[0] + x[1],
                3 * y[0] + y[1],
                3 * z[0] + z[1],
                np.random.choice(x),
                np.random.randint(3),
            )
        return (
            out,
            np.random.multinomial(50, p, n),
            np.random.dirichlet(p, n),
            np.random.randint(2, 5, n),
        )

    out, counts, shares, whole = draw(N, np.array([0.25, 0.25, 0.5]))
    for column in out.T[:3]:
        assert_frequencies(column, 1 - np.eye(3).ravel())
    for column in (*out.T[3:], whole - 2):
        assert_frequencies(column, [1] * 3)
    assert_has_law("binomial", counts[:, 1], (50, 0.25))
    assert_has_law("beta", shares[:, 1], (0.25, 0.75))


def test_numbas_own_draws_are_untouched():
    """It prints the same whether or not other code was compiled with the stand-ins in between."""
    source = """
        import contextlib, numba, numpy as np, fastmc as mc
        def f():
            np.random.seed(1)
            R = np.random
            return R.lognormal(), R.choice(np.eye(9)[0], 3), R.permutation(np.eye(2)), R.rand(2)
        with mc.compat.install() if {} else contextlib.nullcontext():
            numba.njit(f)()
        print(numba.njit(f)())
    """
    assert run_python(source.format(True)) == run_python(source.format(False))


def test_numba_can_draw_if_it_first_compiled_while_a_run_had_stand_ins():
    source = """
        import random, warnings, numba, numpy as np, fastmc as mc
        double = numba.njit(lambda x: 2 * x)
        def trial(size):
            return double(next(iter({random.randrange(100) for _ in range(size)})))
        with warnings.catch_warnings(action="ignore"):
            print(mc.sweep(trial, 10, {"size": [5]}).at(size=5).path)
        print(numba.njit(lambda: (np.random.seed(1), np.random.normal()))()[1])
    """
    assert run_python(source).split() == ["python", str(np.random.RandomState(1).normal())]


def test_any_seeding_repeats_any_draw():
    seed = njit(lambda n: np.random.seed(n))
    seed(0)
    with compat.install():
        draw = njit(lambda: (np.random.normal(), imported_before(), compat.random.rand()))
        results = [(seed(n), draw(), draw()) for n in (1, 2, 1)]
    assert results[0] == results[2] != results[1]
    assert len({*results[0][1], *results[0][2]}) == 6


def test_threads_share_no_stream(installed):
    @njit(parallel=True)
    def fill(n, is_seeded):
        out = np.empty((n, 2))
        for i in prange(n):
            if is_seeded:
                np.random.seed(i)
            out[i] = np.random.rand(), np.random.normal()
        return out, np.random.random(n)

    assert_array_equal(seeded := fill(N, True)[0], fill(N, True)[0])
    assert_has_law("random", seeded[:, 0], ())
    draw, results = njit(nogil=True)(lambda: np.random.rand(N)), [fill(10**6, False)]
    for _ in range(3):  # later threads may get the memory of earlier ones
        pair = [threading.Thread(target=lambda: results.append([draw()])) for _ in range(2)]
        for step in ("start", "join"):
            for thread in pair:
                getattr(thread, step)()
    every = np.concatenate([x.ravel() for result in results for x in result])
    assert len(every) == 3 * 10**6 + 6 * N < len(np.unique(every)) + 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_draws_other_numbers():
    source = """
        import os, numba, numpy as np, fastmc as mc
        mc.compat.install()
        draw = numba.njit(lambda: np.random.rand())
        draw()
        if child := os.fork():
            os.waitpid(child, 0)
        print(draw())
    """
    assert len(set(run_python(source).split())) == 2


def test_a_users_cache_keeps_both_forms(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numba, numpy as np\n"
        "@numba.njit(cache=True)\n"
        "def f():\n    np.random.seed(0)\n    return np.random.normal()\n"
    )
    source = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); {{}}; from model import f; "
    source += "print(f(), len(f.stats.cache_hits))"
    starts = ["pass", "import fastmc; fastmc.compat.install()"] * 2
    found = [run_python(source.format(start)).split() for start in starts]
    values, hits = zip(*found, strict=True)
    assert values[0] == values[2] != values[1] == values[3]
    assert hits == ("0", "0", "1", "1")


@pytest.mark.parametrize(
    "inside",
    [
        "model.step()",
        "model.step(); model.step = numba.njit(cache=True)(model.step.py_func); model.step()",
    ],
)
def test_a_cache_carries_no_draws_out_of_an_installation(inside, tmp_path):
    """They come through a helper, which was compiled there or loaded there."""
    (tmp_path / "model.py").write_text(
        "import numba, numpy as np\n"
        "@numba.njit(cache=True)\ndef step():\n    return np.random.random()\n"
        "@numba.njit(cache=True)\ndef run():\n    np.random.seed(0)\n    return step()\n"
    )
    start = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import numba, model; "
    end = "print(model.run())"
    run_python(f"{start} from fastmc.compat import *; install(); {inside}; uninstall(); {end}")
    assert float(run_python(start + end)) == np.random.RandomState(0).random()


def test_numbas_state_holds_the_stream(installed):
    draw, pointer = njit(lambda: np.random.normal(0, 1, 3)[0]), _helperlib.rnd_get_np_state_ptr()
    draw()
    saved, first = _helperlib.rnd_get_state(pointer), [draw() for _ in range(3)]
    _helperlib.rnd_set_state(pointer, saved)
    assert [draw() for _ in range(3)] == first
    lender, drawn = np.random.RandomState(0), []
    for turn in range(3000):  # in which it also draws for itself, through many twists
        words, index = lender.get_state()[1:3]
        _helperlib.rnd_set_state(pointer, (index, words.tolist()))
        drawn.append(draw())
        index, words = _helperlib.rnd_get_state(pointer)
        lender.set_state(("MT19937", words, index))
        drawn += list(lender.normal(size=turn % 3 * 2))
    assert len(set(drawn)) == len(drawn)
    assert_has_law("normal", np.array(drawn), (0, 1))


def test_our_draws_and_numbas_are_independent(installed):
    @njit
    def both(n):
        np.random.seed(0)
        pairs = np.empty((n, 2))
        for pair in pairs:
            pair[0], pair[1] = np.random.rand(), numbas_own()
        return pairs

    ours, theirs = (8 * both(10**6)).astype(int).T
    for pair in (8 * ours + theirs, 8 * ours[1:] + theirs[:-1], 8 * theirs[1::2] + theirs[::2]):
        assert_frequencies(pair, [1] * 64)


def test_another_layout_of_numbas_state_leaves_its_draws_alone(monkeypatch):
    assert thread_stream.has_known_layout()
    other = type(rnd_state_t)([rnd_state_t.elements[3], *rnd_state_t.elements])
    with monkeypatch.context() as patch:
        patch.setattr(thread_stream.randomimpl, "rnd_state_t", other)
        monkeypatch.setattr(numpy_random, "IS_USABLE", thread_stream.has_known_layout())
    assert compiled("compat.random.random()")(0) == np.random.RandomState(0).random()


@pytest.mark.parametrize(
    "items",
    [
        np.arange(40.0).reshape(20, 2),
        np.arange(120).reshape(2, 3, 20).T,
        np.array([*"abcdefghijklmnopqrst"]),
        np.rec.fromarrays([np.arange(20), np.arange(20.0)]),
    ],
    ids=["table", "strided", "text", "records"],
)
def test_a_compiled_shuffle_has_one_order_for_one_length(items, installed):
    order = compiled("np.random.permutation(20)")(3)
    compiled("np.random.shuffle(a)")(3, shuffled := items.copy(order="K"))
    assert_array_equal(shuffled, items[order])
    assert_array_equal(compiled("np.random.permutation(a)")(3, items), items[order])


@pytest.mark.parametrize(
    ("call", "spellings"),
    [
        ("randint(0, a, 9)", [1000, np.uint64(1000), np.int16(1000)]),
        ("multinomial(99, a)", [np.array([0.25, 0.75]), (0.25, 0.75), [0.25, 0.75]]),
        ("dirichlet(a)", [np.array([1.0, 2]), (1.0, 2.0), [1.0, 2.0]]),
    ],
)
@pytest.mark.filterwarnings("ignore::numba.NumbaPendingDeprecationWarning")
def test_a_compiled_draw_ignores_its_spelling(call, spellings, installed):
    first, *others = (compiled(f"np.random.{call}")(0, a) for a in spellings)
    for other in others:
        assert_array_equal(other, first)


def test_a_users_overload_keeps_its_meaning():
    source = """
        import numba, numpy as np, fastmc as mc
        @numba.extending.overload(np.random.choice)
        def weighted(a, size, replace, p):
            return lambda a, size, replace, p: np.searchsorted(p.cumsum(), np.random.random(size))
        mc.compat.install()
        print(numba.njit(lambda p: np.random.choice(2, 999, True, p))(np.array([1.0, 0])).sum())
    """
    assert run_python(source) == "0"


def test_the_global_generator_can_be_reached(installed):
    assert np.random.random.__self__ is np.random.randn.__self__ is np.random.mtrand._rand


def test_counts_do_not_wrap_where_a_long_has_32_bits():
    source = """
        import numpy as np, pytest
        np.long = np.int32
        from fastmc.compat import random as R
        calls = (R.poisson, 3e9), (R.geometric, 1e-12), (R.multinomial, 6 * 10**9, [0.5, 0.5])
        for draw, *given in calls:
            with pytest.raises(ValueError, match="too large"):
                draw(*given, 10**4)
        print(R.poisson(3, 100).dtype)
    """
    assert run_python(source) == "int32"


def test_without_the_jit_the_draws_are_numpys():
    source = """
        import numpy as np, fastmc as mc
        mc.compat.install()
        np.random.seed(0)
        print(np.array_equal(np.random.rand(10**5), np.random.RandomState(0).rand(10**5)))
    """
    assert run_python(source, NUMBA_DISABLE_JIT="1") == "True"
