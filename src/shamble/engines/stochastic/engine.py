"""The random engines for a well-mixed population."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.engines.engine import Guidance, RandomKeys, Trajectories
from shamble.engines.mixed.engine import MixedEngine
from shamble.engines.mixed.lanes import Batch, Lanes
from shamble.engines.mixed.program import Program
from shamble.engines.stochastic import events, gillespie, guided_events, stepped
from shamble.engines.stochastic.guide import new_guide
from shamble.engines.stochastic.segments import COST, Segment
from shamble.engines.stochastic.stoichiometry import Stoichiometry
from shamble.runtime.workers import stop_if_cancelled

# A few hundredths of a second.
EVENTS_BETWEEN_POLLS = 2_000_000
# Slots times reactions. Guiding works on dense tables.
LARGEST_GUIDED_MODEL = 200_000


class RandomMethod(NamedTuple):
    reaction_table: Callable[[Program], Stoichiometry]
    can_guide: Callable[[Program], bool]
    new_workspace: Callable[[Program, Lanes, float, int], Any]
    solve: Callable[..., bool]


class RandomEngine(MixedEngine):
    method: RandomMethod

    def begin(self, parameters: Floats) -> "RandomRuns":
        return RandomRuns(self, parameters)

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        assert random_keys is not None
        ends = [*(end for end in random_keys.breaks if end < times[-1]), times[-1]]
        cuts = np.searchsorted(times, ends, side="right")
        spans = [*map(np.union1d, np.split(times, cuts), ends)]
        runs = self.begin(parameters)
        parts = [
            runs.replay(span, keys, random_keys.guidance.get(number))
            for number, (span, keys) in enumerate(zip(spans, random_keys.keys, strict=False))
        ]
        if len(parts) == 1:
            return parts[0].as_increments()
        asked = np.isin(np.concatenate(spans), times)
        series = {
            name: np.concatenate([part.series[name] for part in parts])[asked]
            for name in parts[0].series
        }
        cost = sum(part.events for part in parts)
        return Trajectories(series, parts[-1].status, cost).as_increments()

    def single_events(self) -> tuple[Mapping[str, Floats], Keys] | None:
        table = self.method.reaction_table(self.program)
        reactions = len(table.tags)
        if reactions * self.width > LARGEST_GUIDED_MODEL or not self.method.can_guide(self.program):
            return None
        changes = np.zeros((self.width, reactions))
        np.add.at(changes, (table.slots, np.arange(reactions)[:, None]), table.amounts)
        return self.program.series(changes[:, None]), table.tags


class ExactEngine(RandomEngine):
    scheme = staticmethod(events.scheme)
    method = RandomMethod(
        events.reaction_table, guided_events.can_guide, events.new_workspace, gillespie.solve
    )


class SteppedEngine(RandomEngine):
    scheme = staticmethod(stepped.scheme)
    method = RandomMethod(
        stepped.reaction_table, stepped.can_guide, stepped.new_workspace, stepped.solve
    )

    def new_batch(self, parameters: Floats, times: Floats) -> Batch:
        self.count_steps(times)
        return super().new_batch(parameters, times)


class RandomRuns:
    """The `RunsInProgress` of either engine."""

    def __init__(self, engine: RandomEngine, parameters: Floats) -> None:
        batch = engine.new_batch(np.array(parameters, order="C"), np.zeros(1))
        program = engine.program
        self.engine, self.parameters, runs = engine, batch.parameters, len(batch.status)
        self.lanes = engine.new_lanes(batch)
        self.work = engine.method.new_workspace(program, self.lanes, engine.solver.dt, runs)
        self.saved, self.earlier = np.empty((2, program.rows_in_a_run + 1, runs))
        self.tags = engine.method.reaction_table(program).tags
        self.stretches, self.log_ratios = 0, np.zeros(runs)

    def advance(
        self,
        times: Floats,
        keys: Keys,
        parents: Integers | None = None,
        guidance: Guidance | None = None,
    ) -> Trajectories:
        engine, batch = self.engine, self.engine.new_batch(self.parameters, times)
        self.saved, self.earlier = self.earlier, self.saved
        guide = new_guide(guidance, self.tags, len(keys))
        parents = np.arange(len(keys)) if parents is None else parents
        before = self.earlier if self.stretches else self.earlier[:0]
        cursor, max_events = np.array([0, -1, 0, 0, 0], np.int64), engine.solver.max_events or 0
        segment = Segment(np.array(keys), parents, before, self.saved, max_events, cursor)
        self.stretches, self.log_ratios = self.stretches + 1, guide.log_ratios
        cost_limit = EVENTS_BETWEEN_POLLS
        while not engine.method.solve(self.lanes, self.work, batch, segment, guide, cost_limit):
            stop_if_cancelled()
            cost_limit += EVENTS_BETWEEN_POLLS
        return engine.trajectories(batch, int(cursor[COST]))

    def undo(self) -> None:
        self.saved, self.earlier, self.stretches = self.earlier, self.saved, self.stretches - 1

    def replay(self, times: Floats, keys: Keys, guidance: Guidance | None) -> Trajectories:
        """A what-if that has changed a run's past must not be led back to the counts."""
        found = self.advance(times, keys, guidance=guidance)
        if guidance is None:
            return found
        is_same = np.isclose(self.log_ratios, guidance.log_ratios, 1e-9, 1e-7)
        if is_same.all():
            return found
        self.undo()
        needed = np.where(is_same, guidance.needed, np.nan)
        return self.advance(times, keys, guidance=guidance._replace(needed=needed))
