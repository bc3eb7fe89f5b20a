"""Adaptive integration on a block of lanes, each with its own time and step.

All lanes take an explicit step together. The few that then need attention (an output to record, a
switch, an intervention, the next run) get it one by one, so a slow run never holds up the others.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import call, inline, kernel, subroutine
from shamble.compile.memory import LANES, LANES_IN_USE
from shamble.engines.mechanics.interventions import has_stops, next_event
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL
from shamble.engines.mechanics.time_switches import just_after, just_before
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, load
from shamble.engines.mixed.program import Program
from shamble.engines.ode.rows import (
    ATOL,
    BEFORE,
    CROSSED,
    FLAGGED,
    MARGIN_TO_SWITCH,
    MAX_STEP_SIZE,
    NEXT_OUTPUT,
    NOW,
    RTOL,
    STEP,
    STEPS_TO_CHECK,
    STOP,
    TAKEN,
)
from shamble.engines.ode.tsitouras import NOISE, SAMPLES_IN_A_STEP
from shamble.engines.status import OK, Status

MAX_STEPS = 2_000_000
"""For one run, in explicit steps; a stiff step or a stop counts as several."""
COST_OF_A_STOP = 10
# Most runs end before their first check. The wait then grows with the run, up to the second.
FIRST_CHECK, LONGEST_WAIT = 100, 5000
# About what the stiff solver needs to cross a smooth stretch.
FEWEST_STIFF_STEPS = 20
# While a slot fills from nothing, its errors are judged relatively down to this share of a person.
SMALLEST_SHARE = 1e-8
# After a stop, nothing changes by more than this share in the first step, of at most 100 days.
FIRST_CHANGE, SLOWEST_RATE = 0.1, 1e-3
# As shares of the time: the shortest step that is still resolved, and what counts as at once.
SHORTEST_STEP, AT_ONCE = 1e-12, 1e-9
HALVINGS = 50  # about the bits of a float
# The stiff solver holds their square, and its work goes with their cube.
MOST_STIFF_SLOTS = 2000
# Twice what it takes from a tolerance to TINY, in case the decay slows.
E_FOLDS_TO_UNDERFLOW = 1100.0

RUN, RECORDED, SPENT, WAIT, WAITING, SUSPECTS, DUE, PLACES = range(8)
NEXT_RUN, BUSY_LANES, COST, SUSPECTED = range(4)
FINISHED, UNFINISHED, MAY_BE_STIFF = range(3)
IDLE = -1


class AdaptiveWorkspace(NamedTuple):
    step: int
    restart: int
    interpolate: int
    margin_within_step: int
    interpolate_all: int
    controls: Floats
    derivative: Floats
    output: Floats
    point: Floats
    floor: Floats
    carried: Floats
    state_switches: Floats
    first_counter: int
    record: Floats
    """The batch's, with each row in one piece."""
    counts: Integers
    """For each lane its RUN, the times RECORDED, the steps SPENT and the WAIT between its checks;
    then lists of the lanes WAITING for attention, of the SUSPECTS of stiffness, and of those that
    are DUE to record, with their PLACES in a row of the record."""
    totals: Integers
    """The NEXT_RUN to load, the COST in this call, and the BUSY_LANES and SUSPECTED lanes."""


def new_workspace(
    program: Program, lanes: Lanes, batch: Batch, rtol: float, max_step: float
) -> AdaptiveWorkspace:
    routines = [program.routines[name] for name in AdaptiveWorkspace._fields[:5]]
    views = program.layout.views(lanes.memory, *AdaptiveWorkspace._fields[5:12])
    controls, counts = views[0], np.zeros((8, LANES), np.int64)
    controls[RTOL], controls[MAX_STEP_SIZE] = rtol, max_step
    controls[FLAGGED, : int(lanes.memory[program.layout.rows[LANES_IN_USE], 0])] = 1
    counts[RUN] = IDLE
    first_counter = program.system.first_counter
    record, totals = batch.record.reshape(len(batch.record), -1), np.zeros(4, np.int64)
    return AdaptiveWorkspace._make([*routines, *views, first_counter, record, counts, totals])


@kernel
def solve(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, cost_limit: int) -> int:
    """Carry on for about so many steps of one lane, or until a lane may be stiff."""
    controls, counts = work.controls, work.counts
    work.totals[COST] = 0
    while work.totals[COST] < cost_limit:
        waiting = 0
        # Without a branch, which the processor would mispredict.
        for lane in range(controls.shape[1]):
            counts[WAITING, waiting] = lane
            waiting += controls[FLAGGED, lane] != 0
        _record_together(lanes, work, batch, waiting)
        for index in range(waiting):
            lane = counts[WAITING, index]
            if controls[CROSSED, lane] > 0 and counts[RUN, lane] != IDLE:
                _record_until_crossing(lanes, work, batch, lane)
            if controls[NOW, lane] >= controls[STOP, lane] or controls[STEPS_TO_CHECK, lane] <= 0:
                _service_lane(lanes, work, batch, lane)
        if work.totals[BUSY_LANES] == 0:
            return FINISHED
        if work.totals[SUSPECTED]:
            return MAY_BE_STIFF
        call(work.step, lanes.memory, 0)
        work.totals[COST] += controls.shape[1]
    return UNFINISHED


