"""All that is known of a finished run. A `Simulation` is a view of one of these."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastmc_kernels.runtime.arrays import BLOCK, Floats, Ints

from .._core.version import __version__
from .._linking.forms import Form
from .._linking.replay import Replayer
from .._linking.spans import stretch_numbers
from .._runs.findings import Findings
from .._statistics.design import Design
from .._statistics.halves import Draws


class Kept:
    """The first outcomes, a row for each. `remake` gives them, if a checkpoint stood for some."""

    def __init__(self, table: Floats, remake: Callable[[], Floats] | None = None) -> None:
        self._table, self._remake = table, remake

    def __len__(self) -> int:
        return len(self._table)

    def row(self, index: int) -> Floats | None:
        """Return an outcome if it is at hand."""
        return None if self._remake or index >= len(self) else self._table[index]

    def finish(self) -> Floats:
        if self._remake:
            self._table, self._remake = self._remake(), None
        self._table.setflags(write=False)
        return self._table

    def __getstate__(self) -> dict[str, Any]:
        self.finish()
        return vars(self)


class Origin(NamedTuple):
    """This says how the trials got their draws. `seed` is the user's, if that was a whole number.

    Trials that ran `in_python` were seeded once for each stretch (see `_linking/spans.py`). Within
    a stretch two scenarios can fall out of step, so that one's trial has the draws of the other's
    next. An outcome that `is_difference` of those is independent only of other stretches.
    """

    draws: Draws
    in_python: bool
    is_fine: bool
    seed: int | None
    is_difference: bool = False
    version: str = __version__

    def groups(self, count: int) -> Ints:
        """Number the first trials, so that those with different numbers are independent."""
        if self.in_python:
            return stretch_numbers(count, self.is_fine)
        return Design(self.draws.paired, self.draws.scramblings).groups_of(count, self.draws.n)

    def design(self, count: int, places: Ints | None) -> Design:
        """Return that of the first `count` trials, or of those at some places among them."""
        design, is_long = (
            Design(self.draws.paired, self.draws.scramblings),
            count > BLOCK * self.is_fine,
        )
        if not (design.is_grouped or (self.is_difference and self.in_python and is_long)):
            return design
        return design.with_groups(self.groups(count)[slice(None) if places is None else places])


class Record(NamedTuple):
    """`replayer` gives a trial's outcome from its number, or is the reason why nothing can.

    `errors` are those that were caught, unless a replay must find them. A record that was derived
    from another has the first `extent` trials of that, or those at some `places` among them.
    """

    findings: Findings
    kept: Kept
    origin: Origin
    replayer: Replayer | Callable[[int], Any] | str
    parameters: dict[str, Any]
    converged: bool | None = None
    errors: dict[int, Exception] | None = None
    notes: tuple[str, ...] = ()
    extent: int | None = None
    places: Ints | None = None

    @property
    def reach(self) -> int:
        """Return how many of the run's first trials its kept outcomes come from."""
        return len(self.kept) if self.extent is None else self.extent

    def of_rows(self, numbers: Ints) -> Ints:
        """From a number for each of the run's first trials, pick those of its kept outcomes."""
        return numbers if self.places is None else numbers[self.places]

    def failures(self) -> dict[int, Exception]:
        failed = self.findings.tally.failed.tolist()
        if self.errors is None and failed and isinstance(self.replayer, Replayer):
            return self.replayer.failures(failed)
        return {k: self.errors[k] for k in failed if k in self.errors} if self.errors else {}

    def narrowed(self, form: Form, start: int) -> "Record":
        """Return the record of one part, which has that form and starts at that column."""
        table = self.kept.finish()[:, start : start + form.width]
        return self._replace(findings=self.findings.narrowed(form, start), kept=Kept(table))
