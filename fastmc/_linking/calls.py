"""A span of samples in; a column of values for each, from calls of the user's own function, out.

The same code runs in the caller and in a worker, so a sample has the same draws in either.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, Bools, Floats, Ints

from .._compiler.draws import own_seeds
from .._compiler.draws.borrowing import Generators
from .._inspect.fingerprint import Fingerprint
from .._statistics.tally import MOST_FAILURES
from .arrangement import taken
from .bridge import Reference, TrialReference
from .descriptions import Classes, described, error_described, error_from, taken_in
from .gaps import Failure, LooseLayout
from .outcomes import with_index
from .spans import Span

News = dict[str, Any]
"""What some calls have shown besides their values, in JSON's types."""

Herald = Callable[[int], None]
"""This is told each sample's number just before its call."""


class Calls:
    """These are of a function of a sample. `shape` is that of its result, once that is known."""

    shape: tuple[int, ...] | None = None
    has_repeated = False  # whether it has made calls that it was not asked for

    def __init__(self, reference: Reference) -> None:
        self.reference = reference

    def __reduce__(self) -> tuple[Any, ...]:
        x = self.reference
        return _calls_of, (type(self), type(x), x.name, x.function, x.dim, bool(x.generators))

    def _seed(self, span: Span, first: int) -> None:
        if generators := self.reference.generators:
            (generators.seed if first % BLOCK else generators.start_block)(
                (span.key, first, span.turn)
            )

    def _has_shape(self, shape: tuple[int, ...]) -> bool:
        self.shape = shape if self.shape is None else self.shape
        return shape == self.shape

    def run(self, span: Span, done: list[Floats], herald: Herald | None = None) -> None:
        """Add the values to `done`, even those before an error. The generators must be on loan."""
        assert span.x is not None
        reference, found = self.reference, list[Floats]()
        samples = span.x.T.copy() if reference.dim else span.x[0].tolist()
        try:
            for stretch in span.stretches():
                self._seed(span, stretch.start)
                for index in stretch:
                    if herald:
                        herald(index)
                    values = reference(samples[index - span.first])
                    if values.shape != self.shape and not self._has_shape(values.shape):
                        raise another_shape(reference.name)
                    found.append(values.copy() if values.ndim else values)
        finally:
            if found:
                done.append(np.array(found, float).reshape(len(found), -1).T)

    def news(self) -> News:
        return {"shape": self.shape and [*self.shape]}

    def take_in(self, news: News) -> bool:
        """Learn what calls elsewhere have shown. Return False if their values cannot be used."""
        return news.get("shape") is not None and self._has_shape(tuple(news["shape"]))

    def forget(self) -> None:
        """Start the news afresh."""

    def padded(self, values: Floats) -> Floats:
        """Return some earlier values, with a row for each number that a result now has."""
        return values

    def joined(self, done: list[Floats]) -> Floats:
        return self.padded(done[0]) if len(done) == 1 else np.hstack([*map(self.padded, done)])

    def adopted(self, values: Floats) -> Floats:
        """Return the values that came with the last news, as if they had been made here."""
        return values

    def are_faulty(self, values: Floats) -> Bools:
        return np.asarray(~np.isfinite(values).all(axis=0))


