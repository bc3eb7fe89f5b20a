"""The state of a run on a map.

Each person holds the time of their next event, so those with nothing to do cost almost nothing.
People are cut into chunks that have their own generators, so the threads make no difference.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Floats, Integers
from shamble.compile.jit import inline, kernel
from shamble.compile.rng import RngState, exponential
from shamble.engines.individual.rates import Rates
from shamble.engines.individual.rules import COUNTER, SOURCE, TARGET
from shamble.engines.spatial.contacts import SamplingScratch

BLOCK, CHUNK = 16, 2**15
TARGET_SLOT, PARTNER, IS_REVERSE, IS_CASE = range(5, 9)
INITIATOR, RULE, OTHER, COHORT = range(4)
# Side by side, to share a cache line. `mark` is when a fixed stay ends, or else when the person
# arrived. `claim` is 1 + how long before the step's end a contact came, or 0.
HISTORY = np.dtype(
    [("mark", "f4"), ("claim", "f4"), ("infected_on", "u2"), ("cell", "u2")], align=True
)
CONTACTS, EVENTS = range(2)
LAST_DAY = 2**15 - 1
LOOK_AHEAD = 16

Floats32 = NDArray[np.float32]


class RateTables(NamedTuple):
    """A slot is one stage of a compartment. Rates have a row for each slot or rule, in each
    cell."""

    rules: Integers
    """The table of rules, with more columns. PARTNER is a compartment, if the rule has one.
    If it IS_REVERSE, the person who makes the contact is the one who changes."""
    kinds: Integers
    options: Integers
    """The rules that a person in this slot sets going."""
    bounds: Floats
    """The running total of bounds on their rates."""
    lower_bounds: Floats
    """For each rule, a floor on its rate, below which a proposal needs no second look."""
    scales: Floats
    """For each rule, its rate over its coefficient."""
    exits: Floats
    """For a fixed stay, the running total of the options' rates of leaving; otherwise 0."""
    proposal_tables: Integers
    """For each rule, which table of contacts it uses."""
    affects_initiators: bool
    """Whether a contact can change someone who acts."""
    cells: int
    upper_bounds: Floats
    """For each rule and its initiator's cell. Empty, unless some contact must be thinned by whom it
    reaches."""


class Agents(NamedTuple):
    slots: NDArray[np.uint8]
    next: Floats32
    history: NDArray[Any]
    soonest: Floats32
    """The least `next` in each block."""


class Chunks(NamedTuple):
    rng: RngState
    soonest: Floats
    tallies: Floats
    counts: Integers
    """The CONTACTS waiting to be resolved, and the EVENTS so far."""
    contacts: NDArray[np.int32]
    """(chunk, row, contact). The COHORT is the day on which the initiator was infected."""
    times: Floats32


class ThreadScratch(NamedTuple):
    """What one thread writes to."""

    rates: Rates
    sampling: SamplingScratch
    offspring: Integers
    """By day: the new cases, and the cases that those went on to cause."""
    sorted: NDArray[np.int32]
    claimed: NDArray[np.int32]


def _aligned(size: int) -> Floats32:
    """So that each block is one cache line."""
    memory = np.full(size + BLOCK, np.inf, np.float32)
    skip = -memory.ctypes.data // memory.itemsize % BLOCK
    return memory[skip : skip + size]


