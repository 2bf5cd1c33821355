"""A dict or an array that the program still sees through another object keeps its changes."""

import collections
import functools
import operator
import textwrap
import types
from unittest import mock

import numpy as np
import pytest
from programs import Box

from fastmc._compiler.frontend.flow import routines
from support import on_path

POINTS = np.array([[0.0, 1.0], [1.0, 2.0]])


class Tagged(list):
    def __init__(self, tag):
        self.tag = tag


class NotedError(Exception):
    note = ""


def noted(table):
    error = NotedError(table)
    error.note = "late"
    return error


# Each has how to make a holder of `table`, and how to get the numbers from that.
HOLDERS = {
    "values": ("table.values()", "held"),
    "keys": ("table.keys()", "held"),
    "proxy": ("types.MappingProxyType(table)", "held.values()"),
    "chain": ("collections.ChainMap(table)", "held.values()"),
    "set": ("{Box(table)}", "next(iter(held)).value.values()"),
    "subclass": ("Tagged(table)", "held.tag.values()"),
    "error": ("ValueError(table)", "held.args[0].values()"),
    "error with an attribute": ("noted(table)", "held.args[0].values()"),
    "default": ("lambda *, own=table: own", "held().values()"),
    "slot wrapper": ("table.__iter__", "held()"),
    "partial": ("functools.partial(dict.values, table)", "held()"),
    "slice": ("slice(table, None)", "held.start.values()"),
    "factory": ("collections.defaultdict(lambda own=table: own)", "held[0].values()"),
    "vars": ("vars(Box(table))", "held['value'].values()"),
    "caller": ("operator.methodcaller('get', 0, table)", "held({}).values()"),
    "array": ("np.array([table], object)", "held[0].values()"),
}
CHANGES = {
    "in one branch": """
        if a: box.extra = 0
        else: table[5] = 3.0
        return box.value + sum(NUMBERS)
        """,
    "under another name": """
        other = table if a else {0: a, 1: 5.0}
        other[1] = other[7] = 9.0
        return sum(NUMBERS)
        """,
    "between calls of a routine": """
        total = 0.0
        for key in 2, 3, 4, 5:
            total += read(held, b)
            table[key] = 1.0
        return total
        """,
}
PROGRAM = """
def read(held, b):
    return sum(NUMBERS) * b + b * b

def f(x):
    a, b = x
    box, table = Box(0.0), {0: 1.5, 1: 2.0}
    held = HOLDER
"""


def assert_as_in_python(function):
    assert [*on_path("simd", function, POINTS)] == [*map(function, POINTS)]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_holder_shows_a_change(holder, change):
    make, numbers = HOLDERS[holder]
    source = PROGRAM + textwrap.indent(textwrap.dedent(CHANGES[change]), "    ")
    modules = {x.__name__: x for x in (collections, functools, operator, types)}
    scope = globals() | modules | {"__name__": "generated"}
    exec(source.replace("HOLDER", make).replace("NUMBERS", numbers), scope)
    with mock.patch.multiple(routines, _LEAST_IN_ALL=0, _LEAST_EACH=0):
        assert_as_in_python(scope["f"])


def test_an_object_lives_on_in_its_attributes():
    def f(x):
        attributes = vars(Box(1.0))
        if x[0]:
            attributes["extra"] = 2.0
        return sum(attributes.values())

    assert_as_in_python(f)


@pytest.mark.parametrize("view", [np.transpose, np.ravel, lambda grid: grid[::-1]])
def test_a_view_does_not_hide_a_write_under_another_name(view):
    def f(x):
        grid = row = np.ones(2)
        for turn in range(2):
            if x[0]:
                grid = view(grid)
            else:
                row[0] = x[1] + turn
        return grid.sum()

    assert_as_in_python(f)


@pytest.mark.parametrize("first", [True, False])
def test_a_write_under_another_name_is_seen_whichever_branch_is_traced_first(first):
    def f(x):
        grid = np.ones((2, 2))
        row = grid.ravel()[1:3] if x[0] else grid[0]
        if bool(x[0]) is first:
            np.negative(row, row)
        else:
            grid[1] = x[1]
        return grid[0, 1]

    assert_as_in_python(f)
