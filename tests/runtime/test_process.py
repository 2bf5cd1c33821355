"""What fastmc does to the process that it runs in."""

import gc
import sys
import weakref

import numpy as np
import pytest

import fastmc as mc
from support import run_python


def test_a_second_process_compiles_nothing():
    source = """
        import numpy as np, fastmc as mc
        from numba.core import event
        with event.install_recorder("numba:compile") as compiles:
            mc.logsumexp(mc.Normal().sample(10**6))
        print(len(compiles.buffer))
    """
    run_python(source)
    assert run_python(source) == "0"


@pytest.mark.parametrize(
    "call",
    [
        lambda: mc.Normal().sample(rng=0),
        lambda: mc.AliasTable([1, 2]).sample(rng=0),
        lambda: mc.expect(lambda x: x, mc.Normal(), 100, rng=0),
        lambda: mc.expect(mc.vectorized(lambda x: x), mc.Normal(), 100, rng=0),
    ],
)
def test_repeated_calls_keep_no_objects(call):
    counts = []
    for repeats in (100, 2000):
        for _ in range(repeats):
            call()
        gc.collect()
        counts.append(sys.getallocatedblocks())
    assert counts[1] - counts[0] < 500


def test_an_error_in_a_kernel_does_not_keep_its_arrays():
    x = np.full(10**6, np.nan)
    alive = weakref.ref(x)
    with pytest.raises(ValueError, match="nan"):
        mc.Moments().update(x)
    del x
    gc.collect()
    assert alive() is None


def test_many_live_tables():
    tables = [mc.AliasTable(np.arange(5) == k % 5) for k in range(20_000)]
    assert [table.sample(rng=0) for table in tables[-5:]] == [0, 1, 2, 3, 4]
