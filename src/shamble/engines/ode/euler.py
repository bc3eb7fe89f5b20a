"""Euler's method on a block of lanes, in steps of dt from day 0.

An intervention splits the step that it falls in, and a result between two steps is read off the
straight line that joins them, so the times asked for never change the path.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.codegen import Pass, Routine
from shamble.compile.jit import call, inline, kernel, subroutine
from shamble.engines.mechanics.interventions import next_event
from shamble.engines.mechanics.schedule import PLUS_TOL
from shamble.engines.mechanics.time_switches import MARGIN, MARGIN_AT_ZERO
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, load, skip_idle
from shamble.engines.mixed.program import Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import OK, Status
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    substitute,
    total,
)
from shamble.model.expressions.names import TIME


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    just_after = {TIME: Name(TIME) * Number(1 + MARGIN) + Number(MARGIN_AT_ZERO)}
    rates = _limited_by_sources(system, [substitute(rate, just_after) for rate in rates])
    derivatives = system.derivatives(rates)

    def after(step: Expr) -> dict[str, Expr]:
        moved = {slot: Name(slot) + step * slope for slot, slope in derivatives.items()}
        return moved | {slot: Call("most", (ZERO, moved[slot])) for slot in system.layout.names}

    to_target = after(Name("@target") - Name(TIME))
    between = {f"@between:{slot}": value for slot, value in to_target.items()}
    advance = [Pass({**to_target, TIME: Name("@target")})]
    return Scheme(
        groups={"target": ["@target"], "dt": ["@dt"], "between": [*between]},
        routines={
            "whole_step": Routine([Pass(after(Name("@dt")))], all_lanes=True),
            "advance_all": Routine(advance, all_lanes=True),
            "advance_one": Routine(advance),
            "peek": Routine([Pass(between)], all_lanes=True),
        },
    )


def _limited_by_sources(system: Reactions, rates: list[Expr]) -> list[Expr]:
    """Flows at a fixed rate share what their source has, if that would not last the step."""
    pairs, demands = [], dict[str, list[Expr]]()
    for written, reaction in zip(rates, system.reactions, strict=True):
        rate = system.defined_when_empty(reaction, written)
        sources = system.overdrawn(reaction, written)
        pairs.append((rate, sources))
        for name in sources:
            taken = -sum(reaction.changes.get(slot, 0) for slot in system.stages[name])
            demands.setdefault(name, []).append(Number(taken) * Call("most", (rate, ZERO)))
    limited = []
    for rate, sources in pairs:
        for name in sources:
            share = system.totals[name] / (Name("@dt") * total(demands[name]))
            rate = Call("min", (rate, Call("most", (rate, ZERO)) * Call("least", (share, ONE))))
        limited.append(rate)
    return limited


class EulerWorkspace(NamedTuple):
    whole_step: int
    """The usual step, which leaves the clock alone and so has less to store."""
    advance_all: int
    advance_one: int
    peek: int
    target: Floats
    between: Floats
    dt: float
    uses_time: bool
    first_counter: int


def new_workspace(program: Program, lanes: Lanes, dt: float) -> EulerWorkspace:
    routines = (program.routines[name] for name in EulerWorkspace._fields[:4])
    views = program.layout.views(lanes.memory, "target", "between")
    lanes.memory[program.layout.groups["dt"]] = dt
    return EulerWorkspace._make(
        [*routines, *views, dt, program.uses_time, program.system.first_counter]
    )


@kernel
def solve(lanes: Lanes, work: EulerWorkspace, batch: Batch, first: int, last: int) -> None:
    for start in range(first, last, lanes.state.shape[1]):
        _solve_block(lanes, work, batch, start, min(lanes.state.shape[1], last - start))


@inline
def _solve_block(lanes: Lanes, work: EulerWorkspace, batch: Batch, first: int, width: int) -> None:
    soonest = np.inf
    for lane in range(width):
        batch.status[first + lane] = load(lanes, lane, batch, first + lane)
        if batch.status[first + lane] == OK:
            soonest = min(soonest, next_event(lanes.timetable, lane))
    status, done, split, state = batch.status[first : first + width], 0, False, lanes.state
    for index in range(len(batch.times)):
        time = batch.times[index]
        whole_steps = int(time / work.dt * PLUS_TOL)
        for step in range(done, whole_steps + 1):
            target = (step + 1) * work.dt if step < whole_steps else time
            is_due = soonest <= target * PLUS_TOL
            # Once an intervention has split a step, each lane keeps its own time to the step's end.
            if not split and (is_due or work.uses_time or step == whole_steps):
                _fill(lanes.clock, step * work.dt)
            if is_due:
                soonest, split = _intervene_until(target, lanes, work, status), True
            if step < whole_steps and split:
                _fill(work.target, target)
                call(work.advance_all, lanes.memory, 0)
                split = False
            elif step < whole_steps:
                call(work.whole_step, lanes.memory, 0)
        done, state = whole_steps, lanes.state
        if time > done * work.dt * PLUS_TOL:
            _fill(work.target, time)
            call(work.peek, lanes.memory, 0)
            state = work.between
        for row in range(len(batch.record)):
            source = state[row] if row < len(state) else lanes.constants[row - len(state)]
            _copy_lanes(source, batch.record[row, index][first : first + width])
        for row in range(work.first_counter, len(state)):
            for lane in range(width):
                lanes.state[row, lane] -= batch.record[row, index, first + lane]
    for lane in range(width):
        if batch.status[first + lane] == OK and not is_finite(state, lane):
            batch.status[first + lane] = Status.NOT_FINITE.value


@subroutine
def _intervene_until(end: float, lanes: Lanes, work: EulerWorkspace, status: Integers) -> float:
    """Take each lane through its interventions up to `end`; return the soonest still to come."""
    soonest = np.inf
    for lane in range(len(status)):
        if status[lane] != OK:
            continue
        event = skip_idle(lanes, lane, end, None)
        while event <= end * PLUS_TOL:
            if event > lanes.clock[0, lane]:
                work.target[0, lane] = event
                call(work.advance_one, lanes.memory, lane)
            intervene(lanes, lane, event, None)
            event = next_event(lanes.timetable, lane)
        soonest = min(soonest, event)
    return soonest


@inline
def _fill(row: Floats, value: float) -> None:
    for lane in range(row.shape[1]):
        row[0, lane] = value


@inline
def _copy_lanes(source: Floats, target: Floats) -> None:
    for lane in range(len(target)):
        target[lane] = source[lane]
