"""Sorting points into runs of neighbours, of any given sizes."""

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Integers
from shamble.compile.jit import apart, inline, kernel, unsigned
from shamble.data.geography.globe import Points
from shamble.runtime.workers import parallel_for, stop_if_cancelled

Labels = NDArray[np.int32]

POINTS_IN_A_TASK = 2**20
"""Between looks at Ctrl-C."""
POINTS_SAMPLED = 48
"""To find the widest axis. A wrong choice only makes a run a little less round."""
DEEPEST = 64


def bisect(points: Points, labels: Labels, edges: Integers) -> None:
    """Reorder the points and their labels, so that those between each two edges lie close together.

    The runs are halved across their widest axis, again and again, as in a k-d tree.
    """
    tasks, waiting = [], [(0, len(edges) - 1)]
    while waiting:
        low, high = waiting.pop()
        if edges[high] - edges[low] <= POINTS_IN_A_TASK or high - low < 2:
            tasks.append((low, high))
            continue
        _bisect(points, labels, edges, np.array([[low, high]] * 3), 1)
        waiting += [(low, (low + high) // 2), ((low + high) // 2, high)]
        stop_if_cancelled()

    def finish(part: int, parts: int) -> None:
        for task in tasks[part::parts]:
            _bisect(points, labels, edges, np.array([task] * DEEPEST), 2 * len(edges))
            stop_if_cancelled()

    parallel_for(finish, is_worth_it=len(tasks) > 1)


@kernel
def _bisect(points: Points, labels: Labels, edges: Integers, stack: Integers, most: int) -> None:
    """Depth first, so that most of the work is in the processor's cache."""
    top = 0
    for _ in range(most):
        if top < 0:
            return
        low, high = stack[top, 0], stack[top, 1]
        if high - low < 2:
            top -= 1
            continue
        middle, first, end = (low + high) // 2, edges[low], edges[high]
        _quickselect(points, labels, _widest_axis(points, first, end), first, end, edges[middle])
        stack[top, 0], stack[top + 1, 0], stack[top + 1, 1] = middle, low, middle
        top += 1


@inline
def _widest_axis(points: Points, first: int, end: int) -> int:
    widest, most, stride = 0, 0.0, 1 + (end - first) // POINTS_SAMPLED
    for axis in range(3):
        low = high = points[first, axis]
        for point in range(first, end, stride):
            value = points[unsigned(point), axis]
            low, high = min(low, value), max(high, value)
        if high - low > most:
            widest, most = axis, high - low
    return widest


@inline
def _quickselect(
    points: Points, labels: Labels, axis: int, first: int, end: int, middle: int
) -> None:
    """Then no point before `middle` lies beyond any from it on. Each pass narrows the range."""
    while first < middle < end:
        size, scatter = end - first, first * 7919 + end * 104729
        a = points[first + scatter % size, axis]
        b = points[first + (scatter + size // 3) % size, axis]
        c = points[first + (scatter + 2 * size // 3) % size, axis]
        pivot = max(min(a, b), min(max(a, b), c))  # the median of three
        split = _partition(points, labels, axis, first, end, pivot)
        if split == first:  # the pivot is the least, and many may share it
            above = np.nextafter(pivot, np.float32(np.inf))
            first = _partition(points, labels, axis, first, end, above)
        elif split <= middle:
            first = split
        else:
            end = split


@apart
def _partition(
    points: Points, labels: Labels, axis: int, first: int, end: int, pivot: np.float32
) -> int:
    """Lomuto's, which has no branch to mispredict. Returns the end of those below the pivot."""
    split = first
    for point in range(first, end):
        one, other = unsigned(point), unsigned(split)
        split += points[one, unsigned(axis)] < pivot
        labels[one], labels[other] = labels[other], labels[one]
        for k in range(3):
            points[one, k], points[other, k] = points[other, k], points[one, k]
    return split
