"""Whom a move takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.common.streams import stream
from shamble.compile.jit import kernel
from shamble.compile.rng import RngState, new_rng, round_together
from shamble.model.parts import Move

Persons = NDArray[Any]


@kernel
def _round(amounts: Floats, rng: RngState) -> None:
    round_together(amounts, rng)


def in_whole_people(amounts: Floats, key: int, purpose: str, *occasion: int) -> Floats:
    if len(amounts) == 1:
        return np.floor(amounts + 0.5)
    _round(whole := amounts.copy(), new_rng(int(stream(key, purpose, *occasion).integers(2**63))))
    return whole


def apportioned(people: int, shares: Floats) -> Integers:
    return np.diff(np.rint(people * np.cumsum(shares)), prepend=0).astype(np.int64)


def by_cells(people: Persons, cell_of: Callable[[Persons], Persons], cells: int) -> list[Persons]:
    if cells == 1:
        return [people]
    own = cell_of(people)
    ends = np.bincount(own, minlength=cells).cumsum()
    return np.split(people[np.argsort(own, kind="stable")], ends[:-1])


def chosen(
    move: Move,
    amounts: Floats,
    present: list[Persons],
    key: int,
    occasion: tuple[int, ...],
    rank: Callable[[Persons], Persons] | None = None,
) -> Persons:
    """From each cell. A share takes each person with that chance, and any other amount is rounded.

    With a `rank`, it takes the highest.
    """
    random, found = stream(key, "move", *occasion), []
    amounts = amounts if move.is_share else in_whole_people(amounts, key, "amounts", *occasion)
    for amount, people in zip(amounts.tolist(), present, strict=True):
        if move.is_share and len(people):
            amount = random.binomial(len(people), min(1.0, amount / len(people)))
        count = int(min(len(people), amount))
        if rank:
            found.append(people[np.argsort(-(rank(people) + random.random(len(people))))[:count]])
        else:
            found.append(random.choice(people, count, replace=False, shuffle=False))
    return np.concatenate(found)
