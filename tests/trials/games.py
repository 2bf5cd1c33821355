"""Random trials with lists, sets, dicts, strings and objects, compared with their own replays.

The tests take the first seeds. For a longer run:

    python tests/trials/games.py FIRST LAST
"""

import bisect
import collections
import copy
import dataclasses
import enum
import heapq
import random
import statistics
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
import fastmc as mc
from fastmc._linking.witnesses import Witnesses
from support import running


class Suit(enum.Enum):
    CLUB, HEART, SPADE = range(3)


@dataclasses.dataclass(frozen=True, order=True)
class Card:
    rank: int
    name: str


class Piece:
    kind = "plain"

    def __init__(self, size):
        self.size, self.other = size, None

    @property
    def double(self):
        return 2 * self.size

    def grow(self, by):
        self.size += by


class King(Piece):
    kind = "king"

    def grow(self, by):
        super().grow(by + 1)


def weigh(items):
    """A number that depends on the order."""
    total = 0
    for place, item in enumerate(items):
        total += (place % 7 + 1) * item
    return total


CARDS = [Card(k % 5, name) for k, name in enumerate("abcdefghijkl")]
POINTS, NEXT = {"a": 1, "b": 2.5, "cc": 4}, {"a": ["b"], "b": ["a", "cc"], "cc": ["a", "b", "cc"]}
FORMS = {
    "W": """
    random.randrange(6) | random.randint(-3, 40) | n | 2 | len({L}) | len(seen) | len(table) | {B}
    sum({L}) % 9 | max({L}, default=0) | {L}.count({W}) | table.get({W}, 1) | counts[{S}]
    len(text) | random.choice({L} or [1]) | ({L} + [3])[{W} % 2 - 1]
    xs[{W} % len(xs)] if xs else 0 | card.rank | piece.size % 7 | piece.double % 5 | suit.value
    len({S}) | ord({S}[0]) % 5 | text.count('a') | len(queue) | (queue[-1] if queue else 0)
    sum(counts.values()) | min(seen, default=1) | len(heap) | grid[{W} % 4][{W} % 3]
    int(cells[{W} % 20]) | (held or 0) | text.find('ab') | weigh({L}) % 11 | len(set({L}))
    len(seen & set({L})) | len(seen - {{1, 2}}) | sum(e % 2 for e in seen) | len(crowd)
    bisect.bisect(sorted({L}), {W}) | (xs.index(n) if n in xs else -1) | int(POINTS[{S}])
    int(str(n % 9)) | (counts.most_common(1)[0][1] if counts else 0)
    sum(p.size for p in crowd) % 9 | min(hand, default=card).rank | (log[-1]['at'] if log else 0)
    int(np.sum(np.array({L}) > 2)) | int(statistics.median([*{L}, 1]))
    len(np.unique(np.array([*{L}, 0]))) | int(np.cumsum(np.array([1, *{L}]))[-1]) % 9
    random.choice(range(n % 4 + 1)) | len(piece.kind) | len(NEXT[{S}])
    (piece.other.size % 5 if piece.other else 0) | len(collections.Counter({L}))
    """,
    "B": """
    random.random() < 0.5 | random.random() < 0.8 | {W} > 2 | {W} in {L} | {W} in seen
    {W} in table | {S} == {S} | {S} in ('a', 'cc') | suit is Suit.HEART | held is None
    piece is first | bool(xs) | {L} == {L} | {L} < {L} | 'ab' in text | text.endswith({S})
    card in hand | card < random.choice(CARDS) | any(e > 3 for e in {L})
    all(p.size < 9 for p in crowd) | isinstance(piece, King) | piece in crowd
    ({W} % 3, {S}) in pairs | seen <= set({L}) | text[-2:] == 'ba' | xs is ys | {S} < {S}
    not queue
    """,
    "S": """
    word | 'a' | random.choice(['a', 'b', 'cc']) | random.choice('ab') | random.choice(NEXT[word])
    ('b' if {B} else 'cc') | random.choices(list(POINTS), POINTS.values())[0] | word.upper().lower()
    np.random.choice(['a', 'b']) | max(counts, key=counts.get, default='a')
    ['a', 'b', 'cc'][{W} % 3]
    """,
    "L": """
    xs | ys | xs | list(queue) | sorted({L}) | sorted({L}, key=lambda e: e % 3, reverse=True)
    sorted(seen) | [e for e in {L} if e > {W}] | {L}[{W} % 4 :] | {L}[:3] | {L}[::-1] | {L}[-2:]
    {L}[1::2] | [{W}, 1] | [{W}] * ({W} % 4) | random.sample(range(12), {W} % 5)
    random.choices(range(5), k={W} % 12) | list(table) | random.sample(xs, min(len(xs), 2))
    list(table.values()) | ({L} + {L})[:30] | [p.size for p in crowd]
    [random.randrange(9) for _ in range({W} % 5)] | [a - b for a, b in zip({L}, {L})]
    heapq.nlargest(2, {L}) | list(reversed({L})) | [c.rank for c in sorted(hand)]
    [int(e) for e in np.random.permutation(10)] | list(range(20))
    [int(e) for e in np.random.poisson(2, {W} % 6)] | [k for k, _ in heap] | grid[{W} % 4][:]
    [e['at'] for e in log]
    """,
    "simple": """
    n = {W} | total += {W} | total += weigh({L}) | xs.append({W}) | ys.append({W}) | xs = {L}
    ys = {L} | xs, ys = ys, xs | xs += {L}[:2] | xs.extend({L}[:3]) | xs.insert({W}, {W})
    xs.sort() | xs.reverse() | if xs: n = xs.pop() | if xs: n = xs.pop(0)
    if xs: del xs[{W} % len(xs)] | if n in xs: xs.remove(n) | if xs: xs[{W} % len(xs)] = {W}
    random.shuffle(xs) | xs.clear() | del xs[:2] | xs[1:3] = {L}[:2] | (xs if {B} else ys).append(n)
    queue.append({W}) | queue.appendleft({W}) | queue.rotate({W} % 3 - 1)
    if queue: n = queue.popleft() | seen.add({W}) | seen.discard({W}) | seen |= set({L})
    seen = set({L}) | table[{W}] = {W} | table[{W} % 2] = {W} | table.pop({W}, 0)
    table.setdefault({W}, 3) | seen.clear() | table = {{e: n for e in {L}}} | counts[{S}] += 1
    counts.update([{S}, {S}]) | pairs.add(({W} % 3, {S})) | heapq.heappush(heap, ({W}, {S}))
    if heap: n, word = heapq.heappop(heap) | word = {S} | text += {S} | text = (text + {S})[-4:]
    text = ''.join(random.choices('ab', k=12)) | text = f'{{word}}{{suit.name[0]}}'
    suit = random.choice(list(Suit)) | card = random.choice(CARDS) | hand.append(card)
    hand = random.sample(CARDS, 3) | piece = random.choice([first, second]) | piece.grow({W} % 3)
    crowd.append(Piece({W})) | piece.other = second | if crowd: piece = random.choice(crowd)
    crowd = [p for p in crowd if p.size != n] | piece = King({W}) | crowd.sort(key=lambda p: p.size)
    held = {W} | held = None | grid[{W} % 4][{W} % 3] += 1 | first.size = {W}
    cells[{W} % 20] += {W} | np.random.shuffle(cells) | cells = cells[::-1] + 1 | cells[2:5] = n
    ys = copy.deepcopy(xs) | log.append({{'at': {W}, 'by': {S}}}) | if log: log[0]['at'] += 1
    totals[{W} % 5] += {W} | cells = np.sort(cells) | lists.append(list({L}))
    lists.append([{W}, n]) | if lists: random.choice(lists).append({W})
    if lists: lists[0][:1] = [n] | if lists: n = len(lists.pop()) | lists = [e[1:] for e in lists]
    if lists: random.shuffle(lists[-1]) | if best is None or {W} > best[0]: best = ({W}, {S})
    best = None | if best: n, word = best | recent[{W} % 7] = n
    if recent: recent.popitem(last=False) | if n in recent: recent.move_to_end(n)
    """,
}
START = """
n, total, held, word, text, suit, card = 1, 0, None, 'a', '', Suit.CLUB, CARDS[0]
xs, ys, hand, heap, log, crowd = [3, 1, 2], [], [], [], [], []
seen, pairs, table, counts = set(), set(), {0: 1, 1: 2}, collections.Counter()
queue, totals = collections.deque([1], 40), collections.defaultdict(int)
grid, cells = [[0, 1, 2] for _ in range(4)], np.arange(20)
first, second, lists, best, recent = Piece(1), King(2), [], None, collections.OrderedDict()
piece = first
"""
END = """
total, n, weigh(xs), weigh(ys), weigh(queue), sum(seen), weigh(table), weigh(table.values()), word,
weigh(counts.values()), len(pairs), weigh([k for k, _ in heap]), weigh(map(ord, text)), suit,
piece.size, first.size, second.size, weigh([p.size for p in crowd]), weigh([c.rank for c in hand]),
card.name, weigh([e['at'] for e in log]), weigh(totals.values()), weigh([*map(weigh, grid)]),
cells @ np.arange(20), weigh([*map(weigh, lists)]), best[0] if best else -1, weigh(recent)
"""
__all__ = ["bisect", "collections", "copy", "heapq", "statistics"]  # for the programs


