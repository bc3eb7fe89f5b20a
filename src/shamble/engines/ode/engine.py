"""The well-mixed engines: each compiles a model, and drives its kernels over a batch."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.errors import ShambleError
from shamble.compile.codegen import LANES
from shamble.engines.engine import RandomKeys, Solver, Trajectories
from shamble.engines.mixed.lanes import Batch, new_lanes
from shamble.engines.mixed.program import MakeScheme, Program
from shamble.engines.ode import adaptive, euler, tsitouras
from shamble.engines.stochastic import gillespie, segments, stepped
from shamble.model.model import Model, ModelStructure
from shamble.runtime.batches import stop_if_cancelled

MAX_FIXED_STEPS = 20_000_000
# Steps times lanes times slots, between looks for Ctrl-C: a few hundredths of a second.
WORK_BETWEEN_POLLS = 10_000_000
EVENTS_BETWEEN_POLLS = 2_000_000
# A step of this length samples the rates at least once a day, so no day-long pulse slips past.
LONGEST_STEP_IF_RATES_USE_TIME = 1.7


@lru_cache(maxsize=32)
def _program(shape: ModelStructure, counted: frozenset[str], make_scheme: MakeScheme) -> Program:
    return Program(shape.model, counted, make_scheme)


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


def _count_steps(times: Floats, dt: float) -> float:
    if times[-1] / dt > MAX_FIXED_STEPS:
        raise ShambleError(
            f"Reaching day {times[-1]:g} in steps of {dt:g} would take more than "
            f"{MAX_FIXED_STEPS:,} steps. Use a longer --dt, or another --engine."
        )
    return times[-1] / dt


class OdeEngine:
    is_slow = False

    def __init__(self, model: Model, counted: Collection[str], rtol: float) -> None:
        self.program = _program(ModelStructure(model), frozenset(counted), tsitouras.scheme)
        self.width = self.program.width
        self.rtol = rtol

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        program, slots = self.program, len(self.program.system.slots)
        batch, lanes = _new_batch(program, parameters, times), new_lanes(program)
        max_step = max(LONGEST_STEP_IF_RATES_USE_TIME, times[-1] / 50_000)
        work = adaptive.new_workspace(
            program, lanes, self.rtol, max_step if program.uses_time else np.inf
        )
        while not adaptive.solve(program.code, lanes, work, batch, WORK_BETWEEN_POLLS // slots):
            stop_if_cancelled()
        return _trajectories(program, batch)


class EulerEngine:
    is_slow = False

    def __init__(self, model: Model, counted: Collection[str], dt: float) -> None:
        self.program = _program(ModelStructure(model), frozenset(counted), euler.scheme)
        self.width = self.program.width
        self.dt = dt

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        program, slots = self.program, len(self.program.system.slots)
        steps = _count_steps(times, self.dt)
        batch, lanes = _new_batch(program, parameters, times), new_lanes(program)
        runs, work = len(batch.status), euler.new_workspace(program, lanes, self.dt)
        stride = LANES * (1 + int(WORK_BETWEEN_POLLS / (LANES * slots * (steps + 1))))
        for first in range(0, runs, stride):
            euler.solve(program.code, lanes, work, batch, first, min(first + stride, runs))
            stop_if_cancelled()
        return _trajectories(program, batch)


class RandomEngine:
    is_slow = False

    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        self.solver = solver
        self.method = gillespie if solver.engine == "exact" else stepped
        self.program = _program(ModelStructure(model), frozenset(counted), self.method.scheme)
        self.width = self.program.width

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        assert random_keys is not None
        ends = [*(end for end in random_keys.breaks if end < times[-1]), times[-1]]
        cuts = np.searchsorted(times, ends, side="right")
        segments = [
            np.union1d(times[a:b], end) for a, b, end in zip([0, *cuts], cuts, ends, strict=False)
        ]
        first, saved = self.start(parameters, segments[0], random_keys.keys[0])
        if len(segments) == 1:
            return first
        parts = [first]
        for each, keys in zip(segments[1:], random_keys.keys[1:], strict=False):
            parts.append(
                self._advance(np.empty((0, len(saved))), saved, each, keys, parts[-1].status)
            )
        asked = np.isin(np.concatenate(segments), times)
        series = {
            name: np.concatenate([part.series[name] for part in parts])[asked]
            for name in first.series
        }
        return Trajectories(series, parts[-1].status, sum(part.events for part in parts))

    def start(self, parameters: Floats, times: Floats, keys: Keys) -> tuple[Trajectories, Floats]:
        saved = np.empty((len(keys), self.program.layout.groups["earlier"].stop))
        return self._advance(parameters, saved, times, keys), saved

    def resume(self, saved: Floats, times: Floats, keys: Keys) -> Trajectories:
        return self._advance(np.empty((0, len(saved))), saved, times, keys)

    def _advance(
        self,
        parameters: Floats,
        saved: Floats,
        times: Floats,
        keys: Keys,
        status: Integers | int = 0,
    ) -> Trajectories:
        if self.method is stepped:
            _count_steps(times, self.solver.dt)
        program = self.program
        batch, lanes = _new_batch(program, parameters, times), new_lanes(program)
        batch.status[:] = status
        work = self.method.new_workspace(program, lanes, self.solver.dt)
        segment = segments.new_segment(len(parameters) == 0, keys, saved, self.solver.max_events)
        cost_limit = EVENTS_BETWEEN_POLLS
        while not self.method.solve(program.code, lanes, work, batch, segment, cost_limit):
            stop_if_cancelled()
            cost_limit += EVENTS_BETWEEN_POLLS
        return _trajectories(program, batch)._replace(events=int(segment.cursor[segments.COST]))
