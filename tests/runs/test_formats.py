"""Files that earlier commits wrote. Those of version 1 are from release 0.2.0 or before."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastmc as mc
import stored_problem
from fastmc._core import storage
from fastmc_kernels.runtime.arrays import CHUNK
from fastmc_kernels.statistics.summary import MEAN
from stored_problem import bits
from support import assert_refused

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.mark.parametrize(
    ("name", "run", "truth"),
    [
        ("1", stored_problem.estimate, [1, 0.5]),
        ("1-adapted", stored_problem.integral, 1.4993318),
        ("1-custom", stored_problem.walk, None),
        ("1-counts", stored_problem.counts, 100),
        ("1-twins", stored_problem.twins, 35 + np.sqrt(np.pi / 2)),
        ("1-wide", stored_problem.wide, 500),
        ("2", stored_problem.estimate, [1, 0.5]),
        ("2-twins", stored_problem.twins, 35 + np.sqrt(np.pi / 2)),
    ],
)
def test_a_stored_run_keeps_its_sums(path, name, run, truth):
    sealed = json.loads((FIXTURES / f"checkpoint-{name}.json").read_text())
    stored, n = sealed["content"], 2**19
    assert sealed["version"] == int(name[0])
    path.write_text(json.dumps(sealed))
    resumed = run(n, checkpoint=path, rng=None)
    if truth is None:
        fresh = run(n, rng=0)
        assert np.all(abs(resumed.value - fresh.value) < 5 * np.hypot(resumed.stderr, fresh.stderr))
    else:
        assert abs(np.ravel(resumed.value - truth) / np.maximum(resumed.stderr, 1e-7)).max() < 5
    assert json.loads(path.read_text())["version"] == 3
    assert bits(run(n, checkpoint=path)) == bits(resumed)

    sums = storage.unpack(stored["sums"])
    sums[..., 1, MEAN] += 1  # which only a run that uses the stored sums can notice
    changed = storage.seal("checkpoint", stored | {"sums": storage.pack(sums)})
    path.write_text(json.dumps(changed | {"version": sealed["version"]}))
    moved = np.ravel(run(n, checkpoint=path).value - resumed.value)[0]
    assert moved == pytest.approx(stored["chunks"] * CHUNK / n, rel=0.02)


def test_the_stored_samples_of_a_changed_sampler_are_the_old_ones(path):
    """The figure is the one that the release which wrote the file gave."""
    shutil.copy(FIXTURES / "checkpoint-1-counts.json", path)
    assert stored_problem.counts(2 * CHUNK, checkpoint=path).value == 100.01312255859375
    assert stored_problem.counts(2 * CHUNK).value != 100.01312255859375


def test_version_1_still_refuses_another_problem(path):
    shutil.copy(FIXTURES / "checkpoint-1-counts.json", path)
    assert_refused(
        path,
        "a distribution",
        lambda: mc.expect(lambda x: x, mc.Poisson(100.01), 10**5, checkpoint=path),
    )
    shutil.copy(FIXTURES / "checkpoint-1-adapted.json", path)
    for other in ({"qmc": False}, {"adapt": False, "qmc": True}):
        with pytest.raises(ValueError, match="another problem"):
            stored_problem.integral(10**7, checkpoint=path, **other)


def test_a_trial_in_python_of_version_2_goes_on_as_its_release_would_have(path):
    """The figures are those that release 0.4.0, which wrote the file, gave for an unbroken run."""
    shutil.copy(FIXTURES / "checkpoint-2-python.json", path)
    for _ in range(2):  # the second time, the file is of version 3
        with pytest.warns(mc.PerformanceWarning):
            sizes = stored_problem.in_python(3 * CHUNK, checkpoint=path)["size"]
        assert sizes.mean.value == pytest.approx(2.9936614311596172, rel=1e-14)
        assert sizes.samples[5] == sizes.replay(5) == 4.096772291605728


def test_version_3_holds_the_outcomes_of_a_trial_in_python(path):
    shutil.copy(FIXTURES / "checkpoint-3-python.json", path)
    for n in (40, 50):
        with pytest.warns(mc.PerformanceWarning):
            run = stored_problem.in_python(n, checkpoint=path, rng=None)
        assert run["size"].samples[:40].mean() == pytest.approx(3.0792919229654423, rel=1e-14)
        assert list(run["side"].samples[:40]).count("left") == 26
        assert len(stored_problem.CALLS) == n - 40


def test_version_1_accumulators():
    x = np.c_[np.arange(50.0), np.arange(50) % 7]
    stored = json.loads((FIXTURES / "accumulators-1.json").read_text())
    pickled = pickle.loads((FIXTURES / "accumulators-1.pickle").read_bytes())
    for plain, weighted in (
        (mc.Moments.from_dict(stored[0]), mc.WeightedMoments.from_dict(stored[1])),
        pickled,
    ):
        np.testing.assert_allclose(plain.update(x).cov, np.cov(np.r_[x, x].T))
        np.testing.assert_allclose(weighted.cov, np.cov(x.T, aweights=np.exp(x[:, 1] / 7), ddof=0))
        assert (
            weighted.estimate().pareto_k
            == mc.WeightedMoments().update(x, x[:, 1] / 7).estimate().pareto_k
        )


def test_version_1_accumulators_without_diagnostics():
    x = np.c_[np.arange(50.0), np.arange(50) % 7]
    stored = json.loads((FIXTURES / "accumulators-lean-1.json").read_text())
    plain, weighted = mc.Moments.from_dict(stored[0]), mc.WeightedMoments.from_dict(stored[1])
    np.testing.assert_allclose(plain.update(x).cov, np.cov(np.r_[x, x].T))
    np.testing.assert_allclose(weighted.cov, np.cov(x.T, aweights=np.exp(x[:, 1] / 7), ddof=0))
    assert plain.estimate().reliable is weighted.estimate().reliable is None


def test_a_fitted_map_is_part_of_the_problem(path):
    stored_problem.integral(2**16, checkpoint=path)
    assert_refused(
        path,
        "another problem",
        lambda: stored_problem.integral(2**17, checkpoint=path, adapt=False, qmc=True),
    )
