"""The fitted parameters, each through a bijector that suits a sampler.

No one scale suits every posterior. A ridge such as a + b = c is straight on the plain scale,
a × b = c on the log scale, and a pile-up against a bound is tamed by stretching that bound away.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Flags, Floats
from shamble.model.priors import Prior

NEAREST_TO_A_BOUND = 1e-300
# The greedy search seldom changes anything after its second sweep.
MOST_SWEEPS = 3


class Bijector(NamedTuple):
    """Take logs if `logarithmic`, then stretch any finite `low` or `high` to infinity."""

    logarithmic: bool = False
    low: float = -math.inf
    high: float = math.inf

    def to_point(self, draw: Floats) -> Floats:
        value = _safe_log(draw) if self.logarithmic else draw
        if math.isfinite(self.high):
            above = _safe_log(value - self.low) if math.isfinite(self.low) else 0
            return above - _safe_log(self.high - value)
        return _safe_log(value - self.low) if math.isfinite(self.low) else value

    def to_draw(self, point: Floats) -> tuple[Floats, Floats | float]:
        """The parameter, and the log of its derivative with respect to the point."""
        value, log_jacobian = self._unstretch(point)
        return (np.exp(value), log_jacobian + value) if self.logarithmic else (value, log_jacobian)

    def _unstretch(self, point: Floats) -> tuple[Floats, Floats | float]:
        _, low, high = self
        if math.isfinite(low) and math.isfinite(high):
            odds = np.exp(-np.abs(point))
            inset = (high - low) * odds / (1 + odds)
            log_jacobian = math.log(high - low) - np.abs(point) - 2 * np.log(1 + odds)
            return np.where(point < 0, low + inset, high - inset), log_jacobian
        if math.isfinite(low):
            return low + np.exp(point), point
        if math.isfinite(high):
            return high - np.exp(-point), -point
        return point, 0.0


def _safe_log(gap: Floats) -> Floats:
    return np.log(np.maximum(gap, NEAREST_TO_A_BOUND))


def _choices(prior: Prior) -> tuple[Bijector, Bijector, Bijector]:
    """Stretched, plain, and logarithmic if the prior allows."""
    stretched = Bijector(prior.logarithmic, prior.low, prior.high)
    return stretched, Bijector(), Bijector(logarithmic=prior.bounds[0] >= 0)


class ParameterTransform:
    """A *draw* holds the parameters themselves, and a *point* holds them on these scales."""

    def __init__(self, priors: Mapping[str, Prior], bijectors: Sequence[Bijector] = ()) -> None:
        self.priors, self.names = priors, list(priors)
        self.bijectors = bijectors or [_choices(prior)[0] for prior in priors.values()]

    def draw(self, random: Generator, count: int) -> Floats:
        return self._quantiles(random.random((len(self.names), count)))

    def draw_evenly(self, random: Generator, count: int) -> Floats:
        """A Latin hypercube, whose averages scatter less than those of independent draws."""
        strata = np.array([random.permutation(count) for _ in self.names])
        return self._quantiles((strata + random.random(strata.shape)) / count)

    def _quantiles(self, shares: Floats) -> Floats:
        for row, prior in enumerate(self.priors.values()):
            shares[row] = prior.quantile(shares[row].clip(1e-16))
        return shares

    def log_prior(self, draws: Floats) -> Floats:
        return np.sum(
            [p.log_density(row) for p, row in zip(self.priors.values(), draws, strict=True)], axis=0
        )

    def allows(self, draws: Floats) -> Flags:
        low, high = np.array([prior.bounds for prior in self.priors.values()]).T[:, :, None]
        return ((low < draws) & (draws < high)).all(axis=0)

    def to_points(self, draws: Floats) -> Floats:
        return np.array(
            [bijector.to_point(row) for bijector, row in zip(self.bijectors, draws, strict=True)]
        )

    def to_draws(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at these points, and the log of the prior's density over points."""
        draws, density = np.empty_like(points), np.zeros(points.shape[1])
        with np.errstate(all="ignore"):
            for row, (bijector, prior) in enumerate(
                zip(self.bijectors, self.priors.values(), strict=True)
            ):
                draws[row], log_jacobian = bijector.to_draw(points[row])
                density += prior.log_density(draws[row]) + log_jacobian
        return draws, np.where(np.isfinite(density), density, -np.inf)

    def most_gaussian(self, draws: Floats) -> "ParameterTransform":
        """The scales on which these draws look most Gaussian, by a greedy search."""
        choices = [_choices(prior) for prior in self.priors.values()]
        size, kinds = len(choices), len(choices[0])
        options = [
            (bijector, row) for each, row in zip(choices, draws, strict=True) for bijector in each
        ]
        with np.errstate(all="ignore"):
            points = np.array([bijector.to_point(row) for bijector, row in options])
            log_jacobians = np.array(
                [np.mean(s.to_draw(p)[1]) for (s, _), p in zip(options, points, strict=True)]
            )
            covariance = np.cov(points)

        def misfit(picks: list[int]) -> float:
            """The entropy of the best Gaussian on these scales, as a density of the parameters."""
            rows = np.arange(size) * kinds + picks
            with np.errstate(all="ignore"):
                sign, volume = np.linalg.slogdet(covariance[np.ix_(rows, rows)])
            entropy = volume / 2 + log_jacobians[rows].sum()
            return float(entropy) if sign > 0 and np.isfinite(entropy) else math.inf

        best = min(([kind] * size for kind in range(kinds)), key=misfit)
        for row in [*range(size)] * min(size, MOST_SWEEPS):
            best = min(([*best[:row], kind, *best[row + 1 :]] for kind in range(kinds)), key=misfit)
        return ParameterTransform(
            self.priors, [each[pick] for each, pick in zip(choices, best, strict=True)]
        )
