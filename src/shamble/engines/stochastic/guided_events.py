"""Events at tilted rates, which lead a run of the exact engine to exact counts."""

import math

import numpy as np

from shamble.compile.jit import inline, subroutine
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import exponential, uniform
from shamble.engines.mixed.lanes import Batch, Lanes
from shamble.engines.mixed.program import Program
from shamble.engines.status import OK, PAUSED
from shamble.engines.stochastic.events import (
    FINAL_RATE,
    NEXT_TILTING,
    RESIDUAL_HAZARD,
    STOP,
    GillespieWorkspace,
    apply_reaction,
    pick_reaction,
    record_until,
    status_of_rates,
    update_propensities,
)
from shamble.engines.stochastic.guide import (
    GuideTables,
    count_events,
    find_tilts,
    pace_known_events,
)
from shamble.engines.stochastic.segments import RECORDED, RUN, Segment

# Tilts are found again each time that the time left has halved, unless so few events are expected,
# or so little of it is left.
FEW_EVENTS, LITTLE_TIME = 0.3, 1e-9


def can_guide(program: Program) -> bool:
    """The ratio of chances would need the integral of a rate that changes with time."""
    return not program.uses_time


@subroutine
def guide_to_stop(
    lanes: Lanes,
    work: GillespieWorkspace,
    batch: Batch,
    segment: Segment,
    guide: GuideTables,
    allowed: int,
) -> tuple[int, int]:
    controls, run, deadline = work.controls, segment.cursor[RUN], batch.times[-1]
    now, stop = lanes.clock[0, FIRST_LANE], controls[STOP]
    residual_hazard = controls[RESIDUAL_HAZARD]
    next_output = batch.times[segment.cursor[RECORDED]]
    if guide.is_complete:
        controls[FINAL_RATE] = _final_rate(lanes, work, guide, run)
    log_ratio, tilts, fired, is_new = 0.0, 1.0, 0, True
    while fired < allowed and now < stop:
        if is_new:
            update_propensities(lanes, work)
            if status_of_rates(work) != OK:
                return status_of_rates(work), fired
        total_rate, tilted_rate = _tilt_rates(work, guide, run, now, deadline)
        end = min(stop, controls[NEXT_TILTING])
        is_new, fired = residual_hazard < tilted_rate * (end - now), fired + 1
        wait = residual_hazard / tilted_rate if is_new else end - now
        log_ratio += (tilted_rate - total_rate) * wait
        if not is_new:
            now, residual_hazard = end, residual_hazard - tilted_rate * wait
            continue
        now += wait
        if now > next_output:
            next_output = record_until(now, lanes, batch, segment)
        reaction = pick_reaction(work.running_totals, uniform(work.rng) * tilted_rate)
        apply_reaction(lanes, work, reaction, 1.0)
        count_events(guide, run, reaction, 1.0)
        tilts *= guide.tilts[reaction]
        if not 1e-100 < tilts < 1e100:
            log_ratio, tilts = log_ratio - math.log(tilts), 1.0
        residual_hazard, controls[NEXT_TILTING] = exponential(work.rng), 0.0
    guide.log_ratios[run] += log_ratio - math.log(tilts)
    lanes.clock[0, FIRST_LANE], controls[RESIDUAL_HAZARD] = now, residual_hazard
    return OK if now >= stop else PAUSED, fired


@inline
def _final_rate(lanes: Lanes, work: GillespieWorkspace, guide: GuideTables, run: int) -> float:
    """It tries the state at the end, and goes back."""
    for target in range(len(guide.pivots)):
        apply_reaction(lanes, work, guide.pivots[target], np.rint(guide.needed[target, run]))
    update_propensities(lanes, work)
    for target in range(len(guide.pivots)):
        apply_reaction(lanes, work, guide.pivots[target], -np.rint(guide.needed[target, run]))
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
    is_due = now >= work.controls[NEXT_TILTING]
    if is_due and guide.is_complete:
        fall = total_rate - work.controls[FINAL_RATE]
        pace_known_events(guide, run, deadline - now, fall if np.isfinite(fall) else 0.0)
    elif is_due:
        find_tilts(guide, run, deadline - now)
    for reaction in range(len(totals)):
        totals[reaction] = tilted_rate = tilted_rate + guide.rates[reaction] * guide.tilts[reaction]
    if is_due:
        left = deadline - now
        is_last = tilted_rate * left < FEW_EVENTS or left < LITTLE_TIME * deadline
        work.controls[NEXT_TILTING] = deadline if is_last else now + left / 2
    return total_rate, tilted_rate
