"""The runs made so far, and the posterior that they give for any counts."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.inference.abc.distance import distances
from shamble.inference.abc.features import Features
from shamble.inference.abc.regression import LearntSummaries
from shamble.inference.settings import DistanceChoice

# The summaries are learnt again on the closer half of the runs, while that has so many and it cuts
# their error by so much. Otherwise, the extra runs steady them more than nearness would help.
FEWEST_LEARNT_FROM, WORTHWHILE_GAIN = 150, 0.04


class ReferenceTable(NamedTuple):
    points: Floats
    features: Floats

    @property
    def size(self) -> int:
        return self.points.shape[1]

    def take(self, places: Integers) -> "ReferenceTable":
        return ReferenceTable._make(field.take(places, axis=1) for field in self)

    def beside(self, other: "ReferenceTable") -> "ReferenceTable":
        return ReferenceTable._make(map(np.hstack, zip(self, other, strict=True)))


class Neighbourhood:
    """The runs that are most like the data, with summaries that were learnt on them alone."""

    def __init__(
        self,
        table: ReferenceTable,
        features: Features,
        observed: Floats,
        distance: DistanceChoice,
        fewest: int,
    ) -> None:
        self.distance, self.ranked = distance, np.arange(table.size)
        """All the table's runs, from the closest."""
        self.table, self.learnt = table, LearntSummaries(features, table.features, table.points)
        places = self.ranked
        for _ in range(table.size.bit_length()):
            self.summaries, self.observed = self.learnt.left_out, self.learnt.of(observed)[:, 0]
            order = np.argsort(self.distances_from(self.observed), kind="stable")
            self.ranked = np.append(places[order], self.ranked[len(order) :])
            if len(closer := np.sort(order[: len(order) // 2])) < max(fewest, FEWEST_LEARNT_FROM):
                break
            half = self.table.take(closer)
            learnt = LearntSummaries(features, half.features, half.points)
            before = _error(half.points - self.summaries[:, closer])
            if _error(half.points - learnt.left_out) > before * (1 - WORTHWHILE_GAIN):
                break
            self.table, self.learnt, places = half, learnt, places[closer]

    def distances_from(self, summaries: Floats) -> Floats:
        whitener = self.learnt.whitener
        made, observed = whitener @ self.summaries, whitener @ summaries
        return distances(self.distance, made, observed, np.ones(len(made)))

    def adjusted(self, summaries: Floats, count: int) -> tuple[Floats, float]:
        """The closest runs' points, moved to where they would be with exactly these summaries; and
        the tolerance that those runs meet.

        From Beaumont, Zhang and Balding, "Approximate Bayesian computation in population genetics"
        (2002).
        """
        found = self.distances_from(summaries)
        closest = np.sort(np.argpartition(found, min(count, len(found)) - 1)[:count])
        gaps = summaries[:, None] - self.summaries[:, closest]
        return self.table.points[:, closest] + gaps, float(found[closest].max())


def _error(misses: Floats) -> float:
    """The geometric mean of the unknowns' mean squares."""
    return float(np.exp(np.log(np.square(misses).mean(axis=1) + 1e-300).mean()))
