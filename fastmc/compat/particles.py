"""fastmc's resampling schemes for the `particles` package."""

import functools
from typing import Any

import numpy as np

from fastmc_kernels.discrete.resample_small import SCHEMES

from ._global_state import resample_globally

__all__ = ["register"]


def _scheme(scheme: int, W: Any, M: Any = None) -> Any:
    return resample_globally(W, len(W) if M is None else M, scheme, np.int64)


def _registered(f: Any, /, **arguments: Any) -> Any:
    register()
    return f(**arguments)


def _distribute(original: Any, f: Any, *arguments: Any, **options: Any) -> Any:
    """Workers are new processes, so each task registers the schemes for itself."""
    return original(functools.partial(_registered, f), *arguments, **options)


def register() -> None:
    """Add "fastmc_systematic" and the other schemes to `particles.resampling.rs_funcs`.

    This holds in the worker processes of `multiSMC` too.
    """
    from particles import resampling, utils

    if getattr(utils.distribute_work, "func", None) is not _distribute:
        utils.distribute_work = functools.partial(_distribute, utils.distribute_work)
    for scheme, name in enumerate(SCHEMES):
        resampling.rs_funcs[f"fastmc_{name}"] = functools.partial(_scheme, scheme)
