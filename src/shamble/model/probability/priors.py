"""Prior distributions: four shapes, on the plain or the log scale, truncated anywhere.

They stand on scipy.special, since scipy.stats costs a hundred times as much for each call.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats
from shamble.model.expressions.expression import Expr, ExpressionError, evaluate

Curve = Callable[[Any], Any]


class BaseDistribution(NamedTuple):
    low: float
    high: float
    log_density: Curve
    below: Curve
    quantile: Curve
    # The upper tail has its own functions, as 1 - below(x) rounds to nothing far out.
    above: Curve
    upper_quantile: Curve


def _need(holds: Any, what: str) -> None:
    """Arguments that are fitted come as arrays, in which an impossible one gives NaN."""
    if np.ndim(holds) == 0 and not holds:
        raise ExpressionError(f"needs {what}.")


def _uniform(low: float, high: float) -> BaseDistribution:
    width = high - low
    _need((width > 0) & (width < math.inf), "low to be less than high")
    return BaseDistribution(
        low,
        high,
        lambda x: np.zeros_like(x) - np.log(width),
        lambda x: (x - low) / width,
        lambda p: low + p * width,
        lambda x: (high - x) / width,
        lambda p: high - p * width,
    )


def _log_uniform(low: float, high: float) -> BaseDistribution:
    _need((low > 0) & (low < high), "low to be above 0 and less than high")
    return _uniform(np.log(low), np.log(high))


def _normal(mean: float, sd: float) -> BaseDistribution:
    _need(sd > 0, "a spread above 0")
    return BaseDistribution(
        -math.inf,
        math.inf,
        lambda x: -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi)),
        lambda x: special.ndtr((x - mean) / sd),
        lambda p: mean + sd * special.ndtri(p),
        lambda x: special.ndtr((mean - x) / sd),
        lambda p: mean - sd * special.ndtri(p),
    )


def _gamma(shape: float, rate: float) -> BaseDistribution:
    _need((shape > 0) & (rate > 0), "its values to be above 0")
    return BaseDistribution(
        0.0,
        math.inf,
        lambda x: (
            shape * np.log(rate) - special.gammaln(shape) + special.xlogy(shape - 1, x) - rate * x
        ),
        lambda x: special.gammainc(shape, rate * x),
        lambda p: special.gammaincinv(shape, p) / rate,
        lambda x: special.gammaincc(shape, rate * x),
        lambda p: special.gammainccinv(shape, p) / rate,
    )


def _beta(a: float, b: float) -> BaseDistribution:
    _need((a > 0) & (b > 0), "a and b to be above 0")
    return BaseDistribution(
        0.0,
        1.0,
        lambda x: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b),
        lambda x: special.betainc(a, b, x),
        lambda p: special.betaincinv(a, b, p),
        lambda x: special.betainc(b, a, 1 - x),
        lambda p: 1 - special.betaincinv(b, a, p),
    )


class Family(NamedTuple):
    arguments: tuple[str, ...]
    shape: Callable[..., BaseDistribution]
    formula: str
    """The shape's log density at `x`, as an expression, which gives gradients."""
    cdf: str = ""
    """Likewise its cumulative distribution, for one that is cut off and has fitted arguments."""
    logarithmic: bool = False
    lower: float = -math.inf


def _normal_formulas(mean: str, sd: str) -> tuple[str, str]:
    score = f"(x - {mean}) / {sd}"
    return f"-({score})^2 / 2 - log({sd}) - log(2 * pi) / 2", f"normal_cdf({score})"


def _uniform_formulas(low: str, high: str) -> tuple[str, str]:
    return f"-log({high} - {low})", f"(x - {low}) / ({high} - {low})"


