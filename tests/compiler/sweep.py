"""Public functions of NumPy, SciPy, pandas and the standard library, beside Python on every sample.

The tests take those of `swept.txt`. To try them all, or those whose names have some text:

    python tests/compiler/sweep.py [text ...]

Each function is called with every form of arguments that it accepts, up to a few: on the sample,
in a rare branch, and on known values. The witnesses are off, so this tests the rules themselves.
A sample that the lanes leave to Python shows nothing, so only the others count as compared.
"""

import bisect
import builtins
import cmath
import collections
import copy
import functools
import heapq
import itertools
import math
import operator
import random
import statistics
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, linalg, signal, special, stats
from scipy.spatial import distance

sys.path.append(str(Path(__file__).parents[1]))
from fastmc._linking.bridge import is_arithmetic
from fastmc._linking.linker import Linker
from fastmc._linking.paths import OnLanes
from support import on_path

MODULES = (np, np.linalg, np.fft, np.polynomial.polynomial, np.polynomial.chebyshev, pd)
MODULES += (special, linalg, stats, integrate, interpolate, signal, distance)
MODULES += (
    math,
    cmath,
    statistics,
    operator,
    itertools,
    heapq,
    bisect,
    builtins,
    copy,
    collections,
)
# The sweep itself calls each function in Python, where these would act on the process or draw.
# The last line has those that crash, hang or give what was in memory, at some of the points.
UNSAFE = """test info show save load set_ seterr setbuf get_include memmap dump file read_ to_clip
    plot hist boxplot input print help exit quit breakpoint exec eval open license credits copyright
    empty ndarray recarray sample rvs bootstrap monte_carlo goodness fit random qmc clarkson
    permutation_ power_div dunnett power_ option cycle count_ repeat resize byteswap genfrom
    fromregex to_csv to_pickle to_hdf to_json to_excel to_markdown to_latex to_string to_sql
    errstate memory nbytes fisher_exact
    max_len_seq remez lebedev mathieu _cv hyp1f1 ellip_harm siegelslopes lqmn
    spalde splev splint sproot""".split()  # noqa: SIM905
EXACTLY_UNSAFE = {"id", "hash", "count", "power", "globals", "locals", "vars", "dir", "view"}

FORMS = """
    a | a, b | a, b, c | v | v, u | v, a | a, v | m | m, v | m, m.T | v, n | n | n, k | a, n | m, n
    v, u, a | v, a, b | v, w | w | w, w[::-1] | v > 0 | v > 0, u > 0 | v > 0, v, u | list(v)
    list(v), a | list(v), list(u) | float(a) | float(a), float(b) | float(a), n | f | f, a | f, 0.1
    f, f[::-1] | m, axis=0 | m, 1 | v, 0.5 | a, 0.5 | 2.0, a | v, 2 | p | p, v | s | s, v | s, a
    s, 2 | s, s.iloc[::-1] | complex(a, b) | v * 1j + u | v, u, v | a, b, c, 2.0 | max(a, 0)
    max(a, 0), 3 | v[v > 0] | s[s > 0] | v, dtype=int | v, u, dtype=float | v, out=u
    p, assume_a="pos"
"""
FORMS = [form.strip() for line in FORMS.strip().splitlines() for form in line.split("|")]
PARTS = {
    "a": "x[0]",
    "b": "x[1]",
    "c": "x[2]",
    "v": "x.copy()",
    "u": "x[::-1] * 0.5",
    "m": "np.array([x, x[::-1] + 1, [0.5, x[0], 2]])",
    "p": "np.outer(x, x) + np.eye(3)",
    "n": "int(x[1] > 0) + 2 * int(x[2] > 0.5)",
    "k": "int(x[0] > 0) + 1",
    "w": "(x > 0) * 2 + (x > 1)",
    "f": "x.astype(np.float32)",
    "s": "ONES * x",
}
OWNERS = {"Series": "s", "list": "list", "float": "float", "ndarray": tuple("vmpwf")}
ONES = pd.Series(1.0, index=[4, 2, 7])
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, 3.0, 0.1, np.inf, -np.inf, np.nan]
POINTS = np.r_[
    np.random.default_rng(0).normal(size=(12, 3)) * 1.5,
    np.random.default_rng(1).uniform(size=(4, 3)),
    np.random.default_rng(2).choice(SPECIAL[:8], (16, 3)),
    np.random.default_rng(3).choice(SPECIAL, (24, 3)),
]
KNOWN = np.array([0.25, 1.5, 0.75])


def flat(result):
    """Any result as twelve floats."""
    parts = result if isinstance(result, (tuple, list)) else [result]
    arrays = [np.ravel(np.asarray(part)) for part in parts if part is not None]
    reals = [y * 1.0 for x in arrays for y in ([x.real, x.imag] if x.dtype.kind == "c" else [x])]
    return np.concatenate([*reals, np.full(12, -7.0)])[:12]


def _is_safe(name):
    return name not in EXACTLY_UNSAFE and not any(word in name.lower() for word in UNSAFE)


def _public(owner):
    names = (name for name in dir(owner) if not name.startswith("_") and _is_safe(name))
    return [name for name in names if callable(getattr(owner, name, None))]


