"""Whether a checkpoint of format version 1 is of a given run. Nothing new is written this way.

Such a file holds digests of the code and of the data, which name the classes that 0.2 used, and the
means of the first chunk. The digests are made here exactly as they were then. The means must match
only where the samplers still draw the same numbers.
"""

import dataclasses
import functools
import hashlib
import math
import numbers
import sys
import types
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .._discrete.alias import AliasTable
from .._discrete.dynamic import DynamicTable
from .._inspect.code import cell_values, names_in
from .._linking.vectorized import Vectorized
from ..distributions._base import Distribution
from ..distributions._scipy import is_scipys_own
from .edges import is_piled
from .identity import other_options
from .local import Run
from .opening import OPENS_OTHERWISE, opens_alike

_LIBRARIES = {"fastmc", "numba", "numpy", "scipy", "pandas", *sys.stdlib_module_names} - {
    "__main__"
}

_MIRRORING = {"Normal", "LogNormal", "Uniform", "Exponential", "Cauchy", "StudentT"}
_MIRRORING |= {"MultivariateNormal", "MultivariateT", "FromPpf", "FromCdf"}
_SAME_STREAMS = _MIRRORING | {"Gamma", "Beta", "TruncatedNormal", "Dirichlet"}
_SAME_STREAMS |= {"Product", "Mixture", "Affine", "Warped"}
"""When a release changes one of these samplers, it must be taken out."""


@dataclasses.dataclass(frozen=True)
class _Old:
    """A distribution, as 0.2 held it. Its methods stand for the two that antithetic pairs used."""

    name: str
    fields: tuple[Any, ...]

    def _ppf(self) -> None: ...


class _OldBatched(_Old):
    def _ppf(self) -> None: ...


def _from_scipy(frozen: Any) -> _Old:
    shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    name = frozen.dist.name if is_scipys_own(frozen.dist) else None
    if name == "t" and shapes[0] < math.inf:
        return _Old("StudentT", (*shapes, loc, scale))
    if name in ("norm", "t", "cauchy"):
        return _Old("Cauchy" if name == "cauchy" else "Normal", (loc, scale))
    if name == "uniform":
        return _Old("Uniform", (loc, loc + scale))
    if name == "truncnorm":
        return _Old("TruncatedNormal", (loc, scale, *(loc + end * scale for end in shapes)))
    standard = {
        "expon": lambda: _Old("Exponential", (1,)),
        "gamma": lambda: _Old("Gamma", (*shapes, 1)),
        "chi2": lambda: _Old("Gamma", (shapes[0] / 2, 2)),
        "lognorm": lambda: _Old("LogNormal", (0, *shapes)),
        "beta": lambda: _Old("Beta", shapes),
        "bernoulli": lambda: _Old("Bernoulli", shapes),
        "binom": lambda: _Old("Binomial", shapes),
        "poisson": lambda: _Old("Poisson", shapes),
    }.get(str(name))
    if standard is None:
        return _OldBatched("BatchedUnivariate", (frozen, None))
    return standard() if (loc, scale) == (0, 1) else _Old("Affine", (standard(), loc, scale))


def _as_then(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_then, value))
    if not isinstance(value, Distribution):
        return value
    if hasattr(value._origin, "kwds"):
        return _from_scipy(value._origin)
    fields = (getattr(value, field.name) for field in dataclasses.fields(value))  # type: ignore[arg-type]
    return _Old(type(value).__name__, _as_then(tuple(fields)))


def _mirrored(law: _Old) -> _Old:
    first, *rest = law.fields
    if law.name in ("Product", "Mixture"):
        return _Old(law.name, (tuple(map(_mirrored, first)), *rest))
    if law.name in ("Affine", "Warped"):
        return _Old(law.name, (_mirrored(first), *rest))
    is_small = law.name == "Bernoulli" or (law.name == "Poisson" and first < 10)
    is_small = is_small or (law.name == "Binomial" and first * min(rest[0], 1 - rest[0]) < 10)
    if is_small or law.name in _MIRRORING:
        return law
    return _Old("FromPpf", (Vectorized(law._ppf), None, -math.inf, math.inf))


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
        if isinstance(value, (Distribution, _Old)):
            old = _as_then(value)
            return [old.name, *old.fields]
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
        code, scope = function.__code__, function.__globals__
        self._add_code(code)
        used = [scope[name] for name in names_in(code).globals if name in scope]
        defaults = function.__defaults__, tuple(sorted((function.__kwdefaults__ or {}).items()))
        for value in (*used, *cell_values(function), *defaults):
            self.add(value, names_in(code).every, in_python)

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


def _draws_as_before(value: Any) -> bool:
    if isinstance(value, _Old):
        is_rounded_anew = value.name == "Beta" and min(value.fields) < 1
        return (
            value.name in _SAME_STREAMS and not is_rounded_anew and _draws_as_before(value.fields)
        )
    if isinstance(value, Vectorized) and isinstance(
        getattr(value.function, "__self__", None), _Old
    ):
        return False  # mirrored through SciPy's quantiles
    return all(map(_draws_as_before, value)) if isinstance(value, tuple) else True


def difference(stored: dict[str, Any], run: Run) -> str | None:
    """As `Identity.difference`."""
    if reason := other_options(stored, run):
        return reason
    task, digests = run.task, _Digests()
    target, source = (
        task.ratio and (task.ratio.target or task.ratio.function),
        _as_then(task.source),
    )
    drawn = _mirrored(source) if task.paired and not task.scramblings else source
    digests.add((tuple(function for _, function in task.functions), drawn, target))
    if task.change:
        digests.add(task.change.identity)
    if stored["data"] != digests.data.hexdigest():
        return "another problem: a distribution, or a function or its data, differs"
    if (
        stored["python"] == sys.implementation.cache_tag
        and stored["code"] != digests.code.hexdigest()
    ):
        return "another problem: the code of a function differs"
    if task.change:  # whose source is uniform
        exactly = not task.change.is_stretched
    else:
        is_plain = not (task.scramblings or (task.ratio and is_piled(task.source)))
        exactly = is_plain and _draws_as_before(drawn)
    return None if opens_alike(stored["opening"], run, exactly) else OPENS_OTHERWISE
