"""One event of the exact engine: the propensities, picking it, and what it changes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import one_lane
from shamble.compile.jit import call, inline
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import RngState
from shamble.engines.mechanics.rate_checks import ROUNDED_ZERO, rate_status
from shamble.engines.mechanics.recording import record_before
from shamble.engines.mixed.lanes import Batch, Lanes
from shamble.engines.mixed.program import Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.stochastic.segments import RECORDED, RUN, Segment
from shamble.engines.stochastic.stoichiometry import (
    Stoichiometry,
    propensities,
    rate_rows,
    stoichiometry,
)
from shamble.model.expressions.bounds import Interval, bounds
from shamble.model.expressions.expression import ONE, ZERO, Call, Expr, Name, substitute, total
from shamble.model.expressions.names import TIME

NEGATIVE_PART, MARK, RATE_BOUND, HORIZON, WINDOW, RESIDUAL_HAZARD, STOP = range(7)
NEXT_TILTING, FINAL_RATE = range(7, 9)
CONTROLS = [f"@control{index}" for index in range(9)]
MOST_REACTIONS_FUSED = 12


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    """With few reactions, an event and the rates after it are one routine with no branch to
    mispredict.

    With more, the kernel works from a table.
    """
    window = Interval(Name(TIME), Name(CONTROLS[HORIZON]))
    highest = [bounds(rate, TIME, window).high for rate in propensities(system, rates)]
    routines = {"rate_bound": one_lane({CONTROLS[RATE_BOUND]: system.groups.total(total(highest))})}
    if system.groups or len(rates) > MOST_REACTIONS_FUSED:
        found = rate_rows(system, rates)
        groups = {"cumulative_rates": ["@total_rate"], "controls": CONTROLS, "rates": [*found]}
        return Scheme(groups, routines | {"rates": one_lane(found), "event": one_lane({})})
    rates = propensities(system, rates)
    rows = [f"@cumulative_rate{index}" for index in range(max(1, len(rates)))]

    def tallied(rates: list[Expr]) -> dict[str, Expr]:
        below = total([Call("least", (rate, ZERO)) for rate in rates])
        totals = dict(zip(rows, _running_totals(rates or [ZERO]), strict=True))
        return totals | {CONTROLS[NEGATIVE_PART]: below}

    mark = Name(CONTROLS[MARK]) * Name(rows[-1])
    passed = [ONE, *(Call("<=", (Name(row), mark)) for row in rows[:-1]), ZERO]
    fired = [before - after for before, after in pairwise(passed)][: len(rates)]
    after = {slot: Name(slot) + change for slot, change in system.derivatives(fired).items()}
    event = one_lane(after | tallied([substitute(rate, after) for rate in rates]))
    groups = {"cumulative_rates": rows, "controls": CONTROLS, "rates": []}
    return Scheme(groups, routines | {"rates": one_lane(tallied(rates)), "event": event})


def _running_totals(rates: list[Expr]) -> list[Expr]:
    """As a shallow tree."""
    if len(rates) == 1:
        return rates
    half = len(rates) // 2
    left, right = _running_totals(rates[:half]), _running_totals(rates[half:])
    return left + [left[-1] + subtotal for subtotal in right]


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


def new_workspace(program: Program, lanes: Lanes, dt: float, runs: int) -> GillespieWorkspace:
    routines = (program.routines[name] for name in ("rates", "event", "rate_bound"))
    totals, controls, rates = program.layout.views(lanes.memory, *GillespieWorkspace._fields[3:6])
    views = totals, controls[:, FIRST_LANE], rates
    table, rng = reaction_table(program), np.zeros(1, np.uint64)
    return GillespieWorkspace._make(
        [*routines, *views, program.uses_time, table, np.zeros(len(table.rates)), rng]
    )


@inline
def record_until(time: float, lanes: Lanes, batch: Batch, segment: Segment) -> float:
    """Record the present state for each output before `time`, and return the next one's time."""
    cursor, values = segment.cursor, lanes.recorded[:, FIRST_LANE]
    record = batch.record[:, :, cursor[RUN]]
    cursor[RECORDED], later = record_before(time, values, batch.times, record, cursor[RECORDED])
    return later


@inline
def update_propensities(lanes: Lanes, work: GillespieWorkspace) -> None:
    call(work.find_rates, lanes.memory, FIRST_LANE)
    if len(work.rates):
        changes, total_rate, negative_part = work.changes, 0.0, 0.0
        for reaction in range(len(work.running_totals)):
            rate = work.rates[changes.rates[reaction], FIRST_LANE] * changes.shares[reaction]
            total_rate, negative_part = total_rate + rate, negative_part + min(rate, 0.0)
            work.running_totals[reaction] = total_rate
        work.cumulative_rates[-1, FIRST_LANE] = total_rate
        work.controls[NEGATIVE_PART] = negative_part


@inline
def fire_event(lanes: Lanes, work: GillespieWorkspace) -> None:
    """It leaves the rates up to date."""
    if not len(work.rates):
        call(work.fire, lanes.memory, FIRST_LANE)
        return
    mark = work.controls[MARK] * work.running_totals[-1]
    apply_reaction(lanes, work, pick_reaction(work.running_totals, mark), 1.0)
    update_propensities(lanes, work)


@inline
def pick_reaction(running_totals: Floats, mark: float) -> int:
    reaction = 0
    for earlier in range(len(running_totals) - 1):
        reaction += running_totals[earlier] <= mark
    return reaction


@inline
def apply_reaction(lanes: Lanes, work: GillespieWorkspace, reaction: int, times: float) -> None:
    slots, amounts = work.changes.slots, work.changes.amounts
    for column in range(slots.shape[1]):
        lanes.state[slots[reaction, column], FIRST_LANE] += times * amounts[reaction, column]


@inline
def status_of_rates(work: GillespieWorkspace) -> int:
    negative_part = work.controls[NEGATIVE_PART]
    total_rate = work.cumulative_rates[-1, FIRST_LANE]
    return rate_status(total_rate if negative_part > ROUNDED_ZERO else negative_part)
