"""Up to some thousands of NumPy's draws: a form in, a function with little to set up out."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from fastmc_kernels.distributions.law import MOST_PARAMETERS
from fastmc_kernels.distributions.loops import code_of
from fastmc_kernels.distributions.numpy_forms import Form
from fastmc_kernels.distributions.stages import bulk_sampler_of, checker_of
from fastmc_kernels.engines import elementwise
from fastmc_kernels.engines.apply import few_with_of
from fastmc_kernels.runtime.arrays import WIDTH

from ..._core.checks import key_from
from ..._core.stages import MOST_FEW

_WHOLE = frozenset({int, np.int64})
_REAL = _WHOLE | {float, np.float64}


def _with_arrays(form: Form, least: int, rng: Any, size: Any, given: tuple[Any, ...]) -> Any:
    """For parameters of float64, of which some are arrays."""
    if not all(type(x) in _REAL or (type(x) is np.ndarray and x.dtype == float) for x in given):
        return None
    shape = np.broadcast(*given).shape
    count, is_whole = math.prod(shape), any(x.is_whole for x in form.law.domains.values())
    is_plain = size is None or (type(size) is int and shape == (size,))
    if is_whole or not is_plain or not max(least, WIDTH) <= count <= MOST_FEW:
        return None
    fields = form.fields(*given)
    rows = np.empty((1 + len(fields), count + -count % WIDTH))
    for row, field in zip(rows[1:], fields, strict=True):
        row[:count].reshape(shape)[...] = field
    rows[:, count:] = rows[:, : -count % WIDTH]
    if not elementwise.few(code_of(form.law, "valid"), 0, rows):
        return None
    elementwise.few(code_of(form.law, "bulk"), key_from(rng), rows)
    return rows[0, :count].reshape(shape).astype(np.int64 if form.law.is_count else float)


def few_of(form: Form, whole: Any, least: int) -> Callable[..., Any]:
    """See `Few.run`. `whole` is the type of counts."""
    law, fields, dtype = form.law, form.fields, np.dtype(whole if form.law.is_count else float)
    kinds = [_WHOLE if domain.is_whole else _REAL for domain in law.domains.values()]
    usual = set(itertools.product(*kinds[: len(form.parameters.split())]))
    padding, code = (0.0,) * (MOST_PARAMETERS - len(kinds)), list[Any]()

    def run(rng: Any, count: float, size: Any, *given: Any) -> Any:
        if numba.config.DISABLE_JIT or dtype.itemsize < 8:
            return None
        if tuple(map(type, given)) not in usual:
            with contextlib.suppress(ValueError):  # NumPy says what is wrong with the shapes
                return _with_arrays(form, least, rng, size, given)
            return None
        if count > MOST_FEW:
            return None
        if not code:  # it is loaded at first use
            stage = bulk_sampler_of(law, [0.0] * len(kinds))
            code.append((checker_of(law), few_with_of(dtype), stage))
        (are_valid, fill, stage), (a, b, c, d) = code[0], fields(*given) + padding
        if not are_valid(a, b, c, d):
            return None
        samples = np.empty(size, dtype)
        fill(stage.address, key_from(rng), samples.ravel(), a, b, c, d)
        return samples

    return run
