"""Gillespie's direct method: every event, at its exact time.

Rates that change with time are thinned: events are proposed at a true upper bound of the rate
over a short window, and kept in proportion to the rate itself (Lewis and Shedler, "Simulation of
nonhomogeneous Poisson processes by thinning").
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import one_lane
from shamble.compile.jit import apart, call, inline, kernel, subroutine
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import RngState, exponential, reseed, uniform
from shamble.engines.interventions import TIME_TOLERANCE, assign_run, next_event
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, is_idle, skip_idle
from shamble.engines.mixed.program import Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.rate_checks import ROUNDED_ZERO, rate_status
from shamble.engines.recording import next_output_time, record_before
from shamble.engines.status import OK, PAUSED, Status
from shamble.engines.stochastic.guide import (
    GuideTables,
    count_events,
    find_tilts,
    is_guided,
    pace_known_events,
)
from shamble.engines.stochastic.segments import (
    COST,
    EVENTS,
    LIMIT,
    RECORDED,
    RUN,
    Segment,
    inherited_status,
    start_run,
)
from shamble.engines.stochastic.stoichiometry import (
    Stoichiometry,
    possible,
    rate_rows,
    stoichiometry,
)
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
    "@next_tilting",
    "@final_rate",
)
NEGATIVE_PART, MARK, RATE_BOUND, HORIZON, WINDOW, RESIDUAL_HAZARD, STOP = range(7)
NEXT_TILTING, FINAL_RATE = range(7, len(CONTROLS))
PROPOSALS_IN_A_WINDOW = 4.0
MOST_REACTIONS_FUSED = 12
# Tilts are found again each time that the time left has halved, unless so few events are expected,
# or so little of it is left.
FEW_EVENTS, LITTLE_TIME = 0.3, 1e-9


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    """With few reactions, an event and the rates after it are one routine with no branch to
    mispredict.

    With more, the kernel works from a table.
    """
    window = Interval(Name(TIME), Name("@horizon"))
    highest = [bounds(rate, TIME, window).high for rate in possible(system, rates)]
    routines = {"rate_bound": one_lane({"@rate_bound": system.groups.total(total(highest))})}
    if system.groups or len(rates) > MOST_REACTIONS_FUSED:
        found = rate_rows(system, rates)
        groups = {"cumulative_rates": ["@total_rate"], "controls": CONTROLS, "rates": [*found]}
        return Scheme(groups, routines | {"rates": one_lane(found), "event": one_lane({})})
    rates = possible(system, rates)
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
    still pass before an event, and STOP the next time to halt at. A guide's tilts hold until an
    event, or the NEXT_TILTING. FINAL_RATE is the total where a complete guide leads."""
    rates: Floats
    """Empty if the routines see to everything."""
    uses_time: bool
    changes: Stoichiometry
    running_totals: Floats
    rng: RngState


def reaction_table(program: Program) -> Stoichiometry:
    return stoichiometry(program.system)


def can_guide(program: Program) -> bool:
    """The ratio of chances would need the integral of a rate that changes with time."""
    return not program.uses_time


def new_workspace(program: Program, lanes: Lanes, dt: float, runs: int) -> GillespieWorkspace:
    routines = (program.routines[name] for name in ("rates", "event", "rate_bound"))
    views = (
        lanes.memory[program.layout.groups[name]]
        for name in ("cumulative_rates", "controls", "rates")
    )
    table, rng = reaction_table(program), np.zeros(1, np.uint64)
    return GillespieWorkspace._make(
        [*routines, *views, program.uses_time, table, np.zeros(len(table.rates)), rng]
    )


