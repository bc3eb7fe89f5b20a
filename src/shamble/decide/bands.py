"""Quantiles over runs, day by day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


class Bands(NamedTuple):
    days: Floats
    values: Floats
    """(quantile, day)"""


def bands(
    values: Floats, times: Floats, weights: Floats, levels: Sequence[float] = QUANTILES
) -> Bands:
    """Weighted quantiles over the runs at each time, passing over any NaN."""
    if np.ptp(weights) == 0:
        ordered = np.sort(values, axis=1)  # NaN sorts last
        known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1), 1)
        places = np.rint(np.multiply.outer(levels, known - 1)).astype(int)
    else:
        order = np.argsort(values, axis=1)
        ordered = np.take_along_axis(values, order, axis=1)
        reached = np.cumsum(np.where(np.isnan(ordered), 0, weights[order]), axis=1)
        places = np.array([(reached < level * reached[:, -1:]).sum(axis=1) for level in levels])
    return Bands(times, ordered[np.arange(len(times)), places])
