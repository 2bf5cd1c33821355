"""Likelihoods and trials, unchanged in fastmc and rewritten for JAX, in both of its precisions.

JAX gets the best of three batch sizes, and of a likelihood's two forms. Each is checked.
"""

import functools

import pytest
from test_peers import measure

import fastmc as mc
from benchmarks import likelihoods
from benchmarks.agreement import assert_agree
from benchmarks.timing import best_seconds
from benchmarks.trials import TRIALS

jax = pytest.importorskip("jax")
in_jax = pytest.importorskip("benchmarks.peers.models_in_jax")
N, BATCHES = 2**20, [2**11, 2**14, 2**17]


def ours(name):
    if name in TRIALS:
        return lambda: mc.simulate(TRIALS[name], N, rng=0).mean
    function = likelihoods.likelihood(name, "as_array")
    return functools.partial(mc.expect, function, likelihoods.LAW, N, rng=0)


def theirs(name, size):
    if name in TRIALS:
        yield in_jax.of_trial(in_jax.TRIALS_IN_JAX[name], size)
        return
    for writing in ("as_array", "by_hand"):
        function = functools.partial(likelihoods.likelihood(name, writing), xp=jax.numpy)
        yield in_jax.of_normals(function, likelihoods.CENTRES, likelihoods.SPREAD, size)


@pytest.mark.parametrize("code", ["fastmc", "JAX, float64", "JAX, float32"])
@pytest.mark.parametrize("name", [*likelihoods.KINDS, *in_jax.TRIALS_IN_JAX])
def test_model(benchmark, name, code):
    found = [ours(name)() for _ in range(4)][-1]  # by when it has been compiled
    if code == "fastmc":
        measure(benchmark, ours(name), model=name, case=name, size=N, code=code)
        return
    with jax.enable_x64(code.endswith("64")):
        runs = [(run, size) for size in BATCHES for run in theirs(name, size)]
        run, size = min(runs, key=lambda x: best_seconds(x[0], rounds=1)[0] / x[1])
        (total, squares), _ = measure(benchmark, run, model=name, case=name, size=size, code=code)
    mean = float(total) / size
    error = ((float(squares) / size - mean**2) / size) ** 0.5
    assert_agree("estimates", (found.value, found.stderr), (mean, error))
