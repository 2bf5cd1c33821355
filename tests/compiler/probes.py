"""Functions that a tracer can crash on or get wrong, under a heading that says how.

x is three standard normals, unless a probe names its own law. Many add x[2] to their result, which
keeps the rare samples from being the extremes of a block.
"""

import cmath
import collections
import copy
import dataclasses
import functools
import itertools
import math
import random

import numpy as np
import pandas as pd
from scipy import integrate, linalg, stats
from scipy.spatial import distance

import fastmc as mc

PROBES = {}


def probe(law=None, untouched=None, raises=None, average=None):
    """`untouched()` must stay true. With `raises`, Python raises that, and so must fastmc.

    For a function that draws numbers itself, `average` is its mean given x.
    """

    def register(function):
        PROBES[function.__name__] = function, law, untouched, raises, average
        return function

    return register


# segfault: a library's comprehension, or generator expression, is run natively on a list


@dataclasses.dataclass
class Beam:
    width: float
    depth: float


@probe()
def dataclass_as_dict(x):
    return sum(dataclasses.asdict(Beam(x[0], x[1])).values())


@probe()
def matrix_exponential(x):
    rate = math.exp(x[0])
    return linalg.expm(np.array([[-rate, rate], [1.0, -1.0]]))[0, 0]


@probe()
def closest_pair(x):
    return distance.pdist(np.array([[0.0, 0.0], [x[0], x[1]], [1.0, x[2]]])).min()


@probe()
def wishart_degrees(x):
    return stats.wishart.logpdf(np.eye(2), 3 + math.exp(x[0]), np.eye(2))


@probe()
def shifted_spectrum(x):
    return np.fft.fftshift(x)[0]


@probe()
def message_on_a_branch_never_taken(x):
    beam = Beam(x[0], x[1])
    if beam.width > 50:
        raise ValueError(dataclasses.asdict(beam))
    return beam.width * beam.depth


# recursion: on the scalar path, nothing limits the depth


def steps_down(level):
    return 0.0 if level == 0 else 1.0 + 0.5 * steps_down(level - 1)


@probe(raises=RecursionError)
def recursion_misses_its_base_case(x):
    return steps_down(int(150 + 40 * x[0]))


# hang: Python leaves the loop by an error, and the lanes go round with NaN or infinity


@probe(raises=ValueError)
def newton_steps_below_zero(x):
    target, y = x[0] / 3, 1.0
    while True:
        step = (math.log(y) - target) * y
        y -= step
        if abs(step) < 1e-10:
            return y


# memory: turns of a loop that no sample reaches are traced, with arrays or lists that double


@probe()
def refine_a_grid_until_it_converges(x):
    count, last = 4, math.inf
    while True:
        t = np.linspace(0, 1, count + 1)
        area = np.trapezoid(np.sin(x[0] * t), t)
        if abs(area - last) < 1e-3:
            return area
        count, last = 2 * count, area


@probe()
def cells_divide_until_time_is_up(x):
    cells, clock = [1.0], 0.0
    while clock < 3 + x[0]:
        cells, clock = cells + cells, clock + 1
    return len(cells)


# pandas: a masked Series becomes a bare array; `in` looks at values

claims = pd.Series([0.2, 0.5, 0.9, 2.7, 3.1, 3.4, 4.0])
paid = pd.Series([1.0, 2.0, 1.5, 0.5, np.nan, 0.25, 0.5])
bonus = pd.Series({7: 1.5, 8: 2.5, 9: 3.5})


@probe()
def spread_of_the_claims_below_a_level(x):
    below = claims[claims < x[0] - 2.2]
    return x[2] + (below.std() if len(below) > 1 else 0.0)


@probe()
def masked_sum_skips_a_gap(x):
    return x[2] + (1.0 if paid[claims < x[0]].sum() > 4.0 else 0.0)


@probe()
def label_is_in_a_series(x):
    age = int(4 + x[0])
    return x[2] + (1.0 if age in bonus else 0.0)


# views: NumPy shares memory and the tracer copies, or the other way round


@probe()
def tail_of_an_array_is_a_view(x):
    flows = np.full(5, 1.0 + x[1])
    after_default = flows[min(5, int(7.7 + x[0])) :]
    after_default *= 0.4
    return flows.sum()


@probe()
def diagonal_sees_a_later_write(x):
    matrix = np.outer(x[1:], x[1:])
    diagonal = np.diag(matrix)
    if x[0] > 2.7:
        matrix += np.eye(2)
    return diagonal.sum()


