"""More of the kinds in `probes.py`, which also has the form that they take."""

# ruff: noqa: NPY002

import bisect
import cmath
import collections
import contextlib
import copy
import dataclasses
import decimal
import functools
import heapq
import itertools
import math
import operator
import os
import random
import statistics
import tempfile
import time

import numpy as np
import pandas as pd
from probes import Beam, Loan, probe, settings
from scipy import integrate, linalg, optimize, special, stats
from scipy.stats import qmc

import fastmc as mc

# Effects of a branch that no sample takes

FILE = os.path.join(tempfile.gettempdir(), f"fastmc-probe-{os.getpid()}.npz")
MATRIX, HEAP, FRAME = np.eye(3, order="F") * 4, [1.0, 2.0], pd.DataFrame({"a": [2.0, 1.0]})
MAPPING, TICKETS, LAW = collections.UserDict(a=1), iter(range(9)), stats.norm()
LAW.random_state, BIG, CALLS = np.random.default_rng(0), np.zeros(10**6), []


@functools.cache
def logged(n):
    CALLS.append(n)
    return n


class Noisy:
    def __float__(self):
        CALLS.append(self)
        return 1.0

    __hash__ = __len__ = __index__ = lambda self: len(CALLS.append(self) or "a")


def world():
    states = (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        LAW.random_state.bit_generator.state,
    )
    options = pd.get_option("display.width"), np.geterr(), np.get_printoptions(), special.geterr()
    data = MATRIX.tolist(), HEAP[:], FRAME.to_dict(), dict(MAPPING), BIG.sum(), CALLS[:]
    return (
        *states,
        *options,
        *data,
        TICKETS.__length_hint__(),
        decimal.getcontext().prec,
        os.path.exists(FILE),
    )


EFFECTS = {
    "savez": lambda: np.savez(FILE, MATRIX),
    "savez_compressed": lambda: np.savez_compressed(FILE, MATRIX),
    "tofile": lambda: MATRIX.tofile(FILE),
    "memmap": lambda: np.memmap(FILE, float, "w+", shape=3),
    "to_pickle": lambda: FRAME.to_pickle(FILE),
    "to_json": lambda: FRAME.to_json(FILE),
    "overwrite_a": lambda: linalg.cholesky(MATRIX, overwrite_a=True),
    "overwrite_input": lambda: np.median(MATRIX, overwrite_input=True),
    "out": lambda: np.cumsum(MATRIX, 0, out=MATRIX),
    "out by position": lambda: np.clip(BIG, 1, 2, BIG),
    "putmask": lambda: np.putmask(MATRIX, MATRIX > 0, 1),
    "setflags": lambda: MATRIX.setflags(write=False),
    "heappop": lambda: heapq.heappop(HEAP),
    "insort": lambda: bisect.insort(HEAP, 1.5),
    "unbound method": lambda: list.append(HEAP, 1),
    "methodcaller": lambda: operator.methodcaller("clear")(HEAP),
    "iconcat": lambda: operator.iconcat(HEAP, [1]),
    "starmap": lambda: list(itertools.starmap(HEAP.append, [(1,)])),
    "shuffle": lambda: random.shuffle(HEAP),
    "inplace": lambda: FRAME.sort_values("a", inplace=True),
    "loc": lambda: FRAME.loc.__setitem__((0, "a"), 9.0),
    "popitem": lambda: MAPPING.popitem(),
    "ior": lambda: operator.ior(MAPPING, {"b": 1}),
    "list of an iterator": lambda: list(TICKETS),
    "in an iterator": lambda: 3 in TICKETS,
    "fromiter": lambda: np.fromiter(TICKETS, float, 2),
    "islice": lambda: sum(itertools.islice(TICKETS, 2)),
    "set_option": lambda: pd.set_option("display.width", 33),
    "set_printoptions": lambda: np.set_printoptions(precision=2),
    "seterr": lambda: np.seterr(under="print"),
    "SciPy's seterr": lambda: special.seterr(all="raise"),
    "setcontext": lambda: decimal.setcontext(decimal.Context(prec=3)),
    "global draw": lambda: FRAME.sample(1),
    "own generator": lambda: LAW.rvs(),
    "cache": lambda: logged(3),
    "__float__": lambda: np.array([Noisy()], float),
    "__hash__": lambda: {Noisy(): 1},
    "a huge array": lambda: np.ones((10**5, 10**5)),
    "a huge list": lambda: [0] * 10**10,
    "a huge number": lambda: 7 ** (len(HEAP) * 10**9),
    "a huge range": lambda: sum(list(range(10**10))),
}


def never(effect):
    return lambda x: float(x[0] > 50 and effect() is None) + x[2]


# Draws that a library makes: each has a mean of zero, and is 1 or -1

