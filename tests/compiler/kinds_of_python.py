"""Functions of three normals, in each kind of Python that must run on lanes."""

# ruff: noqa: B007, B905, RUF015, C416

import abc
import bisect
import cmath
import collections
import copy
import dataclasses
import enum
import functools
import itertools
import math
import operator
import typing

import numba
import numpy as np

CASES = {}
DATA = np.random.default_rng(0).normal(size=40)
PAIRS = [(float(k), float(y)) for k, y in enumerate(DATA)]


def case(function):
    CASES[function.__name__] = function
    return function


class Base(abc.ABC):
    scale = 2.0

    def __init__(self, shift):
        self.shift = shift

    @abc.abstractmethod
    def shape(self, value): ...

    def __call__(self, x):
        return self.scale * self.shape(x[0] - self.shift) + self.helper(x[1]) + self.named(x[2])

    @staticmethod
    def helper(value):
        return value if value > 0 else 0

    @classmethod
    def named(cls, value):
        return len(cls.__name__) * value


class Child(Base):
    def __init__(self, shift):
        super().__init__(shift + 1)

    @functools.cached_property
    def level(self):
        return DATA.sum()

    def shape(self, value):
        return self.level + abs(value)

    def __call__(self, x):
        return super().__call__(x) + 1


CASES["an instance"], CASES["a bound method"] = Child(0.5), Child(1).__call__
CASES["an instance of the sample"] = lambda x: Child(x[0])(x)


@dataclasses.dataclass(slots=True)
class Vector:
    u: float
    v: float = 0.0

    def __post_init__(self):
        if self.u < -1:
            self.u = -1.0

    def __add__(self, other):
        return Vector(self.u + other.u, self.v + other.v)

    def __rmul__(self, factor):
        return Vector(factor * self.u, factor * self.v)

    def __abs__(self):
        return math.hypot(self.u, self.v)

    def __iter__(self):
        yield self.u
        yield self.v


@case
def operators_of_a_dataclass(x):
    total = Vector(x[0])
    for k in range(20):
        total = total + 0.1 * Vector(x[1], k)
    moved = dataclasses.replace(total, v=x[2]) if x[2] > 0 else total
    return abs(moved), *moved, moved == total


class Point(typing.NamedTuple):
    a: float
    b: float = 1.0

    def norm(self):
        return math.sqrt(self.a**2 + self.b**2)


class Kind(enum.Enum):
    CALL, PUT = 1, -1


@case
def named_tuples_and_enums(x):
    point = Point(x[0]) if x[1] > 0 else Point(*x[1:])._replace(a=3)
    kind = Kind.CALL if x[2] > 0 else Kind.PUT
    return point.norm(), point._asdict()["b"], kind.value, kind is Kind.PUT


class Stateful:
    def __init__(self):
        self.theta, self.buffer = None, np.arange(4.0)

    def log_likelihood(self, x):
        self.theta = x
        self.buffer[:3] = x * 2
        return self.total()

    def total(self):
        return self.theta[0] + self.buffer.sum()


CASES["scratch space on the model"] = Stateful().log_likelihood


@case
def dicts(x):
    p = {name: value for name, value in zip("abc", x)}
    p.update(d=p["a"] * 2)
    totals = collections.defaultdict(float)
    for name, value in p.items():
        totals["up" if value > 0 else "down"] += value
    rate = {0: 1.5, 1: 2.5}.get(int(x[0] > 0), 9)
    return totals["up"], totals["down"], rate, sum(p.values()), max(p, key=p.get) == "a"


@case
def lists_that_grow(x):
    kept = []
    for value in x:
        if value > 0:
            kept.append(value)
    path = [0.0]
    for _ in range(30):
        path += [path[-1] * 0.9 + x[0]]
    return len(kept), sum(kept), kept[-1] if kept else -1, path[-1], np.mean(path)


@case
def comprehensions(x):
    grid = [[a * b for b in x] for a in x]
    positive = [v for row in grid[:2] for v in row if v > 0]
    return sum(map(sum, grid)), len(positive), max(positive), len({k % 2 for k in range(5)})


def halving(value):
    while True:
        yield value
        value = value / 2


def nested(x):
    yield from x
    yield from (2 * v for v in x)


@case
def generators(x):
    first = next(v for v in halving(abs(x[0]) + 1) if v < 0.3)
    total = sum(abs(y - x[1]) for y in DATA if y > x[2])
    return (
        first,
        total,
        sum(nested(x)),
        sum(itertools.islice(halving(x[0]), 4)),
        any(y > 2 + x[0] for y in DATA),
    )


@case
def closures_and_stars(x):
    count = 0

    def add(*values, by=1, **more):
        nonlocal count
        if values[0] > 0:
            count += by + len(more)
        return sum(values)

    return add(*x, by=2, extra=0) + add(x[1]), count, (lambda a, b=x[2]: a * b)(x[0])


@functools.lru_cache
def remembered(n):
    return 1 if n < 2 else n * remembered(n - 1)


