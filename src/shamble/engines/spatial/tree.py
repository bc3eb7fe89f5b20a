"""People sorted into a k-d tree, so that every node is a run of neighbours within a small box.

The tree is implicit. Node i of level L holds people (i × N) >> L up to ((i + 1) × N) >> L, and its
box is in row 2**L + i.
"""

from typing import NamedTuple

import numpy as np

from shamble.compile.jit import inline, kernel
from shamble.data.geography.globe import Points
from shamble.runtime.workers import stop_if_cancelled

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


def plant(points: Points) -> Tree:
    """Sorts the points in place."""
    depth = depth_for(len(points))
    tree = Tree(points, np.zeros((2 << depth, 6), np.float32), depth)
    for level in range(depth + 1):
        _split_level(tree, level)
        stop_if_cancelled()
    return tree


@inline
def first_of(tree: Tree, node: int) -> int:
    return ((node & PLACE) * len(tree.points)) >> (node >> LEVEL_SHIFT)


@inline
def size_of(tree: Tree, node: int) -> int:
    return first_of(tree, node + 1) - first_of(tree, node)


@inline
def row_of(node: int) -> int:
    return (1 << (node >> LEVEL_SHIFT)) + (node & PLACE)


@inline
def first_child(node: int) -> int:
    return node + (1 << LEVEL_SHIFT) + (node & PLACE)


@inline
def is_leaf(tree: Tree, node: int) -> bool:
    return node >> LEVEL_SHIFT == tree.depth


@inline
def leaf_place(tree: Tree, person: int) -> int:
    return (((person + 1) << tree.depth) - 1) // len(tree.points)


@kernel
def _split_level(tree: Tree, level: int) -> None:
    points = tree.points
    for node in range(level << LEVEL_SHIFT, (level << LEVEL_SHIFT) + (1 << level)):
        first, end, box, widest = (
            first_of(tree, node),
            first_of(tree, node + 1),
            tree.boxes[row_of(node)],
            0,
        )
        for axis in range(3):
            low = high = points[first, axis]
            for person in range(first, end):
                low, high = min(low, points[person, axis]), max(high, points[person, axis])
            box[axis], box[3 + axis] = low, high
            widest = axis if high - low > box[3 + widest] - box[widest] else widest
        if level < tree.depth:
            _select(points, widest, first, end - 1, first_of(tree, first_child(node) + 1))


@inline
def _select(points: Points, axis: int, low: int, high: int, middle: int) -> None:
    """Hoare's selection: afterwards nobody before `middle` lies beyond anybody from it on."""
    while low < high:
        pivot = points[low + (low * 7919 + high * 104729) % (high - low + 1), axis]
        left, right = low, high
        while left <= right:
            while points[left, axis] < pivot:
                left += 1
            while points[right, axis] > pivot:
                right -= 1
            if left <= right:
                for each in range(3):
                    points[left, each], points[right, each] = (
                        points[right, each],
                        points[left, each],
                    )
                left, right = left + 1, right - 1
        low, high = (left if right < middle else low), (right if middle < left else high)
