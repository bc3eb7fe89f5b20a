"""What is kept of each run's counts, for summaries to be learnt from."""

from collections.abc import Iterator, Sequence

import numpy as np

from shamble.common.arrays import Floats, Integers

# Shared among the series. Neighbouring rows of a longer one are averaged.
MOST_LEVELS = 48
# With more series than this, each is known by its levels alone.
MOST_SERIES_DESCRIBED = 16
FEWEST_WITH_A_SHAPE = 5
QUANTILES = (0.0, 0.25, 0.5, 0.75)


class Features:
    """The levels of every series, their shapes, and the noise that averaging would hide."""

    def __init__(self, series: Sequence[Integers]) -> None:
        """Each series is its rows among a run's counts."""
        self.most_spans = most = max(2, MOST_LEVELS // len(series))
        self.series = series if len(series) <= MOST_SERIES_DESCRIBED else ()
        self.spans = [np.array_split(rows, min(most, len(rows))) for rows in series]
        self.levels = sum(map(len, self.spans))

    def of(self, counts: Floats) -> Floats:
        """Both are by (row, run)."""
        levels = [counts[rows].mean(axis=0) for spans in self.spans for rows in spans]
        shapes = [one for rows in self.series for one in _shape(counts[rows])]
        averaged = (rows for rows in self.series if len(rows) > self.most_spans)
        return np.array([*levels, *shapes, *(one for e in averaged for one in _scatter(counts[e]))])

    def regressors(self, features: Floats) -> Floats:
        """Counts matter on the log scale while they grow, and on plainer ones near their peak."""
        levels, sizes = features[: self.levels], [len(spans) for spans in self.spans]
        totals = [part.cumsum(axis=0) for part in np.split(levels, np.cumsum(sizes[:-1]))]
        logs = np.arcsinh(np.vstack([*totals, features[self.levels :]]))
        return np.vstack([np.arcsinh(levels), signed_root(levels), features, logs])


def signed_root(values: Floats) -> Floats:
    return np.copysign(np.sqrt(np.abs(values)), values)


def _shape(counts: Floats) -> Iterator[Floats]:
    if len(counts) < FEWEST_WITH_A_SHAPE:
        return
    yield counts.max(axis=0)
    sizes, places = np.abs(counts) + 1e-9, np.linspace(0, 1, len(counts))[:, None]
    yield (centre := (sizes * places).sum(axis=0) / sizes.sum(axis=0))
    yield np.sqrt((sizes * np.square(places - centre)).sum(axis=0) / sizes.sum(axis=0))


def _scatter(counts: Floats) -> Iterator[Floats]:
    """Where the levels are the counts themselves, these would only add error."""
    yield from np.sort(counts, axis=0)[[round(level * (len(counts) - 1)) for level in QUANTILES]]
    yield counts.std(axis=0)
    for scaled in (signed_root(counts), np.arcsinh(counts)):
        yield np.sqrt(np.square(np.diff(scaled, 2, axis=0)).mean(axis=0))
