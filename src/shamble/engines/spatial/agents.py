"""The state of a run on a map.

Everyone has a slot. Only those to whom something has happened have an entry, which holds the time
of their next event. Entries are packed together and reused, so a step reads little memory.
People are cut into chunks that have their own generators, so the threads make no difference.
"""

import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike, NDArray

from shamble.common.arrays import Flags, Floats, Integers, Keys
from shamble.compile.jit import inline, kernel, prefetch_row, signed, unsigned
from shamble.compile.rng import RngState, exponential
from shamble.engines.individual.rates import Rates
from shamble.engines.spatial.contacts import SamplingScratch
from shamble.engines.spatial.rate_tables import RateTables, Records, records

BLOCK, CHUNK = 16, 2**15  # a cache line of times; and people, whose places fit 16 bits
ROOM = CHUNK // 4
"""For a chunk's contacts in one round."""
# `mark` is when a fixed stay ends, or else when the person arrived. `claim` is 1 + how long before
# the step's end a contact came, or 0. `person` is counted from the start of the chunk.
ENTRY = records(f4="mark claim", u2="person cell cohort", u1="slot")
CONTACT = records(u4="initiator", i4="other", f4="time", u2="rule cohort")
CONTACTS, EVENTS, ENTRIES_USED, ENTRIES_FREE = range(4)
CASES, CAUSED, UNFINISHED = range(3)
LAST_DAY = 2**15 - 1
LOOK_AHEAD = 16  # items prefetched ahead of their use
PADDED = 72
"""The numbers in a row that one thread writes: enough that no other core fetches it by the way."""

Floats32 = NDArray[np.float32]


class Agents(NamedTuple):
    slots: NDArray[np.uint8]
    cells: NDArray[np.uint16]
    """Empty if there are no groups."""
    entry_of: NDArray[np.uint16]
    """1 + the place of each person's entry in their chunk, or 0. It is stale in a final slot."""
    entries: Records
    next: Floats32
    """For each entry."""
    soonest: Floats32
    """The least `next` in each block."""
    free: NDArray[np.uint16]
    """For each chunk, a stack of entries to reuse. The rest have a row for each chunk."""
    rng: RngState
    chunk_soonest: Floats
    counts: Integers
    """The CONTACTS waiting to be resolved, the EVENTS so far, the ENTRIES_USED and ENTRIES_FREE."""
    contacts: Records


class ThreadScratch(NamedTuple):
    """What one thread writes to."""

    rates: Rates
    sampling: SamplingScratch
    fired: Integers
    """How many people each rule has moved, in each cell."""
    cohorts: Integers
    """By day of infection: the CASES, those they CAUSED, and those who are UNFINISHED."""
    lists: NDArray[np.uint32]
    bits: Keys
    claims: Records
    """Contacts, while they are resolved."""


def _sparse(size: int, kind: DTypeLike) -> NDArray[Any]:
    """Aligned zeros that take memory only where they are used. NumPy would ask for huge pages."""
    private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
    return np.frombuffer(mmap.mmap(-1, size * np.dtype(kind).itemsize, **private), kind)


def new_agents(size: int, cells: NDArray[np.uint16], random: Generator) -> Agents:
    """Everyone in the first compartment."""
    blocks, count = size // BLOCK + 1, -(-size // CHUNK)
    return Agents(
        slots=np.zeros(size, np.uint8),
        cells=cells,
        entry_of=np.zeros(size, np.uint16),
        entries=_sparse(blocks * BLOCK, ENTRY),
        next=_sparse(blocks * BLOCK, np.float32),
        soonest=np.full(blocks, np.inf, np.float32),
        free=_sparse(blocks * BLOCK, np.uint16),
        rng=random.integers(2**63, size=(count, PADDED), dtype=np.uint64),
        chunk_soonest=np.full((count, PADDED), np.inf),
        counts=np.zeros((count, PADDED), np.int64),
        contacts=_sparse(count * ROOM, CONTACT).reshape(count, ROOM),
    )


