"""Random streams: known answers, and bits that depend on the seed alone."""

import platform

import numpy as np
import pytest
from llvmlite import binding
from numba import njit
from scipy import stats

import fastmc as mc
from fastmc_kernels.random.philox import philox
from fastmc_kernels.random.stream import STREAM_WORDS, next_words, seek, to_normal_pair, to_uniform
from fastmc_kernels.runtime.arrays import CHUNK, WIDTH
from fastmc_kernels.simd.memory import store
from pinned import digests
from support import FALSE_ALARM, run_python, threads

PINNED = {
    "Uniform": "7adfad72dea9",
    "Normal": "a0b88f185fd1",
    "Exponential": "7e9c3f8105b9",
    "Cauchy": "3ea519b30480",
    "Gamma": "273d86309259",
    "Beta": "55b9db18e94f",
    "StudentT": "9567c9fe5354",
    "LogNormal": "e02ecb515e8f",
    "TruncatedNormal": "fb2813ada04c",
    "Bernoulli": "07e6cb26f34b",
    "Binomial": "80a9452cc177",
    "Poisson": "ef5a3322be63",
    "MultivariateNormal": "00029d9975e1",
    "MultivariateT": "049bb171734c",
    "Dirichlet": "5eb54d0f0308",
    "Mixture": "c17ff0cdccdf",
    "Custom": "536892798627",
    "every Binomial": "62513a4870a8",
    "Binomial on lanes": "876ecb3f4749",
    "every Bernoulli": "cd68e370ea25",
    "Bernoulli on lanes": "af8bd3c9d7a2",
    "every Beta": "21403ebe121f",
    "Beta on lanes": "0c8f716ab081",
    "every Cauchy": "cb42fe963f9b",
    "Cauchy on lanes": "ee844c8bdf0f",
    "every Gamma": "a9afae574ca4",
    "Gamma on lanes": "b0c1461bc9b7",
    "every Exponential": "7cdaacad11c8",
    "Exponential on lanes": "64f9d8f57405",
    "every Geometric": "4073f68d42ba",
    "Geometric on lanes": "02991a1d508a",
    "every Gumbel": "5324e6322485",
    "Gumbel on lanes": "ad53b40f7912",
    "every Laplace": "ed7d62ac93d8",
    "Laplace on lanes": "82737a6aff09",
    "every Logistic": "385cf2b5c4ea",
    "Logistic on lanes": "1380e1aa7a9f",
    "every LogNormal": "39b4257046fa",
    "LogNormal on lanes": "930e26cba246",
    "every NegativeBinomial": "13fd2c8f5bfd",
    "NegativeBinomial on lanes": "8871c573aa37",
    "every Normal": "66edfafdd153",
    "Normal on lanes": "fd5deae5135a",
    "every Pareto": "d98562737253",
    "Pareto on lanes": "a24e413cd814",
    "every Poisson": "4c47e8203b81",
    "Poisson on lanes": "ba30f61a7515",
    "every StudentT": "0b026bb3f9b6",
    "StudentT on lanes": "23ce4fce8858",
    "every Triangular": "ed86175fbcf4",
    "Triangular on lanes": "3a3391b079d6",
    "every TruncatedNormal": "8a068f89cfed",
    "TruncatedNormal on lanes": "c0f77442eb51",
    "every Uniform": "7e7f7ef651cf",
    "Uniform on lanes": "bfd905a3059b",
    "every Weibull": "c92646fd2ca4",
    "Weibull on lanes": "344712bd1186",
    "Generator.beta": "ae69243bcbbd",
    "Generator.binomial": "3daea6f2b99b",
    "Generator.chisquare": "50599b6cb8f3",
    "Generator.exponential": "2cc1f37a124c",
    "Generator.f": "3c5c53034e0e",
    "Generator.gamma": "6fd88bebf770",
    "Generator.geometric": "9b4221283664",
    "Generator.gumbel": "cba080c068d7",
    "Generator.hypergeometric": "013a368e5864",
    "Generator.integers": "e7f2984d45b2",
    "Generator.laplace": "6d3d7054979d",
    "Generator.logistic": "8ed5682aea3f",
    "Generator.lognormal": "ebea65b818f0",
    "Generator.logseries": "b7fb30a1f6b0",
    "Generator.negative_binomial": "fb1b81f95061",
    "Generator.noncentral_chisquare": "62e2fa037db9",
    "Generator.noncentral_f": "0706031ee174",
    "Generator.normal": "4d17648bdb60",
    "Generator.pareto": "ef6d80ca6a03",
    "Generator.poisson": "503c00da5ba4",
    "Generator.power": "7eb163c939ee",
    "Generator.random": "263da32086a9",
    "Generator.rayleigh": "433e8d811e86",
    "Generator.standard_cauchy": "17a025bfd6c6",
    "Generator.standard_exponential": "c958c2a5098f",
    "Generator.standard_gamma": "43d1994d5b30",
    "Generator.standard_normal": "addb0b994f12",
    "Generator.standard_t": "a162d64a003c",
    "Generator.triangular": "bc460f8ce337",
    "Generator.uniform": "a02e03cf5a0e",
    "Generator.vonmises": "135dc2e564a1",
    "Generator.wald": "5156e09d9e4d",
    "Generator.weibull": "df83e770c8f9",
    "Generator.zipf": "fa8afda2a630",
    "Generator.bytes": "8d0805c62527",
    "Generator.choice": "9c8e41d1cd37",
    "Generator.shuffle": "47bf4d9f4cfc",
    "Generator.permutation": "47778271c116",
    "Generator.permuted": "bc35f26f08c1",
    "Generator.dirichlet": "1231d6c9e2d7",
    "Generator.multinomial": "de3aa3ff53aa",
    "Generator.multivariate_hypergeometric": "aba7bd11e107",
    "Generator.multivariate_normal": "bd27f369d550",
    "Generator, varied": "b94dc26a75b6",
    "compiled": "49813fd4a6f5",
    "Copula": "327f6521cfe9",
    "from_logpdf": "43bafce35c73",
    "alias": "aac085e141fe",
    "dynamic": "07c69c8327a0",
    "categorical": "1deef24d9a54",
    "choice": "7bf9503ce413",
    "multinomial": "b9c033fe90ce",
    "stratified": "dbf8aec3290c",
    "systematic": "06a5f4d74f46",
    "residual": "d769b9976b3b",
    "ssp": "e2753be014dd",
    "psis": "16bd6c6e2149",
    "accept": "3afa3aaf767b",
    "logspace": "4e7113419c1b",
    "moments": "7bc3589188ec",
    "rejection": "f4d72f2bcb2c",
    "expect": "f1892cfd5396",
    "antithetic": "802d31322142",
    "qmc": "6902f83b6e79",
    "quantile": "255a0b889ce9",
    "tail_mean": "e17327eb42a4",
    "simulate": "4c1641ccc3a5",
    "steered": "34b8ebef3ccb",
    "noisy": "cb756dcc5107",
    "smc": "2899259e7674",
    "subset": "e9c3cc8844a1",
}


