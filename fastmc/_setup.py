"""Preparing an installation, and describing it."""

import itertools
import platform
import random
import warnings
from importlib import metadata
from typing import Any

import numba
import numpy as np

import fastmc as mc
from fastmc_kernels.compiler import driver
from fastmc_kernels.compiler.draws import draw_one_address
from fastmc_kernels.compiler.interpreter import interpreter
from fastmc_kernels.discrete import resample_small
from fastmc_kernels.distributions.loops import code_of, jobs_of
from fastmc_kernels.distributions.numpy_forms import FORMS
from fastmc_kernels.distributions.stages import checker_of
from fastmc_kernels.embedding.thread_stream import SAVED_WORDS, borrow_generators, return_generators
from fastmc_kernels.logspace import sums as logspace
from fastmc_kernels.runtime import cache, threads
from fastmc_kernels.runtime.arrays import BLOCK, CHUNK, Floats

from . import compat
from ._compiler.backend import disk
from .distributions._affine import Affine
from .distributions._family import FAMILIES


def _warm_arrays(x: Floats) -> None:
    for dtype in (np.float64, np.float32):
        for values in (x.astype(dtype), x[:64].astype(dtype)):
            for axis in (None, 0, 1):
                matrix = values.reshape(-1, 8)
                (
                    mc.logsumexp(matrix, axis),
                    mc.logsumexp(matrix, axis, b=2),
                    mc.softmax(matrix, axis),
                )
    mc.ess(x[:64])
    mc.accept(x, rng=0), mc.psis(x.reshape(8, -1)), mc.categorical(x.reshape(8, -1), rng=0)
    mc.Moments().update(x).update(x).estimate(), mc.WeightedMoments().update(x, x).estimate()
    _ = mc.Moments().update(x[:64]).var
    table = mc.DynamicTable(x)
    table.update([0], [1])
    table[0] = 1
    table.sample(len(x), rng=0), mc.AliasTable(x).sample(len(x), rng=0)
    compat.DiscreteAliasUrn(x, random_state=0).rvs(len(x))
    for scheme in ("multinomial", "residual", "ssp"):
        mc.resample(x, scheme=scheme, rng=0), mc.resample(x[:8], scheme=scheme, rng=0)
    for index_type in (np.int32, np.int64):
        resample_small.draw(0, x[:8], False, 0, np.empty(8, index_type))


def _warm_families() -> None:
    for law in {kind._law for kind in FAMILIES} | {form.law for form in FORMS.values()}:
        for job in jobs_of(law):
            code_of(law, job)
    for kind in FAMILIES:
        fields = np.array(kind._examples, float)
        mc.Product(*(kind(*row) for row in fields)).sample(rng=0)
        kind(*np.resize(fields, (BLOCK, fields.shape[1])).T).sample(rng=0)


def _warm_numpys(n: int) -> None:
    rng, ones = compat.default_rng(0), np.ones(n)
    for form in FORMS.values():
        checker_of(form.law)
    rng.normal(size=BLOCK), rng.poisson(size=BLOCK), rng.normal(ones[:BLOCK])
    rng.random(n, np.float32), rng.standard_gamma(ones, dtype=np.float32), rng.poisson(ones)
    for dtype in (np.int8, np.int16, np.int32, np.int64):
        rng.shuffle(rng.integers(9, size=n, dtype=dtype))
    mc.kernels.streams(0, 1), driver.function_driver(True)(), draw_one_address()
    interpreter(True), interpreter(False)
    borrow_generators(saved := np.empty(SAVED_WORDS, np.int64), 0, 0, 0)
    return_generators(saved)


