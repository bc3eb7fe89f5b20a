"""Scores for forecasts that are given as quantiles, by (level, day)."""

import numpy as np
from scipy.special import ndtri

from shamble.common.arrays import Flags, Floats

LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)


def interval_score(quantiles: Floats, truth: Floats) -> Floats:
    """The weighted interval score, which equals twice the mean quantile loss. Lower is better.

    From Bracher, Ray, Gneiting and Reich, "Evaluating epidemic forecasts in an interval format".
    """
    gaps = truth - quantiles
    return 2 * (gaps * (np.array(LEVELS)[:, None] - (gaps < 0))).mean(axis=0)


def covers(quantiles: Floats, truth: Floats, share: float) -> Flags:
    low = LEVELS.index(round((1 - share) / 2, 3))
    return (quantiles[low] <= truth) & (truth <= quantiles[-1 - low])


def naive_quantiles(days: Floats, counts: Floats, ahead: Floats) -> Floats:
    """The last count goes on, as a random walk with steps like those seen so far."""
    variance = np.mean(np.diff(counts) ** 2 / np.diff(days)) if len(days) > 1 else 0.0
    quantiles = counts[-1] + np.outer(ndtri(LEVELS), np.sqrt(variance * (ahead - days[-1])))
    return np.maximum(quantiles, 0) if counts.min() >= 0 else quantiles
