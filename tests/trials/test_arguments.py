"""Where a library refuses a draw's arguments or warns of them, so does fastmc.

A replay uses fastmc's own formulas, so no witness can see this. Each formula is therefore given
ordinary arguments, of which one at a time is swapped for an odd one.
"""

import math
import random
import warnings

import numpy as np
import pytest

import fastmc as mc
from fastmc._compiler.draws.in_python import Stream
from fastmc._compiler.draws.roles import Role
from fastmc._compiler.draws.stand_ins import Replay
from fastmc._compiler.registry import REGISTRY, Draw
from fastmc_kernels.distributions.numpy_forms import FORMS

NUMBERS = [0, 0.0, -0.0, -1, -0.5, 0.5, 1, 1.5, 3, 3.0, True, 1e-320, 1e19, 1e308, 2**70]
NUMBERS += [math.nan, math.inf, -math.inf]
ODD = [*NUMBERS, None, "3", 1j, [], [3.0, 4.0], [3, -1], [[0.5, 0.5]], (2, 2), {1, 2}, {1: 2}]
ODD += [np.float64(3), np.array(3.0), np.array([3.0, 4]), np.array([3, 4], "u8"), np.array([True])]
ODD += [[0.5, 0.6], [0, 0], [math.nan, 1], np.ones((2, 2)), np.eye(2)[::-1], range(0), "ab"]

_BY_NAME = {"n": 5, "p": 0.4, "ngood": 4, "nbad": 4, "nsample": 3, "left": -1, "right": 4, "low": 1}
USUAL = {
    ("numpy", name): [_BY_NAME.get(x, 2.5) for x in form.parameters.split()] + [None]
    for name, form in FORMS.items()
}
for _name, _given in {
    "integers": [1, 6, None],
    "randint": [1, 6, None],
    "choice": [[1, 2], 2, True, [0.5, 0.5]],
    "permutation": [4],
    "shuffle": [[1, 2, 3]],
    "multivariate_normal": [[0, 0], np.eye(2), None],
    "dirichlet": [[1, 2], None],
    "multinomial": [5, [0.5, 0.5], None],
    **{name: [2] for name in ("rand", "randn", "random_sample", "sample", "ranf")},
}.items():
    USUAL["numpy", _name] = _given
_PAIRS = "uniform gauss normalvariate lognormvariate gammavariate betavariate weibullvariate"
for _name, _given in {
    **{name: [1.5, 2.5] for name in [*_PAIRS.split(), "vonmisesvariate"]},
    **{name: [2] for name in ("getrandbits", "expovariate", "paretovariate")},
    **{name: [[1, 2, 3]] for name in ("choice", "shuffle")},
    "random": [],
    "randrange": [1, 9, 2],
    "randint": [1, 6],
    "sample": [[1, 2, 3], 2],
    "choices": [[1, 2], [1, 3]],
    "triangular": [0, 3, 1],
    "binomialvariate": [5, 0.4],
}.items():
    USUAL["random", _name] = _given
GENERATORS = {"numpy": [np.random.default_rng, np.random.RandomState], "random": [random.Random]}
CASES = [
    pytest.param(make, name, given, id=f"{make.__name__}.{name}")
    for (library, name), given in USUAL.items()
    for make in GENERATORS[library]
    if hasattr(make(0), name)
]


def complaint(call):
    with warnings.catch_warnings(action="error"):
        try:
            call()
        except Exception as error:
            return type(error)
    return None


def refused(make, name, given, odd):
    """Yield the arguments that the library refuses whatever it draws, each with its complaint."""
    for place in range(len(given)):
        for value in odd:
            is_endless = name in (
                "vonmises",
                "vonmisesvariate",
                "gammavariate",
                "betavariate",
                "zipf",
            )
            if is_endless and isinstance(value, (int, float)) and not abs(value) < 1e18:
                continue  # the library may never return
            changed = [*given[:place], value, *given[place + 1 :]]
            draws = (lambda k=k, x=changed: getattr(make(k), name)(*x) for k in range(3))
            if len(found := set(map(complaint, draws))) == 1 and None not in found:
                yield place, changed, found.pop()


def test_every_draw_is_tried():
    draws = {x for x, _ in REGISTRY.rules if isinstance(x, Draw) and x.library in GENERATORS}
    assert draws == USUAL.keys()


@pytest.mark.parametrize(("make", "name", "given"), CASES)
def test_known_arguments(make, name, given):
    generator, missed = make(0), []
    function, formula = getattr(generator, name), Role(generator, name).formula
    replay = Replay(Stream.of_ticket(0, 0, 0), None)
    for _, changed, error in refused(make, name, given, ODD):
        if complaint(lambda x=changed: replay.draw(function, formula, x, {})) is not error:
            missed.append((changed, error))
    assert not missed


@pytest.mark.parametrize(("make", "name", "given"), CASES)
def test_arguments_that_the_sample_decides(make, name, given):
    generator, missed = make(0), []
    for place, changed, error in refused(make, name, given, NUMBERS[:10] + NUMBERS[-3:]):
        if np.ndim(given[place]) or given[place] is None:
            continue

        def trial(place=place, changed=changed):
            value = changed[place] * (1 + (random.random() > 2))
            getattr(generator, name)(*changed[:place], value, *changed[place + 1 :])
            return random.random()

        def run(trial=trial):
            warnings.simplefilter("ignore", mc.PerformanceWarning)
            warnings.simplefilter("ignore", mc.ReliabilityWarning)
            mc.simulate(trial, 3, rng=0)

        if not complaint(run):
            missed.append((changed, error))
    assert not missed