class Writer:
    """It uses few of the statements, so that each meets itself and the others often."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        lines = {kind: text.strip().splitlines() for kind, text in FORMS.items()}
        self._forms = {
            k: [x.strip() for line in own for x in line.split(" | ")] for k, own in lines.items()
        }
        first = self._random.randrange(len(simple := self._forms["simple"]))
        self._forms["simple"] = (simple * 2)[first : first + 10] + self._random.sample(simple, 4)

    def _filled(self, kind, depth=0):
        forms = [x for x in self._forms[kind] if depth < 2 or "{" not in x.replace("{{", "")]
        form = self._random.choice(forms)
        for inner in "WBSL":
            while (mark := f"{{{inner}}}") in form.replace("{{e", ""):
                form = form.replace(mark, f"({self._filled(inner, depth + 1)})", 1)
        return form.replace("{{", "{").replace("}}", "}")

    def block(self, depth, in_loop=False):
        lines, pick = [], self._random.choice
        for _ in range(self._random.randint(2, 4)):
            kind = pick(["simple", "simple", "if", "loop"]) if depth else "simple"
            if kind == "simple":
                lines.append(self._filled("simple"))
            elif kind == "if":
                ends = [pick(["break", "continue"])] * (in_loop and self._random.random() < 0.2)
                lines += [
                    f"if {self._filled('B', 1)}:",
                    *indent(self.block(depth - 1, in_loop) + ends),
                ]
                lines += pick([[], ["else:", *indent(self.block(depth - 1, in_loop))]])
            else:
                turns = ["3", "12", "random.randrange(5)", *["140"] * (depth == 2 and not in_loop)]
                heads = [f"for _ in range({pick(turns)}):", "while random.random() < 0.7:"]
                heads.append(f"for n in ({self._filled('L', 1)})[:5]:")
                lines += [pick(heads), *indent(self.block(depth - 1, True))]
        return lines


def indent(lines):
    return [f"    {line}" for line in lines]


def generated(seed):
    body = [*START.strip().splitlines(), *Writer(seed).block(1 + seed % 2)]
    source = "\n".join(
        ["def trial():", *indent([*body, f"return ({' '.join(END.strip().splitlines())})"])]
    )
    scope = globals() | {"__name__": "generated"}
    exec(source, scope)
    return scope["trial"], source


def _flat(outcome):
    if not isinstance(outcome, (dict, list, tuple, np.ndarray)):
        return [outcome]
    return [
        x for part in (outcome.values() if type(outcome) is dict else outcome) for x in _flat(part)
    ]


def difference(run, trials):
    """The first outcome that is not what Python gives for the same draws."""
    for i in trials:
        for found, wanted in zip(_flat(run.samples[i]), _flat(run.replay(i)), strict=True):
            is_label = isinstance(wanted, (str, enum.Enum))
            if found != wanted and (is_label or not np.isclose(found, wanted, 1e-9, 1e-12)):
                return f"trial {i}: {run.samples[i]}, and not {run.replay(i)}"
    return None


def outcome(seed, path="simd"):
    """Why it did not run on lanes, and what differs from Python if anything does."""
    trial, source = generated(seed)
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(Witnesses, "check"),
        running(path),
    ):
        try:
            run = mc.simulate(trial, 50, rng=seed)
        except (OverflowError, MemoryError) as error:
            return repr(error), None
        if run.path != "simd":
            return mc.explain(trial).reason, None
        fault = difference(run, range(0, 50, 3))
    return None, fault and f"{source}\n{fault}"


if __name__ == "__main__":
    reasons, seeds = collections.defaultdict(list), range(int(sys.argv[1]), int(sys.argv[2]))
    for seed in seeds:
        reason, fault = outcome(seed, *sys.argv[3:])
        reasons[reason and reason.split(": ", 1)[-1][:100]].append(seed)
        print(*[f"# seed {seed}\n{fault}\n"] * bool(fault), end="", flush=True)
    for reason, found in sorted(reasons.items(), key=lambda pair: -len(pair[1])):
        print(len(found), reason or "ran on lanes", found[:4])
