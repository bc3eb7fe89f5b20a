"""How counts scatter round the truth: the distributions of [observe].

Each takes arrays that broadcast together. Impossible arguments, such as a negative sd, give NaN.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shamble.common import special
from shamble.common.arrays import Flags, Floats

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# NumPy's samplers count in 64-bit integers; above this a count's scatter is lost in rounding.
HUGE_COUNT = 1e17
# Above this k, the difference of two log-gammas loses more digits than Stirling's series does.
LARGE_K = 1e6
# In a formula, a larger k would lose more in rounding than it changes.
LARGEST_K = 1e9
CAPPED_K = f"min(k, {LARGEST_K})"
WAYS = "lgamma(n + 1) - lgamma(seen + 1) - lgamma(n - seen + 1)"
# For a beta-binomial's tails, which only checks use.
MOST_TERMS_SUMMED, NODES = 200, 7


class ObservationDistribution(NamedTuple):
    arguments: tuple[str, ...]
    allows: Callable[..., Flags]
    """Of the arguments: whether they are possible."""
    log_density: Callable[..., Floats] | None
    """Of what was seen, and then the arguments."""
    at_most: Callable[..., Floats]
    """Likewise: the cumulative distribution."""
    sample: Callable[..., Floats]
    """Of a random generator, and then the arguments."""
    whole_numbers: bool = False
    centre: Callable[..., Floats] = lambda first, *others: first
    """Of the arguments: the typical count."""
    formula: str = ""
    """The log density of `seen` as an expression, which gives gradients."""
    variance: Callable[..., Floats] | None = None
    """Of the arguments. It need only be rough, as it shapes a sampler's steps."""

    def score(self, seen: Floats, *arguments: Floats) -> Floats:
        """The log density of what was seen, with -inf where it cannot happen."""
        if self.log_density is None:  # a chance, which only a random engine can make use of
            return np.where(np.abs(seen - arguments[0]) <= 1e-9 * np.abs(seen), 0.0, -np.inf)
        with np.errstate(all="ignore"):
            density = self.log_density(seen, *arguments)
            return np.where(self.allows(*arguments) & (density < np.inf), density, -np.inf)

    def draw(self, random: Generator, *arguments: Floats) -> Floats:
        arguments = np.broadcast_arrays(*arguments)
        if self.log_density is None:
            return arguments[0]
        allowed = self.allows(*arguments) & np.isfinite(arguments[0])
        with np.errstate(all="ignore"):
            drawn = self.sample(random, *(np.where(allowed, a, 1.0) for a in arguments))
        return np.where(allowed, drawn, np.nan)


def _normal_density(seen: Floats, mean: Floats, sd: Floats) -> Floats:
    return -0.5 * np.square((seen - mean) / sd) - (np.log(sd) + LOG_ROOT_2PI)


def _times_log(count: Floats, x: Floats) -> Floats:
    """count · log x, with 0 · log 0 = 0. Several times faster than special.xlogy."""
    return count * np.log(x + (count == 0))


def _poisson_density(seen: Floats, mean: Floats) -> Floats:
    return _times_log(seen, mean) - mean - special.gammaln(seen + 1)


def _poisson_sample(random: Generator, mean: Floats) -> Floats:
    return np.where(mean < HUGE_COUNT, random.poisson(np.fmin(mean, HUGE_COUNT)), mean)


def _negbin_density(seen: Floats, mean: Floats, k: Floats) -> Floats:
    k = np.minimum(k, 1e100)
    # log of Γ(seen + k) / (Γ(k) k^seen), which tends to 0 as the law tends to Poisson's
    excess = special.gammaln(seen + k) - special.gammaln(k) - seen * np.log(k)
    if np.any(k > LARGE_K):
        excess = np.where(k > LARGE_K, (seen + k - 0.5) * np.log1p(seen / k) - seen, excess)
    spread = (seen + k) * np.log1p(mean / k)
    return excess + _times_log(seen, mean) - spread - special.gammaln(seen + 1)


def _negbin_at_most(seen: Floats, mean: Floats, k: Floats) -> Floats:
    k = np.minimum(k, 1e12)
    return special.betainc(k, seen + 1, k / (k + mean))


def _negbin_sample(random: Generator, mean: Floats, k: Floats) -> Floats:
    k = np.minimum(k, 1e100)
    return _poisson_sample(random, mean * (random.standard_gamma(k) / k))


def _binomial_density(seen: Floats, n: Floats, p: Floats) -> Floats:
    n = np.rint(n)
    ways = special.gammaln(n + 1) - special.gammaln(seen + 1) - special.gammaln(n - seen + 1)
    return np.where(seen <= n, ways + _times_log(seen, p) + special.xlog1py(n - seen, -p), -np.inf)


def _binomial_at_most(seen: Floats, n: Floats, p: Floats) -> Floats:
    n = np.rint(n)
    return np.where(seen < n, special.betainc(n - seen, seen + 1, 1 - p), 1.0)


def _binomial_sample(random: Generator, n: Floats, p: Floats) -> Floats:
    drawn = random.binomial(np.rint(np.fmin(n, HUGE_COUNT)).astype(np.int64), p)
    return np.where(n < HUGE_COUNT, drawn, n * p)


def _shapes(p: Floats, k: Floats) -> tuple[Floats, Floats]:
    k = np.minimum(k, LARGEST_K)
    return np.maximum(p * k, 1e-300), np.maximum((1 - p) * k, 1e-300)