@functools.cache
def functions():
    """By name. A method is a function of its object."""
    with warnings.catch_warnings(action="ignore"):
        found = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in _public(m)}
        for kind in (np.ndarray, pd.Series, list, float):
            found |= {f"{kind.__name__}.{name}": name for name in _public(kind)}
    for name, law in list(found.items()):
        if isinstance(law, (stats.rv_continuous, stats.rv_discrete)):
            del found[name]
            is_slow = type(law)._cdf is stats.rv_continuous._cdf or law.numargs > 2
            methods = "logpmf pmf" if hasattr(law, "pmf") else "logpdf pdf"
            if hasattr(law, "_ppf") and type(law)._ppf.__qualname__[:3] != "rv_" and not is_slow:
                methods += " cdf sf logcdf logsf ppf isf"
            if law.numargs <= 2 and name[12:] not in ("levy_stable", "kstwo", "irwinhall"):
                found |= {f"{name}.{method}": getattr(law, method) for method in methods.split()}
    is_error = lambda x: isinstance(x, type) and issubclass(x, BaseException)  # noqa: E731
    return {name: function for name, function in found.items() if not is_error(function)}


def source_of(function, form, where):
    """The arguments are returned too, so that a change to one is compared like any result."""
    names = sorted({*compile(f"g({form})", "", "eval").co_names} & PARTS.keys())
    first, _, rest = form.partition(",")
    call = f"({first}).{function}({rest})" if isinstance(function, str) else f"g({form})"
    arrays = [name for name in names if name in "vumps"]
    body = [
        *["x = KNOWN"] * (where == "known"),
        *(f"{name} = {PARTS[name]}" for name in names),
        f"return np.concatenate([flat({call}), {''.join(f'flat({x}), ' for x in arrays)}])",
    ]
    size = 12 * (1 + len(arrays))
    if where != "sample":
        body = ["if x[1] >= 1:", *(f"    {line}" for line in body), f"return np.zeros({size})"]
    return "\n    ".join(["def case(x):", *body])


def made(function, form, where):
    scope = {"np": np, "flat": flat, "g": function, "ONES": ONES, "KNOWN": KNOWN}
    exec(source_of(function, form, where), scope := scope | {"__name__": "case"})
    return scope["case"]


def in_python(case, point):
    try:
        return np.array(case(point.copy()), float)
    except Exception as error:
        return error


def _is_close(found, wanted, form):
    """To within the rounding of the largest number."""
    scale = np.max(abs(wanted), where=np.isfinite(wanted), initial=0)
    tolerance = 1e-5 if "f" in form.replace("float", "") else 1e-9
    return np.allclose(found, wanted, tolerance, tolerance * scale * 1e-3, equal_nan=True)


def ran_on_lanes(case, points):
    """Whether the lanes themselves give a value for any of the points."""
    left = []
    with mock.patch.object(OnLanes, "_take_over", lambda _, __, flagged: left.extend(flagged)):
        on_path("simd", case, points)
    return len(left) < len(points)


def faults_of(case, form, where, compared):
    """What differs from Python, in words. A function may step down, and raise Python's errors.

    `compared` gains `where` if the lanes ran the function for some point that has a value.
    """
    path = Linker().link("f", case, 3).path
    if path == "python":
        return
    wanted = [in_python(case, point) for point in POINTS]
    is_fine = np.array([not isinstance(x, Exception) for x in wanted])
    is_telling = is_fine & ((POINTS[:, 1] >= 1) | (where == "sample"))
    if path == "simd" and is_telling.any() and ran_on_lanes(case, POINTS[is_telling]):
        compared.add(where)
    for point, value, found in zip(
        POINTS[is_fine],
        itertools.compress(wanted, is_fine),
        on_path(path, case, POINTS[is_fine]) if is_fine.any() else (),
        strict=True,
    ):
        if not _is_close(found, value, form):
            differ = ~np.isclose(found, value, 1e-9, 0, equal_nan=True)
            yield f"at {point}, {path} gives {found[differ]} and Python {value[differ]}"
    for point, error in zip(POINTS, wanted, strict=True):
        if isinstance(error, Exception) and not is_arithmetic(error):
            try:
                found = on_path(path, case, [point])
            except Exception:
                continue
            if not np.isnan(found).any():  # which is an error too, for any estimate
                yield f"at {point}, {path} gives {found[0, :3]} and Python raises {error!r}"


def forms_of(name, most):
    """A seeded choice of those that the function takes."""
    function, shuffled = functions()[name], random.Random(name).sample(FORMS, len(FORMS))
    is_taken = (
        form
        for form in shuffled
        if form.startswith(OWNERS.get(name.partition(".")[0], ""))
        and not isinstance(in_python(made(function, form, "sample"), KNOWN), Exception)
    )
    return list(itertools.islice(is_taken, most))


def faults(name, most_forms, compared):
    function, before = functions()[name], (KNOWN.copy(), ONES.copy())
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for form in forms_of(name, most_forms):
            for where in ("sample", "branch", "known"):
                case = made(function, form, where)
                for fault in itertools.islice(faults_of(case, form, where, compared), 1):
                    yield f"{name}({form}), {where}: {fault}"
    if not (np.array_equal(KNOWN, before[0]) and ONES.equals(before[1])):
        yield f"{name} changed the user's data"


if __name__ == "__main__":
    for name in functions():
        if any(text in name for text in sys.argv[1:] or [""]):
            for fault in faults(name, len(FORMS), set()):
                print(fault, flush=True)