@case
def builtins_and_functools(x):
    return (
        functools.reduce(operator.mul, x, remembered(4)),
        functools.partial(pow, abs(x[0]))(1.5),
        *sorted(x, reverse=True),
        *sorted(x, key=abs),
        min(x, key=lambda v: -v),
        sum(filter(lambda v: v > 0, x)),
        list(reversed(list(itertools.accumulate(x))))[0],
        sum(a * b for a, b in itertools.combinations(x, 2)),
        *divmod(x[0], 0.7),
        round(x[1] * 3),
        round(float(x[1]), 2),
        bisect.bisect([-1, 0, 1], x[0]),
        int(x[0]) in (0, 1),
        sorted(zip(x, (1, 2, 3)))[0][1],
        list(x).index(max(x)),
    )


@case
def math_functions(x):
    a, b, c = map(float, x)
    unit = math.tanh(a)
    return (
        *(f(a) for f in (math.sinh, math.cosh, math.asinh, math.cbrt, math.exp2, math.degrees)),
        *(f(unit) for f in (math.asin, math.acos, math.atanh)),
        *(f(abs(b)) for f in (math.log2, math.log10, math.gamma)),
        *(f(a, b) for f in (math.atan2, math.fmod, math.copysign, math.isclose)),
        *(f(c) for f in (math.floor, math.ceil, math.trunc, math.isnan)),
        math.log(abs(a), 3),
        math.hypot(a, b, c),
        math.fsum(x),
        math.prod(x),
        math.factorial(int(abs(a) * 2)),
    )


@case
def integers(x):
    n, k = int(x[0] * 10), math.floor(x[1] * 2)
    steps, value = 0, abs(n) + 1
    while value != 1:
        value, steps = value // 2 if value % 2 == 0 else 3 * value + 1, steps + 1
    bits = n & 5, n | k, n ^ 3, ~n, n << 2, n >> 1, 1 << abs(k)
    return n // 3, n % -4, 2**k, n**2, n / 4, steps, isinstance(n, int), *bits, sum(range(n))


@case
def complex_numbers(x):
    z = complex(x[0], x[1])
    w = cmath.exp(z) / (z**2 + 1j) if x[2] > 0 else cmath.sqrt(z).conjugate()
    waves = np.exp(1j * x[0] * DATA).sum()
    for _ in range(10):
        z = z * z / (1 + abs(z) ** 2) + 0.1j
    return w.real, w.imag, cmath.phase(w), abs(waves), z.real, np.array([z, 1]).sum().imag


@case
def loops(x):
    total = 0
    for k, y in enumerate(DATA):
        if y < x[0] - 1:
            continue
        if y > x[1] + 2:
            break
        total += k
    else:
        total = -total
    for t, y in PAIRS:
        total += t * (y - x[2])
    for i in range(1, len(DATA)):
        total += DATA[i] - DATA[i - 1] * x[0] + PAIRS[i][1]
    return total, k


@case
def nested_loops_that_the_sample_ends(x):
    total, outer = 0.0, abs(x[0]) * 5
    while outer > 0.5:
        inner = outer
        while True:
            inner *= 0.7
            if inner < abs(x[1]) + 0.01:
                break
            total += inner
            if total > 20:
                return -total, inner
        outer -= 1
    return total, outer


def root_or_none(value):
    return math.sqrt(value) if value > 0 else None


@case
def none_or_a_number(x):
    best = None
    for y in DATA:
        root = root_or_none(y * x[0])
        if root is not None and (best is None or root > best):
            best = root
    return -1 if best is None else best


@case
def exceptions(x):
    assert abs(x[0]) < 50, f"too far: {x}"
    try:
        if x[0] > 0:
            raise KeyError("up")
        value = {}["missing"] if x[1] > 0 else 1.0
    except KeyError as error:
        value = len(error.args[0])
    finally:
        scale = 2
    with np.errstate(all="ignore"):
        return scale * value


@case
def aliases(x):
    a, b = [0.0, 1.0], np.zeros(3)
    same, view, other = a, b[1:], copy.deepcopy([b])
    (a if x[0] > 0 else [9.0])[0] = x[1]
    chosen = view if x[1] > 0 else other[0][:2]
    chosen[0] = 5
    view += x[2]
    return same[0], *b, *other[0]


@case
def a_size_that_a_branch_chooses(x):
    n = 2 if x[0] > 0 else 3
    return np.ones(n).sum() + sum(x[:n]) + [1, 2, 3, 4][n]


@dataclasses.dataclass(frozen=True, slots=True)
class Checked:
    size: float
    sign: int = 1

    def __post_init__(self):
        if self.size < -50:
            raise ValueError(f"a size of {self.size}")


@case
def replacing(x):
    return tuple(dataclasses.asdict(dataclasses.replace(Checked(x[0]), sign=-1)).values())


@case
def matching(x):
    match int(x[0]):
        case 0:
            return x[1]
        case 1 | -1:
            return x[2]
    return 7


@numba.njit
def jitted(a, b):
    return (a > 0) + (b > 0) + ~(a > 1) + np.sum(DATA * a)


CASES["jitted arithmetic"] = lambda x: jitted(x[0], x[1])