@inline
def entry_for(agents: Agents, person: int) -> np.uint64:
    """A person's entry, which is made if they have none."""
    own = unsigned(person)
    first, counts = signed(own - own % unsigned(CHUNK)), agents.counts[own // unsigned(CHUNK)]
    if agents.entry_of[own]:
        return unsigned(first + agents.entry_of[own] - 1)
    if counts[ENTRIES_FREE]:
        counts[ENTRIES_FREE] -= 1
        local = signed(agents.free[unsigned(first + counts[ENTRIES_FREE])])
        ahead = agents.free[unsigned(first + max(0, counts[ENTRIES_FREE] - LOOK_AHEAD))]
        prefetch_row(agents.entries, first + ahead)
    else:
        local = counts[ENTRIES_USED]
        counts[ENTRIES_USED] += 1
        if local % BLOCK == 0:
            agents.next[first + local : first + local + BLOCK] = np.inf
    agents.entry_of[own] = local + 1
    entry = agents.entries[unsigned(first + local)]
    entry.person, entry.slot, entry.mark, entry.claim = person - first, agents.slots[own], 0, 0
    entry.cell, entry.cohort = agents.cells[own] if len(agents.cells) else 0, 0
    return unsigned(first + local)


@inline
def in_cell_of(tables: RateTables, entry: Any, which: int) -> np.uint64:
    """The row of a slot, a rule or a count that is for this entry's cell."""
    return unsigned(which * tables.cells + entry.cell)


@inline
def next_due(tables: RateTables, entry: Any, now: float, exponential: float) -> np.float32:
    timing = tables.timings[in_cell_of(tables, entry, entry.slot)]
    return min(np.float32(now) + np.float32(exponential) * timing.wait, entry.mark + timing.endless)


@inline
def arrive(
    tables: RateTables, agents: Agents, cohorts: Integers, index: np.uint64, slot: int, now: float
) -> None:
    entry = agents.entries[index]
    change = signed(tables.slots[slot].is_carrier) - tables.slots[entry.slot].is_carrier
    cohorts[entry.cohort, UNFINISHED] += change
    agents.slots[index - index % unsigned(CHUNK) + entry.person] = entry.slot = slot
    entry.mark = now + tables.timings[in_cell_of(tables, entry, slot)].stay


@inline
def prefetch_slot(agents: Agents, index: np.uint64) -> None:
    prefetch_row(agents.slots, index - index % unsigned(CHUNK) + agents.entries[index].person)


@inline
def join_cohort(tables: RateTables, cohorts: Integers, entry: Any, now: float) -> None:
    """As a new case, before arriving."""
    day = min(LAST_DAY, int(np.ceil(now)))
    if tables.slots[entry.slot].is_carrier:
        cohorts[entry.cohort, UNFINISHED] -= 1
        cohorts[day, UNFINISHED] += 1
    entry.cohort = day
    cohorts[unsigned(day), CASES] += 1


@inline
def schedule_entry(tables: RateTables, agents: Agents, index: np.uint64, now: float) -> None:
    """After an arrival. In a final slot, the entry is given up."""
    chunk, block = index // unsigned(CHUNK), index // unsigned(BLOCK)
    if tables.slots[agents.entries[index].slot].is_final:
        first = chunk * unsigned(CHUNK)
        agents.free[first + unsigned(agents.counts[chunk, ENTRIES_FREE])] = index - first
        agents.counts[chunk, ENTRIES_FREE] += 1
    due = next_due(tables, agents.entries[index], now, exponential(agents.rng[chunk]))
    agents.next[index], agents.soonest[block] = due, min(agents.soonest[block], due)
    agents.chunk_soonest[chunk, 0] = min(agents.chunk_soonest[chunk, 0], due)


@kernel
def place(
    tables: RateTables,
    agents: Agents,
    cohorts: Integers,
    people: NDArray[np.int32],
    slot: int,
    now: float,
) -> None:
    for person in people:
        before = tables.slots[agents.slots[person]]
        if before.is_final:
            agents.entry_of[person] = 0
        index = entry_for(agents, person)
        if tables.slots[slot].is_carrier > before.is_carrier:
            join_cohort(tables, cohorts, agents.entries[index], now)
        arrive(tables, agents, cohorts, index, slot, now)
        schedule_entry(tables, agents, index, now)


@kernel
def reschedule(
    tables: RateTables, agents: Agents, is_changed: Flags, earlier_stays: Floats, now: float
) -> None:
    """After the rates change. What is left of a fixed stay is stretched to suit."""
    for person in range(len(agents.slots)):
        if is_changed[agents.slots[person]]:
            index = entry_for(agents, person)
            entry = agents.entries[index]
            row = in_cell_of(tables, entry, entry.slot)
            left = -entry.mark if entry.mark < 0 else 1.0
            if earlier_stays[row] > 0:
                left = (entry.mark - now) / earlier_stays[row]
            # A stay that is paused keeps the share that is left of it, as a negative mark.
            stay = tables.timings[row].stay
            entry.mark = now + left * stay if stay > 0 else -left
            schedule_entry(tables, agents, index, now)
