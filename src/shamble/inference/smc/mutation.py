"""Metropolis-Hastings sweeps over a population of particles, which tune themselves as they go.

Each half of the population moves by a mixture fitted to the other half: a particle that helped to shape
its own proposal would bias the evidence.
"""

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.inference.evidence.bridge import bridge
from shamble.inference.sampler import Particles, Target, evaluate_points, retransformed
from shamble.inference.smc.mixture import Mixture, fit_mixture, resample

MAX_SWEEPS = 30
FEWEST_COMPONENTS, MOST_COMPONENTS = 4, 16
DRAWS_TO_CHOOSE_SCALES = 1000
JUMPS_KEPT = 4
SHARE_FOR_LEADS = 0.3
WALK_ACCEPTANCE = 0.35


class MutationKernel:
    def __init__(self, target: Target) -> None:
        self.target, self.transform = target, target.transform
        self.components, self.step = FEWEST_COMPONENTS, 0.7
        self.mixtures: list[Mixture] = []
        self.independence_acceptance = 1.0
        self.autocorrelation = 1.0
        """The largest correlation between the particles now and before the last `move`."""
        self._jumps: list[Floats] = []

    def draws(self, particles: Particles) -> Floats:
        return self.transform.to_draws(particles.points)[0]

    def learn(self, particles: Particles, log_weights: Floats, random: Generator) -> Particles:
        """Fit the proposals to weighted particles, and return those on the proposals' scales."""
        if self.independence_acceptance < 0.5:
            self.components = min(2 * self.components, MOST_COMPONENTS)
        if self.independence_acceptance < 0.7:
            picks = resample(
                np.exp(log_weights - log_weights.max()), DRAWS_TO_CHOOSE_SCALES, random
            )
            suited = self.transform.most_gaussian(self.draws(particles.take(picks)))
            particles, self.transform = retransformed(particles, self.transform, suited)
        halves = zip(np.split(particles.points, 2, axis=1), np.split(log_weights, 2), strict=True)
        self.mixtures = [
            fit_mixture(half, np.exp(logs - logs.max()), self.components, random)
            for half, logs in halves
        ][::-1]
        return particles

    def follow(self, leads: Floats, random: Generator) -> None:
        """Send a share of the next move's proposals to where these draws lie."""
        points = self.transform.to_points(leads)
        extra = fit_mixture(points, np.ones(points.shape[1]), FEWEST_COMPONENTS, random)
        self.mixtures = [mixture.blended(extra, SHARE_FOR_LEADS) for mixture in self.mixtures]

    def move(
        self, particles: Particles, temperature: float, autocorrelation: float, random: Generator
    ) -> Particles:
        """Sweep until the particles' correlation with where they began falls to `autocorrelation`."""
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
            accepted = gain > -random.standard_exponential(count)
            particles = particles.updated(accepted, proposed)
            proposal_density = np.where(accepted, density, proposal_density)
            if jumping:
                self.independence_acceptance = float(accepted.mean())
                self._jumps = [*self._jumps, ratio][-JUMPS_KEPT:]
            else:
                self.step = min(
                    2.0, self.step * float(np.exp(2 * (accepted.mean() - WALK_ACCEPTANCE)))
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
        if self.independence_acceptance > 0.3:
            return sweep % 3 != 1
        return sweep % (2 if self.independence_acceptance > 0.05 else 4) == 0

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
