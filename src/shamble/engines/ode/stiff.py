"""Taking a lane that has turned stiff to its next stop, alone, by Rosenbrock steps."""

from typing import NamedTuple

import numpy as np

from shamble.compile.jit import inline, kernel
from shamble.engines.interventions import TIME_TOLERANCE
from shamble.engines.mixed.lanes import Batch, Lanes
from shamble.engines.ode import rosenbrock
from shamble.engines.ode.adaptive import (
    ATOL,
    MAX_STEP_SIZE,
    MAX_STEPS,
    NEXT_OUTPUT,
    NOW,
    RECORDED,
    RTOL,
    RUN,
    SPENT,
    STEP,
    STEPS_TO_CHECK,
    STOP,
    SUSPECTED,
    SUSPECTS,
    AdaptiveWorkspace,
    cost_of_stiff_step,
    record_output,
    tidy,
)
from shamble.engines.status import OK, Status


class StiffWorkspace(NamedTuple):
    system: rosenbrock.OdeSystem
    steps: rosenbrock.RosenbrockWorkspace


def new_workspace(lanes: Lanes, work: AdaptiveWorkspace) -> StiffWorkspace:
    system = rosenbrock.OdeSystem(
        work.find_derivative, lanes.memory, lanes.state, lanes.clock, work.derivative
    )
    return StiffWorkspace(system, rosenbrock.new_workspace(len(lanes.state)))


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
    small = work.controls[ATOL, lane] / work.controls[RTOL, lane]
    rosenbrock.linearise(stiff.system, stiff.steps, lane, now, step, small)
    fastest = 0.0
    for slot in range(len(work.derivative)):
        fastest = max(fastest, -stiff.steps.jacobian[slot, slot])
        work.derivative[slot, lane] = stiff.steps.derivative[slot]
    return step * fastest > 1 or not step > 1e-14 * now


@inline
def _solve_to_stop(
    lanes: Lanes, work: AdaptiveWorkspace, stiff: StiffWorkspace, batch: Batch, lane: int
) -> int:
    controls, counts = work.controls, work.counts
    now, step, stop = controls[NOW, lane], controls[STEP, lane], controls[STOP, lane]
    rtol, atol = controls[RTOL, lane], controls[ATOL, lane]
    cost = cost_of_stiff_step(len(lanes.state))
    while now < stop:
        result = batch.times[counts[RECORDED, lane]]
        target = result if result <= stop * (1 - TIME_TOLERANCE) else stop
        step = min(max(step, 1e-14 * now), controls[MAX_STEP_SIZE, lane])
        arrives = now + 1.01 * step >= target
        end = target if arrives else now + step
        rosenbrock.linearise(stiff.system, stiff.steps, lane, now, end - now, atol / rtol)
        error = rosenbrock.try_step(stiff.system, stiff.steps, lane, now, end, rtol, atol)
        proposed = (end - now) * max(0.1, 0.85 / np.sqrt(np.sqrt(error + 1e-3)))
        step = max(step, proposed) if arrives and error <= 1 else proposed
        if error > 1 and not step > max(1e-15 * now, 1e-200):
            return Status.NOT_FINITE.value
        if error <= 1:
            now = end
            for slot in range(len(lanes.state)):
                lanes.state[slot, lane] = tidy(lanes.state[slot, lane], atol)
        if now == target < stop:
            record_output(lanes, work, batch, lane, lanes.state)
        else:
            counts[SPENT, lane] += cost
        if counts[SPENT, lane] > MAX_STEPS:
            return Status.STEP_LIMIT.value
    controls[NOW, lane] = controls[NEXT_OUTPUT, lane] = stop
    return OK
