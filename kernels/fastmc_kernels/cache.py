"""Keeping users' `cache=True` functions from being loaded with another fastmc.

Their cache files name `_require_stamp` in this module, so it stays outside the folders.
"""

from typing import Any

from .runtime.cache import SOURCE_STAMP


def _require_stamp(stamp: str) -> "_Guard":
    if stamp != SOURCE_STAMP:
        raise FileNotFoundError("compiled with another fastmc")  # which Numba takes as a miss
    return _GUARD


class _Guard:
    def __call__(self) -> None:
        """Numba calls this on loading. By then unpickling has done the checking."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _require_stamp, (SOURCE_STAMP,)


_GUARD = _Guard()


def tie_to_source(context: Any) -> None:
    """Keep the function being compiled, and its callers, from being loaded with another fastmc.

    A user's `cache=True` function holds a copy of our code, and Numba watches only their file.
    """
    context.active_code_library._reload_init.add(_GUARD)
