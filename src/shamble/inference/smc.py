"""Sequential Monte Carlo: from the prior to the posterior by turning the likelihood up gradually.

The particles live on islands that never trade particles, so the islands' scatter measures the
error. Each half of the islands moves by a mixture fitted to the other half: a particle that helped
to shape its own proposal would bias the evidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.streams import stream
from shamble.inference.bridge import bridge
from shamble.inference.mixture import Mixture, fit_mixture, resample
from shamble.inference.sampler import Particles, Sample, State, Target, possible_start, weigh

DEFAULT_PARTICLES = 8000
SURVIVING_SHARE = 0.6
"""Each rise in temperature keeps this share of the effective sample."""
MAX_GENERATIONS = 400
MAX_SWEEPS = 40
MAX_FINAL_ROUNDS = 6
MEMORY_ON_THE_WAY = 0.3
MEMORY_AT_THE_END = 0.1
"""Particles move until their correlation with where they were falls to these."""
FEWEST_COMPONENTS, MOST_COMPONENTS = 4, 16


def smc(target: Target, seed: int, particles: int | None = None) -> Iterator[State]:
    wanted = particles or DEFAULT_PARTICLES
    islands = next((count for count in (16, 10) if wanted % count == 0 and wanted >= 100 * count), 8 if wanted % 10 else 10)
    count = islands * -(-wanted // islands)
    swarm, possible = possible_start(target, stream(seed, "smc start"), count)
    mover = _Mover(target, islands)
    temperatures, log_evidences = [0.0], np.full(islands, np.log(possible))
    while temperatures[-1] < 1:
        random = stream(seed, "smc generation", len(temperatures))
        is_last_chance = len(temperatures) == MAX_GENERATIONS
        temperature = 1.0 if is_last_chance else _next_temperature(swarm.log_likelihood, temperatures[-1])
        rise = temperature - temperatures[-1]
        log_weights = rise * swarm.log_likelihood.reshape(islands, -1)
        log_evidences += log_mean_exp(log_weights)
        mover.learn(swarm.points, log_weights.ravel(), random)
        swarm = mover.move(_resample_islands(swarm, log_weights, random), temperature, MEMORY_ON_THE_WAY, random)
        temperatures.append(temperature)
        yield State(_share_done(temperatures), f"temperature {temperature:.2g}")

    for attempt in range(MAX_FINAL_ROUNDS):
        random = stream(seed, "smc settling", attempt)
        mover.learn(swarm.points, np.zeros(count), random)
        swarm = mover.move(swarm, 1.0, MEMORY_AT_THE_END, random)
        if mover.memory <= _or_noise(MEMORY_AT_THE_END, count) and mover.is_steady:
            break
        yield State(0.95, "settling")

    doubts = []
    if len(temperatures) > MAX_GENERATIONS:
        doubts.append(f"it was still far from the posterior after {MAX_GENERATIONS} generations")
    if mover.memory > _or_noise(0.5, count):
        doubts.append("the particles could not move freely over the posterior")
    estimates = mover.log_evidences(swarm)
    diagnostics = {
        "temperatures": temperatures,
        "acceptance": mover.jump_rate,
        "log_evidence_from_tempering": float(log_mean_exp(log_evidences)),
    }
    draws = target.space.to_draws(swarm.points)[0].reshape(-1, islands, count // islands)
    error = float(estimates.std(ddof=1) / np.sqrt(islands))
    yield State(1.0, "done", Sample(draws, float(estimates.mean()), error, diagnostics, doubts))


def _next_temperature(log_likelihood: Floats, temperature: float) -> float:
    relative = log_likelihood - log_likelihood.max()

    def surviving(rise: float) -> float:
        weights = np.exp(np.maximum(rise * relative, -300))
        return weights.sum() ** 2 / (weights @ weights) / len(weights)

    if surviving(1 - temperature) >= SURVIVING_SHARE:
        return 1.0
    low, high = np.log(max(0.01 / -relative.min(), 1e-12 * temperature, 1e-300)), np.log(1 - temperature)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if surviving(np.exp(middle)) >= SURVIVING_SHARE else (low, middle)
    return min(1.0, temperature + float(np.exp(low)))


def _resample_islands(swarm: Particles, log_weights: Floats, random: Generator) -> Particles:
    size = log_weights.shape[1]
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return swarm.take(np.concatenate([i * size + resample(w, size, random) for i, w in enumerate(weights)]))


def _share_done(temperatures: list[float]) -> float:
    """Temperatures rise roughly geometrically, which gives a guess at how many are left."""
    made = len(temperatures) - 1
    growth = temperatures[-1] / temperatures[-2] if made > 1 else 3.0
    left = -np.log(temperatures[-1]) / np.log(max(growth, 1.3))
    return float(0.9 * made / (made + left))


def _or_noise(correlation: float, count: int) -> float:
    return max(correlation, 3 / count**0.5)


@dataclass
class _Mover:
    """Metropolis-Hastings sweeps over all the particles, which tune themselves as they go."""

    target: Target
    islands: int
    components: int = FEWEST_COMPONENTS
    step: float = 0.7
    jump_rate: float = 1.0
    memory: float = 1.0
    is_steady: bool = False

    def learn(self, points: Floats, log_weights: Floats, random: Generator) -> None:
        if self.jump_rate < 0.5:
            self.components = min(2 * self.components, MOST_COMPONENTS)
        halves = zip(np.split(points, 2, axis=1), np.split(log_weights, 2), strict=True)
        self.mixtures: list[Mixture] = [
            fit_mixture(half, np.exp(logs - logs.max()), self.components, random)
            for half, logs in halves
        ][::-1]

    def move(self, swarm: Particles, temperature: float, memory: float, random: Generator) -> Particles:
        first, count = _standardised(swarm), len(swarm.log_prior)
        before = swarm.log_likelihood
        proposal_density = self._density(swarm.points)
        self.jumps: list[Floats] = []
        for sweep in range(MAX_SWEEPS):
            jumping = sweep % 3 != 1 if self.jump_rate > 0.3 else sweep % (2 if self.jump_rate > 0.05 else 4) == 0
            proposed = weigh(self.target, self._propose(swarm.points, jumping, random), swarm)
            density = self._density(proposed.points)
            ratio = proposed.log_density(temperature) - density
            gain = ratio - (swarm.log_density(temperature) - proposal_density)
            accepted = gain > -random.standard_exponential(count)
            swarm = swarm.updated(accepted, proposed)
            proposal_density = np.where(accepted, density, proposal_density)
            if jumping:
                self.jump_rate = float(accepted.mean())
                self.jumps = [*self.jumps[-3:], ratio]
            else:
                self.step = min(2.0, self.step * float(np.exp(2 * (accepted.mean() - 0.35))))
            self.memory = float((first * _standardised(swarm)).mean(axis=1).max())
            if sweep and self.memory <= _or_noise(memory, count):
                break
        drift = abs(swarm.log_likelihood.mean() - before.mean())
        self.is_steady = drift <= 5 * before.std() / count**0.5
        return swarm

    def log_evidences(self, swarm: Particles) -> Floats:
        """One estimate from each island, bridging its particles and its latest jumps."""
        posterior = (swarm.log_density() - self._density(swarm.points)).reshape(self.islands, -1)
        return bridge(posterior, np.hstack([jump.reshape(self.islands, -1) for jump in self.jumps]))

    def _propose(self, points: Floats, jumping: bool, random: Generator) -> Floats:
        proposals = []
        for mixture, half in zip(self.mixtures, np.split(points, 2, axis=1), strict=True):
            count = half.shape[1]
            if jumping:
                proposals.append(mixture.jump(random, count))
            else:  # steps of many lengths, so that some suit a narrow mode the mixture has missed
                steps = np.minimum(1, self.step * np.exp(1 - random.standard_exponential(count)))
                proposals.append(mixture.walk(random, half, steps))
        return np.hstack(proposals)

    def _density(self, points: Floats) -> Floats:
        halves = zip(self.mixtures, np.split(points, 2, axis=1), strict=True)
        return np.concatenate([mixture.log_density(half) for mixture, half in halves])


def _standardised(swarm: Particles) -> Floats:
    rows = np.vstack([swarm.points, swarm.log_likelihood / (1 + np.abs(swarm.log_likelihood).max())])
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / (np.sqrt(np.square(centred).mean(axis=1, keepdims=True)) + 1e-12 * np.abs(rows[:, :1]) + 1e-300)
