"""fastmc's resampling schemes for the `particles` package."""

import functools
from typing import Any

import numpy as np

from fastmc_kernels.discrete.resample_small import SCHEMES

from ._global_state import resample_globally

__all__ = ["register"]


def _scheme(scheme: int, W: Any, M: Any = None) -> Any:
    return resample_globally(W, len(W) if M is None else M, scheme, np.int64)


def register() -> None:
    """Add "fastmc_systematic" and the other schemes to `particles.resampling.rs_funcs`."""
    from particles import resampling

    for scheme, name in enumerate(SCHEMES):
        resampling.rs_funcs[f"fastmc_{name}"] = functools.partial(_scheme, scheme)
