"""The memory that generated code works on: a row for each quantity and a column for each lane."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

import numpy as np

from shamble.common.arrays import Floats
from shamble.model.expressions.names import EACH

# Eight vectors of eight: enough independent work to hide the latency of each instruction.
LANES = 64
# The doubles in a cache line or an AVX-512 register, and the lanes that a product takes at once.
VECTOR, FEWEST_LANES = 8, 16
LANES_IN_USE = "@lanes"


def aligned_zeros(rows: int, lanes: int) -> Floats:
    """So that no vector straddles two cache lines."""
    buffer = np.zeros(rows * lanes + VECTOR)
    address = buffer.__array_interface__["data"][0]
    skip = -address // buffer.itemsize % VECTOR
    return buffer[skip : skip + rows * lanes].reshape(-1, lanes)


class MemoryLayout:
    """Named rows, in named groups. A name that is for each of the `cells` has a row for each."""

    def __init__(
        self, groups: Mapping[str, Sequence[str]], cells: tuple[int, ...] = (), lanes: int = LANES
    ) -> None:
        self.lanes = lanes
        self.cells, self.length = cells, 0
        self.rows: dict[str, int] = {}
        """Each name's first."""
        self.groups: dict[str, slice] = {}
        self.numbers: dict[int, Floats] = {}
        for group, names in {**groups, "lanes": [LANES_IN_USE]}.items():
            first = self.length
            for name in names:
                self.add(name, math.prod(cells) if EACH in name else 1)
            self.groups[group] = slice(first, self.length)

    def add(self, name: str, count: int) -> int:
        if name not in self.rows:
            self.rows[name], self.length = self.length, self.length + count
        return self.rows[name]

    def add_numbers(self, name: str, numbers: Floats) -> int:
        self.numbers[first := self.add(name, numbers.size)] = numbers.reshape(-1, 1)
        return first

    def allocate(self, runs: int = LANES) -> Floats:
        """With few runs, the routines for all lanes skip those that cannot be needed."""
        memory = aligned_zeros(self.length, self.lanes)
        needed = math.ceil(max(runs, 1) / FEWEST_LANES) * FEWEST_LANES
        memory[self.rows[LANES_IN_USE]] = min(self.lanes, needed)
        for first, numbers in self.numbers.items():
            memory[first : first + len(numbers)] = numbers
        return memory

    def views(self, memory: Floats, *groups: str) -> list[Floats]:
        return [memory[self.groups[group]] for group in groups]


Item = TypeVar("Item")


def numbered_rows(group: str, items: Sequence[Item]) -> dict[str, Item]:
    return {f"@{group}{index}": item for index, item in enumerate(items)}


FIRST_LANE = cast(int, np.int64(0))
"""For kernels that use only one. Typed, as Numba would compile again for a literal 0."""
