"""A user's trial in; a function of one number, its seed, out. So it is linked as any other is."""

import functools
import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.random import default_rng

from fastmc_kernels.engines.outcomes import seed_of

from .._compiler.context.refusal import Cause, Fatal, Reason, Refusal
from .._compiler.draws.by_site import Picking, TracedSites
from .._compiler.draws.on_lanes import TracedMirroredStream, TracedSteeredStream
from .._compiler.draws.steering import SCALES, Steerer
from .._compiler.frontend.bytecode import returns_nothing
from .._compiler.frontend.machine import Machine
from .._compiler.frontend.prelude.outcomes import attempted
from .._compiler.frontend.results import as_result
from .._compiler.frontend.state import Call, State
from .._compiler.ir.facts import is_uniform
from .._compiler.ir.nodes import Branch, Node, Term
from .._compiler.ir.tape import active
from .._compiler.registry import Function
from .._compiler.tracing import Entry, results_of
from .._compiler.values.arrays import as_array, current
from .._compiler.values.kinds import Array, Value, number
from .._compiler.values.numbers import term_of
from .._core import checks as check
from .forms import KINDS, Form, form_of
from .gaps import Failure, Leeway, LooseLayout
from .outcomes import Layout, with_index
from .traced_outcomes import TracedOutcomes, chosen_by, code_for
from .vectorized import is_vectorized

_GIVEN = default_rng(list(b"a state that no generator of the user's shares"))
"""This is given for a parameter named `rng`.

It is borrowed and seeded, as any that a trial holds is.
"""


_ADVICE = {
    Cause.EFFECT: "Return the outcome in place of recording it, and keep a trial's state inside it",
    Cause.OUTPUT: "Return the outcome in place of printing it, or print in under 1% of the trials",
    Cause.CALL: "A compiled trial can only compute, and draw with `random` or `np.random`",
}


