"""Importance sampling on an estimated likelihood, which is exact if the estimate is unbiased.

From Tran, Scharth, Pitt and Kohn, "Importance sampling squared for Bayesian inference in latent
variable models" (2013). The proposal is refitted as draws gather, and each is weighed against all
the proposals together (Cornuet, Marin, Mira and Robert, "Adaptive multiple importance sampling",
2012).
"""

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, log_mean_exp
from shamble.inference.convergence import weighted_size
from shamble.inference.mcmc.estimators import Estimator
from shamble.inference.particles import Particles, concatenated, evaluate_points
from shamble.inference.resampling import relative_weights, resample
from shamble.inference.smc.mixture import Mixture, fit_mixture

# For each unknown, the effective draws that a refit needs.
FEWEST_TO_REFIT = 12
COMPONENTS = 3
# The power on the weights in a refit, since much of their scatter is the estimates' noise.
EVENING = 0.8
# The share of proposals from a much wider mixture, which keeps any weight from growing huge.
DEFENSIVE_SHARE, DEFENSIVE_WIDENING = 0.1, 1.7
# In posterior sds. Measured on Ebola in Kikwit, whose posterior has a long and noisy tail.
FAR_OUT, MORE_RUNS_FAR_OUT = 3.5, 3


class ImportanceSample:
    def __init__(self, estimator: Estimator, mixture: Mixture) -> None:
        self.estimator, self.mixture, self.pooled = estimator, mixture, mixture
        self.particles = Particles(
            np.empty((estimator.transform.size, 0)), np.empty(0), np.empty(0)
        )
        self.log_weights, self.ess = np.empty(0), 0.0

    @property
    def size(self) -> int:
        return len(self.log_weights)

    def add(self, count: int, random: Generator) -> None:
        if self._can_refit():
            weights = relative_weights(self.log_weights) ** EVENING
            self.mixture = fit_mixture(self.particles.points, weights, COMPONENTS, random)
        proposal = self.mixture.blended(self.mixture.widened(DEFENSIVE_WIDENING), DEFENSIVE_SHARE)
        new = self._estimated(proposal.jump(random, count))
        self.pooled = (
            self.pooled.blended(proposal, count / (count + self.size)) if self.size else proposal
        )
        self.particles = concatenated([self.particles, new])
        self.log_weights = self.particles.log_density() - self.pooled.log_density(
            self.particles.points
        )
        if self.log_weights.max() > -np.inf:
            self.ess = weighted_size(self.particles.points, relative_weights(self.log_weights))

    def _estimated(self, points: Floats) -> Particles:
        """Draws far out decide an sd, and their estimates scatter most, so they get more runs."""
        estimator, transform, is_far = self.estimator, self.estimator.transform, np.zeros(0, bool)
        if self._can_refit():
            is_far = np.abs(self._scores(points)).max(axis=0) > FAR_OUT
        if not 0 < is_far.sum() < len(is_far):
            return evaluate_points(estimator, transform, points)
        near = evaluate_points(estimator, transform, points[:, ~is_far])
        usual = estimator.n_particles
        estimator.n_particles = min(MORE_RUNS_FAR_OUT * usual, estimator.most_particles)
        far = evaluate_points(estimator, transform, points[:, is_far])
        estimator.n_particles = usual
        return concatenated([near, far]).take(np.argsort(np.argsort(is_far, kind="stable")))

    def _scores(self, points: Floats) -> Floats:
        """The draws at these points, in posterior sds from the mean."""
        to_draws, weights = self.estimator.transform.to_draws, relative_weights(self.log_weights)
        known = np.where(weights > 0, to_draws(self.particles.points)[0], 0.0)
        mean = np.average(known, 1, weights, keepdims=True)
        sd = np.sqrt(np.average(np.square(known - mean), 1, weights, keepdims=True))
        return (to_draws(points)[0] - mean) / (sd + 1e-100)

    @property
    def error_of_sds(self) -> float:
        """The largest, as a share of the sd."""
        weights = relative_weights(self.log_weights)
        scores = self._scores(self.particles.points[:, weights > 0])
        errors = (np.square(scores) - 1) * weights[weights > 0] / weights.sum()
        return float(np.linalg.norm(errors, axis=1).max(initial=0) / 2)

    def _can_refit(self) -> bool:
        return self.ess > FEWEST_TO_REFIT * len(self.particles.points) > 0

    def resampled(self, count: int, random: Generator) -> Particles:
        """Repeats stay side by side, so that they look as they would in a chain."""
        return self.particles.take(resample(relative_weights(self.log_weights), count, random))


def evidence_from(log_weights: Floats) -> tuple[float, float]:
    """Its log, and the error in that."""
    if (estimate := float(log_mean_exp(log_weights))) == -np.inf:
        return estimate, np.inf
    return estimate, float(np.exp(log_weights - estimate).std() / np.sqrt(len(log_weights)))
