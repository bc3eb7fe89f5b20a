"""What the random engines share: runs of whole people, in stretches that can resume."""

from typing import NamedTuple

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import inline, subroutine
from shamble.compile.rng import RngState, round_together
from shamble.engines.mixed.lanes import Batch, Lanes, load
from shamble.engines.status import ABANDONED

RUN, RECORDED, EVENTS, LIMIT, COST = range(5)


class Segment(NamedTuple):
    keys: Keys
    parents: Integers
    before: Floats
    """By (row, run): each run's column of memory, and then its status. Empty on day 0."""
    after: Floats
    max_events: int
    """0 lets the limit follow the population."""
    cursor: Integers
    """The first RUN in progress, its times RECORDED (-1 before it begins), its EVENTS and their
    LIMIT; and the COST on all runs."""


@subroutine
def start_run(lanes: Lanes, lane: int, batch: Batch, run: int, rng: RngState) -> int:
    status = load(lanes, lane, batch, run)
    for first in range(0, len(lanes.state), lanes.cells):
        round_together(lanes.state[first : first + lanes.cells, lane], rng)
    return status


@inline
def inherited_status(segment: Segment, run: int) -> int:
    parent = segment.parents[run]
    return ABANDONED if parent < 0 else int(segment.before[-1, parent])
