"""What several test modules share."""

import contextlib
import os
import subprocess
import sys
import textwrap
import warnings
import zlib
from unittest import mock

import numba
import numpy as np
import pandas as pd
import pytest

import fastmc as mc
from fastmc._compiler.backend.tiers import Executable
from fastmc._core.stages import evaluate_at
from fastmc._linking.bridge import Reference
from fastmc._linking.linker import Linker
from fastmc._linking.tiering import Tiering
from fastmc._linking.witnesses import Witnesses
from fastmc_kernels.runtime.arrays import CHUNK

FALSE_ALARM = 1e-5
"""The chance that each goodness-of-fit test would fail correct code, had it another seed."""

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, pipes or files")


def assert_within_error(value, stderr, truth):
    """Five standard errors: a false alarm once in 1.7 million."""
    assert np.all(np.abs(np.subtract(value, truth)) <= 5 * np.asarray(stderr)), (
        value,
        stderr,
        truth,
    )


def assert_estimates(estimate, truth):
    assert_within_error(estimate.value, estimate.stderr, truth)


def assert_frequencies(indices, probabilities):
    from scipy import stats

    probabilities = np.asarray(probabilities, float)
    counts = np.bincount(np.ravel(indices), minlength=len(probabilities))
    possible = probabilities > 0
    assert len(counts) == len(probabilities)
    assert not counts[~possible].any()
    expected = probabilities[possible] / probabilities.sum() * counts.sum()
    assert stats.chisquare(counts[possible], expected).pvalue > FALSE_ALARM


def assert_follows(x, law):
    """Chi-squared, over cells that reach into both tails. `law` needs `cdf` and `ppf`.

    Cuts are left out where floats are too coarse for the mass, as at a pole.
    """
    tail = 20 / len(x) * 4.0 ** np.arange(4)
    cuts = np.unique(law.ppf(np.r_[tail, np.arange(1, 40) / 40, 1 - tail]))
    if not np.all(x == np.round(x)) or np.abs(x).max() > 2**53:
        with np.errstate(all="ignore"):
            near = cuts + np.array([[-4], [4]]) * np.maximum(np.spacing(np.abs(cuts)), 1e-305)
            cuts = cuts[np.diff(law.cdf(near), axis=0)[0] < 0.1 / len(x) ** 0.5 / 40]
    below = law.cdf(cuts)
    cuts, below = (part[np.minimum(below, 1 - below) > 10 / len(x)] for part in (cuts, below))
    assert np.all((x >= law.ppf(0)) & (x <= law.ppf(1))), law
    if len(cuts):
        assert_frequencies(np.searchsorted(cuts, x), np.diff(np.r_[0, below, 1]))
    else:  # nearly all the mass is on one float, or on two
        middle = law.ppf(0.5)
        cut = np.nextafter(middle, np.inf if middle < law.ppf(1) else -np.inf)
        share, count = law.cdf(cut), np.sum(x <= cut)
        assert abs(count - share * len(x)) < 5 * (len(x) * share * (1 - share)) ** 0.5 + 5, law


