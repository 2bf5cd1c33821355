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
from numba.core.runtime import rtsys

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


class Folders:
    """Numba's folders for a function's code, or with `within` a folder in each of them.

    Files are written to the first that is writable. Those that are not writable are read too.
    """

    def __init__(self, function: Callable[..., Any], within: str = "") -> None:
        self._function, self._within = function, within

    def _all(self) -> list[Path]:
        chosen = [caching.UserProvidedCacheLocator] if numba.config.CACHE_DIR else []
        locators = *chosen, caching.InTreeCacheLocator, caching.UserWideCacheLocator
        file = self._function.__code__.co_filename
        return [Path(x(self._function, file).get_cache_path(), self._within) for x in locators]

    @property
    def writable(self) -> Path | None:
        return next(filter(_is_writable, self._all()), None)

    def read(self, pattern: str) -> Iterator[tuple[Path, bytes]]:
        """Yield the files whose names match, but none that is damaged or had another name."""
        for folder in self._all():
            with contextlib.suppress(OSError):
                for path in folder.glob(pattern):
                    if folder != self.writable and _is_writable(folder):
                        break
                    with contextlib.suppress(OSError):  # another process may have just removed it
                        stored = path.read_bytes()
                        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                        if digest == _digest(path, content):
                            yield path, content


def write(path: Path, content: bytes) -> None:
    """Write a file that others see whole or not at all."""
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(_digest(path, content) + content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, file = function, Path(function.__code__.co_filename)
        name = function.__qualname__.replace("<", "").replace(">", "")
        self._name = f"{file.stem}.{name}.{sys.implementation.cache_tag}"
        self._folders = Folders(function)

    @property
    def cache_path(self) -> Path | None:
        return self._folders.writable

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = signature, codegen.magic_tuple(), self._function.__code__.co_firstlineno
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return f"{self._name}.{variant}.{SOURCE_STAMP}.nbc"

    def has_files(self) -> bool:
        return any(self._folders.read(f"{self._name}.*.{SOURCE_STAMP}.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba would load all its registries, which only compiling needs
        for _, content in self._folders.read(self._file_name(signature, context.codegen())):
            return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (folder := self.cache_path) is None or compiled.library.has_dynamic_globals:
            return
        with contextlib.suppress(OSError):  # a full disk costs the next process time, no more
            if _stamp_on_disk() != SOURCE_STAMP:
                return  # modules that were imported since may be of the newer source
            path = folder / self._file_name(signature, compiled.codegen)
            write(path, serialize.dumps(compiled._reduce()))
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


def is_ready(dispatcher: Any) -> bool:
    """Whether a kernel has been compiled, in this process or in one that cached it."""
    cache = dispatcher._cache
    return bool(dispatcher.overloads) or (isinstance(cache, _Cache) and cache.has_files())
