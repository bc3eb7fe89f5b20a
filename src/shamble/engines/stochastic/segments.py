"""What the random engines share: whole people, one run at a time, in stretches that can resume."""

from typing import NamedTuple, cast

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import inline, subroutine
from shamble.compile.rng import RngState, reseed
from shamble.engines.mixed.lanes import (
    TIME_TOLERANCE,
    Batch,
    Lanes,
    intervene,
    is_finite,
    load,
    next_event,
)
from shamble.engines.mixed.program import ModelRoutines
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import Status
from shamble.model.expression import ZERO, Expr, Name, Number, call

LANE = cast(int, np.int64(0))
"""Typed, since Numba would compile each shared step again for a literal 0."""
OK = Status.OK.value
PAUSED = -1
"""In place of a status: the run is sound, but the kernel has worked long enough for one call."""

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
def begin(code: ModelRoutines, lanes: Lanes, batch: Batch, segment: Segment) -> int:
    """Put the cursor's run on memory, from its start or from where it was left."""
    run, status = segment.cursor[RUN], batch.status[segment.cursor[RUN]]
    reseed(segment.rng, segment.keys[run])
    if not segment.resumed:
        status = load(code, lanes, LANE, batch, run)
    else:
        for row in range(segment.saved.shape[1]):
            lanes.memory[row, LANE] = segment.saved[run, row]
    everyone = 0.0
    for slot in range(len(lanes.state)):
        lanes.state[slot, LANE] = np.floor(lanes.state[slot, LANE] + 0.5)
        everyone += lanes.state[slot, LANE]
    segment.cursor[RECORDED] = segment.cursor[EVENTS] = 0
    segment.cursor[LIMIT] = segment.max_events or int(max(5e6, min(100 * everyone, 2e9)))
    return status


@inline
def finish(lanes: Lanes, batch: Batch, segment: Segment, status: int) -> None:
    run = segment.cursor[RUN]
    batch.status[run] = status
    for row in range(segment.saved.shape[1]):
        segment.saved[run, row] = lanes.memory[row, LANE]
    segment.cursor[RUN] += 1
    segment.cursor[RECORDED] = -1
    segment.cursor[COST] += 10


@inline
def record_before(
    time: float, code: ModelRoutines, lanes: Lanes, batch: Batch, segment: Segment
) -> float:
    """Record the present state for each result before `time`, and return the next one's time."""
    run, slots = segment.cursor[RUN], len(lanes.state)
    for index in range(segment.cursor[RECORDED], len(batch.times)):
        segment.cursor[RECORDED] = index
        if batch.times[index] >= time:
            return batch.times[index]
        for slot in range(slots):
            batch.record[slot, index, run] = lanes.state[slot, LANE]
        for row in range(code.changing):
            batch.record[slots + row, index, run] = lanes.constants[row, LANE]
    segment.cursor[RECORDED] = len(batch.times)
    return np.inf


@inline
def pass_stop(
    now: float, code: ModelRoutines, lanes: Lanes, batch: Batch, segment: Segment
) -> float:
    """Intervene and record at this moment. Return the next stop, or NaN if the state is broken."""
    record_before(now * (1 - TIME_TOLERANCE), code, lanes, batch, segment)
    lanes.clock[0, LANE] = now
    if next_event(lanes, LANE) <= now * (1 + TIME_TOLERANCE):
        intervene(code, lanes, LANE, now, segment.rng)
    record_before(now * (1 + TIME_TOLERANCE) + 1e-300, code, lanes, batch, segment)
    return min(next_event(lanes, LANE), batch.times[-1]) if is_finite(lanes.state, LANE) else np.nan
