"""What the ABC methods share: one scale of distance, and filling a generation.

After Milner, Tata and Sansford, "Modelling a Zombie Apocalypse with ABC".
"""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Keys, log_mean_exp
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.inference.budget import StopEarly
from shamble.inference.likelihood.simulator import Simulator, keys_of_batch
from shamble.inference.likelihood.summaries import DistanceChoice, check_distance, distances
from shamble.inference.sampler import Sample, State

SMALLEST_PILOT = 200
EVENTS_IN_A_PILOT = 1e8
SMALLEST_BATCH = 16
PATIENCE = 3
"""A generation is given up once it takes this many pilots' worth of runs for each particle."""
FEWEST_EFFECTIVE = 0.05


class AbcPopulation(NamedTuple):
    draws: Floats
    distances: Floats
    keys: Keys
    """The random keys of each accepted run, from which it can be made again."""
    log_weights: Floats
    """Prior over proposal density."""
    tolerance: float
    proposals: int
    """How many were proposed to get these, including any outside the prior."""

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    def log_share_within(self, tolerance: float) -> tuple[float, float]:
        """The log of the prior's chance of landing this close, and its standard error."""
        close = self.distances <= tolerance
        if not close.any():
            return -np.inf, np.inf
        weights = self.weights * close
        variance = (weights**2).sum() / weights.sum() ** 2 - 1 / self.proposals
        share = log_mean_exp(self.log_weights[close]) + np.log(close.sum() / self.proposals)
        return float(share), float(np.sqrt(max(variance, 0)))

    def sample(self, tolerances: list[float]) -> Sample:
        diagnostics = {"tolerances": [*tolerances], "tolerance": self.tolerance}
        diagnostics["share_of_prior_accepted"] = float(
            np.exp(self.log_share_within(self.tolerance)[0])
        )
        return Sample(
            self.draws[:, None],
            diagnostics=diagnostics,
            weights=self.weights,
            keys=self.keys,
            population=self,
        )


class Distance:
    """Scores draws by their distance from the data. A run that fails is infinitely far."""

    def __init__(self, simulator: Simulator, distance: DistanceChoice, seed: int) -> None:
        check_distance(distance)
        self.simulator, self.distance, self.seed = simulator, distance, seed
        self.transform, self.budget = simulator.transform, simulator.budget
        self.spread = np.ones_like(simulator.observed)
        self.pilot = self.batches = self.not_numbers = 0

    @property
    def default_particles(self) -> int:
        return max(100, self.pilot // 5)

    @property
    def largest_batch(self) -> int:
        return 8 * self.pilot

    def run_pilot(self) -> Generator[State, None, Floats]:
        """Draw from the prior, outside the budget of runs, and return the summaries made."""
        simulator, budget, batches = self.simulator, self.budget, []
        allowed, budget.simulations = budget.simulations, np.inf
        while self.pilot < simulator.largest_pilot and (
            self.pilot < SMALLEST_PILOT or budget.events < EVENTS_IN_A_PILOT
        ):
            yield State(0.0, "pilot")
            runs = min(max(SMALLEST_PILOT // 4, self.pilot), simulator.largest_pilot - self.pilot)
            draws = self.transform.draw_evenly(stream(self.seed, "pilot draws", self.pilot), runs)
            into = np.empty((len(self.spread), runs))
            batches.append(
                simulator.simulate(draws, self.seed, f"pilot {self.pilot}", lambda made: made, into)
            )
            self.pilot += runs
        summaries = np.hstack(batches)
        summaries = summaries[:, np.isfinite(summaries).all(axis=0)]
        if summaries.shape[1] < 2:
            raise NoDistanceError
        budget.simulations, budget.outcomes[:], budget.events = allowed, 0, 0
        return summaries

    def set_scale(self, summaries: Floats) -> None:
        """Each summary counts by its spread over the prior, or by 1 if it has none."""
        with np.errstate(over="ignore"):
            spread = np.nan_to_num(summaries.std(axis=1, ddof=1))
        self.spread = np.where(spread > 1e-13 * np.abs(summaries).max(axis=1), spread, 1.0)

    def score(self, draws: Floats, useless: float = np.inf) -> tuple[Floats, Keys]:
        """Distances beyond the `useless` are made infinite, which keeps a checkpoint small."""

        def measure(made: Floats) -> Floats:
            found = distances(self.distance, made, self.simulator.observed, self.spread)
            return np.where(found > useless, np.inf, found)

        self.batches += 1
        purpose, found = f"abc {self.batches}", np.empty(draws.shape[1])
        self.simulator.simulate(draws, self.seed, purpose, measure, found)
        self.not_numbers += int(np.isnan(found).sum())
        keys = keys_of_batch(self.seed, purpose, len(found)).keys[0]
        return np.where(np.isnan(found), np.inf, found), keys


class NoDistanceError(ShambleError):
    def __init__(self) -> None:
        super().__init__(
            "No simulation gave a distance: the runs failed, or their summaries were NaN."
        )


Propose = Callable[[np.random.Generator, int], Floats]


def fill_generation(
    distance: Distance, propose: Propose, size: int, tolerance: float, done: float
) -> Generator[State, None, AbcPopulation]:
    """Simulate proposals until `size` are within the tolerance. The weights are left equal.

    Each batch aims a little short of what is needed, so that few runs are made in vain.
    """
    draws, found, keys, runs, accepted, proposals = [], [], [], 0, 0, 0
    while accepted < size:
        if runs > PATIENCE * distance.pilot * (accepted + 3):
            nan = (
                f", and {distance.not_numbers:,} distances were NaN" if distance.not_numbers else ""
            )
            raise StopEarly(too_few(accepted, runs, tolerance) + nan)
        wanted = 0.8 * (size - accepted) * (runs + 1) / (accepted + 1)
        count = distance.budget.at_most(np.clip(wanted, SMALLEST_BATCH, distance.largest_batch))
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
