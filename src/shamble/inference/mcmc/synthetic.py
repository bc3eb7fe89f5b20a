"""Synthetic likelihood: a Gaussian fitted to simulated summaries stands in for the true one.

From Wood, "Statistical inference for noisy nonlinear ecological dynamic systems" (2010).
"""

from collections.abc import Iterator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.simulator import NoDistanceError, Simulator, make_simulator
from shamble.inference.mcmc.pseudo_marginal import pseudo_marginal
from shamble.inference.particles import ImpossibleDataError
from shamble.inference.sampler import State
from shamble.inference.settings import SyntheticSettings

MAX_SUMMARIES = 200
VALUES_AT_ONCE = 2**21
# With too few runs for each summary, the fitted Gaussian is itself biased.
FEWEST_RUNS, RUNS_FOR_A_SUMMARY = 50, 10


def synthetic(problem: Problem, seed: int, settings: SyntheticSettings) -> Iterator[State]:
    simulator = make_simulator(problem.first, settings.summaries)
    if len(simulator.observed) > MAX_SUMMARIES:
        raise ShambleError(
            f"synthetic takes at most {MAX_SUMMARIES} summaries, and there are "
            f"{len(simulator.observed):,}.",
            Advice("Choose fewer, as with {}.", "--summaries total,peak,peak-day"),
        )
    try:
        yield from pseudo_marginal(_Gaussians(simulator, seed), seed, settings, has_evidence=False)
    except ImpossibleDataError:
        raise NoDistanceError from None


class _Gaussians:
    def __init__(self, simulator: Simulator, seed: int) -> None:
        self.simulator = simulator
        self.transform = simulator.transform
        self.seed = seed
        self.calls = 0
        self.n_particles = self.fewest_particles = max(
            FEWEST_RUNS, RUNS_FOR_A_SUMMARY * len(simulator.observed)
        )
        self.most_particles = 10 * self.fewest_particles
        self.budget = simulator.budget

    def log_likelihood(self, draws: Floats) -> Floats:
        size, found = len(self.simulator.observed), np.empty(draws.shape[1])
        group = max(1, VALUES_AT_ONCE // (size * self.n_particles))
        for first in range(0, len(found), group):
            self.calls += 1
            repeated = draws[:, first : first + group].repeat(self.n_particles, axis=1)
            made = np.empty((size, repeated.shape[1]))
            self.simulator.simulate(
                repeated, self.seed, f"synthetic {self.calls}", lambda counts: counts, made
            )
            summaries = made.reshape(size, -1, self.n_particles).swapaxes(0, 1)
            found[first : first + group] = gaussian_log_density(self.simulator.observed, summaries)
        return found

    def completed(self, draws: Floats, estimates: Floats) -> Floats:
        return draws

    def why_it_scatters(self, draw: Floats) -> str:
        return "Choose fewer --summaries, or use --method abc-smc."


def gaussian_log_density(observed: Floats, summaries: Floats) -> Floats:
    """For each (summary, run) table, with the correlations shrunk towards none.

    The shrinkage is Schäfer and Strimmer's, which fades as the runs grow in number.
    """
    size, runs = summaries.shape[1:]
    is_sound = np.abs(summaries).max(axis=(1, 2)) < 1e150
    summaries = np.where(is_sound[:, None, None], summaries, 0.0)
    mean = summaries.mean(axis=2)
    # A count that never varied might have in one more run.
    is_count = (observed % 1 == 0) & (summaries[:, :, :8] % 1 == 0).all(axis=2)
    sd = np.sqrt(
        np.maximum(
            summaries.var(axis=2, ddof=1), is_count / runs + np.square(1e-12 * mean) + 1e-200
        )
    )
    white = (summaries - mean[:, :, None]) / sd[:, :, None]
    correlations = white @ white.swapaxes(1, 2) / (runs - 1) * (1 - np.eye(size))
    sampling_variance = (np.square(1 - correlations**2) * (1 - np.eye(size))).sum(
        axis=(1, 2)
    ) / runs
    shrinkage = np.clip(
        sampling_variance / (np.square(correlations).sum(axis=(1, 2)) + 1e-300), 1e-6, 1
    )
    roots = np.linalg.cholesky(correlations * (1 - shrinkage[:, None, None]) + np.eye(size))
    gaps = np.linalg.solve(roots, ((observed - mean) / sd).clip(-1e100, 1e100)[:, :, None])[:, :, 0]
    log_volume = np.log(np.diagonal(roots, axis1=1, axis2=2) * sd * np.sqrt(2 * np.pi)).sum(axis=1)
    return np.where(is_sound, -0.5 * np.square(gaps).sum(axis=1) - log_volume, -np.inf)
