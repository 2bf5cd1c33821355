"""The frames of a draw in; its *site*, with a number and a name for that, out.

A site is what the user knows as a source: a place in the user's code that draws, with the calls
that led to it. The tracer's frames and Python's own must give the same number for it.
"""

import collections
import functools
import hashlib
import os
import sys
import types
from collections.abc import Iterable

from ..._inspect.owners import is_installed, is_library
from ..._inspect.receivers import position_of, receiver_of

Call = tuple[types.CodeType, int]
"""This is some code, and the offset of one of its instructions."""

Site = tuple[Call, ...]
"""The outermost call comes first."""

_USERS, _INSTALLED, _LIBRARYS, _OUTSIDE = range(4)
_MOST_REMEMBERED = 4096


@functools.lru_cache(maxsize=_MOST_REMEMBERED)
def _owner_of(module: object) -> int:
    if str(module).startswith("fastmc._linking"):
        return _OUTSIDE
    return _LIBRARYS if is_library(module) else _INSTALLED if is_installed(module) else _USERS


def site_from(frames: Iterable[tuple[object, types.CodeType, int]]) -> Site:
    """Each frame has its module's name, and the innermost is first.

    Those of an installed package count only if the user has none. A function counts only where it
    is innermost, so that a recursion has the same sites at any depth.
    """
    found: tuple[dict[int, Call], ...] = {}, {}, {}
    for module, code, offset in frames:
        if (owner := _owner_of(module)) == _OUTSIDE:
            break
        found[owner].setdefault(id(code), (code, offset))
    return (*reversed((found[_USERS] or found[_INSTALLED]).values()),)


def _text_of(call: Call) -> str:
    """Lines count from the start of a function, so that moving that changes no draw."""
    code, (_, line, _, column) = call[0], position_of(*call)
    start = 0 if code.co_name == "<lambda>" else code.co_firstlineno
    return f"{code.co_qualname}:{(line or 0) - start}:{column}"


@functools.lru_cache(maxsize=_MOST_REMEMBERED)
def _number_of(site: Site, _: tuple[int, ...]) -> float:
    texts = map(_text_of, site)
    return 2.0 + 2 * int.from_bytes(hashlib.sha256(" ".join(texts).encode()).digest()[:5])


def number_of(site: Site) -> float:
    """Return an even number. Code objects that are equal may still differ in their names."""
    return _number_of(site, (*[id(code) for code, _ in site],))


_met: dict[tuple[int, ...], tuple[float, Site, list[types.CodeType]]] = {}
"""These are the sites by the addresses of their calls. Holding the code keeps those from reuse."""

_outermost: dict[int, types.CodeType] = {}
"""This is fastmc's own code that calls a trial, by its address."""


def _meet(frame: types.FrameType | None) -> tuple[float, Site, list[types.CodeType]]:
    frames = []
    while frame and _owner_of(module := frame.f_globals.get("__name__")) != _OUTSIDE:
        frames.append((module, frame.f_code, frame.f_lasti))
        frame = frame.f_back
    if frame:
        _outermost[id(frame.f_code)] = frame.f_code
    return number_of(site := site_from(frames)), site, [code for _, code, _ in frames]


def site_here() -> tuple[float, Site]:
    """Return the number and the site of the draw that Python is making."""
    frame: types.FrameType | None
    first = frame = sys._getframe(2)
    calls = []
    while frame and (address := id(frame.f_code)) not in _outermost:
        calls.append(address + frame.f_lasti)  # as a code object holds its instructions
        frame = frame.f_back
    if not (found := _met.get(key := tuple(calls))):
        if len(_met) >= _MOST_REMEMBERED:
            _met.clear()
        found = _met[key] = _meet(first)
    return found[:2]


def _line_of(call: Call) -> str:
    return f"{os.path.basename(call[0].co_filename)}:{position_of(*call)[0]}"


def _choices_of(site: Site) -> list[str]:
    """Return the names that it could have, from the best."""
    names = [*dict.fromkeys(filter(None, (receiver_of(*call) for call in reversed(site))))]
    lines = [*dict.fromkeys(map(_line_of, reversed(site)))] or ["draw"]
    if not names:
        return [lines[0], *(f"{lines[0]} from {line}" for line in lines[1:])]
    pairs = (f"{outer}.{names[0]}" for outer in names[1:])
    return [*names, *pairs, *(f"{names[0]} ({line})" for line in lines)]


def names_of(sites: Iterable[Site]) -> dict[float, str]:
    """Return a name for each number, which no other has. They are in the order of the code."""
    places = {x: [(*position_of(*call)[1::2],) for call in x] for x in sites}
    in_order = sorted(places, key=lambda x: [(line or 0, end or 0) for line, end in places[x]])
    choices = {number_of(site): _choices_of(site) for site in reversed(in_order)}
    uses = collections.Counter(name for each in choices.values() for name in {*each})
    found, taken = dict[float, str](), collections.Counter[str]()
    for number in dict.fromkeys(map(number_of, in_order)):
        name = next((x for x in choices[number] if uses[x] == 1), choices[number][0])
        taken[name] += 1
        found[number] = name + f" ({taken[name]})" * (taken[name] > 1)
    return found
