"""Quantiles over runs, day by day."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import quoted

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


HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
"""Those that forecast hubs ask for. They include QUANTILES."""
MAX_QUANTILES = 200


def check_quantiles(given: Any) -> tuple[float, ...]:
    """In order, with the usual ones."""
    levels = [given] if isinstance(given, Real | str) else [*given]
    for level in levels:
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise ShambleError(
                f"A quantile is above 0 and below 1, as 0.9 is, and not {quoted(level)}."
            )
    if len(levels) > MAX_QUANTILES:
        raise ShambleError(f"Ask for at most {MAX_QUANTILES} quantiles.")
    return tuple(sorted({*QUANTILES, *(round(float(asked), 12) for asked in levels)}))


class Quantiles(NamedTuple):
    """Of several series, at the same levels."""

    levels: Sequence[float]
    series: Mapping[str, Bands]

    @classmethod
    def of(
        cls, runs: Mapping[str, Floats], times: Floats, weights: Floats, levels: Iterable[float]
    ) -> "Quantiles":
        ordered = sorted({*levels})
        return cls(
            ordered, {n: bands(values, times, weights, ordered) for n, values in runs.items()}
        )

    def at(self, levels: Sequence[float] = QUANTILES) -> dict[str, Bands]:
        rows = [*map(self.levels.index, levels)]
        return {name: Bands(days, values[rows]) for name, (days, values) in self.series.items()}