@kernel
def solve(
    lanes: Lanes,
    work: GillespieWorkspace,
    batch: Batch,
    segment: Segment,
    guide: GuideTables,
    cost_limit: int,
) -> bool:
    """Carry on until the cursor shows this much effort, and say whether the batch is finished."""
    cursor, controls = segment.cursor, work.controls[:, FIRST_LANE]
    while cursor[RUN] < len(batch.status) and cursor[COST] < cost_limit:
        status = _begin(lanes, work, batch, segment) if cursor[RECORDED] < 0 else OK
        while status == OK and cursor[RECORDED] < len(batch.times):
            if lanes.clock[0, FIRST_LANE] >= controls[STOP]:
                controls[STOP] = _pass_stop(controls[STOP], lanes, work, batch, segment)
                status = Status.NOT_FINITE.value if np.isnan(controls[STOP]) else OK
                continue
            allowed = min(cost_limit - cursor[COST], cursor[LIMIT] - cursor[EVENTS])
            if work.uses_time:
                status, made = _thin_to_stop(lanes, work, batch, segment, allowed)
            elif is_guided(guide, cursor[RUN]):
                status, made = _guide_to_stop(lanes, work, batch, segment, guide, allowed)
            else:
                status, made = _run_to_stop(lanes, work, batch, segment, allowed)
            cursor[EVENTS] += made
            cursor[COST] += made
            if status == PAUSED and cursor[EVENTS] >= cursor[LIMIT]:
                status = Status.EVENT_LIMIT.value
        if status != PAUSED:
            _finish(lanes, batch, segment, status)
    return cursor[RUN] == len(batch.status)


@inline
def _begin(lanes: Lanes, work: GillespieWorkspace, batch: Batch, segment: Segment) -> int:
    """Put the cursor's run on memory, from its start or from where its parent was left."""
    run, controls = segment.cursor[RUN], work.controls[:, FIRST_LANE]
    reseed(work.rng, segment.keys[run])
    if len(segment.before):
        status = inherited_status(segment, run)
        for row in range(len(segment.before) - 1):
            lanes.memory[row, FIRST_LANE] = segment.before[row, segment.parents[run]]
        assign_run(lanes.timetable, FIRST_LANE, run)
    else:
        status = start_run(lanes, FIRST_LANE, batch, run, work.rng)
    everyone = 0.0
    for slot in range(len(lanes.state)):
        everyone += lanes.state[slot, FIRST_LANE]
    segment.cursor[RECORDED] = segment.cursor[EVENTS] = 0
    segment.cursor[LIMIT] = segment.max_events or int(max(5e6, min(100 * everyone, 2e9)))
    controls[STOP] = controls[NEXT_TILTING] = lanes.clock[0, FIRST_LANE]
    controls[WINDOW], controls[RESIDUAL_HAZARD] = 1.0, exponential(work.rng)
    return status


@inline
def _finish(lanes: Lanes, batch: Batch, segment: Segment, status: int) -> None:
    run = segment.cursor[RUN]
    batch.status[run] = segment.after[-1, run] = status
    for row in range(len(segment.after) - 1):
        segment.after[row, run] = lanes.memory[row, FIRST_LANE]
    segment.cursor[RUN] += 1
    segment.cursor[RECORDED] = -1
    segment.cursor[COST] += 10


@inline
def _record_until(time: float, lanes: Lanes, batch: Batch, segment: Segment) -> float:
    """Record the present state for each output before `time`, and return the next one's time."""
    cursor, values = segment.cursor, lanes.recorded[:, FIRST_LANE]
    record = batch.record[:, :, cursor[RUN]]
    cursor[RECORDED] = record_before(time, values, batch.times, record, cursor[RECORDED])
    return next_output_time(batch.times, cursor[RECORDED])


