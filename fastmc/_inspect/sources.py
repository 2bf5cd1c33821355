"""A module's name in; a digest of its source file, out. The module is not imported for this."""

import ast
import functools
import hashlib
import importlib.machinery
import os
import sys
from pathlib import Path


def file_of(module: str) -> str | None:
    """Return the path of the Python source from which a module has been, or would be, loaded."""
    file, folders, name = None, None, ""
    for part in module.split("."):
        name = f"{name}.{part}".lstrip(".")
        if name in sys.modules:
            scope = vars(sys.modules[name])
            file, folders = scope.get("__file__"), scope.get("__path__", [])
        elif spec := importlib.machinery.PathFinder.find_spec(name, folders):
            file, folders = spec.origin, spec.submodule_search_locations or []
        else:
            return None
    return file if file and file.endswith(".py") and os.path.isfile(file) else None


@functools.lru_cache(maxsize=256)
def _digest(source: bytes) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef)) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest()


def source_digest(file: str | None) -> str | None:
    """Comments, docstrings and layout do not count."""
    return file and _digest(Path(file).read_bytes())
