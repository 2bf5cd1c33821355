"""This has the mutable objects of a traced function, in as many versions as it has branches.

    totals = [0.0]
    if x > 0:
        totals[0] += x      # in version 1, which notes that the list held (0.0,)
    else:
        totals.append(1)    # in version 2, after version 1's change was undone

There is only one real list, and it always holds the content of the version being traced. Moving to
another version undoes and redoes the changes between them. That works only if `touch` is called
before every change, and it refuses an object that the function did not make.
"""

import collections
import contextlib
import itertools
import sys
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._inspect.parts import attributes_of, slots_of
from .budget import Budget
from .plan import LEAST_LONG, Plan, Site
from .refusal import Aliased, Lasting, Refusal
from .scratch import Key, Place

T = TypeVar("T")
Content = Any
"""This is what an object holds, in a form that cannot change: mostly a tuple of its items."""

Changes = dict[int, list[Content]]
"""This maps the identity of each object to the object, and another content that it has had."""


class Version:
    """Each change is an object, and the content that it has on the other side of the change."""

    def __init__(self, parent: "Version | None", number: int) -> None:
        self.parent, self.number = parent, number
        self.changes: Changes = {}
        self.stale: set[int] = set(parent.stale) if parent else set()  # see `Heap.tie`

    def common(self, other: "Version") -> "Version":
        """Return the last version from which both versions come."""
        one = self
        while one is not other:
            one, other = (one, other) if one.number > other.number else (other, one)
            assert one.parent
            one = one.parent
        return one


class Mutable:
    """This is one of the tracer's own objects.

    Its `content` is replaced, and never changed in place.
    """

    content: Content

    def __init__(self, heap: "Heap", content: Content) -> None:
        self.content, self.born, self.age = content, heap.version.number, next(heap.ages)

    def held(self) -> Content:
        return self.content


CONTAINERS = (list, collections.deque, set, collections.OrderedDict, dict)


def content_of(item: object) -> Content:
    if isinstance(item, Mutable):
        return item.held()
    if isinstance(item, (list, collections.deque)):
        return tuple(item)
    if isinstance(item, set):
        return frozenset(item)
    if isinstance(item, dict):
        return tuple(item.items())
    if isinstance(item, types.CellType):
        with contextlib.suppress(ValueError):
            return (item.cell_contents,)
        return ()
    fields: list[tuple[object, object]] = list(attributes_of(item).items())
    for slot in slots_of(type(item)):
        with contextlib.suppress(AttributeError):
            fields.append((slot, slot.__get__(item)))
    return tuple(fields)


def restore(item: object, content: Content) -> None:
    if isinstance(item, Mutable):
        item.content = content
    elif isinstance(item, CONTAINERS):
        kind: Any = next(base for base in CONTAINERS if isinstance(item, base))
        kind.clear(item)  # and no method of a subclass
        (getattr(kind, "extend", None) or kind.update)(item, content)
    elif isinstance(item, types.CellType):
        item.cell_contents = content[0] if content else None
        if not content:
            del item.cell_contents
    else:
        attributes_of(item).clear()
        for slot in slots_of(type(item)):
            with contextlib.suppress(AttributeError):
                slot.__delete__(item)
        for key, value in content:
            put = attributes_of(item).__setitem__ if isinstance(key, str) else None
            put(key, value) if put else key.__set__(item, value)


def root_of(array: NDArray[np.generic]) -> NDArray[np.generic]:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def _references(holder: list[T]) -> int:
    return sys.getrefcount(holder[0])


_ALONE = _references([object()])
_IMMUTABLE = (int, float, complex, str, np.generic, type(None), range, slice, type)


def outliving(item: object) -> Lasting:
    return Lasting(
        f"it changes a {type(item).__name__} that outlives the call, so one sample could affect "
        "the next. Make that inside the function, or leave it alone"
    )


class Written(NamedTuple):
    """The `cell` holds what the function has put at a place in the user's objects."""

    place: Place
    cell: types.CellType


