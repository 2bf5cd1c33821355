"""Objects that chance makes or picks: their copies, classes and attributes, and queues of them."""

import contextlib
import copy
import dataclasses
import itertools
import queue
import random
from unittest import mock

import numpy as np
import pytest
from test_large import as_in_python

import fastmc as mc
from fastmc._linking.witnesses import Witnesses

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")


class Cell:
    born = 0

    def __init__(self, size, parent=None):
        self.size, self.parent, self.genes = size, parent, [size, 1.0]

    def divide(self, clone):
        child = clone(self)
        child.size *= random.random()
        child.genes[0] += 1
        child.born += 1
        return child


def colony(clone):
    cells = [Cell(random.random()) for _ in range(3)]
    for _ in range(12):
        cells += [cell.divide(clone) for cell in cells if random.random() < 0.15]
    return sum(cell.size + cell.genes[0] + 10 * cell.born for cell in cells)


def deep_copies():
    return colony(copy.deepcopy)


def shallow_copies():
    return colony(copy.copy)


def many_cells():
    cells = [Cell(1.0)]
    while random.random() < 0.9:
        cells.append(Cell(random.random()))
    return cells


def a_copy_of_one_object_or_two():
    cells = many_cells()
    first, second = copy.deepcopy((random.choice(cells), random.choice(cells)))
    first.size += 10
    return second.size + sum(cell.size for cell in cells)


def a_copy_of_a_population():
    cells = many_cells()
    cells.append(random.choice(cells))
    others = copy.deepcopy(cells)
    for cell in others:
        cell.genes[0] += 1
    return sum(cell.genes[0] for cell in others) + 100 * sum(cell.genes[0] for cell in cells)


def a_copy_of_a_cycle():
    cell = random.choice(cells := many_cells())
    cell.parent = cell if random.random() < 0.5 else None
    other = copy.deepcopy(cell)
    return (other.parent is other) + 2 * (other.parent is cell) + 4 * len(cells)


def a_copy_of_one_of_a_few():
    cells = Cell(1.0), Cell(2.0), Cell(3.0)
    other = copy.deepcopy(random.choice(cells))
    other.genes[0] += 10
    return other.genes[0] + 100 * sum(cell.genes[0] for cell in cells)


def a_copy_of_what_only_some_have():
    cells = many_cells()
    random.choice(cells).mark = 5
    return getattr(copy.copy(random.choice(cells)), "mark", 0)


def attributes_of_its_own():
    cell = Cell(1.0)
    if random.random() < 0.5:
        cell.born = 5
    return len(vars(cell)) + 10 * len(copy.deepcopy(cell).__dict__)


def copies_of_records():
    history = [{"day": 0, "stock": 5.0}]
    while random.random() < 0.9:
        history.append(today := copy.deepcopy(random.choice(history)))
        today["stock"] += random.random()
    return sum(x["stock"] for x in history)


def a_copy_of_two_names_for_one_list():
    cell = random.choice(many_cells()[1:] or [Cell(1.0)])
    first, second = copy.deepcopy((cell.genes, cell.genes))
    first[0] += 1
    return second[0] + 10 * cell.genes[0]


@dataclasses.dataclass
class Hero:
    strength: int = 3
    wits: int = 5


def attributes_that_chance_names():
    hero = Hero()
    for _ in range(20):
        name = random.choice(["strength", "wits"])
        setattr(hero, name, getattr(hero, name) + random.randint(0, 2))
    name = random.choice(["wits", "luck"])
    return hero.strength + 100 * getattr(hero, name, -1) + 0.5 * hasattr(hero, name)


def named_attributes_of_many():
    heroes = [Hero(random.randint(1, 6)) for _ in range(random.randint(1, 40))]
    for hero in heroes:
        name = random.choice(["strength", "wits"])
        setattr(hero, name, 2 * getattr(hero, name))
    return sum(hero.strength - hero.wits for hero in heroes)


def a_loop_over_one_of_some_empty_lists():
    return 1 + sum(2 for _ in random.choice([[] for _ in range(6)]))


def an_error_that_the_inner_of_two_managers_ends():
    try:
        with np.errstate(all="ignore"), contextlib.suppress(KeyError):
            if random.random() < 0.004:
                raise KeyError
    except KeyError:
        return 1
    return 0


