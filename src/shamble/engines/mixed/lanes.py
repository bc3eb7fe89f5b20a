"""A block of runs in progress: loading one, firing its interventions, and recording it.

Each array has a column for each lane. Every lane keeps its own timetable, because the day of an
intervention can be fitted.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.rng import RngState, binomial, hypergeometric
from shamble.engines.mixed.program import ModelRoutines, Program
from shamble.engines.status import Status

MAX_REPEATS = 100_000
# Times this close, relatively, are one moment: 3 × 0.1 is 0.3.
TIME_TOLERANCE = 1e-12
DAY, UNTIL, EVERY = range(3)


class Batch(NamedTuple):
    parameters: Floats
    times: Floats
    record: Floats
    """(row, time, run): the slots, then the parameters that change."""
    status: Integers


class Lanes(NamedTuple):
    """A block of memory, and views of its groups of rows."""

    memory: Floats
    constants: Floats
    state: Floats
    clock: Floats
    """The time, as the model's routines see them."""
    timing: Floats
    due: Floats
    """When each intervention next fires."""
    repeats: Floats
    began: Floats
    """When each intervention first fired, if it has yet to be undone; otherwise -1."""
    earlier: Floats
    """For each setting, the value that `until` restores."""
    effects: Floats


def new_lanes(program: Program) -> Lanes:
    memory = program.layout.allocate()
    return Lanes(memory, *(memory[program.layout.groups[group]] for group in Lanes._fields[1:]))


@inline
def load(code: ModelRoutines, lanes: Lanes, lane: int, batch: Batch, run: int) -> int:
    """Put a run in a lane, on day 0, before any intervention."""
    for row in range(len(code.order)):
        lanes.constants[row, lane] = batch.parameters[code.order[row], run]
    lanes.clock[0, lane] = 0.0
    call(code.prepare, lanes.memory, lane)
    call(code.start, lanes.memory, lane)
    for slot in range(len(lanes.state)):
        if not 0 <= lanes.state[slot, lane] < np.inf:
            return Status.BAD_START.value
    if len(lanes.due) == 0:
        return Status.OK.value
    return _draw_up_timetable(code, lanes, lane, batch.times[-1])


@subroutine
def _draw_up_timetable(code: ModelRoutines, lanes: Lanes, lane: int, last_time: float) -> int:
    call(code.timing, lanes.memory, lane)
    for event in range(len(lanes.due)):
        day = lanes.timing[3 * event + DAY, lane]
        until = lanes.timing[3 * event + UNTIL, lane]
        every = lanes.timing[3 * event + EVERY, lane]
        span = min(until, last_time) - max(day, 0.0)
        if not (day > -np.inf and until == until and every > 0) or span / every > MAX_REPEATS:
            return Status.BAD_TIMING.value
        lanes.began[event, lane] = -1.0
        lanes.repeats[event, lane] = np.ceil(-day / every) if day < 0 else 0.0
        _schedule(lanes, lane, event)
    return Status.OK.value


@inline
def _schedule(lanes: Lanes, lane: int, event: int) -> None:
    due = lanes.timing[3 * event + DAY, lane]
    if lanes.repeats[event, lane] > 0:
        due += lanes.repeats[event, lane] * lanes.timing[3 * event + EVERY, lane]
    due = max(due, 0.0)
    in_force = due < lanes.timing[3 * event + UNTIL, lane] * (1 - TIME_TOLERANCE)
    lanes.due[event, lane] = due if in_force else np.inf


@inline
def next_event(lanes: Lanes, lane: int) -> float:
    soonest = np.inf
    for event in range(len(lanes.due)):
        soonest = min(soonest, lanes.due[event, lane])
        if lanes.began[event, lane] >= 0:
            soonest = min(soonest, lanes.timing[3 * event + UNTIL, lane])
    return soonest


@subroutine
def intervene(
    code: ModelRoutines, lanes: Lanes, lane: int, now: float, rng: RngState | None
) -> None:
    """Undo what ends now, the latest first; then fire what is due, in the file's order."""
    lanes.clock[0, lane] = now
    moment = now * (1 + TIME_TOLERANCE)
    for _ in range(len(lanes.due)):
        latest, began = len(lanes.due), 0.0
        for event in range(len(lanes.due)):
            if (
                lanes.began[event, lane] >= began
                and lanes.timing[3 * event + UNTIL, lane] <= moment
            ):
                latest, began = event, lanes.began[event, lane]
        if latest == len(lanes.due):
            break
        _undo(code, lanes, lane, latest)
    for event in range(len(lanes.due)):
        if lanes.due[event, lane] <= moment:
            _fire(code, lanes, lane, event, now, rng)
    call(code.prepare, lanes.memory, lane)