@inline
def record_output(
    lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int, state: Floats
) -> None:
    run, index = work.counts[RUN, lane], work.counts[RECORDED, lane]
    for slot in range(work.first_counter):
        batch.record[slot, index, run] = _clip_noise(state[slot, lane], work.controls[ATOL, lane])
    for slot in range(work.first_counter, len(state)):
        batch.record[slot, index, run] = work.carried[slot, lane] + state[slot, lane]
        work.carried[slot, lane] = -state[slot, lane]
    for row in range(len(state), len(lanes.recorded)):
        batch.record[row, index, run] = lanes.recorded[row, lane]
    work.counts[RECORDED, lane] = index + 1


@inline
def _clip_noise(value: float, atol: float) -> float:
    """Round to 0 a value that is below it only by the solver's error."""
    return 0.0 if -NOISE * atol < value < 0 else value


@inline
def _set_next_output(work: AdaptiveWorkspace, batch: Batch, lane: int) -> None:
    time = batch.times[work.counts[RECORDED, lane]]
    work.controls[NEXT_OUTPUT, lane] = min(time, work.controls[STOP, lane])


@inline
def _has_passed_output(controls: Floats, lane: int) -> bool:
    """One at the stop awaits its intervention."""
    reached = min(controls[NOW, lane], controls[STOP, lane] * MINUS_TOL)
    return bool(controls[NEXT_OUTPUT, lane] <= reached)


@inline
def _record_together(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, waiting: int) -> None:
    """The outputs within the last step, which has worked out the first of them already.

    Going row by row through all the lanes that are due keeps to a few lines of the cache.
    """
    controls, counts, due, runs = work.controls, work.counts, 0, len(batch.status)
    for index in range(waiting):
        lane = counts[DUE, due] = counts[WAITING, index]
        is_running = (controls[CROSSED, lane] == 0) & (counts[RUN, lane] != IDLE)
        due += _has_passed_output(controls, lane) & is_running
    while due:
        for index in range(due):
            lane = counts[DUE, index]
            counts[PLACES, index] = counts[RECORDED, lane] * runs + counts[RUN, lane]
        for row in range(len(lanes.recorded)):
            _record_row(lanes, work, work.record[row], row, due)
        recorded, due = due, 0
        for index in range(recorded):
            lane = counts[DUE, due] = counts[DUE, index]
            counts[RECORDED, lane] += 1
            _set_next_output(work, batch, lane)
            due += _has_passed_output(controls, lane)
        if due:
            call(work.interpolate_all, lanes.memory, 0)


@inline
def _record_row(lanes: Lanes, work: AdaptiveWorkspace, record: Floats, row: int, due: int) -> None:
    places, which = work.counts[PLACES].view(np.uint64), work.counts[DUE].view(np.uint64)
    if row < work.first_counter:
        for index in range(due):
            record[places[index]] = work.output[row, which[index]]
    elif row < len(lanes.state):
        for index in range(due):
            lane = which[index]
            record[places[index]] = work.carried[row, lane] + work.output[row, lane]
            work.carried[row, lane] = -work.output[row, lane]
    else:
        for index in range(due):
            record[places[index]] = lanes.recorded[row, which[index]]


