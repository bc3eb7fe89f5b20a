"""Adaptive integration on a block of lanes, each with its own time and step.

All lanes take an explicit step together. The few that then need attention (a result to record, an
intervention, the next run) get it one by one, so a slow run never holds up the others. A lane that
turns stiff goes on to its next stop alone, with the stiff solver.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import call, inline, kernel
from shamble.compile.memory import LANES
from shamble.engines.interventions import TIME_TOLERANCE, next_event
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, load
from shamble.engines.mixed.program import Program
from shamble.engines.ode.tsitouras import CONTROLS, JUST_AFTER
from shamble.engines.status import OK, Status

MAX_STEPS = 2_000_000
"""For one run, in explicit steps; a stiff step counts as several."""
# Most runs end sooner, and so are never checked.
STEPS_BETWEEN_CHECKS = 100
# About what the stiff solver needs to cross a smooth stretch.
FEWEST_STIFF_STEPS = 20
# Errors are judged relatively down to a millionth of a person, since an epidemic can grow back
# from far fewer than one.
SMALLEST_SHARE = 1e-6

NOW, STEP, STOP, NEXT_OUTPUT, STEPS_TO_CHECK, ATOL, RTOL, MAX_STEP_SIZE, FLAGGED = map(
    CONTROLS.index,
    ("now", "step", "stop", "next_output", "steps_to_check", "atol", "rtol", "max_step", "flagged"),
)
RUN, RECORDED, SPENT, WAITING, SUSPECTS = range(5)
NEXT_RUN, BUSY_LANES, COST, SUSPECTED = range(4)
FINISHED, UNFINISHED, MAY_BE_STIFF = range(3)
IDLE = -1


class AdaptiveWorkspace(NamedTuple):
    step: int
    interpolate: int
    controls: Floats
    output: Floats
    counts: Integers
    """For each lane its RUN, the times RECORDED and the steps SPENT; then lists of the lanes
    WAITING for attention, and of the SUSPECTS of stiffness."""
    totals: Integers
    """The NEXT_RUN to load, the COST in this call, and the BUSY_LANES and SUSPECTED lanes."""
    find_derivative: int
    derivative: Floats


def new_workspace(
    program: Program, lanes: Lanes, rtol: float, longest_step: float
) -> AdaptiveWorkspace:
    routines, groups = program.routines, program.layout.groups
    controls, output, derivative = (
        lanes.memory[groups[name]] for name in ("controls", "output", "derivative")
    )
    controls[RTOL], controls[MAX_STEP_SIZE], controls[FLAGGED] = rtol, longest_step, 1
    counts = np.zeros((5, LANES), np.int64)
    counts[RUN] = IDLE
    return AdaptiveWorkspace(
        routines["step"],
        routines["interpolate"],
        controls,
        output,
        counts,
        np.zeros(4, np.int64),
        routines["derivative"],
        derivative,
    )


@kernel
def solve(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, cost_limit: int) -> int:
    """Carry on for about so many steps of one lane, or until a lane may be stiff."""
    controls, counts = work.controls, work.counts
    work.totals[COST] = 0
    while work.totals[COST] < cost_limit:
        waiting = 0
        for lane in range(LANES):  # without a branch, which the processor would mispredict
            counts[WAITING, waiting] = lane
            waiting += controls[FLAGGED, lane] != 0
        for index in range(waiting):
            lane = counts[WAITING, index]
            if counts[RUN, lane] != IDLE:
                _record_passed(lanes, work, batch, lane)
            if controls[NOW, lane] >= controls[STOP, lane] or controls[STEPS_TO_CHECK, lane] <= 0:
                _service_lane(lanes, work, batch, lane)
        if work.totals[BUSY_LANES] == 0:
            return FINISHED
        if work.totals[SUSPECTED]:
            return MAY_BE_STIFF
        call(work.step, lanes.memory, 0)
        work.totals[COST] += LANES
    return UNFINISHED


@inline
def record_output(
    lanes: Lanes,
    work: AdaptiveWorkspace,
    batch: Batch,
    lane: int,
    state: Floats,
) -> None:
    run, index = work.counts[RUN, lane], work.counts[RECORDED, lane]
    for slot in range(len(state)):
        batch.record[slot, index, run] = tidy(state[slot, lane], work.controls[ATOL, lane])
    for row in range(len(lanes.recorded) - len(state)):
        batch.record[len(state) + row, index, run] = lanes.constants[row, lane]
    work.counts[RECORDED, lane] = index + 1


@inline
def tidy(value: float, atol: float) -> float:
    """Round to 0 a value that is below it only by the solver's error."""
    return 0.0 if -100 * atol < value < 0 else value


