"""A seed gives the same draws however a call's arguments are spelled."""

import array
import collections
import ctypes
import fractions

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastmc import compat
from fastmc._core.checks import key_from
from fastmc.compat._numpy import whole
from fastmc_kernels.distributions.numpy_forms import FORMS

N = 10_000
VALUES = {
    "binomial": (300, 0.25),
    "geometric": (0.25,),
    "hypergeometric": (20, 30, 10),
    "logseries": (0.5,),
    "negative_binomial": (3, 0.5),
    "poisson": (40,),
    "triangular": (0, 1, 3),
}


def fresh():
    return compat.default_rng(0)


@pytest.mark.parametrize("size", [50, 100, 1001, 20_001, 30_001])
@pytest.mark.parametrize("name", [name for name, form in FORMS.items() if form.parameters])
def test_parameters(name, size):
    first, *rest = VALUES.get(name, (2, 3, 4)[: len(FORMS[name].parameters.split())])
    is_whole = name in ("binomial", "hypergeometric")
    full = np.full(size, first, int if is_whole else float)
    wanted = getattr(fresh(), name)(first, *rest, size)
    for given, sized in [
        (full, None),
        (full, size),
        ([full.tolist()], None),
        (pd.DataFrame([full]), None),
        (np.ma.array(full), None),
        (np.int16(first) if is_whole else np.float32(first), (1, size)),
        (first if is_whole else fractions.Fraction(first), np.int16(size)),
    ]:
        assert_array_equal(getattr(fresh(), name)(given, *rest, sized).ravel(), wanted)


@pytest.mark.parametrize("size", [100, 1000, N])
def test_common_numbers_as_in_numpy(size):
    scales = np.linspace(0, 2, size)
    assert_allclose(
        fresh().normal(scales, scales), scales * (1 + fresh().standard_normal(size)), 0, 1e-14
    )
    assert_allclose(fresh().exponential(scales), scales * fresh().standard_exponential(size))
    odd = np.r_[np.nan, np.inf, scales[2:]]
    assert_allclose(fresh().normal(odd), odd + fresh().standard_normal(size), 0, 1e-14)
    assert_array_equal(fresh().standard_normal(out=np.empty(size)), fresh().standard_normal(size))


def test_a_refused_call_leaves_the_state():
    rng = fresh()
    with pytest.raises(ValueError, match="scale < 0"):
        rng.normal(0, np.linspace(-1, 1, N))
    with pytest.raises(ValueError, match="pvals"):
        rng.multinomial(6, 0.5, N)
    assert rng.random() == fresh().random()


def test_vectors():
    for count, length in [(200, 100), (300, 100), (2, N)]:
        chances = np.full(length, 1 / length)
        wanted = fresh().multinomial(50, chances, count)
        assert_array_equal(fresh().multinomial(np.full(count, 50), chances), wanted)
        assert_array_equal(fresh().multinomial(50, np.tile(chances, (count, 1))), wanted)


class Rows(list):
    pass


def test_one_order_for_one_length(tmp_path, monkeypatch):
    monkeypatch.setattr(whole, "_MOST_COPIED", 8 * N)
    order, row = fresh().permutation(N), np.arange(N)
    table = np.add.outer(row, np.zeros((3, 2), int))
    mapped = np.memmap(tmp_path / "table", int, "w+", shape=table.shape)
    mapped[:] = table
    masked = np.ma.array(row.copy(), mask=row % 3 == 0)
    tables = [table.copy(), np.asfortranarray(table), mapped, masked, row.astype(object)]
    for x in [*tables, row.astype("i2"), Rows(row), collections.deque(row), array.array("q", row)]:
        assert_array_equal(np.reshape(fresh().permutation(x), (N, -1))[:, -1], order)
        fresh().shuffle(x)
        assert_array_equal(np.asarray(x).reshape(N, -1)[:, -1], order)
    assert_array_equal(masked.mask, order % 3 == 0)
    fresh().shuffle(across := np.ma.array([row, row]), axis=1)
    assert_array_equal(across, [order, order])
    with pytest.warns(UserWarning, match="you are shuffling a 'Series'"):
        fresh().shuffle(series := pd.Series(row))
    assert_array_equal(series, order)
    pairs = row.reshape(2, -1)
    for x in (pairs.astype(complex), pairs.astype(object), pairs.tolist()):
        assert_array_equal(fresh().permuted(x, axis=1), fresh().permuted(pairs, axis=1))


def test_a_key_has_64_bits_from_a_generator_of_32():
    class Narrow(np.random.PCG64):
        def random_raw(self, *_):
            return ctypes.c_uint32(super().random_raw()).value

    for bits in (Narrow(0), np.random.MT19937(0)):
        keys = np.array([key_from(bits) for _ in range(200)]).view(np.uint64)
        assert np.bitwise_or.reduce(keys ^ keys[0]) == 2**64 - 1
