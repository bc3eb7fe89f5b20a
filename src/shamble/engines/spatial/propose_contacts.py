"""The first half of a step: each person lives through it, and proposes contacts."""

import numpy as np
from numpy.typing import NDArray

from shamble.compile.jit import call, inline, kernel, prefetch, subroutine
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import uniform
from shamble.engines.individual.rates import Rates, in_cell, infectiousness
from shamble.engines.individual.rules import NOBODY
from shamble.engines.spatial.agents import (
    BLOCK,
    CHUNK,
    COHORT,
    CONTACTS,
    EVENTS,
    INITIATOR,
    IS_REVERSE,
    LOOK_AHEAD,
    OTHER,
    PARTNER,
    RULE,
    TARGET_SLOT,
    Agents,
    Chunks,
    RateTables,
    ThreadScratch,
    arrive,
    count_change,
    in_own_cell,
    next_event,
)
from shamble.engines.spatial.contacts import sample_contacts
from shamble.engines.spatial.proposal_table import ProposalTable
from shamble.engines.spatial.tree import Tree

NEVER = np.float32(np.inf).view(np.int32)


@kernel
def propose(
    rate_tables: RateTables,
    tree: Tree,
    proposal_tables: tuple[ProposalTable, ...],
    agents: Agents,
    chunks: Chunks,
    scratch: ThreadScratch,
    end: float,
    part: int,
    parts: int,
) -> None:
    for chunk in range(part, len(chunks.rng), parts):
        chunks.counts[chunk, CONTACTS] = 0
        if chunks.soonest[chunk, 0] <= end:
            _advance_chunk(rate_tables, agents, chunks, scratch, chunk, end)
            _find_others(rate_tables, tree, proposal_tables, chunks, scratch, chunk)
            if len(rate_tables.upper_bounds):
                _thin_by_cells(rate_tables, agents, chunks, scratch.rates, chunk)


