"""This says which of a function's objects are to live in lane memory, and how much room they get.

That shows only when it is too late:

    waits = []                      # a real list, at first
    while clock < 120:
        waits.append(...)           # its length turns out to depend on the sample

So the place where the list was made is noted here, and the trace starts again. Whatever is made at
that place is then moved to lane memory at once.
"""

import copy
import types
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .refusal import Fatal, Reason

Site = tuple[tuple[types.CodeType, int], ...]
"""This is an instruction of the user's, and those of any builtins that it has called."""

Line = tuple[str | None, int | None]
MOST_ROOM = 2**16
LEAST_LONG = 2**14
"""A list that starts as this many copies of one item has room of its own."""


class Room(NamedTuple):
    """This is a limit of its own, which grows by a `factor` whenever the first samples pass it."""

    what: str
    first: int
    factor: int
    most: int


OBJECTS = Room("the number of objects of one kind", 2**12, 16, 2**20)
SHELF = Room("one of many collections", 16, 4, 2**14)
PAGES = Room("the part of a long list or array that is in use", 2**12, 16, 2**24)
DEPTH = Room("a recursion", 32, 4, 512)


def is_of_own_room(reason: Reason) -> bool:
    return reason.text.startswith(tuple(x.what for x in (OBJECTS, SHELF, PAGES, DEPTH)))


class Replan(Fatal):
    """The plan has changed, and the trace must start again."""


class Plan:
    """Unless it `is_allowed`, nothing is moved, and no object is chosen by lane in a merge.

    Unless it `is_bold`, it also keeps to what loses no known value: it has no routines, and no
    tuples in lane memory.

    `room` is the most items of a collection. It is a power of two.
    `fields` has the attributes of the classes whose instances are in lane memory.
    `points_may_tie` says that the function's argument may be discrete.
    """

    def __init__(
        self, is_allowed: bool, points_may_tie: bool = False, is_bold: bool = True
    ) -> None:
        self.is_bold, self.was_bold = is_allowed and is_bold, False
        self.routines: dict[int, bool] = {}  # whether each draws, by the identity of its steps
        self.pools_used: dict[int, tuple[Hashable, ...]] = {}  # by each function
        self.recursions: set[int] = set()
        self.boxed: dict[Hashable, frozenset[tuple[int, ...]]] = {}  # see `values/boxes.py`
        self.joins_tuples = False  # of two lengths, where branches meet
        self._padded: dict[type, bool] = {}  # see `may_pad`
        self.is_thorough = False  # see `plan_ahead`
        self.written: dict[
            Any, Any
        ] = {}  # the user's variables that are scratch, as far as is known
        self.tagged: set[Site] = set()  # of the lists that note which of their items are floats
        self.unpaged: set[Site] = set()  # of the long arrays that are read as a whole
        self.least: dict[
            Line | None, int
        ] = {}  # room in each collection of the pool that starts there
        self.lines: dict[Hashable, Line] = {}  # at which each pool of collections starts
        self.is_allowed, self.is_used, self.room = is_allowed, False, 256
        self.outgrown: set[Reason] = set()  # the guesses that real samples have shown to be wrong
        self.records: dict[Site, type] = {}  # for the lists and dicts that are kept as instances
        self.shelved: dict[Site, Site] = {}  # for pools of collections, each site's first
        self.fields: dict[type, list[str]] = {}
        self.hashed: set[Site] = set()  # of the sets and dicts that may grow long
        self.reordered: set[Site] = set()  # of the dicts that lose keys, or move them
        self.has_copied = self.avoids_copies = False  # of two objects into one, in a merge
        self.exact_lines: set[object] = set()  # where a last bit matters: see `ir/ties.py`
        self.points_may_tie = points_may_tie
        self.sites: set[Site] = set()
        self.packages: set[str] = set()  # the installed ones whose calls are made for real
        self.arrays: dict[int, Any] = {}  # those of the user's that are to be in lane memory
        self.counts = 4  # how many sites can count their draws, if each has its own stream
        self._barred: set[Site] = set()

    def widened(self, reason: Reason) -> "Plan":
        """Return the plan for a trace that is to follow the samples further."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            setattr(other, name, copy.copy(value))
        other.fields = {kind: [*names] for kind, names in self.fields.items()}
        other.outgrown, other.has_copied = {*self.outgrown, reason}, False
        other.make_room(0 if is_of_own_room(reason) else 4 * self.room)
        return other

    def size_of(self, room: Room, line: Line | None = None) -> int:
        """With a `line`, only what was outgrown there counts."""
        own = (x for x in self.outgrown if line in (None, (x.file, x.line)))
        first = max(room.first, self.room if room is OBJECTS else self.least.get(line, 0))
        return int(
            min(first * room.factor ** sum(x.text.startswith(room.what) for x in own), room.most)
        )

    def would_promote(self, site: Site | None) -> bool:
        is_new = site and site[:1] not in self._barred and site not in self.sites
        return bool(is_new and self.is_allowed)

    def promote(self, *sites: Site | None) -> None:
        """It returns only if there is nothing to be gained."""
        if new := {x for x in sites if x and self.would_promote(x)}:
            self.sites |= new
            self.is_used = True
            raise Replan

    def move_array(self, array: object) -> None:
        """Do as `promote` does, for an array of the user's that the function first fills."""
        if self.is_allowed and id(array) not in self.arrays:
            self.arrays[id(array)], self.is_used = array, True
            raise Replan

    def shelve(self, sites: Sequence[Site], beside: Site | None = None) -> None:
        """Do as `promote` does, for collections that are to share a pool."""
        beside = beside or next((x for x in sites if x in self.shelved), None)
        new = [x for x in sites if x not in self.shelved and x[:1] not in self._barred]
        if new and self.is_allowed:
            self.shelved |= dict.fromkeys(new, self.shelved[beside] if beside else new[0])
            self.sites |= {*new}
            self.is_used = True
            raise Replan

    def demote(self, *sites: Site) -> None:
        """Keep what is made at some sites out of lane memory for good, as it holds what that
        cannot.
        """
        places = {site[:1] for site in sites}
        if gone := {x for x in self.sites if x[:1] in places}:
            self._barred |= places
            self.sites -= gone
            raise Replan

    def join_tuples(self) -> None:
        """Samples whose tuples differ in length have turned out not to meet again."""
        if self.is_bold and not self.joins_tuples:
            self.joins_tuples = True
            raise Replan

    def may_pad(self, kind: type) -> bool:
        """Return whether a merge may give an instance the values of its class as its own."""
        return self.is_bold and self._padded.setdefault(kind, True)

    def stop_padding(self, kind: type) -> None:
        """It has turned out to matter which attributes an instance has of its own."""
        if self._padded.get(kind):
            self._padded[kind] = False
            raise Replan

    def avoid_copies(self) -> None:
        """It has turned out to matter which of two objects a variable held."""
        if self.is_allowed and self.has_copied and not self.avoids_copies:
            self.avoids_copies = self.is_used = True
            raise Replan

    def make_room(self, size: int) -> bool:
        """Return whether there is more than there was."""
        before = self.room
        self.room = min(max(before, 1 << max(size - 1, 0).bit_length()), MOST_ROOM)
        return self.room > before

    def require_room(self, size: int) -> None:
        if self.make_room(size):
            raise Replan
