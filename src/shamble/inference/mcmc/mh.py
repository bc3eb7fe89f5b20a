"""Random-walk Metropolis-Hastings on several chains at once, tuned during a warm-up."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.convergence import FEWEST_DRAWS_TO_JUDGE, has_converged
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.particles import (
    Particles,
    Target,
    evaluate_points,
    initial_particles,
    retransformed,
)
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import ChainSettings

# Enough to show up a second mode, and to fill a quarter of the lanes.
DEFAULT_CHAINS = 16
DEFAULT_DRAWS = 8000
CANDIDATES_FOR_A_CHAIN = 500
"""Each chain starts from the best of this many draws from the prior."""
# Between the best rates in one dimension, 0.44, and in many, 0.23.
ACCEPTANCE = 0.3
WARM_UP = (100, 100, 200, 300, 400, 500)
"""Steps in each window, for up to five parameters. The proposal is reshaped between windows."""
MAX_STEPS = 32_000
# A tail quantile is then good to a few hundredths of an sd.
ENOUGH_EFFECTIVE_DRAWS = 2000
# As Vehtari and others advise.
TARGET_R_HAT = 1.01
# Of the prior's spread. Tuning soon corrects it.
FIRST_SCALE = 0.1
# From Gelman, Roberts and Gilks, "Efficient Metropolis jumping rules".
OPTIMAL_SCALE = 2.38
# A chain this far below the best, and 2 more for each parameter, is not in the typical set.
STUCK_LOG_DENSITY = 20
# A chain whose spread is over e to this times the median's is still on its way in.
WANDERING_LOG_SPREAD = 0.5
STEPS_BETWEEN_STATES = 500


def mh(target: Problem, seed: int, settings: ChainSettings) -> Iterator[State]:
    chains, draws = settings.chains or DEFAULT_CHAINS, settings.particles
    kept = max(FEWEST_DRAWS_TO_JUDGE, -(-(draws or target.default_draws(DEFAULT_DRAWS)) // chains))
    candidates, _ = initial_particles(
        target, stream(seed, "mh start"), chains * CANDIDATES_FOR_A_CHAIN
    )
    by_chain = candidates.log_density().reshape(chains, CANDIDATES_FOR_A_CHAIN)
    best = by_chain.argmax(axis=1) + CANDIDATES_FOR_A_CHAIN * np.arange(chains)
    size = len(candidates.points)
    sampler = _RandomWalk(
        target,
        target.transform,
        candidates.take(best),
        np.diag(candidates.points.std(axis=1) + 1e-9),
        np.full(chains, FIRST_SCALE),
    )
    for window, steps in enumerate(WARM_UP):
        random = stream(seed, "mh warm-up", window)
        path = sampler.advance(steps * max(1, size // 3), random, tuning=True)
        if 1 < window < len(WARM_UP) - 2:
            sampler.restart_stuck_chains(random)
        if window < len(WARM_UP) - 1:
            sampler.reshape(path[:, :, steps // 2 :])
        yield State(0.4 * (window + 1) / len(WARM_UP), "warming up")

    # The run doubles, and keeps every other draw, until the kept draws are good enough.
    sampler.accepted, path, steps, thinning = 0, np.empty((size, chains, 0)), 0, 1
    while True:
        while path.shape[2] < kept:
            draws = min(kept - path.shape[2], max(1, STEPS_BETWEEN_STATES // thinning))
            segment = sampler.advance(draws * thinning, stream(seed, "mh steps", steps))
            path = np.concatenate([path, segment[:, :, thinning - 1 :: thinning]], axis=2)
            steps += draws * thinning
            state = State(0.4 + 0.6 * steps / (steps + 2000), f"step {steps:,}")
            yield state
        diagnostics = {"acceptance": sampler.accepted / (steps * chains), "steps": steps}
        found = sampler.transform.to_draws(path.reshape(size, -1))[0].reshape(path.shape)
        yield state._replace(sample=Sample(found, diagnostics=diagnostics))
        enough = min(ENOUGH_EFFECTIVE_DRAWS, kept * chains / 2)
        settled = has_converged(path, enough, TARGET_R_HAT)
        if settled or 2 * steps > max(MAX_STEPS, 2 * kept):
            return
        path, thinning = path[:, :, (kept + 1) % 2 :: 2], 2 * thinning


@dataclass
class _RandomWalk:
    target: Target
    transform: ParameterTransform
    here: Particles
    shape: Floats
    """A square root of the proposal's covariance, which the chains share."""
    scales: Floats
    accepted: int = 0

    def advance(self, steps: int, random: Generator, tuning: bool = False) -> Floats:
        """Take some steps, and return the path as (parameter, chain, step)."""
        size, chains = self.here.points.shape
        moves = self.shape @ random.standard_normal((steps, size, chains))
        thresholds = -random.standard_exponential((steps, chains))
        path = np.empty((size, chains, steps))
        for step in range(steps):
            proposed = evaluate_points(
                self.target, self.transform, self.here.points + self.scales * moves[step], self.here
            )
            log_ratio = proposed.log_density() - self.here.log_density()
            accepted = log_ratio > thresholds[step]
            self.here = self.here.updated(accepted, proposed)
            self.accepted += int(accepted.sum())
            path[:, :, step] = self.here.points
            if tuning:  # Robbins and Monro's rule, on the log of each chain's scale
                chance = np.exp(np.minimum(log_ratio, 0))
                self.scales = self.scales * np.exp((chance - ACCEPTANCE) * 2 / (step + 5) ** 0.6)
        return path

    def reshape(self, path: Floats) -> None:
        """Match the proposal to the spread within a typical chain, ignoring any that wander."""
        size = len(path)
        spread = np.log(path.std(axis=2) + 1e-300).mean(axis=0)
        path = path[:, spread <= np.median(spread) + WANDERING_LOG_SPREAD]
        draws = self.transform.to_draws(path.reshape(size, -1))[0]
        self.here, self.transform = retransformed(
            self.here, self.transform, self.transform.most_gaussian(draws)
        )
        path = self.transform.to_points(draws).reshape(path.shape)
        typical = (path - path.mean(axis=2, keepdims=True)).reshape(size, -1)
        covariance = typical @ typical.T / typical.shape[1]
        if np.all(np.diag(covariance) > 0):
            self.shape = np.linalg.cholesky(covariance + 1e-8 * np.diag(np.diag(covariance)))
            self.scales = np.full_like(self.scales, OPTIMAL_SCALE / np.sqrt(size))

    def restart_stuck_chains(self, random: Generator) -> None:
        """Restart chains that are stuck where the posterior is negligible, beside better ones."""
        density = self.here.log_density()
        behind = density < density.max() - (STUCK_LOG_DENSITY + 2 * len(self.here.points))
        leaders = random.choice(np.flatnonzero(~behind), len(density))
        self.here = self.here.take(np.where(behind, leaders, np.arange(len(density))))
