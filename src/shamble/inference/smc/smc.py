"""Sequential Monte Carlo: from the prior to the posterior by turning the likelihood up gradually.

The particles are resampled on separate islands, whose scatter measures the error.
"""

from collections.abc import Iterator

import numpy as np

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.sampler import Sample, State, Target, initial_particles
from shamble.inference.smc.data_annealing import anneal_by_data
from shamble.inference.smc.mutation import MutationKernel
from shamble.inference.smc.tempering import temper

DEFAULT_PARTICLES = 8000
MAX_SETTLING_ROUNDS = 30
FINAL_AUTOCORRELATION = 0.08
RUGGED = 0.35
"""If fewer jumps than this were ever accepted, the posterior may hide other modes."""


def smc(target: Target, seed: int, n_particles: int | None = None) -> Iterator[State]:
    wanted = n_particles or DEFAULT_PARTICLES
    islands = 16 if wanted % 16 == 0 and wanted >= 1600 else 8 if wanted % 10 else 10
    count = islands * max(4, -(-wanted // islands))
    particles, possible = initial_particles(target, stream(seed, "smc start"), count)
    mutation, shape = MutationKernel(target), (-1, islands, count // islands)
    temperatures, log_evidences = [0.0], np.full(islands, np.log(possible))
    is_rugged = False
    for generation in temper(mutation, particles, islands, seed, "smc"):
        particles, temperature = generation.particles, generation.temperature
        temperatures.append(temperature)
        log_evidences += generation.log_evidence_gained
        is_rugged |= mutation.independence_acceptance < RUGGED
        unfinished = Sample(
            mutation.draws(particles).reshape(shape),
            convergence_warnings=[
                f"it had only reached the temperature {temperature:.2g}, and not settled"
            ],
        )
        yield State(_share_done(temperatures), f"temperature {temperature:.2g}", unfinished)
    leads = (yield from anneal_by_data(target, seed)) if is_rugged else None

    # A mode that was found late takes a while to fill, so go on until nothing changes any more.
    estimates, autocorrelation, convergence_warnings = (
        mutation.log_evidences(particles, islands),
        1.0,
        [],
    )
    for attempt in range(MAX_SETTLING_ROUNDS):
        random = stream(seed, "smc settling", attempt)
        earlier, earlier_estimates = particles.log_likelihood, estimates
        particles = mutation.learn(particles, np.zeros(count), random)
        if leads is not None and attempt == 0:
            mutation.follow(leads, random)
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
        convergence_warnings.append("the particles had not settled when the method stopped")

    diagnostics = {
        "temperatures": temperatures,
        "acceptance": mutation.independence_acceptance,
        "log_evidence_from_tempering": float(log_mean_exp(log_evidences)),
    }
    draws = mutation.draws(particles).reshape(shape)
    yield State(
        1.0,
        "done",
        Sample(
            draws, float(estimates.mean()), _error(estimates), diagnostics, convergence_warnings
        ),
    )


def _error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _agree(earlier: Floats, later: Floats) -> bool:
    """Whether two means differ by no more than chance, judged by the later and quieter values."""
    return bool(abs(earlier.mean() - later.mean()) <= 4.5 * _error(later) + 0.005)


def _share_done(temperatures: list[float]) -> float:
    """Temperatures rise roughly geometrically, which gives a guess at how many are left."""
    made = len(temperatures) - 1
    growth = temperatures[-1] / temperatures[-2] if made > 1 else 3.0
    left = -np.log(temperatures[-1]) / np.log(max(growth, 1.3))
    return float(0.9 * made / (made + left))
