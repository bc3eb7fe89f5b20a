"""A run's population, areas and tables of contacts, from its [map] table and its parameters."""

import math
from collections.abc import Mapping
from itertools import starmap

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Integers
from shamble.common.cache import Arrays
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import quoted
from shamble.data.geography.regions import Region
from shamble.data.geography.room import check_room
from shamble.engines.individual.moves import apportioned
from shamble.engines.spatial.population import WORTH_STORING, population_of
from shamble.engines.spatial.proposal_table import (
    USUAL_ENTRIES,
    ProposalTable,
    make_kernel,
    tabulate,
)
from shamble.engines.spatial.residence import places_of
from shamble.engines.spatial.venues import MOST_MEMBERS, NO_VENUES, VenuePlan, Venues, assign_venues
from shamble.engines.status import BadSetting
from shamble.model.expressions.expression import Expr, evaluate, total
from shamble.model.groups.groups import Grouping
from shamble.model.model import Model
from shamble.model.parts import Area, Venue

WIDEST_CATCHMENT = 2000  # km


class Geography:
    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        assert model.parts.map
        self.model, self.map, self.values = model, model.parts.map, values
        self.groups = model.parts.groups
        self.grouped_as = tuple(grouping.fingerprint for grouping in self.groups.by_axis.values())
        self.sample = self._value(self.map.sample)
        if not 0 < self.sample <= 1:
            raise BadSetting(f"sample is a share, above 0 and at most 1, not {self.sample:g}.")
        source = model.files.get("population", self.map.population)
        self.population = population_of(source, self.sample)

    def _value(self, expr: Expr) -> float:
        return float(evaluate(expr, self.values))

    def _is_drawn(self, *exprs: Expr) -> bool:
        """From the priors, so that what is made from them will not be wanted again."""
        drawn = total(exprs).names & self.model.priors.keys()
        return any(self.values[name] != self.model.parameters[name] for name in drawn)

    def proposals(self, compartment: str) -> ProposalTable:
        """For contacts made from this compartment, at the parameters' present values."""
        a, b, cutoff = map(self._value, (self.map.a, self.map.b, self.map.cutoff))
        travel = self.map.travel.get(compartment)
        limit = self._value(travel) if travel else math.inf
        if not (a > 0 and 0 <= b < math.inf and cutoff >= 0 and limit >= 0):
            raise BadSetting(
                "the kernel's a must be above 0, and its b, its cutoff and any travel limit 0 or "
                "more."
            )
        key = a, b, min(cutoff, limit)
        return self.population.kept(("reach", key), lambda: self._tabulate(*key))

    def _tabulate(self, a: float, b: float, cutoff: float) -> ProposalTable:
        tree = self.population.tree
        if self._is_drawn(self.map.a, self.map.b, self.map.cutoff, *self.map.travel.values()):
            return tabulate(tree, a, b, cutoff)

        entries = USUAL_ENTRIES * (2 if len(tree.points) > WORTH_STORING else 1)

        def make() -> Arrays:
            made = tabulate(tree, a, b, cutoff, entries)
            return {"cell_of_leaf": made.cell_of_leaf, "tables": made.tables}

        stored = self.population.stored(("proposals", a, b, cutoff, entries), make)
        return ProposalTable(make_kernel(a, b, cutoff), entries=entries, **stored)

    def cells(self) -> tuple[NDArray[np.uint16], Integers]:
        """Each person's groups, which are the same in every run; and how many are in each cell."""
        if self.groups.size == 1:
            return np.empty(0, np.uint16), np.array([len(self.population)])
        return self.population.kept(("cells", self.grouped_as), self._assign_cells)

    def _assign_cells(self) -> tuple[NDArray[np.uint16], Integers]:
        """Groups that are not places are spread at random."""
        groups, people = self.groups, len(self.population)
        first_place = groups.mask(dict.fromkeys(groups.of_places, 0))
        shares = evaluate(groups.shares(but=groups.of_places) * first_place, {})
        sizes = apportioned(people, shares)
        cells = np.arange(groups.size, dtype=np.uint16).repeat(sizes)
        if np.count_nonzero(sizes) > 1:
            stream(0, "groups").shuffle(cells)
        for axis, grouping in groups.of_places.items():
            cells += self.places_of(grouping) * np.uint16(groups.cell_of({axis: 1}))
        parts = np.array_split(cells, 1 + people // 4_000_000)  # bincount makes a wide copy
        sizes = np.sum([np.bincount(part, minlength=groups.size) for part in parts], axis=0)
        for axis, grouping in groups.of_places.items():
            for place, region in enumerate(grouping.regions):
                if not sizes[groups.cells_in({axis: place})].any():
                    note("empty-region", f"Nobody on this map lives in {quoted(region.name)}.")
        return cells, sizes

    def located(self, grouping: Grouping) -> list[Region]:
        """Its places, with any that have only a name looked up."""
        return [
            region
            if region.centre or region.polygons
            else region._replace(centre=self.population.locate(region.name))
            for region in grouping.regions
        ]

    def places_of(self, grouping: Grouping) -> NDArray[np.uint16]:
        def make() -> Arrays:
            points = self.population.tree.points
            return {"places": places_of(points, self.located(grouping), grouping.radius)}

        return self.population.stored(("places", grouping.fingerprint), make)["places"]

    def venues(self) -> Venues:
        if not (plans := tuple(starmap(self._plan, self.map.venues.items()))):
            return NO_VENUES
        check_room(len(self.population), len(plans))
        if len(self.population) * len(plans) > MOST_MEMBERS:
            raise ShambleError(f"A map's venues may have {MOST_MEMBERS:,} members in all.")
        key = "venues", plans, () if all(all(plan.cells) for plan in plans) else self.grouped_as

        def make() -> Arrays:
            return assign_venues(self.population.tree.points, self.cells()[0], plans)._asdict()

        if self._is_drawn(*self.map.made_once):
            return Venues(**make())
        return self.population.kept(key, lambda: Venues(**self.population.stored(key, make)))

    def _plan(self, name: str, venue: Venue) -> VenuePlan:
        size, radius, *sizes = map(self._value, (venue.size, venue.radius, *venue.sizes))
        if sizes and not (min(sizes) >= 0 and 0 < sum(sizes) < math.inf):
            advice = f"the sizes of {name} must be shares, 0 or more, and not all 0."
        elif not (sizes or 1 <= size < math.inf):
            advice = f"the size of {name} must be 1 or more, not {size:g}."
        elif not 0 <= radius <= WIDEST_CATCHMENT:
            advice = f"the radius of {name} must be from 0 to {WIDEST_CATCHMENT:,} km."
        else:
            return VenuePlan(name, tuple(sizes), size, radius, venue.cells)
        raise BadSetting(advice)

    def centre(self, area: Area) -> tuple[float, float]:
        if isinstance(area.near, str):
            own = (region for places in self.groups.of_places.values() for region in places.regions)
            centres = {region.name.casefold(): region.centre for region in own}
            return centres.get(area.near.casefold()) or self.population.locate(area.near)
        lon, lat = map(self._value, area.near)
        if not (abs(lon) <= 360 and abs(lat) <= 90):
            raise BadSetting(
                f"[{lon:g}, {lat:g}] is not on the Earth. Give [lon, lat], in that order."
            )
        return lon, lat

    def residents(self, area: Area) -> NDArray[np.int32]:
        (lon, lat), radius = self.centre(area), self._value(area.radius)
        if not radius >= 0:
            raise BadSetting(f"a radius must be 0 or more, not {radius:g}.")
        people = self.population
        found = people.kept(("area", lon, lat, radius), lambda: people.within(lon, lat, radius))
        if not len(found) and radius > 0:
            is_swapped = abs(lon) <= 90 and len(people.within(lat, lon, max(radius, 50)))
            advice = "Widen the radius, and check the order of lon and lat in any file."
            if is_swapped:
                advice = "Swap them: longitude comes first."
            raise BadSetting(f"nobody lives within {radius:g} km of [{lon:g}, {lat:g}]. {advice}")
        return found
