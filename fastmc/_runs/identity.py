"""Telling whether two runs, in different processes or releases, are of the same problem.

A run's description holds nothing that depends on a sampler's bits:

    seed, method   the options
    laws           a digest of the distributions' public names and parameters
    points         some samples, and `values`, those of the user's functions there, unless they draw
                   or are slow
    data, code     digests of all that the functions refer to, which only this `release` compares
    scratch        the parts left out of those, which the functions change themselves
    opening        the first chunk's means, which may differ by chance

Checkpoints store it, so a change to any but `data` and `code` needs a new format version.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._core import storage
from .._core.stages import evaluate_at, fill
from .._core.version import __version__
from .._inspect.fingerprint import Fingerprint
from .._linking.trials import TrialFunction
from ..distributions._base import Distribution
from ..distributions._inversion import FromCdf, FromPpf
from .local import Run
from .opening import OPENS_OTHERWISE, opening_of, opens_alike
from .problem import Ratio
from .sobol import SCRAMBLINGS

_MOST_POINTS, _MOST_NUMBERS = 512, 2048
_LEVELS = np.linspace(0.01, 0.99, 15)
_STORED_NAMES = {"FromPpf": "from_ppf", "FromCdf": "from_cdf", "FromLogpdf": "from_logpdf"}
_STORED_NAMES |= {"Warped": "adapt", "Flat": "integrate", "Affine": "moved"}
_STORED_NAMES |= {"Batched": "scipy", "BatchedUnivariate": "scipy", "Seeds": "seeds"}
"""For the private classes, which may be renamed."""


def method_of(run: Run) -> list[Any]:
    task = run.task
    options = task.ratio is not None, task.self_normalize, task.paired
    return [
        *options,
        0 if run.has_gaps else run.columns,  # as those may grow
        len(task.functions),
        *["qmc"] * bool(task.scramblings),
        *[task.scramblings] * (task.scramblings not in (0, SCRAMBLINGS)),
        *["trial"] * bool(task.keeping),
    ]


def other_options(stored: dict[str, Any], run: Run) -> str | None:
    if stored["seed"] != str(run.task.key):
        return "another seed"
    own, theirs = method_of(run), [*stored["method"]]
    if not (own[3] and theirs[3]):
        theirs[3] = own[3]
    if theirs != own:
        return "another problem: the estimator, or the number of outputs or controls, differs"
    return None


def _parameters(value: Any, as_given: bool) -> Iterator[Any]:
    """Names and numbers. With `as_given`, SciPy's laws stay so, whatever they are mapped to."""
    if as_given and isinstance(value, Distribution) and hasattr(value._origin, "kwds"):
        value = value._origin
    if isinstance(value, Distribution):
        name = next(k.__name__ for k in type(value).__mro__ if k.__module__.startswith("fastmc."))
        yield _STORED_NAMES.get(name, name)
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]  # type: ignore[arg-type]
    elif hasattr(value, "kwds") and hasattr(value, "dist"):
        yield value.dist.name
        value = value.dist._parse_args(*value.args, **value.kwds)
    if isinstance(value, (list, tuple)):
        yield len(value)
        for part in value:
            yield from _parameters(part, as_given)
    elif isinstance(value, (int, float, np.number, np.ndarray)):
        yield np.shape(value), (np.asarray(value, "<f8") + 0.0).tobytes().hex()


def _laws_of(run: Run) -> list[Any]:
    task = run.task
    change = task.change and (task.change.identity, task.change.is_fitted)
    return [task.source, task.ratio and task.ratio.target, change]


def _digests_of_laws(run: Run) -> list[str]:
    """Either may match."""
    texts = (repr(list(_parameters(_laws_of(run), as_given))) for as_given in (True, False))
    return [hashlib.sha256(text.encode()).hexdigest() for text in texts]


def _inverted_in(value: Any) -> Iterator[Any]:
    """The laws that a user's function defines."""
    if isinstance(value, (FromPpf, FromCdf)):
        yield value
    elif isinstance(value, Distribution):
        for field in dataclasses.fields(value):  # type: ignore[arg-type]
            yield from _inverted_in(getattr(value, field.name))
    elif isinstance(value, (list, tuple)):
        for part in value:
            yield from _inverted_in(part)


