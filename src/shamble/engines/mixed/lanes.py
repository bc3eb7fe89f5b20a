"""A block of runs in progress, a lane for each: loading one, and carrying out its interventions."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.rng import RngState, binomial, hypergeometric, round_together
from shamble.engines.mechanics.interventions import (
    Timetable,
    assign_run,
    end_windows,
    fire,
    has_stops,
    is_idle,
    make_changes,
    next_event,
    schedule_switch,
    start_timetable,
)
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL, Changes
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
    views = [*program.layout.views(memory, "state", "constants", "clock"), memory[: program.width]]
    routines = program.routines["start"], program.routines["prepare"]
    timetable = program.interventions.timetable(memory, program.code, changes, batch.parameters)
    cells = program.system.groups.size
    return Lanes._make([memory, *views, *routines, program.order, program.moves, timetable, cells])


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
        if timetable.due[event, lane] > now * PLUS_TOL:
            continue
        fire(timetable, lane, event, now)
        for first in range(0, len(lanes.moves), lanes.cells):
            if timetable.movers[first] == event:
                _make_move(lanes, lane, first, rng)
    call(lanes.prepare, lanes.memory, lane)
    schedule_switch(timetable, lane, now)


@subroutine
def _make_move(lanes: Lanes, lane: int, first: int, rng: RngState | None) -> None:
    """At random, a share takes each person with that chance."""
    state, cells = lanes.state[:, lane], lanes.cells
    amounts = lanes.timetable.effects[len(lanes.timetable.settings) + first :][:cells, lane]
    if rng is not None:  # noqa: SIM102 (Numba prunes only a bare test for None)
        if not lanes.moves[first, IS_SHARE]:
            round_together(amounts, rng)
    for cell in range(cells):
        move, amount = lanes.moves[first + cell], amounts[cell]
        if amount <= 0:
            continue
        stages, present = state[move[FIRST_SLOT] :: cells][: move[SLOTS]], 0.0
        for people in stages:
            present += people
        if rng is not None:  # noqa: SIM102
            if move[IS_SHARE]:
                amount = binomial(rng, present, amount / present)
        amount = left = present if len(stages) and amount > present else amount
        if rng is None:
            if len(stages) and present <= 0:
                continue
            for stage in range(len(stages)):
                stages[stage] *= 1 - amount / present
        else:
            for stage in range(len(stages)):
                present -= stages[stage]
                taken = hypergeometric(rng, stages[stage], present, left)
                stages[stage] -= taken
                left -= taken
        if move[TARGET_SLOT] >= 0:
            state[move[TARGET_SLOT]] += amount


@inline
def is_finite(values: Floats, lane: int) -> bool:
    zero = 0.0  # or NaN, with no branch
    for row in range(len(values)):
        zero += 0.0 * values[row, lane]
    return zero == 0


@inline
def skip_idle(lanes: Lanes, lane: int, end: float, rng: RngState | None) -> float:
    """Get past interventions before `end` that do nothing, and return the time of the next.

    They must not split a step, or a what-if with no effect would differ from its baseline.
    """
    now, event = lanes.clock[0, lane], next_event(lanes.timetable, lane)
    while event < end * MINUS_TOL and is_idle(lanes.timetable, lane, event):
        intervene(lanes, lane, event, rng)
        lanes.clock[0, lane] = now
        event = next_event(lanes.timetable, lane)
    return event
