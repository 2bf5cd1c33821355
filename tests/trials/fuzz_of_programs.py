"""Random programs of several classes and functions, beside Python on every trial.

They share objects, keep them in collections, call back and recurse. In two programs of three, every
function that is called twice becomes a routine, however short it is. The tests take the first
seeds. For a longer run:

    python tests/trials/fuzz_of_programs.py FIRST LAST
"""

import collections
import contextlib
import copy
import functools
import heapq
import queue
import random
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
import fastmc as mc
from fastmc._compiler.frontend.flow import routines
from fastmc._compiler.ir import schedule
from fastmc._linking import probation
from fastmc._linking.witnesses import Witnesses
from support import print_faults, running

SCOPE = {x.__name__: x for x in (collections, copy, functools, heapq, queue, random)}
SCOPE |= {"np": np, "__name__": "generated"}
TRIALS, FUNCTIONS = 32, 3

FORMS = {
    "{W}": """
    n | n | 2 | random.randint(0, 5) | {O}.size | w.total | len({L}) | sum({L}) | ({W} + {W})
    ({W} * {W} % 7) | {O}.worth() | len({O}.path) | sum({O}.path) | int({T}) | w.table['a']
    ({W} if {T} else {W}) | len(w.all) | sum(x.size for x in w.all) | int(w.grid[{W} % 20])
    depth({W} % 4, {L}) | chain({O}) | max({L}, default=0) | w.count() | spread(*{P}) | {C}
    {O}.seen.get({W} % 3, 0) | int(w.row.sum()) | len(w.queue) | {C} | {C} | {O}.peer().size
    getattr({O}, random.choice(['size', 'mass']), 3) | w.served()
    """,
    "{T}": """
    random.random() < 0.5 | {W} > {W} | {W} % 2 == 0 | {O} is {O} | {O}.link is None | {W} in {L}
    {O}.kind == 'a' | isinstance({O}, Heavy) | {P} == {P} | {L} is {L} | {O} in w.all
    """,
    "{O}": """
    o | o | w.first | w.first | Part({W}) | Heavy({W}) | ({O} if {T} else {O}) | w.all[-1]
    random.choice(w.all) | {O}.peer() | grown({W} % 3) | copy.copy({O}) | copy.deepcopy({O})
    """,
    "{L}": """
    items | items | w.log | {O}.items | [{W}, {W}] | {L}[1:] | [x + 1 for x in {L} if x % 3]
    ({L} + {L})[:6] | list({P}) | sorted({L})
    """,
    "{P}": "{O}.path | ({W},) | ({W}, {W}) | {P}[1:] | ({P} + {P})[:3] | tuple({L}[:3])",
    "{F}": """
    {O}.grow | functools.partial(Part.grow, {O}) | adder({O}, {W}) | w.note
    lambda k, m={W}: w.note(k + m)
    """,
    "{S}": """
    n = {W} % 9 | n += {W} % 3 | o = {O} | items = {L} | {O}.grow({W}) | {O}.size = {W} % 9
    {O}.link = w.first | o.link = {O} | w.first = {O} | w.total += {W} % 9 | w.note({W})
    {L}.append({W} % 9) | {O}.items = {L} | {O}.path = {P} | w.all.append({O}) | w.table['a'] += 1
    w.grid[{W} % 20] += 1 | w.row[{W} % 3] += 1 | w.later({W}, {F}, {W} % 5) | w.run() | {C}
    w.later({W}, spread, *{P}) | {O}.kind = random.choice('ab') | {O}.seen[{W} % 3] = n | {C}
    w.queue.append({W} % 9) | n += w.queue.pop() if w.queue else 0 | ({F})({W} % 5) | {C}
    w.line.put({W} % 9)
    """,
}
HEADS = "", "", "", "if {T}:", "for _ in range(n % 3):", "for _ in range(9):", "for o in w.all[:3]:"
START = """
class Part:
    def __init__(self, size):
        self.size, self.link, self.kind = size % 9, None, 'a'
        self.items, self.path, self.seen = [1], (size % 3, 2), {}

    def grow(self, by):
        self.size = (self.size + by) % 9

    def worth(self):
        return self.size + len(self.items)

    def peer(self):
        return self.link or self

class Heavy(Part):
    def worth(self):
        return 2 * super().worth() + random.randint(0, 1)

class World:
    def __init__(self):
        self.first, self.total, self.log, self.table = Part(1), 0, [], {'a': 0}
        self.all, self.calendar, self.serial = [Part(2), Heavy(3)], [], 0
        self.grid, self.row, self.queue = np.zeros(20), np.zeros(3), collections.deque()
        self.line = queue.PriorityQueue()

    def served(self):
        try:
            return self.line.get_nowait()
        except queue.Empty:
            return 0

    def note(self, k):
        self.log.append(k % 9)

    def count(self):
        self.serial += 1
        return self.serial

    def later(self, when, action, *given):
        heapq.heappush(self.calendar, (when, self.count(), action, given))

    def run(self):
        while self.calendar:
            _, _, action, given = heapq.heappop(self.calendar)
            action(*given)

def adder(part, extra):
    return lambda k: part.grow(k + extra)

def spread(a=0, b=1, c=2):
    return a + 2 * b + c

def depth(k, items):
    if k == 0 or random.random() < 0.2:
        return len(items)
    own = [k] * random.randint(0, 2)
    return depth(k - 1, own) + sum(own) + len(items)

def chain(part, left=3):
    return part.size + (chain(part.link, left - 1) if part.link and left else 0)

def grown(k):
    made = Part(k)
    made.link = grown(k - 1) if k else None
    return made
"""
END = "n, o.size, sum(items), w.total, sum(w.log), w.first.worth(), len(w.all), w.grid[1], w.row[0]"


