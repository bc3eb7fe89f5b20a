"""Tau-leaping with a fixed step, whose cost does not grow with the population.

A block of runs goes along the grid of steps together. A run with a stop inside a step splits it,
while the others wait.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.codegen import Pass, Routine
from shamble.compile.jit import inline, kernel, subroutine
from shamble.compile.memory import FEWEST_LANES
from shamble.compile.rng import STRIDE, scramble
from shamble.compile.vector_math import FOR_RANDOM_RATES
from shamble.compile.vector_rng import new_draw_workspace, vector_sampler
from shamble.engines.mechanics.interventions import assign_run, has_stops, next_event
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, skip_idle
from shamble.engines.mixed.program import Program, Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import OK, Status
from shamble.engines.stochastic.guide import GuideTables, is_guided
from shamble.engines.stochastic.segments import (
    COST,
    RECORDED,
    RUN,
    Segment,
    inherited_status,
    start_run,
)
from shamble.engines.stochastic.steering import steer
from shamble.engines.stochastic.step import StepWorkspace, add_arrivals, draw_events, step_plan
from shamble.engines.stochastic.stoichiometry import Stoichiometry, rate_rows
from shamble.model.expressions.expression import Expr, Name

# Measured: more lanes share the cost of each retry of a draw, until they leave the cache.
MOST_LANES, VALUES_IN_THE_CACHE = 240, 4000
# Reactions times lanes. This bounds the memory for a model with very many links.
MOST_EVENTS_HELD = 2_000_000
NOW, SOONEST_STOP = range(2)
# Steps of whole days are a model in discrete time, whose rates are those of each day's start.
# Shorter ones stand for continuous time, and rates from their middle are nearer to that.
SHORTEST_DISCRETE_STEP, JUST_AFTER = 1.0, 1e-6


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    sizes = {f"@noise:{flow}": size for flow, size in system.parts.noise.items()}
    noisy = [
        rate * Name(name) if (name := f"@noise:{reaction.flow}") in sizes else rate
        for rate, reaction in zip(rates, system.reactions, strict=True)
    ]
    found = rate_rows(system, noisy)
    routines = {
        name: Routine([Pass(rows, expansions=FOR_RANDOM_RATES)], all_lanes=True)
        for name, rows in (("rates", found), ("noise_sizes", sizes))
    }
    lanes = FEWEST_LANES * max(1, VALUES_IN_THE_CACHE // system.rows // FEWEST_LANES)
    return Scheme({"rates": [*found], "noise": [*sizes]}, routines, min(MOST_LANES, lanes))


def reaction_table(program: Program) -> Stoichiometry:
    return step_plan(program.system).changes


def can_guide(program: Program) -> bool:
    """A reaction that takes several people depends on how many the pivots leave."""
    return bool((reaction_table(program).amounts.clip(max=0).sum(axis=1) >= -1).all())


class SteppedWorkspace(NamedTuple):
    step: StepWorkspace
    dt: float
    times: Floats
    """NOW, and the SOONEST_STOP of any lane."""
    lanes_in_use: Floats
    rngs: Keys
    """Each lane's, for all but its steps."""
    reached: Floats
    """Each lane's own time, within a step that is split."""
    ends: Floats
    lengths: Floats


