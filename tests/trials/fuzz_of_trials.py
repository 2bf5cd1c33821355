"""Random trials of discrete draws, narrow dtypes and shared objects, beside Python on every trial.

The outcomes must agree to the last bit, and so must any error. The tests take the first seeds. For
a longer run:

    python tests/trials/fuzz_of_trials.py FIRST LAST
"""

import collections
import copy
import heapq
import math
import random
import statistics
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
import fastmc as mc
from fastmc._linking import probation
from fastmc._linking.witnesses import Witnesses
from support import print_faults

SCOPE = {x.__name__: x for x in (collections, copy, heapq, math, random, statistics)}
SCOPE |= {"np": np, "TENTHS": np.arange(1, 10) / 10, "NAN": math.nan, "__name__": "generated"}
TRIALS = 48

FORMS = {
    "{R}": """
    t | u | t | u | random.randint(1, 30) / 10 | rng.choice(TENTHS) | rng.poisson(3) * 0.1 | 0.3
    ({R} + {R}) | ({R} - {R}) | ({R} * {R}) | ({R} / 3) | {R} ** 2 | abs({R}) ** 1.5 | {R} ** 3
    1.1 ** ({W} % 9) | math.exp(-abs({R})) | math.log(1 + abs({R})) | np.log1p(abs({R}))
    math.cos({R} * math.pi) | np.sin({R}) | math.sqrt(abs({R})) | math.log10(1 + abs({W}))
    {A}.sum() | {A}.mean() | {A}.std() | sum({A}) | np.cumsum({A})[-1] | np.prod({A}[:3])
    np.median({A}) | np.quantile({A}, 0.3) | {V}.sum() | sum({V}) | sum({L}) | math.fsum({L})
    statistics.mean([t, u, *{L}]) * 1.0 | statistics.fmean([t, *{L}]) | max({R}, {R}) | {A}[{W} % 3]
    round({R}, 1) | np.round({R}, 1) | ({R} % 0.1) | ({R} if {T} else {R}) | {W} * 0.1
    grid.sum() | grid.sum(axis=1)[0] | grid.mean(axis=0)[1] | np.vectorize(abs)({A}[:2])[1]
    """,
    "{T}": """
    {R} >= {R} | {R} == {R} | {R} < 0.6 | {W} > {W} | {A} @ {A} >= 3
    np.linalg.norm({A}[:2]) <= 0.5
    math.hypot({R}, {R}) <= 0.5 | {R} in {L} | other is items | {L} == {L} | NAN in [*{L}, NAN]
    statistics.pstdev([t, u, 0.2]) >= 0.1 | np.interp({R}, [0, 1, 3], [0, 0.3, 0.9]) >= 0.15
    np.polyval([0.1, 0.2, 0.3], {R}) >= 0.6 | np.isclose({R}, {R}) | ({N} > {W}).any()
    """,
    "{W}": """
    n | n | 3 | random.randint(-3, 9) | int({R} * 10) | math.floor({R} * 100) | round({R} * 5)
    int({N}.sum()) | int({N}[{W} % 4]) | len({L}) | len({V}) | {L}.count({R}) | int({T})
    int({A}.argmax()) | int({N} @ {N}) | int({R} // 0.1) | int({N}.max()) | len(set({L}))
    """,
    "{A}": """
    a | b | a | rng.choice(TENTHS, 10) | rng.permutation({A}) | ({A} * {R}) | ({A} - {A}) | {A} ** 2
    {A}[::-1] | np.exp(-abs({A})) | np.sort({A}) | np.cumsum({A}) | abs({A}) ** 0.7 | grid[1]
    np.where({A} > 0.3, {A}, 0) | {A}[rng.integers(0, 10, 10)] | {A}.copy()
    """,
    "{V}": """
    v | w | v | {V}[1:] | {V}[:-1] | {V}[::-1] | a[a > {R}] | a[: {W} % 10] | ({V} * 0.3)
    rng.choice(TENTHS, random.randint(0, 12))
    """,
    "{N}": """
    small | small | rng.integers(-128, 128, 4).astype({D}) | rng.integers(0, 9, 4).astype({D})
    abs({N}) | -{N} | ({N} + {N}) | ({N} * 3) | ({N} - 1) | ({N} // -1) | ({N} % 200) | ({N} << 2)
    ~{N} | ({N} & 7) | {N} ** 2 | np.diff({N}, prepend={N}[:1]) | np.cumsum({N}) | {N}.astype({D})
    np.minimum({N}, 300) | np.where({N} > 0, {N}, -1) | np.clip({N}, 0, 100) | ({N} + {W})
    np.sign({N}) | np.square({N}) | np.round({N}, -1) | np.full(4, {W}, {D}) | ({N} + {N}[0])
    """,
    "{D}": "np.int8 | np.uint8 | np.int16 | np.uint16 | np.int32 | np.uint32 | np.int64",
    "{L}": """
    items | other | items | table['k'] | [{R}, {R}] | {L}[1:] | sorted({L}) | ({L} + {L})
    [x * 0.3 for x in {L}] | {V}.tolist() | list(queue) | random.choices([0.1, 0.2, 0.7], k=3)
    """,
    "{S}": """
    t = {R} | u = {R} | t += {R} | n = {W} % 7 | n += {T} | a = {A} | b = a | b = a[::-1] | a += {R}
    a[{W} % 10] = {R} | b *= 0.1 | a[:5] = b[5:] | grid[{W} % 3] += 0.1 | a = grid[{W} % 3]
    v = {V} | w = v | w = v[1:] | v += 0.1 | v[v > {R}] = 0.2 | w[:] = 0.3 | rng.shuffle(a)
    small = {N} | small += 1 | small[{W} % 4] = {W} | small[0] -= 9 | small *= 2
    other = items | items = {L} | items *= {W} % 3 | items += {L} | other.append({R}) | items.sort()
    table['k'] = other | table['k'] *= 2 | table['k'] += [{R}] | items, other = other, items
    items[:] = {L} | del other[:1] | other.reverse() | random.shuffle(items) | queue.append({R})
    queue *= {W} % 2 | other = copy.copy(items) | heapq.heappush(items, {R}) | items.clear()
    for i, x in enumerate(v[:-1]): v[i + 1] += x | for i, x in enumerate(a[1:]): b[i] -= x
    for i, x in enumerate(items): items[i - 1] += x | for x in {V}: u += x | for x in w: v[0] += x
    for i, x in enumerate(a[: {W} % 9]): a[i + 1] += x | for i, x in enumerate(w[::-1]): w[i] += x
    """,
}
START = """
t, u, n = random.randint(1, 9) / 10, 0.2, random.randint(0, 4)
a, b, grid = rng.choice(TENTHS, 10), np.full(10, 0.1), rng.choice(TENTHS, (3, 10))
v, w = rng.choice(TENTHS, random.randint(2, 9)), rng.choice(TENTHS, 3)
small, queue = rng.integers(0, 100, 4).astype(np.int8), collections.deque([0.1], 3)
items, other, table = [t, 0.2], [0.7], {'k': [0.3]}
"""
END = "t, u, n, a[0], b[9], grid[1, 1], sum(v), sum(w), int(small[0]), sum(items), len(other)"


