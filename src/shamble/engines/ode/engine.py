"""The engines that solve a well-mixed model's equations."""

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.memory import LANES
from shamble.engines.engine import RandomKeys, Trajectories
from shamble.engines.mixed.engine import MixedEngine
from shamble.engines.ode import adaptive, euler, tsitouras
from shamble.runtime.workers import stop_if_cancelled

# Steps times lanes times slots: a few hundredths of a second.
WORK_BETWEEN_POLLS = 10_000_000
# Switches in time are stops. For any other change with time, this samples the rates once a day.
MAX_STEP_IF_RATES_USE_TIME = 1.7
# Unless a run is so long that this would use up its steps.
MOST_STEPS_TO_FOLLOW_TIME = 50_000


class OdeEngine(MixedEngine):
    scheme = staticmethod(tsitouras.scheme)

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        program, batch = self.program, self.new_batch(parameters, times)
        max_step = np.inf
        if program.uses_time:
            max_step = max(MAX_STEP_IF_RATES_USE_TIME, times[-1] / MOST_STEPS_TO_FOLLOW_TIME)
        lanes, cost_limit = self.new_lanes(batch), WORK_BETWEEN_POLLS // program.system.rows
        work = adaptive.new_workspace(program, lanes, batch, self.solver.rtol, max_step)
        stiff_work = None
        while (outcome := adaptive.solve(lanes, work, batch, cost_limit)) != adaptive.FINISHED:
            if outcome == adaptive.MAY_BE_STIFF:
                from shamble.engines.ode import stiff

                stiff_work = stiff_work or stiff.new_workspace(program, lanes)
                stiff.examine_lanes(lanes, work, stiff_work, batch)
            stop_if_cancelled()
        return self.trajectories(batch)


class EulerEngine(MixedEngine):
    scheme = staticmethod(euler.scheme)

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        cost_of_a_run = self.program.system.rows * (self.count_steps(times) + 1)
        batch = self.new_batch(parameters, times)
        lanes = self.new_lanes(batch)
        runs, work = len(batch.status), euler.new_workspace(self.program, lanes, self.solver.dt)
        stride = LANES * (1 + int(WORK_BETWEEN_POLLS / (LANES * cost_of_a_run)))
        for first in range(0, runs, stride):
            euler.solve(lanes, work, batch, first, min(first + stride, runs))
            stop_if_cancelled()
        return self.trajectories(batch)
