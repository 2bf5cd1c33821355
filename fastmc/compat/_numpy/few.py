"""Up to some thousands of NumPy's draws: a form in, a function with little to set up out."""

import itertools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from fastmc_kernels.distributions.law import MOST_PARAMETERS
from fastmc_kernels.distributions.numpy_forms import Form
from fastmc_kernels.distributions.stages import checker_of, sampler_of
from fastmc_kernels.engines.apply import few_with_of

from ..._core.checks import key_from

_WHOLE = frozenset({int, np.int64})
_REAL = _WHOLE | {float, np.float64}


def few_of(form: Form, whole: Any) -> Callable[..., Any]:
    """See `Few.run`. `whole` is the type of counts."""
    law, fields, dtype = form.law, form.fields, np.dtype(whole if form.law.is_count else float)
    kinds = [_WHOLE if domain.is_whole else _REAL for domain in law.domains.values()]
    usual = set(itertools.product(*kinds[: len(form.parameters.split())]))
    padding, code = (0.0,) * (MOST_PARAMETERS - len(kinds)), list[Any]()

    def run(rng: Any, size: Any, *given: Any) -> Any:
        if tuple(map(type, given)) not in usual:
            return None
        if not code:  # it is loaded at first use
            if numba.config.DISABLE_JIT:
                return None
            code.append((checker_of(law), few_with_of(dtype), sampler_of(law, [0.0] * len(kinds))))
        (are_valid, fill, stage), (a, b, c, d) = code[0], fields(*given) + padding
        if not are_valid(a, b, c, d):
            return None
        samples = np.empty(size, dtype)
        fill(stage.address, key_from(rng), samples.ravel(), a, b, c, d)
        return samples

    return run
