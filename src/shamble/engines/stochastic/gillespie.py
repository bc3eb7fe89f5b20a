"""Gillespie's direct method: every event, at its exact time.

Rates that change with time are thinned: events are proposed at a true upper bound of the rate
over a short window, and kept in proportion to the rate itself (Lewis and Shedler, "Simulation of
nonhomogeneous Poisson processes by thinning").
"""

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.jit import apart, call, inline, kernel
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import RngState, exponential, reseed, uniform
from shamble.engines.mechanics.interventions import assign_run, is_idle, next_event
from shamble.engines.mechanics.rate_checks import rate_status
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL, TIME_TOLERANCE
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, skip_idle
from shamble.engines.status import OK, PAUSED, Status
from shamble.engines.stochastic.events import (
    HORIZON,
    MARK,
    NEGATIVE_PART,
    NEXT_TILTING,
    RATE_BOUND,
    RESIDUAL_HAZARD,
    STOP,
    WINDOW,
    GillespieWorkspace,
    fire_event,
    record_until,
    status_of_rates,
    update_propensities,
)
from shamble.engines.stochastic.guide import GuideTables, is_guided
from shamble.engines.stochastic.guided_events import guide_to_stop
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

# Thinning's window doubles while it expects fewer, and shrinks at four times as many.
PROPOSALS_IN_A_WINDOW = 4.0
# Without --max-events, a run is taken for a runaway after so many events, within these limits.
EVENTS_A_PERSON, LOWEST_LIMIT, HIGHEST_LIMIT = 100, 5e6, 2e9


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
    cursor, controls = segment.cursor, work.controls
    while cursor[RUN] < len(batch.status) and cursor[COST] < cost_limit:
        status = _begin(lanes, work, batch, segment) if cursor[RECORDED] < 0 else OK
        while status == OK and cursor[RECORDED] < len(batch.times):
            if lanes.clock[0, FIRST_LANE] >= controls[STOP]:
                controls[STOP] = _pass_stop(controls[STOP], lanes, work, batch, segment)
                status = Status.NOT_FINITE.value if np.isnan(controls[STOP]) else OK
                continue
            allowed = min(cost_limit - cursor[COST], cursor[LIMIT] - cursor[EVENTS])
            if work.uses_time:
                status, fired = _thinning(lanes, work, batch, segment, allowed)
            elif is_guided(guide, cursor[RUN]):
                status, fired = guide_to_stop(lanes, work, batch, segment, guide, allowed)
            else:
                status, fired = _direct_method(lanes, work, batch, segment, allowed)
            cursor[EVENTS] += fired
            cursor[COST] += fired
            if status == PAUSED and cursor[EVENTS] >= cursor[LIMIT]:
                status = Status.EVENT_LIMIT.value
        if status != PAUSED:
            _finish(lanes, batch, segment, status)
    return cursor[RUN] == len(batch.status)


@inline
def _begin(lanes: Lanes, work: GillespieWorkspace, batch: Batch, segment: Segment) -> int:
    """Put the cursor's run on memory, from its start or from where its parent was left."""
    run, controls = segment.cursor[RUN], work.controls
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
    usual = max(LOWEST_LIMIT, min(EVENTS_A_PERSON * everyone, HIGHEST_LIMIT))
    segment.cursor[LIMIT] = segment.max_events or int(usual)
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
def _pass_stop(
    now: float, lanes: Lanes, work: GillespieWorkspace, batch: Batch, segment: Segment
) -> float:
    """Intervene and record at this moment. Return the next stop, or NaN if the state is broken."""
    record_until(now * MINUS_TOL, lanes, batch, segment)
    lanes.clock[0, FIRST_LANE] = now
    if next_event(lanes.timetable, FIRST_LANE) <= now * PLUS_TOL:
        intervene(lanes, FIRST_LANE, now, work.rng)
    record_until(now * PLUS_TOL + 1e-300, lanes, batch, segment)
    if not is_finite(lanes.state, FIRST_LANE):
        return np.nan
    return min(next_event(lanes.timetable, FIRST_LANE), batch.times[-1])


