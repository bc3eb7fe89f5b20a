"""How good a sample is, and when a sampler may stop.

R-hat and the effective size follow Vehtari, Gelman, Simpson, Carpenter and Bürkner,
"Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of
MCMC".
"""

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats

# A fit that is worse than these gets a warning: its 95% ranges would move visibly with the seed.
WORST_R_HAT = 1.05
FEWEST_EFFECTIVE_DRAWS = 200
# A Bayes factor would then be uncertain by half as much again.
WORST_EVIDENCE_ERROR = 0.3
FEWEST_DRAWS_TO_JUDGE = 4
SUSPECTS = 6


def effective_size(draws: Floats) -> float:
    """The bulk effective sample size of (chain, draw) values."""
    if not _varies(draws):
        return float(draws.size)
    if draws.shape[1] < FEWEST_DRAWS_TO_JUDGE:
        return 1.0
    scores = _normal_scores(_split(draws))
    return scores.size / _autocorrelation_time(scores) if _varies(scores) else float(scores.size)


def r_hat(draws: Floats) -> float:
    """The rank-normalised split R-hat of (chain, draw) values: near 1 when the chains agree."""
    if not _varies(draws):
        return 1.0
    if len(draws) < 2 or draws.shape[1] < FEWEST_DRAWS_TO_JUDGE:
        return np.inf
    halves = _split(draws)
    with np.errstate(all="ignore"):
        bulk, tails = (
            np.sqrt(_pooled_variance(scores) / scores.var(axis=1, ddof=1).mean())
            for scores in map(_normal_scores, (halves, np.abs(halves - np.median(halves))))
        )
    return np.inf if np.isnan(bulk) else float(np.fmax(bulk, tails))


def worst_mixing(path: Floats) -> dict[str, float]:
    """The least ess and the greatest r_hat of a (parameter, chain, draw) path.

    Ranks take long to find, so of many, only those are judged whose chains differ most in their
    means or in their spreads.
    """
    if len(path) > 2 * SUSPECTS and path.shape[2] >= FEWEST_DRAWS_TO_JUDGE:
        with np.errstate(all="ignore"):
            halves = np.concatenate(
                np.split(path[:, :, : path.shape[2] // 2 * 2], 2, axis=2), axis=1
            )
            unrest = np.array([halves.mean(axis=2).std(axis=1), halves.std(axis=2).std(axis=1)])
            path = path[np.unique(np.argsort(-unrest / halves.std(axis=(1, 2)))[:, :SUSPECTS])]
    return {"ess": min(map(effective_size, path)), "r_hat": max(map(r_hat, path))}


def has_converged(path: Floats, enough_draws: float, worst_r_hat: float) -> bool:
    """For every parameter of a (parameter, chain, draw) path."""
    return all(effective_size(row) >= enough_draws and r_hat(row) < worst_r_hat for row in path)


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def weighted_size(draws: Floats, weights: Floats) -> float:
    """What weighted (parameter, draw) values are worth for the worst-known mean.

    That is less than Kish's size when the heavy weights lie in the tails, as they tend to.
    """
    weights = weights / weights.sum()
    with np.errstate(all="ignore"):
        squares = np.square(draws - (draws @ weights)[:, None])
        sizes = (squares @ weights) / (squares @ weights**2)
    return float(np.nanmin([1 / (weights @ weights), *sizes]))


def _varies(draws: Floats) -> bool:
    return bool(np.isfinite(draws).all() and draws.min() < draws.max())


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """Blom's scores, with tied draws at their mean rank."""
    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _pooled_variance(chains: Floats) -> Floats:
    return chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)


def _autocorrelation_time(chains: Floats) -> float:
    """By Geyer's initial monotone sequence of sums over pairs of lags."""
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=0)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / _pooled_variance(chains)
    correlation[0] = 1
    pairs = correlation[: 2 * max(1, (length - 1) // 2)].reshape(-1, 2)
    sums = pairs.sum(axis=1)
    kept = min([*np.flatnonzero(sums <= 0)[:1], len(sums) - 1])
    # Half of the first pair that is left out lowers the estimate's variance for antithetic chains.
    rest = pairs[kept, 0] if sums[kept] >= 0 else max(pairs[kept, 0], 0)
    time = 2 * np.minimum.accumulate(sums[:kept]).sum() - 1 + rest
    return float(max(time, 1 / np.log10(chains.size)))