@njit
def philox_words(key, low, high):
    return philox(key, low, high)


@njit
def raw(stream, out):
    for i in range(0, out.size, WIDTH):
        store(out, i, next_words(stream))


@pytest.mark.parametrize(
    ("word", "expected"),
    [(0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"), (-1, "408f276d 41c83b0e a20bc7c6 6d5451fd")],
)
def test_philox_known_answers(word, expected):
    halves = np.array(philox_words(word, word, word), "<i8").view("<u4")
    assert " ".join(f"{half:08x}" for half in halves) == expected


def test_xoshiro_known_answers():
    """The outputs of the reference implementation from the state 1, 2, 3, 4."""
    stream, out = np.repeat([1, 2, 3, 4, 0], WIDTH), np.empty(5 * WIDTH, np.int64)
    raw(stream, out)
    expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    assert out.view(np.uint64).reshape(5, WIDTH).T.tolist() == [expected] * WIDTH


def test_each_lane_is_seeded_from_its_position():
    stream, key, chunk = np.empty(STREAM_WORDS, np.int64), -12345678901234, 2**40 + 3
    njit(lambda stream, key, chunk: seek(stream, key, chunk))(stream, key, chunk)
    for lane in range(WIDTH):
        state = *philox_words(key, chunk, 2 * lane), *philox_words(key, chunk, 2 * lane + 1)
        assert tuple(stream[lane::WIDTH][:4]) == state


def test_extreme_words():
    least, greatest, normal = njit(lambda: (to_uniform(0), to_uniform(-1), to_normal_pair(0, 0)))()
    assert (least, greatest) == (2.0**-53, 1 - 2.0**-53)
    assert np.hypot(*normal) == pytest.approx(8.5717, abs=1e-4)


def test_threads_change_nothing_and_no_block_repeats():
    with threads(1):
        alone = mc.Uniform().sample(100_003, rng=77)
    np.testing.assert_array_equal(alone, mc.Uniform().sample(100_003, rng=77))
    assert len(np.unique(alone)) == len(alone)


@pytest.mark.parametrize("lag", [1, WIDTH, 2 * WIDTH, CHUNK])
def test_neighbours_are_independent(lag):
    cells = (mc.Normal().sample((50, 2, lag * -(-8192 // lag)), rng=lag) > 0).astype(int)
    pairs = cells.reshape(-1, 2, lag)
    assert (
        stats.chisquare(np.bincount((2 * pairs[:, 0] + pairs[:, 1]).ravel())).pvalue > FALSE_ALARM
    )


def test_kinds_of_seed():
    def draw(rng):
        return mc.Normal().sample(rng=rng)

    generator = np.random.default_rng(5)
    assert draw(5) == draw(np.random.SeedSequence(5)) == draw(generator) != draw(generator)
    assert draw(None) != draw(None)
    assert draw(np.random.MT19937(1)) == draw(np.random.MT19937(1)) != draw(np.random.MT19937(2))
    with pytest.raises(TypeError, match="rng"):
        draw("seed")
    with pytest.raises(ValueError, match="rng"):
        draw(-1)


@pytest.mark.parametrize("count", [1, 2])
def test_pinned_bits(count):
    with threads(count):
        assert digests() == PINNED


def test_pinned_bits_on_more_threads_than_cores():
    assert run_python("import pinned; print(pinned.digests())", NUMBA_NUM_THREADS="5") == str(
        PINNED
    )


def test_pinned_bits_with_avx2():
    """On a machine with no wider vectors, `test_pinned_bits` is this test."""
    cpu, features = "haswell", "avx avx2 fma bmi2"
    host = binding.get_host_cpu_features() if platform.machine() == "x86_64" else {}
    if not host.get("avx512f"):
        pytest.skip("this machine has no AVX-512")
    listed = ",".join(f"+{feature}" for feature in features.split())
    source = "import pinned; print(pinned.digests())"
    assert run_python(source, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=listed) == str(PINNED)


def test_the_vector_code_is_portable():
    """What the kernels emit also compiles for ARM."""
    from fastmc_kernels.discrete import alias
    from fastmc_kernels.engines import rejection
    from fastmc_kernels.logspace import sums as logspace

    mc.logsumexp(many := np.zeros(10**6)), mc.accept(many), mc.AliasTable([1]).sample(10**6)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    arm = binding.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
    for threaded in (alias.sample, logspace.sum_pieces, rejection.accept):
        fresh = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True)(
            threaded._work.py_func
        )
        fresh.compile(signature := threaded._work.signatures[0])
        text = fresh.inspect_llvm(signature)
        assert "llvm.x86" not in text
        module = binding.parse_assembly(text)
        module.triple, module.data_layout = arm.triple, str(arm.target_data)
        assert ".2d" in arm.emit_assembly(module)