@inline
def _direct_method(
    lanes: Lanes, work: GillespieWorkspace, batch: Batch, segment: Segment, allowed: int
) -> tuple[int, int]:
    """The residual hazard carries over a stop, so an idle intervention changes nothing."""
    controls = work.controls
    now = lanes.clock[0, FIRST_LANE]
    stop = controls[STOP]
    residual_hazard = controls[RESIDUAL_HAZARD]
    next_output, status, fired = batch.times[segment.cursor[RECORDED]], PAUSED, 0
    update_propensities(lanes, work)
    while fired < allowed:
        if not len(work.rates):
            now, residual_hazard, burst = _fire_until(
                min(next_output, stop),
                now,
                residual_hazard,
                allowed - fired - 1,
                work.fire,
                lanes.memory,
                work.cumulative_rates[-1],
                controls,
                work.rng,
            )
            fired += burst
        total_rate = work.cumulative_rates[-1, FIRST_LANE]
        if status_of_rates(work) != OK:
            return status_of_rates(work), fired
        if residual_hazard >= total_rate * (stop - now):
            now, residual_hazard, status = stop, residual_hazard - total_rate * (stop - now), OK
            break
        now += residual_hazard / total_rate
        if now > next_output:
            next_output = record_until(now, lanes, batch, segment)
        controls[MARK] = uniform(work.rng)
        fire_event(lanes, work)
        residual_hazard = exponential(work.rng)
        fired += 1
    lanes.clock[0, FIRST_LANE], controls[RESIDUAL_HAZARD] = now, residual_hazard
    return status, fired


@apart
def _fire_until(
    end: float,
    now: float,
    residual_hazard: float,
    allowed: int,
    fire: int,
    memory: Floats,
    totals: Floats,
    controls: Floats,
    rng: RngState,
) -> tuple[float, float, int]:
    """The events that need nothing but firing, which are nearly all of a large outbreak's."""
    for fired in range(allowed):
        total_rate = totals[FIRST_LANE]
        later = now + residual_hazard / total_rate
        is_sound = (0 < total_rate < np.inf) & (controls[NEGATIVE_PART] == 0)
        if not (is_sound & (later < end)):
            return now, residual_hazard, fired
        controls[MARK] = uniform(rng)
        call(fire, memory, FIRST_LANE)
        now, residual_hazard = later, exponential(rng)
    return now, residual_hazard, max(allowed, 0)


@inline
def _thinning(
    lanes: Lanes, work: GillespieWorkspace, batch: Batch, segment: Segment, allowed: int
) -> tuple[int, int]:
    controls, stop = work.controls, work.controls[STOP]
    for fired in range(allowed):
        now, window = lanes.clock[0, FIRST_LANE], controls[WINDOW]
        if now >= stop:
            return OK, fired
        horizon = min(now + window, batch.times[-1])
        if horizon > stop and not is_idle(lanes.timetable, FIRST_LANE, stop):
            horizon = stop
        controls[HORIZON] = horizon
        call(work.find_rate_bound, lanes.memory, FIRST_LANE)
        rate_bound = controls[RATE_BOUND]
        expected, shortest = rate_bound * (horizon - now), 1e-13 * max(now, 1.0)
        if not expected < 4 * PROPOSALS_IN_A_WINDOW and window > shortest:
            controls[WINDOW] = (horizon - now) / 4
            continue
        if rate_status(rate_bound) != OK:
            return rate_status(rate_bound), fired
        is_empty = controls[RESIDUAL_HAZARD] >= expected
        reach = horizon if is_empty else now + controls[RESIDUAL_HAZARD] / rate_bound
        if reach > stop:
            stop = skip_idle(lanes, FIRST_LANE, stop * (1 + 2 * TIME_TOLERANCE), work.rng)
            stop = controls[STOP] = min(stop, batch.times[-1])
            continue
        if is_empty:
            controls[RESIDUAL_HAZARD] -= max(expected, 0.0)
            lanes.clock[0, FIRST_LANE] = horizon
            if expected < PROPOSALS_IN_A_WINDOW:
                controls[WINDOW] = min(window * 2, 1e300)
            continue
        lanes.clock[0, FIRST_LANE] = now = reach
        mark = uniform(work.rng) * rate_bound
        controls[RESIDUAL_HAZARD] = exponential(work.rng)
        update_propensities(lanes, work)
        total_rate = work.cumulative_rates[-1, FIRST_LANE]
        if status_of_rates(work) != OK:
            return status_of_rates(work), fired
        if mark < total_rate:
            record_until(now, lanes, batch, segment)
            controls[MARK] = mark / total_rate
            fire_event(lanes, work)
    return PAUSED, max(allowed, 0)
