"""This has the one table that says what each library function means in a trace.

A *rule* is a Python function that stands in for a library's function when an argument depends on
the sample. It takes the same arguments, and is written in terms of simpler functions:

    @rule(np.ptp, any_length=True)
    def _range_of(a, axis=None):
        return np.max(a, axis) - np.min(a, axis)

A rule may round otherwise than the library, unless it says that it is `exact`. Then a second rule,
`on=Exactly`, may give the library's own bits more slowly. `ir/ties.py` says when that is used.

An *intercept* sees every call of its function, whatever the arguments. It is given the tracer and
the function first. It returns a result or a `Call`, or DECLINED to let the call go on.

A function is named in one of four ways:

    np.sort                     by the function itself
    "scipy.special:logit"       by its module and name, if fastmc does not import that module
    Draw("numpy", "normal")     by the name of a method that all of a library's generators have
    Matching(test)              by a test, for an open set of functions such as all ufuncs
"""

import collections
import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeAlias, TypeVar

from .context.refusal import Refusal

Function: TypeAlias = Callable[..., Any]
F = TypeVar("F", bound=Function)


class Internal:
    """This is the base of the tracer's own objects that traced code can hold, such as its
    iterators.
    """


def marker() -> Internal:
    """Return a new object that stands for no value. Lanes never choose among such objects."""
    return object()  # type: ignore[return-value]


DECLINED = marker()
"""A step returns this for a call that is not of its kind, so that the next step is tried."""


class Rule(NamedTuple):
    """This is everything that the compiler knows about one function.

    With `any_length`, `compute` also takes arrays whose length depends on the sample. A function
    that is `itemwise` treats each item by itself, so it serves such arrays and pandas' Series too.
    An `exact` rule does the library's own arithmetic, apart from the other rules that it calls.
    An intercept that `takes_parameters` is given them as they are: see `values/parameters.py`.
    """

    compute: Function | None = None
    intercept: Function | None = None
    any_length: bool = False
    itemwise: bool = False
    takes_parameters: bool = False
    exact: bool = False
    is_quick: bool = False


class Exactly:
    """A rule `on` this gives the library's own bits, or DECLINED for arguments where it cannot.

    One that `is_quick` costs about what the usual rule does.
    """


class Draw(NamedTuple):
    library: str
    name: str


class Matching(NamedTuple):
    """This names all the functions that pass a test. Their `compute` gets the function first."""

    test: Callable[[object], object]


def instances_of(*kinds: type) -> Matching:
    return Matching(lambda function: issubclass(type(function), kinds))


ANY_OTHER = Matching(lambda _: True)
_NO_RULE = Rule()


class Registry:
    """Rules are for real numbers, unless they are registered `on` another kind of value."""

    def __init__(self) -> None:
        self.rules: dict[tuple[object, type | None], Rule] = {}
        self._tests: dict[type | None, list[Matching]] = collections.defaultdict(list)
        self._waiting: dict[str, list[tuple[str, type | None]]] = collections.defaultdict(list)
        self._resolving = threading.Lock()

    def add(self, function: object, on: type | None, rule: Rule) -> None:
        if (function, on) in self.rules:
            shown = function if isinstance(function, (str, Draw)) else name_of(function)
            raise ValueError(f"{shown} already has a rule. Extend that one")
        self.rules[function, on] = rule
        if isinstance(function, Matching):
            self._tests[on].append(function)
        elif isinstance(function, str):
            self._waiting[function.partition(":")[0]].append((function, on))

    def _resolve(self, module: str) -> None:
        """Find the functions that were named in a module which the user has now imported.

        Some version of the library may make two of the names into one function. That must not stop
        a user's program, so the function is left to Python.
        """
        if getattr(getattr(sys.modules[module], "__spec__", None), "_initializing", False):
            return
        with self._resolving:
            for name, on in self._waiting.get(module, ()):
                if (function := defined_at(name)) is not None:
                    own = self.rules[name, on]
                    if self.rules.setdefault((function, on), own) != own:
                        self.rules[function, on] = Rule(functools.partial(_disputed, name))
            self._waiting.pop(module, None)

    def find(self, function: object, on: type | None = None) -> Rule:
        """Return a function's rule, which is empty if it has none."""
        for module in self._waiting.keys() & sys.modules.keys():
            self._resolve(module)
        try:
            if found := self.rules.get((function, on)):
                return found
        except TypeError:  # it cannot be hashed
            pass
        for matching in self._tests[on]:
            if matching.test(function):
                compute = (found := self.rules[matching, on]).compute
                return found._replace(compute=compute and functools.partial(compute, function))
        return _NO_RULE


def defined_at(name: str) -> object:
    """Return the function at "module:name", or None if this version of the library lacks it.

    A method must be named by the class that defines it. The rule for one that is only inherited
    would serve all the other classes that inherit it.
    """
    module, _, path = name.partition(":")
    found: object = sys.modules[module]
    for part in path.split("."):
        is_inherited = isinstance(found, type) and part not in vars(found)
        found = None if is_inherited else getattr(found, part, None)
    return found


def _disputed(name: str, *_: object, **__: object) -> NoReturn:
    raise Refusal(f"{name} has two rules with this version of its library")


REGISTRY = Registry()
rule_for = REGISTRY.find


def rule(
    *functions: object,
    on: type | None = None,
    intercept: Function | None = None,
    any_length: bool = False,
    itemwise: bool = False,
    exact: bool = False,
    is_quick: bool = False,
) -> Callable[[F], F]:
    """Make the decorated function the rule of some library functions. `Rule` has the options."""

    def register(compute: F) -> F:
        for function in functions:
            is_exact = exact or isinstance(function, Draw)  # whose replay is by the same formula
            found = Rule(
                compute, intercept, any_length, itemwise, exact=is_exact, is_quick=is_quick
            )
            REGISTRY.add(function, on, found)
        return compute

    return register


def intercept(*functions: object, takes_parameters: bool = False) -> Callable[[F], F]:
    """Make the decorated function the intercept of some functions that need no other rule."""

    def register(implementation: F) -> F:
        for function in functions:
            REGISTRY.add(
                function, None, Rule(None, implementation, takes_parameters=takes_parameters)
            )
        return implementation

    return register


def name_of(function: object) -> str:
    if isinstance(function, str):
        return function
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    return str(name or type(function).__name__)


def no_rule(function: object) -> Refusal:
    """Only a plain function of NumPy's that has no rule is likely to have a simpler form."""
    is_known = isinstance(function, (str, type)) or rule_for(function).compute
    is_plain = not is_known and getattr(function, "__module__", None) == "numpy"
    advice = ". Write it with NumPy's elementwise functions, indexing and sums"
    return Refusal(f"{name_of(function)} cannot be traced with these arguments{advice * is_plain}")
