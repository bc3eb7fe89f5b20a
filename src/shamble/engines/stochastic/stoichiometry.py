"""Every reaction in every cell, as a table for the random engines."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.stochastic.segments import possible
from shamble.model.expression import Expr


class Stoichiometry(NamedTuple):
    """Reaction r adds `amounts[r, k]` to the rows `slots[r, k]`, losses first. Short rows end in
    zeros."""

    slots: Integers
    amounts: Floats
    rates: Integers
    """The row that has its rate."""
    shares: Floats
    """Of that rate, for a reaction that sends people to one of several cells."""


def rate_rows(system: Reactions, rates: list[Expr]) -> dict[str, Expr]:
    return {
        system.groups.each(f"@rate{index}"): rate
        for index, rate in enumerate(possible(system, rates))
    }


@lru_cache(maxsize=32)
def stoichiometry(system: Reactions) -> Stoichiometry:
    size = system.groups.size
    widest = max((len(each.changes) + bool(each.arrival) for each in system.reactions), default=0)
    first_row = {slot: index * size for index, slot in enumerate(system.slots)}
    blocks = [
        Stoichiometry(
            np.empty((0, widest), np.int64),
            np.empty((0, widest)),
            np.empty(0, np.int64),
            np.empty(0),
        )
    ]
    for index, (_, changes, arrival) in enumerate(system.reactions):
        cells, targets, shares = system.groups.destinations(arrival.route if arrival else ())
        columns = [
            (first_row[slot] + cells, changes[slot])
            for slot in sorted(changes, key=changes.__getitem__)
        ]
        columns += [(first_row[arrival.compartment] + targets, 1)] if arrival else []
        block = Stoichiometry(
            np.zeros((len(cells), widest), np.int64),
            np.zeros((len(cells), widest)),
            index * size + cells,
            shares,
        )
        for column, (rows, amount) in enumerate(columns):
            block.slots[:, column], block.amounts[:, column] = rows, amount
        blocks.append(block)
    return Stoichiometry._make(map(np.concatenate, zip(*blocks, strict=True)))