@subroutine
def _advance_chunk(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    scratch: ThreadScratch,
    chunk: int,
    end: float,
) -> None:
    """Those who are due are listed first, with no branches, so that they can be fetched early."""
    first, limit = chunk * CHUNK // BLOCK, np.float32(end).view(np.int32)
    # Times are never negative, so they sort as integers do, which the compiler can vectorise.
    soonest, times = (
        agents.soonest[first : first + CHUNK // BLOCK].view(np.int32),
        agents.next.view(np.int32),
    )
    blocks, due, count, people = scratch.sorted[0], scratch.sorted[1], 0, 0
    for group in range(0, len(soonest), 64):
        if _least(soonest[group : group + 64]) <= limit:
            for block in range(group, min(group + 64, len(soonest))):
                blocks[count] = first + block
                count += soonest[block] <= limit
    for index in range(-LOOK_AHEAD if count else 0, count):
        prefetch(times[blocks[min(index + LOOK_AHEAD, count - 1)] * BLOCK :])
        if index < 0:
            continue
        start, least = blocks[index] * BLOCK, NEVER
        for offset in range(BLOCK):
            time = times[np.uint64(start + offset)]
            due[np.uint64(people)] = start + offset
            people += time <= limit
            least = min(least, NEVER if time <= limit else time)
        soonest[blocks[index] - first] = least
    for index in range(-LOOK_AHEAD if people else 0, people):
        ahead, person = due[min(index + LOOK_AHEAD, people - 1)], due[max(index, 0)]
        prefetch(agents.history[ahead:])
        prefetch(agents.slots[ahead:])
        if index < 0:
            continue
        agents.next[person] = _advance_person(
            rate_tables, agents, chunks, scratch.rates, chunk, person, end
        )
        agents.soonest[person // BLOCK] = min(agents.soonest[person // BLOCK], agents.next[person])
    chunks.soonest[chunk, 0] = np.int32(_least(soonest)).view(np.float32)


@inline
def _least(times: NDArray[np.int32]) -> np.int32:
    least = NEVER
    for index in range(len(times)):
        least = min(least, times[index])
    return least


@inline
def _advance_person(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    rates: Rates,
    chunk: int,
    person: int,
    end: float,
) -> float:
    """One person's events up to the step's end, or until the chunk is full of contacts."""
    now, slot, rng, counts = (
        float(agents.next[person]),
        agents.slots[person],
        chunks.rng[chunk],
        chunks.counts[chunk],
    )
    for _ in range(1000):
        if now > end or counts[CONTACTS] == chunks.times.shape[1]:
            break
        counts[EVENTS] += 1
        row = in_own_cell(rate_tables, agents, person, slot)
        is_leaving = rate_tables.exits[row, -1] > 0 and now >= agents.history[person].mark
        table = rate_tables.exits if is_leaving else rate_tables.bounds
        mark, option = uniform(rng) * table[row, -1], 0
        for earlier in range(table.shape[1] - 1):
            option += mark >= table[row, earlier]
        rule = rate_tables.options[slot, option]
        level, own = (
            mark - (table[row, option - 1] if option else 0.0),
            in_own_cell(rate_tables, agents, person, rule),
        )
        if rates.uses_time and not is_leaving and level >= rate_tables.lower_bounds[own]:
            rates.window[0, FIRST_LANE] = now
            call(rates.find_values, rates.memory, FIRST_LANE)
            if level >= rates.values[own, FIRST_LANE] * rate_tables.scales[rule]:
                now = next_event(rate_tables, agents, rng, person, slot, now)
                continue
        if rate_tables.rules[rule, PARTNER] >= 0:
            contact = counts[CONTACTS]
            (
                chunks.contacts[chunk, INITIATOR, contact],
                chunks.contacts[chunk, RULE, contact],
                chunks.times[chunk, contact],
            ) = person, rule, now
            chunks.contacts[chunk, COHORT, contact] = agents.history[person].infected_on
            counts[CONTACTS] += 1
            now = next_event(rate_tables, agents, rng, person, slot, now)
        elif (
            slot + 1 < len(rate_tables.kinds)
            and rate_tables.kinds[slot + 1] == rate_tables.kinds[slot]
        ):
            slot += 1
            agents.slots[person], now = (
                slot,
                next_event(rate_tables, agents, rng, person, slot, now),
            )
        else:
            count_change(rate_tables, agents, chunks.tallies[chunk], person, rule)
            slot = rate_tables.rules[rule, TARGET_SLOT]
            now = arrive(rate_tables, agents, rng, person, slot, now)
    return now


@inline
def _find_others(
    rate_tables: RateTables,
    tree: Tree,
    proposal_tables: tuple[ProposalTable, ...],
    chunks: Chunks,
    scratch: ThreadScratch,
    chunk: int,
) -> None:
    contacts, total = chunks.contacts[chunk], chunks.counts[chunk, CONTACTS]
    for table in range(len(proposal_tables)):
        count = 0
        for contact in range(total):
            scratch.sorted[0, count], scratch.sorted[1, count] = (
                contact,
                contacts[INITIATOR, contact],
            )
            count += rate_tables.proposal_tables[contacts[RULE, contact]] == table
        sample_contacts(
            tree,
            proposal_tables[table],
            scratch.sampling,
            chunks.rng[chunk],
            scratch.sorted[1, :count],
            scratch.sorted[2, :count],
        )
        for index in range(count):
            contacts[OTHER, scratch.sorted[0, index]] = scratch.sorted[2, index]


@subroutine
def _thin_by_cells(
    rate_tables: RateTables, agents: Agents, chunks: Chunks, rates: Rates, chunk: int
) -> None:
    """Contacts were proposed at the rate for the likeliest group, and are kept at that of whom they
    reach."""
    contacts, total = chunks.contacts[chunk], chunks.counts[chunk, CONTACTS]
    call(rates.find_values, rates.memory, FIRST_LANE)
    for contact in range(total):
        prefetch(agents.history[contacts[OTHER, min(contact + LOOK_AHEAD, total - 1)] :])
        initiator, rule, other = (
            contacts[INITIATOR, contact],
            contacts[RULE, contact],
            contacts[OTHER, contact],
        )
        if rates.uses_time:
            rates.window[0, FIRST_LANE] = chunks.times[chunk, contact]
            call(rates.find_values, rates.memory, FIRST_LANE)
        person, actor = (
            (initiator, other) if rate_tables.rules[rule, IS_REVERSE] else (other, initiator)
        )
        rate = (
            in_cell(rates, rates.values, rule, int(agents.history[person].cell))
            * rate_tables.scales[rule]
        )
        rate *= infectiousness(rates, rates.values, int(agents.history[actor].cell))
        if (
            uniform(chunks.rng[chunk])
            * rate_tables.upper_bounds[in_own_cell(rate_tables, agents, initiator, rule)]
            >= rate
        ):
            contacts[OTHER, contact] = NOBODY