SIGNS = pd.Series([-1.0, 1.0])
DRAWS = {
    "Series.sample": lambda: SIGNS.sample().iloc[0],
    "rvs": lambda: np.sign(stats.norm.rvs()),
    "frozen rvs": lambda: np.sign(LAW.rvs()),
    "a new generator": lambda: np.sign(np.random.default_rng().normal()),
    "an engine": lambda: np.sign(qmc.LatinHypercube(1).random(1)[0, 0] - 0.5),
    "NormalDist": lambda: np.sign(statistics.NormalDist().samples(1)[0]),
    "map": lambda: np.sign(next(map(np.random.normal, [0.0]))),
    "key": lambda: sorted([-1, 1], key=lambda _: random.random())[0],
    "iter": lambda: np.sign(next(iter(random.random, 2)) - 0.5),
    "vectorize": lambda: np.sign(np.vectorize(random.uniform)(-1, 1)),
    "frompyfunc": lambda: np.sign(np.frompyfunc(random.uniform, 2, 1)(-1, 1)),
    "fromfunction": lambda: np.sign(np.apply_along_axis(np.random.normal, 0, np.zeros(1))[0]),
    "apply": lambda: np.sign(SIGNS.apply(np.random.normal).sum()),
    "ours": lambda: np.sign(mc.Normal().sample()),
    "a clock": lambda: 1 - 2 * (time.perf_counter_ns() // 7 % 2),
}


# pandas

GAPPY = pd.Series([1.0, np.nan, 3.0, 2.0], index=[3, 2, 1, 0])


@probe()
def statistics_of_a_masked_series(x):
    kept = GAPPY[np.arange(4) < x[0] + 0.3]
    return x[2] + (kept.mean() + kept.max() + np.std(kept) + kept.var() if x[0] > 2.7 else 0.0)


@probe()
def builtin_sum_keeps_a_gap(x):
    return x[2] + math.isnan(sum(GAPPY[np.arange(4) < x[0] - 1.7]))


@probe()
def label_is_in_a_traced_series(x):
    return x[2] + (x[0] > 2.7 and 2 in GAPPY * x[1])


@probe()
def series_changes_under_two_names(x):
    own = alias = GAPPY * x[1]
    if x[0] > 2.7:
        own += 1
    return alias.sum()


# Views and other shared memory


@probe()
def slice_sees_a_later_write(x):
    flows = np.full(5, x[1])
    late = flows[int(x[0] > 2.7) :]
    flows[4] = 7.0
    return late.sum()


@probe()
def transpose_through_flat(x):
    matrix = np.outer(x, x[::-1])
    if x[0] > 2.7:
        matrix.T.flat[1] = 5.0
    return matrix[1, 0]


@probe()
def split_of_a_shadow(x):
    board = np.zeros(4)
    if x[0] > 2.7:
        board[0] = 1.0
        np.rollaxis(board, 0)[1] = 2.0
        np.asarray(board)[2] = 3.0
    return board.sum() + x[2]


@probe()
def user_list_grows_in_place(x):
    items = alias = collections.UserList([1.0])
    if x[0] > 2.7:
        items += [2.0]
    return len(alias) + x[2]


@probe()
def chain_reads_a_list_late(x):
    items = [1.0, 2.0]
    chained = itertools.chain(items)
    if x[0] > 2.7:
        items[1] = 5.0
    return sum(chained) + x[2]


@probe()
def reversed_reads_a_list_late(x):
    items, total = [x[0], x[1], 1.0], 0.0
    for item in reversed(items):
        total += item
        if x[0] > 2.7:
            items[0] = 0.0
    return total


@probe(raises=RuntimeError)
def set_grows_in_its_loop(x):
    seen = {1, 2}
    for item in seen:
        if x[0] > 2.7:
            seen.add(item + 2)
    return x[2]


# The object model


@probe()
def fields_of_an_object_just_set(x):
    settings.rate = 2.0 if x[0] > 2.7 else 1.0
    found = vars(settings)["rate"] + operator.attrgetter("rate")(settings) if x[0] > 2.7 else 0
    found += copy.deepcopy(settings).rate + dataclasses.astuple(settings)[0] if x[0] > 2.7 else 0
    settings.rate = 1.0
    return found + x[2]


def counted(x):
    yield x[0]
    return 5.0 if x[0] > 2.7 else 0.0


def relayed(x):
    yield (yield from counted(x))


@probe()
def yield_from_gives_a_value(x):
    return sum(relayed(x)) + x[2]


@probe()
def cached_property_first_read_in_a_branch(x):
    loan = Loan(10.0)
    if x[0] > 2.7:
        loan.payment  # noqa: B018
    loan.balance = 30.0
    return loan.payment + x[2]


class Stock(dict):
    def __missing__(self, key):
        return 7.0


@probe()
def missing_key_of_a_subclass(x):
    return Stock({0: 1.0})[int(x[0] > 2.7)] + collections.Counter([0])[int(x[1] > 2.7)] + x[2]


# Handlers and errors


@probe()
def check_finite_inside_try(x):
    try:
        return linalg.det(np.array([[np.log(2.7 - x[0]), 0], [0, 1]])) * 0 + x[2]
    except ValueError:
        return 5.0


@probe()
def complex_overflow_inside_try(x):
    try:
        return math.tanh(cmath.exp(complex(260 * x[0], 1)).real) + x[2]
    except OverflowError:
        return 5.0


@probe()
def suppressed_error(x):
    with contextlib.suppress(ValueError):
        return math.log(2.7 - x[0])
    return 5.0


@probe()
def type_error_of_a_stand_in(x):
    try:
        return x[2] + (x[0].hex() != "") * (x[0] > 2.7)
    except (TypeError, AttributeError):
        return 5.0


@probe(raises=ValueError)
def write_to_a_diagonal(x):
    if x[0] > 2.7:
        np.diagonal(np.outer(x, x))[0] = 1
    return x[2]


@probe(raises=RuntimeError)
def stop_inside_a_generator(x):
    return sum(next(iter([1] * int(x[0] < 2.7))) for _ in "a") + x[2]


@probe(raises=OverflowError)
def grows_until_it_overflows(x):
    y = 1.5 if x[0] > 2.7 else 0.5
    while y > 1e-3:
        y = math.pow(y, 1.5)
    return y


@probe(raises=ValueError)
def search_that_nan_never_ends(x):
    level = 3
    while not math.log(2.7 - x[0]) > level:
        level -= 1
    return level


# Whole numbers, types and rounding


@probe()
def large_number_from_a_table(x):
    return [0, 2**60 + 1][int(x[0] > 2.7)] % 2 + max(int(x[1] > 2.7) * 2, 0) + x[2]


@probe()
def whole_or_float_grows_large(x):
    count = 3 if x[0] > 2.7 else 1.0
    for _ in range(5):
        count = count * 10007
    return count % 2 * (x[0] > 2.7) + x[2]


@probe()
def wraps_on_the_scalar_path(x):
    history = [x[0]]
    while len(history) < 100 + 20 * x[1]:
        history.append(0.5 * history[-1])
    return (len(history) * 10**17 * int(x[0] > 2.7) + 1) % 7 + x[2]


@probe()
def masks_add_on_the_scalar_path(x):
    history = [x[0]]
    while len(history) < 100 + 20 * x[1]:
        history.append(0.5 * history[-1])
    return x[2] + ((x[0] > 0) + (x[0] > 1) if x[0] > 2.7 else 0)


@probe()
def sum_of_floats_cancels(x):
    big = 1e17 if x[0] > 2.7 else 1.0
    return sum([big, float(x[2]), -big])


@probe()
def float32_sample_against_a_threshold(x):
    return x[2] + (np.float32(0.1 * (x[0] > 2.7)) == 0.1)


@probe()
def small_integers_in_a_builtin_sum(x):
    return x[2] + sum(np.array([200, 100], np.uint8) * (x[0] > 2.7))


@probe()
def whole_array_after_arithmetic(x):
    stock = np.array([max(0, x[0] + 2.7), 0]) * 2
    stock[1] = 0.5
    return stock[1] + x[2]


@probe()
def add_at_with_a_grid_of_indices(x):
    flows = np.zeros((2, 2))
    np.add.at(flows, np.array([[0, 0], [1, 0]]), x[:2] * (x[0] > 2.7))
    return flows[0, 1] + x[2]


@probe()
def phase_of_a_conjugate(x):
    return x[2] + cmath.phase(complex(2.7 - x[0], 0.0).conjugate())


# Tails and integrals


@probe()
def far_log_survival(x):
    return x[2] + np.log(-stats.gamma.logsf(1e-12 if x[0] > 2.7 else 1.0, 2.0)) / 50


@probe()
def t_with_endless_freedom(x):
    return x[2] + stats.t.pdf(0.3, math.inf if x[0] > 2.7 else 3.0)


@probe()
def quad_of_a_narrow_window(x):
    width = 0.01 if x[0] > 2.7 else -1.0
    return x[2] + integrate.quad(lambda t: float(abs(t - 0.5) < width), 0, 1)[0]


@probe()
def quad_of_a_kink(x):
    knot = 0.3 + 0.1 * x[1] if x[0] > 2.7 else 2.0
    return x[2] + integrate.quad(lambda t: abs(t - knot), 0, 1)[0]


@probe()
def solver_counts_its_calls(x):
    calls = []
    root = optimize.brentq(lambda y: calls.append(y) or y * y - 2, 0, 2)
    return x[2] + (root + len(calls)) * (x[0] > 2.7)


@probe()
def helpers_of_dataclasses(x):
    beam = Beam(x[0], x[1])
    return sum(dataclasses.astuple(beam)) + len(dataclasses.fields(beam))
