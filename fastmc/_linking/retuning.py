"""A trial on lanes, and other numbers for its keywords, in; the same stage with those numbers, out.

Linking a function takes a millisecond or two, which is longer than many a scenario of a study takes
to run. So a scenario that differs from an earlier one only in its numbers is not linked at all. It
takes over a stage, and gives that its own constants.

Python checks the witnesses of such a stage, but runs no sample that the lanes flagged: the stage
gives up instead. So it has no effects, and may run on any thread and in any order.
"""

import functools
import threading
from collections.abc import Mapping
from typing import Any, cast

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import Floats, start_of

from .._compiler.draws.borrowing import Generators
from .._compiler.tracing import Trace
from .._inspect.signature import NUMBERS, pattern_of
from .attempts import Attempt
from .bridge import Block, TrialReference
from .paths import Host, OnLanes
from .trials import TrialFunction


class NeedsPythonError(Exception):
    """The scenario must be linked and run as any other trial is."""


class Retuning:
    """`function` is a `partial` that has run on lanes, with the trace of the `attempt`.

    It `is_confirmed` while Python agrees with the trace for other numbers. A thread must have the
    `turn` to run the user's code.
    """

    def __init__(self, attempt: Attempt, function: TrialFunction) -> None:
        self.attempt, self.function, self.turn = attempt, function, threading.RLock()
        self.keywords, self.is_confirmed = (
            cast(functools.partial[Any], function.trial).keywords,
            False,
        )
        pattern = pattern_of(function, [*attempt.reads.values()]) if attempt.pattern else None
        is_same = pattern and attempt.pattern and pattern.keys == attempt.pattern.keys
        self._numbers = pattern.numbers if pattern and is_same else []
        places = enumerate(place for place, _, _ in self._numbers)
        self._places = {key: k for k, (owner, key) in places if owner == id(self.keywords)}

    def trace_for(self, scenario: Mapping[str, Any]) -> Trace | None:
        """The scenario must have the same keywords, and differ in nothing but numbers."""
        numbers = self._numbers.copy()
        for name, value in scenario.items():
            if name in self._places:
                numbers[self._places[name]] = (*numbers[self._places[name]][:2], value)
            elif type(value) in NUMBERS:
                return None
        return self.attempt.trace_for(numbers) if numbers else None


class Retuned(OnLanes):
    def __init__(self, retuning: Retuning, traced: Trace, host: Host) -> None:
        reference, attempt = (
            TrialReference("trial", retuning.function, None, False),
            retuning.attempt,
        )
        reference.is_jitted, self._retuning = attempt.is_jitted, retuning
        super().__init__(reference, host, traced, attempt.witnesses.renewed(), False, ())

    def retune(self, function: TrialFunction, traced: Trace, is_checked: bool) -> None:
        """If it `is_checked`, its first samples are witnesses too."""
        self.reference.function, self._variations = function, traced.variations
        self._constants = cast(Floats, traced.links[frame.CONSTANTS])
        self._witnesses.has_begun, self._witnesses.mismatch = not is_checked, None
        self.stage.links[[frame.CONSTANTS, frame.CALL]] = start_of(self._constants), is_checked

    def _check(self, block: Block) -> None:
        reference, witnesses, retuning = self.reference, self._witnesses, self._retuning
        with retuning.turn:
            if not reference.generators or reference.generators.function is not reference.function:
                reference.generators = Generators(reference.function)
            is_first, self.stage.links[frame.CALL] = not witnesses.has_begun, False
            witnesses.check(reference, block, is_first)
            retuning.is_confirmed = (retuning.is_confirmed or is_first) and not witnesses.mismatch
        if witnesses.mismatch or (self._executable.may_flag and block.flags.any()):
            raise NeedsPythonError
        self.tiering.after_check(block)
