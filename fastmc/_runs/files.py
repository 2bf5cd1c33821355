"""Owning a file: keeping other runs away from it, and replacing it whole."""

import contextlib
import errno
import os
import stat
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

_PAUSES = 0.01, 0.03, 0.1, 0.3, 1.0  # seconds
_held: dict[tuple[int, Path], object] = {}
"""By process and path. The system's locks do not keep out other threads of their own process."""


class InUseError(Exception):
    pass


def checked_path(name: str, given: object) -> Path:
    """Return the whole path of a file that is to be written."""
    if not isinstance(given, (str, os.PathLike)):
        raise TypeError(f"{name} must be a path, not {type(given).__name__}")
    path = Path(given).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder of {name} {path} does not exist")
    return path


def _lock(descriptor: int) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # which no child inherits
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise InUseError from None
        raise


def _locked(marker: Path) -> int | None:
    """None where nothing can be locked, as in a read-only folder."""
    while True:
        with contextlib.ExitStack() as undo:
            try:
                descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError:
                return None
            undo.callback(os.close, descriptor)
            with contextlib.suppress(OSError):  # a file system without locks
                _lock(descriptor)
            with contextlib.suppress(FileNotFoundError):  # its last holder has just removed it
                if os.path.samestat(os.fstat(descriptor), marker.stat()):
                    undo.pop_all()
                    return descriptor


def _release(marker: Path, descriptor: int) -> None:
    """The marker goes while it is still locked. But Windows removes no file that is open, and so
    also none that another run has just taken.
    """
    if sys.platform == "win32":
        os.close(descriptor)
    with contextlib.suppress(OSError):
        marker.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


@contextlib.contextmanager
def sole_use(path: Path) -> Iterator[None]:
    """Raises InUseError if another run has the path. The system frees it if that run dies."""
    marker, key, token = path.with_name(f".{path.name}.lock"), (os.getpid(), path), object()
    if _held.setdefault(key, token) is not token:
        raise InUseError
    descriptor = None
    try:
        descriptor = _locked(marker)
        yield
    finally:
        if descriptor is not None:
            _release(marker, descriptor)
        del _held[key]


def _copy_access(source: Path, target: Path) -> None:
    found = source.stat()
    if sys.platform != "win32":
        for owner in (found.st_uid, -1), (-1, found.st_gid):
            with contextlib.suppress(OSError):  # which only some users may do
                os.chown(target, *owner)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            for name in os.listxattr(source):  # access control lists among them
                os.setxattr(target, name, os.getxattr(source, name))
    target.chmod(stat.S_IMODE(found.st_mode))


def _move(draft: Path, path: Path) -> None:
    """Windows refuses while a reader or a virus scanner has either file open, which soon passes."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    return os.replace(draft, path)


def replace(path: Path, pieces: Iterable[bytes | memoryview]) -> None:
    """Whenever the process dies, the path holds the old bytes or the new. Permissions are kept."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            with contextlib.suppress(FileNotFoundError):
                _copy_access(path, draft)
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        _move(draft, path)
    finally:
        draft.unlink(missing_ok=True)
