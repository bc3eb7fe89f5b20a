"""A mixture of Student's t distributions, fitted to particles and used to propose their moves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers
from shamble.inference.resampling import resample

# More would barely improve the fit, and would cost more than the likelihoods do.
POINTS_FOR_EACH_MEAN = 80


# Small components are proposed from more than their due, so that a new mode fills quickly.
SHARE_SPREAD_EVENLY = 0.1


class Mixture(NamedTuple):
    log_weights: Floats
    means: Floats
    """(component, dimension)"""
    roots: Floats
    """Cholesky factors of the scale matrices."""

    @property
    def degrees_of_freedom(self) -> float:
        """Heavy tails cover the target's, but spoil the fit in many dimensions."""
        return 8.0 + 2 * self.means.shape[1]

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances, as (component, point)."""
        distances = np.empty((len(self.means), points.shape[1]))
        for k, (mean, whitener) in enumerate(
            zip(self.means, np.linalg.inv(self.roots), strict=True)
        ):
            white = whitener @ (points - mean[:, None])
            np.einsum("ij,ij->j", white, white, out=distances[k])
        return distances

    def shares(self, distances: Floats) -> tuple[Floats, Floats]:
        """Each component's share of each point, and the log density there."""
        degrees_of_freedom, size = self.degrees_of_freedom, self.means.shape[1]
        constant = (
            math.lgamma((degrees_of_freedom + size) / 2)
            - math.lgamma(degrees_of_freedom / 2)
            - size / 2 * np.log(degrees_of_freedom * np.pi)
        )
        heights = self.log_weights - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        logs = heights[:, None] - (degrees_of_freedom + size) / 2 * np.log(
            1 + distances * (1 / degrees_of_freedom)
        )
        peak = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - peak, -200))
        total = shares.sum(axis=0)
        return shares / total, constant + peak + np.log(total)

    def log_density(self, points: Floats) -> Floats:
        return self.shares(self.distances(points))[1]

    def widened(self, factor: float) -> "Mixture":
        return self._replace(roots=self.roots * factor)

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        mine = self._replace(log_weights=self.log_weights + np.log(1 - share))
        theirs = other._replace(log_weights=other.log_weights + np.log(share))
        return Mixture(*map(np.concatenate, zip(mine, theirs, strict=True)))

    def jump(self, random: Generator, count: int) -> Floats:
        """Fresh points, independent of any others."""
        chosen = _choose(random, np.exp(self.log_weights)[:, None], count)
        spread = np.sqrt(self.degrees_of_freedom / random.chisquare(self.degrees_of_freedom, count))
        return self.means.T[:, chosen] + self._noise(random, chosen, spread)

    def walk(self, random: Generator, points: Floats, steps: Floats) -> Floats:
        """Points near these, by a Crank-Nicolson step within a component that could own each.

        Like `jump`, this is reversible with respect to the mixture, so both are accepted by the
        same ratio. A step of 1 forgets all but the component.
        """
        count, distances = points.shape[1], self.distances(points)
        chosen = _choose(random, self.shares(distances)[0], count)
        reach = self.degrees_of_freedom + distances[chosen, np.arange(count)]
        spread = np.sqrt(reach / random.chisquare(self.degrees_of_freedom + len(points), count))
        centres = self.means.T[:, chosen]
        kept = np.sqrt(1 - steps**2) * (points - centres)
        return centres + kept + self._noise(random, chosen, steps * spread)

    def _noise(self, random: Generator, chosen: Integers, scale: Floats) -> Floats:
        white = random.standard_normal((len(chosen), self.means.shape[1]))
        return np.einsum("nij,nj->in", self.roots.take(chosen, axis=0), white) * scale


def _choose(random: Generator, shares: Floats, count: int) -> Integers:
    return (np.cumsum(shares[:-1], axis=0) < random.random(count)).sum(axis=0)


def fit_mixture(points: Floats, weights: Floats, components: int, random: Generator) -> Mixture:
    """Expectation-maximisation on weighted points, from centres seeded as in k-means++."""
    if not (size := len(points)):  # as when all that is unknown is in a particle filter's state
        return Mixture(np.zeros(1), np.empty((1, 0)), np.empty((1, 0, 0)))
    enough = POINTS_FOR_EACH_MEAN * max(3, size) * components
    picks, repeats = np.unique(resample(weights, enough, random), return_counts=True)
    points, weights = points.take(picks, axis=1), repeats / repeats.sum()
    ess = 1 / np.sum(weights**2)
    # Each component needs several points for each of its parameters.
    components = int(np.clip(ess / (10 * size + size**2), 1, components))
    shares = _seed_shares(points, weights, components, random)
    mixture = _maximise(points, shares * weights, shares * weights, ess)
    for _ in range(2 + components):
        distances = mixture.distances(points)
        owned = mixture.shares(distances)[0] * weights
        pull = (mixture.degrees_of_freedom + size) / (mixture.degrees_of_freedom + distances)
        mixture = _maximise(points, owned, owned * pull, ess)
    evened = (1 - SHARE_SPREAD_EVENLY) * np.exp(mixture.log_weights)
    evened += SHARE_SPREAD_EVENLY / len(mixture.means)
    return mixture._replace(log_weights=np.log(evened))


def _seed_shares(points: Floats, weights: Floats, components: int, random: Generator) -> Floats:
    ess = 1 / np.sum(weights**2)
    whole = _maximise(points, weights[None], weights[None], ess)
    white = np.linalg.solve(whole.roots[0], points - whole.means.T)
    gaps = np.full((components, len(weights)), np.inf)
    for k in range(components):
        centre = resample(weights * (gaps.min(axis=0) + 1e-12 if k else 1), 1, random)
        gaps[k] = np.square(white - white[:, centre]).sum(axis=0)
    return (gaps.argmin(axis=0) == np.arange(components)[:, None]).astype(float)


def _maximise(points: Floats, owned: Floats, pulled: Floats, ess: float) -> Mixture:
    size, mass = len(points), owned.sum(axis=1)
    alive = mass * ess >= min(size + 1.0, mass.max() * ess)
    mass, pulled = mass[alive], pulled[alive]
    means = pulled @ points.T / pulled.sum(axis=1, keepdims=True)
    scales = np.empty((len(mass), size, size))
    for k, mean in enumerate(means):
        centred = points - mean[:, None]
        scale = (centred * pulled[k]) @ centred.T / mass[k]
        # A few points understate a spread, and identical ones have none.
        few = mass[k] * ess
        ridge = np.diag(scale) * (1e-10 + (few < 2 * size)) + np.square(1e-13 * mean) + 1e-200
        scales[k] = scale * (1 + size / few) + np.diag(ridge)
    return Mixture(np.log(mass / mass.sum()), means, np.linalg.cholesky(scales).astype(float))
