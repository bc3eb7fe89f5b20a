"""Sequential Monte Carlo: from the prior to the posterior by turning the likelihood up gradually.

The particles are resampled on separate islands, whose scatter measures the error.
"""

from collections.abc import Iterator

import numpy as np

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.convergence import FEWEST_DRAWS_TO_JUDGE, standard_error
from shamble.inference.likelihood.problem import Problem
from shamble.inference.particles import initial_particles
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import Settings
from shamble.inference.smc.data_annealing import anneal_by_data
from shamble.inference.smc.mutation import MutationKernel
from shamble.inference.smc.tempering import temper

# Gives the log evidence to about 0.01, and a mean to about a hundredth of its sd.
DEFAULT_PARTICLES = 8000
MAX_SETTLING_ROUNDS = 30
# Low enough that the draws are worth nearly their number.
FINAL_AUTOCORRELATION = 0.08
# If fewer independence proposals than this were ever accepted, there may be hidden modes.
RUGGED_ACCEPTANCE = 0.35
# Two means agree within this many standard errors of one, about 3 of their difference, or if
# they are so close that nobody would care.
ERRORS_TO_DISAGREE, NEGLIGIBLE_CHANGE = 4.5, 0.005


def smc(problem: Problem, seed: int, settings: Settings) -> Iterator[State]:
    wanted = settings.particles or problem.default_draws(DEFAULT_PARTICLES)
    islands = _count_islands(wanted)
    count = islands * max(FEWEST_DRAWS_TO_JUDGE, -(-wanted // islands))
    particles, possible = initial_particles(problem, stream(seed, "smc start"), count)
    mutation, shape = MutationKernel(problem), (-1, islands, count // islands)
    temperatures, log_evidences = [0.0], np.full(islands, np.log(possible))
    is_rugged = False

    for generation in temper(mutation, particles, islands, seed, "smc"):
        particles, temperature = generation.particles, generation.temperature
        temperatures.append(temperature)
        log_evidences += generation.log_evidence_gained
        is_rugged |= mutation.independence_acceptance < RUGGED_ACCEPTANCE
        warning = f"it had only reached the temperature {temperature:.2g}, and not settled"
        unfinished = Sample(
            mutation.draws(particles).reshape(shape), convergence_warnings=[warning]
        )
        yield State(_share_done(temperatures), f"temperature {temperature:.2g}", unfinished)
    best_mode = (yield from anneal_by_data(problem, seed)) if is_rugged else None

    # A mode that was found late takes a while to fill, so go on until nothing changes any more.
    estimates, autocorrelation, unsettled = mutation.log_evidences(particles, islands), 1.0, []
    for attempt in range(MAX_SETTLING_ROUNDS):
        random = stream(seed, "smc settling", attempt)
        earlier, earlier_estimates = particles.log_likelihood, estimates
        particles = mutation.adapt(particles, np.zeros(count), random)
        if best_mode is not None and attempt == 0:
            mutation.add_mode(best_mode, random)
        particles = mutation.move(particles, 1.0, FINAL_AUTOCORRELATION, random)
        estimates = mutation.log_evidences(particles, islands)
        is_steady = _agree(earlier, particles.log_likelihood) and _agree(
            earlier_estimates, estimates
        )
        autocorrelation = autocorrelation * max(mutation.autocorrelation, 0) if is_steady else 1.0
        if autocorrelation <= FINAL_AUTOCORRELATION:
            break
        yield State(0.95, "settling")
    else:
        unsettled.append("the particles had not settled when the method stopped")

    diagnostics = {
        "temperatures": temperatures,
        "acceptance": mutation.independence_acceptance,
        "log_evidence_from_tempering": float(log_mean_exp(log_evidences)),
    }
    draws, evidence = mutation.draws(particles).reshape(shape), float(estimates.mean())
    yield State(
        1.0, "done", Sample(draws, evidence, standard_error(estimates), diagnostics, unsettled)
    )


def _count_islands(particles: int) -> int:
    """An even number that divides round numbers of particles, and leaves about 100 on each."""
    return 16 if particles % 16 == 0 and particles >= 1600 else 8 if particles % 10 else 10


def _agree(earlier: Floats, later: Floats) -> bool:
    """Whether two means differ by no more than chance, judged by the later and quieter values."""
    allowed = ERRORS_TO_DISAGREE * standard_error(later) + NEGLIGIBLE_CHANGE
    return bool(abs(earlier.mean() - later.mean()) <= allowed)


def _share_done(temperatures: list[float]) -> float:
    """Temperatures rise roughly geometrically, which gives a guess at how many are left."""
    made = len(temperatures) - 1
    growth = temperatures[-1] / temperatures[-2] if made > 1 else 3.0
    left = -np.log(temperatures[-1]) / np.log(max(growth, 1.3))
    return float(0.9 * made / (made + left))
