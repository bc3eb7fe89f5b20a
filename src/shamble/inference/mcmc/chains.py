"""Metropolis-Hastings on an estimated likelihood, with jumps and short steps from a mixture."""

import numpy as np
from numpy.random import Generator as Random

from shamble.common.arrays import Floats
from shamble.inference.mcmc.estimators import Estimator
from shamble.inference.particles import (
    ImpossibleDataError,
    Particles,
    concatenated,
    evaluate_points,
    metropolis_accepts,
)
from shamble.inference.resampling import relative_weights, resample
from shamble.inference.smc.mixture import Mixture, fit_mixture

# For each chain. A batch of this size keeps every core busy.
JUMPS_IN_A_BATCH = 24
# Below this rate of accepted jumps, most steps are walks.
POOR_JUMP_RATE = 0.15
# Lower than for an exact likelihood, as the estimate's noise rejects some good moves.
WALK_ACCEPTANCE = 0.2


class PseudoMarginalChains:
    def __init__(self, estimator: Estimator, mixture: Mixture, chains: int, random: Random) -> None:
        self.estimator = estimator
        self.mixture = mixture
        self.step = 0.5
        self.independence_acceptance = 1.0
        self.tuning, self.accepted = True, 0
        self.path: list[Particles] = []
        self.ratios: list[Floats] = []
        tried = evaluate_points(estimator, estimator.transform, mixture.jump(random, 6 * chains))
        if (ratios := self._ratio(tried)).max() == -np.inf:
            raise ImpossibleDataError
        self.here = tried.take(resample(relative_weights(ratios), chains, random))

    def advance(self, random: Random) -> None:
        """Jumps do not depend on where a chain is, so many are estimated in one batch."""
        chains, before = len(self.here.log_prior), self.accepted
        jumps = self._evaluate(self.mixture.jump(random, JUMPS_IN_A_BATCH * chains))
        self.ratios.append(self._ratio(jumps))
        for first in range(0, JUMPS_IN_A_BATCH * chains, chains):
            self._consider(jumps.take(slice(first, first + chains)), random)
        if self.tuning:
            self.independence_acceptance = (self.accepted - before) / (JUMPS_IN_A_BATCH * chains)
        jumps_are_good = self.independence_acceptance > POOR_JUMP_RATE
        for _ in range(JUMPS_IN_A_BATCH // 6 if jumps_are_good else 2 * JUMPS_IN_A_BATCH):
            steps = np.minimum(1, self.step * np.exp(0.5 * random.standard_normal(chains)))
            walks = self._evaluate(self.mixture.walk(random, self.here.points, steps))
            excess = self._consider(walks, random) - WALK_ACCEPTANCE
            if self.tuning:
                self.step = float(np.clip(self.step * np.exp(0.3 * excess), 0.05, 1))

    def end_warm_up(self, random: Random) -> None:
        """End the warm-up, adding what it found to the mixture."""
        points = concatenated(self.path).points
        distinct, repeats = np.unique(points, axis=1, return_counts=True)
        if len(repeats) > 20 * len(points):
            self.mixture = self.mixture.blended(
                fit_mixture(distinct, repeats.astype(float), 3, random), 0.5
            )
        self.tuning, self.accepted, self.path, self.ratios = False, 0, [], []

    def _evaluate(self, points: Floats) -> Particles:
        return evaluate_points(self.estimator, self.estimator.transform, points, self.here)

    def _ratio(self, particles: Particles) -> Floats:
        return particles.log_density() - self.mixture.log_density(particles.points)

    def _consider(self, proposed: Particles, random: Random) -> float:
        log_ratio = self._ratio(proposed) - self._ratio(self.here)
        accepted = metropolis_accepts(log_ratio, random)
        self.here = self.here.updated(accepted, proposed)
        self.accepted += int(accepted.sum())
        self.path.append(self.here)
        return float(accepted.mean())
