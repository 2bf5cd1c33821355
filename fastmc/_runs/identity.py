"""Telling whether two runs, in different processes, are of the same problem.

Digests of the code and of the data notice a change that few samples would show. The first chunk's
means notice a change in whatever the digests cannot see. Checkpoints store all three, so a change
to what is digested needs a new format version.
"""

import dataclasses
import functools
import hashlib
import numbers
import sys
import types
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .._compiler.vectorized import Vectorized
from .._core import storage
from .._discrete.alias import AliasTable
from .._discrete.dynamic import DynamicTable
from .._statistics.summary import Summary
from ..distributions._base import Distribution
from .local import Run

_LIBRARIES = {"fastmc", "numba", "numpy", "scipy", "pandas", *sys.stdlib_module_names} - {
    "__main__"
}

OPENS_OTHERWISE = "another problem: the first samples give different values"


def _is_library(name: Any) -> bool:
    return str(name).partition(".")[0] in _LIBRARIES


class _Digests:
    def __init__(self) -> None:
        self.code, self.data, self._seen = hashlib.sha256(), hashlib.sha256(), set[int]()

    def _add_code(self, code: types.CodeType) -> None:
        self.code.update(code.co_code + repr(code.co_names).encode())
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                self._add_code(constant)
            elif not isinstance(constant, (str, frozenset)):  # messages, and an unstable order
                self.code.update(repr(constant).encode())

    def _parts(self, value: Any, names: frozenset[str], in_python: bool) -> list[Any]:
        if isinstance(value, functools.partial):
            return [value.func, value.args, tuple(sorted(value.keywords.items()))]
        if isinstance(value, Distribution):
            fields = dataclasses.fields(value)  # type: ignore[arg-type]
            return [type(value).__name__, *(getattr(value, field.name) for field in fields)]
        if isinstance(value, (AliasTable, DynamicTable)):
            return [value.probabilities]
        if isinstance(value, types.MethodType):
            return [value.__self__, value.__func__]
        if isinstance(value, types.ModuleType) and not _is_library(value.__name__):
            return [vars(value)[name] for name in sorted(names & {*vars(value)})]
        if isinstance(value, tuple) or (isinstance(value, list) and not in_python):
            return list(value)  # in Python, a list is as likely to be a log or a counter
        if hasattr(value, "dist") and hasattr(value, "kwds"):  # frozen by SciPy
            return [value.dist.name, value.args, tuple(sorted(value.kwds.items()))]
        return (
            [value.__name__]
            if isinstance(value, (np.ufunc, types.BuiltinFunctionType, types.FunctionType))
            else []
        )

    def _add_function(self, function: types.FunctionType, in_python: bool) -> None:
        from .._compiler.scalar.snapshot import cell_values, globals_in, names_in

        code, scope = function.__code__, function.__globals__
        self._add_code(code)
        used = [scope[name] for name in globals_in(code) if name in scope]
        defaults = function.__defaults__, tuple(sorted((function.__kwdefaults__ or {}).items()))
        for value in (*used, *cell_values(function), *defaults):
            self.add(value, names_in(code), in_python)

    def add(self, value: Any, names: frozenset[str] = frozenset(), in_python: bool = False) -> None:
        if isinstance(value, types.FunctionType):
            if id(value) in self._seen:
                return
            self._seen.add(id(value))
        if isinstance(value, Vectorized):
            self.add(value.function, names, in_python=True)
        elif isinstance(value, Dispatcher):
            self.add(value.py_func, names)
        elif isinstance(value, types.FunctionType) and not _is_library(value.__module__):
            self._add_function(value, in_python)
        elif isinstance(value, str):
            self.data.update(f"{len(value)}:{value}".encode())
        elif isinstance(value, numbers.Number) or hasattr(type(value), "__array__"):
            array = np.asarray(value)
            if array.dtype.kind in "fiub":
                self.data.update(repr(array.shape).encode() + array.astype("<f8").tobytes())
        else:
            for part in self._parts(value, names, in_python):
                inner = (
                    names - {part.__name__.rpartition(".")[2]}
                    if isinstance(part, types.ModuleType)
                    else names
                )
                self.add(part, inner, in_python)


def identity_of(run: Run) -> dict[str, Any]:
    task, digests = run.task, _Digests()
    target = task.ratio and (task.ratio.target or task.ratio.function)
    digests.add((tuple(function for _, function in task.functions), task.source, target))
    if task.change:
        digests.add(task.change.identity)
    opening = Summary(run.opening.tree.total()[0])
    return {
        "seed": str(task.key),
        "method": [
            task.ratio is not None,
            task.self_normalize,
            task.paired,
            run.columns,
            len(task.functions),
            *["qmc"] * task.qmc,
        ],
        "data": digests.data.hexdigest(),
        "code": digests.code.hexdigest(),
        "python": sys.implementation.cache_tag,
        "opening": {
            "count": opening.count,
            "mean": storage.pack(opening.mean),
            "spread": storage.pack(np.sqrt(opening.squares / (opening.total or 1)) * opening.scale),
            "log_mean_weight": storage.pack(np.array(opening.log_mean_weight)),
        },
    }


def _open_alike(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Allowing for the last bits of another machine's libraries."""
    if one["count"] != other["count"]:
        return True  # one is shorter than a chunk, and so has nothing to pass on
    mean, spread, weight = (
        [storage.unpack(side[name]) for side in (one, other)]
        for name in ("mean", "spread", "log_mean_weight")
    )
    allowed = 1e-9 * spread[0] + 1e-13 * np.abs(mean[0])
    same = (np.abs(mean[0] - mean[1]) <= allowed) & (np.abs(spread[0] - spread[1]) <= allowed)
    return bool(same.all() and np.isclose(weight[0], weight[1], rtol=1e-13, atol=1e-9))


def difference(one: dict[str, Any], other: dict[str, Any]) -> str | None:
    if one["seed"] != other["seed"]:
        return "another seed"
    if one["method"] != other["method"]:
        return "another problem: the estimator, or the number of outputs or controls, differs"
    if one["data"] != other["data"]:
        return "another problem: a distribution, or a function or its data, differs"
    if one["python"] == other["python"] and one["code"] != other["code"]:
        return "another problem: the code of a function differs"
    if not _open_alike(one["opening"], other["opening"]):
        return OPENS_OTHERWISE
    return None