def new_workspace(program: Program, lanes: Lanes, dt: float, runs: int) -> SteppedWorkspace:
    plan = step_plan(program.system)
    reactions, exits = len(plan.changes.rates), len(plan.source_of)
    width = max(1, min(runs, program.layout.lanes, MOST_EVENTS_HELD // max(1, reactions)))
    at_once = max(len(plan.sources), reactions - exits, len(plan.noise_tags))
    uses = {
        "departures": exits,
        "binomial": plan.rounds[-1],
        "poisson": reactions - exits,
        "gamma": len(plan.noise_tags),
    }
    rows = (at_once, at_once, len(plan.sources), len(plan.sources), reactions)
    step = StepWorkspace._make(
        [
            plan,
            *(program.routines[name] for name in ("rates", "noise_sizes")),
            *program.layout.views(lanes.memory, "rates", "noise"),
            *(vector_sampler(name if count else None) for name, count in uses.items()),
            new_draw_workspace(),
            *(np.zeros(count * width, np.uint64) for count in (1, at_once)),
            *(np.zeros(count * width) for count in rows),
        ]
    )
    (in_use,) = program.layout.views(lanes.memory, "lanes")
    return SteppedWorkspace._make(
        [step, dt, np.zeros(2), in_use[0], np.zeros(width, np.uint64), *np.zeros((3, width))]
    )


class LaneBlock(NamedTuple):
    """The runs that are on the lanes, and all that a step of theirs needs."""

    lanes: Lanes
    work: SteppedWorkspace
    batch: Batch
    guide: GuideTables
    first: int
    status: Integers


@kernel
def solve(
    lanes: Lanes,
    work: SteppedWorkspace,
    batch: Batch,
    segment: Segment,
    guide: GuideTables,
    cost_limit: int,
) -> bool:
    """Carry on until the cursor shows this much effort, and say whether the batch is finished."""
    cursor, times = segment.cursor, work.times
    while cursor[RUN] < len(batch.status) and cursor[COST] < cost_limit:
        first = cursor[RUN]
        status = batch.status[first : first + len(work.rngs)]
        block = LaneBlock(lanes, work, batch, guide, first, status)
        if cursor[RECORDED] < 0:
            _begin(block, segment)
            cursor[RECORDED] = _arrive(block, cursor[RECORDED] + 1)
        while cursor[RECORDED] < len(batch.times) and cursor[COST] < cost_limit:
            if not _count_sound(status):
                cursor[RECORDED] = len(batch.times)
                break
            end = (np.floor(times[NOW] / work.dt * PLUS_TOL) + 1) * work.dt
            end = batch.times[-1] if end >= batch.times[-1] * MINUS_TOL else end
            for lane in range(len(status)):
                work.ends[lane] = times[NOW]
            is_split = True
            while is_split:  # each time round passes a stop, and a timetable has only so many
                _plan_step(block, end, cursor[RECORDED])
                draw_events(lanes, work.step, work.lengths[: len(status)], status)
                if len(guide.pivots):
                    _steer_all(block)
                add_arrivals(lanes, work.step, status)
                is_split = times[SOONEST_STOP] < end * MINUS_TOL and _pass_early_stops(block, end)
            times[NOW] = end
            cursor[RECORDED] = _arrive(block, cursor[RECORDED])
            cursor[COST] += len(status) * (len(work.step.plan.changes.rates) + 1)
        if cursor[RECORDED] == len(batch.times):
            _finish(block, segment)
    return cursor[RUN] == len(batch.status)


@inline
def _count_sound(status: Integers) -> int:
    count = 0
    for lane in range(len(status)):
        count += status[lane] == OK
    return count


@inline
def _begin(block: LaneBlock, segment: Segment) -> None:
    """Put the runs on the lanes, from their start or from where their parents were left."""
    lanes, work, first, used = block.lanes, block.work, block.first, len(block.status)
    keys, parents = segment.keys[first:], segment.parents[first:]
    work.lanes_in_use[0] = FEWEST_LANES * -(-used // FEWEST_LANES)
    for lane in range(used):
        work.rngs[lane] = scramble(keys[lane] * STRIDE)
        work.step.lane_seeds[lane] = scramble(work.rngs[lane])
    work.times[NOW] = 0.0
    if not len(segment.before):
        for lane in range(used):
            rng = work.rngs[lane : lane + 1]
            block.status[lane] = start_run(lanes, lane, block.batch, first + lane, rng)
    else:
        for row in range(len(segment.before) - 1):
            saved, memory = segment.before[row], lanes.memory[row]
            for lane in range(used):
                memory[lane] = saved[np.uint64(max(parents[lane], 0))]
        for lane in range(used):
            block.status[lane] = inherited_status(segment, first + lane)
            assign_run(lanes.timetable, lane, first + lane)
            if block.status[lane] == OK:
                work.times[NOW] = lanes.clock[0, lane]
    work.times[SOONEST_STOP] = work.times[NOW] if has_stops(lanes.timetable) else np.inf


@inline
def _finish(block: LaneBlock, segment: Segment) -> None:
    for lane in range(len(block.status)):
        block.lanes.clock[0, lane] = block.batch.times[-1]
        segment.after[-1, block.first + lane] = block.status[lane]
    for row in range(len(segment.after) - 1):
        saved, memory = segment.after[row, block.first :], block.lanes.memory[row]
        for lane in range(len(block.status)):
            saved[lane] = memory[lane]
    segment.cursor[RUN] += len(block.status)
    segment.cursor[RECORDED] = -1


@inline
def _record(block: LaneBlock, index: int) -> None:
    for row in range(len(block.lanes.recorded)):
        values, record = block.lanes.recorded[row], block.batch.record[row, index, block.first :]
        for lane in range(len(block.status)):
            record[lane] = values[lane]


@subroutine
def _arrive(block: LaneBlock, recorded: int) -> int:
    """Intervene and record at this moment, and return how many outputs are then done."""
    times, outputs = block.work.times, block.batch.times
    if times[SOONEST_STOP] <= times[NOW] * PLUS_TOL:
        soonest = np.inf
        for lane in range(len(block.status)):
            if block.status[lane] == OK:
                soonest = min(soonest, _pass_stop(block, lane, times[NOW]))
        times[SOONEST_STOP] = soonest
    while recorded < len(outputs) and outputs[recorded] <= times[NOW] * PLUS_TOL:
        if outputs[recorded] >= times[NOW] * MINUS_TOL:
            _record(block, recorded)
        recorded += 1
    return recorded


@inline
def _pass_stop(block: LaneBlock, lane: int, now: float) -> float:
    """Return the lane's next stop."""
    lanes = block.lanes
    stop = next_event(lanes.timetable, lane)
    if stop > now * PLUS_TOL:
        return stop
    intervene(lanes, lane, now, block.work.rngs[lane : lane + 1])
    if not is_finite(lanes.state, lane):
        block.status[lane] = Status.NOT_FINITE.value
    return next_event(lanes.timetable, lane)


@inline
def _plan_step(block: LaneBlock, end: float, recorded: int) -> None:
    """Each lane goes to the grid's next point or its next stop."""
    work, outputs, used = block.work, block.batch.times, len(block.status)
    reached, ends, clock = work.reached, work.ends, block.lanes.clock[0]
    for lane in range(used):
        reached[lane], ends[lane] = ends[lane], end
    if work.times[SOONEST_STOP] < end * MINUS_TOL:
        for lane in range(used):
            if block.status[lane] == OK and reached[lane] < end:
                _end_at_a_stop(block, lane, recorded)
    else:
        while outputs[recorded] < end * MINUS_TOL:
            _record(block, recorded)
            recorded += 1
    share = JUST_AFTER if work.dt >= SHORTEST_DISCRETE_STEP else 0.5
    for lane in range(used):
        work.lengths[lane] = (ends[lane] - reached[lane]) * (block.status[lane] == OK)
        clock[lane] = reached[lane] + (ends[lane] - reached[lane]) * share


@inline
def _end_at_a_stop(block: LaneBlock, lane: int, recorded: int) -> None:
    """If one comes first. It records the lane's outputs before then."""
    lanes, work, outputs = block.lanes, block.work, block.batch.times
    stop = skip_idle(lanes, lane, work.ends[lane], work.rngs[lane : lane + 1])
    if stop < work.ends[lane] * MINUS_TOL:
        work.ends[lane] = stop
    while outputs[recorded] < work.ends[lane] * MINUS_TOL:
        if outputs[recorded] >= work.reached[lane] * MINUS_TOL:
            for row in range(len(lanes.recorded)):
                block.batch.record[row, recorded, block.first + lane] = lanes.recorded[row, lane]
        recorded += 1


@inline
def _pass_early_stops(block: LaneBlock, end: float) -> bool:
    """Return whether any lane had one."""
    is_split = False
    for lane in range(len(block.status)):
        if block.status[lane] == OK and block.work.ends[lane] < end:
            _pass_stop(block, lane, block.work.ends[lane])
            is_split = True
    return is_split


@inline
def _steer_all(block: LaneBlock) -> None:
    work, used = block.work, len(block.status)
    for lane in range(used):
        run, left = block.first + lane, block.batch.times[-1] - work.reached[lane]
        if work.lengths[lane] > 0 and is_guided(block.guide, run):
            events, rng = work.step.events[lane::used], work.rngs[lane : lane + 1]
            length = work.lengths[lane]
            steer(block.lanes, work.step, block.guide, lane, run, events, length, left, rng)
