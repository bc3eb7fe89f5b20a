"""Metropolis-Hastings on a likelihood that can only be estimated, at a chosen effort.

Importance sampling first finds the posterior, since a chain that starts far out sticks on any
lucky estimate. The chains then mix jumps and short steps from a mixture fitted to it.
"""

from collections.abc import Generator, Iterator
from typing import Protocol

import numpy as np
from numpy.random import Generator as Random

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.convergence import effective_size, r_hat
from shamble.inference.sampler import (
    ImpossibleDataError,
    Likelihood,
    Particles,
    Sample,
    State,
    concatenated,
    evaluate_points,
)
from shamble.inference.smc.mixture import Mixture, fit_mixture, resample
from shamble.inference.smc.tempering import next_temperature_step

DEFAULT_CHAINS = 8
DEFAULT_DRAWS = 8000
LOG_VARIANCE = 1.0
"""The scatter of the estimate that costs least in all (Doucet, Pitt, Deligiannidis and Kohn,
"Efficient implementation of Markov chain Monte Carlo when using an unbiased likelihood
estimator")."""
REPEATS = 32
FEWEST_POSSIBLE = 8
MAX_SEARCHES = 8
MAX_ROUNDS = 30
JUMPS_IN_A_STRETCH = 24
WARM_UP_STRETCHES = 3
MAX_STEPS = 8000
GOOD_JUMP_RATE = 0.25
ENOUGH_EFFECTIVE_DRAWS = 1600
MANY_PARTICLES = 250
"""Beyond this effort, fewer effective draws will do, down to a quarter."""


class Estimator(Likelihood, Protocol):
    n_particles: int
    fewest_particles: int
    most_particles: int


def pseudo_marginal(
    estimator: Estimator, seed: int, particles: int | None, chains: int | None, has_evidence: bool
) -> Iterator[State]:
    chains = chains or DEFAULT_CHAINS
    kept = max(4, -(-(particles or DEFAULT_DRAWS) // chains))
    mixture = yield from _find_posterior(estimator, seed)
    walkers = _Chains(estimator, mixture, chains, stream(seed, "chains start"))
    for number in range(WARM_UP_STRETCHES):
        yield State(0.3 + 0.03 * number, "warming up")
        walkers.advance(stream(seed, "chains warm-up", number))
        if walkers.independence_acceptance > GOOD_JUMP_RATE:
            break
    walkers.relearn(stream(seed, "chains relearn"))

    thrift = float(np.clip(MANY_PARTICLES / estimator.n_particles, 0.25, 1))
    enough = min(thrift * ENOUGH_EFFECTIVE_DRAWS, kept * chains / 2)
    while len(walkers.path) < MAX_STEPS:
        walkers.advance(stream(seed, "chains", len(walkers.path)))
        path = np.stack(walkers.path, axis=2)
        path = path[:, :, np.linspace(0, path.shape[2] - 1, min(kept, path.shape[2])).astype(int)]
        effective = min(map(effective_size, path))
        draws = estimator.transform.to_draws(path.reshape(len(path), -1))[0].reshape(path.shape)
        diagnostics = {
            "acceptance": walkers.accepted / (len(walkers.path) * chains),
            "steps": len(walkers.path),
            "runs_for_each_estimate": estimator.n_particles,
        }
        evidence, error = walkers.evidence() if has_evidence else (None, None)
        sample = Sample(draws, evidence, error, diagnostics)
        yield State(
            0.4 + 0.6 * min(1, effective / enough), f"{effective:.0f} effective draws", sample
        )
        if effective >= enough and max(map(r_hat, path)) < 1.03:
            return


def _find_posterior(estimator: Estimator, seed: int) -> Generator[State, None, Mixture]:
    transform = estimator.transform
    count, found = max(160, 60 * len(transform.names)), []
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
    arrivals = 0
    for number in range(MAX_ROUNDS):
        random = stream(seed, "closing in", number)
        if len(log_weights) >= 3:
            # Weights are flattened until enough points count, so the mixture cannot collapse.
            power = next_temperature_step(
                log_weights, most=1.0, share=min(0.9, 0.15 * count / len(log_weights))
            )
            weights = np.exp(power * (log_weights - log_weights.max()))
            mixture = fit_mixture(particles.points, weights, 2, random).widened(1.15)
            arrivals += power > 0.7
            rough = transform.to_draws(particles.points)[0][:, None]
            yield State(
                0.3 * (1 - 0.8**number),
                "closing in",
                Sample(rough, convergence_warnings=["its chains had not begun"], weights=weights),
            )
        if number:
            _tune_particles(
                estimator, mixture.means[mixture.log_weights.argmax()], most_growth=2 + 2 * arrivals
            )
        if arrivals == 3:
            break
        tried = evaluate_points(estimator, transform, mixture.jump(random, count))
        particles = tried.take(tried.log_likelihood > -np.inf)
        log_weights = particles.log_density() - mixture.log_density(particles.points)
    return mixture


def _tune_particles(estimator: Estimator, centre: Floats, most_growth: float) -> None:
    """The variance of the log estimate falls about as 1 / effort."""
    estimates = evaluate_points(
        estimator, estimator.transform, centre[:, None].repeat(REPEATS, axis=1)
    ).log_likelihood
    possible = estimates[estimates > -np.inf]
    lost = 1 - len(possible) / REPEATS
    variance = possible.var(ddof=1) + 8 * lost if len(possible) > 2 else np.inf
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
        self.here = tried.take(resample(np.exp(ratios - ratios.max()), chains, random))

    def advance(self, random: Random) -> None:
        """Jumps do not depend on where a chain is, so many are estimated in one batch."""
        chains, before = len(self.here.log_prior), self.accepted
        jumps = self._weigh(self.mixture.jump(random, JUMPS_IN_A_STRETCH * chains))
        self.ratios.append(self._ratio(jumps))
        for first in range(0, JUMPS_IN_A_STRETCH * chains, chains):
            self._consider(jumps.take(slice(first, first + chains)), random)
        if self.tuning:
            self.independence_acceptance = (self.accepted - before) / (JUMPS_IN_A_STRETCH * chains)
        for _ in range(
            JUMPS_IN_A_STRETCH // 6
            if self.independence_acceptance > 0.15
            else 2 * JUMPS_IN_A_STRETCH
        ):
            steps = np.minimum(1, self.step * np.exp(0.5 * random.standard_normal(chains)))
            share = self._consider(
                self._weigh(self.mixture.walk(random, self.here.points, steps)), random
            )
            if self.tuning:
                self.step = float(np.clip(self.step * np.exp(0.3 * (share - 0.2)), 0.05, 1))

    def relearn(self, random: Random) -> None:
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

    def _weigh(self, points: Floats) -> Particles:
        return evaluate_points(self.estimator, self.estimator.transform, points, self.here)

    def _ratio(self, particles: Particles) -> Floats:
        return particles.log_density() - self.mixture.log_density(particles.points)

    def _consider(self, proposed: Particles, random: Random) -> float:
        gain = self._ratio(proposed) - self._ratio(self.here)
        accepted = gain > -random.standard_exponential(len(gain))
        self.here = self.here.updated(accepted, proposed)
        self.accepted += int(accepted.sum())
        self.path.append(self.here.points)
        return float(accepted.mean())
