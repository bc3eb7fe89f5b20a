"""Gillespie's direct method: every event, at its exact time.

Rates that change with time are thinned: events are proposed at a true upper bound of the rate
over a short window, and kept in proportion to the rate itself (Lewis and Shedler, "Simulation of
nonhomogeneous Poisson processes by thinning").
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.engines.codegen import one_lane
from shamble.engines.dice import exponential, uniform
from shamble.engines.jit import call, inline, kernel
from shamble.engines.mixed import people
from shamble.engines.mixed.lanes import Batch, Lanes
from shamble.engines.mixed.people import (
    EFFORT,
    EVENTS,
    LANE,
    LIMIT,
    OK,
    PAUSED,
    RECORDED,
    RUN,
    Changes,
    Stretch,
)
from shamble.engines.mixed.program import Code, Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import Status
from shamble.model.bounds import Range, bounds
from shamble.model.expression import TIME, ZERO, Call, Expr, Name, total

CONTROLS = ("@total", "@below", "@ceiling", "@horizon", "@window", "@owed", "@stop")
TOTAL, BELOW, CEILING, HORIZON, WINDOW, OWED, STOP = range(len(CONTROLS))
PROPOSALS_IN_A_WINDOW = 4.0


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    rates = people.possible(system, rates)
    rows = [f"@rate{index}" for index in range(len(rates))]
    window = Range(Name(TIME), Name("@horizon"))
    below = total([Call("least", (rate, ZERO)) for rate in rates])
    found = {**dict(zip(rows, rates, strict=True)), "@total": total(rates), "@below": below}
    ceiling = total([bounds(rate, TIME, window).high for rate in rates])
    routines = {"rates": one_lane(found), "ceiling": one_lane({"@ceiling": ceiling})}
    return Scheme({"rates": rows, "controls": CONTROLS}, routines)


class Work(NamedTuple):
    find_rates: int
    find_ceiling: int
    rates: Floats
    controls: Floats
    """The TOTAL of the rates, and of those BELOW zero; their CEILING up to the HORIZON, a WINDOW
    ahead; the hazard still OWED before the next event; and the next STOP."""
    changes: Changes
    uses_time: bool


def new_work(program: Program, lanes: Lanes, changes: Changes, dt: float) -> Work:
    rates, controls = (lanes.board[program.board.groups[name]] for name in ("rates", "controls"))
    return Work(
        program.routines["rates"],
        program.routines["ceiling"],
        rates,
        controls,
        changes,
        program.uses_time,
    )


@kernel
def solve(
    code: Code, lanes: Lanes, work: Work, batch: Batch, stretch: Stretch, effort: int
) -> bool:
    """Carry on until the cursor shows this much effort, and say whether the batch is finished."""
    cursor, controls = stretch.cursor, work.controls
    while cursor[RUN] < len(batch.status) and cursor[EFFORT] < effort:
        status = OK
        if cursor[RECORDED] < 0:
            status = people.begin(code, lanes, batch, stretch)
            controls[STOP, LANE], controls[WINDOW, LANE] = lanes.clock[0, LANE], 1.0
            controls[OWED, LANE] = exponential(stretch.dice)
        while status == OK and cursor[RECORDED] < len(batch.times):
            if lanes.clock[0, LANE] >= controls[STOP, LANE]:
                controls[STOP, LANE] = people.pass_stop(
                    controls[STOP, LANE], code, lanes, batch, stretch
                )
                status = Status.NOT_FINITE.value if np.isnan(controls[STOP, LANE]) else OK
                continue
            allowed = min(effort - cursor[EFFORT], cursor[LIMIT] - cursor[EVENTS])
            if work.uses_time:
                status, made = _thin_to_stop(code, lanes, work, batch, stretch, allowed)
            else:
                status, made = _run_to_stop(code, lanes, work, batch, stretch, allowed)
            cursor[EVENTS] += made
            cursor[EFFORT] += made
            if status == PAUSED and cursor[EVENTS] >= cursor[LIMIT]:
                status = Status.EVENT_LIMIT.value
        if status != PAUSED:
            people.finish(lanes, batch, stretch, status)
    return cursor[RUN] == len(batch.status)


@inline
def _run_to_stop(
    code: Code, lanes: Lanes, work: Work, batch: Batch, stretch: Stretch, allowed: int
) -> tuple[int, int]:
    """What is owed carries over a stop, so an intervention that does nothing changes nothing."""
    controls = work.controls
    now, stop, owed = lanes.clock[0, LANE], controls[STOP, LANE], controls[OWED, LANE]
    result, status, made = batch.times[stretch.cursor[RECORDED]], PAUSED, 0
    while made < allowed:
        call(work.find_rates, lanes.board, LANE)
        pace = controls[TOTAL, LANE]
        if not (pace < np.inf and controls[BELOW, LANE] > -1e-9):
            return people.fault(work.rates) or Status.NOT_FINITE.value, made
        if owed >= pace * (stop - now):
            now, owed, status = stop, owed - pace * (stop - now), OK
            break
        now += owed / pace
        if now > result:
            result = people.record_before(now, code, lanes, batch, stretch)
        _react(lanes, work, uniform(stretch.dice) * pace)
        owed = exponential(stretch.dice)
        made += 1
    lanes.clock[0, LANE], controls[OWED, LANE] = now, owed
    return status, made


@inline
def _thin_to_stop(
    code: Code, lanes: Lanes, work: Work, batch: Batch, stretch: Stretch, allowed: int
) -> tuple[int, int]:
    controls, stop = work.controls, work.controls[STOP, LANE]
    for made in range(allowed):
        now, window = lanes.clock[0, LANE], controls[WINDOW, LANE]
        if now >= stop:
            return OK, made
        horizon = controls[HORIZON, LANE] = min(now + window, stop)
        call(work.find_ceiling, lanes.board, LANE)
        ceiling = controls[CEILING, LANE]
        expected, shortest = ceiling * (horizon - now), 1e-13 * max(now, 1.0)
        if not expected < 4 * PROPOSALS_IN_A_WINDOW and window > shortest:
            controls[WINDOW, LANE] = (horizon - now) / 4
            continue
        if not -1e-9 < ceiling < np.inf:
            return Status.NEGATIVE_RATE.value if ceiling < 0 else Status.NOT_FINITE.value, made
        if controls[OWED, LANE] >= expected:
            controls[OWED, LANE] -= max(expected, 0.0)
            lanes.clock[0, LANE] = horizon
            controls[WINDOW, LANE] = (
                min(window * 2, 1e300) if expected < PROPOSALS_IN_A_WINDOW else window
            )
            continue
        lanes.clock[0, LANE] = now = now + controls[OWED, LANE] / ceiling
        controls[OWED, LANE] = exponential(stretch.dice)
        call(work.find_rates, lanes.board, LANE)
        status = people.fault(work.rates)
        if status != OK:
            return status, made
        mark = uniform(stretch.dice) * ceiling
        if mark < controls[TOTAL, LANE]:
            people.record_before(now, code, lanes, batch, stretch)
            _react(lanes, work, mark)
    return PAUSED, max(allowed, 0)


@inline
def _react(lanes: Lanes, work: Work, mark: float) -> None:
    """Fire the reaction on whose share of the total rate the mark falls."""
    chosen, reached = 0, 0.0
    for reaction in range(len(work.rates) - 1):  # counting, since a branch would be mispredicted
        reached += work.rates[reaction, LANE]
        chosen += reached <= mark
    while work.rates[chosen, LANE] <= 0 and chosen > 0:  # only rounding can lead here
        chosen -= 1
    slots, amounts = work.changes
    for column in range(slots.shape[1]):
        lanes.state[slots[chosen, column], LANE] += amounts[chosen, column]
