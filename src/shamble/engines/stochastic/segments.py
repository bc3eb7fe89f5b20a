"""What the random engines share: whole people, one run at a time, in stretches that can resume."""

from typing import NamedTuple, cast

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import inline, subroutine
from shamble.compile.rng import Dice, reseed
from shamble.engines.mixed.lanes import MOMENT, Batch, Lanes, intervene, is_finite, load, next_event
from shamble.engines.mixed.program import Code
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import Status
from shamble.model.expression import ZERO, Expr, Name, Number, call

LANE = cast(int, np.int64(0))
"""Typed, since Numba would compile each shared step again for a literal 0."""
OK = Status.OK.value
PAUSED = -1
"""In place of a status: the run is sound, but the kernel has worked long enough for one call."""

RUN, RECORDED, EVENTS, LIMIT, EFFORT = range(5)


class Stretch(NamedTuple):
    resumed: bool
    keys: Keys
    saved: Floats
    """For each run, its column of the board."""
    max_events: int
    """0 lets the limit follow the population."""
    dice: Dice
    cursor: Integers
    """The RUN in progress, its times RECORDED (-1 before it begins), its EVENTS and their LIMIT;
    and the EFFORT on all runs."""


def new_stretch(resumed: bool, keys: Keys, saved: Floats, max_events: int | None) -> Stretch:
    cursor = np.zeros(5, np.int64)
    cursor[RECORDED] = -1
    return Stretch(resumed, np.array(keys), saved, max_events or 0, np.zeros(1, np.uint64), cursor)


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
def begin(code: Code, lanes: Lanes, batch: Batch, stretch: Stretch) -> int:
    """Put the cursor's run on the board, from its start or from where it was left."""
    run, status = stretch.cursor[RUN], batch.status[stretch.cursor[RUN]]
    reseed(stretch.dice, stretch.keys[run])
    if not stretch.resumed:
        status = load(code, lanes, LANE, batch, run)
    else:
        for row in range(stretch.saved.shape[1]):
            lanes.board[row, LANE] = stretch.saved[run, row]
    everyone = 0.0
    for slot in range(len(lanes.state)):
        lanes.state[slot, LANE] = np.floor(lanes.state[slot, LANE] + 0.5)
        everyone += lanes.state[slot, LANE]
    stretch.cursor[RECORDED] = stretch.cursor[EVENTS] = 0
    stretch.cursor[LIMIT] = stretch.max_events or int(max(5e6, min(100 * everyone, 2e9)))
    return status


@inline
def finish(lanes: Lanes, batch: Batch, stretch: Stretch, status: int) -> None:
    run = stretch.cursor[RUN]
    batch.status[run] = status
    for row in range(stretch.saved.shape[1]):
        stretch.saved[run, row] = lanes.board[row, LANE]
    stretch.cursor[RUN] += 1
    stretch.cursor[RECORDED] = -1
    stretch.cursor[EFFORT] += 10


@inline
def record_before(time: float, code: Code, lanes: Lanes, batch: Batch, stretch: Stretch) -> float:
    """Record the present state for each result before `time`, and return the next one's time."""
    run, slots = stretch.cursor[RUN], len(lanes.state)
    for index in range(stretch.cursor[RECORDED], len(batch.times)):
        stretch.cursor[RECORDED] = index
        if batch.times[index] >= time:
            return batch.times[index]
        for slot in range(slots):
            batch.record[slot, index, run] = lanes.state[slot, LANE]
        for row in range(code.changing):
            batch.record[slots + row, index, run] = lanes.constants[row, LANE]
    stretch.cursor[RECORDED] = len(batch.times)
    return np.inf


@inline
def pass_stop(now: float, code: Code, lanes: Lanes, batch: Batch, stretch: Stretch) -> float:
    """Intervene and record at this moment. Return the next stop, or NaN if the state is broken."""
    record_before(now * (1 - MOMENT), code, lanes, batch, stretch)
    lanes.clock[0, LANE] = now
    if next_event(lanes, LANE) <= now * (1 + MOMENT):
        intervene(code, lanes, LANE, now, stretch.dice)
    record_before(now * (1 + MOMENT) + 1e-300, code, lanes, batch, stretch)
    return min(next_event(lanes, LANE), batch.times[-1]) if is_finite(lanes.state, LANE) else np.nan
