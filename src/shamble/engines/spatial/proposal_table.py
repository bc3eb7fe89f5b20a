"""The distance kernel, and tables from which to propose contacts.

People are grouped in cells. For each cell, the whole map is cut into some nodes of the tree, finest
where most proposals would be wasted. Each is weighted by its people times a true upper bound on the
kernel: its value across the gap between the two boxes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import inline, kernel
from shamble.data.geography.globe import RADIUS, Points
from shamble.engines.spatial.tree import (
    LEVEL_SHIFT,
    PLACE,
    Tree,
    box_row,
    first_child,
    is_leaf,
    size_of,
)
from shamble.runtime.workers import parallel_for

USUAL_ENTRIES, MOST_ENTRIES = 64, 256
WHOLE = 2**32 // MOST_ENTRIES
ALIAS = np.dtype([("threshold", "u4"), ("nodes", "u4", 2), ("bins", "u2", 2)])
BIN_SHIFT = 18
"""Squared chords are binned by the top bits of their 32-bit form, so each bin is 3% wide."""
BINS = 5120
USUAL_CELLS, MOST_CELLS = 2**14, 2**17


class DistanceKernel(NamedTuple):
    a: float
    b: float
    cutoff: float
    at_edge: Floats
    """The kernel at the near edge of each bin, which bounds it from there on."""


class ProposalTable(NamedTuple):
    decay: DistanceKernel
    cell_of_leaf: NDArray[np.int32]
    entries: int
    tables: NDArray[Any]
    """For each cell, that many rows of Walker's alias table, with each node's bin beside it."""


@inline
def bin_of(squared_chord: float) -> int:
    return int(np.float32(squared_chord).view(np.int32)) >> BIN_SHIFT


@inline
def kernel_weight(decay: DistanceKernel, squared_chord: float) -> float:
    distance = 2 * RADIUS * math.asin(min(1.0, math.sqrt(squared_chord) / (2 * RADIUS)))
    return 1 / (1 + (distance / decay.a) ** decay.b) if distance <= decay.cutoff else 0.0


@inline
def span(one: Points, other: Points) -> tuple[float, float]:
    """Just under the least squared chord from a box, or a point, to a box; and that to the
    second box's furthest part."""
    least = most = 0.0
    for axis in range(3):
        below, above = other[axis] - one[len(one) - 3 + axis], one[axis] - other[3 + axis]
        least += max(below, above, 0.0) ** 2
        most += max(other[3 + axis] - one[len(one) - 3 + axis], one[axis] - other[axis], 0.0) ** 2
    return least * (1 - 1e-6), most


@inline
def total_of(weights: Floats) -> float:
    """A kernel that calls `sum` takes a quarter of a second longer to load."""
    total = 0.0
    for weight in weights:
        total += weight
    return total


def make_kernel(a: float, b: float, cutoff: float) -> DistanceKernel:
    made = DistanceKernel(a, b, cutoff, np.empty(BINS))
    _fill_edges(made, (np.arange(BINS, dtype=np.int32) << BIN_SHIFT).view(np.float32))
    return made


def tabulate(
    tree: Tree, a: float, b: float, cutoff: float, entries: int = USUAL_ENTRIES
) -> ProposalTable:
    """More entries take longer to make, and then waste fewer proposals."""
    cells = _choose_cells(tree, min(1.5 * a / b if b else np.inf, cutoff / 3))
    leaves = 1 << (tree.depth - (cells >> LEVEL_SHIFT))
    proposals = ProposalTable(
        make_kernel(a, b, cutoff),
        np.arange(len(cells), dtype=np.int32).repeat(leaves),
        entries,
        np.empty(len(cells) * entries, ALIAS),
    )

    def fill(part: int, parts: int) -> None:
        found, weights = np.empty((2, entries), np.int64), np.empty(entries)
        _fill_tables(tree, proposals, cells, part, parts, found, weights)

    parallel_for(fill, is_worth_it=len(cells) > 500)
    return proposals


