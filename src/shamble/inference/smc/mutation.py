"""Metropolis-Hastings sweeps over a population of particles, which tune themselves as they go.

Each half of the population moves by a mixture fitted to the other half: a particle that helped to
shape its own proposal would bias the evidence. A *jump* is an independence proposal from that
mixture, and a *walk* is a local one.
"""

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.inference.evidence.bridge import bridge
from shamble.inference.particles import (
    Particles,
    Target,
    evaluate_points,
    metropolis_accepts,
    retransformed,
)
from shamble.inference.resampling import relative_weights, resample
from shamble.inference.smc.mixture import Mixture, fit_mixture

MAX_SWEEPS = 30
# Few components are quick to fit. They double while independence proposals do badly.
FEWEST_COMPONENTS, MOST_COMPONENTS = 4, 16
# Below these rates of accepted jumps, the mixture gains components, and the bijectors are chosen
# again. A mixture that suits the target has about 0.8.
ACCEPTANCE_FOR_MORE_COMPONENTS, ACCEPTANCE_FOR_NEW_BIJECTORS = 0.5, 0.7
# Two sweeps in three are jumps above the first rate, one in two above the second, else one in four.
GOOD_JUMPS, POOR_JUMPS = 0.3, 0.05
# Enough for a covariance, whatever the number of particles.
DRAWS_TO_CHOOSE_BIJECTORS = 1000
# The latest sweeps of jumps, which bridge sampling reuses as its draws from the proposal.
JUMPS_KEPT = 4
# Enough to fill a mode in a few sweeps, while most proposals still serve the others.
SHARE_FOR_A_NEW_MODE = 0.3
# Between the best rates for a random walk in one dimension, 0.44, and in many, 0.23.
WALK_ACCEPTANCE = 0.35
# The typical Crank-Nicolson step. Above 1, ever more of the steps are the longest possible.
FIRST_STEP, LARGEST_STEP = 0.7, 2.0


class MutationKernel:
    def __init__(self, target: Target) -> None:
        self.target, self.transform = target, target.transform
        self.components, self.step = FEWEST_COMPONENTS, FIRST_STEP
        self.mixtures: list[Mixture] = []
        self.independence_acceptance = 1.0
        self.autocorrelation = 1.0
        """The largest correlation between the particles now and before the last `move`."""
        self._jumps: list[Floats] = []

    def draws(self, particles: Particles) -> Floats:
        return self.transform.to_draws(particles.points)[0]

    def adapt(self, particles: Particles, log_weights: Floats, random: Generator) -> Particles:
        """Fit the proposals to weighted particles, and return those on the proposals' scales."""
        if self.independence_acceptance < ACCEPTANCE_FOR_MORE_COMPONENTS:
            self.components = min(2 * self.components, MOST_COMPONENTS)
        if self.independence_acceptance < ACCEPTANCE_FOR_NEW_BIJECTORS:
            picks = resample(relative_weights(log_weights), DRAWS_TO_CHOOSE_BIJECTORS, random)
            suited = self.transform.most_gaussian(self.draws(particles.take(picks)))
            particles, self.transform = retransformed(particles, self.transform, suited)
        halves = zip(np.split(particles.points, 2, axis=1), np.split(log_weights, 2), strict=True)
        self.mixtures = [
            fit_mixture(half, relative_weights(logs), self.components, random)
            for half, logs in halves
        ][::-1]
        return particles

    def add_mode(self, draws: Floats, random: Generator) -> None:
        """Send a share of the next move's proposals to where these draws lie."""
        points = self.transform.to_points(draws)
        extra = fit_mixture(points, np.ones(points.shape[1]), FEWEST_COMPONENTS, random)
        self.mixtures = [mixture.blended(extra, SHARE_FOR_A_NEW_MODE) for mixture in self.mixtures]

    def move(
        self, particles: Particles, temperature: float, autocorrelation: float, random: Generator
    ) -> Particles:
        """Sweep until the correlation with the starting points falls to `autocorrelation`."""
        first, count = _standardised(particles), len(particles.log_prior)
        proposal_density = self._density(particles.points)
        self._jumps = []
        for sweep in range(MAX_SWEEPS):
            jumping = self._is_time_to_jump(sweep)
            proposed = evaluate_points(
                self.target,
                self.transform,
                self._propose(particles.points, jumping, random),
                particles,
            )
            density = self._density(proposed.points)
            ratio = proposed.log_density(temperature) - density
            gain = ratio - (particles.log_density(temperature) - proposal_density)
            accepted = metropolis_accepts(gain, random)
            particles = particles.updated(accepted, proposed)
            proposal_density = np.where(accepted, density, proposal_density)
            if jumping:
                self.independence_acceptance = float(accepted.mean())
                self._jumps = [*self._jumps, ratio][-JUMPS_KEPT:]
            else:
                self.step = min(
                    LARGEST_STEP, self.step * float(np.exp(2 * (accepted.mean() - WALK_ACCEPTANCE)))
                )
            # With few particles, some correlation is only noise.
            self.autocorrelation = (
                float((first * _standardised(particles)).mean(axis=1).max()) - 2 / count**0.5
            )
            if sweep and self.autocorrelation <= autocorrelation:
                break
        return particles

    def log_evidences(self, particles: Particles, islands: int) -> Floats:
        """One estimate from each island, bridging its particles and its latest jumps."""
        posterior = (particles.log_density() - self._density(particles.points)).reshape(islands, -1)
        return bridge(posterior, np.hstack([jump.reshape(islands, -1) for jump in self._jumps]))

    def _is_time_to_jump(self, sweep: int) -> bool:
        if self.independence_acceptance > GOOD_JUMPS:
            return sweep % 3 != 1
        return sweep % (2 if self.independence_acceptance > POOR_JUMPS else 4) == 0

    def _propose(self, points: Floats, jumping: bool, random: Generator) -> Floats:
        proposals = []
        for mixture, half in zip(self.mixtures, np.split(points, 2, axis=1), strict=True):
            count = half.shape[1]
            if jumping:
                proposals.append(mixture.jump(random, count))
            else:  # steps of many lengths, so that some suit a narrow mode the mixture has missed
                steps = np.minimum(1, self.step * np.exp(1 - random.standard_exponential(count)))
                proposals.append(mixture.walk(random, half, steps))
        return np.hstack(proposals)

    def _density(self, points: Floats) -> Floats:
        halves = zip(self.mixtures, np.split(points, 2, axis=1), strict=True)
        return np.concatenate([mixture.log_density(half) for mixture, half in halves])


def _standardised(particles: Particles) -> Floats:
    rows = np.vstack([particles.points, particles.log_likelihood])
    rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    rows -= rows.mean(axis=1, keepdims=True)
    return rows / (np.sqrt(np.square(rows).mean(axis=1, keepdims=True)) + 1e-13)
