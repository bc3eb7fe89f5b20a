"""The first half of a step: each person lives through it, and proposes contacts."""

import numpy as np
from numpy.typing import NDArray

from shamble.compile.jit import call, inline, kernel, prefetch, subroutine
from shamble.compile.rng import uniform
from shamble.engines.individual.rates import Rates
from shamble.engines.spatial.agents import (
    BLOCK,
    COHORT,
    DOER,
    EVENTS,
    HITS,
    INFECTED_ON,
    LOOK_AHEAD,
    MARK,
    OTHER,
    PARTNER,
    PIECE,
    RULE,
    TARGET,
    Desk,
    Folk,
    Pieces,
    Plan,
    arrive,
    count_change,
    next_event,
)
from shamble.engines.spatial.contacts import sample_contacts
from shamble.engines.spatial.proposal_table import Reach
from shamble.engines.spatial.tree import Tree
from shamble.engines.stochastic.segments import LANE

NEVER = np.float32(np.inf).view(np.int32)


@kernel
def act(
    plan: Plan,
    tree: Tree,
    reaches: tuple[Reach, ...],
    folk: Folk,
    pieces: Pieces,
    desk: Desk,
    end: float,
    part: int,
    parts: int,
) -> None:
    for piece in range(part, len(pieces.dice), parts):
        pieces.counts[piece, HITS] = 0
        if pieces.soonest[piece, 0] <= end:
            _live_piece(plan, folk, pieces, desk, piece, end)
            _find_others(plan, tree, reaches, pieces, desk, piece)


@subroutine
def _live_piece(plan: Plan, folk: Folk, pieces: Pieces, desk: Desk, piece: int, end: float) -> None:
    """Those who are due are listed first, with no branches, so that they can be fetched early."""
    first, limit = piece * PIECE // BLOCK, np.float32(end).view(np.int32)
    # Times are never negative, so they sort as integers do, which the compiler can vectorise.
    soonest, times = (
        folk.soonest[first : first + PIECE // BLOCK].view(np.int32),
        folk.next.view(np.int32),
    )
    blocks, due, count, people = desk.sorted[0], desk.sorted[1], 0, 0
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
        prefetch(folk.notes[ahead])
        prefetch(folk.slots[ahead:])
        if index < 0:
            continue
        folk.next[person] = _live(plan, folk, pieces, desk.rates, piece, person, end)
        folk.soonest[person // BLOCK] = min(folk.soonest[person // BLOCK], folk.next[person])
    pieces.soonest[piece, 0] = np.int32(_least(soonest)).view(np.float32)


@inline
def _least(times: NDArray[np.int32]) -> np.int32:
    least = NEVER
    for index in range(len(times)):
        least = min(least, times[index])
    return least


@inline
def _live(
    plan: Plan, folk: Folk, pieces: Pieces, rates: Rates, piece: int, person: int, end: float
) -> float:
    """One person's events up to the step's end, or until the piece is full of contacts."""
    now, slot, dice, counts = (
        float(folk.next[person]),
        folk.slots[person],
        pieces.dice[piece],
        pieces.counts[piece],
    )
    for _ in range(1000):
        if now > end or counts[HITS] == pieces.times.shape[1]:
            break
        counts[EVENTS] += 1
        is_leaving = plan.exits[slot, -1] > 0 and now >= folk.notes[person, MARK]
        table = plan.exits if is_leaving else plan.bounds
        mark, option = uniform(dice) * table[slot, -1], 0
        for earlier in range(table.shape[1] - 1):
            option += mark >= table[slot, earlier]
        rule = plan.options[slot, option]
        level = mark - (table[slot, option - 1] if option else 0.0)
        if rates.uses_time and not is_leaving and level >= plan.sure[rule]:
            rates.window[0, LANE] = now
            call(rates.find_values, rates.board, LANE)
            if level >= rates.values[rule, LANE] * plan.scales[rule]:
                now = next_event(plan, folk, dice, person, slot, now)
                continue
        if plan.rules[rule, PARTNER] >= 0:
            hit = counts[HITS]
            (
                pieces.hits[piece, DOER, hit],
                pieces.hits[piece, RULE, hit],
                pieces.times[piece, hit],
            ) = person, rule, now
            pieces.hits[piece, COHORT, hit] = folk.notes[person, INFECTED_ON]
            counts[HITS] += 1
            now = next_event(plan, folk, dice, person, slot, now)
        elif slot + 1 < len(plan.kinds) and plan.kinds[slot + 1] == plan.kinds[slot]:
            slot += 1
            folk.slots[person], now = slot, next_event(plan, folk, dice, person, slot, now)
        else:
            count_change(plan, pieces.tallies[piece], rule)
            slot = plan.rules[rule, TARGET]
            now = arrive(plan, folk, dice, person, slot, now)
    return now


@inline
def _find_others(
    plan: Plan, tree: Tree, reaches: tuple[Reach, ...], pieces: Pieces, desk: Desk, piece: int
) -> None:
    hits, total = pieces.hits[piece], pieces.counts[piece, HITS]
    for table in range(len(reaches)):
        count = 0
        for hit in range(total):
            desk.sorted[0, count], desk.sorted[1, count] = hit, hits[DOER, hit]
            count += plan.reaches[hits[RULE, hit]] == table
        sample_contacts(
            tree,
            reaches[table],
            desk.scratch,
            pieces.dice[piece],
            desk.sorted[1, :count],
            desk.sorted[2, :count],
        )
        for index in range(count):
            hits[OTHER, desk.sorted[0, index]] = desk.sorted[2, index]
