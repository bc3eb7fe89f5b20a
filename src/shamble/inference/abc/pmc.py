"""Population Monte Carlo ABC, through a given sequence of tolerances.

From Beaumont, Cornuet, Marin and Robert, "Adaptive approximate Bayesian computation" (2009).
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.inference.abc.distance import Distance
from shamble.inference.abc.generation import fill_generation, refuse_collapse
from shamble.inference.abc.population import AbcPopulation
from shamble.inference.abc.rejection import first_within
from shamble.inference.abc.sampler import AbcSampler
from shamble.inference.budget import StopEarly
from shamble.inference.sampler import State
from shamble.inference.settings import PmcSettings

# 2 MB of densities, which stay in the processor's cache.
PAIRS_AT_ONCE = 2**18


@AbcSampler
def abc_pmc(distance: Distance, settings: PmcSettings) -> Iterator[State]:
    particles, tolerances = settings.particles, settings.tolerances or ()
    size, steps = particles or distance.default_particles, len(tolerances)
    population = yield from first_within(distance, tolerances[0], size, share_of_work=1 / steps)
    for step in range(1, steps):
        kernel = _Kernel(population)
        population = yield from fill_generation(
            distance, kernel.propose, size, tolerances[step], step / steps
        )
        log_weights = distance.transform.log_prior(population.draws) - kernel.log_density(
            population.draws
        )
        population = population._replace(log_weights=log_weights)
        refuse_collapse(population)
        yield State(
            (step + 1) / steps,
            f"tolerance {tolerances[step]:.3g}",
            distance.result(population, tolerances[: step + 1]),
        )


class _Kernel:
    """A Gaussian round each particle, with twice the population's weighted variance."""

    def __init__(self, population: AbcPopulation) -> None:
        self.centres, self.weights = population.draws, population.weights
        self.mean = (self.centres @ self.weights)[:, None]
        self.widths = np.sqrt(2 * np.square(self.centres - self.mean) @ self.weights)[:, None]
        if not np.all((self.widths > 1e-14 * np.abs(self.mean)) & np.isfinite(self.widths)):
            raise StopEarly("the kernel became singular, as the particles had no spread left")
        self.edges = np.cumsum(self.weights[:-1])

    def propose(self, random: Generator, count: int) -> Floats:
        centres = self.centres.take(np.searchsorted(self.edges, random.random(count)), axis=1)
        return centres + self.widths * random.standard_normal(centres.shape)

    def log_density(self, draws: Floats) -> Floats:
        points, centres = ((points - self.mean) / self.widths for points in (draws, self.centres))
        heights = np.log(self.weights + 1e-300) - 0.5 * np.square(centres).sum(axis=0)
        density = []
        for block in np.array_split(points.T, 1 + points.shape[1] * len(heights) // PAIRS_AT_ONCE):
            logs = block @ centres + heights - 0.5 * np.square(block).sum(axis=1, keepdims=True)
            density.append(np.exp(logs, out=logs).sum(axis=1))
        return (
            np.log(np.concatenate(density) + 1e-300)
            - np.log(np.sqrt(2 * np.pi) * self.widths).sum()
        )