@probe()
def diagonal_by_einsum(x):
    matrix = np.outer(x[1:], x[1:])
    if x[0] > 2.7:
        np.einsum("ii->i", matrix)[:] += 1.0
    return matrix.sum()


@probe()
def reshape_of_known_numbers_is_a_view(x):
    board = np.zeros(4)
    if x[0] > 2.7:
        board[0] = 1.0
        np.reshape(board, (2, 2))[1, 1] = 1.0
    return board.sum() + x[2]


# leaks: a library changes an object natively, so every branch sees it


@probe()
def jitter_through_flat(x):
    matrix = np.ones((2, 2))
    if x[0] < 2.7:
        matrix.flat[::3] += 0.5
    return matrix.sum() + x[2]


@probe()
def counter_subtract_in_a_branch(x):
    stock = collections.Counter(bolts=3)
    if x[0] < 2.7:
        stock.subtract({"bolts": 1})
    return stock["bolts"] + x[2]


@probe()
def nan_to_num_in_place(x):
    readings = np.array([1.0, np.nan])
    if x[0] < 2.7:
        np.nan_to_num(readings, copy=False, nan=1.0)
    return np.nansum(readings) + x[2]


@probe()
def user_dict_update(x):
    d = collections.UserDict(a=1.0)
    if x[0] < 2.7:
        d.update(a=2.0)
    return d["a"] + x[2]


# frozen_draws: a library calls a random function once, in tracing, and that draw serves all samples


@probe(average=lambda x: 3 * x[2])
def default_of_a_dict_is_random(x):
    luck = collections.defaultdict(random.random)
    return 3 * x[2] + ((1.0 if luck["a"] < 0.5 else -1.0) if x[0] > 2.7 else 0.0)


@probe(average=lambda x: 3 * x[2])
def draws_by_starmap(x):
    if x[0] > 2.7:
        return 3 * x[2] + math.copysign(1, sum(itertools.starmap(random.gauss, [(0, 1), (0, 2)])))
    return 3 * x[2]


# objects: a branch that no sample takes is run natively, on the user's own objects

events, kernel = collections.Counter(), np.eye(2)
table = pd.DataFrame({"a": [1.0], "b": [2.0]})


@probe(untouched=lambda: not events)
def counts_an_event_that_never_happens(x):
    if x[0] > 50:
        events.update(["overflow"])
    return x[2]


@probe(untouched=lambda: "b" in table)
def column_that_is_never_dropped(x):
    if x[0] > 50:
        del table["b"]
    return x[2]


# snapshots: a loop reads a copy of its container, made at the start


@probe()
def overflow_runs_down_a_dict(x):
    level = {"upper": x[0], "middle": x[1], "lower": x[2]}
    below, total = {"upper": "middle", "middle": "lower"}, 0.0
    for name, height in level.items():
        if height > 2.8 and name in below:
            level[below[name]] += height - 2.8
        total += min(height, 2.8)
    return total


@probe()
def values_of_a_dict_change_in_the_loop(x):
    prices, total = {"a": x[0], "b": x[1]}, 0.0
    for price in prices.values():
        if price < -2.8:
            prices["b"] = 0.0
        total += math.tanh(price)
    return total + 2 * x[2]


# object_model: native code misses stored attributes; no cached_property; `yield from` gives None


@dataclasses.dataclass
class Settings:
    rate: float = 1.0


settings = Settings()


@probe()
def copy_of_an_object_just_set(x):
    settings.rate = 2.0 if x[0] > 2.7 else 1.0
    rate = copy.copy(settings).rate
    settings.rate = 1.0
    return rate + x[2]


class Loan:
    def __init__(self, balance):
        self.balance = balance

    @functools.cached_property
    def payment(self):
        return self.balance / 10


@probe()
def cached_property_keeps_its_first_value(x):
    loan = Loan(10 + x[1])
    first = loan.payment
    if x[0] > 2.7:
        loan.balance /= 2
    return first + loan.payment


# handlers: the user's `except` catches the tracer's own errors, or misses Python's


@probe()
def new_key_inside_try(x):
    seen = {0: 0.0}
    try:
        seen[int(abs(x[0]) / 3)] = 1.0
    except Exception:
        return x[2]
    return x[2] + sum(seen.values())


