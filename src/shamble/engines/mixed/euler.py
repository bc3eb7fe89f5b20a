"""Euler's method on a block of lanes, in steps of dt from day 0.

An intervention splits the step that it falls in, and a result between two steps is read off the
straight line that joins them, so the times asked for never change the path.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.engines.codegen import LANES, Pass, Routine
from shamble.engines.jit import call, inline, kernel, subroutine
from shamble.engines.mixed.lanes import (
    MOMENT,
    Batch,
    Lanes,
    intervene,
    is_finite,
    load,
    next_event,
)
from shamble.engines.mixed.program import Code, Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import Status
from shamble.model.expression import TIME, ZERO, Call, Expr, Name


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    step = Name("@target") - Name(TIME)
    ahead = {
        slot: Call("most", (ZERO, Name(slot) + step * slope))
        for slot, slope in zip(system.slots, system.slopes(rates), strict=True)
    }
    between = {f"@between:{slot}": value for slot, value in ahead.items()}
    advance = [Pass({**ahead, TIME: Name("@target")})]
    return Scheme(
        groups={"target": ["@target"], "between": [*between]},
        routines={
            "advance_all": Routine(advance, all_lanes=True),
            "advance_one": Routine(advance),
            "peek": Routine([Pass(between)], all_lanes=True),
        },
    )


class Work(NamedTuple):
    advance_all: int
    advance_one: int
    peek: int
    target: Floats
    between: Floats
    dt: float


def new_work(program: Program, lanes: Lanes, dt: float) -> Work:
    routines = (program.routines[name] for name in Work._fields[:3])
    views = (lanes.board[program.board.groups[name]] for name in ("target", "between"))
    return Work._make([*routines, *views, dt])


@kernel
def solve(code: Code, lanes: Lanes, work: Work, batch: Batch, first: int, last: int) -> None:
    for start in range(first, last, LANES):
        _solve_block(code, lanes, work, batch, start, min(LANES, last - start))


@inline
def _solve_block(
    code: Code, lanes: Lanes, work: Work, batch: Batch, first: int, width: int
) -> None:
    soonest = np.inf
    for lane in range(width):
        batch.status[first + lane] = load(code, lanes, lane, batch, first + lane)
        if batch.status[first + lane] == Status.OK.value:
            soonest = min(soonest, next_event(lanes, lane))
    done, state = 0, lanes.state
    for index in range(len(batch.times)):
        time = batch.times[index]
        whole_steps = int(time / work.dt * (1 + MOMENT))
        for step in range(done, whole_steps + 1):
            target = (step + 1) * work.dt if step < whole_steps else time
            if soonest <= target * (1 + MOMENT):
                soonest = _intervene_until(
                    target, code, lanes, work, batch.status[first : first + width]
                )
            for lane in range(LANES):
                work.target[0, lane] = target
            if step < whole_steps:
                call(work.advance_all, lanes.board, 0)
        done = whole_steps
        state = lanes.state
        if time > done * work.dt * (1 + MOMENT):
            call(work.peek, lanes.board, 0)
            state = work.between
        for row in range(len(batch.record)):
            source = state[row] if row < len(state) else lanes.constants[row - len(state)]
            _copy_lanes(source, batch.record[row, index][first : first + width])
    for lane in range(width):
        if batch.status[first + lane] == Status.OK.value and not is_finite(state, lane):
            batch.status[first + lane] = Status.NOT_FINITE.value


@subroutine
def _intervene_until(end: float, code: Code, lanes: Lanes, work: Work, status: Integers) -> float:
    """Take each lane through its interventions up to `end`; return the soonest still to come."""
    soonest = np.inf
    for lane in range(len(status)):
        if status[lane] != Status.OK.value:
            continue
        event = next_event(lanes, lane)
        while event <= end * (1 + MOMENT):
            if event > lanes.clock[0, lane]:
                work.target[0, lane] = event
                call(work.advance_one, lanes.board, lane)
            intervene(code, lanes, lane, event)
            event = next_event(lanes, lane)
        soonest = min(soonest, event)
    return soonest


@inline
def _copy_lanes(source: Floats, target: Floats) -> None:
    for lane in range(len(target)):
        target[lane] = source[lane]