class TrialCalls(Calls):
    """It calls the trial exactly once for each outcome, as that may have effects.

    `failures` has the first errors that were caught, by their trials.
    """

    reference: TrialReference

    def __init__(self, reference: TrialReference) -> None:
        super().__init__(reference)
        self.own_seeds, self._has_begun = own_seeds.OwnSeeds(), False
        reference.layout = reference.function.layout
        self.classes, self.failures = Classes(reference.function), dict[int, Exception]()
        self._sources: Ints | None = None  # of each column, among those of the last news

    def __reduce__(self) -> tuple[Any, ...]:
        layout = self.reference.layout
        return *super().__reduce__(), layout and layout.blank()

    def __setstate__(self, layout: Any) -> None:
        self.reference.layout = layout

    @functools.cached_property
    def _generators(self) -> Generators:
        assert self.reference.generators
        return self.reference.generators

    @property
    def shape(self) -> tuple[int, ...] | None:  # type: ignore[override]
        return (layout.width,) if (layout := self.reference.layout) else None

    def padded(self, values: Floats) -> Floats:
        return layout.padded(values) if (layout := self.reference.layout) else values

    def adopted(self, values: Floats) -> Floats:
        return values if self._sources is None else taken(values, self._sources, np.nan)

    def are_faulty(self, values: Floats) -> Bools:
        if isinstance(self.reference.layout, LooseLayout):
            return np.asarray(np.isinf(values).any(axis=0))
        return super().are_faulty(values)

    def _rows(self, outcomes: list[object], first: int) -> Floats:
        for index, outcome in enumerate(outcomes, first) if self.reference.function.catch else ():
            if type(outcome) is Failure and outcome.error and len(self.failures) < MOST_FAILURES:
                self.failures[index] = bare(outcome.error, index)
        return self.reference.rows(outcomes, first)

    @functools.cached_property
    def _has_sites(self) -> bool:
        return self.reference.has_real_sites

    def _by_site(
        self, key: int, seeds: Sequence[int], first: int, outcomes: list[object], copier: Any
    ) -> None:
        for index, seed in enumerate(seeds, first):
            self.reference.begin((key, index, 0), 0, seed)
            self.reference.function.repeat([seed], index, outcomes, copier)

    def _repeat(self, span: Span, trials: range, outcomes: list[object]) -> None:
        trial, layout = self.reference.function, self.reference.layout
        seeds = trial.seeds(span.key, trials)
        copier = layout.copier if layout else None
        repeat: Any = (
            functools.partial(self._by_site, span.key) if self._has_sites else trial.repeat
        )
        if trials.start >= BLOCK or self._generators.may_move_on:
            repeat(seeds, trials.start, outcomes, copier)
            return None
        outer, own_seeds.watch.given = own_seeds.watch.given, (given := dict[own_seeds.Site, int]())
        try:
            repeat(seeds, trials.start, outcomes, copier)
        finally:
            own_seeds.watch.given = outer
        return self.own_seeds.add((*site, trials.start, seed) for site, seed in given.items())

    def _singly(self, span: Span, index: int) -> Floats:
        if index in (x.start for x in span._replace(size=2).stretches()):
            self._seed(span, index)
        self._repeat(span, range(index, index + 1), outcomes := list[object]())
        return self._rows(outcomes, index)

    def _open(self, span: Span, done: list[Floats]) -> int:
        """Run the first trial of this process, and return how many have then been run.

        If it makes a generator that the second draws from too, both are to be run again with that
        generator seeded. That is left out for the run's own first trials if they change any of the
        user's objects, as no other process repeats their draws.
        """
        done.append(self._singly(span, span.first))
        self._has_begun = True
        if not self._generators.finds_new():
            return 1
        before, self.has_repeated = Fingerprint(trial := self.reference.function), True
        done.append(self._singly(span, span.first + 1))
        is_adopted = self._generators.adopts_new()
        if is_adopted and (span.first or not before.changed_in(Fingerprint(trial))):
            del done[-2:]
            return 0
        return 2

    def run(self, span: Span, done: list[Floats], herald: Herald | None = None) -> None:
        with self._generators.borrowed(True) if self._has_sites else contextlib.nullcontext():
            self._run(span, done, herald)

    def _run(self, span: Span, done: list[Floats], herald: Herald | None) -> None:
        """The first span may gain a second trial, though it asks for only one."""
        if herald:
            herald(span.first)
        start, outcomes = (
            span.first + (0 if self._has_begun else self._open(span, done)),
            list[object](),
        )
        try:
            for stretch in span.stretches():
                if stretch.start >= start:
                    self._seed(span, stretch.start)
                left = range(max(stretch.start, start), stretch.stop)
                for trials in (range(k, k + 1) for k in left) if herald else filter(None, [left]):
                    if herald:
                        herald(trials.start)
                    self._repeat(span, trials, outcomes)
        except BaseException as error:
            if outcomes:
                self._keep_despite(error, outcomes, start, done)
            raise
        if outcomes:
            done.append(self._rows(outcomes, start))

    def _keep_despite(
        self, error: BaseException, outcomes: list[object], first: int, done: list[Floats]
    ) -> None:
        """A fault in an earlier outcome is the one to report, unless the user has interrupted."""
        try:
            done.append(self._rows(outcomes, first))
        except Exception as earlier:
            if isinstance(error, Exception):
                raise earlier from None

    def news(self) -> News:
        layout = self.reference.layout
        return {
            "layout": layout and described(layout),
            "seeds": self.own_seeds.records(),
            "failures": [[index, *error_described(x)] for index, x in self.failures.items()],
        }

    def take_in(self, news: News) -> bool:
        try:
            self._sources = taken_in(news["layout"], self.reference, self.classes)
        except (LookupError, TypeError):
            return False
        self.own_seeds.add(news["seeds"])
        for index, *error in news.get("failures", [])[: MOST_FAILURES - len(self.failures)]:
            self.failures[index] = bare(error_from(error, self.classes), index)
        return True

    def forget(self) -> None:
        self.own_seeds, layout = own_seeds.OwnSeeds(), self.reference.layout
        self.reference.layout, self.failures = layout and layout.blank(), {}


def bare(error: Exception, index: int) -> Exception:
    """Return the error of a trial without its traceback, which holds all that trial's data."""
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return with_index(error, index)


def another_shape(name: str) -> ValueError:
    return ValueError(f"{name} returned a different number of outputs than before")


def _calls_of(
    kind: type[Calls], of: type[Reference], name: str, function: Any, dim: int | None, draws: bool
) -> Calls:
    reference = of(name, function, dim, False)
    reference.generators = Generators(function) if draws else None
    return kind(reference)
