"""This says what the instructions, loops and builtins may ask of the machine that runs them."""

from collections.abc import Sequence
from typing import Protocol

from ..context.budget import Budget
from ..context.refusal import Refusal
from ..values.kinds import Number, Value
from .bytecode import Step
from .state import Frame, Place, State, Stays


class Tracer(Protocol):
    """`Machine` is the one that there is, and describes each of these."""

    state: State
    results_kept: dict[object, Value]
    budget: Budget
    reach: int
    is_literal: bool
    is_interpreting: bool
    remembering: set[object]
    meets_numba: bool
    has_guessed: bool
    is_repeatable: bool
    tolerated: set[Place] | None
    refused: list[Place]
    apart: Refusal | None
    called: dict[Step, Value]

    @property
    def frame(self) -> Frame: ...

    def frames(self) -> list[Frame]: ...

    def place(self) -> Place: ...

    def context(self) -> tuple[bool, ...]: ...

    def is_handling(self) -> bool: ...

    def end_call(self) -> None: ...

    def alone(
        self, start: State, held: Sequence[object], tolerated: set[Place] | None
    ) -> list[State]: ...

    def note_read(self, owner: object, name: str) -> None: ...

    def truth(self, value: Value) -> bool | Number: ...

    def sides(self, test: Value) -> list[tuple[bool, State]]: ...

    def jump(self, target: int) -> list[State]: ...

    def give(self, result: Value) -> list[State] | None: ...

    def return_with(self, result: Value) -> list[State]: ...

    def throw(self, error: BaseException) -> list[State]: ...

    def refuse(self, state: State, refusal: Refusal) -> list[State]: ...

    def merged(self, states: list[State]) -> list[State]: ...

    def run(self, states: list[State], stays: Stays) -> list[State]: ...

    def evaluate(self, function: Value, /, *arguments: Value, **options: Value) -> Value: ...
