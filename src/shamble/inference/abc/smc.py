"""Sequential ABC that chooses its own tolerances.

Each tolerance is a quantile of the last distances. Proposals come from a mixture with full
covariances, fitted to those particles that already meet the new tolerance.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.abc.distance import Distance
from shamble.inference.abc.generation import fill_generation, refuse_collapse
from shamble.inference.abc.population import AbcPopulation
from shamble.inference.abc.rejection import first_within
from shamble.inference.abc.sampler import AbcSampler
from shamble.inference.budget import StopEarly
from shamble.inference.convergence import weighted_size
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.sampler import State
from shamble.inference.settings import OneToleranceSettings
from shamble.inference.smc.mixture import Mixture, fit_mixture

# Lower than the usual median, since good proposals make fewer, longer steps cheaper.
QUANTILE = 0.3
# Beyond this, a generation costs far more than it improves the result.
LOWEST_ACCEPTANCE = 0.01
MAX_GENERATIONS = 25
MAX_GENERATIONS_TO_A_TARGET = 200
FEWEST_PILOTS = 25
"""The default budget is this many pilots if runs are costly, and up to 200 if they are cheap."""
# Importance weights are stable only if the proposal is wider than its target.
LEAST_WIDENING, MOST_WIDENING = 1.1, 1.6
# With weights more uneven than this, the generation before is the better result.
FEWEST_EFFECTIVE_SHARE = 0.1
# The proposal widens by this factor while its weights leave under this share effective.
WIDENING_STEP, EVEN_ENOUGH = 1.2, 0.6
# Under about eight points for each dimension are too few to fit a mixture to.
SCARCE = 0.4
# As many as smc starts with.
COMPONENTS = 4
# A covariance from fewer points is mostly noise.
FEWEST_TO_FIT = 12
DEFENSIVE_SHARE = 0.3
"""The share of proposals from a wider mixture, which keeps any weight from growing huge."""


@partial(AbcSampler, can_learn=True)
def abc_smc(distance: Distance, settings: OneToleranceSettings) -> Iterator[State]:
    particles, target = settings.particles, settings.tolerance
    size, widening = particles or distance.default_particles, LEAST_WIDENING
    tolerances: list[float] = []
    population = yield from first_within(distance, np.finfo(float).max, size, share_of_work=0.05)
    for number in range(MAX_GENERATIONS if target is None else MAX_GENERATIONS_TO_A_TARGET):
        tolerance = _next_tolerance(population, target or 0.0)
        if tolerance is None:
            break
        proposal = _Proposal(
            distance.transform,
            population,
            tolerance,
            widening,
            stream(distance.seed, "abc mixture", number),
        )
        runs, done = distance.budget.spent, 1 - 0.85**number
        population = yield from fill_generation(distance, proposal.propose, size, tolerance, done)
        population = population._replace(log_weights=proposal.log_weights(population.draws))
        # Where noise sets the spread, and not the tolerance, a snug proposal weighs unevenly.
        effective_share = weighted_size(population.draws, population.weights) / size
        if (
            target is None
            and tolerances
            and effective_share < FEWEST_EFFECTIVE_SHARE
            and widening == MOST_WIDENING
        ):
            return
        widening = (
            min(MOST_WIDENING, widening * WIDENING_STEP)
            if effective_share < EVEN_ENOUGH and size >= 100
            else widening
        )
        refuse_collapse(population)
        tolerances.append(tolerance)
        yield State(done, f"tolerance {tolerance:.3g}", distance.result(population, tolerances))
        is_costly = size < LOWEST_ACCEPTANCE * (distance.budget.spent - runs)
        has_had_enough = (
            distance.budget.simulations == np.inf
            and distance.budget.spent > distance.pilot * max(FEWEST_PILOTS, distance.pilot / 50)
        )
        if tolerance <= (target or 0.0) or (target is None and (is_costly or has_had_enough)):
            return
    if target is not None and population.distances.max() > target:
        raise StopEarly(f"the distances would not fall to the tolerance {target:.4g}")


def _next_tolerance(population: AbcPopulation, target: float) -> float | None:
    """Always below the largest distance, even when many are tied."""
    order = np.argsort(population.distances)
    distances, share = population.distances[order], np.cumsum(population.weights[order])
    if distances[-1] <= target:
        return target if population.tolerance > target else None
    lower = distances[distances < distances[-1] * (1 - 1e-9)]
    if not len(lower):
        return None
    if distances[np.searchsorted(share, QUANTILE / 2)] <= target:  # not worth a generation more
        return target
    return float(min(distances[np.searchsorted(share, QUANTILE)], lower[-1]))


class _Proposal:
    def __init__(
        self,
        transform: ParameterTransform,
        population: AbcPopulation,
        tolerance: float,
        widening: float,
        random: Generator,
    ) -> None:
        order = np.argsort(population.distances, kind="stable")
        count = max(np.count_nonzero(population.distances <= tolerance), FEWEST_TO_FIT)
        draws, weights = population.draws[:, order[:count]], population.weights[order[:count]]
        if not np.all(np.ptp(draws, axis=1) > 1e-13 * np.abs(draws).max(axis=1)):
            raise StopEarly("the kernel became singular, as the particles had no spread left")
        self.transform = transform.most_gaussian(draws)
        near = _fit(self.transform.to_points(draws), weights, COMPONENTS, random)
        wide = _fit(self.transform.to_points(population.draws), population.weights, 1, random)
        self.mixture = near.widened(widening).blended(
            wide.widened((1 + len(draws) ** -0.7) * widening), DEFENSIVE_SHARE
        )

    def propose(self, random: Generator, count: int) -> Floats:
        return self.transform.to_draws(self.mixture.jump(random, count))[0]

    def log_weights(self, draws: Floats) -> Floats:
        points = self.transform.to_points(draws)
        return self.transform.to_draws(points)[1] - self.mixture.log_density(points)


def _fit(points: Floats, weights: Floats, components: int, random: Generator) -> Mixture:
    """With few points for each dimension, the weights are evened and the correlations shrunk."""
    scarcity = 3 * len(points) / len(weights)
    if scarcity < SCARCE:
        return fit_mixture(points, weights, components, random)
    weights = np.sqrt(weights) + 1e-100
    covariance = np.atleast_2d(np.cov(points, aweights=weights))
    covariance *= np.maximum(np.eye(len(points)), 1 - scarcity)
    mean = points @ weights / weights.sum()
    return Mixture(np.zeros(1), mean[None], np.linalg.cholesky(covariance).astype(float)[None])
