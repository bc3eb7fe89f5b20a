"""Filling a generation: simulating proposals until enough come within its tolerance."""

from collections.abc import Callable, Generator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.abc.distance import Distance
from shamble.inference.abc.population import AbcPopulation
from shamble.inference.budget import StopEarly
from shamble.inference.sampler import State

# Below this, starting a batch costs more than its runs.
SMALLEST_BATCH = 16
PATIENCE = 3
"""A generation is given up once it takes this many pilots' worth of runs for each particle."""
# Weights have collapsed when they leave less than this share of the particles effective.
FEWEST_EFFECTIVE = 0.05
# Each batch aims a little short of what is needed, so that few runs are made in vain.
SHARE_AIMED_AT = 0.8


Propose = Callable[[np.random.Generator, int], Floats]


def is_hopeless(distance: Distance, runs: int, accepted: int) -> bool:
    """Three more are supposed, so that a slow start is not held against a generation."""
    return runs > PATIENCE * distance.pilot * (accepted + 3)


def next_batch_size(size: int, runs: int, accepted: int) -> float:
    return max(SMALLEST_BATCH, SHARE_AIMED_AT * (size - accepted) * (runs + 1) / (accepted + 1))


def fill_generation(
    distance: Distance, propose: Propose, size: int, tolerance: float, done: float
) -> Generator[State, None, AbcPopulation]:
    """Simulate proposals until `size` are within the tolerance. The weights are left equal."""
    draws, found, keys, runs, accepted, proposals = [], [], [], 0, 0, 0
    while accepted < size:
        if is_hopeless(distance, runs, accepted):
            nan = (
                f", and {distance.not_numbers:,} distances were NaN" if distance.not_numbers else ""
            )
            raise StopEarly(too_few(accepted, runs, tolerance) + nan)
        count = distance.budget.at_most(
            min(next_batch_size(size, runs, accepted), distance.largest_batch)
        )
        batch, places = _inside_prior(distance, propose, count)
        scores, random_keys = distance.score(batch, tolerance)
        close = np.flatnonzero((scores <= tolerance) & (scores < np.inf))[: size - accepted]
        draws.append(batch[:, close])
        found.append(scores[close])
        keys.append(random_keys[close])
        runs, accepted = runs + len(scores), accepted + len(close)
        proposals += 1 + places[close[-1] if accepted == size else -1]
        yield State(done, f"tolerance {tolerance:.3g}: {accepted:,} of {size:,}")
    return AbcPopulation(
        np.hstack(draws),
        np.concatenate(found),
        np.concatenate(keys),
        np.zeros(size),
        tolerance,
        int(proposals),
    )


def _inside_prior(distance: Distance, propose: Propose, count: int) -> tuple[Floats, Floats]:
    """The first proposals that the prior allows, and the place of each among all those made."""
    random = stream(distance.seed, "abc proposals", distance.batches)
    kept, places, made, inside = [], [], 0, 0
    while inside < count:
        if made > 1000 * (inside + 100):
            raise StopEarly("nearly every proposal fell outside the prior")
        batch = propose(
            random, int(min(2**17, 1.05 * (count - inside) * (made + 1) / (inside + 1) + 8))
        )
        allowed = np.flatnonzero(distance.transform.allows(batch))[: count - inside]
        kept.append(batch.take(allowed, axis=1))
        places.append(made + allowed)
        made, inside = made + batch.shape[1], inside + len(allowed)
    return np.hstack(kept), np.concatenate(places)


def refuse_collapse(population: AbcPopulation) -> None:
    weights = population.weights if np.isfinite(population.log_weights).all() else np.ones(1)
    if 1 / (weights @ weights) < max(1.5, FEWEST_EFFECTIVE * len(population.distances)):
        raise StopEarly(f"the weights collapsed at the tolerance {population.tolerance:.4g}")


def too_few(accepted: int, runs: int, tolerance: float) -> str:
    return f"only {accepted:,} of {runs:,} runs came within the tolerance {tolerance:.4g}"
