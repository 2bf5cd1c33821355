"""Ending the loops of users' scalar code, which have no frame to watch."""

import contextlib
from collections.abc import Iterator

import numpy as np

INTERRUPTED = np.zeros(1, np.int64)
"""While this is set, every `while` in that code raises KeyboardInterrupt."""


@contextlib.contextmanager
def interrupting(is_needed: bool) -> Iterator[None]:
    INTERRUPTED[0] += is_needed
    try:
        yield
    finally:
        INTERRUPTED[0] -= is_needed
