"""Data annealing: a search for the best mode, by taking in the counts from the start onward.

Over many cycles, an oscillating model fits only if its period is almost exactly right, and
tempering can miss so narrow a mode. Over the first cycle or two the same mode is broad. Particles
find it there and follow it as the rest of the counts arrive. They only ever suggest moves, so a
wrong suggestion costs time but biases nothing.
"""

from collections.abc import Generator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.particles import Target, evaluate_points, initial_particles
from shamble.inference.sampler import State
from shamble.inference.smc.mutation import MutationKernel
from shamble.inference.smc.tempering import (
    AUTOCORRELATION,
    next_temperature_step,
    reweighted,
    temper,
)

# An eighth of the usual fit, as they need to find only one mode.
PARTICLES = 1000
# For each longer prefix. They end sooner once the log likelihood rises by less than 1.
MOST_ROUNDS = 6
# Half of what tempering keeps: this is a search, and need not be exact.
SURVIVING_AFTER_NEW_COUNTS = 0.3


def anneal_by_data(target: Target, seed: int) -> Generator[State, None, Floats | None]:
    """Return draws from round the best mode found, if the counts are enough to divide."""
    first, *later = [*target.prefixes(), target]
    if not later:
        return None
    mutation = MutationKernel(first)
    particles, _ = initial_particles(first, stream(seed, "scouts start"), PARTICLES)
    for generation in temper(mutation, particles, 1, seed, "scouts"):
        particles = generation.particles
        yield State(0.9, "looking for other modes")
    for number, longer in enumerate(later):
        mutation.target = longer
        particles = evaluate_points(longer, mutation.transform, particles.points)
        if not len(possible := np.flatnonzero(particles.log_likelihood > -np.inf)):
            return None
        particles = particles.take(np.resize(possible, PARTICLES))
        for attempt in range(MOST_ROUNDS):
            random = stream(seed, "scouts follow", number, attempt)
            before = np.median(particles.log_likelihood)
            power = next_temperature_step(
                particles.log_likelihood, most=1.0, share=SURVIVING_AFTER_NEW_COUNTS
            )
            particles = reweighted(
                mutation, particles, power * particles.log_likelihood[None], random
            )
            particles = mutation.move(particles, 1.0, AUTOCORRELATION, random)
            yield State(0.9, "looking for other modes")
            if np.median(particles.log_likelihood) < before + 1:
                break
    return mutation.draws(particles)