def _points_of(run: Run) -> Floats:
    """Some at which the functions are evaluated, so none that has no weight."""
    task, dim = run.task, run.task.source._dim or 1
    size = min(max(_MOST_NUMBERS // (dim + run.columns), 4), _MOST_POINTS)
    if not run.may_repeat:
        return np.empty((0, dim))
    x = np.empty((size, dim))
    fill(run.linker, run.plain_sampler(), task.key, dim, x.reshape(-1))
    if run.log_weight:
        x = x[evaluate_at(run.linker, run.log_weight, x)[:, 0] > -np.inf]
    return task.change.points(run.linker, x) if task.change else x


def _values_at(run: Run, points: Floats) -> list[Floats]:
    if run.linker.draws or not (len(points) and run.may_repeat):
        return []
    values, ratio = [evaluate_at(run.linker, run.functions, points, run.columns)], run.task.ratio
    if ratio and not ratio.target:
        values.append(evaluate_at(run.linker, ratio.target_stage(run.linker), points))
    laws = {id(law): law for law in _inverted_in(_laws_of(run))}
    return values + [law.ppf(_LEVELS) for law in list(laws.values())[:8]]


@np.errstate(all="ignore")
def _are_alike(stored: Floats, found: Floats) -> bool:
    """But for what another release's arithmetic may do."""
    if stored.shape != found.shape or not stored.size:
        return stored.shape == found.shape
    usual = np.median(np.nan_to_num(np.abs(stored), posinf=0), axis=0)
    is_close = np.abs(stored - found) <= 1e-7 * (np.nan_to_num(np.abs(stored), posinf=0) + usual)
    return bool((is_close | (stored == found) | (np.isnan(stored) & np.isnan(found))).all())


class Identity:
    """Make it before any of the user's functions runs, from what a `Task` will hold."""

    def __init__(self, functions: Any, source: Distribution, ratio: Ratio | None) -> None:
        target = ratio and (ratio.target or ratio.function)
        posed = [f.as_posed if isinstance(f, TrialFunction) else f for _, f in functions]
        self._roots, self._scratch = (posed, source, target), set[str]()
        self._before = self._now = Fingerprint(self._roots)
        self._lasting: dict[str, Any] = {}

    def _look_again(self) -> None:
        self._now = Fingerprint(self._roots)
        self._scratch |= self._before.changed_in(self._now)

    def describe(self, run: Run) -> dict[str, Any]:
        """It may be called again, after more samples have shown what else the functions change."""
        if not self._lasting:
            points = _points_of(run)
            self._lasting = {
                "seed": str(run.task.key),
                "method": method_of(run),
                "laws": _digests_of_laws(run),
                "points": storage.pack(points),
                "values": [storage.pack(values) for values in _values_at(run, points)],
                "opening": opening_of(run),
            }
        self._look_again()
        return self._lasting | {
            "release": __version__,
            "environment": self._now.environment,
            "scratch": sorted(self._scratch),
            "data": self._now.digest(False, self._scratch),
            "code": self._now.digest(True, self._scratch),
        }

    def _other_program(self, stored: dict[str, Any]) -> str | None:
        self._look_again()
        without, states = set(stored["scratch"]), (self._before, self._now)
        self._scratch |= without
        if stored["environment"] == self._now.environment and all(
            state.digest(True, without) != stored["code"] for state in states
        ):
            return "another problem: the code of a function, or an object that it uses, differs"
        if all(state.digest(False, without) != stored["data"] for state in states):
            return "another problem: a function or its data differs"
        return None

    def difference(self, stored: dict[str, Any], run: Run) -> str | None:
        """What completes the sentence "The description is from ...", if it is not of this run."""
        if reason := other_options(stored, run):
            return reason
        is_trial = bool(run.task.keeping)  # whose source is fastmc's own choice
        if not is_trial and set(stored["laws"]).isdisjoint(_digests_of_laws(run)):
            return "another problem: a distribution differs"
        if stored["release"] == __version__ and (reason := self._other_program(stored)):
            return reason
        values = _values_at(run, storage.unpack(stored["points"]))
        pairs = zip(map(storage.unpack, stored["values"]), values, strict=False)
        is_alike = len(values) == len(stored["values"]) and all(_are_alike(*x) for x in pairs)
        if values and stored["values"] and not is_alike:
            return "another problem: a function gives other values at the stored points"
        return None if opens_alike(stored["opening"], run, exactly=False) else OPENS_OTHERWISE
