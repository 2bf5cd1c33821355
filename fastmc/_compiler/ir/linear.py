"""This has steps that take a list of instructions, and give a better one or a fact about it."""

import collections
import math
import operator
from collections.abc import Collection, Iterator
from typing import Any

from fastmc_kernels.compiler.formulas import FORMULAS
from fastmc_kernels.compiler.program import Instruction, Operand, is_variable
from fastmc_kernels.runtime.arrays import WIDTH

Code = list[Instruction]
_MASK_FIRST = {"uniform", "exponential", "normal", "draw", "variate", "ufunc", "fault", "witness"}
_MASK_FIRST |= {"call"}
_MASK_FIRST |= {"reseed"}


def _variables(instruction: Instruction) -> list[int]:
    return [x for x in instruction.operands if type(x) is int and x >= 0]


def renamed(instruction: Instruction, names: dict[int, int]) -> Instruction:
    name, result, operands, settings = instruction
    operands = tuple(names.get(x, x) if type(x) is int else x for x in operands)
    target = None if result is None else names.get(result, result)
    return Instruction(name, target, operands, settings)


def _set(result: int, name: str, *operands: Operand) -> Instruction:
    return Instruction(name, result, operands)


def with_defaults(code: Code) -> Code:
    """What a jump may pass over is zero for its later users, so a skipped branch has no lanes."""
    last = {x: at for at, instruction in enumerate(code) for x in _variables(instruction)}
    ends = {i.settings: at for at, i in enumerate(code) if i.name == "label"}
    first: dict[int | None, int] = {}
    for at, instruction in enumerate(code):
        first.setdefault(instruction.result, at)
    result: Code = []
    for at, instruction in enumerate(code):
        if instruction.name == "jump_if_none":
            end = ends[instruction.settings]
            made = dict.fromkeys(i.result for i in code[at:end] if first[i.result] > at)
            result += [_set(x, "copy", 0.0) for x in made if x and last.get(x, 0) > end]
        result.append(instruction)
    return result


def uniform_in(code: Code) -> frozenset[int]:
    """Return the variables that nothing which differs between lanes can reach."""
    users, todo = collections.defaultdict(list), list[Any]()
    for instruction in code:
        if instruction.name in FORMULAS or instruction.name in ("data", "count"):
            for x in _variables(instruction):
                users[x].append(instruction.result)
        else:
            todo.append(instruction.result)
    uniform = {i.result for i in code if i.result is not None}
    while todo:
        if (reached := todo.pop()) in uniform:
            uniform.remove(reached)
            todo += users[reached]
    return frozenset(uniform)


def without_idle_witnesses(code: Code) -> Code:
    """A test of the data alone has no rare side: all the lanes that reach it go the same way."""
    uniform = uniform_in(code)
    return [i for i in code if i.name != "witness" or i.operands[1] not in uniform]


def with_flags(code: Code, numbers: Iterator[int]) -> Code:
    """Keep, for each lane, the number of a reason for which it was left to Python.

    With lane memory it is the first, as later ones may come of reading what was never written.
    """
    if not any(instruction.name in ("fault", "faulted") for instruction in code):
        return [instruction for instruction in code if instruction.name != "report"]
    result = [_set(flags := next(numbers), "copy", 0.0)]
    has_memory = any(instruction.name == "put" for instruction in code)
    for instruction in code:
        if instruction.name == "fault":
            site = float(instruction.settings)  # type: ignore[arg-type]
            mask = instruction.operands[0]
            if has_memory:
                result.append(_set(mask := next(numbers), "unless", instruction.operands[0], flags))
            instruction = _set(flags, "where", mask, site, flags)
        elif instruction.name == "faulted":
            instruction = instruction._replace(name="copy", operands=(flags,))
        elif instruction.name == "report":  # of the samples that are done, whose lanes go on
            done, sample = instruction.operands
            result.append(Instruction("scatter", None, (flags, sample, done), (-1,)))
            instruction = _set(flags, "where", done, 0.0, flags)
        result.append(instruction)
    is_reported = any(instruction.name == "report" for instruction in code)
    end = next((at for at, x in enumerate(result) if x.name == "routine"), len(result))
    result[end:end] = [] if is_reported else [Instruction("flag", None, (flags,))]
    return result


def coalesced(code: Code, shared: Collection[int]) -> Code:
    """A loop's variable takes its update at once, where nothing needs the old value meanwhile."""
    writes = collections.Counter(instruction.result for instruction in code)
    names: dict[int, int] = {}
    made: dict[int | None, int] = {}
    read: dict[int, int] = {}
    barrier, dropped = 0, set()
    for at, instruction in enumerate(code):
        name, result, operands, _ = instruction
        if name in ("label", "routine", "enter", "recurse") or name.startswith("jump"):
            barrier = at
        elif name == "copy" and result in made and writes[result] == 2 and is_variable(operands[0]):
            source = int(operands[0])
            is_free = writes[source] == 1 and source not in names and result is not None
            is_free &= source not in shared and result not in shared
            if is_free and result and made[source] >= max(barrier, read.get(result, 0)):
                names[source] = result
                dropped.add(at)
        made[result] = at
        read |= dict.fromkeys(_variables(instruction), at)
    return [renamed(i, names) for at, i in enumerate(code) if at not in dropped] if names else code


