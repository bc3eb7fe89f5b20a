"""The deterministic engines: each compiles a model, and drives its kernels over a batch."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.engines.batches import stop_if_cancelled
from shamble.engines.codegen import LANES
from shamble.engines.engine import Trajectories
from shamble.engines.mixed import euler, ode, tsitouras
from shamble.engines.mixed.lanes import Batch, new_lanes
from shamble.engines.mixed.program import MakeScheme, Program
from shamble.model.model import Model

MAX_EULER_STEPS = 20_000_000
# Steps times lanes times slots, between looks for Ctrl-C: a few hundredths of a second.
WORK_BETWEEN_LOOKS = 10_000_000
# A step of this length samples the rates at least once a day, so no day-long pulse slips past.
LONGEST_STEP_IF_RATES_USE_TIME = 1.7


@lru_cache(maxsize=32)
def _program(model: Model, counted: frozenset[str], make_scheme: MakeScheme) -> Program:
    return Program(model, counted, make_scheme)


def _new_batch(program: Program, parameters: Floats, times: Floats) -> Batch:
    runs = parameters.shape[1]
    record = np.empty((program.width, len(times), runs))
    # Numba compiles afresh for each kind of array, so hand it only plain, writable ones.
    return Batch(
        np.array(parameters, float, order="C"),
        np.array(times, float),
        record,
        np.zeros(runs, np.int64),
    )


def _trajectories(program: Program, batch: Batch) -> Trajectories:
    batch.record[:, :, np.flatnonzero(batch.status)] = np.nan
    return Trajectories(program.series(batch.record), batch.status)


class OdeEngine:
    def __init__(self, model: Model, counted: Collection[str], rtol: float) -> None:
        self.program = _program(model, frozenset(counted), tsitouras.scheme)
        self.width = self.program.width
        self.rtol = rtol

    def run(self, parameters: Floats, times: Floats) -> Trajectories:
        program, slots = self.program, len(self.program.system.slots)
        batch, lanes = _new_batch(program, parameters, times), new_lanes(program)
        longest = max(LONGEST_STEP_IF_RATES_USE_TIME, times[-1] / 50_000)
        work = ode.new_work(program, lanes, self.rtol, longest if program.uses_time else np.inf)
        while not ode.solve(program.code, lanes, work, batch, WORK_BETWEEN_LOOKS // slots):
            stop_if_cancelled()
        return _trajectories(program, batch)


class EulerEngine:
    def __init__(self, model: Model, counted: Collection[str], dt: float) -> None:
        self.program = _program(model, frozenset(counted), euler.scheme)
        self.width = self.program.width
        self.dt = dt

    def run(self, parameters: Floats, times: Floats) -> Trajectories:
        program, slots = self.program, len(self.program.system.slots)
        steps = times[-1] / self.dt
        if steps > MAX_EULER_STEPS:
            raise ShambleError(
                f"Reaching day {times[-1]:g} in steps of {self.dt:g} would take more than "
                f"{MAX_EULER_STEPS:,} steps. Use a longer --dt, or --engine ode."
            )
        batch, lanes = _new_batch(program, parameters, times), new_lanes(program)
        runs, work = len(batch.status), euler.new_work(program, lanes, self.dt)
        stride = LANES * (1 + int(WORK_BETWEEN_LOOKS / (LANES * slots * (steps + 1))))
        for first in range(0, runs, stride):
            euler.solve(program.code, lanes, work, batch, first, min(first + stride, runs))
            stop_if_cancelled()
        return _trajectories(program, batch)