@inline
def _pass_stop(
    now: float, lanes: Lanes, work: GillespieWorkspace, batch: Batch, segment: Segment
) -> float:
    """Intervene and record at this moment. Return the next stop, or NaN if the state is broken."""
    _record_until(now * (1 - TIME_TOLERANCE), lanes, batch, segment)
    lanes.clock[0, FIRST_LANE] = now
    if next_event(lanes.timetable, FIRST_LANE) <= now * (1 + TIME_TOLERANCE):
        intervene(lanes, FIRST_LANE, now, work.rng)
    _record_until(now * (1 + TIME_TOLERANCE) + 1e-300, lanes, batch, segment)
    return (
        min(next_event(lanes.timetable, FIRST_LANE), batch.times[-1])
        if is_finite(lanes.state, FIRST_LANE)
        else np.nan
    )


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
        if not len(work.rates):
            now, residual_hazard, quiet = _fire_until(
                min(result, stop),
                now,
                residual_hazard,
                allowed - made - 1,
                work.fire,
                lanes.memory,
                (work.cumulative_rates[-1], controls[NEGATIVE_PART], controls[MARK]),
                work.rng,
            )
            made += quiet
        total_rate = work.cumulative_rates[-1, FIRST_LANE]
        if _status(work) != OK:
            return _status(work), made
        if residual_hazard >= total_rate * (stop - now):
            now, residual_hazard, status = stop, residual_hazard - total_rate * (stop - now), OK
            break
        now += residual_hazard / total_rate
        if now > result:
            result = _record_until(now, lanes, batch, segment)
        controls[MARK, FIRST_LANE] = uniform(work.rng)
        _fire(lanes, work)
        residual_hazard = exponential(work.rng)
        made += 1
    lanes.clock[0, FIRST_LANE], controls[RESIDUAL_HAZARD, FIRST_LANE] = now, residual_hazard
    return status, made


@apart
def _fire_until(
    end: float,
    now: float,
    residual_hazard: float,
    allowed: int,
    fire: int,
    memory: Floats,
    rows: tuple[Floats, Floats, Floats],
    rng: RngState,
) -> tuple[float, float, int]:
    """The events that need nothing but firing, which are nearly all of a large outbreak's."""
    totals, negative_parts, marks = rows
    for made in range(allowed):
        total_rate = totals[FIRST_LANE]
        later = now + residual_hazard / total_rate
        is_sound = (0 < total_rate < np.inf) & (negative_parts[FIRST_LANE] == 0)
        if not (is_sound & (later < end)):
            return now, residual_hazard, made
        marks[FIRST_LANE] = uniform(rng)
        call(fire, memory, FIRST_LANE)
        now, residual_hazard = later, exponential(rng)
    return now, residual_hazard, max(allowed, 0)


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
                skip_idle(lanes, FIRST_LANE, stop * (1 + 2 * TIME_TOLERANCE), work.rng),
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
        mark = uniform(work.rng) * rate_bound
        controls[RESIDUAL_HAZARD, FIRST_LANE] = exponential(work.rng)
        _find_rates(lanes, work)
        total_rate = work.cumulative_rates[-1, FIRST_LANE]
        if _status(work) != OK:
            return _status(work), made
        if mark < total_rate:
            _record_until(now, lanes, batch, segment)
            controls[MARK, FIRST_LANE] = mark / total_rate
            _fire(lanes, work)
    return PAUSED, max(allowed, 0)


@subroutine
def _guide_to_stop(
    lanes: Lanes,
    work: GillespieWorkspace,
    batch: Batch,
    segment: Segment,
    guide: GuideTables,
    allowed: int,
) -> tuple[int, int]:
    controls, run, deadline = work.controls, segment.cursor[RUN], batch.times[-1]
    now, stop = lanes.clock[0, FIRST_LANE], controls[STOP, FIRST_LANE]
    residual_hazard, result = (
        controls[RESIDUAL_HAZARD, FIRST_LANE],
        batch.times[segment.cursor[RECORDED]],
    )
    if guide.is_complete:
        controls[FINAL_RATE, FIRST_LANE] = _final_rate(lanes, work, guide, run)
    log_ratio, tilts, made, is_new = 0.0, 1.0, 0, True
    while made < allowed and now < stop:
        if is_new:
            _find_rates(lanes, work)
            if _status(work) != OK:
                return _status(work), made
        total_rate, tilted_rate = _tilt_rates(work, guide, run, now, deadline)
        end = min(stop, controls[NEXT_TILTING, FIRST_LANE])
        is_new, made = residual_hazard < tilted_rate * (end - now), made + 1
        wait = residual_hazard / tilted_rate if is_new else end - now
        log_ratio += (tilted_rate - total_rate) * wait
        if not is_new:
            now, residual_hazard = end, residual_hazard - tilted_rate * wait
            continue
        now += wait
        if now > result:
            result = _record_until(now, lanes, batch, segment)
        reaction = _pick(work.running_totals, uniform(work.rng) * tilted_rate)
        _apply(lanes, work, reaction, 1.0)
        count_events(guide, run, reaction, 1.0)
        tilts *= guide.tilts[reaction]
        if not 1e-100 < tilts < 1e100:
            log_ratio, tilts = log_ratio - math.log(tilts), 1.0
        residual_hazard, controls[NEXT_TILTING, FIRST_LANE] = exponential(work.rng), 0.0
    guide.log_ratios[run] += log_ratio - math.log(tilts)
    lanes.clock[0, FIRST_LANE], controls[RESIDUAL_HAZARD, FIRST_LANE] = now, residual_hazard
    return OK if now >= stop else PAUSED, made