def _filled(text, pick, depth, callees):
    """Past some depth, only the forms that hold no other are taken."""
    call = [f"f{k}(w, {{O}}, {{L}}, {{W}} % 9)" for k in range(callees)] or ["n"]
    for mark, listed in {**FORMS, "{C}": " | ".join(call)}.items():
        forms = [x.strip() for line in listed.strip().splitlines() for x in line.split(" | ")]
        shallow = [x for x in forms if "{" not in x]
        while mark in text:
            form = pick(forms if depth > 0 or not shallow else shallow)
            if depth < -2 and not shallow:
                form = {"{P}": "o.path", "{F}": "w.note", "{C}": "n"}[mark]
            inner = _filled(form, pick, depth - 1, callees)
            text = text.replace(mark, inner if mark == "{S}" else f"({inner})", 1)
    return text


def _body(pick, count, callees):
    for _ in range(count):
        head = _filled(pick(HEADS), pick, 1, 0)
        yield from [head] * bool(head)
        yield "    " * bool(head) + _filled("{S}", pick, 2, callees)


def generated(seed):
    pick, functions = random.Random(seed).choice, []
    for k in range(FUNCTIONS):
        last = _filled("return {W} % 9", pick, 1, 0)
        functions.append([f"def f{k}(w, o, items, n):", *_body(pick, 2, k), last])
    calls = [f"n = f{pick(range(FUNCTIONS))}(w, o, items, n)" for _ in range(4)]
    start = "w, n = World(), random.randint(0, 4)", "o, items = w.first, [n]"
    lines = [*start, *calls[:2], *_body(pick, 3, FUNCTIONS), *calls[2:], "w.run()"]
    functions.append(["def trial():", *lines, f"return {END}"])
    source = "\n\n".join("\n    ".join(x) for x in functions)
    exec(START + source, scope := {**SCOPE})
    return scope["trial"], source


def outcome(seed):
    """Whether it ran on lanes, and what differs from Python if anything does."""
    (trial, source), eagerly = generated(seed), {"_LEAST_IN_ALL": 0, "_LEAST_EACH": 0}
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(Witnesses, "check"),
        mock.patch.object(probation, "_MOST_FLAGGED", 1),
        mock.patch.multiple(routines, **eagerly) if seed % 3 else contextlib.nullcontext(),
        mock.patch.object(schedule, "_MOST_WRITTEN_OUT", 300 * (seed % 2)),
        running("single" if seed % 5 == 4 else "interpreted"),
    ):
        try:
            run = mc.simulate(trial, TRIALS, rng=seed)
        except Exception as error:  # which is Python's own if it names a trial
            is_pythons = "This was in trial" in "".join(getattr(error, "__notes__", []))
            return False, None if is_pythons else f"{source}\n{error!r}"
        for k, found in enumerate(run.samples.tolist() if run.path == "simd" else ()):
            try:
                wanted = [*map(float, run.replay(k))]
            except Exception as error:
                wanted = error
            if found != wanted:
                return True, f"{source}\ntrial {k}:\n{found}, and not\n{wanted!r}"
    return run.path == "simd", None


if __name__ == "__main__":
    print_faults(outcome, *sys.argv[1:])
