"""How far a run is from the data, on one scale for every ABC method.

After Milner, Tata and Sansford, "Modelling a Zombie Apocalypse with ABC".
"""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from shamble.common.arrays import Floats, Keys
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import quoted, suggestion
from shamble.inference.abc.population import AbcPopulation
from shamble.inference.likelihood.simulator import NoDistanceError, Simulator, keys_of_batch
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import DistanceChoice

# A pilot of costly runs stops after a second or two of events, once it has this many.
SMALLEST_PILOT, EVENTS_IN_A_PILOT = 200, 1e8


DISTANCES: dict[str, Callable[[Floats], Floats]] = {
    "squared": lambda gaps: np.einsum("ij,ij->j", gaps, gaps),
    "euclidean": lambda gaps: np.sqrt(np.einsum("ij,ij->j", gaps, gaps)),
    "absolute": lambda gaps: np.abs(gaps).sum(axis=0),
    "max": lambda gaps: np.abs(gaps).max(axis=0),
}


def check_distance(choice: DistanceChoice) -> DistanceChoice:
    if not callable(choice) and choice not in DISTANCES:
        raise ShambleError(
            f"There is no distance {quoted(choice)}. {suggestion(choice, DISTANCES)}"
        )
    return choice


def distances(choice: DistanceChoice, made: Floats, observed: Floats, spread: Floats) -> Floats:
    """For each column of `made`, which is overwritten. A function gets the unscaled summaries."""
    if callable(choice):
        return np.array([choice(column, observed) for column in made.T], float)
    made -= observed[:, None]
    made *= (1 / spread)[:, None]
    return DISTANCES[choice](made)


class Distance:
    """Scores draws by their distance from the data. A run that fails is infinitely far."""

    def __init__(self, simulator: Simulator, distance: DistanceChoice, seed: int) -> None:
        self.simulator, self.distance, self.seed = simulator, check_distance(distance), seed
        self.transform, self.budget = simulator.transform, simulator.budget
        self.spread = np.ones_like(simulator.observed)
        self.on_population: Callable[[AbcPopulation], None] | None = None
        self.pilot = self.batches = self.not_numbers = 0

    @property
    def default_particles(self) -> int:
        """The pilot's size stands for how cheap runs are."""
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

    def result(self, population: AbcPopulation, tolerances: Sequence[float]) -> Sample:
        """A population that could be the method's last."""
        if self.on_population:
            self.on_population(population)
        return population.sample([*tolerances])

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
