"""One run on a network or a map, made again from its random key and watched as it goes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.engines.engine import Solver, make_engine
from shamble.engines.individual.engine import IndividualEngine
from shamble.engines.status import REASONS, RunFailed, Status
from shamble.model.model import Model
from shamble.runtime.batches import using_threads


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
    key: int
    times: Floats
    threads: int

    def snapshots(self) -> Iterator[Snapshot]:
        engine = make_engine(self.model, self.solver, self.model._parts.roles.cases)
        if not isinstance(engine, IndividualEngine) or not self.solver.is_random:
            raise ShambleError("Only a random run on a network or a map has people to show.")
        record = np.empty((len(self.times), engine.width - len(engine.retrospective)))
        run_with_pauses = engine.run_with_pauses(
            self.parameters, self.key, self.times, record, self.times.tolist()
        )
        for time, row in zip(self.times.tolist(), record, strict=True):
            try:
                with using_threads(self.threads):
                    run, has_plans = next(run_with_pauses)
            except RunFailed as failure:
                reason = failure.advice or f"{REASONS[Status(failure.status)]}."
                raise ShambleError(f"{self.model.name} cannot be run: {reason}") from None
            yield Snapshot(
                time, dict(zip(engine.tallied, row.tolist(), strict=False)), run, has_plans
            )