@subroutine
def _record_until_crossing(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> None:
    """The last step is cut short there."""
    controls = work.controls
    controls[NOW, lane] = controls[STOP, lane] = _find_crossing(
        lanes.memory, lanes.clock, controls, work.margin_within_step, lane
    )
    while batch.times[work.counts[RECORDED, lane]] <= controls[STOP, lane] * MINUS_TOL:
        lanes.clock[0, lane] = batch.times[work.counts[RECORDED, lane]]
        call(work.interpolate, lanes.memory, lane)
        record_output(lanes, work, batch, lane, work.output)
    _set_next_output(work, batch, lane)
    for slot in range(len(lanes.state)):
        lanes.state[slot, lane] = _clip_noise(work.point[slot, lane], controls[ATOL, lane])


@subroutine
def _find_crossing(
    memory: Floats, clock: Floats, controls: Floats, find_margin: int, lane: int
) -> float:
    """The first time at which the last step is past a switch, with its state left in `point`."""
    taken, latest = controls[TAKEN, lane], just_before(controls[STOP, lane])
    high = min(controls[BEFORE, lane] + controls[CROSSED, lane] * taken, latest)
    low = min(high, max(high - taken / SAMPLES_IN_A_STEP, just_after(controls[BEFORE, lane])))
    controls[CROSSED, lane] = 0.0
    for halving in range(HALVINGS + 1):
        clock[0, lane] = high if halving == HALVINGS else (low + high) / 2
        call(find_margin, memory, lane)
        if controls[MARGIN_TO_SWITCH, lane] < 0:
            high = clock[0, lane]
        else:
            low = clock[0, lane]
    return high


@inline
def _service_lane(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> None:
    """See a lane past its check or its stop, giving it new runs until one is under way."""
    controls, counts = work.controls, work.counts
    while counts[RUN, lane] != IDLE or _take_next_run(lanes, work, batch, lane):
        status = batch.status[counts[RUN, lane]]
        if status == OK and controls[STEPS_TO_CHECK, lane] <= 0:
            _check_stiffness(lanes.state, work, len(batch.times), lane)
        if status == OK and controls[NOW, lane] >= controls[STOP, lane]:
            status = _pass_stop(lanes, work, batch, lane)
        if counts[SPENT, lane] > MAX_STEPS:
            status = Status.STEP_LIMIT.value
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
            controls[NOW, lane] = controls[STOP, lane] = controls[CROSSED, lane] = 0.0
            controls[STEPS_TO_CHECK, lane] = counts[WAIT, lane] = FIRST_CHECK
            atol = controls[RTOL, lane] * SMALLEST_SHARE * _one_person(lanes.state, lane)
            controls[ATOL, lane] = atol
            for slot in range(len(lanes.state)):
                work.floor[slot, lane], work.carried[slot, lane] = atol, 0.0
            for row in range(len(work.state_switches)):
                work.state_switches[row, lane] = 0.0
            work.totals[BUSY_LANES] += 1
            return True
    return False


@inline
def _one_person(state: Floats, lane: int) -> float:
    """1, or less if the model counts in shares of the population."""
    unit = 1.0
    for slot in range(len(state)):
        if 0 < state[slot, lane] < unit:
            unit = state[slot, lane]
    return max(unit, 1e-200)


@inline
def _pass_stop(lanes: Lanes, work: AdaptiveWorkspace, batch: Batch, lane: int) -> int:
    """Intervene, record, and start afresh with a step in which nothing changes by much."""
    controls, counts, now = work.controls, work.counts, work.controls[NOW, lane]
    if has_stops(lanes.timetable):
        intervene(lanes, lane, now, None)
    if not is_finite(lanes.state, lane):
        return Status.NOT_FINITE.value
    while batch.times[counts[RECORDED, lane]] <= now * PLUS_TOL:
        record_output(lanes, work, batch, lane, lanes.state)
        if counts[RECORDED, lane] == len(batch.times):
            return OK
    lanes.clock[0, lane] = just_after(now)
    call(work.restart, lanes.memory, lane)
    fastest, to_people = SLOWEST_RATE, 1 / (controls[RTOL, lane] * SMALLEST_SHARE)
    for slot in range(work.first_counter):
        if lanes.state[slot, lane] == 0:
            work.floor[slot, lane] = controls[ATOL, lane]
        size = abs(lanes.state[slot, lane]) + work.floor[slot, lane] * to_people
        fastest = max(fastest, abs(work.derivative[slot, lane]) / size)
    step = max(FIRST_CHANGE / fastest, AT_ONCE * now)
    controls[STEP, lane] = min(step, controls[MAX_STEP_SIZE, lane])
    controls[STOP, lane] = min(next_event(lanes.timetable, lane), batch.times[-1])
    _set_next_output(work, batch, lane)
    counts[SPENT, lane] += COST_OF_A_STOP
    return OK if is_finite(work.derivative, lane) else Status.NOT_FINITE.value


@inline
def _check_stiffness(state: Floats, work: AdaptiveWorkspace, outputs: int, lane: int) -> None:
    """Suspect stiffness if the stop is so many steps away that the stiff solver might pay."""
    controls, counts = work.controls, work.counts
    counts[SPENT, lane] += counts[WAIT, lane]
    controls[STEPS_TO_CHECK, lane] = counts[WAIT, lane] = min(counts[SPENT, lane], LONGEST_WAIT)
    now, step = controls[NOW, lane], controls[STEP, lane]
    for slot in range(work.first_counter):
        value, loss = state[slot, lane], -work.derivative[slot, lane]
        # A slot that runs dry in a finite time, as under a square root, is never reached by steps.
        runs_dry = step < SHORTEST_STEP * now and value < loss * AT_ONCE * now
        # One that is sure to underflow before anyone looks would take thousands to follow there.
        unseen = controls[NEXT_OUTPUT, lane] - now
        underflows = value < min(controls[ATOL, lane], loss * unseen / E_FOLDS_TO_UNDERFLOW)
        if value > 0 and (runs_dry or underflows):
            state[slot, lane], controls[STOP, lane] = 0.0, now
    stiff_steps = FEWEST_STIFF_STEPS + outputs - counts[RECORDED, lane]
    is_near = controls[STOP, lane] - now <= step * stiff_steps * cost_of_stiff_step(len(state))
    if not is_near and counts[SPENT, lane] <= MAX_STEPS and len(state) <= MOST_STIFF_SLOTS:
        counts[SUSPECTS, work.totals[SUSPECTED]] = lane
        work.totals[SUSPECTED] += 1


@inline
def cost_of_stiff_step(slots: int) -> int:
    """Roughly, in explicit steps of one lane. It has no vectors, and solves a linear system."""
    return 20 + 2 * slots
