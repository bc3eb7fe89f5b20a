"""What the random engines share: whole people, one run at a time, in stretches that can resume."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import inline, subroutine
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import RngState, reseed, round_together
from shamble.engines.interventions import TIME_TOLERANCE, assign_run, next_event
from shamble.engines.mixed.lanes import Batch, Lanes, intervene, is_finite, load
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.recording import next_output_time, record_before
from shamble.model.expression import ZERO, Expr, Name, Number, call

RUN, RECORDED, EVENTS, LIMIT, COST = range(5)


class Segment(NamedTuple):
    resumed: bool
    keys: Keys
    saved: Floats
    """For each run, its column of memory."""
    max_events: int
    """0 lets the limit follow the population."""
    rng: RngState
    cursor: Integers
    """The RUN in progress, its times RECORDED (-1 before it begins), its EVENTS and their LIMIT;
    and the COST on all runs."""


def new_segment(resumed: bool, keys: Keys, saved: Floats, max_events: int | None) -> Segment:
    cursor = np.zeros(5, np.int64)
    cursor[RECORDED] = -1
    return Segment(resumed, np.array(keys), saved, max_events or 0, np.zeros(1, np.uint64), cursor)


def possible(system: Reactions, rates: list[Expr]) -> list[Expr]:
    """The rates, but 0 for a reaction that would take more people than there are."""
    guarded = []
    for rate, reaction in zip(rates, system.reactions, strict=True):
        for slot, change in reaction.changes.items():
            if change < 0:
                rate = call("if", call(">=", Name(slot), Number(-change)), rate, ZERO)
        guarded.append(rate)
    return guarded


@subroutine
def begin(lanes: Lanes, batch: Batch, segment: Segment) -> int:
    """Put the cursor's run on memory, from its start or from where it was left."""
    run, status = segment.cursor[RUN], batch.status[segment.cursor[RUN]]
    reseed(segment.rng, segment.keys[run])
    if not segment.resumed:
        status = load(lanes, FIRST_LANE, batch, run)
    else:
        for row in range(segment.saved.shape[1]):
            lanes.memory[row, FIRST_LANE] = segment.saved[run, row]
        assign_run(lanes.timetable, FIRST_LANE, run)
    everyone = 0.0
    for first in range(0, 0 if segment.resumed else len(lanes.state), lanes.cells):
        round_together(lanes.state[first : first + lanes.cells, FIRST_LANE], segment.rng)
    for slot in range(len(lanes.state)):
        everyone += lanes.state[slot, FIRST_LANE]
    segment.cursor[RECORDED] = segment.cursor[EVENTS] = 0
    segment.cursor[LIMIT] = segment.max_events or int(max(5e6, min(100 * everyone, 2e9)))
    return status


@inline
def finish(lanes: Lanes, batch: Batch, segment: Segment, status: int) -> None:
    run = segment.cursor[RUN]
    batch.status[run] = status
    for row in range(segment.saved.shape[1]):
        segment.saved[run, row] = lanes.memory[row, FIRST_LANE]
    segment.cursor[RUN] += 1
    segment.cursor[RECORDED] = -1
    segment.cursor[COST] += 10


@inline
def record_until(time: float, lanes: Lanes, batch: Batch, segment: Segment) -> float:
    """Record the present state for each output before `time`, and return the next one's time."""
    cursor, values = segment.cursor, lanes.recorded[:, FIRST_LANE]
    record = batch.record[:, :, cursor[RUN]]
    cursor[RECORDED] = record_before(time, values, batch.times, record, cursor[RECORDED])
    return next_output_time(batch.times, cursor[RECORDED])


@inline
def pass_stop(now: float, lanes: Lanes, batch: Batch, segment: Segment) -> float:
    """Intervene and record at this moment. Return the next stop, or NaN if the state is broken."""
    record_until(now * (1 - TIME_TOLERANCE), lanes, batch, segment)
    lanes.clock[0, FIRST_LANE] = now
    if next_event(lanes.timetable, FIRST_LANE) <= now * (1 + TIME_TOLERANCE):
        intervene(lanes, FIRST_LANE, now, segment.rng)
    record_until(now * (1 + TIME_TOLERANCE) + 1e-300, lanes, batch, segment)
    return (
        min(next_event(lanes.timetable, FIRST_LANE), batch.times[-1])
        if is_finite(lanes.state, FIRST_LANE)
        else np.nan
    )