@probe()
def solve_refuses_an_indefinite_matrix(x):
    rho = x[0] / 3
    try:
        return (
            math.tanh(linalg.solve(np.array([[1, rho], [rho, 1]]), np.ones(2), assume_a="pos")[0])
            + x[2]
        )
    except linalg.LinAlgError:
        return x[2]


@probe()
def average_refuses_weights_of_zero(x):
    try:
        return max(-1.0, np.average([1.0, 2.0, 3.0], weights=(x < 1.1) * 1.0)) + 3 * x[2] * x[1]
    except ZeroDivisionError:
        return 3 * x[2] * x[1]


@probe()
def index_from_a_start(x):
    try:
        return x[2] + ([0, 1, 2, 3].index(int(x[0]), 1) if x[0] > 2.7 else 2) / 4
    except Exception:
        return x[2] + 0.25


# lost_errors: Python raises, and not from arithmetic, but fastmc gives a number


@probe(raises=UnboundLocalError)
def unbound_variable_on_the_scalar_path(x):
    history = [x[0]]
    while len(history) < 100 + 20 * x[1]:
        history.append(0.5 * history[-1])
    if x[0] < 3.2:
        payoff = sum(history)
    return payoff


# big_ints: int ** int, and whole numbers that branches choose, are never checked against 2**53


@probe()
def last_digit_of_a_power(x):
    return 3 ** int(12 * abs(x[0])) % 10


@probe()
def timestamp_chosen_by_a_branch(x):
    stamp = 1_700_000_000_000_000_001 if x[0] > 2.7 else 0
    return stamp % 2 + x[2]


# rounding: results that are exact in Python, and not on lanes


@probe()
def exact_sum_cancels(x):
    big = 1e17 if x[0] > 2.7 else 1.0
    return math.fsum([big, x[2], -big])


# dtypes: rules that ignore the type in which NumPy computes

rates = np.array([0.05, 0.1, 0.2], np.float32)


@probe()
def float32_data_against_a_threshold(x):
    return x[2] + (rates[int(x[0] > 2.7)] > 0.1)


@probe()
def add_two_masks_as_integers(x):
    return x[2] + np.add(x[0] > 1.6, x[1] > 1.6, dtype=int)


@probe()
def einsum_of_masks(x):
    return x[2] + np.einsum("i,i", x[:2] > 1.6, np.array([True, True]))


@probe()
def array_of_a_floor_of_zero_is_whole(x):
    stock = np.full(2, max(0, x[0] + 2.7))
    stock[0] = 0.5
    return stock[0] + x[2]


# add_at: a tuple of indices is taken as a list of rows


@probe()
def add_at_with_rows_and_columns(x):
    flows = np.zeros((2, 2))
    np.add.at(flows, ([0, 1], [1, 0]), float(x[0] > 2.7) / 10)
    return flows.sum() + x[2]


# complex: a root of a negative float, the sign of a zero, and overflow


@probe(law=mc.Normal(2.8))
def root_of_a_negative_float(x):
    return math.sin(5 * x) + (1.0 if abs(x**0.5) < 1 else 0.0)


@probe()
def evanescent_wave_number(x):
    return x[2] + cmath.sqrt(-1 * complex(-2.7 - x[0], 0.0)).imag


# tails: logcdf and logsf near zero, infinite points, and parameters at their limits


@probe()
def gumbel_scale_of_a_t(x):
    return min(60.0, -np.log(-stats.t.logcdf(5 + 4.2 * abs(x[0]) * (x[0] > 2.7), 30))) / 40 + x[2]


@probe()
def largest_of_many_exponentials(x):
    return math.exp(1e15 * stats.expon.logcdf(30 + 2 * x[0] if x[0] > 2.7 else 60.0)) + x[2]


@probe()
def density_at_infinity(x):
    wait = math.inf if x[0] > 2.7 else 1.0
    return x[2] + (stats.invgauss.pdf(wait, 0.5) < 0.1)


@probe()
def median_of_log_weights(x):
    logs = np.log(np.maximum(x[:2] + 3, 0.0))
    return 3 * x[2] + (np.median(logs) < -5)


# quad: two even Gaussian rules agree on a wrong value


@probe()
def quad_of_a_step_near_the_middle(x):
    failure = 0.5 + 0.01 * x[1] if x[0] > 2.7 else 2.0
    return x[2] + integrate.quad(lambda t: 1.0 if t < failure else 0.0, 0, 1)[0]
