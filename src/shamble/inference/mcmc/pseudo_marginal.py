"""Metropolis-Hastings on a likelihood that can only be estimated, from some particles.

Importance sampling first finds the posterior, since a chain that starts far out sticks on any
lucky estimate. The chains then mix jumps and short steps from a mixture fitted to it.
"""

from collections.abc import Generator, Iterator
from typing import Protocol

import numpy as np
from numpy.random import Generator as Random

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.convergence import (
    FEWEST_DRAWS_TO_JUDGE,
    effective_size,
    has_converged,
)
from shamble.inference.particles import (
    ImpossibleDataError,
    Likelihood,
    Particles,
    concatenated,
    evaluate_points,
    metropolis_accepts,
)
from shamble.inference.resampling import relative_weights, resample
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import ChainSettings
from shamble.inference.smc.mixture import Mixture, fit_mixture
from shamble.inference.smc.tempering import next_temperature_step

# Half as many as mh, since each needs its own costly warm-up.
DEFAULT_CHAINS = 8
DEFAULT_DRAWS = 8000
LOG_VARIANCE = 1.0
"""The scatter of the estimate that costs least in all (Doucet, Pitt, Deligiannidis and Kohn,
"Efficient implementation of Markov chain Monte Carlo when using an unbiased likelihood
estimator")."""
# This finds a variance to about a quarter.
REPEATS_FOR_A_VARIANCE = 32
# The prior is searched again, with twice the particles, until so many draws are possible.
FEWEST_POSSIBLE = 8
MAX_SEARCHES = 8
MAX_ROUNDS = 30
# For each chain. A batch of this size keeps every core busy.
JUMPS_IN_A_BATCH = 24
WARM_UP_BATCHES = 3
MAX_STEPS = 8000
# Above the first rate of accepted jumps, the warm-up ends. Below the second, most steps are walks.
GOOD_JUMP_RATE, POOR_JUMP_RATE = 0.25, 0.15
# Lower than for an exact likelihood, as the estimate's noise rejects some good moves.
WALK_ACCEPTANCE = 0.2
# Looser than mh's, since every step costs a filter.
TARGET_R_HAT = 1.03
# In each round of importance sampling: enough to fit two components.
FEWEST_POINTS, POINTS_FOR_A_PARAMETER = 160, 60
# The weights are tempered until this share of the points is effective.
SHARE_THAT_COUNTS = 0.15
# The mixture is done after this many rounds in which they needed little tempering.
NEARLY_UNTEMPERED, ROUNDS_UNTEMPERED = 0.7, 3
# An importance density should be a little wider than its target.
WIDENING = 1.15
# So that losing one estimate in eight counts as all the variance allowed.
VARIANCE_OF_A_LOST_ESTIMATE = 8
# A mean is then good to a fortieth of its sd.
ENOUGH_EFFECTIVE_DRAWS = 1600
MANY_PARTICLES = 250
"""Beyond this many, fewer effective draws will do, down to a quarter."""


class Estimator(Likelihood, Protocol):
    n_particles: int
    fewest_particles: int
    most_particles: int


