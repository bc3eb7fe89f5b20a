"""Points with their prior and likelihood, and what every sampler does with them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Flags, Floats, Integers
from shamble.inference.likelihood.transforms import ParameterTransform

# With this many, a start is found even if only one prior draw in 50,000 is possible.
MOST_PRIOR_DRAWS = 400_000
# A point this much less likely under the prior than all its fellows is rejected without a run,
# since absurd rates make the slowest runs.
NEGLIGIBLE_LOG_PRIOR = 100.0


class Likelihood(Protocol):
    transform: ParameterTransform

    def log_likelihood(self, draws: Floats) -> Floats: ...


class Target(Likelihood, Protocol):
    def prefixes(self) -> Sequence["Target"]:
        """The same problem with only the earliest counts, then more and more of them."""


class Particles(NamedTuple):
    points: Floats
    log_prior: Floats
    log_likelihood: Floats

    def log_density(self, temperature: float = 1.0) -> Floats:
        return self.log_prior + temperature * self.log_likelihood

    def take(self, which: Integers | Flags | slice) -> "Particles":
        return Particles(*(np.ascontiguousarray(values[..., which]) for values in self))

    def updated(self, accepted: Flags, proposed: "Particles") -> "Particles":
        return Particles(
            *(np.where(accepted, new, old) for old, new in zip(self, proposed, strict=True))
        )


class ImpossibleDataError(Exception):
    """No draw from the prior could have produced the data."""


def concatenated(groups: Sequence[Particles]) -> Particles:
    return Particles(*(np.concatenate(values, axis=-1) for values in zip(*groups, strict=True)))


def evaluate_points(
    target: Likelihood,
    transform: ParameterTransform,
    points: Floats,
    fellows: Particles | None = None,
) -> Particles:
    draws, log_prior = transform.to_draws(points)
    hopeful = log_prior > (
        -np.inf if fellows is None else fellows.log_prior.min() - NEGLIGIBLE_LOG_PRIOR
    )
    if hopeful.all():
        return Particles(points, log_prior, target.log_likelihood(draws))
    log_likelihood = np.full(len(hopeful), -np.inf)
    log_likelihood[hopeful] = target.log_likelihood(draws[:, hopeful])
    return Particles(points, log_prior, log_likelihood)


def retransformed(
    particles: Particles, old: ParameterTransform, new: ParameterTransform
) -> tuple[Particles, ParameterTransform]:
    """The same particles in a new space, unless rounding would push one outside its prior."""
    points = new.to_points(old.to_draws(particles.points)[0])
    log_prior = new.to_draws(points)[1]
    if not np.isfinite(log_prior).all():
        return particles, old
    return Particles(points, log_prior, particles.log_likelihood), new


def initial_particles(target: Target, random: Generator, count: int) -> tuple[Particles, float]:
    """Draws from the prior that could have produced the data, and the share of it that could."""
    found: list[Particles] = []
    tried, size = 0, count
    while (possible := sum(len(batch.log_prior) for batch in found)) < count:
        if tried >= max(MOST_PRIOR_DRAWS, 4 * count):
            break
        particles = evaluate_points(
            target,
            target.transform,
            target.transform.to_points(target.transform.draw(random, size)),
        )
        found.append(particles.take(particles.log_likelihood > -np.inf))
        tried += size
        size = max(256, count // 8, tried // 2 if possible < count / 2 else 0)
    if not possible:
        raise ImpossibleDataError
    return concatenated(found).take(np.arange(count) % possible), possible / tried


def metropolis_accepts(log_ratio: Floats, random: Generator) -> Flags:
    return log_ratio > -random.standard_exponential(len(log_ratio))
