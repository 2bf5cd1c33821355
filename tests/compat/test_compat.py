"""The stand-ins, against the installed originals."""

import copy
import inspect
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.stats import sampling

import fastmc as mc
from fastmc import compat
from support import FALSE_ALARM, assert_frequencies, assert_within_error, run_python

with warnings.catch_warnings(action="ignore"):
    import arviz
    import particles
    import xarray
    from filterpy import monte_carlo
    from particles import kalman, state_space_models


N, INF, NAN = 50_000, np.inf, np.nan
rng = np.random.default_rng(0)


def outcome(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore"):
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            return error


def assert_alike(ours, theirs, rtol=None):
    """The same exception, or the same type, shape and dtype, and with `rtol` the same values."""
    if isinstance(theirs, Exception):
        assert isinstance(ours, type(theirs)), (ours, theirs)
    elif isinstance(theirs, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_alike(*pair, rtol)
    else:
        assert type(ours) is type(theirs), ours
        assert (np.shape(ours), np.asarray(ours).dtype) == (
            np.shape(theirs),
            np.asarray(theirs).dtype,
        )
        if rtol:
            tolerance = max(rtol, 50 * np.finfo(theirs.dtype).eps)
            assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def names_and_defaults(function):
    return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]


@pytest.mark.parametrize(
    ("module", "name"),
    [
        *((special, name) for name in ("logsumexp", "softmax", "log_softmax")),
        *(
            (monte_carlo, f"{name}_resample")
            for name in ("systematic", "stratified", "residual", "multinomial")
        ),
        (arviz, "psislw"),
    ],
)
def test_signatures(module, name):
    assert names_and_defaults(getattr(compat, name)) == names_and_defaults(getattr(module, name))


EDGES = np.array(
    [[0, -INF, 1], [-INF] * 3, [INF, 0, -INF], [NAN, 0, INF], [INF, INF, 1], [800, 800, -800]]
)
ARRAYS = {
    "float": 1.5,
    "0-d": np.array(2.0),
    "list": [1, 2, 3],
    "empty": np.empty((0, 3)),
    "edges": EDGES,
    "edges in columns": np.tile(EDGES.T, (1, 3)),
    "edges in deep columns": np.repeat(np.tile(EDGES.T, (1, 3)), 700, axis=0),
    "float32": rng.normal(size=(5, 7)).astype("f4"),
    "float16": rng.normal(size=(5, 7)).astype("f2"),
    "long double": rng.normal(size=(5, 7)).astype("g"),
    "complex": rng.normal(size=(5, 7)) * (1 + 1j),
    "wide": rng.normal(size=(37, 2501)),
    "tall float32": rng.normal(size=(2, 3001, 21)).astype("f4"),
    "fortran": np.asfortranarray(rng.normal(size=(19, 33, 40))),
    "strided": rng.normal(size=(40, 9, 30))[::2, ::-1],
}


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("axis", [None, 0, 1, -1, (0, 1), (2, 0), (1, 2), (), 5, (0, 0), 1.0])
def test_log_space(name, axis):
    x = ARRAYS[name]
    calls = [("softmax", {}), ("log_softmax", {}), ("logsumexp", {})]
    calls += [
        ("logsumexp", {"keepdims": True, "return_sign": True}),
        ("logsumexp", {"b": -2, "return_sign": True}),
    ]
    calls += [("logsumexp", {"b": np.random.default_rng(1).uniform(0.1, 1, np.shape(x)[-1:])})]
    for function, options in calls:
        theirs = outcome(getattr(special, function), x, axis, **options)
        if function == "logsumexp" and not np.size(x) and not isinstance(axis, int):
            continue  # SciPy's own slip: for an empty array it takes only a single axis
        assert_alike(outcome(getattr(mc, function), x, axis, **options), theirs, rtol=1e-13)


def test_small_and_large_paths_give_the_same_bits():
    x = rng.normal(size=(3, 2000))
    assert_array_equal(mc.logsumexp(x, 1), mc.logsumexp(x, 1, keepdims=True)[:, 0])
    assert_array_equal(mc.softmax(x, 1), mc.softmax(np.r_[x, x], 1)[:3])


METHODS = [
    ("random", (), stats.uniform()),
    ("uniform", (-1, 3), stats.uniform(-1, 4)),
    ("standard_normal", (), stats.norm()),
    ("normal", (1, 2), stats.norm(1, 2)),
    ("standard_exponential", (), stats.expon()),
    ("exponential", (3,), stats.expon(0, 3)),
    ("standard_gamma", (0.5,), stats.gamma(0.5)),
    ("gamma", (2, 3), stats.gamma(2, 0, 3)),
    ("beta", (2, 3), stats.beta(2, 3)),
    ("standard_t", (4,), stats.t(4)),
]
each_method = pytest.mark.parametrize(
    ("name", "parameters", "law"), METHODS, ids=[m[0] for m in METHODS]
)


def both(name, *arguments, **keywords):
    generators = compat.default_rng(0), np.random.default_rng(0)
    return [outcome(getattr(generator, name), *arguments, **keywords) for generator in generators]


@each_method
def test_generator_methods(name, parameters, law):
    ours, theirs = both(name, *parameters, size=N)
    assert not np.array_equal(ours, theirs)
    assert stats.kstest(ours, law.cdf).pvalue > FALSE_ALARM
    for size in (
        None,
        0,
        (),
        100,
        (2, N),
        [N],
        np.int32(N),
        np.array([2, N]),
        -N,
        (-2, -N),
        float(N),
        "a",
    ):
        assert_alike(*both(name, *parameters, size=size))
    for index in range(len(parameters)):
        for value in (
            0,
            -1,
            NAN,
            INF,
            "a",
            None,
            1j,
            np.ones(N),
            np.ones(3),
            np.float32(1),
            np.array(1.0),
        ):
            assert_alike(*both(name, *parameters[:index], value, *parameters[index + 1 :], size=N))


@pytest.mark.parametrize(
    ("name", "parameters", "law"),
    [m for m in METHODS if m[0].startswith(("random", "standard")) and m[0] != "standard_t"],
)
def test_float32_and_out(name, parameters, law):
    for dtype in (np.float32, np.float64):
        out = np.zeros((2, N), dtype)
        assert getattr(compat.default_rng(0), name)(*parameters, dtype=dtype, out=out) is out
        assert stats.kstest(out.ravel(), law.cdf).pvalue > FALSE_ALARM
    locked = np.zeros(N)
    locked.setflags(write=False)
    for out in (
        locked,
        np.zeros(N, "f4"),
        np.zeros(2 * N)[::2],
        np.zeros((2, N), order="F"),
        np.zeros(N + 1),
    ):
        for size in (None, N):
            assert_alike(*both(name, *parameters, size=size, out=out))
    for dtype in ("f4", int, "f2", "nonsense"):
        assert_alike(*both(name, *parameters, size=N, dtype=dtype))


def test_float32_uniforms_stay_below_one():
    x = compat.default_rng(0).random(10**8, np.float32)  # rounding would give 1 about three times
    assert x.max() == 1 - 2.0**-24
    assert not (x[:N] * 2**24 % 1).any()


def test_generator_choice():
    p = np.array([0.2, 0, 0.8])
    assert_frequencies(compat.default_rng(0).choice(3, N, p=p), p)
    for a, options in [
        (["a", "b", "c"], {"p": p}),
        (np.eye(3), {"p": p, "axis": 1}),
        (3, {"p": p.astype("f4")}),
        (3, {"p": 2 * p}),
        (3, {"p": -p}),
        (4, {"p": p}),
        (0, {"p": []}),
        (3, {"p": p, "replace": False}),
        (N, {"p": np.full(N, 1 / N), "replace": False}),
        (3, {}),
    ]:
        for size in (None, 2, N):
            assert_alike(*both("choice", a, size, **options))


def test_the_generator_is_a_real_one():
    generator = compat.default_rng(1)
    assert compat.default_rng(generator) is generator
    assert (
        stats.kstest(stats.chi2(3).rvs(N, random_state=generator), stats.chi2(3).cdf).pvalue
        > FALSE_ALARM
    )
    assert stats.bootstrap(([1.0, 2, 4, 8],), np.mean, rng=generator).standard_error > 0
    state, copies = (
        generator.bit_generator.state,
        [copy.deepcopy(generator), pickle.loads(pickle.dumps(generator))],
    )
    expected = generator.normal(size=N), generator.integers(9, size=9), generator.normal(size=N)
    generator.bit_generator.state = state
    for same in (generator, *copies):
        assert type(same) is compat.Generator
        np.testing.assert_equal(
            (same.normal(size=N), same.integers(9, size=9), same.normal(size=N)), expected
        )
    first, second = generator.spawn(2)
    assert type(first) is type(copy.copy(first)) is compat.Generator
    assert len(np.unique([first.random(N), second.random(N), expected[0], expected[2]])) == 4 * N


class Triangle:
    def pmf(self, k):
        return k


@pytest.mark.parametrize(
    ("dist", "options"),
    [
        ([1, 0, 2], {}),
        ([1, 2], {"domain": (5, 9), "urn_factor": 2}),
        (stats.binom(4, 0.3), {}),
        (stats.poisson(3), {"domain": (1, 6)}),
        (Triangle(), {"domain": (1, 3)}),
        *(
            (dist, {})
            for dist in (stats.poisson(3), Triangle(), [], [0, 0], [1, -1], [[1, 2]], [NAN, 1], "a")
        ),
        *(([1, 2], {"domain": domain}) for domain in [(5, INF), (5, 5), (1, 2, 3), (NAN, 1)]),
        ([1], {"random_state": "a"}),
    ],
)
def test_alias_urn(dist, options):
    options = {"random_state": 0, **options}
    ours, theirs = (
        outcome(module.DiscreteAliasUrn, dist, **options) for module in (compat, sampling)
    )
    if isinstance(theirs, Exception):
        assert_alike(ours, theirs)
        return
    for size in (None, 0, 5, (2, 3), -1, 2.0):
        assert_alike(outcome(ours.rvs, size), outcome(theirs.rvs, size))
    counts = np.array([np.bincount(urn.rvs(2 * N)) for urn in (ours, theirs)])
    assert stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue > FALSE_ALARM


def test_alias_urn_seeds():
    urn = compat.DiscreteAliasUrn(np.ones(1000))
    np.random.seed(3)
    first = urn.rvs(20)
    assert_array_equal(urn.rvs(20, random_state=3), first)
    assert not np.array_equal(urn.rvs(20), first)
    urn.set_random_state(3)
    assert_array_equal(urn.rvs(20), first)


SPOILT = rng.normal(size=(6, 100))
SPOILT[0], SPOILT[1, 5], SPOILT[2, 5], SPOILT[3], SPOILT[4, 12:] = 1, NAN, INF, -INF, -INF


@pytest.mark.parametrize(
    "logs",
    [
        rng.normal(size=4000),
        300 * rng.normal(size=(2, 3, 500)),
        rng.normal(size=(2, 9)),
        SPOILT,
        np.zeros(1),
    ],
    ids=lambda logs: str(logs.shape),
)
@pytest.mark.parametrize("options", [{}, {"reff": 0.3}, {"normalize": False}])
def test_psislw(logs, options):
    before = logs.copy()
    ours, theirs = (outcome(module.psislw, logs, **options) for module in (compat, arviz))
    assert_alike(ours, theirs, rtol=1e-8)
    assert_array_equal(logs, before)


def test_psislw_keeps_labels():
    logs = xarray.DataArray(
        rng.normal(size=(2, 200, 3)),
        dims=["chain", "draw", "school"],
        coords={"school": list("abc")},
    )
    logs = logs.stack(__sample__=["chain", "draw"])
    for ours, theirs in zip(compat.psislw(logs), arviz.psislw(logs), strict=True):
        xarray.testing.assert_allclose(ours, theirs)
        assert ours.name == theirs.name


@pytest.mark.parametrize("scheme", ["systematic", "stratified", "residual", "multinomial"])
@pytest.mark.parametrize("size", [6, 1200])
def test_filterpy(scheme, size):
    ours, theirs = (getattr(module, f"{scheme}_resample") for module in (compat, monte_carlo))
    weights = np.repeat([0.05, 0.3, 0, 0.15, 0.4, 0.1], size // 6) * 6 / size
    np.random.seed(0)
    first = ours(weights)
    np.random.seed(0)
    assert_array_equal(ours(weights), first)
    for held in (weights, list(weights), weights.astype("f4")):
        assert_alike(ours(held), outcome(theirs, np.array(held)))
    runs = np.array([ours(weights) for _ in range(3000)]) // (size // 6)
    shares = np.array([np.bincount(run, minlength=6) for run in runs]) / size
    assert_within_error(
        shares.mean(axis=0), stats.sem(shares) + 1e-12, weights.reshape(6, -1).sum(axis=1)
    )
    if scheme == "multinomial":
        chances = weights.reshape(6, -1).sum(axis=1)
        assert_frequencies(6 * runs[:, 0] + runs[:, -1], np.outer(chances, chances).ravel())
    with pytest.raises(ValueError, match=r"weights\[0\] is -"):
        ours(-weights)


@pytest.mark.parametrize("scheme", ["systematic", "stratified", "residual", "multinomial", "ssp"])
def test_a_bootstrap_filter_of_the_particles_package(scheme):
    compat.particles.register()
    np.random.seed(0)
    model = kalman.LinearGauss(rho=0.9, sigmaX=1.0, sigmaY=1.0)
    data = model.simulate(15)[1]
    exact = kalman.Kalman(ssm=model, data=data)
    exact.filter()
    ratios = []
    for size in [300, 1100] * 40:
        run = particles.SMC(
            state_space_models.Bootstrap(model, data),
            N=size,
            resampling=f"fastmc_{scheme}",
            ESSrmin=1,
        )
        run.run()
        ratios.append(np.exp(run.logLt - np.sum(exact.logpyt)))
    assert_within_error(np.mean(ratios), stats.sem(ratios), 1)
    assert stats.sem(ratios) < 0.05
    weights = np.full(4, 0.25)
    for size in (None, 7):
        assert_alike(
            *(
                particles.resampling.resampling(name, weights, size)
                for name in (f"fastmc_{scheme}", "systematic")
            )
        )


def test_the_schemes_are_registered_in_the_workers_of_multi_smc():
    source = """
        import particles, fastmc
        from particles import kalman, state_space_models
        fastmc.compat.particles.register(), fastmc.compat.particles.register()
        model = kalman.LinearGauss(rho=0.9, sigmaX=1.0, sigmaY=1.0)
        filtered = state_space_models.Bootstrap(model, model.simulate(5)[1])
        options = {"N": 50, "resampling": "fastmc_ssp", "ESSrmin": 1, "nruns": 2, "nprocs": 2}
        print([run["output"].rs_flag for run in particles.multiSMC(fk=filtered, **options)])
    """
    assert run_python(source).replace("np.True_", "True") == "[True, True]"
