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
from typing import Any

from .refusal import Fatal, Reason

Site = tuple[tuple[types.CodeType, int], ...]
"""This is an instruction of the user's, and those of any builtins that it has called."""

MOST_ROOM = 2**16


class Replan(Fatal):
    """The plan has changed, and the trace must start again."""


class Plan:
    """Unless it `is_allowed`, nothing is moved, and no object is chosen by lane in a merge.

    `room` is the most items of a collection, or instances of a class. It is a power of two.
    `fields` has the attributes of the classes whose instances are in lane memory.
    `points_may_tie` says that the function's argument may be discrete.
    """

    def __init__(self, is_allowed: bool, points_may_tie: bool = False) -> None:
        self.is_allowed, self.is_used, self.room = is_allowed, False, 256
        self.outgrown: set[Reason] = set()  # the guesses that real samples have shown to be wrong
        self.records: dict[Site, type] = {}  # for the lists and dicts that are kept as instances
        self.shelved: dict[Site, Site] = {}  # for lists in pools, the first site of each one's pool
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
        other.make_room(4 * self.room)
        return other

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

    def shelve(self, sites: list[Site], beside: Site | None = None) -> None:
        """Do as `promote` does, for lists that are to share a pool."""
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
