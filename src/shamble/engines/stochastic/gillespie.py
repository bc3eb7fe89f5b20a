"""Gillespie's direct method: every event, at its exact time.

Rates that change with time are thinned: events are proposed at a true upper bound of the rate
over a short window, and kept in proportion to the rate itself (Lewis and Shedler, "Simulation of
nonhomogeneous Poisson processes by thinning").
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import Pass, Routine, one_lane
from shamble.compile.jit import call, inline, kernel
from shamble.compile.rng import exponential, uniform
from shamble.engines.mixed.lanes import MOMENT, Batch, Lanes, is_idle, skip_idle
from shamble.engines.mixed.program import Code, Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import Status
from shamble.engines.stochastic import segments
from shamble.engines.stochastic.segments import (
    EFFORT,
    EVENTS,
    LANE,
    LIMIT,
    OK,
    PAUSED,
    RECORDED,
    RUN,
    Stretch,
)
from shamble.model.bounds import Range, bounds
from shamble.model.expression import ONE, TIME, ZERO, Call, Expr, Name, substitute, total

CONTROLS = ("@below", "@mark", "@ceiling", "@horizon", "@window", "@owed", "@stop")
BELOW, MARK, CEILING, HORIZON, WINDOW, OWED, STOP = range(len(CONTROLS))
PROPOSALS_IN_A_WINDOW = 4.0
MOST_REACTIONS_FUSED = 12


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    """An event and the rates after it are one routine with no branch to mispredict."""
    rates = segments.possible(system, rates)
    rows = [f"@upto{index}" for index in range(max(1, len(rates)))]

    def tallied(rates: list[Expr]) -> dict[str, Expr]:
        below = total([Call("least", (rate, ZERO)) for rate in rates])
        return {**dict(zip(rows, _running_totals(rates or [ZERO]), strict=True)), "@below": below}

    mark = Name("@mark") * Name(rows[-1])
    passed = [ONE, *(Call("<=", (Name(row), mark)) for row in rows[:-1]), ZERO]
    fired = [before - after for before, after in pairwise(passed)][: len(rates)]
    changes = zip(system.slots, system.slopes(fired), strict=True)
    after = {slot: Name(slot) + change for slot, change in changes}
    if len(rates) <= MOST_REACTIONS_FUSED:
        event = [Pass(after | tallied([substitute(rate, after) for rate in rates]))]
    else:
        event = [Pass(after), Pass(tallied(rates))]
    window = Range(Name(TIME), Name("@horizon"))
    ceiling = total([bounds(rate, TIME, window).high for rate in rates])
    routines = {
        "rates": one_lane(tallied(rates)),
        "event": Routine(event),
        "ceiling": one_lane({"@ceiling": ceiling}),
    }
    return Scheme({"upto": rows, "controls": CONTROLS}, routines, stops_at_switches=True)


def _running_totals(rates: list[Expr]) -> list[Expr]:
    """As a shallow tree."""
    if len(rates) == 1:
        return rates
    left, right = (
        _running_totals(rates[: len(rates) // 2]),
        _running_totals(rates[len(rates) // 2 :]),
    )
    return left + [left[-1] + each for each in right]


class Work(NamedTuple):
    find_rates: int
    fire: int
    find_ceiling: int
    upto: Floats
    """The running total of the rates."""
    controls: Floats
    """The sum of any rates BELOW zero; the share of the total that MARKs the next event; a CEILING
    up to the HORIZON, a WINDOW ahead; the hazard still OWED before an event; and the next STOP."""
    uses_time: bool


def new_work(program: Program, lanes: Lanes, dt: float) -> Work:
    routines = (program.routines[name] for name in ("rates", "event", "ceiling"))
    views = (lanes.board[program.board.groups[name]] for name in ("upto", "controls"))
    return Work._make([*routines, *views, program.uses_time])


@kernel
def solve(
    code: Code, lanes: Lanes, work: Work, batch: Batch, stretch: Stretch, effort: int
) -> bool:
    """Carry on until the cursor shows this much effort, and say whether the batch is finished."""
    cursor, controls = stretch.cursor, work.controls
    while cursor[RUN] < len(batch.status) and cursor[EFFORT] < effort:
        status = OK
        if cursor[RECORDED] < 0:
            status = segments.begin(code, lanes, batch, stretch)
            controls[STOP, LANE], controls[WINDOW, LANE] = lanes.clock[0, LANE], 1.0
            controls[OWED, LANE] = exponential(stretch.dice)
        while status == OK and cursor[RECORDED] < len(batch.times):
            if lanes.clock[0, LANE] >= controls[STOP, LANE]:
                controls[STOP, LANE] = segments.pass_stop(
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
            segments.finish(lanes, batch, stretch, status)
    return cursor[RUN] == len(batch.status)


@inline
def _run_to_stop(
    code: Code, lanes: Lanes, work: Work, batch: Batch, stretch: Stretch, allowed: int
) -> tuple[int, int]:
    """What is owed carries over a stop, so an intervention that does nothing changes nothing."""
    controls = work.controls
    now, stop, owed = lanes.clock[0, LANE], controls[STOP, LANE], controls[OWED, LANE]
    result, status, made = batch.times[stretch.cursor[RECORDED]], PAUSED, 0
    call(work.find_rates, lanes.board, LANE)
    while made < allowed:
        pace = work.upto[-1, LANE]
        if not (pace < np.inf and controls[BELOW, LANE] > -1e-9):
            return _fault(work), made
        if owed >= pace * (stop - now):
            now, owed, status = stop, owed - pace * (stop - now), OK
            break
        now += owed / pace
        if now > result:
            result = segments.record_before(now, code, lanes, batch, stretch)
        controls[MARK, LANE] = uniform(stretch.dice)
        call(work.fire, lanes.board, LANE)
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
        horizon = min(now + window, batch.times[-1])
        if horizon > stop and not is_idle(code, lanes, LANE, stop):
            horizon = stop
        controls[HORIZON, LANE] = horizon
        call(work.find_ceiling, lanes.board, LANE)
        ceiling = controls[CEILING, LANE]
        expected, shortest = ceiling * (horizon - now), 1e-13 * max(now, 1.0)
        if not expected < 4 * PROPOSALS_IN_A_WINDOW and window > shortest:
            controls[WINDOW, LANE] = (horizon - now) / 4
            continue
        if not -1e-9 < ceiling < np.inf:
            return Status.NEGATIVE_RATE.value if ceiling < 0 else Status.NOT_FINITE.value, made
        reach = (
            horizon if controls[OWED, LANE] >= expected else now + controls[OWED, LANE] / ceiling
        )
        if reach > stop:
            stop = controls[STOP, LANE] = min(
                skip_idle(code, lanes, LANE, stop * (1 + 2 * MOMENT), stretch.dice), batch.times[-1]
            )
            continue
        if controls[OWED, LANE] >= expected:
            controls[OWED, LANE] -= max(expected, 0.0)
            lanes.clock[0, LANE] = horizon
            controls[WINDOW, LANE] = (
                min(window * 2, 1e300) if expected < PROPOSALS_IN_A_WINDOW else window
            )
            continue
        lanes.clock[0, LANE] = now = reach
        mark = uniform(stretch.dice) * ceiling
        controls[OWED, LANE] = exponential(stretch.dice)
        call(work.find_rates, lanes.board, LANE)
        pace = work.upto[-1, LANE]
        if not (pace < np.inf and controls[BELOW, LANE] > -1e-9):
            return _fault(work), made
        if mark < pace:
            segments.record_before(now, code, lanes, batch, stretch)
            controls[MARK, LANE] = mark / pace
            call(work.fire, lanes.board, LANE)
    return PAUSED, max(allowed, 0)


@inline
def _fault(work: Work) -> int:
    return Status.NEGATIVE_RATE.value if work.controls[BELOW, LANE] < 0 else Status.NOT_FINITE.value