def new_agents(sizes: Integers, tallied: int, random: Generator) -> tuple[Agents, Chunks]:
    """Everyone in the first compartment. A chunk's rows are padded to share no cache line."""
    size = int(sizes.sum())
    blocks, count, room = -(-size // BLOCK), -(-size // CHUNK), CHUNK // 4
    agents = Agents(
        slots=np.zeros(size, np.uint8),
        next=_aligned(blocks * BLOCK),
        history=np.zeros(size, HISTORY),
        soonest=np.full(blocks, np.inf, np.float32),
    )
    chunks = Chunks(
        rng=random.integers(2**63, size=(count, 16), dtype=np.uint64),
        soonest=np.full((count, 16), np.inf),
        tallies=np.zeros((count, tallied + 16)),
        counts=np.zeros((count, 16), np.int64),
        contacts=np.empty((count, 4, room), np.int32),
        times=np.empty((count, room), np.float32),
    )
    chunks.tallies[0, : len(sizes)] = sizes
    return agents, chunks


@inline
def in_own_cell(rate_tables: RateTables, agents: Agents, person: int, which: int) -> int:
    """The row of a slot, a rule or a count that is for this person's cell."""
    return which * rate_tables.cells + agents.history[person].cell


@inline
def arrive(
    rate_tables: RateTables, agents: Agents, rng: RngState, person: int, slot: int, now: float
) -> float:
    """Put a person in a slot, and return the time of their next event."""
    agents.slots[person] = slot
    leaving = rate_tables.exits[in_own_cell(rate_tables, agents, person, slot), -1]
    agents.history[person].mark = now + 1 / leaving if leaving > 0 else now
    return next_event(rate_tables, agents, rng, person, slot, now)


@inline
def next_event(
    rate_tables: RateTables, agents: Agents, rng: RngState, person: int, slot: int, now: float
) -> float:
    row = in_own_cell(rate_tables, agents, person, slot)
    total_rate = rate_tables.bounds[row, -1]
    due = now + exponential(rng) / total_rate if total_rate > 0 else np.inf
    return min(due, float(agents.history[person].mark)) if rate_tables.exits[row, -1] > 0 else due


@inline
def schedule_person(agents: Agents, chunks: Chunks, person: int, due: float) -> None:
    agents.next[person] = due
    agents.soonest[person // BLOCK] = min(agents.soonest[person // BLOCK], agents.next[person])
    chunks.soonest[person // CHUNK, 0] = min(
        chunks.soonest[person // CHUNK, 0], agents.next[person]
    )


@inline
def count_change(
    rate_tables: RateTables, agents: Agents, tally: Floats, person: int, rule: int
) -> None:
    tally[in_own_cell(rate_tables, agents, person, rate_tables.rules[rule, SOURCE])] -= 1
    tally[in_own_cell(rate_tables, agents, person, rate_tables.rules[rule, TARGET])] += 1
    if rate_tables.rules[rule, COUNTER] >= 0:
        tally[in_own_cell(rate_tables, agents, person, rate_tables.rules[rule, COUNTER])] += 1


@kernel
def place(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    people: NDArray[np.int32],
    slot: int,
    now: float,
) -> None:
    for person in people:
        tally = chunks.tallies[person // CHUNK]
        tally[
            in_own_cell(rate_tables, agents, person, rate_tables.kinds[agents.slots[person]])
        ] -= 1
        tally[in_own_cell(rate_tables, agents, person, rate_tables.kinds[slot])] += 1
        schedule_person(
            agents,
            chunks,
            person,
            arrive(rate_tables, agents, chunks.rng[person // CHUNK], person, slot, now),
        )


@kernel
def reschedule(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    is_changed: Flags,
    earlier_exits: Floats,
    now: float,
) -> None:
    """After the rates change. What is left of a fixed stay is stretched to suit."""
    for person in range(len(agents.slots)):
        slot = agents.slots[person]
        if is_changed[slot]:
            row = in_own_cell(rate_tables, agents, person, slot)
            mark, total_rate = agents.history[person].mark, rate_tables.exits[row, -1]
            left = (
                (mark - now) * earlier_exits[row]
                if earlier_exits[row] > 0
                else -mark
                if mark < 0
                else 1.0
            )
            # A stay that is paused keeps the share that is left of it, as a negative mark.
            agents.history[person].mark = now + left / total_rate if total_rate > 0 else -left
            schedule_person(
                agents,
                chunks,
                person,
                next_event(rate_tables, agents, chunks.rng[person // CHUNK], person, slot, now),
            )
