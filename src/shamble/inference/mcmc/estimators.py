"""Finding a posterior roughly, and how many particles its likelihood needs, from noisy estimates.

A chain that started far out would stick on any lucky estimate, so this is done by importance
sampling with tempered weights.
"""

from collections.abc import Generator
from typing import Protocol

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.common.streams import stream
from shamble.inference.budget import Budget
from shamble.inference.particles import (
    ImpossibleDataError,
    Likelihood,
    Particles,
    concatenated,
    evaluate_points,
)
from shamble.inference.sampler import Sample, State
from shamble.inference.smc.mixture import Mixture, fit_mixture
from shamble.inference.smc.tempering import next_temperature_step

LOG_VARIANCE, ROUGH_VARIANCE = 0.8, 2.5
"""At the posterior's centre, and while it is being found. About 1 costs least in all (Doucet, Pitt,
Deligiannidis and Kohn, "Efficient implementation of Markov chain Monte Carlo when using an unbiased
likelihood estimator")."""
# Each effective draw would then take hundreds of estimates.
HOPELESS_VARIANCE, HOPELESS_ROUNDS = 6.0, 2
# A user who is to wait for so many is told why.
NOTABLE_PARTICLES = 2000
# This finds a variance to about a quarter.
REPEATS_FOR_A_VARIANCE, FINAL_TUNINGS = 32, 2
LEAST_GROWTH = 0.4
# The prior is searched again, with twice the particles, until so many draws are possible.
FEWEST_POSSIBLE = 8
MAX_SEARCHES = 8
MAX_ROUNDS = 30
# In each round of importance sampling: enough to fit two components.
FEWEST_POINTS, POINTS_FOR_A_PARAMETER = 160, 60
# The weights are tempered until this share of the points is effective.
SHARE_THAT_COUNTS = 0.15
# The mixture is done after this many rounds in which they needed little tempering.
NEARLY_UNTEMPERED, ROUNDS_UNTEMPERED = 0.7, 2
# An importance density should be a little wider than its target.
WIDENING = 1.15
# So that losing one estimate in eight counts as all the variance allowed.
VARIANCE_OF_A_LOST_ESTIMATE = 8


class Estimator(Likelihood, Protocol):
    budget: Budget
    n_particles: int
    fewest_particles: int
    most_particles: int

    def completed(self, draws: Floats, estimates: Floats) -> Floats:
        """With any unknowns that were drawn in the course of these estimates."""

    def why_it_scatters(self, draw: Floats) -> str: ...


def unknowns_of(estimator: Estimator, particles: Particles) -> Floats:
    draws = estimator.transform.to_draws(particles.points)[0]
    return estimator.completed(draws, particles.log_likelihood)


def points_in_a_round(estimator: Estimator) -> int:
    return max(FEWEST_POINTS, POINTS_FOR_A_PARAMETER * estimator.transform.size)


def find_posterior(estimator: Estimator, seed: int) -> Generator[State, None, Mixture | None]:
    """None if the estimates are too noisy to go on with. The last state then says why."""
    transform, count = estimator.transform, points_in_a_round(estimator)
    particles, mixture = yield from _search_the_prior(estimator, seed)
    log_weights, nearly_untempered, hopeless = particles.log_likelihood, 0, 0
    rough = Sample(unknowns_of(estimator, particles)[:, None])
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
            rough = Sample(unknowns_of(estimator, particles)[:, None], weights=weights)
            early = rough._replace(convergence_warnings=["its chains had not begun"])
            yield State(0.3 * (1 - 0.8**number), "closing in", early)
        centre = mixture.means[mixture.log_weights.argmax()][:, None]
        if number:
            is_at_most = estimator.n_particles == estimator.most_particles
            variance = _tune_particles(estimator, centre, ROUGH_VARIANCE, 2 + 2 * nearly_untempered)
            hopeless += is_at_most and variance > HOPELESS_VARIANCE
        if hopeless == HOPELESS_ROUNDS:
            why = estimator.why_it_scatters(transform.to_draws(centre)[0])
            doubt = f"its likelihood is too noisy to estimate. {why.removesuffix('.')}"
            yield State(1.0, "giving up", rough._replace(convergence_warnings=[doubt]))
            return None
        if nearly_untempered == ROUNDS_UNTEMPERED:
            break
        tried = evaluate_points(estimator, transform, mixture.jump(random, count))
        particles = tried.take(tried.log_likelihood > -np.inf)
        log_weights = particles.log_density() - mixture.log_density(particles.points)
    for _ in range(FINAL_TUNINGS):
        _tune_particles(estimator, centre, LOG_VARIANCE, most_growth=4)
    if estimator.n_particles >= NOTABLE_PARTICLES:
        why = estimator.why_it_scatters(transform.to_draws(centre)[0])
        note(
            "slow-likelihood",
            f"Each likelihood needs {estimator.n_particles:,} runs, which is slow. {why}",
        )
    return mixture


def _search_the_prior(
    estimator: Estimator, seed: int
) -> Generator[State, None, tuple[Particles, Mixture]]:
    """Some draws that are possible, and a mixture that is like the prior."""
    transform, count, found = estimator.transform, points_in_a_round(estimator), []
    for attempt in range(MAX_SEARCHES):
        yield State(0.0, "searching the prior")
        points = transform.to_points(transform.draw(stream(seed, "search", attempt), count))
        tried = evaluate_points(estimator, transform, points)
        found.append(tried.take(tried.log_likelihood > -np.inf))
        if len(concatenated(found).log_prior) >= FEWEST_POSSIBLE:
            break
        estimator.n_particles = min(2 * estimator.n_particles, estimator.most_particles)
    if not len((particles := concatenated(found)).log_prior):
        raise ImpossibleDataError
    return particles, fit_mixture(points, np.ones(count), 1, stream(seed, "search mixture"))


def _tune_particles(estimator: Estimator, centre: Floats, aim: float, most_growth: float) -> float:
    """The variance of the log estimate falls about as 1 / particles. Return what it was."""
    estimates = evaluate_points(
        estimator, estimator.transform, centre.repeat(REPEATS_FOR_A_VARIANCE, axis=1)
    ).log_likelihood
    possible = estimates[estimates > -np.inf]
    lost = 1 - len(possible) / REPEATS_FOR_A_VARIANCE
    variance = (
        possible.var(ddof=1) + VARIANCE_OF_A_LOST_ESTIMATE * lost if len(possible) > 2 else np.inf
    )
    # So few repeats can miss a heavy tail, so particles are cut more warily than they are added.
    growth = max(variance / aim, np.sqrt(variance / aim))
    wanted = estimator.n_particles * np.clip(growth, LEAST_GROWTH, most_growth)
    estimator.n_particles = int(
        np.clip(wanted, estimator.fewest_particles, estimator.most_particles)
    )
    return float(variance)
