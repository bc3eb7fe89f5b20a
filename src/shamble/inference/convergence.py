"""R-hat and effective sample size, from arviz-stats."""

import numpy as np

from shamble.common.arrays import Floats

WORST_R_HAT = 1.05
FEWEST_EFFECTIVE_DRAWS = 200


def effective_size(draws: Floats) -> float:
    """The bulk effective sample size of (chain, draw) values."""
    from arviz_stats.base import array_stats

    if not _varies(draws):
        return float(draws.size)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(array_stats.ess(draws), nan=1.0))


def r_hat(draws: Floats) -> float:
    """The rank-normalised split R-hat of (chain, draw) values: near 1 when the chains agree."""
    from arviz_stats.base import array_stats

    if not _varies(draws):
        return 1.0
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(array_stats.rhat(draws), nan=np.inf, posinf=np.inf))


def _varies(draws: Floats) -> bool:
    return bool(np.isfinite(draws).all() and draws.min() < draws.max())


def weighted_size(draws: Floats, weights: Floats) -> float:
    """What weighted (parameter, draw) values are worth for the worst-known mean.

    That is less than Kish's size when the heavy weights lie in the tails, as they tend to.
    """
    weights = weights / weights.sum()
    with np.errstate(all="ignore"):
        squares = np.square(draws - (draws @ weights)[:, None])
        sizes = (squares @ weights) / (squares @ weights**2)
    return float(np.nanmin([1 / (weights @ weights), *sizes]))