def served(kind):
    waiting, clock, total = kind(), 0.0, 0.0
    for turn in range(60):
        clock += random.expovariate(1)
        waiting.put((random.random(), clock))
        while not waiting.empty() and random.random() < 0.45:
            total += turn * (clock - waiting.get()[1])
            waiting.task_done()
    return total + waiting.qsize() + isinstance(waiting, queue.Queue) + waiting.unfinished_tasks


def first_in_first_out():
    return served(queue.Queue)


def last_in_first_out():
    return served(queue.LifoQueue)


def by_priority():
    return served(queue.PriorityQueue)


class Lane(queue.Queue):
    def oldest(self):
        return self.queue[0] if self.queue else 0


def queues_with_a_limit():
    lanes, lost = [Lane(maxsize=2) for _ in range(3)], 0
    for _ in range(40):
        lane = random.choice(lanes)
        try:
            lane.put_nowait(random.random()) if random.random() < 0.5 else lane.get(block=False)
        except queue.Full:
            lost += 1
        except queue.Empty:
            lost += 100
    return lost + sum(lane.oldest() + lane.full() for lane in lanes)


@pytest.mark.parametrize(
    "trial",
    [
        *(deep_copies, shallow_copies, a_copy_of_one_object_or_two, a_copy_of_a_population),
        *(a_copy_of_a_cycle, a_copy_of_one_of_a_few, a_copy_of_what_only_some_have),
        *(copies_of_records, attributes_that_chance_names, named_attributes_of_many),
        *(first_in_first_out, last_in_first_out, by_priority, queues_with_a_limit),
        *(a_copy_of_two_names_for_one_list, a_loop_over_one_of_some_empty_lists),
        attributes_of_its_own,
    ],
)
def test_the_outcomes_are_pythons(trial):
    as_in_python(trial)


def test_an_error_goes_to_the_innermost_manager():
    assert not as_in_python(an_error_that_the_inner_of_two_managers_ends, 1000).samples.any()


class Hand(list):
    def best(self):
        return 100 + max(self)


HANDS, ROWS = [Hand([1, 2]), Hand([3, 4])], [[1.0, 2.0], np.array([3.0, 4.0])]


def test_a_row_that_chance_picks_keeps_its_class():
    as_in_python(lambda: isinstance(random.choice(HANDS), Hand) + random.choice(HANDS).best())
    as_in_python(lambda: (2 * random.choice(ROWS))[1])


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize("kind", ["subclass", "deep subclass", "hook", "chain"])
def test_what_only_python_can_copy_gives_pythons_outcomes(kind):
    class Ageing(Cell):
        def __setstate__(self, state):
            vars(self).update(state, size=state["size"] + 1)

    def trial():
        cells = many_cells()
        if kind == "subclass":
            return isinstance(copy.copy(Hand(x.size for x in cells)), Hand)
        if kind == "deep subclass":
            return isinstance(copy.deepcopy([Hand([1]), cells])[0], Hand)
        if kind == "hook":
            return copy.copy(random.choice([Ageing(x.size) for x in cells])).size
        for older, younger in itertools.pairwise(cells):
            younger.parent = older
        return getattr(copy.deepcopy(cells[-1]).parent, "size", 0) + len(cells)

    with mock.patch.object(Witnesses, "check"):
        run = mc.simulate(trial, 30, rng=0)
    assert [*run.samples] == [run.replay(k) for k in range(30)]


@pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
@pytest.mark.parametrize("make", [many_cells, lambda: [Cell(1.0)]])
def test_an_object_that_changes_its_class_gives_pythons_outcomes(make):
    class Infected(Cell):
        born = 7

    def trial():
        cell = make()[-1]
        if random.random() < 0.5:
            cell.__class__ = Infected
        return cell.born

    with mock.patch.object(Witnesses, "check"):
        run = mc.simulate(trial, 30, rng=0)
    assert [*run.samples] == [run.replay(k) for k in range(30)]


def test_setting_an_attribute_of_a_list_raises_pythons_error():
    def trial():
        rolls = [random.random() for _ in range(random.randint(1, 30))]
        (Hero() if random.random() < 0.999 else rolls).wits = 1
        return len(rolls)

    with mock.patch.object(Witnesses, "check"), pytest.raises(AttributeError, match="'list'"):
        mc.simulate(trial, 20_000, rng=0)


def test_a_queue_of_the_users_is_really_filled():
    results = queue.Queue()
    with pytest.warns(mc.PerformanceWarning):
        run = mc.simulate(lambda: results.put(x := random.random()) or x, 50, rng=0)
    assert [results.get_nowait() for _ in range(results.qsize())] == [*run.samples]
