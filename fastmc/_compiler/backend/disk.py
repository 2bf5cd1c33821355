"""The object files of compiled programs, kept on disk beside the kernels' cache.

A file is named after a digest of its program, of the CPU and of fastmc's kernels, and then after
its `Variant`. It is read and written as a kernel's file is, so one that is damaged or has been
renamed is never run. Beyond a limit in size, the files that were used least lately are removed.
"""

import contextlib
import hashlib
import json
import math
import os
from pathlib import Path
from typing import NamedTuple

from numba.core.registry import cpu_target

from fastmc_kernels.compiler import native
from fastmc_kernels.runtime import cache

_SETTING, _USUAL_MEGABYTES = "FASTMC_PROGRAM_CACHE_MB", 100
_FOLDERS = cache.Folders(native.compiled, "programs")


class Variant(NamedTuple):
    """One way to compile a program. It leaves out the witnesses of the sides that are `done`."""

    lanes: int
    refills: bool
    done: frozenset[int]


def most_bytes() -> float:
    text = os.environ.get(_SETTING) or _USUAL_MEGABYTES
    with contextlib.suppress(ValueError):
        if 0 <= (megabytes := float(text)) <= math.inf:
            return megabytes * 1e6
    raise ValueError(f"{_SETTING} must be a number of megabytes, or 0 for no cache, not {text!r}")


def _stem(key: str) -> str:
    whole = key, cpu_target.target_context.codegen().magic_tuple(), cache.SOURCE_STAMP
    return hashlib.sha256(repr(whole).encode()).hexdigest()[:32]


def load(key: str) -> dict[Variant, bytes]:
    """Return the object file of each variant that is stored under a key."""
    found = {}
    for path, content in _FOLDERS.read(f"{_stem(key)}.*.bin") if most_bytes() else ():
        header, _, code = content.partition(b"\n")
        lanes, refills, done = json.loads(header)
        found[Variant(lanes, refills, frozenset(done))] = code
        with contextlib.suppress(OSError):
            os.utime(path)
    return found


def _files_in(folder: Path) -> list[tuple[float, int, str]]:
    """Return the time of use, the size and the path of each file, from the newest."""
    files = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):  # another process may have just removed it
                files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    return sorted(files, reverse=True)


def save(key: str, variant: Variant, code: bytes) -> None:
    """Store an object file if that can be done. A failure only costs the next process time."""
    if len(code) > (room := most_bytes()) or not (folder := _FOLDERS.writable):
        return
    header = json.dumps([*variant[:2], sorted(variant.done)]).encode()
    name = f"{_stem(key)}.{hashlib.sha256(header).hexdigest()[:16]}.bin"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        cache.write(folder / name, header + b"\n" + code)
    for _, size, path in _files_in(folder):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                os.unlink(path)


def is_kept() -> bool:
    """Return whether a program that is compiled now will be there for the next process."""
    return bool(most_bytes() and _FOLDERS.writable)


def description() -> str:
    if not most_bytes():
        return f"none: {_SETTING} is 0"
    if not (folder := _FOLDERS.writable):
        return "none: no folder is writable"
    sizes = [size / 1e6 for _, size, _ in _files_in(folder)]
    return f"{folder} ({len(sizes)} files, {sum(sizes):.1f} of {most_bytes() / 1e6:g} MB)"
