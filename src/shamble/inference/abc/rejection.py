"""Rejection ABC: draw from the prior, and keep the closest. It holds only those it might keep."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from shamble.common.streams import stream
from shamble.inference.abc.distance import Distance
from shamble.inference.abc.generation import is_hopeless, next_batch_size, too_few
from shamble.inference.abc.population import AbcPopulation
from shamble.inference.abc.sampler import AbcSampler
from shamble.inference.budget import StopEarly
from shamble.inference.likelihood.simulator import NoDistanceError
from shamble.inference.sampler import State
from shamble.inference.settings import MAX_PARTICLES, RejectionSettings

# Milner, Tata and Sansford keep this share of a million runs, which is 100 full pilots.
DEFAULT_KEEP = 0.005
PILOTS_BY_DEFAULT = 100
FEWEST_SHOWN = 20
"""If fewer than this came within the tolerance when the work stops, the closest stand in."""


@AbcSampler
def abc_rejection(distance: Distance, settings: RejectionSettings) -> Iterator[State]:
    particles, simulations = settings.particles, settings.simulations
    keep, tolerance = settings.keep, settings.tolerance
    if tolerance is not None:
        size = particles or (MAX_PARTICLES if simulations else distance.default_particles)
        yield from first_within(distance, tolerance, size, runs=None if particles else simulations)
        return
    if simulations is None:
        simulations = (
            round(particles / (keep or DEFAULT_KEEP))
            if particles
            else PILOTS_BY_DEFAULT * distance.pilot
        )
    share = keep or (min(1, particles / simulations) if particles else DEFAULT_KEEP)
    closest = _Closest(distance, min(MAX_PARTICLES, max(2, round(share * simulations))))
    while closest.runs < simulations:
        closest.add(simulations - closest.runs)
        yield closest.state(closest.runs / simulations, max(2, round(share * closest.runs)))
    if not len(closest.distances):
        raise NoDistanceError


def first_within(
    distance: Distance,
    tolerance: float,
    size: int,
    runs: int | None = None,
    share_of_work: float = 1.0,
) -> Generator[State, None, AbcPopulation]:
    """The first `size` draws within the tolerance, or all that are among so many `runs`."""
    closest, near = _Closest(distance, size, tolerance), 0
    while near < size and closest.runs < (runs or math.inf):
        if not runs and is_hopeless(distance, closest.runs, near):
            break
        wanted = next_batch_size(size, closest.runs, near)
        closest.add(runs - closest.runs if runs else wanted)
        near = int((closest.distances <= tolerance).sum())
        done = closest.runs / runs if runs else near / size
        yield closest.state(
            share_of_work * done, near if near >= min(size, FEWEST_SHOWN) else FEWEST_SHOWN
        )
    if not len(closest.distances):
        raise NoDistanceError
    if near < (FEWEST_SHOWN if runs else size):
        raise StopEarly(too_few(near, closest.runs, tolerance))
    return closest.population(near)


class _Closest:
    """The closest draws so far, in order. All within the tolerance tie, and the earliest win."""

    def __init__(self, distance: Distance, size: int, tolerance: float = 0.0) -> None:
        self.distance, self.size, self.tolerance = distance, size, tolerance
        self.draws, self.distances = np.empty((distance.transform.size, 0)), np.empty(0)
        self.keys = np.empty(0, np.uint64)
        self.runs = self.runs_needed = 0

    def add(self, wanted: float) -> None:
        distance = self.distance
        count = distance.budget.at_most(min(wanted, distance.largest_batch))
        draws = distance.transform.draw(stream(distance.seed, "abc prior", distance.batches), count)
        is_full = len(self.distances) == self.size or (
            self.tolerance > 0 and (self.distances > self.tolerance).sum() >= FEWEST_SHOWN
        )
        worst = float(self.distances[-1]) if is_full else np.inf
        scores, keys = distance.score(draws, max(worst, self.tolerance))
        good = np.flatnonzero(scores < worst)
        within = np.flatnonzero(scores <= self.tolerance)
        short = self.size - int((self.distances <= self.tolerance).sum())
        self.runs_needed = self.runs + (
            within[short - 1] + 1 if 0 < short <= len(within) else count
        )
        self.runs += count
        distances = np.concatenate([self.distances, scores[good]])
        order = np.argsort(np.maximum(distances, self.tolerance), kind="stable")
        beyond = (
            np.count_nonzero(distances <= self.tolerance) + FEWEST_SHOWN
            if self.tolerance
            else self.size
        )
        order = order[: min(self.size, beyond)]
        self.draws = np.hstack([self.draws, draws[:, good]]).take(order, axis=1)
        self.keys = np.concatenate([self.keys, keys[good]])[order]
        self.distances = distances[order]

    def population(self, count: int) -> AbcPopulation:
        distances = self.distances[:count]
        reached = max(self.tolerance, float(distances.max()))
        return AbcPopulation(
            self.draws[:, :count],
            distances,
            self.keys[:count],
            np.zeros(len(distances)),
            reached,
            int(self.runs_needed),
        )

    def state(self, done: float, count: int) -> State:
        if len(self.distances) < 2:
            return State(done, f"{self.runs:,} runs")
        population = self.population(count)
        return State(
            done, f"{self.runs:,} runs", self.distance.result(population, [population.tolerance])
        )
