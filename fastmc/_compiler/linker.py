"""Making the stages of one call, and choosing the path on which each function runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import BLOCK, ROW, WIDTH, Floats
from fastmc_kernels.runtime.host import no_fork
from fastmc_kernels.runtime.jit import require_jit
from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._core.pacing import Runner
from .._core.stages import evaluate_at
from .._statistics.estimate import Path
from .vectorized import is_vectorized

T = TypeVar("T")

_STREAM = 0
"""In place of a dimension, for a function that takes a stream."""

_MOST_RUNS = WIDTH / 2
"""A function that must run more often than this for each group of lanes is quicker as a scalar."""


@dataclass
class Linked:
    """A user's function on its current path. `shape` is that of its result for one sample."""

    name: str
    function: Any
    dim: int | None
    path: Path
    stage: Stage
    shape: tuple[int, ...] = ()
    shape_is_known: bool = False

    @property
    def outputs(self) -> int:
        return math.prod(self.shape)


class _ShapeChangedError(Exception):
    pass


class Linker(Runner):
    """How often lanes disagree, and how long an array result is, show only on running.

    So a call starts with a trial on its first samples, which `settle` repeats until nothing more
    is learnt. The outcome depends on the seed alone.
    """

    def __init__(self) -> None:
        self._linked: dict[tuple[int, int | None], Linked] = {}
        self._errors: list[BaseException] = []
        self._guards: list[tuple[Stage, str]] = []
        self.is_settled = False

    @property
    def path(self) -> Path:
        paths = {linked.path for linked in self._linked.values()}
        return "numpy" if "numpy" in paths else "scalar" if "scalar" in paths else "simd"

    @property
    def needs_trial(self) -> bool:
        return bool(self._linked)

    @property
    def calls_python(self) -> bool:
        return self.path == "numpy"

    def link(self, name: str, function: Any, dim: int | None) -> Linked:
        key = id(check.function(name, function)), dim
        if key not in self._linked:
            make = self._batched if is_vectorized(function) else self._compiled
            self._linked[key] = make(name, function, dim)
        check.outputs(name, self._linked[key].outputs)
        return self._linked[key]

    def link_scalar(self, name: str, function: Any, dim: int | None) -> Stage:
        """For a function that must give one number."""
        linked = self.link(name, function, dim)
        if linked.outputs != 1 and linked.shape_is_known:
            raise TypeError(f"{name} must return one number for a sample, not {linked.outputs}")
        return linked.stage

    def link_defined(self, name: str, function: Any, variable: str) -> Stage:
        """For a function of a number whose NaN nothing later would catch."""
        inner = self.link_scalar(name, function, None)
        guard = Stage(combine.refuse_nan(), [math.nan], [inner])
        self._guards.append((guard, f"{name} returned nan at {variable}"))
        return guard

    def link_sampler(self, function: Any, dim: int | None) -> Stage:
        linked = self.link("sample", function, _STREAM)
        if linked.shape_is_known and linked.outputs != (dim or 1):
            raise ValueError(f"sample returns {linked.outputs} numbers, but dim is {dim}")
        return linked.stage

    def _compiled(self, name: str, function: Any, dim: int | None, simd: bool = True) -> Linked:
        require_jit()
        with no_fork:
            from . import compiler  # which takes a while, and teaches Numba about users' functions

        takes: compiler.Takes = "number" if dim is None else "stream" if dim == _STREAM else "point"
        code, data, simd = compiler.compile_stage(name, function, takes, simd)
        stage = Stage(code.code, [0, 0, 1], data, work=-(-(dim or 0) // ROW), owner=code)
        path: Path = "simd" if simd else "scalar"
        shape = (1,) if code.shape is None else code.shape
        return Linked(name, function, dim, path, stage, shape, code.shape is not None)

    def _batched(self, name: str, function: Any, dim: int | None) -> Linked:
        from fastmc_kernels.compiler.callback import python_stage

        def block(x: Floats, out: Floats) -> None:
            batch = x[0].copy() if dim is None else x.T.copy("F")
            batch.setflags(write=False)
            values = _batch_values(name, function(batch), len(batch))
            shape, was_known = values.shape[:-1], linked.shape_is_known
            if was_known and shape != linked.shape:
                raise ValueError(f"{name} returned a different number of outputs than before")
            linked.shape, linked.shape_is_known = shape, True
            if linked.outputs != len(out):
                raise _ShapeChangedError
            out[:] = values

        linked = Linked(name, function, dim, "numpy", python_stage(block, self._errors))
        return linked

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Call a kernel, and raise what a Python function raised inside it."""
        try:
            return work(*arguments)
        except combine.NotANumberError:
            guard, text = next(pair for pair in self._guards if not np.isnan(pair[0].parameters[0]))
            raise ValueError(f"{text} = {guard.parameters[0]}") from None
        except Exception:
            if not self._errors:
                raise
        raise self._errors.pop()

    def settle(self, trial: Callable[[], T]) -> T:
        """`trial` links its functions, and runs them on one thread."""
        while True:
            try:
                result = trial()
            except _ShapeChangedError:
                continue
            except Exception as error:
                if not (self._learn_lengths() or self._blame_lanes(error)):
                    raise
            else:
                if not self._drop_lanes(_keeps_diverging):
                    self.is_settled = True
                    return result

    def _learn_lengths(self) -> bool:
        for linked in self._linked.values():
            if linked.path != "numpy" and not linked.shape_is_known:
                length = int(linked.stage.parameters[-1])
                if length != 1:
                    if length == 0:
                        raise ValueError(f"{linked.name} returned an empty array") from None
                    linked.shape, linked.shape_is_known = (length,), True
                    return True
        return False

    def _blame_lanes(self, error: Exception) -> bool:
        """Vectors of lanes neither broadcast nor grow without limit, as arrays do."""
        from fastmc_kernels.compiler.vector import UnsuitedError

        return isinstance(error, UnsuitedError) and self._drop_lanes(lambda linked: True)

    def _drop_lanes(self, applies: Callable[[Linked], bool]) -> bool:
        chosen = {k: v for k, v in self._linked.items() if v.path == "simd" and applies(v)}
        for key, linked in chosen.items():
            self._linked[key] = self._compiled(linked.name, linked.function, linked.dim, simd=False)
        return bool(chosen)


def _keeps_diverging(linked: Linked) -> bool:
    runs, groups, _ = linked.stage.parameters
    return bool(runs > _MOST_RUNS * max(groups, 1))


def _batch_values(name: str, result: Any, size: int) -> Floats:
    """What a vectorized function returned, with the samples along the last axis."""
    label = f"the result of {name}"
    if isinstance(result, tuple) and result:
        parts = [check.real_array(label, part) for part in result]
        if all(part.shape in ((), (size,)) for part in parts) and any(p.ndim for p in parts):
            return np.stack(np.broadcast_arrays(*parts))
        found: Any = [part.shape for part in parts]
    else:
        values = check.real_array(label, result)
        if values.ndim in (1, 2) and len(values) == size and values.size:
            return values.T
        found = values.shape
    raise ValueError(f"{name} must return one value or row for each of {size} samples, not {found}")


def settled_values(linker: Linker, make: Callable[[], tuple[Stage, int]], points: Floats) -> Floats:
    """As `evaluate_at`, after the linker's trial. `make` gives the stage and its outputs."""

    def values(some: Floats) -> Floats:
        stage, outputs = make()
        return evaluate_at(linker, stage, some, outputs)

    if not linker.is_settled:
        make()
        if linker.needs_trial:
            first = linker.settle(lambda: values(points[:BLOCK]))
            return np.concatenate([first, values(points[BLOCK:])]) if len(points) > BLOCK else first
    return values(points)
