"""Random steps of a fixed length, whose cost does not grow with the population.

In a step, each person leaves a slot at most once, by competing risks. A reaction that takes nobody,
or several people at once, happens a Poisson number of times, as far as there are people left.
"""

import math
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import one_lane
from shamble.compile.jit import call, inline, kernel
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import LARGEST_COUNT, RngState, binomial, poisson
from shamble.engines.interventions import TIME_TOLERANCE
from shamble.engines.mixed.lanes import Batch, Lanes, skip_idle
from shamble.engines.mixed.program import Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.rate_checks import rates_status
from shamble.engines.status import OK, Status
from shamble.engines.stochastic import segments
from shamble.engines.stochastic.segments import COST, RECORDED, RUN, Segment
from shamble.engines.stochastic.stoichiometry import Stoichiometry, rate_rows, stoichiometry
from shamble.model.expression import Expr


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    found = rate_rows(system, rates)
    return Scheme({"rates": [*found]}, {"rates": one_lane(found)})


class SteppedWorkspace(NamedTuple):
    find_rates: int
    rates: Floats
    changes: Stoichiometry
    dt: float
    outflow: Floats
    """For each slot, the rate of those one-person exits that have yet to be drawn."""
    leaving: Floats
    """For each slot, the people who leave in this step and have yet to be given an exit."""
    arriving: Floats


def new_workspace(program: Program, lanes: Lanes, dt: float) -> SteppedWorkspace:
    rates = lanes.memory[program.layout.groups["rates"]]
    outflow, leaving, arriving = np.zeros((3, len(lanes.state)))
    return SteppedWorkspace(
        program.routines["rates"],
        rates,
        stoichiometry(program.system),
        dt,
        outflow,
        leaving,
        arriving,
    )


@kernel
def solve(
    lanes: Lanes,
    work: SteppedWorkspace,
    batch: Batch,
    segment: Segment,
    cost_limit: int,
) -> bool:
    """Carry on until the cursor shows this much effort, and say whether the batch is finished."""
    cursor = segment.cursor
    while cursor[RUN] < len(batch.status) and cursor[COST] < cost_limit:
        status = segments.begin(lanes, batch, segment) if cursor[RECORDED] < 0 else OK
        now = lanes.clock[0, FIRST_LANE]
        stop = segments.pass_stop(now, lanes, batch, segment) if status == OK else now
        if np.isnan(stop):
            status = Status.NOT_FINITE.value
        while (
            status == OK
            and cursor[RECORDED] < len(batch.times)
            and now < stop
            and cursor[COST] < cost_limit
        ):
            end = (np.floor(now / work.dt * (1 + TIME_TOLERANCE)) + 1) * work.dt
            if stop < end:
                stop = min(
                    skip_idle(lanes, FIRST_LANE, min(end, batch.times[-1]), segment.rng),
                    batch.times[-1],
                )
            end = stop if end >= stop * (1 - TIME_TOLERANCE) else end
            segments.record_until(end * (1 - TIME_TOLERANCE), lanes, batch, segment)
            lanes.clock[0, FIRST_LANE] = (now + end) / 2
            status = _step(lanes, work, segment.rng, end - now)
            lanes.clock[0, FIRST_LANE] = now = end
            cursor[COST] += 2 * len(work.changes.rates) + 1
        if status != OK or cursor[RECORDED] == len(batch.times):
            segments.finish(lanes, batch, segment, status)
    return cursor[RUN] == len(batch.status)


@inline
def _rate(work: SteppedWorkspace, reaction: int) -> float:
    return work.rates[work.changes.rates[reaction], FIRST_LANE] * work.changes.shares[reaction]


@inline
def _takes_one(work: SteppedWorkspace, reaction: int) -> bool:
    amounts = work.changes.amounts[reaction]
    return len(amounts) > 0 and amounts[0] == -1 and (len(amounts) == 1 or amounts[1] >= 0)


@inline
def _step(lanes: Lanes, work: SteppedWorkspace, rng: RngState, length: float) -> int:
    state, slots, amounts = lanes.state, work.changes.slots, work.changes.amounts
    call(work.find_rates, lanes.memory, FIRST_LANE)
    status = rates_status(work.rates)
    if status != OK:
        return status
    for slot in range(len(state)):
        work.outflow[slot] = work.leaving[slot] = work.arriving[slot] = 0.0
    for reaction in range(len(slots)):
        if _takes_one(work, reaction):
            work.outflow[slots[reaction, 0]] += _rate(work, reaction)
    for slot in range(len(state)):
        if work.outflow[slot] > 0:
            chance = -math.expm1(-work.outflow[slot] * length / state[slot, FIRST_LANE])
            work.leaving[slot] = binomial(rng, state[slot, FIRST_LANE], chance)
            state[slot, FIRST_LANE] -= work.leaving[slot]
    for reaction in range(len(slots)):
        events = _count_events(lanes, work, rng, reaction, length)
        for column in range(slots.shape[1]):
            work.arriving[slots[reaction, column]] += events * max(amounts[reaction, column], 0.0)
    for slot in range(len(state)):
        state[slot, FIRST_LANE] += work.arriving[slot] + work.leaving[slot]
        if not state[slot, FIRST_LANE] < LARGEST_COUNT:
            return Status.EVENT_LIMIT.value
    return OK


@inline
def _count_events(
    lanes: Lanes, work: SteppedWorkspace, rng: RngState, reaction: int, length: float
) -> float:
    """How often a reaction happens in this step. Its people are taken, but not yet delivered."""
    rate, slots, amounts = _rate(work, reaction), work.changes.slots, work.changes.amounts
    if rate <= 0:
        return 0.0
    if _takes_one(work, reaction):
        source = slots[reaction, 0]
        is_last_exit = work.outflow[source] <= rate * (1 + 1e-9)
        events = binomial(
            rng, work.leaving[source], 1.0 if is_last_exit else rate / work.outflow[source]
        )
        work.outflow[source] -= rate
        work.leaving[source] -= events
        return events
    events = poisson(rng, rate * length)
    for column in range(slots.shape[1]):
        if amounts[reaction, column] < 0:
            events = min(
                events,
                lanes.state[slots[reaction, column], FIRST_LANE] // -amounts[reaction, column],
            )
    for column in range(slots.shape[1]):
        lanes.state[slots[reaction, column], FIRST_LANE] += events * min(
            amounts[reaction, column], 0.0
        )
    return events
