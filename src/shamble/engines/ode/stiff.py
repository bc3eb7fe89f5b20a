"""Taking a lane that has turned stiff to its next stop or switch, alone, by Rosenbrock steps."""

from typing import NamedTuple

import numpy as np

from shamble.compile.jit import call, inline, kernel
from shamble.engines.mechanics.schedule import MINUS_TOL
from shamble.engines.mechanics.time_switches import just_before
from shamble.engines.mixed.lanes import Batch, Lanes
from shamble.engines.mixed.program import Program
from shamble.engines.ode import rosenbrock
from shamble.engines.ode.adaptive import (
    MAX_STEPS,
    RECORDED,
    RUN,
    SHORTEST_STEP,
    SPENT,
    SUSPECTED,
    SUSPECTS,
    AdaptiveWorkspace,
    cost_of_stiff_step,
    record_output,
)
from shamble.engines.ode.rows import (
    ATOL,
    MARGIN_TO_SWITCH,
    MAX_STEP_SIZE,
    NEXT_OUTPUT,
    NOW,
    RTOL,
    STEP,
    STEPS_TO_CHECK,
    STOP,
)
from shamble.engines.ode.tsitouras import MIN_FACTOR, STRETCH
from shamble.engines.status import OK, Status

# The next step aims a little under the tolerance, and is at most five times as long.
SAFETY, NEGLIGIBLE_ERROR = 0.85, 1e-3
# As a share of the time. A shorter step would be lost in rounding.
LEAST_STEP = 1e-14


class StiffWorkspace(NamedTuple):
    system: rosenbrock.OdeSystem
    steps: rosenbrock.RosenbrockWorkspace
    margin_at_state: int


def new_workspace(program: Program, lanes: Lanes) -> StiffWorkspace:
    views = program.layout.views(lanes.memory, "state", "clock", "derivative", "floor", "rounding")
    system = rosenbrock.OdeSystem._make([program.routines["derivative"], lanes.memory, *views])
    steps = rosenbrock.new_workspace(len(lanes.state))
    return StiffWorkspace(system, steps, program.routines["margin_at_state"])


@kernel
def examine_lanes(
    lanes: Lanes, work: AdaptiveWorkspace, stiff: StiffWorkspace, batch: Batch
) -> None:
    for index in range(work.totals[SUSPECTED]):
        lane = work.counts[SUSPECTS, index]
        if _is_stiff(work, stiff, lane):
            status = _solve_to_stop(lanes, work, stiff, batch, lane)
            batch.status[work.counts[RUN, lane]] = status
            if status != OK:
                work.controls[STEPS_TO_CHECK, lane] = 0
    work.totals[SUSPECTED] = 0


@inline
def _is_stiff(work: AdaptiveWorkspace, stiff: StiffWorkspace, lane: int) -> bool:
    """Whether stability, not accuracy, limits the explicit step."""
    now, step = work.controls[NOW, lane], work.controls[STEP, lane]
    rtol, atol = work.controls[RTOL, lane], work.controls[ATOL, lane]
    rosenbrock.linearise(stiff.system, stiff.steps, lane, now, step, rtol, atol)
    fastest = 0.0
    for slot in range(len(work.derivative)):
        fastest = max(fastest, -stiff.steps.jacobian[slot, slot])
        work.derivative[slot, lane] = stiff.steps.derivative[slot]
    return step * fastest > 1 or not step > LEAST_STEP * now


@inline
def _solve_to_stop(
    lanes: Lanes, work: AdaptiveWorkspace, stiff: StiffWorkspace, batch: Batch, lane: int
) -> int:
    controls, counts = work.controls, work.counts
    now, step, stop = controls[NOW, lane], controls[STEP, lane], controls[STOP, lane]
    rtol, atol, crossed_by = controls[RTOL, lane], controls[ATOL, lane], np.inf
    while now < stop:
        output = batch.times[counts[RECORDED, lane]]
        target = output if output <= stop * MINUS_TOL else stop
        step = min(max(step, LEAST_STEP * now), controls[MAX_STEP_SIZE, lane])
        step = min(step, max((crossed_by - now) / 2, SHORTEST_STEP * now))
        arrives = now + STRETCH * step >= target
        end = target if arrives else now + step
        for slot in range(work.first_counter, len(lanes.state)):
            work.carried[slot, lane] += lanes.state[slot, lane]
            lanes.state[slot, lane], work.floor[slot, lane] = 0.0, atol
        rosenbrock.linearise(stiff.system, stiff.steps, lane, now, end - now, rtol, atol)
        error = rosenbrock.try_step(stiff.system, stiff.steps, lane, now, end, rtol, atol)
        growth = SAFETY / np.sqrt(np.sqrt(error + NEGLIGIBLE_ERROR))
        proposed = (end - now) * max(MIN_FACTOR, growth)
        step = max(step, proposed) if arrives and error <= 1 else proposed
        if error > 1 and not step > max(LEAST_STEP / 10 * now, 1e-200):
            return Status.NOT_FINITE.value
        is_kept = error <= 1
        if is_kept and _is_past_a_switch(lanes, work, stiff, lane, min(end, just_before(stop))):
            if end - now <= 4 * SHORTEST_STEP * end:
                stop = end
            else:
                is_kept, crossed_by = False, end
        now = end if is_kept else now
        crossed_by = np.inf if now >= crossed_by else crossed_by
        rosenbrock.finish_step(stiff.system, stiff.steps, lane, is_kept, atol)
        if now == target < stop:
            record_output(lanes, work, batch, lane, lanes.state)
        else:
            counts[SPENT, lane] += cost_of_stiff_step(len(lanes.state))
        if counts[SPENT, lane] > MAX_STEPS:
            return Status.STEP_LIMIT.value
    controls[NOW, lane] = controls[STOP, lane] = controls[NEXT_OUTPUT, lane] = stop
    return OK


@inline
def _is_past_a_switch(
    lanes: Lanes, work: AdaptiveWorkspace, stiff: StiffWorkspace, lane: int, time: float
) -> bool:
    lanes.clock[0, lane] = time
    call(stiff.margin_at_state, lanes.memory, lane)
    return bool(work.controls[MARGIN_TO_SWITCH, lane] < 0)
