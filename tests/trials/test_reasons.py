"""A trial that stays in Python is told the line of its own that is to blame, and the real cause.

The line that is to blame ends in a comment, which is part of the reason.
"""

import datetime
import inspect
import os
import random
import re
import time

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastmc as mc

TRIALS, LOG, TANK, TABLE = [], [], {"level": 0.0}, pd.DataFrame({"a": np.arange(9.0)})


def case(trial):
    TRIALS.append(trial)
    return trial


def die():
    return random.randint(1, 6)


def frame():
    return pd.DataFrame({"a": np.random.random(9)})


@case
def a_method_of_a_frame():
    ordered = frame().sort_values("a")  # sort_values of a DataFrame
    return ordered.a.sum()


@case
def a_method_of_a_series():
    means = frame().a.rolling(3)  # Series.rolling cannot be traced
    return means.mean().sum()


@case
def a_sample_of_a_frame():
    return TABLE.sample(5).a.mean()  # sample draws in a way that cannot be traced$


@case
def a_test_with_no_rule():
    x = np.random.normal(size=20)
    return stats.shapiro(x).pvalue  # shapiro cannot be traced with these arguments$


@case
def an_option_with_no_rule():
    x, y = np.random.normal(size=(2, 9, 2))
    return stats.mannwhitneyu(x, y, axis=0)[1][0]  # mannwhitneyu cannot .* arguments$


@case
def an_optimiser():
    goal = random.random()
    return optimize.minimize(lambda x: (x[0] - goal) ** 2, [0.0]).x[0]  # minimize cannot be


@case
def a_draw_with_no_rule(rng):
    return rng.choice(np.eye(3), axis=1)[0]  # Generator.choice cannot .* arguments$


@case
def a_law_with_no_rule():
    return stats.wishart.rvs(3, np.eye(2))[0, 0]  # rvs draws in a way


@case
def the_state_of_a_sequence():
    words = np.random.SeedSequence().generate_state(2)  # and that is no seed
    return words[0] % 7


@case
def a_seed_with_few_values():
    return random.Random(die()).random()  # a number that may repeat


@case
def a_constant_seed():
    random.seed(4)  # seeds a generator with a constant
    return die()


@case
def a_huge_draw():
    return random.getrandbits(128) % 7  # a whole number from a range of over


nx.gnm_random_graph(2, 1)  # A first call finishes its decorators, so that a trace gets further.


@case
def a_random_graph_of_a_kind_that_was_made_before():
    graph = nx.gnm_random_graph(8, 6)  # it calls gnm_random_graph of networkx
    return nx.number_connected_components(graph)


@case
def a_random_graph():
    graph = nx.gnp_random_graph(8, 0.2)  # it calls gnp_random_graph of networkx
    return nx.number_connected_components(graph)


@case
def a_random_date():
    delay = datetime.timedelta(days=die())  # timedelta cannot be traced
    return (datetime.date(2024, 1, 30) + delay).month


@case
def text_from_a_number():
    return len(f"{random.random() * 100:.2f}")  # is used as text


@case
def the_clock():
    start = time.time()  # time may have effects, or give another result
    return die() + (start < 0)


@case
def a_file():
    with open(os.devnull, "w") as file:  # open may have effects
        file.write("done")
    return die()


@case
def a_record_outside():
    LOG.append(roll := die())  # a list that outlives the call.*Return the outcome
    return roll


@case
def state_that_is_carried():
    TANK["level"] = TANK["level"] / 2 + die()  # a dict that outlives the call
    return TANK["level"]


@case
def a_print_in_each_trial():
    print(roll := die())  # in place of printing it
    return roll


@case
def large_arrays():
    return np.random.random((3000, 3000)).sum()  # arrays of more than


@case
def half_precision():
    return np.float16(random.random()) * 2  # float16 cannot be traced with these arguments$


@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: trial.__name__)
def test_the_reason(trial):
    lines, first = inspect.getsourcelines(trial)
    ((line, cause),) = (
        (first + k, text.partition("  # ")[2].strip())
        for k, text in enumerate(lines)
        if "# " in text
    )
    found = mc.explain(trial)
    assert found.path == "python"
    assert re.search(f"test_reasons.py, line {line}: .*{cause}", found.reason), found.reason
