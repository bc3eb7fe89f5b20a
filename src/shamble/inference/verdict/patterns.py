"""Patterns in a series of residuals that chance would seldom make.

Each test gives a p-value for every draw, and the median counts. It is below any level at most twice
as often as that level, and in practice far less often.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats

FEWEST_FOR_A_PATTERN = 6
SWINGS = (2, 4, 8, 16)
# A pattern must also be large to be a miss, as enough real counts will show a flaw in any model.
# These are: the swings' share of the noise's variance; a run's mean score, and its share of the
# rows; and the scores' root mean square.
LARGE_SWINGS, LARGE_RUN, LONG_RUN, LARGE_SCATTER = 0.3, 1.0, 0.1, 1.8
# Below these, a pattern changes no answer.
SLIGHT_SWINGS, SLIGHT_RUN, SLIGHT_SCATTER = 0.12, 0.6, 1.2
FEWEST_IN_A_LARGE_RUN = 3
# A few smooth counts swing about any simple curve. That is let pass if the curve is this close, as
# an SIR model's is to the boarding school's, at 0.04.
SHORT_SERIES, CLOSE_FIT = 20, 0.08


class PatternKind(Enum):
    LATEST = auto()
    SWINGS = auto()
    RUN = auto()
    SCATTER = auto()


class Pattern(NamedTuple):
    kind: PatternKind
    chance: float
    is_large: bool
    places: range
    """The counts that show it best."""
    is_above: bool


def patterns(scores: Floats, unexplained: float = 1) -> Iterator[Pattern]:
    """The scores are by (count, draw)."""
    count, usual = len(scores), scores.mean(axis=1)
    if (spread := float(np.sqrt(np.mean(usual**2)))) > SLIGHT_SCATTER:
        chance = np.median(special.chdtrc(count, np.square(scores).sum(axis=0)))
        yield Pattern(
            PatternKind.SCATTER, float(chance), spread > LARGE_SCATTER, range(count), True
        )
    if count < FEWEST_FOR_A_PATTERN:
        return
    lengths = np.unique(np.geomspace(2, count // 2, 2 * int(np.log2(count))).round().astype(int))
    latest = [range(count - length, count) for length in lengths]
    anywhere = [
        range(first, first + length)
        for length in lengths
        for first in range(0, count - length + 1, max(1, length // 4))
    ]
    run = _longest_run(PatternKind.RUN, scores, anywhere)
    for pattern in (_longest_run(PatternKind.LATEST, scores, latest), run):
        if abs(usual[pattern.places].mean()) > SLIGHT_RUN:
            yield pattern
    if count >= SHORT_SERIES or not unexplained < CLOSE_FIT:
        yield from _swings(scores, run)


def _longest_run(kind: PatternKind, scores: Floats, spans: list[range]) -> Pattern:
    starts, stops = np.array([(stretch.start, stretch.stop) for stretch in spans]).T
    totals = np.vstack([0 * scores[:1], scores.cumsum(axis=0)])
    sizes = np.median(totals[stops] - totals[starts], axis=1) / np.sqrt(stops - starts)
    span, size = spans[np.abs(sizes).argmax()], sizes[np.abs(sizes).argmax()]
    # Bonferroni's correction, halved as each span is much like its neighbours.
    chance = len(spans) * special.ndtr(-abs(size))
    fewest = max(FEWEST_IN_A_LARGE_RUN, LONG_RUN * len(scores) * (kind is PatternKind.RUN))
    is_large = len(span) >= fewest and abs(size) / np.sqrt(len(span)) > LARGE_RUN
    return Pattern(kind, float(chance), bool(is_large), span, bool(size > 0))


def _swings(scores: Floats, run: Pattern) -> Iterator[Pattern]:
    """Slow swings against quick ones, by an F test. Noise that has swollen to hide a bad curve
    leaves the residuals small, but smooth."""
    count = len(scores)
    sizes = np.array([size for size in SWINGS if size <= count / 2])
    waves = np.cos(np.pi * np.outer(np.arange(sizes[-1]), np.arange(count) + 0.5) / count)
    along = waves / np.linalg.norm(waves, axis=1, keepdims=True) @ scores
    slow, others = np.square(along).cumsum(axis=0)[sizes - 1], count - sizes[:, None]
    quick = np.square(scores).sum(axis=0) - slow + 1e-9
    chances = np.median(
        special.fdtrc(sizes[:, None], others, slow / sizes[:, None] / (quick / others)), axis=1
    )
    shares = np.square(along.mean(axis=1)).cumsum()[sizes - 1] / count
    for chance, share in zip(chances, shares, strict=True):
        if share > SLIGHT_SWINGS:
            yield run._replace(
                kind=PatternKind.SWINGS,
                chance=float(chance) * len(sizes),
                is_large=share > LARGE_SWINGS,
            )
