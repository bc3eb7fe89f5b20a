"""Every reaction in every cell, as a table for the random engines."""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.memory import numbered_rows
from shamble.compile.rng import tags_for
from shamble.engines.mixed.reactions import Reactions
from shamble.model.expressions.expression import ZERO, Expr, Name, Number, call


class Stoichiometry(NamedTuple):
    """Reaction r adds `amounts[r, k]` to the rows `slots[r, k]`, losses first. Short rows end in
    zeros."""

    slots: Integers
    amounts: Floats
    rates: Integers
    """The row that has its rate."""
    shares: Floats
    """Of that rate, for a reaction that sends people to one of several cells."""
    tags: Keys
    """What it is known by, which an overlay that adds other flows does not change."""


def propensities(system: Reactions, rates: list[Expr]) -> list[Expr]:
    """The rates, but 0 for a reaction that would take more people than there are."""
    guarded = []
    for rate, reaction in zip(rates, system.reactions, strict=True):
        for slot, change in reaction.changes.items():
            if change < 0:
                rate = call("if", call(">=", Name(slot), Number(-change)), rate, ZERO)
        guarded.append(rate)
    return guarded


def rate_rows(system: Reactions, rates: list[Expr]) -> dict[str, Expr]:
    rows = numbered_rows("rate", propensities(system, rates))
    return {system.groups.each(row): rate for row, rate in rows.items()}


@lru_cache(maxsize=32)
def stoichiometry(system: Reactions) -> Stoichiometry:
    size = system.groups.size
    widest = max((len(r.changes) + bool(r.arrival) for r in system.reactions), default=0)
    first_row = {slot: index * size for index, slot in enumerate(system.slots)}

    def new_block(rates: Integers, shares: Floats, tags: Keys) -> Stoichiometry:
        shape = len(rates), widest
        return Stoichiometry(np.zeros(shape, np.int64), np.zeros(shape), rates, shares, tags)

    blocks = [new_block(np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint64))]
    so_far = Counter[str]()
    for index, (_, changes, arrival, flow) in enumerate(system.reactions):
        so_far[flow] += 1
        cells, targets, shares = system.groups.destinations(arrival.route if arrival else ())
        losses_first = sorted(changes, key=changes.__getitem__)
        columns = [(first_row[slot] + cells, changes[slot]) for slot in losses_first]
        if arrival:
            columns.append((first_row[arrival.compartment] + targets, 1))
        tags = tags_for(f"{flow} {so_far[flow]}", cells * size + targets)
        block = new_block(index * size + cells, shares, tags)
        for column, (rows, amount) in enumerate(columns):
            block.slots[:, column], block.amounts[:, column] = rows, amount
        blocks.append(block)
    return Stoichiometry._make(map(np.concatenate, zip(*blocks, strict=True)))
