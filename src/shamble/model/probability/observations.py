"""How counts scatter round the truth: the distributions of [observe].

Each is one row of `DISTRIBUTIONS`. Its log density is a formula, from which come the likelihood in
NumPy, the particle filter's vector code and the gradient on a tape. Its functions take arrays that
broadcast together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np
from numpy.random import Generator

from shamble.common import special
from shamble.common.arrays import Flags, Floats
from shamble.model.expressions.expression import Expr, Name, call, evaluate, substitute
from shamble.model.expressions.parser import parse_formula

# NumPy's samplers count in 64-bit integers; above this a count's scatter is lost in rounding.
HUGE_COUNT = 1e17
# A difference of log-gammas at a larger k would lose more in rounding than that k changes.
LARGEST_K = 1e8
# For a beta-binomial's tails, which only checks use.
MOST_TERMS_SUMMED, NODES = 200, 7


class Support(Enum):
    """The values that a distribution gives, in the words of a message."""

    REAL = "numbers"
    POSITIVE = "numbers above 0"
    COUNTS = "whole numbers from 0 up"

    def excludes(self, values: Floats) -> Flags:
        if self is Support.COUNTS:
            return (values < 0) | (values % 1 > 0)
        return (values <= 0) & (self is Support.POSITIVE)


@dataclass(frozen=True)
class ObservationDistribution:
    arguments: tuple[str, ...]
    """Their names in a model file. The first must be the one that sets the level of the counts."""
    support: Support
    formula: str
    """The log density of `seen`, with all its constants. Anything that a model file can write is
    allowed, and so are lgamma and normal_cdf. Gradients follow. With no noise, it is empty."""
    allows: Callable[..., Flags]
    """Of the arguments: whether they are possible. They must be when all are 1."""
    cdf: Callable[..., Floats]
    """Of what was seen, and then the arguments: the chance of that or less."""
    sample: Callable[..., Floats]
    """Of a random generator, and then the arguments."""
    variance: Callable[..., Floats]
    """Of the arguments. It need only be rough, as it only shapes a sampler's steps."""
    centre: Callable[..., Floats] = lambda first, *others: first
    """Of the arguments: the mean, or else the median."""
    dispersion: str = ""
    """The argument that only sets how widely the counts scatter, if there is one."""
    whole_arguments: tuple[str, ...] = ()
    """Those that are rounded to whole numbers before any use."""

    @cached_property
    def log_density(self) -> Expr:
        rounded = {name: call("round", Name(name)) for name in self.whole_arguments}
        return substitute(self.smooth_log_density, rounded)

    @property
    def smooth_log_density(self) -> Expr:
        """Without rounding, which would leave no gradient to steer by."""
        return parse_formula(self.formula)

    def score(self, seen: Floats, *arguments: Floats) -> Floats:
        """The log density of what was seen, with -inf where it cannot happen."""
        if not self.formula:  # a chance, which only a random engine can make use of
            return np.where(np.abs(seen - arguments[0]) <= 1e-9 * np.abs(seen), 0.0, -np.inf)
        values = dict(zip(self.arguments, arguments, strict=True), seen=seen)
        density = evaluate(self.log_density, values)
        return np.where(self.allows(*arguments) & (density < np.inf), density, -np.inf)

    def at_most(self, seen: Floats, *arguments: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.cdf(seen, *self._rounded(arguments))

    def draw(self, random: Generator, *arguments: Floats) -> Floats:
        """NaN where the arguments are impossible."""
        arguments = np.broadcast_arrays(*arguments)
        if not self.formula:
            return arguments[0]
        allowed = self.allows(*arguments) & np.isfinite(arguments[0])
        harmless = [np.where(allowed, values, 1.0) for values in self._rounded(arguments)]
        with np.errstate(all="ignore"):
            return np.where(allowed, self.sample(random, *harmless), np.nan)

    def _rounded(self, arguments: Sequence[Floats]) -> list[Floats]:
        named = zip(self.arguments, arguments, strict=True)
        return [
            np.rint(values) if name in self.whole_arguments else values for name, values in named
        ]


def _poisson_sample(random: Generator, mean: Floats) -> Floats:
    return np.where(mean < HUGE_COUNT, random.poisson(np.fmin(mean, HUGE_COUNT)), mean)


def _negbin_cdf(seen: Floats, mean: Floats, k: Floats) -> Floats:
    k = np.minimum(k, LARGEST_K)
    return special.betainc(k, seen + 1, k / (k + mean))


def _negbin_sample(random: Generator, mean: Floats, k: Floats) -> Floats:
    k = np.minimum(k, LARGEST_K)
    return _poisson_sample(random, mean * (random.standard_gamma(k) / k))


def _binomial_sample(random: Generator, n: Floats, p: Floats) -> Floats:
    drawn = random.binomial(np.fmin(n, HUGE_COUNT).astype(np.int64), p)
    return np.where(n < HUGE_COUNT, drawn, n * p)


def _shapes(p: Floats, k: Floats) -> tuple[Floats, Floats]:
    k = np.minimum(k, LARGEST_K)
    return np.maximum(p * k, 1e-300), np.maximum((1 - p) * k, 1e-300)


def _betabinomial_cdf(seen: Floats, n: Floats, p: Floats, k: Floats) -> Floats:
    """Summed if that is short. If not, it is the chance that one beta variate is below another,
    and the narrower of them is taken as normal in its log odds."""
    if np.max(seen) <= MOST_TERMS_SUMMED:
        terms = (
            np.where(
                count <= seen,
                np.exp(DISTRIBUTIONS["betabinomial"].score(np.array(count), n, p, k)),
                0,
            )
            for count in range(int(np.max(seen)) + 1)
        )
        return np.minimum(sum(terms, np.zeros(())), 1)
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


_K = f"min(k, {LARGEST_K})"
_A, _B = f"max(p * {_K}, 1e-300)", f"max((1 - p) * {_K}, 1e-300)"
_LOG_WAYS = "lgamma(n + 1) - lgamma(seen + 1) - lgamma(n - seen + 1)"

# In a formula, a term such as seen * log(mean + (seen == 0)) makes 0 · log 0 come to 0.
DISTRIBUTIONS = {
    "normal": ObservationDistribution(
        ("mean", "sd"),
        Support.REAL,
        "-0.5 * ((seen - mean) / sd)^2 - (log(sd) + log(2 * pi) / 2)",
        allows=lambda mean, sd: sd >= 0,
        cdf=lambda seen, mean, sd: special.ndtr((seen - mean) / sd),
        sample=lambda random, mean, sd: random.normal(mean, np.abs(sd)),
        variance=lambda mean, sd: sd**2,
        dispersion="sd",
    ),
    "lognormal": ObservationDistribution(
        ("mu", "sigma"),
        Support.POSITIVE,
        "-0.5 * ((log(seen) - mu) / sigma)^2 - (log(sigma) + log(2 * pi) / 2) - log(seen)",
        allows=lambda mu, sigma: sigma >= 0,
        cdf=lambda seen, mu, sigma: special.ndtr((np.log(seen) - mu) / sigma),
        sample=lambda random, mu, sigma: random.lognormal(mu, np.abs(sigma)),
        variance=lambda mu, sigma: (sigma * np.exp(mu)) ** 2,
        centre=lambda mu, sigma: np.exp(mu),
        dispersion="sigma",
    ),
    "poisson": ObservationDistribution(
        ("mean",),
        Support.COUNTS,
        "seen * log(mean + (seen == 0)) - mean - lgamma(seen + 1)",
        allows=lambda mean: mean >= 0,
        cdf=lambda seen, mean: special.gammaincc(seen + 1, mean),
        sample=_poisson_sample,
        variance=lambda mean: mean,
    ),
    "negbin": ObservationDistribution(
        ("mean", "k"),
        Support.COUNTS,
        f"lgamma(seen + {_K}) - lgamma({_K}) - seen * log({_K}) - lgamma(seen + 1)"
        f" + seen * log(mean + (seen == 0)) - (seen + {_K}) * log(1 + mean / {_K})",
        allows=lambda mean, k: (mean >= 0) & (k > 0),
        cdf=_negbin_cdf,
        sample=_negbin_sample,
        variance=lambda mean, k: mean + mean**2 / k,
        dispersion="k",
    ),
    "binomial": ObservationDistribution(
        ("n", "p"),
        Support.COUNTS,
        f"{_LOG_WAYS} + seen * log(p + (seen == 0)) + (n - seen) * log(1 - p + (seen == n))",
        allows=lambda n, p: (n >= 0) & (p >= 0) & (p <= 1),
        cdf=lambda seen, n, p: np.where(seen < n, special.betainc(n - seen, seen + 1, 1 - p), 1.0),
        sample=_binomial_sample,
        variance=lambda n, p: n * p * (1 - p),
        centre=np.multiply,
        whole_arguments=("n",),
    ),
    "betabinomial": ObservationDistribution(
        ("n", "p", "k"),
        Support.COUNTS,
        f"{_LOG_WAYS} + lgamma(seen + {_A}) - lgamma({_A}) + lgamma(n - seen + {_B}) - lgamma({_B})"
        f" + lgamma({_K}) - lgamma(n + {_K}) + log((p > 0 or seen == 0) and (p < 1 or seen == n))",
        allows=lambda n, p, k: (n >= 0) & (p >= 0) & (p <= 1) & (k > 0),
        cdf=_betabinomial_cdf,
        sample=lambda random, n, p, k: _binomial_sample(random, n, random.beta(*_shapes(p, k))),
        variance=lambda n, p, k: n * p * (1 - p) * (1 + (n - 1) / (k + 1)),
        centre=lambda n, p, k: n * p,
        dispersion="k",
        whole_arguments=("n",),
    ),
    "exact": ObservationDistribution(
        ("x",),
        Support.REAL,
        "",
        allows=np.isfinite,
        cdf=lambda seen, x: (x <= seen).astype(float),
        sample=lambda random, x: x,
        variance=np.zeros_like,
    ),
}
