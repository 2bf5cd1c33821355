"""What compiling and tracing do to the host process: its forks, start method and collector."""

import contextlib
import gc
import multiprocessing
import os
from collections.abc import Iterator

from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

no_fork = global_compiler_lock
"""A fork waits for whichever thread holds this, as every compiling thread does.

The child would otherwise inherit locks that nothing will release, and LLVM in mid-change.
"""

if hasattr(os, "register_at_fork"):
    for _lock in (ffi.lib._lock._lock, no_fork._lock):  # they are taken in the reverse order
        os.register_at_fork(
            before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
        )


@contextlib.contextmanager
def start_method_left_open() -> Iterator[None]:
    """Numba's threads and tqdm make a `multiprocessing` lock, which fixes the start method."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """For work that makes many objects: collections would be slow, and run anyone's finalizers."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
