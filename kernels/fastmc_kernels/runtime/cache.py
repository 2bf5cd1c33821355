"""A disk cache for compiled kernels, keyed on the source of the whole package.

Numba's own cache goes stale when a callee in another file changes, and its index file can be
overwritten by a concurrent process. Here each compiled signature is one atomically written file.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize


@functools.cache
def source_stamp() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Files:
    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self.folder / f"{self.name}.{variant}.{source_stamp()}.nbc"

    def load(self, key: object) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: object, data: object) -> None:
        draft = self.folder / f"{uuid.uuid4().hex}.tmp"
        draft.write_bytes(serialize.dumps(data))
        os.replace(draft, self._path(key))
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            if source_stamp() not in path.name:
                path.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def _index_key(self, signature: Any, codegen: Any) -> object:
        return signature, codegen.magic_tuple()

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next process time, no more
            super().save_overload(signature, data)


def enable(dispatcher: Any) -> None:
    """Cache a dispatcher on disk, if there is a writable folder to do it in."""
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)


def folder_of(dispatcher: Any) -> str | None:
    return str(dispatcher._cache.cache_path) if isinstance(dispatcher._cache, _Cache) else None
