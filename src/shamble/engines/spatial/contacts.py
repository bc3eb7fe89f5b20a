"""Choosing whom each person contacts, exactly in proportion to the kernel.

Many contacts pass through its stages together, so that their cache misses overlap with work.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import apart, inline, kernel, prefetch_row, signed, subroutine, unsigned
from shamble.compile.rng import RngState, fill_bits, uniform
from shamble.engines.individual.rules import NOBODY
from shamble.engines.spatial.proposal_table import (
    MOST_ENTRIES,
    DistanceKernel,
    ProposalTable,
    bin_of,
    kernel_weight,
    span,
    total_of,
)
from shamble.engines.spatial.tree import (
    Tree,
    box_row,
    first_child,
    first_of,
    is_leaf,
    leaf_place,
    size_of,
)

BATCH = 1024
LAG = 32
"""How many contacts each stage keeps behind the one before, while their memory is fetched."""
MAX_REJECTIONS = 48
"""After this many refused proposals, a contact is chosen by a search from the person alone."""
MOST_NODES = 4096
# `table` is the first row of the person's cell, and `bound` is a bin of the kernel.
ATTEMPT = np.dtype(
    [(name, "u4") for name in ("place", "person", "table", "other", "bound", "is_refused")]
)
DRAWS = np.dtype([("entry", "u4"), ("member", "u4"), ("level", "u4")])


class SamplingScratch(NamedTuple):
    attempts: NDArray[Any]
    bits: Keys
    draws: NDArray[Any]
    """The same memory."""
    nodes: Integers
    weights: Floats


def new_scratch() -> SamplingScratch:
    draws, attempts = np.zeros(BATCH + 2, DRAWS), np.zeros(BATCH, ATTEMPT)
    nodes, weights = np.zeros(MOST_NODES, np.int64), np.zeros(MOST_NODES)
    return SamplingScratch(attempts, draws.view(np.uint8).view(np.uint64), draws, nodes, weights)


@kernel
def sample_contacts(
    tree: Tree,
    proposals: ProposalTable,
    scratch: SamplingScratch,
    rng: RngState,
    people: NDArray[np.uint32],
    found: NDArray[np.int32],
) -> None:
    attempts = scratch.attempts
    for first in range(0, len(people), BATCH):
        count = min(BATCH, len(people) - first)
        for index in range(count):
            attempt, person = attempts[index], people[unsigned(first + index)]
            attempt.place, attempt.person = first + index, person
            cell = proposals.cell_of_leaf[unsigned(leaf_place(tree, person))]
            attempt.table = proposals.entries * cell
        for _ in range(MAX_REJECTIONS):
            if count:
                fill_bits(rng, scratch.bits[: 3 * count // 2 + 1])
                count = _rejection_round(tree, proposals, attempts[:count], scratch.draws, found)
        for attempt in attempts[:count]:
            person = signed(attempt.person)
            found[attempt.place] = _search(tree, proposals.decay, scratch, rng, person)


@apart
def _rejection_round(
    tree: Tree,
    proposals: ProposalTable,
    attempts: NDArray[Any],
    draws: NDArray[Any],
    found: NDArray[np.int32],
) -> int:
    """Those that are refused move to the front, and are counted."""
    count, refused, decay = len(attempts), 0, proposals.decay
    for index in range(count + 2 * LAG):
        if index < count:
            prefetch_row(proposals.tables, _row(proposals, attempts[index], draws[index]))
            prefetch_row(tree.points, attempts[index].person)
        if LAG <= index < count + LAG:
            _propose(tree, proposals, attempts[unsigned(index - LAG)], draws[unsigned(index - LAG)])
        if index >= 2 * LAG:
            own = unsigned(index - 2 * LAG)
            attempt = attempts[own]
            level = draws[own].level * 2.0**-32 * decay.at_edge[attempt.bound]
            squared_chord = _squared_chord(tree, attempt.person, attempt.other)
            is_accepted = _is_under(decay, level, squared_chord)
            attempt.is_refused = (not is_accepted) | (attempt.other == attempt.person)
    for index in range(count):
        attempt, kept = attempts[index], attempts[unsigned(refused)]
        found[attempt.place] = attempt.other
        kept.place, kept.person, kept.table = attempt.place, attempt.person, attempt.table
        refused += attempt.is_refused
    return refused


@inline
def _row(proposals: ProposalTable, attempt: Any, draw: Any) -> np.uint64:
    return unsigned(attempt.table + (draw.entry & (proposals.entries - 1)))


@inline
def _propose(tree: Tree, proposals: ProposalTable, attempt: Any, draw: Any) -> None:
    """The bits of a draw that do not choose the entry choose its side."""
    entry = proposals.tables[_row(proposals, attempt, draw)]
    side = unsigned(draw.entry // MOST_ENTRIES >= entry.threshold)
    node, attempt.bound = signed(entry.nodes[side]), entry.bins[side]
    attempt.other = other = first_of(tree, node) + (draw.member * size_of(tree, node) >> 32)
    prefetch_row(tree.points, other)
    prefetch_row(tree.points[:, 2], other)  # a point may straddle two cache lines


@inline
def _squared_chord(tree: Tree, one: int, other: int) -> float:
    here, there = tree.points[one], tree.points[other]
    x, y, z = here[0] - there[0], here[1] - there[1], here[2] - there[2]
    return float(x * x + y * y + z * z)


@inline
def _is_under(decay: DistanceKernel, level: float, squared_chord: float) -> bool:
    """The table settles nearly every case."""
    near = unsigned(bin_of(squared_chord))
    is_under = level < decay.at_edge[near + unsigned(1)]
    if (level < decay.at_edge[near]) != is_under:
        return level < kernel_weight(decay, squared_chord)
    return bool(is_under)


@subroutine
def _search(
    tree: Tree, decay: DistanceKernel, scratch: SamplingScratch, rng: RngState, person: int
) -> int:
    """Adaptive rejection sampling: a refusal splits the node that was drawn.

    It therefore ends, even for a steep kernel or a person with nobody in reach.
    """
    nodes, weights, count = scratch.nodes, scratch.weights, 1
    nodes[0], weights[0] = 0, _node_weight(tree, decay, person, 0)
    while True:
        total = total_of(weights[:count])
        if total <= 0:
            return NOBODY
        mark, entry = uniform(rng) * total, 0
        while entry < count - 1 and mark >= weights[entry]:
            mark, entry = mark - weights[entry], entry + 1
        node = nodes[entry]
        first, size = first_of(tree, node), size_of(tree, node)
        if is_leaf(tree, node):
            for other in range(first, first + size):
                mark -= _pair_weight(tree, decay, person, other)
                if mark < 0:
                    return other
            continue
        other = first + int(uniform(rng) * size)
        if uniform(rng) * weights[entry] < size * _pair_weight(tree, decay, person, other):
            return other
        if count == MOST_NODES:
            return _scan(tree, decay, rng, person)
        count -= 1
        nodes[entry], weights[entry] = nodes[count], weights[count]
        for child in (first_child(node), first_child(node) + 1):
            nodes[count], weights[count] = child, _node_weight(tree, decay, person, child)
            count += weights[count] > 0


@subroutine
def _scan(tree: Tree, decay: DistanceKernel, rng: RngState, person: int) -> int:
    """The last resort: weigh everyone."""
    chosen, total = NOBODY, 0.0
    for other in range(len(tree.points)):
        weight = _pair_weight(tree, decay, person, other)
        total += weight
        if weight > 0 and uniform(rng) * total < weight:
            chosen = other
    return chosen


@inline
def _pair_weight(tree: Tree, decay: DistanceKernel, person: int, other: int) -> float:
    if other == person:
        return 0.0
    return kernel_weight(decay, _squared_chord(tree, person, other))


@subroutine
def _node_weight(tree: Tree, decay: DistanceKernel, person: int, node: int) -> float:
    """Exactly for a leaf; otherwise an upper bound."""
    bound = kernel_weight(decay, span(tree.points[person], tree.boxes[box_row(node)])[0])
    if bound == 0 or not is_leaf(tree, node):
        return float(size_of(tree, node) * bound)
    total = 0.0
    for other in range(first_of(tree, node), first_of(tree, node + 1)):
        total += _pair_weight(tree, decay, person, other)
    return total
