"""The file that holds saved results: one line of JSON, and then the numbers of its arrays.

The line is an envelope of `_core/storage.py`. Its content has the size and the SHA-256 of the
numbers, which are little-endian float64. In the JSON an array is `{"at": 0, "shape": [1000, 2]}`,
where `at` counts the numbers before it. So no claim of a size is believed beyond the file's own.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats

from .._core import checks as check
from .._core import storage

_START = b'{"format": "fastmc.'
_MOST_AXES = 32


class DamagedError(ValueError):
    def __str__(self) -> str:
        return f"it is damaged: {self.args[0]}"


class Writer:
    """This gathers the arrays of one file. It copies none until that is written."""

    def __init__(self) -> None:
        self._arrays, self._count = list[Any](), 0

    def add(self, array: ArrayLike) -> dict[str, Any]:
        self._arrays.append(array := np.asarray(array))
        self._count += array.size
        return {"at": self._count - array.size, "shape": [*array.shape]}

    def _numbers(self) -> Iterator[memoryview]:
        return (np.ascontiguousarray(x, "<f8").reshape(-1).data for x in self._arrays)

    def pieces(self, kind: str, content: dict[str, Any]) -> Iterator[bytes | memoryview]:
        digest = hashlib.sha256()
        for piece in self._numbers():
            digest.update(piece)
        content = content | {"numbers": self._count, "numbers_sha256": digest.hexdigest()}
        yield json.dumps(storage.seal(kind, content)).encode() + b"\n"
        yield from self._numbers()


class Reader:
    """It raises a ValueError that completes the sentence "The file cannot be read: "."""

    def __init__(self, path: Path, kind: str) -> None:
        with path.open("rb") as file:
            start = file.read(64)
            if not start.startswith(_START):
                is_checkpoint = b'"fastmc.checkpoint"' in start
                raise ValueError(
                    f"it is not a fastmc.{kind}" + ", but a checkpoint" * is_checkpoint
                )
            file.seek(0)
            try:
                self.content = storage.unseal(kind, json.loads(file.readline()))
            except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
                raise DamagedError(f"its first line is not JSON ({error})") from None
            size = path.stat().st_size - file.tell()
            claimed = self.content.get("numbers") if isinstance(self.content, dict) else None
            if type(claimed) is not int or 8 * claimed != size:
                raise DamagedError(f"it claims {claimed} numbers, but has room for {size // 8}")
            self._numbers = check.allocate((claimed,), "<f8")
            file.readinto(self._numbers.data)
        if hashlib.sha256(self._numbers.data).hexdigest() != self.content.get("numbers_sha256"):
            raise DamagedError("the checksum of its numbers is wrong")

    def array(self, place: dict[str, Any], *shape: int | None) -> Floats:
        """Return an array, which must have the `shape` if one is given. None is any length."""
        start, found = place["at"], place["shape"]
        if len(found) > _MOST_AXES or not all(type(x) is int and x >= 0 for x in (start, *found)):
            raise DamagedError("an array has no valid shape")
        if start + math.prod(max(x, 1) for x in found) > len(self._numbers) + 2**17 * (0 in found):
            raise DamagedError(f"it claims an array of shape {(*found,)}, which it has no room for")
        pairs = zip(shape, found, strict=False)
        if shape and (len(shape) != len(found) or any(x not in (None, y) for x, y in pairs)):
            raise DamagedError(f"an array has the shape {(*found,)}, which does not fit the rest")
        return (
            self._numbers[start : start + math.prod(found)].reshape(found).astype(float, copy=False)
        )
