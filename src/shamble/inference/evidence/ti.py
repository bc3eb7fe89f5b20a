"""Thermodynamic integration: the log evidence as the area under the mean log likelihood.

After Calderhead and Girolami, "Estimating Bayes factors via thermodynamic integration and
population MCMC" (2009). Each rung of a ladder of temperatures holds many chains, and chains in the
same column swap between neighbouring rungs. Groups of columns measure the sampling error.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.convergence import standard_error
from shamble.inference.evidence.quadrature import areas, stepping_stones
from shamble.inference.likelihood.problem import Problem
from shamble.inference.particles import (
    Particles,
    initial_particles,
    metropolis_accepts,
    retransformed,
)
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import Settings
from shamble.inference.smc.mutation import MutationKernel
from shamble.inference.smc.tempering import AUTOCORRELATION, reweighted, temper

# 1,024 chains on each rung fill the lanes, and each gives a draw in every round.
DEFAULT_PARTICLES = 8192
# Enough for a standard error that is itself good to a fifth.
GROUPS_OF_CHAINS = 16
SAMPLING_ROUNDS = 8
FEWEST_WARM_UPS, MOST_WARM_UPS = 3, 12
# An attempt is thrown away if its chains drift.
MOST_ATTEMPTS = 4
MAX_RUNGS = 500
# The gaps' errors partly cancel, so a ladder's total is then a few hundredths.
ERROR_IN_A_GAP = 0.02
# A warm-up ends once a round adds under 5% more rungs.
SETTLED_GROWTH = 1.05
# High, because each of dozens of rungs is tested.
ERRORS_TO_DRIFT = 5
# For the check against bridge sampling, whose own error is far smaller.
ERRORS_TO_DISAGREE, NEGLIGIBLE_DISAGREEMENT = 3, 0.05


@dataclass
class _Rung:
    temperature: float
    mutation: MutationKernel
    particles: Particles
    log_likelihoods: list[Floats] = field(default_factory=list)
    """The log likelihoods after each round."""

    def by_group(self) -> Floats:
        return np.hstack([values.reshape(GROUPS_OF_CHAINS, -1) for values in self.log_likelihoods])


def ti(target: Problem, seed: int, settings: Settings) -> Iterator[State]:
    draws_wanted = settings.particles or target.default_draws(DEFAULT_PARTICLES)
    columns = GROUPS_OF_CHAINS * max(8, -(-draws_wanted // (GROUPS_OF_CHAINS * SAMPLING_ROUNDS)))
    prior, possible = initial_particles(target, stream(seed, "ti start"), columns * SAMPLING_ROUNDS)
    mutation, ladder = MutationKernel(target), []
    for step in temper(mutation, prior.take(slice(columns)), GROUPS_OF_CHAINS, seed, "ti"):
        ladder.append(_Rung(step.temperature, copy.copy(mutation), step.particles))
        yield State(0.1 * step.temperature**0.1, "laying the ladder")

    # A mode that is found late takes a while to fill, so a stretch that drifts is thrown away.
    for attempt in range(MOST_ATTEMPTS):
        for number in range(MOST_WARM_UPS):
            yield State(0.1 + 0.3 * (1 - 0.7**number), f"refining {len(ladder)} rungs")
            random, rungs = stream(seed, "ti warm-up", attempt, number), len(ladder)
            for rung in ladder:
                rung.particles = rung.mutation.adapt(rung.particles, np.zeros(columns), random)
                rung.log_likelihoods = []
            _sweep(ladder, random)
            ladder = _refined(ladder, random)
            if number + 1 >= FEWEST_WARM_UPS and len(ladder) < SETTLED_GROWTH * rungs:
                break
        top, draws = ladder[-1], []
        for rung in ladder:
            rung.log_likelihoods = []
        for number in range(SAMPLING_ROUNDS):
            yield State(0.4 + 0.6 * number / SAMPLING_ROUNDS, f"sampling {len(ladder)} rungs")
            _sweep(ladder, stream(seed, "ti rounds", attempt, number))
            draws.append(
                top.mutation.draws(top.particles).reshape(
                    -1, GROUPS_OF_CHAINS, columns // GROUPS_OF_CHAINS
                )
            )
        posterior = np.stack(draws, axis=-1).reshape(len(draws[0]), GROUPS_OF_CHAINS, -1)
        sample = _integrate(ladder, prior, possible, posterior)
        if not sample.convergence_warnings:
            break
    yield State(1.0, "done", sample)


def _integrate(ladder: list[_Rung], prior: Particles, possible: float, posterior: Floats) -> Sample:
    # Under the prior the mean log likelihood may be infinite, so the first gap is one stone.
    first_gap = ladder[0].temperature * prior.log_likelihood.reshape(GROUPS_OF_CHAINS, -1)
    starts = np.log(possible) + log_mean_exp(first_gap)
    temperatures, log_likelihoods = _ladder_arrays(ladder)
    pooled, top = log_likelihoods.reshape(len(ladder), -1), ladder[-1]
    gaps, errors = areas(temperatures, pooled)
    estimate, coarseness = float(log_mean_exp(starts) + gaps.sum()), float(abs(errors.sum()))
    by_group = starts + [
        areas(temperatures, log_likelihoods[:, group])[0].sum() for group in range(GROUPS_OF_CHAINS)
    ]
    scatter = float(np.sqrt(standard_error(by_group) ** 2 + (1 - possible) / len(prior.log_prior)))
    error = float(np.hypot(scatter, coarseness))

    early, late = (half.mean(axis=2) for half in np.split(log_likelihoods, 2, axis=2))
    is_drifting = any(
        abs(change.mean()) > ERRORS_TO_DRIFT * standard_error(change) + 1e-9
        for change in late - early
    )
    convergence_warnings = ["the chains were still drifting"] if is_drifting else []
    check = float(top.mutation.log_evidences(top.particles, 1)[0])
    if abs(check - estimate) > NEGLIGIBLE_DISAGREEMENT + ERRORS_TO_DISAGREE * error:
        convergence_warnings.append(f"bridge sampling puts the log evidence at {check:.1f}")
    diagnostics = {
        "temperatures": [0.0, *temperatures.tolist()],
        "sampling_error": scatter,
        "discretisation_error": coarseness,
        "stepping_stone": float(log_mean_exp(starts) + stepping_stones(temperatures, pooled)),
    }
    return Sample(posterior, estimate, error, diagnostics, convergence_warnings)


def _sweep(ladder: list[_Rung], random: Generator) -> None:
    """Offer swaps between each pair of neighbouring rungs, then move every chain."""
    for hot, cold in reversed([*pairwise(ladder)]):
        _swap(hot, cold, random)
    for rung in ladder:
        rung.particles = rung.mutation.move(
            rung.particles, rung.temperature, AUTOCORRELATION, random
        )
        rung.log_likelihoods.append(rung.particles.log_likelihood)


def _swap(hot: _Rung, cold: _Rung, random: Generator) -> None:
    rising, transform = retransformed(
        hot.particles, hot.mutation.transform, cold.mutation.transform
    )
    falling, other = retransformed(cold.particles, cold.mutation.transform, hot.mutation.transform)
    if transform is cold.mutation.transform and other is hot.mutation.transform:
        gain = (cold.temperature - hot.temperature) * (
            rising.log_likelihood - falling.log_likelihood
        )
        accepted = metropolis_accepts(gain, random)
        hot.particles = hot.particles.updated(accepted, falling)
        cold.particles = cold.particles.updated(accepted, rising)


def _refined(ladder: list[_Rung], random: Generator) -> list[_Rung]:
    """Put a rung in the middle of each gap whose area is in doubt."""
    temperatures, log_likelihoods = _ladder_arrays(ladder)
    errors, finer = areas(temperatures, log_likelihoods.reshape(len(ladder), -1))[1], ladder[:1]
    for (hot, cold), error in zip(pairwise(ladder), errors, strict=True):
        if abs(error) > ERROR_IN_A_GAP and len(ladder) < MAX_RUNGS:
            middle, mutation = (hot.temperature * cold.temperature) ** 0.5, copy.copy(hot.mutation)
            log_weights = (middle - hot.temperature) * hot.particles.log_likelihood.reshape(
                GROUPS_OF_CHAINS, -1
            )
            particles = mutation.move(
                reweighted(mutation, hot.particles, log_weights, random),
                middle,
                AUTOCORRELATION,
                random,
            )
            finer.append(_Rung(middle, mutation, particles))
        finer.append(cold)
    return finer


def _ladder_arrays(ladder: list[_Rung]) -> tuple[Floats, Floats]:
    return np.array([rung.temperature for rung in ladder]), np.array(
        [rung.by_group() for rung in ladder]
    )
