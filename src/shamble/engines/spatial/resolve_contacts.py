"""The second half of a step: of the contacts that reach one person, the earliest wins.

Each thread takes the contacts that would change someone in its own chunks.
"""

import numpy as np
from numpy.typing import NDArray

from shamble.compile.jit import inline, kernel, prefetch
from shamble.engines.individual.rules import SOURCE
from shamble.engines.spatial.agents import (
    BLOCK,
    CHUNK,
    COHORT,
    CONTACTS,
    INITIATOR,
    IS_CASE,
    IS_REVERSE,
    LAST_DAY,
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
    schedule_person,
)

PERSON, PLACE, CONTACT = range(3)
CASES, CAUSED = range(2)
VOID = -1


@kernel
def resolve(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    scratch: ThreadScratch,
    end: float,
    part: int,
    parts: int,
) -> None:
    count = 0
    for chunk in range(len(chunks.rng)):
        count = _gather(rate_tables, agents, chunks, scratch.claimed, count, chunk, part, parts)
    claimed = scratch.claimed[:count]
    _stake_claims(rate_tables, agents, chunks, claimed, end)
    if rate_tables.affects_initiators:
        _void_late_contacts(rate_tables, agents, chunks, claimed, end)
    _settle_claims(rate_tables, agents, chunks, scratch, claimed, end)


@inline
def _parties(rate_tables: RateTables, chunks: Chunks, chunk: int, contact: int) -> tuple[int, int]:
    """Who would change, and the cause."""
    initiator, other = (
        chunks.contacts[chunk, INITIATOR, contact],
        chunks.contacts[chunk, OTHER, contact],
    )
    return (
        (initiator, other)
        if rate_tables.rules[chunks.contacts[chunk, RULE, contact], IS_REVERSE]
        else (other, initiator)
    )


@inline
def _lead(chunks: Chunks, claim: NDArray[np.int32], end: float) -> np.float32:
    return np.float32(1 + end - chunks.times[claim[PLACE], claim[CONTACT]])


@inline
def _gather(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    claimed: NDArray[np.int32],
    count: int,
    chunk: int,
    part: int,
    parts: int,
) -> int:
    """This thread's contacts that found someone in the right compartment."""
    first, contacts = count, chunks.contacts[chunk]
    for contact in range(chunks.counts[chunk, CONTACTS]):
        person = _parties(rate_tables, chunks, chunk, contact)[0]
        claimed[count, PERSON], claimed[count, PLACE], claimed[count, CONTACT] = (
            person,
            chunk,
            contact,
        )
        count += (contacts[OTHER, contact] >= 0) & (
            np.uint32(person // CHUNK) % np.uint32(parts) == part
        )
    kept = first
    for index in range(first, count):
        prefetch(
            agents.slots[
                contacts[OTHER, claimed[min(index + 3 * LOOK_AHEAD, count - 1), CONTACT]] :
            ]
        )
        person, contact = claimed[index, PERSON], claimed[index, CONTACT]
        rule = rate_tables.rules[contacts[RULE, contact]]
        claimed[kept, PERSON], claimed[kept, CONTACT] = person, contact
        kept += (rate_tables.kinds[agents.slots[contacts[OTHER, contact]]] == rule[PARTNER]) & (
            rate_tables.kinds[agents.slots[person]] == rule[SOURCE]
        )
    return kept


@inline
def _stake_claims(
    rate_tables: RateTables, agents: Agents, chunks: Chunks, claimed: NDArray[np.int32], end: float
) -> None:
    for index in range(len(claimed)):
        ahead = claimed[min(index + LOOK_AHEAD, len(claimed) - 1), PERSON]
        prefetch(agents.history[ahead:])
        prefetch(agents.slots[ahead:])
        claim = claimed[index]
        person = claim[PERSON]
        is_fixed = (
            rate_tables.exits[in_own_cell(rate_tables, agents, person, agents.slots[person]), -1]
            > 0
        )
        if is_fixed or agents.history[person].mark <= chunks.times[claim[PLACE], claim[CONTACT]]:
            agents.history[person].claim = max(
                agents.history[person].claim, _lead(chunks, claim, end)
            )
        else:  # the person had not yet arrived
            claim[CONTACT] = VOID


@inline
def _void_late_contacts(
    rate_tables: RateTables, agents: Agents, chunks: Chunks, claimed: NDArray[np.int32], end: float
) -> None:
    """Someone who was changed earlier in the step causes nothing after that."""
    for claim in claimed:
        if claim[CONTACT] != VOID:
            cause = _parties(rate_tables, chunks, claim[PLACE], claim[CONTACT])[1]
            if agents.history[cause].claim > _lead(chunks, claim, end):
                claim[CONTACT] = VOID


@inline
def _settle_claims(
    rate_tables: RateTables,
    agents: Agents,
    chunks: Chunks,
    scratch: ThreadScratch,
    claimed: NDArray[np.int32],
    end: float,
) -> None:
    for index in range(len(claimed)):
        ahead = claimed[min(index + LOOK_AHEAD, len(claimed) - 1), PERSON]
        prefetch(agents.next[ahead:])
        prefetch(agents.history[ahead:])
        prefetch(agents.slots[ahead:])
        prefetch(agents.soonest[ahead // BLOCK :])
        claim = claimed[index]
        person, chunk, contact = claim[PERSON], claim[PLACE], claim[CONTACT]
        if contact == VOID or agents.history[person].claim != _lead(chunks, claim, end):
            continue
        agents.history[person].claim = 0
        rule, now = chunks.contacts[chunk, RULE, contact], float(chunks.times[chunk, contact])
        count_change(rate_tables, agents, chunks.tallies[person // CHUNK], person, rule)
        if rate_tables.rules[rule, IS_CASE]:
            agents.history[person].infected_on = day = min(LAST_DAY, int(np.ceil(now)))
            scratch.offspring[CASES, day] += 1
            scratch.offspring[CAUSED, chunks.contacts[chunk, COHORT, contact]] += 1
        slot = rate_tables.rules[rule, TARGET_SLOT]
        schedule_person(
            agents,
            chunks,
            person,
            arrive(rate_tables, agents, chunks.rng[person // CHUNK], person, slot, now),
        )
    if rate_tables.affects_initiators:
        for claim in claimed:
            agents.history[claim[PERSON]].claim = 0
