"""Boiling counts down to summaries."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.inference.settings import LEARNT, SummaryChoice

SimulatedCounts = Mapping[str, Floats]
"""For each observed name, its counts as (row, run)."""
Summarise = Callable[[SimulatedCounts], Floats]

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


def choose_summaries(
    choice: SummaryChoice, days: Mapping[str, Floats], one_run: Callable[[SimulatedCounts], Any]
) -> Summarise:
    """`one_run` puts a single run's counts in the form that a user's function expects."""
    if callable(choice):

        def by_function(made: SimulatedCounts) -> Floats:
            runs = range(next(iter(made.values())).shape[1])
            by_run = (
                one_run({name: counts[:, run] for name, counts in made.items()}) for run in runs
            )
            return np.column_stack([np.ravel(choice(counts)) for counts in by_run]).astype(float)

        return by_function
    names = [
        name.strip().lower() for name in (choice.split(",") if isinstance(choice, str) else choice)
    ]
    if LEARNT in names:
        raise ShambleError(
            "--summaries learnt stands alone, and is for fitting one model by abc-smc with no "
            "--tolerances, since its distance changes as it learns."
        )
    for name in names or [""]:
        if name not in SUMMARIES:
            raise ShambleError(
                f"There is no summary {quoted(name)}. {suggestion(name, [*SUMMARIES, LEARNT])}"
            )
    return lambda made: np.concatenate(
        [SUMMARIES[name](made[key], days[key]) for key in days for name in names]
    )
