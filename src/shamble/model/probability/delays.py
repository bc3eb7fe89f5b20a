"""Delays: the chance that an event comes to light 0, 1, 2... days after its own.

An event falls evenly within its day. So if F is the wait's distribution function, the chance of k
days is the mean over u in (0, 1) of F(k + 1 - u) - F(k - u), which is the second difference at k of
the mean wait that is left after x days.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats
from shamble.model.expressions.arithmetic import Arithmetic
from shamble.model.expressions.expression import call, evaluate
from shamble.model.expressions.parser import parse_formula
from shamble.model.parts import Delay

# A wave may fall by this factor before its forgotten tail would show.
NEGLIGIBLE_TAIL = 1e-10
FIRST_LENGTH, LENGTHENING = 16, 1.25
MAX_DELAY = 5000
# Gauss-Legendre nodes in each day of a fitted delay. The first few days have more, as a density
# may be steep there; and the very first is cut up towards 0, where it may be infinite.
NODES_IN_A_DAY, NODES_EARLY_ON, EARLY_DAYS = 8, 16, 4
FIRST_DAY = (0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.25, 1)
FIXED_WAIT = "max(1 - abs(days - wait), 0)"
"""A wait counts towards the two nearest whole days, in proportion to its nearness."""


class DelayFamily(NamedTuple):
    arguments: tuple[str, ...]
    from_moments: tuple[str, ...]
    """Each argument, in terms of `mean` and `sd`."""
    beyond: Callable[..., Floats]
    """Of x and the arguments: the chance of waiting longer than x."""
    left: Callable[..., Floats]
    """Likewise, the mean of max(wait - x, 0)."""
    formula: str
    """The log density of `x`, as an expression, which gives gradients."""


def _gamma_beyond(x: Floats, shape: Floats, rate: Floats) -> Floats:
    return np.where(rate > 0, special.gammaincc(shape, rate * x), np.nan)


def _lognormal_beyond(x: Floats, mu: Floats, sigma: Floats) -> Floats:
    return np.where(sigma > 0, special.ndtr((mu - np.log(x)) / sigma), np.nan)


DELAY_FAMILIES = {
    "gamma": DelayFamily(
        ("shape", "rate"),
        ("(mean / sd)^2 * sd / abs(sd)", "mean / sd^2"),
        _gamma_beyond,
        lambda x, a, rate: a / rate * _gamma_beyond(x, a + 1, rate) - x * _gamma_beyond(x, a, rate),
        "shape * log(rate) - lgamma(shape) + (shape - 1) * log(x) - rate * x",
    ),
    "lognormal": DelayFamily(
        ("mu", "sigma"),
        ("log(mean) - log(1 + (sd / mean)^2) / 2", "sqrt(log(1 + (sd / mean)^2)) * sd / abs(sd)"),
        _lognormal_beyond,
        lambda x, mu, sigma: (
            np.exp(mu + sigma**2 / 2) * _lognormal_beyond(x, mu + sigma**2, sigma)
            - x * _lognormal_beyond(x, mu, sigma)
        ),
        "-((log(x) - mu) / sigma)^2 / 2 - log(sigma) - log(x) - log(2 * pi) / 2",
    ),
    "exponential": DelayFamily(
        ("rate",),
        ("1 / mean",),
        lambda x, rate: np.where(rate > 0, np.exp(-rate * x), np.nan),
        lambda x, rate: np.where(rate > 0, np.exp(-rate * x) / rate, np.nan),
        "log(rate) - rate * x",
    ),
}


def delay_chances(delays: Sequence[Delay], known: Mapping[str, Any], longest: int) -> Floats:
    """For one wait after another, by (days, draw), with NaN where an argument is impossible.

    There is one column if all draws agree, and no row for more days than `longest`.
    """
    with np.errstate(all="ignore"):
        chances, *others = (_chances(delay, known, min(longest, MAX_DELAY)) for delay in delays)
        for other in others:
            both = np.zeros((len(chances) + len(other) - 1, max(chances.shape[1], other.shape[1])))
            for days, chance in enumerate(other):
                both[days : days + len(chances)] += chance * chances
            tails = np.nan_to_num(both[::-1].cumsum(axis=0)[::-1]).max(axis=1)
            chances = both[: min(longest + 1, max(1, (tails > NEGLIGIBLE_TAIL).sum()))]
    return chances


def _chances(delay: Delay, known: Mapping[str, Any], longest: int) -> Floats:
    arguments = np.array(
        np.broadcast_arrays(
            *(np.atleast_1d(evaluate(argument, known)) for argument in delay.arguments)
        )
    )
    if (arguments == arguments[:, :1]).all():
        arguments = arguments[:, :1]
    if delay.family == "chances":
        return np.where((arguments >= 0).all(axis=0), arguments[: longest + 1], np.nan)
    if delay.family == "fixed":
        wait = np.where(arguments[0] >= 0, arguments[0], np.nan)
        days = np.arange(min(longest, np.ceil(np.nan_to_num(wait).max())) + 1)[:, None]
        return evaluate(parse_formula(FIXED_WAIT), {"days": days, "wait": wait})
    family, last = DELAY_FAMILIES[delay.family], min(longest, FIRST_LENGTH)
    while last < longest and (family.beyond(np.float64(last), *arguments) > NEGLIGIBLE_TAIL).any():
        last = min(longest, int(LENGTHENING * last))
    left = family.left(np.arange(last + 2.0)[:, None], *arguments)
    return np.maximum(np.diff(left, 2, axis=0, prepend=left[:1] + 1), 0)


def chances_by_formula(
    arithmetic: Arithmetic, delay: Delay, known: Mapping[str, Any], length: int
) -> Any:
    """As `delay_chances`, but by quadrature of the density: the closed form has no gradient."""
    arguments = [arithmetic.apply(argument, known) for argument in delay.arguments]
    days = np.arange(length, dtype=float)
    if delay.family == "chances":
        return np.array(arguments)
    if delay.family == "fixed":
        return arithmetic.apply(
            parse_formula(FIXED_WAIT), {"days": arithmetic.constant(days), "wait": arguments[0]}
        )
    family, (waits, widths) = DELAY_FAMILIES[delay.family], _quadrature(length)
    values = dict(zip(family.arguments, arguments, strict=True), x=arithmetic.constant(waits))
    densities = arithmetic.apply(call("exp", parse_formula(family.formula)), values)
    shares = evaluate(parse_formula(FIXED_WAIT), {"days": days[:, None], "wait": waits})
    return arithmetic.product(shares * widths, densities)


def _quadrature(days: int) -> tuple[Floats, Floats]:
    """Nodes and weights."""
    edges, found = np.append(FIRST_DAY, np.arange(2, days + 1)), []
    for low, high in pairwise(edges):
        nodes, weights = _legendre(NODES_EARLY_ON if 0.1 < high <= EARLY_DAYS else NODES_IN_A_DAY)
        found.append((low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2))
    nodes, weights = map(np.concatenate, zip(*found, strict=True))
    return nodes, weights


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
