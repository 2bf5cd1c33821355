"""Large problems fit in memory, and those past a limit are refused at once."""

import copy
import pickle
import sys

import numpy as np
import pytest

import fastmc as mc
from support import run_python, unwarned

NORMAL = mc.Normal()


def with_outputs(count):
    shifts = np.arange(count) / count
    return lambda x: x + shifts


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_ten_thousand_outputs_take_under_a_gigabyte():
    source = """
        import re, numpy as np, fastmc as mc
        shifts = np.linspace(0, 1, 10**4)
        found = mc.expect(lambda x: x + shifts, mc.Normal(), 20_000, rng=0)
        assert np.allclose(found.value - shifts, found.value[0])
        print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    """
    assert int(run_python(source)) * 1024 < 10**9


def test_too_many_outputs():
    with pytest.raises(ValueError, match="70000 numbers, but the limit is 65536"):
        mc.expect(with_outputs(70_000), NORMAL, 100)
    with pytest.raises(MemoryError, match="tails of so many outputs"):
        mc.expect(with_outputs(10**4), NORMAL, 10**15)
    with pytest.raises(MemoryError, match="covariance of 1000000 columns"):
        mc.Moments().update(np.zeros((2, 10**6)))


@pytest.mark.parametrize("wrap", [mc.Product, lambda d: mc.Mixture([d, NORMAL], [1, 1])])
def test_the_deepest_nesting_works_and_a_deeper_one_is_refused(wrap, tmp_path):
    law = NORMAL
    for _ in range(100):
        law = wrap(law)
    assert repr(pickle.loads(pickle.dumps(copy.deepcopy(law)))) == repr(law)
    with unwarned():
        found = mc.expect(np.sum, law, 64, proposal=law, qmc=True, checkpoint=tmp_path / "run")
    assert found.ess == pytest.approx(64)
    with pytest.raises(ValueError, match="may nest 100 deep"):
        wrap(law)


def test_a_part_counts_each_time_that_it_appears():
    law = NORMAL
    for _ in range(20):
        law = mc.Product(law, law)
    with pytest.raises(ValueError, match="2097152 parts, but the limit is 1048576"):
        mc.Product(law, law)