@inline
def _undo(code: ModelRoutines, lanes: Lanes, lane: int, event: int) -> None:
    for row in range(len(code.settings)):
        if code.settings[row, 0] == event:
            lanes.constants[code.settings[row, 1], lane] = lanes.earlier[row, lane]
    lanes.began[event, lane] = -1.0


@inline
def _fire(
    code: ModelRoutines, lanes: Lanes, lane: int, event: int, now: float, rng: RngState | None
) -> None:
    call(code.effects, lanes.memory, lane)
    first_time = lanes.began[event, lane] < 0
    for row in range(len(code.settings)):
        if code.settings[row, 0] == event:
            if first_time:
                lanes.earlier[row, lane] = lanes.constants[code.settings[row, 1], lane]
            lanes.constants[code.settings[row, 1], lane] = lanes.effects[row, lane]
    for row in range(len(code.moves)):
        if code.moves[row, 0] == event:
            amount = lanes.effects[len(code.settings) + row, lane]
            if rng is None:
                _move(code, lanes, lane, row, amount)
            else:
                _move_people(code, lanes, lane, row, amount, rng)
    if first_time:
        lanes.began[event, lane] = now
    lanes.repeats[event, lane] += 1
    _schedule(lanes, lane, event)


@inline
def _move(code: ModelRoutines, lanes: Lanes, lane: int, row: int, amount: float) -> None:
    first, stages, target = code.moves[row, 1], code.moves[row, 2], code.moves[row, 3]
    if amount <= 0:
        return
    if stages > 0:
        present = 0.0
        for slot in range(first, first + stages):
            present += lanes.state[slot, lane]
        if present <= 0:
            return
        amount = present if amount > present else amount
        for slot in range(first, first + stages):
            lanes.state[slot, lane] *= 1 - amount / present
    if target >= 0:
        lanes.state[target, lane] += amount


@inline
def _move_people(
    code: ModelRoutines, lanes: Lanes, lane: int, row: int, amount: float, rng: RngState
) -> None:
    """A share takes each person with that chance. Any other amount is rounded."""
    first, stages, target = code.moves[row, 1], code.moves[row, 2], code.moves[row, 3]
    if amount <= 0:
        return
    present = 0.0
    for slot in range(first, first + stages):
        present += lanes.state[slot, lane]
    if code.moves[row, 4]:
        amount = binomial(rng, present, amount / present)
    amount = np.floor(amount + 0.5)
    amount = left = present if stages and amount > present else amount
    for slot in range(first, first + stages):
        present -= lanes.state[slot, lane]
        taken = hypergeometric(rng, lanes.state[slot, lane], present, left)
        lanes.state[slot, lane] -= taken
        left -= taken
    if target >= 0:
        lanes.state[target, lane] += amount


@inline
def is_finite(values: Floats, lane: int) -> bool:
    nothing = 0.0
    for row in range(len(values)):
        nothing += 0.0 * values[row, lane]
    return nothing == 0


@subroutine
def is_idle(code: ModelRoutines, lanes: Lanes, lane: int, time: float) -> bool:
    """Whether the interventions due at this time would leave the present state as it is."""
    now, moment = lanes.clock[0, lane], time * (1 + TIME_TOLERANCE)
    lanes.clock[0, lane] = time
    call(code.effects, lanes.memory, lane)
    lanes.clock[0, lane] = now
    concerned, idle = False, True
    for row in range(len(code.settings)):
        event, value = code.settings[row, 0], lanes.constants[code.settings[row, 1], lane]
        if lanes.due[event, lane] <= moment:
            concerned, idle = True, idle and lanes.effects[row, lane] == value
        if lanes.began[event, lane] >= 0 and lanes.timing[3 * event + UNTIL, lane] <= moment:
            concerned, idle = True, idle and lanes.earlier[row, lane] == value
    for row in range(len(code.moves)):
        if lanes.due[code.moves[row, 0], lane] <= moment:
            concerned, idle = True, idle and lanes.effects[len(code.settings) + row, lane] <= 0
    return concerned and idle


@inline
def skip_idle(
    code: ModelRoutines, lanes: Lanes, lane: int, end: float, rng: RngState | None
) -> float:
    """Get past interventions before `end` that do nothing, and return the time of the next.

    They must not split a step, or a what-if with no effect would differ from its baseline.
    """
    now, event = lanes.clock[0, lane], next_event(lanes, lane)
    while event < end * (1 - TIME_TOLERANCE) and is_idle(code, lanes, lane, event):
        intervene(code, lanes, lane, event, rng)
        lanes.clock[0, lane] = now
        event = next_event(lanes, lane)
    return event
