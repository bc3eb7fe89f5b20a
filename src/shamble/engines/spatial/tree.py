"""People sorted into a k-d tree, so that every node is a run of neighbours within a small box.

The tree is implicit. Node i of level L holds people (i × N) >> L up to ((i + 1) × N) >> L, and its
box is in row 2**L + i.
"""

from typing import NamedTuple

import numpy as np

from shamble.compile.jit import inline, kernel, unsigned
from shamble.data.geography.globe import Points
from shamble.engines.spatial.bisection import bisect

LARGEST_LEAF = 32
LEVEL_SHIFT = 26
"""A node is written as one number: its level above this bit, and its place below."""
PLACE = (1 << LEVEL_SHIFT) - 1


class Tree(NamedTuple):
    points: Points
    boxes: Points
    """The three lowest coordinates, then the three highest."""
    depth: int


def depth_for(people: int) -> int:
    return ((people - 1) // LARGEST_LEAF).bit_length()


def build_tree(points: Points) -> Tree:
    """Sorts the points in place."""
    depth = depth_for(len(points))
    tree = Tree(points, np.zeros((2 << depth, 6), np.float32), depth)
    edges = np.arange((1 << depth) + 1) * len(points) >> depth
    bisect(points, np.empty(len(points), np.int32), edges)
    _fill_boxes(tree)
    return tree


@inline
def first_of(tree: Tree, node: int) -> int:
    return ((node & PLACE) * len(tree.points)) >> (node >> LEVEL_SHIFT & 63)


@inline
def size_of(tree: Tree, node: int) -> int:
    return first_of(tree, node + 1) - first_of(tree, node)


@inline
def box_row(node: int) -> int:
    return (1 << (node >> LEVEL_SHIFT)) + (node & PLACE)


@inline
def first_child(node: int) -> int:
    return node + (1 << LEVEL_SHIFT) + (node & PLACE)


@inline
def is_leaf(tree: Tree, node: int) -> bool:
    return node >> LEVEL_SHIFT == tree.depth


@inline
def leaf_place(tree: Tree, person: int) -> int:
    return int(unsigned(((person + 1) << tree.depth) - 1) // unsigned(len(tree.points)))


@kernel
def _fill_boxes(tree: Tree) -> None:
    leaves, boxes = 1 << tree.depth, tree.boxes
    for leaf in range(leaves):
        node = (tree.depth << LEVEL_SHIFT) + leaf
        for axis in range(3):
            low = high = tree.points[first_of(tree, node), axis]
            for person in range(first_of(tree, node), first_of(tree, node + 1)):
                value = tree.points[unsigned(person), axis]
                low, high = min(low, value), max(high, value)
            boxes[leaves + leaf, axis], boxes[leaves + leaf, 3 + axis] = low, high
    for row in range(leaves - 1, 0, -1):
        for axis in range(3):
            boxes[row, axis] = min(boxes[2 * row, axis], boxes[2 * row + 1, axis])
            boxes[row, 3 + axis] = max(boxes[2 * row, 3 + axis], boxes[2 * row + 1, 3 + axis])