def _filled(mark, pick, depth):
    """Past some depth, only the forms that hold no other are taken."""
    forms = [x.strip() for line in FORMS[mark].strip().splitlines() for x in line.split(" | ")]
    shallow = [x for x in forms if "{" not in x]
    text = pick(forms if depth > 0 or not shallow else shallow)
    for inner in FORMS:
        while inner in text:
            text = text.replace(inner, f"({_filled(inner, pick, depth - 1)})", 1)
    return text


def generated(seed):
    pick, lines = random.Random(seed).choice, START.strip().splitlines()
    for _ in range(4):
        head = pick(["", "", "", f"if {_filled('{T}', pick, 2)}:", "for _ in range(n % 3):"])
        lines += [head, "    " * bool(head) + _filled("{S}", pick, 3)]
    lines.append(f"return {END}, {_filled('{T}', pick, 3)}, {_filled('{W}', pick, 3)}")
    source = "\n    ".join(["def trial(rng):", *filter(None, lines)])
    exec(source, scope := {**SCOPE})
    return scope["trial"], source


def outcome(seed):
    """Whether it ran on lanes, and what differs from Python if anything does."""
    trial, source = generated(seed)
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(Witnesses, "check"),
        mock.patch.object(probation, "_MOST_FLAGGED", 1),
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
