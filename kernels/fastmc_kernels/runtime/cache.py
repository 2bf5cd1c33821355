"""A disk cache for compiled kernels, keyed on the source of the whole package.

Numba's own cache goes stale when a callee in another file changes, its index file can be
overwritten by a concurrent process, and it loads damaged machine code. Here each compiled signature
is one atomically written file that starts with its own digest.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.compiler import CompileResult

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 32


def _stamp_on_disk() -> str:
    """Kernels call nothing of NumPy's, so they depend only on the layout of its arrays."""
    versions = numba.__version__, llvmlite.__version__, np.__version__.partition(".")[0]
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


SOURCE_STAMP = _stamp_on_disk()
"""That of the source which this process imported, whatever is installed later."""


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _Cache(caching.NullCache):
    """Writes to the first of Numba's folders that is writable. It also reads those that are not."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, file = function, Path(function.__code__.co_filename)
        name = function.__qualname__.replace("<", "").replace(">", "")
        self._name = f"{file.stem}.{name}.{sys.implementation.cache_tag}"

    def _folders(self) -> list[Path]:
        chosen = [caching.UserProvidedCacheLocator] if numba.config.CACHE_DIR else []
        locators = *chosen, caching.InTreeCacheLocator, caching.UserWideCacheLocator
        file = self._function.__code__.co_filename
        return [Path(locator(self._function, file).get_cache_path()) for locator in locators]

    @property
    def cache_path(self) -> Path | None:
        return next(filter(_is_writable, self._folders()), None)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = signature, codegen.magic_tuple(), self._function.__code__.co_firstlineno
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return f"{self._name}.{variant}.{SOURCE_STAMP}.nbc"

    def _contents(self, name: str) -> Iterator[bytes]:
        for folder in self._folders():
            try:
                stored = (folder / name).read_bytes()
            except OSError:
                continue
            digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            in_use = folder == self.cache_path or not _is_writable(folder)
            if in_use and digest == _digest(folder / name, content):
                yield content

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = next(self._contents(self._file_name(signature, context.codegen())), None)
        return None if content is None else CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (folder := self.cache_path) is None or compiled.library.has_dynamic_globals:
            return
        path = folder / self._file_name(signature, compiled.codegen)
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):  # a full disk costs the next process time, no more
            if _stamp_on_disk() != SOURCE_STAMP:
                return  # modules that were imported since may be of the newer source
            content = serialize.dumps(compiled._reduce())
            try:
                draft.write_bytes(_digest(path, content) + content)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)
            for other in folder.glob(f"{self._name}.*.nbc"):
                if SOURCE_STAMP not in other.name:
                    other.unlink(missing_ok=True)


def enable(dispatcher: Any) -> None:
    """Cache a dispatcher on disk, unless there is no source to tell its versions apart."""
    if os.path.isfile(dispatcher.py_func.__code__.co_filename):
        dispatcher._cache = _Cache(dispatcher.py_func)


def folder_of(dispatcher: Any) -> Path | None:
    """Where its code would be written."""
    return dispatcher._cache.cache_path if isinstance(dispatcher._cache, _Cache) else None