def _betabinomial_density(seen: Floats, n: Floats, p: Floats, k: Floats) -> Floats:
    n, (a, b) = np.rint(n), _shapes(p, k)
    ways = -np.log(n + 1) - special.betaln(seen + 1, n - seen + 1)
    density = ways + special.betaln(seen + a, n - seen + b) - special.betaln(a, b)
    is_possible = (seen <= n) & ((p > 0) | (seen == 0)) & ((p < 1) | (seen == n))
    return np.where(is_possible, density, -np.inf)


def _betabinomial_at_most(seen: Floats, n: Floats, p: Floats, k: Floats) -> Floats:
    """Summed if that is short. If not, it is the chance that one beta variate is below another,
    and the narrower of them is taken as normal in its log odds."""
    if np.max(seen) <= MOST_TERMS_SUMMED:
        terms = (
            np.where(count <= seen, np.exp(_betabinomial_density(np.float64(count), n, p, k)), 0)  # type: ignore[arg-type]
            for count in range(int(np.max(seen)) + 1)
        )
        return np.minimum(sum(terms, np.zeros(())), 1)
    n = np.rint(n)
    a, b, c, d = np.broadcast_arrays(*_shapes(p, k), seen + 1, np.maximum(n - seen, 1e-300))
    is_narrower = 1 / c + 1 / d < 1 / a + 1 / b
    narrow, wide = (np.where(is_narrower, x, y) for x, y in (([c, d], [a, b]), ([a, b], [c, d])))
    centre = special.digamma(narrow[0]) - special.digamma(narrow[1])
    spread = np.sqrt(special.zeta(2, narrow).sum(axis=0))
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
    below = sum(
        weight * special.betainc(*wide, special.expit(centre + node * spread))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True)
    )
    return np.where(seen < n, np.where(is_narrower, below, 1 - below), 1.0)


DISTRIBUTIONS = {
    "normal": ObservationDistribution(
        ("mean", "sd"),
        lambda mean, sd: sd >= 0,
        _normal_density,
        lambda seen, mean, sd: special.ndtr((seen - mean) / sd),
        lambda random, mean, sd: random.normal(mean, np.abs(sd)),
        formula="-((seen - mean) / sd)^2 / 2 - log(sd) - log(2 * pi) / 2",
        variance=lambda mean, sd: sd**2,
    ),
    "lognormal": ObservationDistribution(
        ("mu", "sigma"),
        lambda mu, sigma: sigma >= 0,
        lambda seen, mu, sigma: _normal_density(np.log(seen), mu, sigma) - np.log(seen),
        lambda seen, mu, sigma: special.ndtr((np.log(seen) - mu) / sigma),
        lambda random, mu, sigma: random.lognormal(mu, np.abs(sigma)),
        centre=lambda mu, sigma: np.exp(mu),
        formula="-((log(seen) - mu) / sigma)^2 / 2 - log(sigma) - log(seen) - log(2 * pi) / 2",
        variance=lambda mu, sigma: (sigma * np.exp(mu)) ** 2,
    ),
    "poisson": ObservationDistribution(
        ("mean",),
        lambda mean: mean >= 0,
        _poisson_density,
        lambda seen, mean: special.gammaincc(seen + 1, mean),
        _poisson_sample,
        whole_numbers=True,
        formula="seen * log(mean + (seen == 0)) - mean - lgamma(seen + 1)",
        variance=lambda mean: mean,
    ),
    "negbin": ObservationDistribution(
        ("mean", "k"),
        lambda mean, k: (mean >= 0) & (k > 0),
        _negbin_density,
        _negbin_at_most,
        _negbin_sample,
        whole_numbers=True,
        formula=(
            "lgamma(seen + K) - lgamma(K) - seen * log(K) - lgamma(seen + 1)"
            " + seen * log(mean + (seen == 0)) - (seen + K) * log(1 + mean / K)"
        ).replace("K", CAPPED_K),
        variance=lambda mean, k: mean + mean**2 / k,
    ),
    "binomial": ObservationDistribution(
        ("n", "p"),
        lambda n, p: (n >= 0) & (p >= 0) & (p <= 1),
        _binomial_density,
        _binomial_at_most,
        _binomial_sample,
        whole_numbers=True,
        centre=np.multiply,
        formula=f"{WAYS} + seen * log(p + (seen == 0)) + (n - seen) * log(1 - p + (seen == n))",
        variance=lambda n, p: n * p * (1 - p),
    ),
    "betabinomial": ObservationDistribution(
        ("n", "p", "k"),
        lambda n, p, k: (n >= 0) & (p >= 0) & (p <= 1) & (k > 0),
        _betabinomial_density,
        _betabinomial_at_most,
        lambda random, n, p, k: _binomial_sample(random, n, random.beta(*_shapes(p, k))),
        whole_numbers=True,
        centre=lambda n, p, k: n * p,
        formula=(
            f"{WAYS} + lgamma(seen + A) - lgamma(A) + lgamma(n - seen + B) - lgamma(B)"
            " + lgamma(K) - lgamma(n + K)"
        )
        .replace("A", "max(p * K, 1e-300)")
        .replace("B", "max((1 - p) * K, 1e-300)")
        .replace("K", CAPPED_K),
        variance=lambda n, p, k: n * p * (1 - p) * (1 + (n - 1) / (k + 1)),
    ),
    "exact": ObservationDistribution(
        ("x",),
        np.isfinite,
        None,
        lambda seen, x: (x <= seen).astype(float),
        lambda random, x: x,
    ),
}
