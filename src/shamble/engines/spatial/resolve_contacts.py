"""The second half of a step: of the contacts that reach one person, the earliest wins.

Each thread takes the contacts that would change someone in its own chunks.
"""

from typing import Any

import numpy as np

from shamble.compile.jit import apart, inline, kernel, prefetch_row, signed, unsigned
from shamble.engines.spatial.agents import (
    CAUSED,
    CHUNK,
    CONTACTS,
    LOOK_AHEAD,
    Agents,
    ThreadScratch,
    arrive,
    entry_for,
    in_cell_of,
    join_cohort,
    prefetch_slot,
    schedule_entry,
)
from shamble.engines.spatial.rate_tables import RateTables, Records

VOID = -1


@kernel
def resolve(
    tables: RateTables, agents: Agents, scratch: ThreadScratch, end: float, part: int, parts: int
) -> None:
    count = 0
    for chunk in range(len(agents.rng)):
        if agents.counts[chunk, CONTACTS]:
            contacts = agents.contacts[chunk, : agents.counts[chunk, CONTACTS]]
            count += _gather(tables, contacts, scratch.claims[count:], part, parts)
    claims = scratch.claims[: _keep_those_at_risk(tables, agents, scratch.claims[:count])]
    _stake_claims(tables, agents, claims, end)
    if tables.affects_initiators:
        _void_late_contacts(tables, agents, claims, end)
    _settle_claims(tables, agents, scratch, claims, end)


@inline
def _lead(claim: Any, end: float) -> np.float32:
    return np.float32(1 + end - claim.time)


@apart
def _gather(tables: RateTables, contacts: Records, claims: Records, part: int, parts: int) -> int:
    """This thread's contacts, with whom each would change as its `other`."""
    count = 0
    for contact in contacts:
        cause, changed = signed(contact.initiator), signed(contact.other)
        if tables.rules[contact.rule].is_reverse:
            cause, changed = changed, cause
        claims[unsigned(count)] = contact
        claims[unsigned(count)].initiator, claims[unsigned(count)].other = cause, changed
        is_own = parts == 1 or np.uint32(changed // CHUNK) % np.uint32(parts) == part
        count += (contact.other >= 0) & is_own
    return count


@apart
def _keep_those_at_risk(tables: RateTables, agents: Agents, claims: Records) -> int:
    count, last = 0, len(claims) - 1
    for place in range(len(claims)):
        prefetch_row(agents.slots, claims[unsigned(min(place + 2 * LOOK_AHEAD, last))].other)
        claims[unsigned(count)] = claims[place]
        claim = claims[place]
        rule = tables.rules[claim.rule]
        is_kept = tables.slots[agents.slots[unsigned(claim.other)]].kind == rule.source
        if rule.is_reverse:
            is_kept &= tables.slots[agents.slots[claim.initiator]].kind == rule.actor
        count += is_kept
    return count


@apart
def _stake_claims(tables: RateTables, agents: Agents, claims: Records, end: float) -> None:
    """From here on, `other` is an entry."""
    last = len(claims) - 1
    for place in range(len(claims)):
        ahead = claims[unsigned(min(place + LOOK_AHEAD, last))].other
        prefetch_row(agents.entry_of, ahead)
        prefetch_row(agents.slots, ahead)
        claim = claims[place]
        claim.other = index = entry_for(agents, claim.other)
        entry = agents.entries[index]
        is_fixed = tables.timings[in_cell_of(tables, entry, entry.slot)].stay > 0
        if is_fixed or entry.mark <= claim.time:
            entry.claim = max(entry.claim, _lead(claim, end))
        else:  # the person had not yet arrived
            claim.other = VOID


@apart
def _void_late_contacts(tables: RateTables, agents: Agents, claims: Records, end: float) -> None:
    """Someone who was changed earlier in the step causes nothing after that."""
    for claim in claims:
        cause = signed(claim.initiator)
        has_entry = agents.entry_of[cause] and not tables.slots[agents.slots[cause]].is_final
        if has_entry and agents.entries[entry_for(agents, cause)].claim > _lead(claim, end):
            claim.time = np.nan  # so that it matches no claim


@apart
def _settle_claims(
    tables: RateTables, agents: Agents, scratch: ThreadScratch, claims: Records, end: float
) -> None:
    last = len(claims) - 1
    for place in range(len(claims)):
        ahead, claim = claims[unsigned(min(place + 2 * LOOK_AHEAD, last))].other, claims[place]
        nearer = claims[unsigned(min(place + LOOK_AHEAD, last))].other
        prefetch_slot(agents, unsigned(max(0, nearer)))
        prefetch_row(agents.entries, ahead)
        prefetch_row(agents.next, ahead)
        if claim.other == VOID:
            continue
        index, rule = unsigned(claim.other), tables.rules[claim.rule]
        entry = agents.entries[index]
        if entry.claim != _lead(claim, end):
            continue
        entry.claim = 0
        scratch.fired[in_cell_of(tables, entry, claim.rule)] += 1
        if rule.is_case:
            scratch.cohorts[claim.cohort, CAUSED] += 1
            join_cohort(tables, scratch.cohorts, entry, claim.time)
        arrive(tables, agents, scratch.cohorts, index, rule.target_slot, claim.time)
        schedule_entry(tables, agents, index, claim.time)
    if tables.affects_initiators:
        for claim in claims:
            if claim.other != VOID:
                agents.entries[claim.other].claim = 0
