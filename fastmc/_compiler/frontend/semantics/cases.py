"""A step with a `Chosen` among its arguments in; its result, or the `Call` that will give it, out.

    rank = random.choice("23456789TJQKA")
    points = VALUES[rank.lower()]

If the step changes nothing, Python takes it for each case, and the lanes look the result up in a
table. Otherwise the samples part, each half goes its own way, and they are merged again afterwards.
"""

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context.plan import Replan
from ...context.refusal import Fatal, Inherent, Reason, Refusal
from ...ir.nodes import Term
from ...ir.tape import active, op
from ...registry import DECLINED, Function
from ...values.chosen import Chosen, Population, Unencodable
from ...values.indexing import among
from ...values.kinds import Number, Traced, Value, number
from ...values.rows import case_of, plus, reader_of
from .. import prelude
from ..state import Arguments, Call, Frame, Options, Raised

MOST_TABULATED, _MOST_PARTED = 4096, 64
_STEPS_A_CASE = 3


def is_open(value: Value) -> bool:
    """Return whether it has several cases."""
    if type(value) is not Chosen:
        return False
    return not isinstance(population := value.population, Population) or population.is_by_value


def as_number(value: Value) -> Value:
    """Return a value for a place where only a number will do.

    Python takes the samples that have anything else.
    """
    if type(value) is not Chosen or not value.schema.kinds:
        return value
    is_object, _, found = value.halves()
    active.tape.leave_to_python(is_object, "what should be a number is none")
    return found


def as_index(value: Value) -> Value:
    """Do as `as_number` does, where only a whole number will do.

    A list may start with floats, and have ints put in their places. It then needs tags, which say
    which each item is.
    """
    value, plan = as_number(value), active.heap.plan
    if type(value) is not Number or float not in value.kinds or len(value.kinds) == 1:
        return value
    site, is_float = active.tape.mixed.get(value.term, (None, None))
    if site and site not in plan.tagged:
        plan.tagged.add(site)
        raise Replan
    if is_float is None:
        return value
    active.tape.leave_to_python(is_float, "an index is a float")
    return Number(value.term, value.kinds - {float, np.float64} or frozenset([int]))


def count_of(arguments: Arguments) -> int:
    """Return how many combinations of cases the arguments have."""
    schemas = (x.schema for x in arguments if type(x) is Chosen)
    return math.prod(len(schema.codes) + schema.is_mixed for schema in schemas)


def _failure(error: BaseException) -> Refusal:
    if isinstance(error, Refusal):
        return error
    return Inherent(f"it raises {type(getattr(error, 'error', error)).__name__}")


def results_of(
    step: Function, arguments: Arguments, is_handled: bool = False
) -> tuple[list[Any], Term] | None:
    """Return a step's result in each case, and the place of each lane's case among those.

    Python takes the cases that fail. If their error may be caught, or `is_handled`, return None.
    """
    tape, choices = active.tape, list[Sequence[Value]]()
    place: Term = 0.0
    for x in arguments:
        choices.append(x.cases() if type(x) is Chosen else [x])
        if type(x) is Chosen:
            place = plus(op("multiply", place, float(len(choices[-1]))), case_of(x))
    results, failures = list[Value](), dict[int, Refusal]()
    for k, case in enumerate(itertools.product(*choices)):
        tape.budget.spend(_STEPS_A_CASE)
        has_terms = any(isinstance(x, Traced) for x in case)
        try:
            with tape.only(op("equal", place, float(k))) if has_terms else contextlib.nullcontext():
                results.append(step(*case))
        except Fatal:
            raise
        except (Raised, Refusal, Exception) as error:
            if is_handled or tape.is_catching():
                return None
            failures[k] = _failure(error)
            results.append(None)
    if not failures:
        return results, place
    why = next(iter(failures.values()))
    if len(failures) == len(results):
        raise why
    has_failed = reader_of([float(k in failures) for k in range(len(results))])(place)
    tape.leave_to_python(has_failed, Reason(str(why), *tape.locate()))
    spare = next(x for k, x in enumerate(results) if k not in failures)
    return [spare if k in failures else x for k, x in enumerate(results)], place


def looked_up(results: list[Value], place: Term) -> Value:
    """Return each lane's result, or DECLINED if the results cannot be put in a table."""
    if not any(type(x) in (Call, Frame) for x in results):
        with contextlib.suppress(Unencodable):
            return among(results, place)
    return DECLINED


def parted(function: Value, arguments: Arguments, options: Options | None = None) -> Call:
    """Return the call that `function` gets in each half of the cases of one argument."""
    options = options or {}
    chosen = next(x for x in (*arguments, *options.values()) if is_open(x))
    if count_of([chosen]) > _MOST_PARTED:
        raise Refusal(f"it takes a step of its own for each of over {_MOST_PARTED} objects")
    assert type(chosen) is Chosen
    test, *halves = chosen.halves()
    calls = [
        (
            tuple(half if x is chosen else x for x in arguments),
            {name: half if x is chosen else x for name, x in options.items()},
        )
        for half in halves
    ]
    return Call(prelude.either_way, (function, number(test, bool), *calls[0], *calls[1]))


def by_cases(function: Value, step: Function, *arguments: Value) -> Value:
    """Apply a function that changes nothing to each case. `step` is what it means for one case."""
    found = results_of(step, arguments) if count_of(arguments) <= MOST_TABULATED else None
    result = looked_up(*found) if found else DECLINED
    return parted(function, arguments) if result is DECLINED else result
