"""Choosing whom each person contacts, exactly in proportion to the kernel.

Many contacts are sampled together, a stage at a time, so that their cache misses overlap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import inline, kernel, prefetch, subroutine
from shamble.compile.rng import RngState, bits, uniform
from shamble.engines.individual.rules import NOBODY
from shamble.engines.spatial.proposal_table import (
    ALIAS,
    BOUNDS,
    ENTRIES,
    NODE,
    THRESHOLD,
    WHOLE,
    DistanceKernel,
    ProposalTable,
    bin_of,
    kernel_weight,
    span,
)
from shamble.engines.spatial.tree import (
    Tree,
    first_child,
    first_of,
    is_leaf,
    leaf_place,
    row_of,
    size_of,
)

BATCH = 256
MAX_REJECTIONS = 48
"""After this many refused proposals, a contact is chosen by a search from the person alone."""
MOST_NODES = 4096


class SamplingScratch(NamedTuple):
    waiting: Integers
    cells: Integers
    marks: Integers
    chosen: Integers
    bounds: Floats
    nodes: Integers
    weights: Floats


def new_scratch() -> SamplingScratch:
    waiting, cells, marks, chosen = np.zeros((4, BATCH), np.int64)
    return SamplingScratch(
        waiting,
        cells,
        marks,
        chosen,
        np.zeros(BATCH),
        np.zeros(MOST_NODES, np.int64),
        np.zeros(MOST_NODES),
    )


@kernel
def sample_contacts(
    tree: Tree,
    proposals: ProposalTable,
    scratch: SamplingScratch,
    rng: RngState,
    people: NDArray[np.int32],
    found: NDArray[np.int32],
) -> None:
    for first in range(0, len(people), BATCH):
        _sample_batch(
            tree,
            proposals,
            scratch,
            rng,
            people[first : first + BATCH],
            found[first : first + BATCH],
        )


@inline
def _sample_batch(
    tree: Tree,
    proposals: ProposalTable,
    scratch: SamplingScratch,
    rng: RngState,
    people: NDArray[np.int32],
    found: NDArray[np.int32],
) -> None:
    waiting, cells, count = scratch.waiting, scratch.cells, len(people)
    for index in range(count):
        waiting[index], cells[index] = index, leaf_place(tree, people[index])
        prefetch(proposals.cell_of_leaf[cells[index] :])
    for index in range(count):
        cells[index] = proposals.cell_of_leaf[cells[index]]
        prefetch(tree.points[people[index]])
    for _ in range(MAX_REJECTIONS):
        for index in range(count):
            scratch.marks[index] = mark = bits(rng)
            prefetch(proposals.tables[cells[index], mark & (ENTRIES - 1)])
        for index in range(count):
            _propose(tree, proposals, scratch, index)
        refused = 0
        for index in range(count):
            which, other = waiting[index], scratch.chosen[index]
            level = uniform(rng) * scratch.bounds[index]
            is_accepted = _is_under(
                proposals.distance_kernel, level, _squared_chord(tree, people[which], other)
            )
            found[which], waiting[refused], cells[refused] = other, which, cells[index]
            refused += (not is_accepted) | (other == people[which])
        count = refused
        if count == 0:
            return
    for index in range(count):
        found[waiting[index]] = _search(
            tree, proposals.distance_kernel, scratch, rng, people[waiting[index]]
        )


@inline
def _propose(tree: Tree, proposals: ProposalTable, scratch: SamplingScratch, index: int) -> None:
    """One random word chooses the entry, its side, and the person."""
    mark = scratch.marks[index]
    entry = proposals.tables[scratch.cells[index], mark & (ENTRIES - 1)]
    is_alias = (mark >> 6) & (WHOLE - 1) >= entry[THRESHOLD]
    node = entry[NODE + is_alias * (ALIAS - NODE)]
    scratch.bounds[index] = proposals.distance_kernel.at_edge[
        (entry[BOUNDS] >> (16 * is_alias)) & 0xFFFF
    ]
    scratch.chosen[index] = other = first_of(tree, node) + (
        (mark >> 30) * size_of(tree, node) >> 33
    )
    prefetch(tree.points[other])
    prefetch(tree.points[other, 2:])  # a point may straddle two cache lines


@inline
def _squared_chord(tree: Tree, one: int, other: int) -> float:
    total = 0.0
    for axis in range(3):
        total += (float(tree.points[one, axis]) - float(tree.points[other, axis])) ** 2
    return total


@inline
def _is_under(distance_kernel: DistanceKernel, level: float, squared_chord: float) -> bool:
    """The table settles nearly every case."""
    near = bin_of(squared_chord)
    is_under = level < distance_kernel.at_edge[near + 1]
    if (level < distance_kernel.at_edge[near]) != is_under:
        return level < kernel_weight(distance_kernel, squared_chord)
    return bool(is_under)


@subroutine
def _search(
    tree: Tree,
    distance_kernel: DistanceKernel,
    scratch: SamplingScratch,
    rng: RngState,
    person: int,
) -> int:
    """Rejection sampling whose bounds tighten: a refusal splits the node that was drawn.

    It therefore ends, even for a steep kernel or a person with nobody in reach.
    """
    nodes, weights, count = scratch.nodes, scratch.weights, 1
    nodes[0], weights[0] = 0, _weigh(tree, distance_kernel, person, 0)
    while True:
        total = weights[:count].sum()
        if total <= 0:
            return NOBODY
        mark, entry = uniform(rng) * total, 0
        while entry < count - 1 and mark >= weights[entry]:
            mark, entry = mark - weights[entry], entry + 1
        node = nodes[entry]
        first, size = first_of(tree, node), size_of(tree, node)
        if is_leaf(tree, node):
            for other in range(first, first + size):
                mark -= _pull(tree, distance_kernel, person, other)
                if mark < 0:
                    return other
            continue
        other = first + int(uniform(rng) * size)
        if uniform(rng) * weights[entry] < size * _pull(tree, distance_kernel, person, other):
            return other
        if count == MOST_NODES:
            return _scan(tree, distance_kernel, rng, person)
        count -= 1
        nodes[entry], weights[entry] = nodes[count], weights[count]
        for child in (first_child(node), first_child(node) + 1):
            nodes[count], weights[count] = child, _weigh(tree, distance_kernel, person, child)
            count += weights[count] > 0


@subroutine
def _scan(tree: Tree, distance_kernel: DistanceKernel, rng: RngState, person: int) -> int:
    """The last resort: weigh everyone."""
    chosen, total = NOBODY, 0.0
    for other in range(len(tree.points)):
        pull = _pull(tree, distance_kernel, person, other)
        total += pull
        if pull > 0 and uniform(rng) * total < pull:
            chosen = other
    return chosen


@inline
def _pull(tree: Tree, distance_kernel: DistanceKernel, person: int, other: int) -> float:
    return (
        0.0
        if other == person
        else kernel_weight(distance_kernel, _squared_chord(tree, person, other))
    )


@subroutine
def _weigh(tree: Tree, distance_kernel: DistanceKernel, person: int, node: int) -> float:
    """Exactly for a leaf; otherwise an upper bound."""
    bound = kernel_weight(distance_kernel, span(tree.points[person], tree.boxes[row_of(node)])[0])
    if bound == 0 or not is_leaf(tree, node):
        return float(size_of(tree, node) * bound)
    total = 0.0
    for other in range(first_of(tree, node), first_of(tree, node + 1)):
        total += _pull(tree, distance_kernel, person, other)
    return total
