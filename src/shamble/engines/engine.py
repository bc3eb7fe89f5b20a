"""What every engine offers: a batch of parameters in, trajectories out."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.streams import stream
from shamble.model.expression import NEW
from shamble.model.model import Model


class RandomKeys(NamedTuple):
    """Which random stream each run follows. It changes streams at each of the `breaks`."""

    keys: Keys
    """(stretch, run)"""
    breaks: tuple[float, ...] = ()

    def of(self, runs: slice) -> "RandomKeys":
        return RandomKeys(self.keys[:, runs], self.breaks)


def new_random_keys(random: Generator, runs: int) -> RandomKeys:
    return RandomKeys(
        random.integers(2**63, dtype=np.uint64) + np.arange(runs, dtype=np.uint64)[None]
    )


class Trajectories(NamedTuple):
    series: Mapping[str, Floats]
    """(time, run) arrays: each compartment, each parameter that interventions change, and each
    counted flow's events since the time before. A run that failed is NaN throughout."""
    status: Integers
    events: int = 0
    """Roughly how much work the batch took a random engine."""

    def as_increments(self) -> "Trajectories":
        """If the counted flows are still running totals."""
        counted = {
            name: np.diff(each, axis=0, prepend=0)
            for name, each in self.series.items()
            if name.startswith(NEW)
        }
        return self._replace(series={**self.series, **counted})


class Engine(Protocol):
    """Made from the model, the flows whose events are to be counted, and the Solver."""

    @property
    def width(self) -> int:
        """How many numbers a run records at each time."""

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        """Run each column of `parameters` from day 0, recording at the increasing `times`.

        There is a row for each of the model's parameters, in order, then one for `today`.
        A random engine needs `random_keys`.
        """


class Resumable(Protocol):
    """An engine whose runs can be stopped, copied and carried on, as a particle filter needs.

    Here, counted flows are running totals.
    """

    def start(self, parameters: Floats, times: Floats, keys: Keys) -> tuple[Trajectories, Floats]:
        """As `run`, but also return the runs as they stand at the last time, a row for each."""

    def resume(self, saved: Floats, times: Floats, keys: Keys) -> Trajectories:
        """Carry on saved runs, and save them again in place."""


def parameter_batch(model: Model, draws: Mapping[str, Floats], runs: int, today: float) -> Floats:
    """The model's own values in every column, except for those that are drawn."""
    batch = np.empty((len(model.parameters) + 1, runs))
    for row, (name, value) in enumerate(model.parameters.items()):
        batch[row] = draws.get(name, value)
    batch[-1] = today
    return batch


def prior_draws(
    model: Model, runs: int, seed: int, without: Collection[str] = ()
) -> dict[str, Floats]:
    """Each parameter has its own stream, so that adding one changes none of the others."""
    return {
        name: prior.quantile(stream(seed, f"prior of {name}").random(runs))
        for name, prior in model._parts.priors.items()
        if name not in without
    }
