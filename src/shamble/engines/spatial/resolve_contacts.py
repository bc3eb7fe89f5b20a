"""The second half of a step: of the contacts that reach one person, the earliest wins.

Each thread takes the contacts that would change someone in its own pieces.
"""

import numpy as np
from numpy.typing import NDArray

from shamble.compile.jit import inline, kernel, prefetch
from shamble.engines.spatial.agents import (
    BLOCK,
    CLAIM,
    COHORT,
    DOER,
    HITS,
    INFECTED_ON,
    IS_CASE,
    IS_REVERSE,
    LAST_DAY,
    LOOK_AHEAD,
    MARK,
    OTHER,
    PARTNER,
    PIECE,
    RULE,
    SOURCE,
    TARGET,
    Desk,
    Folk,
    Pieces,
    Plan,
    arrive,
    count_change,
    wake,
)

PERSON, PLACE, HIT = range(3)
CASES, CAUSED = range(2)
VOID = -1


@kernel
def resolve(
    plan: Plan, folk: Folk, pieces: Pieces, desk: Desk, end: float, part: int, parts: int
) -> None:
    count = 0
    for piece in range(len(pieces.dice)):
        count = _gather(plan, folk, pieces, desk.claimed, count, piece, part, parts)
    claimed = desk.claimed[:count]
    _stake_claims(plan, folk, pieces, claimed, end)
    if plan.is_entangled:
        _void_late_contacts(plan, folk, pieces, claimed, end)
    _settle_claims(plan, folk, pieces, desk, claimed, end)


@inline
def _parties(plan: Plan, pieces: Pieces, piece: int, hit: int) -> tuple[int, int]:
    """Who would change, and the cause."""
    doer, other = pieces.hits[piece, DOER, hit], pieces.hits[piece, OTHER, hit]
    return (doer, other) if plan.rules[pieces.hits[piece, RULE, hit], IS_REVERSE] else (other, doer)


@inline
def _lead(pieces: Pieces, claim: NDArray[np.int32], end: float) -> np.float32:
    return np.float32(1 + end - pieces.times[claim[PLACE], claim[HIT]])


@inline
def _gather(
    plan: Plan,
    folk: Folk,
    pieces: Pieces,
    claimed: NDArray[np.int32],
    count: int,
    piece: int,
    part: int,
    parts: int,
) -> int:
    """This thread's contacts that found someone in the right compartment."""
    first, hits = count, pieces.hits[piece]
    for hit in range(pieces.counts[piece, HITS]):
        person = _parties(plan, pieces, piece, hit)[0]
        claimed[count, PERSON], claimed[count, PLACE], claimed[count, HIT] = person, piece, hit
        count += (hits[OTHER, hit] >= 0) & (np.uint32(person // PIECE) % np.uint32(parts) == part)
    kept = first
    for index in range(first, count):
        prefetch(folk.slots[hits[OTHER, claimed[min(index + 3 * LOOK_AHEAD, count - 1), HIT]] :])
        person, hit = claimed[index, PERSON], claimed[index, HIT]
        rule = plan.rules[hits[RULE, hit]]
        claimed[kept, PERSON], claimed[kept, HIT] = person, hit
        kept += (plan.kinds[folk.slots[hits[OTHER, hit]]] == rule[PARTNER]) & (
            plan.kinds[folk.slots[person]] == rule[SOURCE]
        )
    return kept


@inline
def _stake_claims(
    plan: Plan, folk: Folk, pieces: Pieces, claimed: NDArray[np.int32], end: float
) -> None:
    for index in range(len(claimed)):
        ahead = claimed[min(index + LOOK_AHEAD, len(claimed) - 1), PERSON]
        prefetch(folk.notes[ahead])
        prefetch(folk.slots[ahead:])
        claim = claimed[index]
        person = claim[PERSON]
        is_fixed = plan.exits[folk.slots[person], -1] > 0
        if is_fixed or folk.notes[person, MARK] <= pieces.times[claim[PLACE], claim[HIT]]:
            folk.notes[person, CLAIM] = max(folk.notes[person, CLAIM], _lead(pieces, claim, end))
        else:  # the person had not yet arrived
            claim[HIT] = VOID


@inline
def _void_late_contacts(
    plan: Plan, folk: Folk, pieces: Pieces, claimed: NDArray[np.int32], end: float
) -> None:
    """Someone who was changed earlier in the step causes nothing after that."""
    for claim in claimed:
        if claim[HIT] != VOID:
            cause = _parties(plan, pieces, claim[PLACE], claim[HIT])[1]
            if folk.notes[cause, CLAIM] > _lead(pieces, claim, end):
                claim[HIT] = VOID


@inline
def _settle_claims(
    plan: Plan, folk: Folk, pieces: Pieces, desk: Desk, claimed: NDArray[np.int32], end: float
) -> None:
    for index in range(len(claimed)):
        ahead = claimed[min(index + LOOK_AHEAD, len(claimed) - 1), PERSON]
        prefetch(folk.next[ahead:])
        prefetch(folk.notes[ahead])
        prefetch(folk.slots[ahead:])
        prefetch(folk.soonest[ahead // BLOCK :])
        claim = claimed[index]
        person, piece, hit = claim[PERSON], claim[PLACE], claim[HIT]
        if hit == VOID or folk.notes[person, CLAIM] != _lead(pieces, claim, end):
            continue
        folk.notes[person, CLAIM] = 0
        rule, now = pieces.hits[piece, RULE, hit], float(pieces.times[piece, hit])
        count_change(plan, pieces.tallies[person // PIECE], rule)
        if plan.rules[rule, IS_CASE]:
            folk.notes[person, INFECTED_ON] = day = min(LAST_DAY, int(np.ceil(now)))
            desk.offspring[CASES, day] += 1
            desk.offspring[CAUSED, pieces.hits[piece, COHORT, hit]] += 1
        slot = plan.rules[rule, TARGET]
        wake(
            folk,
            pieces,
            person,
            arrive(plan, folk, pieces.dice[person // PIECE], person, slot, now),
        )
    if plan.is_entangled:
        for claim in claimed:
            folk.notes[claim[PERSON], CLAIM] = 0
