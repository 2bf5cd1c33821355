"""A user's trial in; a function of one number, its seed, out. So it is linked as any other is."""

import functools
import inspect
import operator
from collections.abc import Callable, Sequence

from numpy.random import default_rng

from .._core import checks as check
from .outcomes import Layout, with_index
from .tape.refusal import Cause, Reason
from .vectorized import is_vectorized

_GIVEN = default_rng(list(b"a state that no generator of the user's shares"))
"""For a parameter named `rng`. It is borrowed and seeded, as any that a trial holds is."""


def _open_parameters(trial: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Those that no `partial` has set."""
    try:
        parameters = dict(inspect.signature(getattr(trial, "py_func", trial)).parameters)
    except (TypeError, ValueError):  # a builtin may not say
        return {}
    while isinstance(trial, functools.partial):
        parameters = {name: x for name, x in parameters.items() if name not in trial.keywords}
        trial = trial.func
    gathering = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return {name: x for name, x in parameters.items() if x.kind not in gathering}


class TrialFunction:
    """`layout` is that of its outcomes, once a run has shown it. Workers then need not find it.

    With `normals` it is linked as a function of that many, which steer it: see `draws/steering.py`.
    """

    def __init__(self, trial: Callable[..., object], normals: int = 0) -> None:
        if is_vectorized(check.function("trial", trial)):
            raise TypeError("a trial gives one outcome for each call, so it cannot be vectorized")
        parameters = _open_parameters(trial)
        missing = [name for name, x in parameters.items() if x.default is x.empty]
        if missing := [name for name in missing if name not in ("rng", "seed")]:
            raise TypeError(
                f"trial needs the argument {missing[0]!r}, but is given only `rng` and `seed`. "
                "Pass others by functools.partial, or give them defaults"
            )
        given = [name for name in parameters if name in ("rng", "seed")]
        self.trial, self.names, self.normals = trial, tuple(given), normals
        self.rng = _GIVEN if "rng" in given else None
        self.in_order = sum(parameters[x].kind is inspect.Parameter.POSITIONAL_ONLY for x in given)
        self.layout: Layout | None = None

    @property
    def dim(self) -> int | None:
        return self.normals or None

    @property
    def takes_seed(self) -> bool:
        return "seed" in self.names

    def arguments(self, seed: object) -> tuple[list[object], dict[str, object]]:
        pairs = [(name, seed if name == "seed" else self.rng) for name in self.names]
        return [x for _, x in pairs[: self.in_order]], dict(pairs[self.in_order :])

    def __call__(self, seed: float) -> object:
        arguments, options = self.arguments(int(seed) if self.takes_seed else None)
        return self.trial(*arguments, **options)

    def repeat(self, seeds: Sequence[int], first: int) -> list[object]:
        """An outcome for each seed, as quickly as a plain loop. The first is of trial `first`."""
        (_, options), trial, left = self.arguments(None), self.trial, iter(seeds)
        try:
            if self.names == ("seed",) and options:
                return [trial(seed=seed) for seed in left]
            if self.names == ("rng",) and options:
                return [trial(rng=self.rng) for _ in left]
            return [self(seed) for seed in left] if self.names else [trial() for _ in left]
        except Exception as error:
            with_index(error, first + len(seeds) - operator.length_hint(left) - 1)
            raise


def advised_for_trials(reason: Reason) -> Reason:
    """What suits a function of a sample could freeze one of a trial's draws."""
    if reason.cause is not Cause.EFFECT:
        return reason
    advice = "Return the outcome in place of recording it, and draw with `random` or `np.random`"
    return reason._replace(text=f"{reason.text.partition('. ')[0]}. {advice}")