def tallied(code: Code, label: int, active: int) -> Code:
    """Add counts of the lanes that enter a loop, and of those that are in each turn."""
    at = code.index(Instruction("label", None, (), (label,)))
    entering, turning = (Instruction("tally", None, (active,), (k,)) for k in range(2))
    return [*code[:at], entering, code[at], turning, *code[at + 1 :]]


def _masked(code: Code, mask: int, numbers: Iterator[int]) -> Code:
    """Limit the effects of some instructions to the lanes of `mask`."""
    result = []
    for instruction in code:
        operands, slot = list(instruction.operands), 3 if instruction.name == "put" else 0
        if instruction.name in _MASK_FIRST or slot:
            result.append(_set(narrow := next(numbers), "both", operands[slot], mask))
            operands[slot] = narrow
        result.append(instruction._replace(operands=tuple(operands)))
    return result


def _unmasked(body: Code, active: int, running: int, numbers: Iterator[int]) -> Code:
    """Rewrite a loop as if every lane were in it. The end of it reads `active` after writing it."""
    end = max(at for at, i in enumerate(body) if i.name == "copy" and i.result == active)
    result: Code = []
    for instruction in body[: end + 1]:
        operands = tuple(1.0 if type(x) is int and x == active else x for x in instruction.operands)
        freed = [instruction._replace(operands=operands)]
        result += _masked(freed, running, numbers) if instruction.name == "fault" else freed
    return result + body[end + 1 :]


def refilled(
    code: Code, label: int, active: int, numbers: Iterator[int], is_sampler: bool, may_park: bool
) -> Code:
    """Return a program in which a lane that leaves the main loop starts on its next sample at once.

    The code before the loop then runs for the lanes that are `entering`, and that after it for
    those that are `done`. A sampler's lane has its own generator, and any other takes that of its
    sample, so it draws the same numbers as before.

    The loop pauses whenever a lane leaves, so all that have a sample are in it. With `may_park` it
    then needs no mask, as the generators of the others are put by when they finish.
    """
    marks = (at for at, i in enumerate(code) if i.name.startswith(("label", "jump")))
    top, end = (at for at in marks if code[at].settings == (label,))
    before, body, after = code[:top], code[top:end], code[end + 1 :]
    sample, offered, count, entering, running, done, step, outer = (next(numbers) for _ in range(8))
    body, after = (
        [i._replace(operands=(*i.operands[:2], sample)) if i.name == "witness" else i for i in part]
        for part in (body, after)
    )
    jumps = sum(i.name == "jump_if_any" for i in body)
    has_effects = any(i.name in ("draw", "variate", "ufunc", "put") for i in code)
    parks = may_park and is_sampler and not (jumps or has_effects)
    body, paused = _unmasked(body, active, running, numbers) if parks else body, (next(numbers),)
    writes, uniform = collections.Counter(i.result for i in code), uniform_in(code)
    needed = {active, *(x for instruction in body + after for x in _variables(instruction))}
    kept = [i.result for i in before if i.result in needed]
    names = {x: next(numbers) for x in kept if writes[x] > 1 or x not in uniform}
    as_copy = operator.methodcaller("_replace", name="copy", operands=(offered,))
    before = [as_copy(i) if i.name == "position" else i for i in before]
    after = [
        i._replace(name="scatter", operands=(*i.operands, sample, done))
        if i.name == "output"
        else i
        for i in _masked(after, done, numbers)
    ]
    return [
        *(_set(x, "copy", 0.0) for x in (running, *names)),
        _set(sample, "position"),
        _set(offered, "copy", sample),
        _set(count, "count"),
        Instruction("label", None, (), (outer,)),
        _set(entering, "less", offered, count),
        *(renamed(i, names) for i in _masked(before, entering, numbers)),
        *(_set(x, "where", entering, new, x) for x, new in names.items()),
        _set(running, "either", running, entering),
        _set(done, "unless", running, active),
        Instruction("jump_if_any", None, (done,), paused),
        *body,
        _set(done, "unless", running, active),
        Instruction("jump_if_none", None, (done,), (label,)),
        Instruction("label", None, (), paused),
        *after,
        *[Instruction("park", None, (done,))] * parks,
        *[
            Instruction(name, None, (done, sample))
            for name in ("report", "renew")
            if not is_sampler
        ],
        _set(sample, "fma", done, float(WIDTH), sample),
        _set(offered, "where", done, sample, math.inf),
        _set(running, "unless", running, done),
        _set(step, "less", sample, count),
        Instruction("jump_if_any", None, (step,), (outer,)),
    ]