@inline
def _record_passed(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> None:
    """Interpolate the results within the last step. One at the stop awaits its intervention."""
    controls = work.controls
    last = min(controls[NOW, lane], controls[STOP, lane] * (1 - TIME_TOLERANCE))
    if controls[NEXT_OUTPUT, lane] <= last:  # the step has worked this one out already
        record_output(lanes, work, batch, lane, work.output)
    while batch.times[work.counts[RECORDED, lane]] <= last:
        lanes.clock[0, lane] = batch.times[work.counts[RECORDED, lane]]
        call(work.interpolate, lanes.memory, lane)
        record_output(lanes, work, batch, lane, work.output)
    controls[NEXT_OUTPUT, lane] = min(
        batch.times[work.counts[RECORDED, lane]], controls[STOP, lane]
    )


@inline
def _service_lane(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> None:
    """See a lane past its check or its stop, giving it new runs until one is under way."""
    controls, counts = work.controls, work.counts
    while counts[RUN, lane] != IDLE or _take_next_run(lanes, work, batch, lane):
        status = batch.status[counts[RUN, lane]]
        if status == OK and controls[STEPS_TO_CHECK, lane] <= 0:
            status = _check(lanes, work, batch, lane)
        if status == OK and controls[NOW, lane] >= controls[STOP, lane]:
            status = _pass_stop(lanes, work, batch, lane)
        if status == OK and counts[RECORDED, lane] < len(batch.times):
            return
        batch.status[counts[RUN, lane]] = status
        counts[RUN, lane] = IDLE
        work.totals[BUSY_LANES] -= 1
    controls[STEP, lane] = controls[NOW, lane] = 0.0
    controls[STOP, lane] = controls[NEXT_OUTPUT, lane] = controls[STEPS_TO_CHECK, lane] = np.inf


@inline
def _take_next_run(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> bool:
    controls, counts = work.controls, work.counts
    for run in range(work.totals[NEXT_RUN], len(batch.status)):
        work.totals[NEXT_RUN] = run + 1
        batch.status[run] = load(lanes, lane, batch, run)
        if batch.status[run] == OK:
            counts[RUN, lane], counts[RECORDED, lane], counts[SPENT, lane] = run, 0, 0
            controls[NOW, lane] = controls[STOP, lane] = 0.0
            controls[STEPS_TO_CHECK, lane] = STEPS_BETWEEN_CHECKS
            controls[ATOL, lane] = controls[RTOL, lane] * SMALLEST_SHARE * _one_person(lanes, lane)
            work.totals[BUSY_LANES] += 1
            return True
    return False


@inline
def _one_person(lanes: Lanes, lane: int) -> float:
    """1, or less if the model counts in shares of the population."""
    unit = 1.0
    for slot in range(len(lanes.state)):
        if 0 < lanes.state[slot, lane] < unit:
            unit = lanes.state[slot, lane]
    return max(unit, 1e-100)


@inline
def _pass_stop(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> int:
    """Intervene, record, and start afresh with a step in which nothing changes by much."""
    controls, counts, derivative = work.controls, work.counts, work.derivative
    now = controls[NOW, lane]
    if len(lanes.timetable.due):
        intervene(lanes, lane, now, None)
    if not is_finite(lanes.state, lane):
        return Status.NOT_FINITE.value
    while batch.times[counts[RECORDED, lane]] <= now * (1 + TIME_TOLERANCE):
        record_output(lanes, work, batch, lane, lanes.state)
        if counts[RECORDED, lane] == len(batch.times):
            return OK
    lanes.clock[0, lane] = now * JUST_AFTER
    call(work.find_derivative, lanes.memory, lane)
    fastest_rate, unit = 1e-3, controls[ATOL, lane] / (controls[RTOL, lane] * SMALLEST_SHARE)
    for slot in range(len(derivative)):
        fastest_rate = max(
            fastest_rate, abs(derivative[slot, lane]) / (abs(lanes.state[slot, lane]) + unit)
        )
    controls[STEP, lane] = min(max(0.1 / fastest_rate, 1e-12 * now), controls[MAX_STEP_SIZE, lane])
    controls[STOP, lane] = min(next_event(lanes.timetable, lane), batch.times[-1])
    controls[NEXT_OUTPUT, lane] = min(batch.times[counts[RECORDED, lane]], controls[STOP, lane])
    return OK if is_finite(derivative, lane) else Status.NOT_FINITE.value


@inline
def _check(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> int:
    """Suspect stiffness if the stop is so many steps away that the stiff solver might pay."""
    controls, counts = work.controls, work.counts
    controls[STEPS_TO_CHECK, lane] = STEPS_BETWEEN_CHECKS
    counts[SPENT, lane] += STEPS_BETWEEN_CHECKS
    if counts[SPENT, lane] > MAX_STEPS:
        return Status.STEP_LIMIT.value
    steps_left = (controls[STOP, lane] - controls[NOW, lane]) / controls[STEP, lane]
    stiff_steps = FEWEST_STIFF_STEPS + len(batch.times) - counts[RECORDED, lane]
    if not steps_left <= stiff_steps * cost_of_stiff_step(len(lanes.state)):
        counts[SUSPECTS, work.totals[SUSPECTED]] = lane
        work.totals[SUSPECTED] += 1
    return OK


@inline
def cost_of_stiff_step(slots: int) -> int:
    """Roughly, in explicit steps of one lane. It has no vectors, and solves a linear system."""
    return 20 + 2 * slots
