"""The fitted parameters, stretched so that samplers can roam without meeting a boundary."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.model.priors import Prior

NEAREST_TO_A_BOUND = 1e-300


class Space:
    """A *point* is unbounded; a *draw* holds the parameters themselves. Both are columns."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.names, self.priors = list(priors), list(priors.values())
        self._log_mass = sum(math.log(prior.mass) for prior in self.priors)

    def draw(self, random: Generator, count: int) -> Floats:
        shares = random.random((len(self.priors), count)).clip(1e-16)
        return np.array([prior.quantile(row) for prior, row in zip(self.priors, shares, strict=True)])

    def to_points(self, draws: Floats) -> Floats:
        points = np.empty_like(draws)
        for row, prior in enumerate(self.priors):
            scaled = prior.to_scale(draws[row])
            gaps = ((scaled - prior.low, 1), (prior.high - scaled, -1))
            logs = [
                sign * np.log(np.maximum(gap, NEAREST_TO_A_BOUND))
                for (gap, sign), bound in zip(gaps, (prior.low, prior.high), strict=True)
                if math.isfinite(bound)
            ]
            points[row] = sum(logs) if logs else scaled
        return points

    def to_draws(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters at these points, and the log of the prior's density over points."""
        draws, density = np.empty_like(points), np.full(points.shape[1], -self._log_mass)
        with np.errstate(all="ignore"):
            for row, prior in enumerate(self.priors):
                scaled, log_stretch = _bounded(points[row], prior.low, prior.high)
                draws[row] = prior.from_scale(scaled)
                density += prior.shape.log_density(scaled) + log_stretch
        return draws, np.where(np.isfinite(density), density, -np.inf)


def _bounded(point: Floats, low: float, high: float) -> tuple[Floats, Floats | float]:
    if math.isfinite(low) and math.isfinite(high):
        odds = np.exp(-np.abs(point))
        inset = (high - low) * odds / (1 + odds)
        log_stretch = math.log(high - low) - np.abs(point) - 2 * np.log(1 + odds)
        return np.where(point < 0, low + inset, high - inset), log_stretch
    if math.isfinite(low):
        return low + np.exp(point), point
    if math.isfinite(high):
        return high - np.exp(-point), -point
    return point, 0.0