class Heap:
    """`site` says where the trace is. `due` has what was just made at a site of the `plan`."""

    def __init__(self, budget: Budget, plan: Plan, site: Callable[[], Site]) -> None:
        self.plan, self.site, self.due = plan, site, list[object]()
        self._watches: list[tuple[int, list[object]]] = []
        self._sites: dict[int, tuple[Site, ...]] = {}
        self.ages = itertools.count(1)  # which put the objects in the order of their making
        self._firsts: dict[int, tuple[int, int]] = {}  # the age of each, and its first length
        self._floor: int | None = None  # the age at which the outermost speculation began
        self.finals: set[Site] = set()  # of the cells whose variables are set only once
        self.on_use: Callable[[Mutable], None] = id  # type: ignore[assignment]  # of a pool
        self.strays: list[tuple[list[Any], Any]] = []  # see `note_kept`
        self.fleeting: dict[int, Any] = {}  # what speculations have made
        self.records = {*plan.records}  # those of the plan, as this trace began
        self.boxes: dict[object, Mutable] = {}
        self.opened: dict[Any, Any] = {}  # see `values/boxes.py`
        self.codes: dict[object, float] = {}  # of the objects that lanes choose among
        self.coded: dict[float, Any] = {}
        self.pools: dict[object, Mutable] = {}  # by class, or for collections by site
        self.version, self.clock, self.budget = Version(None, 0), 0, budget
        budget.release_all()
        self._born: dict[int, tuple[object, int]] = {}
        self.shadows: dict[int, tuple[Any, Any]] = {}  # arrays, and the storage in their place
        self.scratch: dict[Key, Written] = {}
        self.read: set[tuple[int, object]] = set()  # the places whose real values have been used
        self.owners: dict[int, object] = {}  # the objects whose `__dict__` has been taken, by that
        self.closed: dict[int, object] = {}  # what a package made for real, from nothing older
        self.emptied: set[int] = set()  # the containers among the scratch that were
        self._ties: dict[int, dict[int, object]] = {}
        self.lent: dict[int, object] = {}  # what libraries' iterators are still reading
        self.tied_changes = 0

    @property
    def stale(self) -> set[int]:
        return self.version.stale

    def adopt(self, item: T) -> T:
        """Note that the function made this."""
        held: object = item
        if isinstance(item, np.ndarray):  # which is freed when Python would, unless it is read
            budget, size = self.budget, item.nbytes * (item.base is None)
            held = weakref.ref(item, lambda _: budget.release(size))
            budget.hold(size)
        elif isinstance(item, CONTAINERS):
            self.budget.hold(8 * len(item))
        self._born[id(item)] = held, self.version.number
        self._firsts[id(item)] = next(self.ages), len(item) if type(item) in (list, dict) else 0  # type: ignore[arg-type]
        if self.is_speculating and held is item:
            self.fleeting[id(item)] = item
        self.note_site(item)
        return item

    def adopt_as(self, item: T, *models: object) -> T:
        """Note that the function made this where it made some others, for which it stands."""
        if isinstance(item, Mutable):
            item.born, item.age = self.version.number, next(self.ages)
        else:
            self._born[id(item)] = item, self.version.number
            self._firsts[id(item)] = next(self.ages), self.first_size(models[0])
        self._sites[id(item)] = (*dict.fromkeys(x for y in models for x in self.sites_of(y)),)
        return item

    def note_site(self, item: object) -> None:
        self._sites[id(item)] = ((site := self.site()),)
        if site in self.plan.sites:
            self.due.append(item)

    def promote(self, *items: object) -> None:
        """Start again with these in lane memory. It returns if they cannot be."""
        for item in items:
            if isinstance(item, CONTAINERS) and any(
                map(self.plan.would_promote, self.sites_of(item))
            ):
                self.plan.make_room(len(item) * (len(item) < LEAST_LONG))
        self.plan.promote(*(site for item in items for site in self.sites_of(item)))

    def sites_of(self, item: object) -> tuple[Site, ...]:
        """Return where the function made it. What a merge made has the sites of both sides."""
        return () if self.birth(item) is None else self._sites.get(id(item), ())

    def first_size(self, item: object) -> int:
        return self._firsts.get(id(item), (0, 0))[1]

    def age_of(self, item: object) -> int:
        """It is 0 for what the function did not make. A method has the age of its object."""
        if isinstance(item, (types.MethodType, types.BuiltinMethodType)):
            return self.age_of(item.__self__)
        if isinstance(item, Mutable):
            return item.age
        return 0 if self.birth(item) is None else self._firsts.get(id(item), (0, 0))[0]

    def is_final(self, cell: types.CellType) -> bool:
        """Return whether the function made a cell and has set it, and nothing can set it again."""
        sites = self.sites_of(cell)
        return bool(sites and content_of(cell)) and self.finals.issuperset(sites)

    @contextlib.contextmanager
    def speculating(self) -> Iterator[dict[Any, Any]]:
        """Trace a turn or a routine that stands for many. This gives the boxes that it opens."""
        before = self._floor, self.opened
        self._floor, self.opened = self._floor or next(self.ages), {}
        try:
            yield self.opened
        finally:
            self._floor, self.opened = before

    def note_opened(self, opened: dict[Any, Any]) -> None:
        self.opened |= opened | self.opened

    def note_kept(self, options: list[Any], beside: object) -> None:
        """A pool holds these, so any that are speculative are sure to need pools too."""
        if found := [x for x in options if self.is_speculative(x)]:
            self.strays.append((found, beside))

    @property
    def is_speculating(self) -> bool:
        return self._floor is not None

    def is_speculative(self, item: object) -> bool:
        """Return whether it is one of many that a turn or a routine stands for."""
        return self._floor is not None and self.age_of(item) > self._floor

    def disown(self, item: T) -> T:
        """Note that this will outlive the call after all."""
        self._born.pop(id(root_of(item) if isinstance(item, np.ndarray) else item), None)
        return item

    def adopt_if_new(self, holder: list[T]) -> T:
        """Return the one item of a list. It is new if nothing else refers to it."""
        if isinstance(holder[0], _IMMUTABLE) or _references(holder) > _ALONE:
            return holder[0]
        item = holder[0]
        if isinstance(item, np.ndarray) and item.base is not None:
            if sys.getrefcount(item.base) <= _ALONE and item.base is root_of(item):
                self.adopt(item.base)
            return item
        parts: Any = item if isinstance(item, (list, tuple)) else attributes_of(item)
        keys = parts if type(parts) is dict else range(len(parts))
        for key in keys if len(parts) <= 64 else ():
            is_alone = sys.getrefcount(parts[key]) <= _ALONE
            if is_alone and type(parts[key]) in (np.ndarray, list, dict):
                self.adopt(parts[key])
        return item if isinstance(item, tuple) else self.adopt(item)

    def birth(self, item: object) -> int | None:
        """Return the number of the version in which the function made it, if it did."""
        if isinstance(item, Mutable):
            return item.born
        held, number = self._born.get(id(item), (None, None))
        return number if (held() if type(held) is weakref.ref else held) is item else None

    def hold_still(self, array: NDArray[np.generic]) -> None:
        """The tape reads this array later, so writes must go to a shadow from now on."""
        if self.birth(root := root_of(array)) is not None:
            self._born[id(root)] = self._born[id(root)][0], -1

    def shared(self, item: T) -> T:
        """Note that the trace made this, for all its branches."""
        self._born[id(item)] = item, -1
        return item

    def touch(self, item: object) -> None:
        """Call this before changing an object."""
        item = self.owners.get(id(item), item)
        born, changes = self.birth(item), self.version.changes
        if born is None:
            raise outliving(item)
        self.outdate_ties(item)
        for clock, changed in self._watches:
            changed += [item] * (born <= clock)
        if born != self.version.number and id(item) not in changes:
            changes[id(item)] = [item, self._content_of(item)]

    @contextlib.contextmanager
    def watching(self) -> Iterator[list[object]]:
        """List the objects of earlier versions that are changed meanwhile."""
        self._watches.append((self.clock, changed := list[object]()))
        try:
            yield changed
        finally:
            self._watches.pop()

    def _content_of(self, item: object) -> Content:
        content = content_of(item)
        self.budget.spend(1)
        self.budget.spend_on_items(len(content) if isinstance(content, (tuple, frozenset)) else 0)
        return content

    def overwrite(self, item: object, content: Content) -> None:
        self.version.changes.setdefault(id(item), [item, content_of(item)])
        restore(item, content)

    def branch_off(self) -> Version:
        """Return a new version, which starts as the current one is."""
        self.clock += 1
        self.budget.spend_on_items(len(self.stale))
        return Version(self.version, self.clock)

    def move_to(self, target: Version) -> Changes:
        """Return the objects that may have changed, each with the content that it had."""
        here, there = self.version, target
        up, down, before = [], [], Changes()
        while here is not there:
            if here.number > there.number:
                up.append(here)
                here = here.parent or here
            else:
                down.append(there)
                there = there.parent or there
        self.budget.spend((len(up) + len(down)) // 8)
        for version in up + down[::-1]:
            for key, change in version.changes.items():
                item, content = change
                change[1] = self._content_of(item)
                before.setdefault(key, [item, change[1]])
                restore(item, content)
        self.version = target
        self._outdate_shadows()
        return before

    def tie(self, *items: object) -> None:
        """These are separate here, but in some lanes they are one object.

        After `c = a if x > 0 else b`, the list `c` is a third one, which has the items of `a` or
        of `b` by lane. Writing to any of the three would have to change another, so that makes
        the others `stale` in that version, and the trace is refused if one of those is used there.
        """
        group = {id(item): item for item in items}
        for key in list(group):
            known = self._ties.get(key, {})
            group, known = (known, group) if len(known) > len(group) else (group, known)
            group |= known
        self._ties |= dict.fromkeys(group, group)

    def shadow(self, array: NDArray[np.generic], storage: Mutable) -> None:
        """From now on the storage stands for the array, in all versions and in its ties."""
        self.shadows[id(array)] = array, storage
        if self.is_tied(array):
            self.tie(array, storage)
            del self._ties[id(storage)][id(array)]
        self._outdate_shadows()

    def _outdate_shadows(self) -> None:
        """An array may have become stale in this version before another gave it a shadow."""
        for key in self.stale & self.shadows.keys():
            self.stale.remove(key)
            self.stale.add(id(self.shadows[key][1]))

    def is_tied(self, item: object) -> bool:
        return id(item) in self._ties

    def tied_to(self, item: object) -> dict[int, object]:
        """Return the objects of its tie, by their identities. They include itself."""
        return self._ties.get(id(item), {})

    def may_be_users(self, group: dict[int, object]) -> bool:
        return any(isinstance(x, CONTAINERS) and self.birth(x) is None for x in group.values())

    def outdate_ties(self, item: object) -> None:
        """It is about to change, so the objects that are tied to it may no longer be used."""
        self.require_not_lent(item)
        if group := self._ties.get(id(item)):
            self.require_fresh(item)
            if self.may_be_users(group):
                self.plan.avoid_copies()
                raise Aliased("it changes what may be a list or a dict that outlives the call")
            self.tied_changes += 1
            self.stale.update(group.keys() - {id(item)})

    def require_not_lent(self, item: object) -> None:
        if id(item) in self.lent:
            raise Refusal(
                "it changes what a library's iterator is still reading. Make a list first"
            )

    def require_fresh(self, item: object) -> None:
        if id(item) in self.stale:
            self.plan.avoid_copies()
            raise Aliased(
                "it changes an object under one name, and which other names share that object "
                "depends on the sample. Copy it first"
            )
