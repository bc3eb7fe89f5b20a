"""The first half of a step: each person lives through it, and proposes contacts."""

import numpy as np

from shamble.engines.dice import uniform
from shamble.engines.jit import call, inline, kernel, prefetch, subroutine
from shamble.engines.mixed.people import LANE
from shamble.engines.persons.rates import Rates
from shamble.engines.spatial.contacts import sample_contacts
from shamble.engines.spatial.folk import (
    BLOCK,
    DOER,
    EVENTS,
    HITS,
    LOOK_AHEAD,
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
from shamble.engines.spatial.reach import Reach
from shamble.engines.spatial.tree import Tree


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
            _live_piece(plan, folk, pieces, desk.rates, piece, end)
            _find_others(plan, tree, reaches, pieces, desk, piece)


@subroutine
def _live_piece(
    plan: Plan, folk: Folk, pieces: Pieces, rates: Rates, piece: int, end: float
) -> None:
    first, last = piece * PIECE // BLOCK, min((piece + 1) * PIECE // BLOCK, len(folk.soonest))
    soonest = np.float32(np.inf)
    for block in range(first, last):
        ahead = min(block + LOOK_AHEAD, last - 1)
        if folk.soonest[ahead] <= end:
            prefetch(folk.next[ahead * BLOCK :])
            prefetch(folk.marks[ahead * BLOCK :])
        if folk.soonest[block] <= end:
            least = np.float32(np.inf)
            for person in range(block * BLOCK, (block + 1) * BLOCK):
                if folk.next[person] <= end:
                    folk.next[person] = _live(plan, folk, pieces, rates, piece, person, end)
                least = min(least, folk.next[person])
            folk.soonest[block] = least
        soonest = min(soonest, folk.soonest[block])
    pieces.soonest[piece, 0] = soonest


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
        is_leaving = plan.exits[slot, -1] > 0 and now >= folk.marks[person]
        table = plan.exits if is_leaving else plan.bounds
        mark, option = uniform(dice) * table[slot, -1], 0
        for earlier in range(table.shape[1] - 1):
            option += mark >= table[slot, earlier]
        rule = plan.options[slot, option]
        if rates.uses_time and not is_leaving:
            rates.window[0, LANE] = now
            call(rates.find_values, rates.board, LANE)
            if (
                mark - (table[slot, option - 1] if option else 0.0)
                >= rates.values[rule, LANE] * plan.scales[rule]
            ):
                now = next_event(plan, folk, dice, person, slot, now)
                continue
        if plan.rules[rule, PARTNER] >= 0:
            hit = counts[HITS]
            (
                pieces.hits[piece, DOER, hit],
                pieces.hits[piece, RULE, hit],
                pieces.times[piece, hit],
            ) = person, rule, now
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
