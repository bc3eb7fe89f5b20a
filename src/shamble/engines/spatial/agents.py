"""The state of a run on a map.

Each person holds the time of their next event, so those with nothing to do cost almost nothing.
People are cut into pieces that have their own dice, so the threads make no difference.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Floats, Integers
from shamble.compile.jit import inline, kernel
from shamble.compile.rng import Dice, exponential
from shamble.engines.individual.rates import Rates
from shamble.engines.spatial.contacts import Scratch

BLOCK, PIECE = 16, 2**15
SOURCE, TARGET, PARTNER, IS_REVERSE, COUNTER, IS_CASE = range(6)
DOER, RULE, OTHER, COHORT = range(4)
MARK, CLAIM, INFECTED_ON = range(3)
HITS, EVENTS = range(2)
LAST_DAY = 2**15 - 1
LOOK_AHEAD = 16

Times = NDArray[np.float32]


class Plan(NamedTuple):
    """The tables have a row for each slot, which is one stage of a compartment."""

    rules: Integers
    """SOURCE and PARTNER are compartments, and TARGET is a slot. A private rule has no PARTNER.
    If it IS_REVERSE, the person who makes the contact is the one who changes."""
    kinds: Integers
    options: Integers
    """The rules that a person in this slot sets going."""
    bounds: Floats
    """The running total of bounds on their rates."""
    sure: Floats
    """For each rule, a floor on its rate, below which a proposal needs no second look."""
    scales: Floats
    """For each rule, its rate over its coefficient."""
    exits: Floats
    """For a fixed stay, the running total of the options' rates of leaving; otherwise 0."""
    reaches: Integers
    """For each rule, which table of contacts it uses."""
    is_entangled: bool
    """Whether a contact can change someone who acts."""


class Folk(NamedTuple):
    slots: NDArray[np.uint8]
    next: Times
    notes: Times
    """Side by side, to share a cache line: the MARK is when a fixed stay ends, or else when the
    person arrived; the CLAIM is 1 + how long before the step's end a contact came, or 0; and the
    day they were INFECTED_ON."""
    soonest: Times
    """The least `next` in each block."""


class Pieces(NamedTuple):
    dice: Dice
    soonest: Floats
    tallies: Floats
    counts: Integers
    """The HITS waiting to be resolved, and the EVENTS so far."""
    hits: NDArray[np.int32]
    """(piece, row, hit). The COHORT is the day on which the doer was infected."""
    times: Times


class Desk(NamedTuple):
    """What one thread writes to."""

    rates: Rates
    scratch: Scratch
    offspring: Integers
    """By day: the new cases, and the cases that those went on to cause."""
    sorted: NDArray[np.int32]
    claimed: NDArray[np.int32]


def _aligned(size: int) -> Times:
    """So that each block is one cache line."""
    memory = np.full(size + BLOCK, np.inf, np.float32)
    skip = -memory.ctypes.data // memory.itemsize % BLOCK
    return memory[skip : skip + size]


def new_folk(size: int, tallied: int, random: Generator) -> tuple[Folk, Pieces]:
    """Everyone in the first compartment. A piece's rows are padded to share no cache line."""
    blocks, count, room = -(-size // BLOCK), -(-size // PIECE), PIECE // 4
    folk = Folk(
        slots=np.zeros(size, np.uint8),
        next=_aligned(blocks * BLOCK),
        notes=np.zeros((size, 3), np.float32),
        soonest=np.full(blocks, np.inf, np.float32),
    )
    pieces = Pieces(
        dice=random.integers(2**63, size=(count, 16), dtype=np.uint64),
        soonest=np.full((count, 16), np.inf),
        tallies=np.zeros((count, tallied + 16)),
        counts=np.zeros((count, 16), np.int64),
        hits=np.empty((count, 4, room), np.int32),
        times=np.empty((count, room), np.float32),
    )
    pieces.tallies[0, 0] = size
    return folk, pieces


@inline
def arrive(plan: Plan, folk: Folk, dice: Dice, person: int, slot: int, now: float) -> float:
    """Put a person in a slot, and return the time of their next event."""
    folk.slots[person] = slot
    folk.notes[person, MARK] = now + 1 / plan.exits[slot, -1] if plan.exits[slot, -1] > 0 else now
    return next_event(plan, folk, dice, person, slot, now)


@inline
def next_event(plan: Plan, folk: Folk, dice: Dice, person: int, slot: int, now: float) -> float:
    pace = plan.bounds[slot, -1]
    due = now + exponential(dice) / pace if pace > 0 else np.inf
    return min(due, float(folk.notes[person, MARK])) if plan.exits[slot, -1] > 0 else due


@inline
def wake(folk: Folk, pieces: Pieces, person: int, due: float) -> None:
    folk.next[person] = due
    folk.soonest[person // BLOCK] = min(folk.soonest[person // BLOCK], folk.next[person])
    pieces.soonest[person // PIECE, 0] = min(pieces.soonest[person // PIECE, 0], folk.next[person])


@inline
def count_change(plan: Plan, tally: Floats, rule: int) -> None:
    tally[plan.rules[rule, SOURCE]] -= 1
    tally[plan.kinds[plan.rules[rule, TARGET]]] += 1
    if plan.rules[rule, COUNTER] >= 0:
        tally[plan.rules[rule, COUNTER]] += 1


@kernel
def place(
    plan: Plan, folk: Folk, pieces: Pieces, people: NDArray[np.int32], slot: int, now: float
) -> None:
    for person in people:
        tally = pieces.tallies[person // PIECE]
        tally[plan.kinds[folk.slots[person]]] -= 1
        tally[plan.kinds[slot]] += 1
        wake(
            folk,
            pieces,
            person,
            arrive(plan, folk, pieces.dice[person // PIECE], person, slot, now),
        )


@kernel
def reschedule(
    plan: Plan, folk: Folk, pieces: Pieces, is_changed: Flags, earlier_exits: Floats, now: float
) -> None:
    """After the rates change. What is left of a fixed stay is stretched to suit."""
    for person in range(len(folk.slots)):
        slot = folk.slots[person]
        if is_changed[slot]:
            mark, pace = folk.notes[person, MARK], plan.exits[slot, -1]
            left = (
                (mark - now) * earlier_exits[slot]
                if earlier_exits[slot] > 0
                else -mark
                if mark < 0
                else 1.0
            )
            # A stay that is paused keeps the share that is left of it, as a negative mark.
            folk.notes[person, MARK] = now + left / pace if pace > 0 else -left
            wake(
                folk,
                pieces,
                person,
                next_event(plan, folk, pieces.dice[person // PIECE], person, slot, now),
            )
