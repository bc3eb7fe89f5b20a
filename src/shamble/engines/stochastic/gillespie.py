"""Gillespie's direct method: every event, at its exact time.

Rates that change with time are thinned: events are proposed at a true upper bound of the rate
over a short window, and kept in proportion to the rate itself (Lewis and Shedler, "Simulation of
nonhomogeneous Poisson processes by thinning").
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import one_lane
from shamble.compile.jit import call, inline, kernel
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import exponential, uniform
from shamble.engines.interventions import TIME_TOLERANCE
from shamble.engines.mixed.lanes import Batch, Lanes, is_idle, skip_idle
from shamble.engines.mixed.program import Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.rate_checks import ROUNDED_ZERO, rate_status
from shamble.engines.status import OK, PAUSED, Status
from shamble.engines.stochastic import segments
from shamble.engines.stochastic.segments import COST, EVENTS, LIMIT, RECORDED, RUN, Segment
from shamble.engines.stochastic.stoichiometry import Stoichiometry, rate_rows, stoichiometry
from shamble.model.bounds import Interval, bounds
from shamble.model.expression import ONE, TIME, ZERO, Call, Expr, Name, substitute, total

CONTROLS = (
    "@negative_part",
    "@mark",
    "@rate_bound",
    "@horizon",
    "@window",
    "@residual_hazard",
    "@stop",
)
NEGATIVE_PART, MARK, RATE_BOUND, HORIZON, WINDOW, RESIDUAL_HAZARD, STOP = range(len(CONTROLS))
PROPOSALS_IN_A_WINDOW = 4.0
MOST_REACTIONS_FUSED = 12


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    """With few reactions, an event and the rates after it are one routine with no branch to
    mispredict.

    With more, the kernel works from a table.
    """
    window = Interval(Name(TIME), Name("@horizon"))
    highest = [bounds(rate, TIME, window).high for rate in segments.possible(system, rates)]
    routines = {"rate_bound": one_lane({"@rate_bound": system.groups.total(total(highest))})}
    if system.groups or len(rates) > MOST_REACTIONS_FUSED:
        found = rate_rows(system, rates)
        groups = {"cumulative_rates": ["@total_rate"], "controls": CONTROLS, "rates": [*found]}
        return Scheme(groups, routines | {"rates": one_lane(found), "event": one_lane({})})
    rates = segments.possible(system, rates)
    rows = [f"@cumulative_rate{index}" for index in range(max(1, len(rates)))]

    def tallied(rates: list[Expr]) -> dict[str, Expr]:
        below = total([Call("least", (rate, ZERO)) for rate in rates])
        return {
            **dict(zip(rows, _running_totals(rates or [ZERO]), strict=True)),
            "@negative_part": below,
        }

    mark = Name("@mark") * Name(rows[-1])
    passed = [ONE, *(Call("<=", (Name(row), mark)) for row in rows[:-1]), ZERO]
    fired = [before - after for before, after in pairwise(passed)][: len(rates)]
    changes = zip(system.slots, system.derivatives(fired), strict=True)
    after = {slot: Name(slot) + change for slot, change in changes}
    event = one_lane(after | tallied([substitute(rate, after) for rate in rates]))
    return Scheme(
        {"cumulative_rates": rows, "controls": CONTROLS, "rates": []},
        routines | {"rates": one_lane(tallied(rates)), "event": event},
    )


def _running_totals(rates: list[Expr]) -> list[Expr]:
    """As a shallow tree."""
    if len(rates) == 1:
        return rates
    left, right = (
        _running_totals(rates[: len(rates) // 2]),
        _running_totals(rates[len(rates) // 2 :]),
    )
    return left + [left[-1] + each for each in right]


class GillespieWorkspace(NamedTuple):
    find_rates: int
    fire: int
    find_rate_bound: int
    cumulative_rates: Floats
    """The running total of the rates."""
    controls: Floats
    """NEGATIVE_PART is the sum of any rates below zero, and MARK the share of the total that picks
    the next event. RATE_BOUND holds up to the HORIZON, a WINDOW ahead. RESIDUAL_HAZARD is what must
    still pass before an event, and STOP the next time to halt at."""
    rates: Floats
    """Empty if the routines see to everything."""
    uses_time: bool
    changes: Stoichiometry
    running_totals: Floats


def new_workspace(program: Program, lanes: Lanes, dt: float) -> GillespieWorkspace:
    routines = (program.routines[name] for name in ("rates", "event", "rate_bound"))
    views = (
        lanes.memory[program.layout.groups[name]]
        for name in ("cumulative_rates", "controls", "rates")
    )
    table = stoichiometry(program.system)
    return GillespieWorkspace._make(
        [*routines, *views, program.uses_time, table, np.zeros(len(table.rates))]
    )


@kernel
def solve(
    lanes: Lanes,
    work: GillespieWorkspace,
    batch: Batch,
    segment: Segment,
    cost_limit: int,
) -> bool:
    """Carry on until the cursor shows this much effort, and say whether the batch is finished."""
    cursor, controls = segment.cursor, work.controls
    while cursor[RUN] < len(batch.status) and cursor[COST] < cost_limit:
        status = OK
        if cursor[RECORDED] < 0:
            status = segments.begin(lanes, batch, segment)
            controls[STOP, FIRST_LANE], controls[WINDOW, FIRST_LANE] = (
                lanes.clock[0, FIRST_LANE],
                1.0,
            )
            controls[RESIDUAL_HAZARD, FIRST_LANE] = exponential(segment.rng)
        while status == OK and cursor[RECORDED] < len(batch.times):
            if lanes.clock[0, FIRST_LANE] >= controls[STOP, FIRST_LANE]:
                controls[STOP, FIRST_LANE] = segments.pass_stop(
                    controls[STOP, FIRST_LANE], lanes, batch, segment
                )
                status = Status.NOT_FINITE.value if np.isnan(controls[STOP, FIRST_LANE]) else OK
                continue
            allowed = min(cost_limit - cursor[COST], cursor[LIMIT] - cursor[EVENTS])
            if work.uses_time:
                status, made = _thin_to_stop(lanes, work, batch, segment, allowed)
            else:
                status, made = _run_to_stop(lanes, work, batch, segment, allowed)
            cursor[EVENTS] += made
            cursor[COST] += made
            if status == PAUSED and cursor[EVENTS] >= cursor[LIMIT]:
                status = Status.EVENT_LIMIT.value
        if status != PAUSED:
            segments.finish(lanes, batch, segment, status)
    return cursor[RUN] == len(batch.status)


@inline
def _run_to_stop(
    lanes: Lanes,
    work: GillespieWorkspace,
    batch: Batch,
    segment: Segment,
    allowed: int,
) -> tuple[int, int]:
    """What is owed carries over a stop, so an intervention that does nothing changes nothing."""
    controls = work.controls
    now, stop, residual_hazard = (
        lanes.clock[0, FIRST_LANE],
        controls[STOP, FIRST_LANE],
        controls[RESIDUAL_HAZARD, FIRST_LANE],
    )
    result, status, made = batch.times[segment.cursor[RECORDED]], PAUSED, 0
    _find_rates(lanes, work)
    while made < allowed:
        total_rate = work.cumulative_rates[-1, FIRST_LANE]
        if _status(work) != OK:
            return _status(work), made
        if residual_hazard >= total_rate * (stop - now):
            now, residual_hazard, status = stop, residual_hazard - total_rate * (stop - now), OK
            break
        now += residual_hazard / total_rate
        if now > result:
            result = segments.record_until(now, lanes, batch, segment)
        controls[MARK, FIRST_LANE] = uniform(segment.rng)
        _fire(lanes, work)
        residual_hazard = exponential(segment.rng)
        made += 1
    lanes.clock[0, FIRST_LANE], controls[RESIDUAL_HAZARD, FIRST_LANE] = now, residual_hazard
    return status, made


@inline
def _thin_to_stop(
    lanes: Lanes,
    work: GillespieWorkspace,
    batch: Batch,
    segment: Segment,
    allowed: int,
) -> tuple[int, int]:
    controls, stop = work.controls, work.controls[STOP, FIRST_LANE]
    for made in range(allowed):
        now, window = lanes.clock[0, FIRST_LANE], controls[WINDOW, FIRST_LANE]
        if now >= stop:
            return OK, made
        horizon = min(now + window, batch.times[-1])
        if horizon > stop and not is_idle(lanes.timetable, FIRST_LANE, stop):
            horizon = stop
        controls[HORIZON, FIRST_LANE] = horizon
        call(work.find_rate_bound, lanes.memory, FIRST_LANE)
        rate_bound = controls[RATE_BOUND, FIRST_LANE]
        expected, shortest = rate_bound * (horizon - now), 1e-13 * max(now, 1.0)
        if not expected < 4 * PROPOSALS_IN_A_WINDOW and window > shortest:
            controls[WINDOW, FIRST_LANE] = (horizon - now) / 4
            continue
        if rate_status(rate_bound) != OK:
            return rate_status(rate_bound), made
        reach = (
            horizon
            if controls[RESIDUAL_HAZARD, FIRST_LANE] >= expected
            else now + controls[RESIDUAL_HAZARD, FIRST_LANE] / rate_bound
        )
        if reach > stop:
            stop = controls[STOP, FIRST_LANE] = min(
                skip_idle(lanes, FIRST_LANE, stop * (1 + 2 * TIME_TOLERANCE), segment.rng),
                batch.times[-1],
            )
            continue
        if controls[RESIDUAL_HAZARD, FIRST_LANE] >= expected:
            controls[RESIDUAL_HAZARD, FIRST_LANE] -= max(expected, 0.0)
            lanes.clock[0, FIRST_LANE] = horizon
            controls[WINDOW, FIRST_LANE] = (
                min(window * 2, 1e300) if expected < PROPOSALS_IN_A_WINDOW else window
            )
            continue
        lanes.clock[0, FIRST_LANE] = now = reach
        mark = uniform(segment.rng) * rate_bound
        controls[RESIDUAL_HAZARD, FIRST_LANE] = exponential(segment.rng)
        _find_rates(lanes, work)
        total_rate = work.cumulative_rates[-1, FIRST_LANE]
        if _status(work) != OK:
            return _status(work), made
        if mark < total_rate:
            segments.record_until(now, lanes, batch, segment)
            controls[MARK, FIRST_LANE] = mark / total_rate
            _fire(lanes, work)
    return PAUSED, max(allowed, 0)


@inline
def _find_rates(lanes: Lanes, work: GillespieWorkspace) -> None:
    call(work.find_rates, lanes.memory, FIRST_LANE)
    if len(work.rates):
        total_rate, negative_part = 0.0, 0.0
        for reaction in range(len(work.running_totals)):
            rate = (
                work.rates[work.changes.rates[reaction], FIRST_LANE] * work.changes.shares[reaction]
            )
            total_rate, negative_part = total_rate + rate, negative_part + min(rate, 0.0)
            work.running_totals[reaction] = total_rate
        work.cumulative_rates[-1, FIRST_LANE], work.controls[NEGATIVE_PART, FIRST_LANE] = (
            total_rate,
            negative_part,
        )


@inline
def _fire(lanes: Lanes, work: GillespieWorkspace) -> None:
    """It leaves the rates up to date."""
    if not len(work.rates):
        call(work.fire, lanes.memory, FIRST_LANE)
        return
    mark, reaction = work.controls[MARK, FIRST_LANE] * work.running_totals[-1], 0
    for earlier in range(len(work.running_totals) - 1):
        reaction += work.running_totals[earlier] <= mark
    for column in range(work.changes.slots.shape[1]):
        lanes.state[work.changes.slots[reaction, column], FIRST_LANE] += work.changes.amounts[
            reaction, column
        ]
    _find_rates(lanes, work)


@inline
def _status(work: GillespieWorkspace) -> int:
    negative_part, total_rate = (
        work.controls[NEGATIVE_PART, FIRST_LANE],
        work.cumulative_rates[-1, FIRST_LANE],
    )
    return rate_status(total_rate if negative_part > ROUNDED_ZERO else negative_part)