FAMILIES = {
    "uniform": Family(("low", "high"), _uniform, *_uniform_formulas("low", "high")),
    "loguniform": Family(
        ("low", "high"), _log_uniform, *_uniform_formulas("log(low)", "log(high)"), logarithmic=True
    ),
    "normal": Family(("mean", "sd"), _normal, *_normal_formulas("mean", "sd")),
    "halfnormal": Family(
        ("sd",), lambda sd: _normal(0, sd), *_normal_formulas("0", "sd"), lower=0.0
    ),
    "lognormal": Family(
        ("mu", "sigma"), _normal, *_normal_formulas("mu", "sigma"), logarithmic=True
    ),
    "exponential": Family(
        ("rate",), lambda rate: _gamma(1, rate), "log(rate) - rate * x", "1 - exp(-rate * x)"
    ),
    "gamma": Family(
        ("shape", "rate"),
        _gamma,
        "shape * log(rate) - lgamma(shape) + (shape - 1) * log(x) - rate * x",
    ),
    "beta": Family(
        ("a", "b"),
        _beta,
        "(a - 1) * log(x) + (b - 1) * log(1 - x) + lgamma(a + b) - lgamma(a) - lgamma(b)",
    ),
}


@dataclass(frozen=True)
class Prior:
    """A prior. Its `shape`, `low` and `high` describe log x if it is `logarithmic`."""

    text: str
    shape: BaseDistribution
    logarithmic: bool
    low: float
    high: float
    is_truncated: bool
    family: Family
    arguments: Mapping[str, Expr]
    """If they use fitted parameters, the rest describes the prior at those parameters' medians."""

    @property
    def parents(self) -> frozenset[str]:
        """The fitted parameters that it depends on."""
        return frozenset().union(*(expr.names for expr in self.arguments.values()))

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.from_scale(self.low)), float(self.from_scale(self.high))

    @cached_property
    def mass(self) -> float:
        """The share of the whole distribution that truncation leaves."""
        if not self.is_truncated:
            return 1.0
        tail, _ = self._nearer_tail()
        return abs(float(tail(self.high) - tail(self.low)))

    def to_scale(self, x: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0)) if self.logarithmic else np.asarray(x, dtype=float)

    def from_scale(self, scaled: Any) -> Floats:
        return np.exp(scaled) if self.logarithmic else scaled

    def log_density(self, x: Floats) -> Floats:
        scaled = self.to_scale(x)
        with np.errstate(all="ignore"):
            density = self.shape.log_density(scaled) - math.log(self.mass)
            density -= scaled if self.logarithmic else 0
        inside = (self.low <= scaled) & (scaled <= self.high) & np.isfinite(scaled)
        return np.where(inside, density, -np.inf)

    def cdf(self, x: Floats) -> Floats:
        tail, _ = self._nearer_tail()
        scaled = np.clip(self.to_scale(x), self.low, self.high)
        return abs(tail(scaled) - tail(self.low)) / self.mass

    def quantile(self, p: Floats | float) -> Floats:
        tail, inverse = self._nearer_tail()
        scaled = inverse(tail(self.low) + p * (tail(self.high) - tail(self.low)))
        return self.from_scale(np.clip(scaled, self.low, self.high))

    def _nearer_tail(self) -> tuple[Curve, Curve]:
        if self.shape.below(self.low) > 0.5:
            return self.shape.above, self.shape.upper_quantile
        return self.shape.below, self.shape.quantile


def make_prior(
    text: str, family: Family, exprs: Mapping[str, Expr], typical: Mapping[str, float]
) -> Prior:
    values = {name: float(evaluate(expr, typical)) for name, expr in exprs.items()}
    arguments = [values[name] for name in family.arguments]
    _need(all(map(math.isfinite, arguments)), "finite numbers")
    shape = family.shape(*arguments)
    lower, upper = values.get("lower", -math.inf), values.get("upper", math.inf)
    _need(lower < upper, "lower to be less than upper")
    lower = max(lower, family.lower)
    if family.logarithmic:
        lower, upper = (math.log(x) if x > 0 else -math.inf for x in (lower, upper))
    low, high = float(max(lower, shape.low)), float(min(upper, shape.high))
    is_truncated = (low, high) != shape[:2]
    prior = Prior(text, shape, family.logarithmic, low, high, is_truncated, family, exprs)
    _need(prior.low < prior.high and prior.mass > 1e-300, "some chance between lower and upper")
    return prior