def _warm_distributions(n: int) -> None:
    normal, eye, table = mc.Normal(), np.eye(2), mc.AliasTable([1, 2])
    mixture = mc.Mixture([normal, Affine(normal, 1, 1)], [1, 1])
    univariate = [
        *(mixture, mc.Gamma(2), mc.LogNormal(), mc.Poisson(20), Affine(mc.Poisson(1), 0.5, 1)),
        mc.from_cdf(mc.vectorized(np.positive), (0, 1), mc.vectorized(np.zeros_like)),
        mc.from_logpdf(lambda x: -x * x),
    ]
    multivariate = mc.MultivariateNormal([0, 0], eye), mc.Dirichlet([1, 1])
    every = mc.Product(*univariate, *multivariate, mc.Copula([mixture, normal], 0.5, 3))
    every.logpdf(every.sample(8, rng=0))
    normal.logpdf(mc.Poisson(1).sample(n, rng=0))
    mc.rejection_sample(normal, normal, n, log_bound=0, rng=0)
    for antithetic, self_normalize in itertools.product([False, True], [None, False, True]):
        options: Any = {"antithetic": antithetic, "self_normalize": self_normalize, "rng": 0}
        proposal = None if self_normalize is None else mc.Cauchy()
        mc.expect(abs, normal, n, proposal=proposal, controls=[(np.sin, 0)], **options)
    mc.expect(abs, mc.Beta(0.5, 1), 64, proposal=mc.Beta(0.4, 1), rng=0)
    first, scattered = mc.vectorized(lambda x: x[:, 0]), {k / 7 for k in range(64)}
    mc.expect(first, every, 64, qmc=True, rng=0), mc.rare_event(first, every, 0.5, 1000, rng=0)
    mc.Custom(lambda s: mc.kernels.categorical(s, table)).sample(rng=0)
    mc.integrate(normal.logpdf, 0, np.inf, 64, proposal=mc.Exponential(), rng=0)
    mc.adapt(mc.Exponential(), normal, components=2, rng=0)
    mc.smc(lambda x: -99 * (abs(x) - 1) ** 2, normal, 2048, rng=0)
    mc.quantile(abs, normal, 0.5, 64, proposal=normal, rng=0)
    mc.quantile(abs, normal, np.linspace(0.01, 0.99, 99), n, proposal=normal, rng=0)
    mc.simulate(random.random, 64, rng=0).replay(0)
    mc.expect(lambda x: x in scattered, normal, 64, rng=0)
    mc.sweep(random.random, 64, [{}], rng=0)
    for antithetic in (False, True):
        mc.simulate(random.random, 64, nan_policy="omit", antithetic=antithetic, rng=0)
    mc.tail_mean(abs, normal, 0.5, 64, rng=0)
    mc.integrate(first, [0], [1], 64, adapt=True, rng=0)


def warmup() -> None:
    """Compile fastmc's kernels now, into the disk cache if there is one.

    Call it while building an image, or before starting workers, so that no later call waits. The
    cache is for one CPU model. It includes the interpreter that runs your own functions.
    """
    n = 64 * CHUNK
    with warnings.catch_warnings(action="ignore", category=mc.ReliabilityWarning):
        _warm_arrays(mc.Uniform().sample(n, rng=0))
        _warm_families()
        _warm_numpys(n)
        _warm_distributions(n)
    threads.warm_parallel_loops()


def show_config() -> None:
    """Print what a bug report needs. This starts Numba's threads."""
    from numba.core.registry import cpu_target

    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    useful = [
        f for f in ("avx2", "fma", "avx512f", "neon", "sve") if f"+{f}" in features.split(",")
    ]
    lines = {
        "fastmc": f"{mc.__version__} (source {cache.SOURCE_STAMP})",
        "python": f"{platform.python_version()} on {platform.platform()}",
        **{name: metadata.version(name) for name in ("numba", "llvmlite", "numpy", "scipy")},
        "cpu": f"{cpu} ({' '.join(useful) or 'no wide vectors'})",
        "threads": f"{threads.available()}, {threads.description()}",
        "cache": "none: Numba's JIT is disabled"
        if numba.config.DISABLE_JIT
        else cache.folder_of(logspace.serial_sum) or "none: no folder is writable",
        "programs": disk.description(),
    }
    for name, value in lines.items():
        print(f"{name:10}{value}")
