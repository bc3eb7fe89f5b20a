"""The counts' centres and variances, for the methods that find a posterior by least squares."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.engines.observation.predictions import ObservedSeries
from shamble.model.probability.observations import Support

# A count's error on the log scale is taken to be no less than this, or its own, until it is found.
ROUGH_ERROR = 0.2


class Moments(NamedTuple):
    """By (count, point), for all the series together."""

    centres: Floats
    variances: Floats


def moments_of(series: Iterable[ObservedSeries], arguments: Iterable[Sequence[Floats]]) -> Moments:
    """From each series' arguments, by (count, point)."""
    centres, variances = [], []
    for distribution, own in zip(
        (s.observation.distribution for s in series), arguments, strict=True
    ):
        with np.errstate(all="ignore"):
            centres.append(distribution.centre(*own))
            variances.append(distribution.variance(*own))
    return Moments(np.vstack(centres), np.vstack(variances))


class RoughResiduals:
    """Counts are matched on the log scale, on which growth is nearly linear in its rates."""

    def __init__(self, series: Sequence[ObservedSeries]) -> None:
        self.counts = np.vstack([one.counts for one in series])
        self.is_count = np.vstack(
            [
                np.full(one.counts.shape, one.observation.distribution.support is not Support.REAL)
                for one in series
            ]
        )

    def of(self, moments: Moments) -> Floats:
        """The first point's variances serve for all."""
        counts, floor = self.counts, np.where(self.counts > 0, 1e-300, 0.5)
        with np.errstate(all="ignore"):
            on_logs = np.log((moments.centres + floor) / (counts + floor))
            on_logs /= np.sqrt(ROUGH_ERROR**2 + 1 / (counts + floor))
            plain = (moments.centres - counts) / np.sqrt(moments.variances[:, :1])
        return np.where(self.is_count, on_logs, plain)
