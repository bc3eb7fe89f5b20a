"""A run's population, areas and tables of contacts, from its [map] table and its parameters."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Integers
from shamble.common.streams import stream
from shamble.engines.spatial.population import Population, population_of
from shamble.engines.spatial.proposal_table import ProposalTable, tabulate
from shamble.engines.status import RunFailed, Status
from shamble.model.expression import evaluate
from shamble.model.model import Model
from shamble.model.parts import Area


class Geography:
    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        assert model._parts.map
        self.map, self.values = model._parts.map, values
        self.sample = float(evaluate(self.map.sample, values))
        if not 0 < self.sample <= 1:
            raise RunFailed(
                Status.BAD_SETTING,
                f"sample is a share, above 0 and at most 1, not {self.sample:g}.",
            )
        self.population: Population = population_of(
            model._files.get("population", self.map.population), self.sample
        )

    def proposals(self, compartment: str) -> ProposalTable:
        """For contacts made from this compartment, at the parameters' present values."""
        a, b, cutoff = (
            float(evaluate(each, self.values)) for each in (self.map.a, self.map.b, self.map.cutoff)
        )
        limit = (
            float(evaluate(self.map.travel[compartment], self.values))
            if compartment in self.map.travel
            else math.inf
        )
        if not (a > 0 and 0 <= b < math.inf and cutoff >= 0 and limit >= 0):
            advice = (
                "the kernel's a must be above 0, and its b, its cutoff and any travel limit 0 or "
                "more."
            )
            raise RunFailed(Status.BAD_SETTING, advice)
        key = a, b, min(cutoff, limit)
        return self.population.kept(("reach", key), lambda: tabulate(self.population.tree, *key))

    def cells(self, sizes: Integers) -> NDArray[np.uint16]:
        """Each person's groups, which are spread at random and are the same in every run."""
        everyone = np.arange(len(sizes), dtype=np.uint16)
        return self.population.kept(
            ("cells", sizes.tobytes()),
            lambda: stream(0, "groups").permutation(everyone.repeat(sizes)),
        )

    def centre(self, area: Area) -> tuple[float, float]:
        if isinstance(area.near, str):
            return self.population.locate(area.near)
        lon, lat = (float(evaluate(each, self.values)) for each in area.near)
        if not (abs(lon) <= 360 and abs(lat) <= 90):
            raise RunFailed(
                Status.BAD_SETTING,
                f"[{lon:g}, {lat:g}] is not on the Earth. Give [lon, lat], in that order.",
            )
        return lon, lat

    def residents(self, area: Area) -> NDArray[np.int32]:
        (lon, lat), radius = self.centre(area), float(evaluate(area.radius, self.values))
        if not radius >= 0:
            raise RunFailed(Status.BAD_SETTING, f"a radius must be 0 or more, not {radius:g}.")
        found = self.population.kept(
            ("area", lon, lat, radius), lambda: self.population.within(lon, lat, radius)
        )
        if not len(found) and radius > 0:
            is_swapped = abs(lon) <= 90 and len(self.population.within(lat, lon, max(radius, 50)))
            advice = (
                "Swap them: longitude comes first."
                if is_swapped
                else "Widen the radius, and check the order of lon and lat in any file."
            )
            raise RunFailed(
                Status.BAD_SETTING,
                f"nobody lives within {radius:g} km of [{lon:g}, {lat:g}]. {advice}",
            )
        return found
