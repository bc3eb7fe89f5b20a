"""The random engines for a well-mixed population."""

from collections.abc import Collection
from types import ModuleType

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.engines.engine import RandomKeys, Trajectories
from shamble.engines.mixed.engine import MixedEngine
from shamble.engines.solver import Solver
from shamble.engines.stochastic import gillespie, segments, stepped
from shamble.model.model import Model
from shamble.runtime.workers import stop_if_cancelled

# A few hundredths of a second.
EVENTS_BETWEEN_POLLS = 2_000_000


class RandomEngine(MixedEngine):
    method: ModuleType

    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        super().__init__(model, counted, solver, self.method.scheme)

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        assert random_keys is not None
        ends = [*(end for end in random_keys.breaks if end < times[-1]), times[-1]]
        cuts = np.searchsorted(times, ends, side="right")
        spans = [
            np.union1d(times[a:b], end) for a, b, end in zip([0, *cuts], cuts, ends, strict=False)
        ]
        first, saved = self.start(parameters, spans[0], random_keys.keys[0])
        if len(spans) == 1:
            return first.as_increments()
        parts = [first]
        for each, keys in zip(spans[1:], random_keys.keys[1:], strict=False):
            parts.append(self._advance(parameters, saved, each, keys, True, parts[-1].status))
        asked = np.isin(np.concatenate(spans), times)
        series = {
            name: np.concatenate([part.series[name] for part in parts])[asked]
            for name in first.series
        }
        return Trajectories(
            series, parts[-1].status, sum(part.events for part in parts)
        ).as_increments()

    def start(self, parameters: Floats, times: Floats, keys: Keys) -> tuple[Trajectories, Floats]:
        saved = np.empty((len(keys), self.program.rows_in_a_run))
        return self._advance(parameters, saved, times, keys, False), saved

    def resume(self, parameters: Floats, saved: Floats, times: Floats, keys: Keys) -> Trajectories:
        return self._advance(parameters, saved, times, keys, True)

    def _advance(
        self,
        parameters: Floats,
        saved: Floats,
        times: Floats,
        keys: Keys,
        is_resumed: bool,
        status: Integers | int = 0,
    ) -> Trajectories:
        batch = self.new_batch(parameters, times)
        lanes = self.new_lanes(batch)
        batch.status[:] = status
        work = self.method.new_workspace(self.program, lanes, self.solver.dt)
        segment = segments.new_segment(is_resumed, keys, saved, self.solver.max_events)
        cost_limit = EVENTS_BETWEEN_POLLS
        while not self.method.solve(lanes, work, batch, segment, cost_limit):
            stop_if_cancelled()
            cost_limit += EVENTS_BETWEEN_POLLS
        return self.trajectories(batch, int(segment.cursor[segments.COST]))


class ExactEngine(RandomEngine):
    method = gillespie


class SteppedEngine(RandomEngine):
    method = stepped

    def _advance(
        self,
        parameters: Floats,
        saved: Floats,
        times: Floats,
        keys: Keys,
        is_resumed: bool,
        status: Integers | int = 0,
    ) -> Trajectories:
        self.count_steps(times)
        return super()._advance(parameters, saved, times, keys, is_resumed, status)
