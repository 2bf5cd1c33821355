"""The `over` of a sweep in; a list of scenarios that the trial can take, out.

A *scenario* is a dict of keywords for the trial.

>>> scenarios_from({"a": [1, 2], "b": range(2)})
[{'a': 1, 'b': 0}, {'a': 1, 'b': 1}, {'a': 2, 'b': 0}, {'a': 2, 'b': 1}]
"""

import collections
import contextlib
import enum
import functools
import inspect
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np

from .._linking.forms import is_table
from .._linking.trials import open_parameters

Scenario = dict[str, Any]
MOST_SCENARIOS = 100_000


def _represented(value: Any) -> str:
    """SciPy's frozen distributions, and plain objects, say little of themselves."""
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "kwds"):
        given = *map(text_of_value, value.args), *[text_of(value.kwds)] * bool(value.kwds)
        return f"{value.dist.name}({', '.join(given)})"
    return type(value).__name__ if repr(value) == object.__repr__(value) else repr(value)


def text_of_value(value: object, most: int = 40) -> str:
    """Return a short text for a parameter, which is the same in any process."""
    if isinstance(value, (float, np.floating)):
        return f"{value:.6g}"
    if isinstance(value, (str, numbers.Integral)) and not isinstance(value, enum.Enum):
        return str(value)
    if isinstance(value, enum.Enum) or inspect.isroutine(value) or inspect.isclass(value):
        return str(value.name if isinstance(value, enum.Enum) else value.__name__)
    try:
        text = " ".join(re.sub(" at 0x[0-9a-fA-F]+", "", _represented(value)).split())
    except Exception:  # which is the user's own, and no reason to lose a result
        text = type(value).__name__
    return text if len(text) <= most else f"{text[: most - 3]}..."


def text_of(scenario: Scenario) -> str:
    return ", ".join(f"{k}={text_of_value(x)}" for k, x in scenario.items()) or "(defaults)"


def names_in(scenarios: list[Scenario]) -> list[str]:
    return [*{name: None for scenario in scenarios for name in scenario}]


def texts_of(scenarios: list[Scenario]) -> list[dict[str, str]]:
    """Return the text of each value. Different ones that would look alike are numbered."""
    texts = [{k: text_of_value(x) for k, x in scenario.items()} for scenario in scenarios]
    alike = collections.defaultdict[tuple[str, str], dict[object, int]](dict)
    for scenario, own in zip(scenarios, texts, strict=True):
        for name, x in scenario.items():
            seen = alike[name, own[name]]
            number = seen.setdefault(_identity(x), len(seen))
            own[name] += f" ({number + 1})" * bool(number)
    return texts


def _identity(value: Any) -> object:
    """Return what equal values share. Each scenario of a loaded study has its own copies."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, (list, tuple, dict)):
        return (*map(_identity, value.items() if isinstance(value, dict) else value),)
    return value if isinstance(value, (str, numbers.Real)) and value == value else id(value)


def labels_of(scenarios: list[Scenario]) -> list[str]:
    """Return a text for each, without the parameters that are the same in all."""
    texts = texts_of(scenarios)
    varying = {k for k in names_in(scenarios) if len({x.get(k) for x in texts}) > 1}
    return [text_of({k: x[k] for k in x if k in varying or not varying}) for x in texts]


@contextlib.contextmanager
def named(scenario: Scenario) -> Iterator[None]:
    """Name the scenario in any error."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This was in the scenario {text_of(scenario)}.")
        raise


def _too_many(count: str) -> ValueError:
    return ValueError(f"over has {count} scenarios, and a study may have {MOST_SCENARIOS:,}")


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def _listed(items: Iterable[Any]) -> list[Any]:
    found = [*itertools.islice(items, MOST_SCENARIOS + 1)]
    if len(found) > MOST_SCENARIOS:
        raise _too_many(f"more than {MOST_SCENARIOS:,}")
    return found


def _values_of(name: object, values: Any) -> list[Any]:
    if isinstance(values, (str, bytes, Mapping, set, frozenset)) or not np.iterable(values):
        advice = "Sort it" if isinstance(values, Set) else "Put a single value in a list"
        raise TypeError(
            f"over[{name!r}] must be a sequence of values, not a {type(values).__name__}. {advice}"
        )
    if not (found := [*map(_plain, _listed(values))]):
        raise ValueError(f"over has no scenarios, because over[{name!r}] is empty")
    return found


def _of_grid(over: Mapping[Any, Any]) -> list[Scenario]:
    axes = [_values_of(name, values) for name, values in over.items()]
    if (count := math.prod(map(len, axes))) > MOST_SCENARIOS:
        raise _too_many(f"{count:,}")
    return [dict(zip(over, x, strict=True)) for x in itertools.product(*axes)] if axes else []


def scenarios_from(over: Any) -> list[Scenario]:
    if is_table(over):
        if not over.columns.is_unique:
            raise ValueError("over has two columns of the same name")
        over = over[: MOST_SCENARIOS + 1].to_dict("records")
    if not isinstance(over, Mapping):
        over = _listed(over) if np.iterable(over) else [over]
    if isinstance(over, Mapping):
        found = _of_grid(over)
    elif all(isinstance(x, Mapping) for x in over):
        found = [{name: _plain(value) for name, value in x.items()} for x in over]
    else:
        raise TypeError("over must be a dict of sequences, a list of dicts, or a DataFrame")
    if not found:
        raise ValueError("over has no scenarios")
    return found


def _require_names(trial: Callable[..., Any], names: tuple[Any, ...]) -> None:
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"the name of a parameter must be a string, not {name!r}")
        if name in ("rng", "seed"):
            raise ValueError(f"`{name}` cannot be varied, as a study seeds all its scenarios alike")
    try:
        parameters = inspect.signature(getattr(trial, "py_func", trial)).parameters.values()
    except (TypeError, ValueError):  # a builtin may not say
        return
    known = [x.name for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
    takes_any = any(x.kind is x.VAR_KEYWORD for x in parameters)
    if unknown := [name for name in names if name not in known and not takes_any]:
        others = ", ".join(repr(x) for x in known if x not in ("rng", "seed")) or "none"
        raise TypeError(f"trial takes no keyword {unknown[0]!r}. Those that it takes are {others}")
    for name, x in open_parameters(functools.partial(trial, **dict.fromkeys(names))).items():
        if x.default is x.empty and name not in ("rng", "seed"):
            raise TypeError(
                f"trial needs the argument {name!r}. Put it in over, or give it a default"
            )


def require_fit(trial: Callable[..., Any], scenarios: list[Scenario]) -> None:
    """Refuse any scenario that the trial could not be called with."""
    kinds = {tuple(x): x for x in reversed(scenarios)}
    for names, scenario in kinds.items():
        with named(scenario) if len(kinds) > 1 else contextlib.nullcontext():
            _require_names(trial, names)


def is_same(one: Any, other: Any) -> bool:
    """Floats may differ by rounding, so that 0.3 finds the fourth of `np.linspace(0, 1, 11)`."""
    if isinstance(one, numbers.Real) and isinstance(other, numbers.Real):
        is_rough = isinstance(one, float) or isinstance(other, float)
        return one is other or (
            math.isclose(one, other, abs_tol=1e-15) if is_rough else one == other
        )
    try:
        return one is other or bool(np.array_equal(one, other) if np.ndim(one) else one == other)
    except (TypeError, ValueError):
        return False