@inline
def _final_rate(lanes: Lanes, work: GillespieWorkspace, guide: GuideTables, run: int) -> float:
    """It tries the state at the end, and goes back."""
    for aim in range(len(guide.pivots)):
        _apply(lanes, work, guide.pivots[aim], np.rint(guide.needed[aim, run]))
    _find_rates(lanes, work)
    for aim in range(len(guide.pivots)):
        _apply(lanes, work, guide.pivots[aim], -np.rint(guide.needed[aim, run]))
    return work.cumulative_rates[-1, FIRST_LANE]


@inline
def _tilt_rates(
    work: GillespieWorkspace, guide: GuideTables, run: int, now: float, deadline: float
) -> tuple[float, float]:
    """Return the total rate, plain and tilted, and leave the tilted one's running totals."""
    total_rate, tilted_rate, totals = 0.0, 0.0, work.running_totals
    for reaction in range(len(totals)):
        so_far = (
            totals[reaction] if len(work.rates) else work.cumulative_rates[reaction, FIRST_LANE]
        )
        guide.rates[reaction], total_rate = max(so_far - total_rate, 0.0), so_far
    is_due = now >= work.controls[NEXT_TILTING, FIRST_LANE]
    if is_due and guide.is_complete:
        fall = total_rate - work.controls[FINAL_RATE, FIRST_LANE]
        pace_known_events(guide, run, deadline - now, fall if np.isfinite(fall) else 0.0)
    elif is_due:
        find_tilts(guide, run, deadline - now)
    for reaction in range(len(totals)):
        totals[reaction] = tilted_rate = tilted_rate + guide.rates[reaction] * guide.tilts[reaction]
    if is_due:
        left = deadline - now
        is_last = tilted_rate * left < FEW_EVENTS or left < LITTLE_TIME * deadline
        work.controls[NEXT_TILTING, FIRST_LANE] = deadline if is_last else now + left / 2
    return total_rate, tilted_rate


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
    mark = work.controls[MARK, FIRST_LANE] * work.running_totals[-1]
    _apply(lanes, work, _pick(work.running_totals, mark), 1.0)
    _find_rates(lanes, work)


@inline
def _pick(running_totals: Floats, mark: float) -> int:
    reaction = 0
    for earlier in range(len(running_totals) - 1):
        reaction += running_totals[earlier] <= mark
    return reaction


@inline
def _apply(lanes: Lanes, work: GillespieWorkspace, reaction: int, times: float) -> None:
    slots, amounts = work.changes.slots, work.changes.amounts
    for column in range(slots.shape[1]):
        lanes.state[slots[reaction, column], FIRST_LANE] += times * amounts[reaction, column]


@inline
def _status(work: GillespieWorkspace) -> int:
    negative_part, total_rate = (
        work.controls[NEGATIVE_PART, FIRST_LANE],
        work.cumulative_rates[-1, FIRST_LANE],
    )
    return rate_status(total_rate if negative_part > ROUNDED_ZERO else negative_part)
