"""The memory that generated code works on: a row for each quantity and a column for each lane."""

from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

import numpy as np

from shamble.common.arrays import Floats

# Eight vectors of eight: enough independent work to hide the latency of each instruction.
LANES = 64
VECTOR = 8


def aligned_zeros(rows: int, lanes: int) -> Floats:
    """So that no vector straddles two cache lines."""
    room = np.zeros(rows * lanes + VECTOR)
    skip = -room.__array_interface__["data"][0] // room.itemsize % VECTOR
    return room[skip : skip + rows * lanes].reshape(-1, lanes)


class MemoryLayout:
    """Named rows, in named groups."""

    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.rows: dict[str, int] = {}
        self.groups: dict[str, slice] = {}
        for group, names in groups.items():
            first = len(self.rows)
            self.rows |= {name: first + offset for offset, name in enumerate(names)}
            self.groups[group] = slice(first, len(self.rows))

    def allocate(self) -> Floats:
        return aligned_zeros(len(self.rows), LANES)

    def views(self, memory: Floats, *groups: str) -> list[Floats]:
        return [memory[self.groups[group]] for group in groups]


Item = TypeVar("Item")


def numbered_rows(group: str, items: Sequence[Item]) -> dict[str, Item]:
    return {f"@{group}{index}": item for index, item in enumerate(items)}


FIRST_LANE = cast(int, np.int64(0))
"""For kernels that use only one. Typed, as Numba would compile again for a literal 0."""
