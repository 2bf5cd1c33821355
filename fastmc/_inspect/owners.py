"""A module's name in; whose code it is, out.

There are three owners. A *library* is the standard library, or a package that fastmc has rules for.
Any other package is *installed*. The rest is the user's own.
"""

import functools
import sys
import types
from typing import TypeGuard

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "numba"} - {"__main__"}
_LIBRARIES |= {"fastmc", "fastmc_kernels", "sre", "collections_abc", "math_integer"}
_SERVICES = {"logging", "threading", "concurrent", "asyncio", "multiprocessing", "io", "_io"}
_SERVICES |= {"tqdm", "matplotlib", "distributed", "pytest", "_pytest", "IPython", "ipykernel"}


def package_of(module: object) -> str:
    return str(module).partition(".")[0]


@functools.lru_cache(maxsize=4096)
def is_library(module: object) -> bool:
    """Cython gives the classes of its functions a module that is named after its version."""
    return package_of(module) in _LIBRARIES or str(module).startswith("_cython_")


def is_installed(module: object) -> bool:
    """Return whether a module is a library's, or is of any other installed package."""
    if is_library(module):
        return True
    file = str(getattr(sys.modules.get(str(module)), "__dict__", {}).get("__file__"))
    return module != "__main__" and ("site-packages" in file or "dist-packages" in file)


def is_users(function: object) -> TypeGuard[types.FunctionType]:
    """Return whether this is a Python function that is not a library's, and so is traced."""
    if type(function) is not types.FunctionType:
        return False
    return not is_library(function.__globals__.get("__name__"))


def is_service_module(module: object) -> bool:
    """Return whether its objects, such as loggers, lead to the whole process and not to a model."""
    return package_of(module) in _SERVICES


def is_service(kind: type) -> bool:
    is_one = any(is_service_module(base.__module__) for base in kind.__mro__)
    return is_one and is_installed(kind.__module__)
