"""Scores for forecasts that are given as quantiles, by (level, day)."""

from statistics import NormalDist

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.streams import stream
from shamble.decide.bands import HUB_LEVELS

# After so many steps a walk is Gaussian, and only widens.
BASELINE_DRAWS, MOST_STEPS_DRAWN = 2000, 30


def interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """The weighted interval score, which equals twice the mean quantile loss. Lower is better.

    From Bracher, Ray, Gneiting and Reich, "Evaluating epidemic forecasts in an interval format".
    """
    gaps = truth - quantiles
    return 2 * (gaps * (np.array(HUB_LEVELS)[:, None] - (gaps < 0))).mean(axis=0)


def covers(quantiles: Floats, truth: Floats, share: float) -> Flags:
    low = HUB_LEVELS.index(round((1 - share) / 2, 3))
    return (quantiles[low] <= truth) & (truth <= quantiles[-1 - low])


def naive_quantiles(days: Floats, counts: Floats, ahead: Floats) -> Floats:
    """The last count goes on, as a random walk with steps like those seen so far."""
    variance = np.mean(np.diff(counts) ** 2 / np.diff(days)) if len(days) > 1 else 0.0
    deviates = [*map(NormalDist().inv_cdf, HUB_LEVELS)]
    quantiles = counts[-1] + np.outer(deviates, np.sqrt(variance * (ahead - days[-1])))
    return np.maximum(quantiles, 0) if counts.min() >= 0 else quantiles


def score_parts(quantiles: Floats, truth: Floats) -> tuple[Floats, Floats, Floats]:
    """What a score owes to the forecast's spread, to being too high, and to being too low."""
    median = quantiles[HUB_LEVELS.index(0.5)]
    spread = interval_score(quantiles, median)
    bias = interval_score(quantiles, truth) - spread
    return spread, bias * (median > truth), bias * (median < truth)


def on_logs(counts: Floats) -> Floats:
    return np.log1p(np.maximum(counts, 0))


def baseline_quantiles(counts: Floats, steps: Integers) -> Floats:
    """As forecast hubs make theirs: the last count, and for each step a past change, up or down.

    The `counts` may have gaps, and the steps are from the last that is known.
    """
    known, changes = counts[~np.isnan(counts)], np.diff(counts)
    changes = (
        changes[~np.isnan(changes)]
        if np.isfinite(changes).any()
        else np.diff(known, prepend=known[0])
    )
    shares = (np.arange(BASELINE_DRAWS) + 0.5) / BASELINE_DRAWS
    moves, random = np.quantile(np.append(changes, -changes), shares), stream(0, "baseline")
    walk, spreads = np.zeros(BASELINE_DRAWS), []
    for _ in range(min(steps.max(), MOST_STEPS_DRAWN)):
        walk += random.permutation(moves)
        spreads.append(np.quantile(np.append(walk, -walk), HUB_LEVELS))
    drawn = np.minimum(steps, len(spreads))
    quantiles = known[-1] + np.array(spreads)[drawn - 1].T * np.sqrt(steps / drawn)
    return np.maximum(quantiles, 0) if known.min() >= 0 else quantiles
