"""This says how tracing gives up."""

import enum
from typing import NamedTuple


class Cause(enum.Enum):
    """This says what kind of thing stopped the lanes, which decides what is tried next."""

    FORM = "the code has a form that lanes cannot take, or only Python can be trusted with a value"
    REACH = "a recursion or a loop was not followed this far, but could be"
    EFFECT = "it does something that outlasts the call"
    CALL = "it makes a call that may do something besides computing"
    OUTPUT = "it prints or logs"
    SEED = "it starts a generator from the same seed in each call"
    DRAW = "it has turned out to draw, where no search could see that"


class Reason(NamedTuple):
    text: str
    file: str | None = None
    line: int | None = None
    cause: Cause = Cause.FORM

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.text}" if self.file else self.text


class Refusal(BaseException):
    """The tracer cannot follow this. The samples that get here are left to Python.

    It is no Exception, so that no library's handler takes it for an error of its own.
    """

    place: tuple[str | None, int | None] = None, None
    cause = Cause.FORM

    @property
    def reason(self) -> Reason:
        return Reason(str(self), *self.place, self.cause)


class Exposed(Refusal):
    """A library that runs for real has asked for the value of something that is traced."""


class Inherent(Refusal):
    """Unrolling a loop would not avoid this refusal."""


class Fatal(Inherent):
    """This refusal holds for all samples, whichever of them get here."""


class Effect(Inherent):
    """This is a call that may do something besides computing."""

    cause = Cause.CALL


class Output(Effect):
    cause = Cause.OUTPUT


class Lasting(Fatal):
    """This is a change to something that outlives the call."""

    cause = Cause.EFFECT


class Seeded(Fatal):
    cause = Cause.SEED


class BeyondReach(Inherent):
    """The trace stops here, unless real samples turn out to come this far."""

    cause = Cause.REACH


class Aliased(Refusal):
    """Two objects were merged into one, and it turns out to matter which it was."""
