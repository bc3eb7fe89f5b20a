"""One run on a network or a map, made again from its random key and watched as it goes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.engines.engine import new_random_keys
from shamble.engines.solver import Solver
from shamble.engines.status import RunFailed
from shamble.engines.table import make_engine
from shamble.model.model import Model
from shamble.runtime.workers import using_threads


class Snapshot(NamedTuple):
    day: float
    tally: dict[str, float]
    run: Any
    """The engine's own state, which changes as it goes on."""
    has_plans: bool
    """Whether an intervention is still to come."""


@dataclass(frozen=True)
class Replay:
    model: Model
    solver: Solver
    parameters: Floats
    seed: int
    times: Floats
    every: float
    is_open_ended: bool
    """Whether it may end as soon as nothing more can happen."""
    threads: int

    def snapshots(self) -> Iterator[Snapshot]:
        from shamble.engines.individual.engine import IndividualEngine

        engine = make_engine(self.model, self.solver, self.model.parts.roles.cases)
        if not isinstance(engine, IndividualEngine) or not self.solver.is_random:
            raise ShambleError("Only a random run on a network or a map has people to show.")
        key = int(new_random_keys(stream(self.seed, "runs"), 1).keys[0, 0])
        record = np.empty((engine.width - len(engine.retrospective), len(self.times)))
        times = self.times.tolist()
        paused = engine.run_with_pauses(self.parameters, key, self.times, record, times)
        for time, row in zip(times, record.T, strict=True):
            try:
                with using_threads(self.threads):
                    run, has_plans = next(paused)
            except RunFailed as failure:
                raise failure.as_error(self.model.name) from None
            totals = row[: engine.tally_rows].reshape(-1, engine.cells).sum(axis=1).tolist()
            yield Snapshot(time, dict(zip(engine.tallied, totals, strict=True)), run, has_plans)
