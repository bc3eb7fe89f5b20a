"""Turning a likelihood up from nothing to full strength, in steps that the particles can take."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.particles import Particles
from shamble.inference.resampling import relative_weights, resample_rows
from shamble.inference.smc.mutation import MutationKernel

SURVIVING_SHARE = 0.6
"""Each rise in temperature keeps this share of the effective sample. Half is usual."""
AUTOCORRELATION = 0.3
"""After each rise, particles move until their correlation with where they were falls to this."""
MAX_GENERATIONS = 400


class Generation(NamedTuple):
    temperature: float
    particles: Particles
    log_evidence_gained: Floats
    """On each island."""


def temper(
    mutation: MutationKernel, particles: Particles, islands: int, seed: int, purpose: str
) -> Iterator[Generation]:
    temperature = 0.0
    for number in range(1, MAX_GENERATIONS + 1):
        random = stream(seed, purpose, number)
        rise = 1 - temperature
        if number < MAX_GENERATIONS:
            rise = next_temperature_step(particles.log_likelihood, rise, least=1e-12 * temperature)
        temperature = 1.0 if rise == 1 - temperature else temperature + rise
        log_weights = rise * particles.log_likelihood.reshape(islands, -1)
        particles = reweighted(mutation, particles, log_weights, random)
        particles = mutation.move(particles, temperature, AUTOCORRELATION, random)
        yield Generation(temperature, particles, log_mean_exp(log_weights))
        if temperature == 1:
            return


def next_temperature_step(
    log_likelihood: Floats, most: float, least: float = 0, share: float = SURVIVING_SHARE
) -> float:
    relative = log_likelihood - log_likelihood.max()

    def surviving(rise: float) -> float:
        weights = np.exp(np.maximum(rise * relative, -300))
        return weights.sum() ** 2 / (weights @ weights) / len(weights)

    if surviving(most) >= share:
        return most
    low, high = np.log(max(0.01 / -relative.min(), least, 1e-300)), np.log(most)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if surviving(np.exp(middle)) >= share else (low, middle)
    return min(most, float(np.exp(low)))


def reweighted(
    mutation: MutationKernel, particles: Particles, log_weights: Floats, random: Generator
) -> Particles:
    """Adapt the kernel, then resample within each island. Each has a row of weights."""
    particles = mutation.adapt(particles, log_weights.ravel(), random)
    islands, size = log_weights.shape
    return particles.take(
        resample_rows(relative_weights(log_weights), size, np.subtract(1, random.random(islands)))
    )