def open_parameters(trial: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the parameters that no `partial` has set."""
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
    """`layout` is that of its outcomes, once a run has shown it. Later runs need not find it.

    With some `inputs` it is linked as a function of that many numbers, which steer it as the
    `steerer` says: see `draws/steering.py`. Unless it has some `leeway`, all its outcomes must have
    one form.
    """

    _fastmc_parts: tuple[str, ...] = "trial", "rng", "names", "leeway", "steerer"

    def __init__(
        self,
        trial: Callable[..., object],
        inputs: int = 0,
        leeway: Leeway | None = None,
        steerer: Steerer = "uniforms",
    ) -> None:
        if is_vectorized(check.function("trial", trial)):
            raise TypeError("a trial gives one outcome for each call, so it cannot be vectorized")
        parameters = open_parameters(trial)
        missing = [name for name, x in parameters.items() if x.default is x.empty]
        if missing := [name for name in missing if name not in ("rng", "seed")]:
            raise TypeError(
                f"trial needs the argument {missing[0]!r}, but is given only `rng` and `seed`. "
                "Pass others by functools.partial, or give them defaults"
            )
        given = [name for name in parameters if name in ("rng", "seed")]
        self.trial, self.names, self.inputs = trial, tuple(given), inputs
        self.steerer, self.rng = steerer, _GIVEN if "rng" in given else None
        self.in_order = sum(parameters[x].kind is inspect.Parameter.POSITIONAL_ONLY for x in given)
        self.leeway, self.catch = leeway, leeway.catch if leeway else ()
        self.layout: Layout | None = None

    @property
    def is_loose(self) -> bool:
        """Return whether its layout must be loose from the start."""
        return any(self.leeway or ())

    @property
    def as_posed(self) -> tuple[object, ...]:
        """Return what the user chose, which is all that makes one problem differ from another."""
        return self.trial, self.names, *(self.leeway or Leeway())

    @property
    def returns_nothing(self) -> bool:
        trial = self.trial
        while isinstance(trial, functools.partial):
            trial = trial.func
        return hasattr(trial, "__code__") and returns_nothing(trial.__code__)

    def _attempt(self, *arguments: Value, **options: Value) -> object:
        try:
            return self.trial(*arguments, **options)
        except self.catch as error:
            return Failure(error)

    @property
    def dim(self) -> int | None:
        return self.inputs or None

    @property
    def takes_seed(self) -> bool:
        return "seed" in self.names

    def seeds(self, key: int, trials: range) -> Sequence[int]:
        """Take the kernel's formula in Python, so that a worker need load no compiled code."""
        if not self.takes_seed:
            return trials
        formula = vars(seed_of)["py_func"]
        if len(trials) <= 8:
            return [formula(key, index) for index in trials]
        return [*formula(key, np.arange(trials.start, trials.stop)).tolist()]

    def arguments(self, seed: Value) -> tuple[list[Value], dict[str, Value]]:
        pairs: list[tuple[str, Any]] = [(x, seed if x == "seed" else self.rng) for x in self.names]
        return [x for _, x in pairs[: self.in_order]], dict(pairs[self.in_order :])

    def __call__(self, seed: float) -> object:
        arguments, options = self.arguments(int(seed) if self.takes_seed else None)
        return self._attempt(*arguments, **options)

    def repeat(
        self,
        seeds: Sequence[int],
        first: int,
        outcomes: list[object],
        copier: Callable[[object], object] | None,
    ) -> None:
        """Add an outcome for each seed to a list, as quickly as a plain loop.

        The first is of trial `first`. If a trial raises an error, the earlier outcomes stay.
        """
        trial: Callable[..., object] = self._attempt if self.catch else self.trial
        by_name, count = not self.in_order, len(outcomes)
        if copier:
            inner = trial
            trial = lambda *given, **named: copier(inner(*given, **named))  # noqa: E731
        try:
            if not self.names:
                for _ in seeds:
                    outcomes.append(trial())
            elif by_name and self.names == ("rng",):
                for _ in seeds:
                    outcomes.append(trial(rng=self.rng))
            elif by_name and self.names == ("seed",):
                for seed in seeds:
                    outcomes.append(trial(seed=seed))
            else:
                for arguments, options in map(self.arguments, seeds):
                    outcomes.append(trial(*arguments, **options))
        except Exception as error:
            with_index(error, first + len(outcomes) - count)
            raise


class NumberedTrial(TrialFunction):
    """Its `seed` is the trial's own number, so that it can read an earlier run's outcomes."""

    def seeds(self, key: int, trials: range) -> Sequence[int]:
        return trials


class SourcedTrial(TrialFunction):
    """Each site that draws has its own stream: see `draws/by_site.py`."""

    _fastmc_parts = *TrialFunction._fastmc_parts, "picking"

    def __init__(
        self,
        trial: Callable[..., object],
        inputs: int = 0,
        leeway: Leeway | None = None,
        picking: Picking | None = None,
    ) -> None:
        super().__init__(trial, inputs, leeway)
        self.picking = picking

    @property
    def as_posed(self) -> tuple[object, ...]:
        return *super().as_posed, "by source", self.picking and [*self.picking.shares.values()]


def advised_for_trials(reason: Reason) -> Reason:
    """What suits a function of a sample could freeze one of a trial's draws."""
    what, _, general = reason.text.partition(". ")
    advice = general and _ADVICE.get(reason.cause)
    return reason._replace(text=f"{what}. {advice}") if advice else reason


class _TrialEntry(Entry):
    """The sample of a trial is its seed, or the point that steers it. Its form is a `Layout`."""

    is_trial = True
    function: TrialFunction

    def call(self, sample: Value) -> Call:
        tape, self._layouts = active.tape, dict[Form, Layout]()
        point, steerer = sample if isinstance(sample, Array) else None, self.function.steerer
        tape.seed = term_of(sample) if point is None else 0.0
        if isinstance(self.function, SourcedTrial):
            tape.steering = TracedSites(self.function.picking, point)
        elif point is not None:
            tape.steering = (
                TracedMirroredStream(point)
                if steerer == "mirror"
                else TracedSteeredStream(point, SCALES[steerer])
            )
            tape.seed = tape.steering.seed
        arguments, options = (trial := self.function).arguments(number(tape.seed, int))
        if trial.catch:
            failure: Any = Failure()
            return Call(attempted, (trial.trial, trial.catch, failure, *arguments), options)
        return Call(trial.trial, arguments, options)

    def outputs(self, result: Value) -> tuple[Layout, list[Term]]:
        try:
            form = form_of(current(result))
        except TypeError as error:
            raise Refusal(str(error)) from None
        layout, terms = self._layouts.setdefault(form, Layout(form)), list[Term]()
        for (_, start, leaf), (value,) in zip(layout.leaves, form.split([result]), strict=True):
            if leaf.kind == "label":
                terms.append(code_for(value, layout.code_of))
            else:
                array = as_array(value)
                layout.note(start, leaf, KINDS[array.dtype.kind], current(value))
                terms += array.content.terms().ravel().tolist()
        return layout, terms

    def _have_one_form(self, ends: list[State]) -> bool:
        forms = set[Form]()
        for state in ends:
            state.enter()
            try:
                forms.add(form_of(current(as_result(state.result))))
            except Fatal:
                raise
            except (Refusal, TypeError):
                return False
        return len(forms) <= 1

    def row(self, machine: Machine, ends: list[State], root: Branch) -> tuple[Hashable, list[Term]]:
        leeway = self.function.leeway
        if not leeway or (not self.function.is_loose and self._have_one_form(ends)):
            return super().row(machine, ends, root)
        if self.function.returns_nothing:
            raise Refusal("it returns nothing")
        outcomes = TracedOutcomes(layout := LooseLayout(leeway))
        found = results_of(machine, ends, lambda state: outcomes.terms(state.result))
        active.tape.branch, (_, terms) = root, found.pop()
        for mask, others in found:
            terms = chosen_by(mask, others, terms)
        known = ((k, x) for k, x in outcomes.constants.items() if x is not None)
        layout.constants = {k for k, x in known if not isinstance(x, Node) or is_uniform(x)}
        return layout, [terms.get(k, math.nan) for k in range(layout.width)]


def entry_for(name: str, function: Function, dim: int | None) -> Entry:
    return (_TrialEntry if isinstance(function, TrialFunction) else Entry)(name, function, dim)
