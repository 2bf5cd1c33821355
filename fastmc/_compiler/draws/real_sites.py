"""This gives each site that draws a real generator of its own, for a trial that runs in Python.

The trial's generators are swapped for stand-ins, as in a replay. But each call then goes to the
same method of the site's own generator, so an array is drawn as quickly as ever.
"""

import collections
import hashlib
import operator
import random
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, RandomState

from fastmc_kernels.distributions.numpy_forms import FORMS

from ..registry import Function
from .by_site import Picking, Share
from .roles import role_of
from .seeds import SEEDED_TWICE
from .sites import Site, site_here
from .stand_ins import Replay

_ITEMWISE = {*FORMS, "integers", "randint", "rand", "randn", "random_sample"}
"""The items of these draws are independent, so that each can be a source."""

_MAKERS: dict[type, Callable[[int], Any]] = {
    random.Random: random.Random,
    RandomState: lambda seed: RandomState(PCG64(seed)),
    Generator: lambda seed: Generator(PCG64(seed)),
}


class RealSites(Replay):
    """`ticket` tells the trial from any other.

    `counts` says how many numbers each site has drawn, if it is split or recorded.
    Only with a `picking` does a generator that is given the trial's own seed draw by site. It then
    cannot be started twice from that seed to repeat its draws.
    """

    def __init__(self, ticket: object, picking: Picking | None) -> None:
        super().__init__(self, None)
        self._ticket, self._picking, self._run = ticket, picking, -1
        self._generators: dict[tuple[float, type], Any] = {}
        self._methods: dict[tuple[float, Function], Function] = {}  # whose draws need no note
        self._recorded = [0.0] * (picking.units + 1 if picking else 0)
        self.unranked: set[float] = set()
        self.counts, self.met = collections.Counter[float](), dict[float, Site]()

    def _seed_for(self, *what: object) -> int:
        return int.from_bytes(hashlib.sha256(repr((self._ticket, *what)).encode()).digest()[:16])

    def _is_second(self, unit: Any) -> Any:
        return bool(self._picking) and (unit == self._run) | (self._run == self._picking.runs - 2)  # type: ignore[union-attr]

    def begin_run(self, run: int) -> int:
        assert self._picking
        if self.repeats:
            raise ValueError(f"the trial's draws cannot be told apart by source, as {SEEDED_TWICE}")
        self._run = run
        self._generators.clear()
        self._methods.clear()
        self.counts.clear()
        return self.restarted(self._seed_for(self._is_second(self._picking.units)) % 2**32)

    def recorded(self) -> list[float]:
        return self._recorded[:-1]

    def _of_split(
        self, site: float, share: Share, draw: Callable[[Any], Any], kind: type, is_itemwise: bool
    ) -> tuple[Any, Any]:
        """Return the draw and its units. Each call has its own seeds, so none moves another."""
        assert self._picking
        start, other = self.counts[site], self._picking.units

        def drawn(is_second: bool) -> Any:
            return draw(_MAKERS[kind](self._seed_for(site, is_second, start)))

        found: Any = drawn(False) if is_itemwise else None
        places = start + np.arange(np.size(found)).reshape(np.shape(found))
        are_second = self._is_second(
            units := np.where(places < share.split, share.unit + places, other)
        )
        if not is_itemwise or are_second.all():
            return drawn(bool(are_second.all())), units
        return np.where(are_second, drawn(True), found) if are_second.any() else found, units

    def _share_of(self, site: float) -> Share:
        return self._picking.share_of(site) if self._picking else Share(0)

    def _is_recorded(self, share: Share) -> bool:
        return bool(self._picking and (share.is_single or not self._picking.shares))

    def _generator_of(self, site: float, kind: type) -> Any:
        if not (found := self._generators.get((site, kind))):
            seed = self._seed_for(site, self._is_second(self._share_of(site).unit), kind.__name__)
            found = self._generators[site, kind] = _MAKERS[kind](seed)
        return found

    def _drawn(self, site: float, draw: Callable[[Any], Any], kind: type, is_itemwise: bool) -> Any:
        share = self._share_of(site)
        if share.split:
            drawn, units = self._of_split(site, share, draw, kind, is_itemwise)
        else:
            drawn, units = draw(self._generator_of(site, kind)), share.unit
        self.counts[site] += drawn.size if is_itemwise and type(drawn) is np.ndarray else 1
        if self._is_recorded(share):
            self._record(site, drawn, units)
        return drawn

    def _record(self, site: float, drawn: Any, units: Any) -> None:
        """A draw that is no number cannot be ranked."""
        values = (
            np.ravel(drawn) if isinstance(drawn, (int, float, np.generic, np.ndarray)) else None
        )
        if values is None or values.dtype.kind not in "biuf":
            self.unranked.add(site)
        elif len(values) != np.size(units):
            self.unranked |= {site} if len(values) > self.counts[site] else set()
        else:
            for unit, x in zip(np.ravel(units).tolist(), values.tolist(), strict=True):
                self._recorded[unit] = float(x)

    def draw(
        self,
        function: Function,
        formula: Function | None,
        arguments: tuple[object, ...],
        options: Mapping[str, object],
    ) -> Any:
        site, calls = site_here()
        if not self.is_over and (method := self._methods.get((site, function))):
            return method(*arguments, **options)
        if self.is_over or not (role := role_of(function)):
            return function(*arguments, **options)
        self.met.setdefault(site, calls)
        kind, name = next(x for x in _MAKERS if isinstance(role.generator, x)), role.name
        if not ((share := self._share_of(site)).split or self._is_recorded(share)):
            self._methods[site, function] = getattr(self._generator_of(site, kind), name)
        is_itemwise = name in _ITEMWISE and kind is not random.Random
        draw = operator.methodcaller(name, *arguments, **options)
        return self._drawn(site, draw, kind, is_itemwise)

    def sampled(self, draw: Function, formula: Function, is_itemwise: bool) -> Any:
        self.met.setdefault(*(found := site_here()))
        return self._drawn(found[0], draw, Generator, is_itemwise)
