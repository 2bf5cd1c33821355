"""Pieces of work, claimed by Numba's threads or by Python's."""

import math
import os

import numpy as np
import pytest

import fastmc as mc
from fastmc_kernels.runtime import threads as runtime
from stored_problem import bits
from support import threads


@pytest.fixture(params=[0.0, math.inf], ids=["usual", "crowded"])
def either_threads(request, monkeypatch):
    monkeypatch.setattr(runtime._process, "crowded_until", request.param)


def results():
    x = mc.Normal().sample(700_001, rng=0)
    drawn = mc.rejection_sample(mc.Beta(3, 5), mc.Uniform(), 200_000, log_bound=1, rng=0)
    estimates = mc.expect(math.exp, mc.Normal(), 10**6, rng=0), mc.Moments().update(x).estimate()
    arrays = x, mc.softmax(x), drawn.samples
    return [array.tobytes() for array in arrays], drawn.proposals, [*map(bits, estimates)]


def test_bits_do_not_depend_on_who_claims_what(either_threads):
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    with threads(1):
        serial = results()
    assert all(results() == serial for _ in range(3))
    assert cores is None or os.sched_getaffinity(0) == cores


def test_the_first_bad_sample_is_the_one_reported(either_threads):
    def message():
        with pytest.raises(ValueError, match="f returned nan") as caught:
            mc.expect(lambda x: np.sqrt(4.2 - x), mc.Normal(), 2 * 10**6, rng=0)
        return str(caught.value)

    with threads(1):
        serial = message()
    assert {message() for _ in range(5)} == {serial}
