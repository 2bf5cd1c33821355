"""Code that other people might write gives Python's result, on whichever path."""

import random
import warnings

import more_probes
import numpy as np
import pytest
from probes import PROBES

import fastmc as mc

CUBE, SIZE = mc.Product(*[mc.Normal()] * 3), 8000


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def in_python(function, points):
    return np.array([function(x.copy() if x.ndim else float(x)) for x in points.samples], float)


@pytest.mark.parametrize("name", PROBES)
def test_a_probe(name):
    function, law, untouched, raises, average = PROBES[name]
    points = mc.importance_sample(law or CUBE, law or CUBE, SIZE, rng=1)
    if raises:
        with pytest.raises(raises):
            in_python(function, points)
        with pytest.raises(raises):
            points.expect(function)
        return
    random.seed(0)
    found, wanted = points.expect(function).value, in_python(average or function, points)
    assert not untouched or untouched()
    # Some 28 draws of 1 or -1 sum to within 24 but once in a million, and a frozen one cannot.
    allowed = 24 / SIZE if average else 1e-9 * np.abs(wanted).mean()
    assert abs(found - wanted.mean()) <= allowed


@pytest.mark.parametrize("name", more_probes.EFFECTS)
def test_a_branch_that_no_sample_takes_has_no_effect(name):
    before = more_probes.world()
    found = mc.expect(more_probes.never(more_probes.EFFECTS[name]), CUBE, 100, rng=0)
    assert more_probes.world() == before
    assert more_probes.MATRIX.flags.writeable
    assert found.value == pytest.approx(CUBE.sample(100, rng=0)[:, 2].mean())


@pytest.mark.parametrize("name", more_probes.DRAWS)
def test_a_draw_in_a_rare_branch_is_no_constant(name):
    """One that was frozen would give 1 or -1 in all 60 samples. Real ones agree once in 2**59."""
    draw, points = more_probes.DRAWS[name], np.zeros(10**4)
    points[2000::134] = 1.0
    sample = mc.WeightedSample(points, np.zeros(len(points)))
    assert abs(sample.expect(lambda x: draw() if x else 0.0).value) * len(points) < 59
