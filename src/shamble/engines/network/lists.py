"""The people and links to which something can happen, in lists that are tidied lazily.

A person's word holds their compartment and how often they have changed. An entry keeps the sum of
its two people's words, so it is stale once either has changed, and is dropped when next drawn.
Nothing is ever searched for, so an event costs only its person's degree.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import inline, subroutine
from shamble.engines.network.graphs import Graph, Indices

KIND, CHANGE = 127, 128
FIRST, SECOND, CHECK = range(3)
BUCKETS = 8
"""With help, links are listed by their larger degree: up to 2, 4, 8 and so on, then the rest."""


class People(NamedTuple):
    packed_state: Indices
    stages: NDArray[np.int16]
    allies: Indices
    """Neighbours in the same compartment. Empty if nobody helps."""
    tally: Floats
    cell: NDArray[np.uint16]
    """Each person's groups. Empty if there are none."""
    cells: int


class Lists(NamedTuple):
    of_person: Integers
    """The list for each compartment, or -1."""
    of_pair: Integers
    """The first list for each pair of compartments, or -1; then whether the row has any."""
    start: Integers
    size: Integers
    space: Integers
    entries: Indices


@inline
def kind_of(people: People, person: int) -> int:
    return people.packed_state[person] & KIND


@inline
def cell_of(people: People, person: int) -> int:
    return int(people.cell[person]) if people.cells > 1 else 0


@inline
def bucket_of(degree: int) -> int:
    bucket = 0
    while bucket < BUCKETS - 1 and degree > 2 << bucket:
        bucket += 1
    return bucket


@inline
def _push(lists: Lists, which: int, one: int, other: int, check: int) -> None:
    entry = lists.entries[lists.start[which] + lists.size[which]]
    entry[FIRST], entry[SECOND], entry[CHECK] = one, other, check
    lists.size[which] += 1


@inline
def drop(lists: Lists, which: int, at: int) -> None:
    lists.size[which] -= 1
    last = lists.start[which] + lists.size[which]
    for column in range(3):
        lists.entries[at, column] = lists.entries[last, column]


@inline
def is_fresh(lists: Lists, people: People, at: int) -> bool:
    entry, packed = lists.entries[at], people.packed_state
    return bool(np.int32(packed[entry[FIRST]] + packed[entry[SECOND]]) == entry[CHECK])


@inline
def enlist_link(lists: Lists, graph: Graph, people: People, one: int, other: int) -> None:
    which = lists.of_pair[kind_of(people, one), kind_of(people, other)]
    if which >= 0:
        if len(people.allies):
            which += bucket_of(max(graph.degree[one], graph.degree[other]))
        _push(lists, which, one, other, people.packed_state[one] + people.packed_state[other])


@inline
def enlist_person(lists: Lists, people: People, person: int) -> None:
    which = lists.of_person[kind_of(people, person)]
    if which >= 0:
        _push(lists, which, person, person, 2 * people.packed_state[person])


@inline
def change(lists: Lists, graph: Graph, people: People, person: int, kind: int) -> None:
    """Put a person in a compartment, which may be their own, and list them and their links anew."""
    old, first = kind_of(people, person), graph.start[person]
    people.packed_state[person] += CHANGE + kind - old
    people.tally[old * people.cells + cell_of(people, person)] -= 1
    people.tally[kind * people.cells + cell_of(people, person)] += 1
    if len(people.allies) and kind != old:
        people.allies[person] = 0
        for at in range(first, first + graph.degree[person]):
            other = graph.neighbours[at]
            is_ally = kind_of(people, other) == kind
            people.allies[other] += is_ally - (kind_of(people, other) == old)
            people.allies[person] += is_ally
    enlist_person(lists, people, person)
    if lists.of_pair[kind, -1]:
        for at in range(first, first + graph.degree[person]):
            enlist_link(lists, graph, people, person, graph.neighbours[at])


@subroutine
def drop_stale(lists: Lists, people: People, which: int) -> None:
    for at in range(lists.start[which] + lists.size[which] - 1, lists.start[which] - 1, -1):
        if not is_fresh(lists, people, at):
            drop(lists, which, at)


def with_more_space(lists: Lists, needed: int) -> Lists:
    is_tight = lists.space - lists.size < 2 * needed
    space = np.where(is_tight, lists.size * 3 // 2 + 8 * needed, lists.space)
    start, entries = np.cumsum(space) - space, np.empty((space.sum(), 3), np.int32)
    for old, new, size in zip(lists.start, start, lists.size, strict=True):
        entries[new : new + size] = lists.entries[old : old + size]
    return lists._replace(start=start, space=space, entries=entries)