def pseudo_marginal(
    estimator: Estimator, seed: int, settings: ChainSettings, has_evidence: bool
) -> Iterator[State]:
    chains = settings.chains or DEFAULT_CHAINS
    kept = max(FEWEST_DRAWS_TO_JUDGE, -(-(settings.particles or DEFAULT_DRAWS) // chains))
    mixture = yield from _find_posterior(estimator, seed)
    sampler = _Chains(estimator, mixture, chains, stream(seed, "chains start"))
    for number in range(WARM_UP_BATCHES):
        yield State(0.3 + 0.03 * number, "warming up")
        sampler.advance(stream(seed, "chains warm-up", number))
        if sampler.independence_acceptance > GOOD_JUMP_RATE:
            break
    sampler.end_warm_up(stream(seed, "chains relearn"))

    thrift = float(np.clip(MANY_PARTICLES / estimator.n_particles, 0.25, 1))
    enough = min(thrift * ENOUGH_EFFECTIVE_DRAWS, kept * chains / 2)
    while len(sampler.path) < MAX_STEPS:
        sampler.advance(stream(seed, "chains", len(sampler.path)))
        path = np.stack(sampler.path, axis=2)
        path = path[:, :, np.linspace(0, path.shape[2] - 1, min(kept, path.shape[2])).astype(int)]
        effective = min(map(effective_size, path))
        draws = estimator.transform.to_draws(path.reshape(len(path), -1))[0].reshape(path.shape)
        diagnostics = {
            "acceptance": sampler.accepted / (len(sampler.path) * chains),
            "steps": len(sampler.path),
            "runs_for_each_estimate": estimator.n_particles,
        }
        evidence, error = sampler.evidence() if has_evidence else (None, None)
        sample = Sample(draws, evidence, error, diagnostics)
        yield State(
            0.4 + 0.6 * min(1, effective / enough), f"{effective:.0f} effective draws", sample
        )
        if effective >= enough and has_converged(path, enough, TARGET_R_HAT):
            return


def _find_posterior(estimator: Estimator, seed: int) -> Generator[State, None, Mixture]:
    transform = estimator.transform
    count, found = max(FEWEST_POINTS, POINTS_FOR_A_PARAMETER * transform.size), []
    for attempt in range(MAX_SEARCHES):
        yield State(0.0, "searching the prior")
        tried = evaluate_points(
            estimator,
            transform,
            transform.to_points(transform.draw(stream(seed, "search", attempt), count)),
        )
        found.append(tried.take(tried.log_likelihood > -np.inf))
        if len(concatenated(found).log_prior) >= FEWEST_POSSIBLE:
            break
        estimator.n_particles = min(2 * estimator.n_particles, estimator.most_particles)
    particles = concatenated(found)
    if not len(log_weights := particles.log_likelihood):
        raise ImpossibleDataError
    mixture = fit_mixture(tried.points, np.ones(count), 1, stream(seed, "search mixture"))
    nearly_untempered = 0
    for number in range(MAX_ROUNDS):
        random = stream(seed, "closing in", number)
        if len(log_weights) >= 3:
            # Weights are flattened until enough points count, so the mixture cannot collapse.
            power = next_temperature_step(
                log_weights, most=1.0, share=min(0.9, SHARE_THAT_COUNTS * count / len(log_weights))
            )
            weights = np.exp(power * (log_weights - log_weights.max()))
            mixture = fit_mixture(particles.points, weights, 2, random).widened(WIDENING)
            nearly_untempered += power > NEARLY_UNTEMPERED
            rough = transform.to_draws(particles.points)[0][:, None]
            yield State(
                0.3 * (1 - 0.8**number),
                "closing in",
                Sample(rough, convergence_warnings=["its chains had not begun"], weights=weights),
            )
        if number:
            _tune_particles(
                estimator,
                mixture.means[mixture.log_weights.argmax()],
                most_growth=2 + 2 * nearly_untempered,
            )
        if nearly_untempered == ROUNDS_UNTEMPERED:
            break
        tried = evaluate_points(estimator, transform, mixture.jump(random, count))
        particles = tried.take(tried.log_likelihood > -np.inf)
        log_weights = particles.log_density() - mixture.log_density(particles.points)
    return mixture


def _tune_particles(estimator: Estimator, centre: Floats, most_growth: float) -> None:
    """The variance of the log estimate falls about as 1 / particles."""
    estimates = evaluate_points(
        estimator, estimator.transform, centre[:, None].repeat(REPEATS_FOR_A_VARIANCE, axis=1)
    ).log_likelihood
    possible = estimates[estimates > -np.inf]
    lost = 1 - len(possible) / REPEATS_FOR_A_VARIANCE
    variance = (
        possible.var(ddof=1) + VARIANCE_OF_A_LOST_ESTIMATE * lost if len(possible) > 2 else np.inf
    )
    wanted = estimator.n_particles * np.clip(variance / LOG_VARIANCE, 0.5, most_growth)
    estimator.n_particles = int(
        np.clip(wanted, estimator.fewest_particles, estimator.most_particles)
    )


class _Chains:
    def __init__(self, estimator: Estimator, mixture: Mixture, chains: int, random: Random) -> None:
        self.estimator, self.mixture, self.step, self.independence_acceptance = (
            estimator,
            mixture,
            0.5,
            1.0,
        )
        self.tuning, self.accepted = True, 0
        self.path: list[Floats] = []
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
        for _ in range(
            JUMPS_IN_A_BATCH // 6
            if self.independence_acceptance > POOR_JUMP_RATE
            else 2 * JUMPS_IN_A_BATCH
        ):
            steps = np.minimum(1, self.step * np.exp(0.5 * random.standard_normal(chains)))
            share = self._consider(
                self._evaluate(self.mixture.walk(random, self.here.points, steps)), random
            )
            if self.tuning:
                self.step = float(
                    np.clip(self.step * np.exp(0.3 * (share - WALK_ACCEPTANCE)), 0.05, 1)
                )

    def end_warm_up(self, random: Random) -> None:
        """End the warm-up, adding what it found to the mixture."""
        points = np.hstack(self.path)
        distinct, repeats = np.unique(points, axis=1, return_counts=True)
        if len(repeats) > 20 * len(points):
            self.mixture = self.mixture.blended(
                fit_mixture(distinct, repeats.astype(float), 3, random), 0.5
            )
        self.tuning, self.accepted, self.path, self.ratios = False, 0, [], []

    def evidence(self) -> tuple[float, float]:
        """The jumps are importance samples, and the estimates of the likelihood are unbiased."""
        ratios = np.concatenate(self.ratios)
        estimate = float(log_mean_exp(ratios))
        if estimate == -np.inf:
            return estimate, np.inf
        return estimate, float(np.exp(ratios - estimate).std() / np.sqrt(len(ratios)))

    def _evaluate(self, points: Floats) -> Particles:
        return evaluate_points(self.estimator, self.estimator.transform, points, self.here)

    def _ratio(self, particles: Particles) -> Floats:
        return particles.log_density() - self.mixture.log_density(particles.points)

    def _consider(self, proposed: Particles, random: Random) -> float:
        gain = self._ratio(proposed) - self._ratio(self.here)
        accepted = metropolis_accepts(gain, random)
        self.here = self.here.updated(accepted, proposed)
        self.accepted += int(accepted.sum())
        self.path.append(self.here.points)
        return float(accepted.mean())
