"""A block of runs in progress, a lane for each: loading one, and carrying out its interventions."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.rng import RngState, binomial, hypergeometric, round_together
from shamble.engines.mechanics.interventions import (
    EVENT,
    TIME_TOLERANCE,
    Timetable,
    assign_run,
    does_nothing,
    end_windows,
    ending,
    ends_nothing,
    fire,
    has_stops,
    make_changes,
    next_change,
    next_event,
    next_switch,
    schedule_switch,
    start_timetable,
)
from shamble.engines.mechanics.schedule import Changes
from shamble.engines.mixed.program import Program
from shamble.engines.status import OK, Status


class Batch(NamedTuple):
    parameters: Floats
    times: Floats
    record: Floats
    """(row, time, run): the slots, then the parameters that change."""
    status: Integers


FIRST_SLOT, SLOTS, TARGET_SLOT, IS_SHARE = range(4)


class Lanes(NamedTuple):
    """A block of memory, views of its groups of rows, and the model's routines."""

    memory: Floats
    state: Floats
    constants: Floats
    clock: Floats
    """The time, as the model's routines see them."""
    recorded: Floats
    """The state, then the parameters that change."""
    start: int
    """Finds the state on day 0."""
    prepare: int
    """Finds the parts of the rates that depend on parameters alone."""
    order: Integers
    """The row of the caller's parameters for each constant."""
    moves: Integers
    """For each move and cell: its source's FIRST_SLOT and number of SLOTS, its TARGET_SLOT or -1,
    and whether it IS_SHARE."""
    timetable: Timetable
    cells: int
    """How many rows each slot has."""


def new_lanes(program: Program, changes: Changes, batch: Batch) -> Lanes:
    memory = program.layout.allocate(len(batch.status))
    state, constants, clock = program.layout.views(memory, "state", "constants", "clock")
    start, prepare = program.routines["start"], program.routines["prepare"]
    timetable = program.interventions.timetable(memory, program.code, changes, batch.parameters)
    recorded = memory[: program.width]
    return Lanes(
        memory,
        state,
        constants,
        clock,
        recorded,
        start,
        prepare,
        program.order,
        program.moves,
        timetable,
        program.system.groups.size,
    )


@inline
def load(lanes: Lanes, lane: int, batch: Batch, run: int) -> int:
    """Put a run in a lane, on day 0, before any intervention."""
    for row in range(len(lanes.order)):
        lanes.constants[row, lane] = batch.parameters[lanes.order[row], run]
    lanes.clock[0, lane] = 0.0
    call(lanes.prepare, lanes.memory, lane)
    call(lanes.start, lanes.memory, lane)
    for slot in range(len(lanes.state)):
        if not 0 <= lanes.state[slot, lane] < np.inf:
            return Status.BAD_START.value
    if not has_stops(lanes.timetable):
        return OK
    assign_run(lanes.timetable, lane, run)
    return start_timetable(lanes.timetable, lane, batch.times[-1])


@subroutine
def intervene(lanes: Lanes, lane: int, now: float, rng: RngState | None) -> None:
    """Inputs and paths move first, then windows end, and then interventions fire in order."""
    timetable = lanes.timetable
    lanes.clock[0, lane] = now
    make_changes(timetable, lane, now)
    end_windows(timetable, lane, now)
    for event in range(len(timetable.due)):
        if timetable.due[event, lane] > now * (1 + TIME_TOLERANCE):
            continue
        fire(timetable, lane, event, now)
        for first in range(0, len(lanes.moves), lanes.cells):
            if timetable.movers[first] == event:
                _make_move(lanes, lane, first, rng)
    call(lanes.prepare, lanes.memory, lane)
    schedule_switch(timetable, lane, now)


@subroutine
def _make_move(lanes: Lanes, lane: int, first: int, rng: RngState | None) -> None:
    amounts = lanes.timetable.effects[len(lanes.timetable.settings) + first :][: lanes.cells, lane]
    if rng is not None:  # noqa: SIM102 (Numba prunes only a bare test for None)
        if not lanes.moves[first, IS_SHARE]:
            round_together(amounts, rng)
    for cell in range(lanes.cells):
        if amounts[cell] <= 0:
            continue
        if rng is None:
            _move(lanes.state, lane, lanes.moves[first + cell], amounts[cell], lanes.cells)
        else:
            _move_people(
                lanes.state, lane, lanes.moves[first + cell], amounts[cell], lanes.cells, rng
            )


@inline
def _move(state: Floats, lane: int, move: Integers, amount: float, cells: int) -> None:
    first, stages, target = move[FIRST_SLOT], move[SLOTS], move[TARGET_SLOT]
    if stages > 0:
        present = 0.0
        for slot in range(first, first + stages * cells, cells):
            present += state[slot, lane]
        if present <= 0:
            return
        amount = present if amount > present else amount
        for slot in range(first, first + stages * cells, cells):
            state[slot, lane] *= 1 - amount / present
    if target >= 0:
        state[target, lane] += amount


@inline
def _move_people(
    state: Floats, lane: int, move: Integers, amount: float, cells: int, rng: RngState
) -> None:
    """A share takes each person with that chance."""
    first, stages, target = move[FIRST_SLOT], move[SLOTS], move[TARGET_SLOT]
    present = 0.0
    for slot in range(first, first + stages * cells, cells):
        present += state[slot, lane]
    if move[IS_SHARE]:
        amount = binomial(rng, present, amount / present)
    amount = left = present if stages and amount > present else amount
    for slot in range(first, first + stages * cells, cells):
        present -= state[slot, lane]
        taken = hypergeometric(rng, state[slot, lane], present, left)
        state[slot, lane] -= taken
        left -= taken
    if target >= 0:
        state[target, lane] += amount


@inline
def is_finite(values: Floats, lane: int) -> bool:
    nothing = 0.0
    for row in range(len(values)):
        nothing += 0.0 * values[row, lane]
    return nothing == 0


@subroutine
def is_idle(timetable: Timetable, lane: int, time: float) -> bool:
    """Whether there are interventions at this time, and they would leave the state as it is."""
    moment, is_concerned = time * (1 + TIME_TOLERANCE), False
    for row in range(len(timetable.settings)):
        event = timetable.settings[row, EVENT]
        is_concerned |= min(timetable.due[event, lane], ending(timetable, lane, event)) <= moment
    for row in range(len(timetable.movers)):
        is_concerned |= timetable.due[timetable.movers[row], lane] <= moment
    for event in range(len(timetable.due)):
        if timetable.due[event, lane] <= moment and not does_nothing(timetable, lane, event, time):
            return False
    return (
        is_concerned
        and min(next_switch(timetable, lane), next_change(timetable, lane)) > moment
        and ends_nothing(timetable, lane, time)
    )


@inline
def skip_idle(lanes: Lanes, lane: int, end: float, rng: RngState | None) -> float:
    """Get past interventions before `end` that do nothing, and return the time of the next.

    They must not split a step, or a what-if with no effect would differ from its baseline.
    """
    now, event = lanes.clock[0, lane], next_event(lanes.timetable, lane)
    while event < end * (1 - TIME_TOLERANCE) and is_idle(lanes.timetable, lane, event):
        intervene(lanes, lane, event, rng)
        lanes.clock[0, lane] = now
        event = next_event(lanes.timetable, lane)
    return event
