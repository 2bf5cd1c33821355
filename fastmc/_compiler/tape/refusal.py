"""How tracing gives up."""

from typing import NamedTuple


class Reason(NamedTuple):
    text: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.text}" if self.file else self.text


class Refusal(BaseException):
    """The tracer cannot follow this. The samples that get here are left to Python.

    It is no Exception, so that no library's handler takes it for an error of its own.
    """

    place: tuple[str | None, int | None] = None, None

    @property
    def reason(self) -> Reason:
        return Reason(str(self), *self.place)


class Inherent(Refusal):
    """One that unrolling a loop would not avoid."""


class Fatal(Inherent):
    """One that holds for all samples, whichever of them get here."""


class Aliased(Refusal):
    """Two objects were merged into one, and it turns out to matter which it was."""
