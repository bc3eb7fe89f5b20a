"""What the well-mixed engines do alike: compile a model, and set out a batch for their kernels."""

from collections.abc import Collection

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.engines.engine import Trajectories
from shamble.engines.mechanics.schedule import Changes, scheduled_changes
from shamble.engines.mixed.lanes import Batch, Lanes, new_lanes
from shamble.engines.mixed.program import MakeScheme, compile_program
from shamble.engines.solver import Solver
from shamble.model.model import Model, ModelStructure

MAX_FIXED_STEPS = 20_000_000


class MixedEngine:
    scheme: MakeScheme

    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        self.program = compile_program(ModelStructure(model), frozenset(counted), self.scheme)
        self.model, self.solver, self.width = model, solver, self.program.width
        self._changes: dict[int, Changes] = {}

    def new_batch(self, parameters: Floats, times: Floats) -> Batch:
        runs = parameters.shape[1]
        record, status = np.empty((self.width, len(times), runs)), np.zeros(runs, np.int64)
        # Numba compiles afresh for each kind of array, so hand it only plain, writable ones.
        parameters = np.require(parameters, float, ["C", "W"])
        return Batch(parameters, np.array(times, float), record, status)

    def new_lanes(self, batch: Batch) -> Lanes:
        if (rows := len(batch.parameters)) not in self._changes:
            self._changes[rows] = scheduled_changes(self.model, self.program.constants, rows)
        return new_lanes(self.program, self._changes[rows], batch)

    def trajectories(self, batch: Batch, events: int = 0) -> Trajectories:
        batch.record[:, :, np.flatnonzero(batch.status)] = np.nan
        return Trajectories(self.program.series(batch.record), batch.status, events)

    def count_steps(self, times: Floats) -> float:
        if (steps := times[-1] / self.solver.dt) > MAX_FIXED_STEPS:
            raise ShambleError(
                f"Reaching day {times[-1]:g} in steps of {self.solver.dt:g} would take more than "
                f"{MAX_FIXED_STEPS:,} steps. Use a longer --dt, or another --engine."
            )
        return steps
