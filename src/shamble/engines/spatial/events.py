"""One chunk's people living through a step.

Each pass takes one event of everyone who is due, and lists them with no branch on chance.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Keys
from shamble.compile.jit import apart, inline, signed, subroutine, unsigned
from shamble.compile.rng import RngState, exponential_from, fill_bits
from shamble.engines.individual.rates import Rates, in_cell, infectiousness, update_values
from shamble.engines.spatial.agents import (
    BLOCK,
    CHUNK,
    CONTACTS,
    ENTRIES_FREE,
    ENTRIES_USED,
    EVENTS,
    LOOK_AHEAD,
    ROOM,
    Agents,
    ThreadScratch,
    arrive,
    in_cell_of,
    join_cohort,
    next_due,
    prefetch_slot,
)
from shamble.engines.spatial.rate_tables import FEWEST_OPTIONS, LEVELS, RateTables

Offsets = NDArray[np.uint32]

NEVER = np.float32(np.inf).view(np.int32)
BLOCKS, DUE, CHANGING, RULES = range(4)
BLOCKS_AT_ONCE = 64
MOST_PASSES = 1000


@subroutine
def advance_chunk(
    tables: RateTables, agents: Agents, scratch: ThreadScratch, chunk: int, end: float
) -> None:
    """Up to the step's end, or until the chunk is full of contacts."""
    counts, first = agents.counts[chunk], chunk * CHUNK // BLOCK
    # Times are never negative, so they sort as integers do, which the compiler can vectorise.
    times, limit = agents.next.view(np.int32), np.float32(end).view(np.int32)
    soonest = agents.soonest[first : first - (-counts[ENTRIES_USED] // BLOCK)].view(np.int32)
    blocks, due = scratch.lists[BLOCKS], scratch.lists[DUE]
    blocks = blocks[: _list_blocks(soonest, limit, blocks)]
    count = _list_entries(times, first, blocks, limit, due)
    for _ in range(MOST_PASSES):
        count = min(count, ROOM - counts[CONTACTS])
        if count == 0:
            break
        counts[EVENTS] += count
        changes = _choose_events(tables, agents, scratch, chunk, due[:count])
        free = agents.free[chunk * CHUNK + counts[ENTRIES_FREE] :]
        counts[ENTRIES_FREE] += _make_changes(tables, agents, scratch, changes, free)
        count = _draw_next_events(tables, agents, agents.rng[chunk], scratch.bits, due[:count], end)
    for block in blocks:
        start = (first + block) * BLOCK
        soonest[block] = _least(times[start : start + BLOCK], BLOCK)
    agents.chunk_soonest[chunk, 0] = np.int32(_least(soonest, len(soonest))).view(np.float32)


@inline
def _least(times: NDArray[np.int32], count: int) -> np.int32:
    least = NEVER
    for index in range(count):
        least = min(least, times[index])
    return least


@apart
def _list_blocks(soonest: NDArray[np.int32], limit: np.int32, blocks: Offsets) -> int:
    count = 0
    for first in range(0, len(soonest), BLOCKS_AT_ONCE):
        some = soonest[first : first + BLOCKS_AT_ONCE]
        if _least(some, len(some)) <= limit:
            for block in range(len(some)):
                blocks[unsigned(count)] = first + block
                count += some[block] <= limit
    return count


@apart
def _list_entries(
    times: NDArray[np.int32], first: int, blocks: Offsets, limit: np.int32, due: Offsets
) -> int:
    count = 0
    for block in blocks:
        for offset in range(BLOCK):
            due[unsigned(count)] = index = unsigned((first + block) * BLOCK + offset)
            count += times[index] <= limit
    return count


@apart
def _choose_events(
    tables: RateTables, agents: Agents, scratch: ThreadScratch, chunk: int, due: Offsets
) -> int:
    """Record the contacts, list those who are CHANGING with their RULES, and count them."""
    contacts, made = agents.contacts[chunk], agents.counts[chunk, CONTACTS]
    changing, rules, changes = scratch.lists[CHANGING], scratch.lists[RULES], 0
    fill_bits(agents.rng[chunk], scratch.bits[: len(due) // 2 + 1])
    levels, options = scratch.bits.view(np.uint32), tables.options
    for place in range(len(due)):
        index, level = due[place], levels[place] % LEVELS
        entry, now = agents.entries[index], agents.next[index]
        row = signed(in_cell_of(tables, entry, entry.slot))
        is_leaving = now >= entry.mark + tables.timings[unsigned(row)].endless
        chosen = first = (2 * row + is_leaving) * tables.width
        for earlier in range(FEWEST_OPTIONS - 1):
            chosen += level >= options[unsigned(first + earlier)].top
        while level >= options[unsigned(chosen)].top:  # the last is above every level
            chosen += 1
        option = options[unsigned(chosen)]
        if level >= option.sure:
            share = (level + 0.5 - (options[chosen - 1].top if chosen > first else 0)) / LEVELS
            rate = _rate_at(scratch.rates, tables.rules[option.rule], option.rule, entry, now)
            if share >= rate * tables.timings[row].wait:
                continue
        contact, is_contact = contacts[unsigned(made)], option.is_contact
        contact.initiator, contact.time = chunk * CHUNK + entry.person, now
        contact.rule, contact.cohort = option.rule, entry.cohort
        changing[unsigned(changes)], rules[unsigned(changes)] = index, option.rule
        made, changes = made + is_contact, changes + 1 - is_contact
    agents.counts[chunk, CONTACTS] = made
    return changes


@inline
def _rate_at(rates: Rates, rule: Any, which: int, entry: Any, now: float) -> float:
    update_values(rates, now)
    rate = in_cell(rates, rates.values, int(which), int(entry.cell)) * rule.scale
    if rule.is_contact:
        rate *= in_cell(rates, rates.values, int(rule.weight), int(entry.cell))
        rate *= infectiousness(rates, rates.values, int(entry.cell))
    return float(rate)


@apart
def _make_changes(
    tables: RateTables, agents: Agents, scratch: ThreadScratch, count: int, free: NDArray[np.uint16]
) -> int:
    """Returns how many entries it has added to the free ones."""
    changing, rules, freed = scratch.lists[CHANGING], scratch.lists[RULES], 0
    for change in range(count):
        prefetch_slot(agents, unsigned(changing[unsigned(min(change + LOOK_AHEAD, count - 1))]))
        index, rule = unsigned(changing[change]), rules[change]
        entry, slot = agents.entries[index], tables.rules[rule].target_slot
        if tables.slots[entry.slot].has_next:
            entry.slot += 1
            agents.slots[index - index % unsigned(CHUNK) + entry.person] = entry.slot
            continue
        scratch.fired[in_cell_of(tables, entry, rule)] += 1
        if tables.slots[slot].is_carrier > tables.slots[entry.slot].is_carrier:
            join_cohort(tables, scratch.cohorts, entry, agents.next[index])
        arrive(tables, agents, scratch.cohorts, index, slot, agents.next[index])
        free[unsigned(freed)] = index % unsigned(CHUNK)
        freed += tables.slots[slot].is_final
    return freed


@apart
def _draw_next_events(
    tables: RateTables, agents: Agents, rng: RngState, bits: Keys, due: Offsets, end: float
) -> int:
    """Those who are due again in this step stay on the list."""
    fill_bits(rng, bits[: len(due)])
    count = 0
    for place in range(len(due)):
        due[unsigned(count)] = index = due[place]
        wait = exponential_from(bits[place], rng)
        time = next_due(tables, agents.entries[index], agents.next[index], wait)
        agents.next[index] = time
        count += int(time <= np.float32(end))
    return count