def _choose_cells(tree: Tree, width: float) -> Integers:
    """Nodes about `width` across, though wider where people are few, from left to right."""
    cells = []
    places: Integers = np.zeros(1, np.int64)
    for level in range(tree.depth + 1):
        boxes = tree.boxes[(1 << level) + places]
        widths = np.linalg.norm(boxes[:, 3:] - boxes[:, :3], axis=1)
        limit = width if 1 << level < USUAL_CELLS else 3 * width
        is_cell = (widths <= limit) | (level == tree.depth or 1 << level >= MOST_CELLS)
        cells.append((level << LEVEL_SHIFT) + places[is_cell])
        places = np.add.outer(2 * places[~is_cell], np.arange(2)).ravel()
    nodes = np.concatenate(cells)
    return nodes[np.argsort((nodes & PLACE) << (tree.depth - (nodes >> LEVEL_SHIFT)))]


@kernel
def _fill_edges(decay: DistanceKernel, edges: Points) -> None:
    for index in range(BINS):
        decay.at_edge[index] = kernel_weight(decay, float(edges[index]))


@kernel
def _fill_tables(
    tree: Tree,
    proposals: ProposalTable,
    cells: Integers,
    part: int,
    parts: int,
    found: Integers,
    weights: Floats,
) -> None:
    nodes, bins, at_edge = found[0], found[1], proposals.decay.at_edge
    for cell in range(len(cells) * part // parts, len(cells) * (part + 1) // parts):
        count = _cover_with_nodes(
            tree, at_edge, tree.boxes[box_row(cells[cell])], nodes, bins, weights
        )
        for entry in range(len(nodes)):
            if entry >= count:
                nodes[entry], bins[entry] = nodes[0], bins[0]
            weights[entry] = size_of(tree, nodes[entry]) * at_edge[bins[entry]] * (entry < count)
        _write_aliases(proposals.tables[cell * proposals.entries :], nodes, bins, weights)


@inline
def _cover_with_nodes(
    tree: Tree, at_edge: Floats, box: Points, nodes: Integers, bins: Integers, waste: Floats
) -> int:
    nodes[0], bins[0], waste[0], count = 0, 0, 1.0 if tree.depth else 0.0, 1
    while count < len(nodes):
        worst, most = 0, 0.0
        for entry in range(count):
            if waste[entry] > most:
                worst, most = entry, waste[entry]
        if most == 0:
            break
        child, count = first_child(nodes[worst]), count - 1
        nodes[worst], bins[worst], waste[worst] = nodes[count], bins[count], waste[count]
        for node in (child, child + 1):
            closest, furthest = span(box, tree.boxes[box_row(node)])
            near, far = bin_of(closest), bin_of(furthest) + 1
            if at_edge[near] > 0:
                nodes[count], bins[count] = node, near
                slack = size_of(tree, node) * (at_edge[near] - at_edge[far])
                waste[count] = slack * (not is_leaf(tree, node))
                count += 1
    return count


@inline
def _write_aliases(table: NDArray[Any], nodes: Integers, bins: Integers, weights: Floats) -> None:
    scale = len(nodes) / total_of(weights)
    for entry in range(len(nodes)):
        weights[entry] *= scale
        table[entry].threshold = WHOLE
        for side in range(2):
            table[entry].nodes[side], table[entry].bins[side] = nodes[entry], bins[entry]
    large = 0
    for entry in range(len(nodes)):
        small = entry
        while 0 <= weights[small] < 1:
            while large < len(nodes) and weights[large] < 1:
                large += 1
            if large == len(nodes):
                return
            table[small].threshold = weights[small] * WHOLE + 0.5
            table[small].nodes[1], table[small].bins[1] = nodes[large], bins[large]
            weights[large] -= 1 - weights[small]
            weights[small], small = -1.0, large