def coverage_of(name, estimator, truth, runs):
    """How often the 95% interval of `estimator(rng)` holds the truth. The name is the seed."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    with unwarned():
        estimates = [estimator(rng) for _ in range(runs)]
    intervals = np.array([estimate.interval() for estimate in estimates])
    assert np.mean([estimate.reliable for estimate in estimates]) >= 0.95
    return np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))


def assert_pythons_outcomes(trial, n):
    """Each outcome is that of the real function, to the last bit. Python checks none in the run."""
    with mock.patch.object(Witnesses, "check"):
        run = mc.simulate(trial, n, rng=0)
    if run.path != "python":
        np.testing.assert_array_equal(run.samples, [run.replay(k) for k in range(n)])
    return run


def assert_on_lanes_as_in_python(trial, n=60, rtol=1e-9):
    """Python checks no outcome in the run, and gives few, so that a wrong one would show."""
    calls = mock.patch.object(Reference, "__call__", autospec=True, side_effect=Reference.__call__)
    with mock.patch.object(Witnesses, "check"), unwarned(), calls as in_python:
        run = mc.simulate(trial, n, rng=0, nan_policy="omit")
    assert run.path == "simd", mc.explain(trial).reason
    assert in_python.call_count < n / 4
    np.testing.assert_allclose(run.samples, [run.replay(k) for k in range(n)], rtol, 1e-13)
    return run


def on_path(path, function, points):
    """A function's values at points of shape (n,) or (n, d), from the path asked for.

    "simd" is the interpreter, and "native" and "single" are compiled. Python checks none of them.
    """
    points, linker = np.asarray(points, float), Linker()
    if path == "scalar":  # which is for jitted functions
        given, function = function, numba.njit(lambda x: given(x))
    dim = points.shape[1] if points.ndim == 2 else None
    first = "simd" if path in ("native", "single") else path
    linked = linker.link("f", function, dim, first)
    assert linked.path == first, linked.reason

    def values():
        assert linker.path == first, linker.link("f", function, dim).reason
        with running(path), mock.patch.object(Witnesses, "check"):
            return evaluate_at(
                linker, linked.stage, points.reshape(len(points), -1), linked.outputs
            )

    linked.is_on_probation = False
    found = linker.settle(values, quietly=True)
    return found if linked.shape else found[:, 0]


@contextlib.contextmanager
def running(path):
    """Hold every tape to a tier: "native" on sixteen lanes, "single" on one, or the interpreter."""
    lanes = {"native": 16, "single": 1}.get(path)

    def best(executable, work):
        usable = (x for x in executable._natives if x.lanes == lanes and x.done <= work.done)
        return max(usable, key=lambda x: len(x.done), default=None)

    def choice(executable, work):
        present = best(executable, work)
        executable.was_cut_short = False
        new = (x for x in executable._new_variants(work) if x.lanes == lanes and x != present)
        return next(new, None)

    def before(tiering, outlook, real=Tiering.before):
        return real(tiering, outlook._replace(size=CHUNK, seconds=1e-9))

    with (
        mock.patch.multiple(Executable, _best=best, _choice=choice),
        mock.patch.object(Tiering, "before", before),
        mock.patch.object(Tiering, "_best_for", mock.PropertyMock(return_value=None)),
    ):
        yield


@contextlib.contextmanager
def threads(count):
    before = numba.get_num_threads()
    numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
    try:
        yield
    finally:
        numba.set_num_threads(before)


@contextlib.contextmanager
def unwarned():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.ReliabilityWarning)
        yield


def run_python(source, **environment):
    """What a new interpreter prints."""
    search = os.pathsep.join([os.path.dirname(__file__), os.environ.get("PYTHONPATH", "")])
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(source)],
        env={**os.environ, "PYTHONPATH": search, **environment},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def as_users_hold(values, folder):
    """Small whole numbers, in every container and layout that should make no difference."""
    clean = np.array(values, float)
    locked = clean.copy()
    locked.setflags(write=False)
    mapped = np.memmap(folder / "values", float, "w+", shape=clean.shape)
    mapped[:] = clean
    unaligned = np.frombuffer(b"\0" + clean.tobytes(), float, offset=1)
    return [
        list(values),
        tuple(values),
        pd.Series(values, index=range(len(values), 0, -1)),
        *(clean.astype(kind) for kind in ("i1", "u8", "i8", "f2", "f4", ">f8", ">i4", "g", "O")),
        locked,
        mapped,
        unaligned,
        np.repeat(clean, 3)[::3],
        clean[::-1].copy()[::-1],
        np.ma.array(clean),
    ]


NOT_REAL_ARRAYS = [
    np.ma.array([1.0, 2, 3], mask=[0, 1, 0]),
    np.array([1 + 1j, 2, 3]),
    ["1", "2", "3"],
    [1, None, 3],
    np.array([1, 2, 3], "datetime64[D]"),
]


@numba.njit
def untraced(x):
    """The number as it is, by a way that Numba knows and the tracer does not."""
    return np.array([x]).view(np.int64).view(np.float64)[0]


def assert_refused(path, reason, call):
    """A checkpoint is not used, and is left as it is."""
    before = path.read_bytes()
    with pytest.raises(ValueError, match=reason):
        call()
    assert path.read_bytes() == before


def print_faults(outcome, first, last):
    """Run a fuzzer over some seeds. `outcome` gives whether one ran on lanes, and any fault."""
    on_lanes, seeds = 0, range(int(first), int(last))
    for seed in seeds:
        ran, fault = outcome(seed)
        on_lanes += ran
        print(*[f"# seed {seed}\n{fault}\n"] * bool(fault), end="", flush=True)
    print(f"{on_lanes} of {len(seeds)} ran on lanes")
