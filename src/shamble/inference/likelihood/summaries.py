"""Boiling counts down to summaries, and measuring how far apart two sets of summaries are."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion

SimulatedCounts = Mapping[str, Floats]
"""For each observed name, its counts as (row, run)."""
Summarise = Callable[[SimulatedCounts], Floats]
SummaryChoice = str | Sequence[str] | Callable[[Any], Any]
DistanceChoice = str | Callable[[Floats, Floats], float]

SUMMARIES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "counts": lambda counts, days: counts,
    "sqrt": lambda counts, days: np.sqrt(np.maximum(counts, 0)),
    "log": lambda counts, days: np.log1p(np.maximum(counts, 0)),
    "total": lambda counts, days: counts.sum(axis=0, keepdims=True),
    "mean": lambda counts, days: counts.mean(axis=0, keepdims=True),
    "sd": lambda counts, days: counts.std(axis=0, keepdims=True),
    "peak": lambda counts, days: counts.max(axis=0, keepdims=True),
    "peak-day": lambda counts, days: days[counts.argmax(axis=0)][None] + 0 * counts[:1],
    "final": lambda counts, days: counts[-1:],
}
DISTANCES: dict[str, Callable[[Floats], Floats]] = {
    "squared": lambda gaps: np.einsum("ij,ij->j", gaps, gaps),
    "euclidean": lambda gaps: np.sqrt(np.einsum("ij,ij->j", gaps, gaps)),
    "absolute": lambda gaps: np.abs(gaps).sum(axis=0),
    "max": lambda gaps: np.abs(gaps).max(axis=0),
}


def choose_summaries(
    choice: SummaryChoice, days: Mapping[str, Floats], one_run: Callable[[SimulatedCounts], Any]
) -> Summarise:
    """`one_run` puts a single run's counts in the form that a user's function expects."""
    if callable(choice):

        def by_function(made: SimulatedCounts) -> Floats:
            runs = range(next(iter(made.values())).shape[1])
            each = (
                one_run({name: counts[:, run] for name, counts in made.items()}) for run in runs
            )
            return np.column_stack([np.ravel(choice(counts)) for counts in each]).astype(float)

        return by_function
    names = [
        name.strip().lower() for name in (choice.split(",") if isinstance(choice, str) else choice)
    ]
    for name in (name for name in names or [""] if name not in SUMMARIES):
        raise ShambleError(f"There is no summary {quoted(name)}. {suggestion(name, SUMMARIES)}")
    return lambda made: np.concatenate(
        [SUMMARIES[name](made[key], days[key]) for key in days for name in names]
    )


def check_distance(choice: DistanceChoice) -> None:
    if not callable(choice) and choice not in DISTANCES:
        raise ShambleError(
            f"There is no distance {quoted(choice)}. {suggestion(choice, DISTANCES)}"
        )


def distances(choice: DistanceChoice, made: Floats, observed: Floats, spread: Floats) -> Floats:
    """For each column of `made`, which is overwritten. A function gets the unscaled summaries."""
    if callable(choice):
        return np.array([choice(column, observed) for column in made.T], float)
    made -= observed[:, None]
    made *= (1 / spread)[:, None]
    return DISTANCES[choice](made)
