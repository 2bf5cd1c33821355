"""The envelope of everything that users store: JSON types, a format, a version and a checksum.

All versions hold summaries in the layout of `fastmc_kernels.statistics.summary`. A change to that
layout, or to the size of a chunk, needs a new version and a migration.
"""

import base64
import hashlib
import json
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats


def _newest(kind: str) -> int:
    """The version that is written.

    A checkpoint's second identifies a problem in another way, and its third adds `answers`.
    """
    return 3 if kind == "checkpoint" else 1


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def pack(array: Floats) -> dict[str, Any]:
    """Exactly, infinities included."""
    data = base64.b64encode(array.astype("<f8").tobytes()).decode()
    return {"shape": list(array.shape), "float64": data}


def unpack(packed: dict[str, Any]) -> Floats:
    flat = np.frombuffer(base64.b64decode(packed["float64"]), "<f8")
    return flat.reshape(packed["shape"]).astype(np.float64)


def seal(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """`content` may hold no floats outside `pack`, as JSON tools rewrite them."""
    return {
        "format": f"fastmc.{kind}",
        "version": _newest(kind),
        "sha256": _checksum(content),
        "content": content,
    }


def is_a(kind: str, stored: Any) -> bool:
    return isinstance(stored, dict) and stored.get("format") == f"fastmc.{kind}"


def unseal(kind: str, stored: Any) -> Any:
    """The content, or a ValueError that completes the sentence "... cannot be read: "."""
    if not is_a(kind, stored):
        found = stored.get("format") if isinstance(stored, dict) else None
        raise ValueError(f"it is not a fastmc.{kind}" + (f", but a {found}" if found else ""))
    version, newest = stored.get("version"), _newest(kind)
    if type(version) is int and version > newest:
        raise ValueError(f"its format version, {version}, is newer than {newest}: upgrade fastmc")
    if version not in range(1, newest + 1) or stored.get("sha256") != _checksum(
        stored.get("content")
    ):
        raise ValueError("it is damaged: its version or checksum is wrong")
    return stored["content"]
