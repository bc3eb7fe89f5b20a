"""Rewiring: a person keeps her end of a link, and its other end moves to someone else."""

from shamble.common.arrays import Flags
from shamble.compile.jit import inline
from shamble.compile.rng import RngState, uniform
from shamble.engines.network.graphs import Graph
from shamble.engines.network.lists import Lists, People, bucket_of, change, enlist_link, kind_of


@inline
def rewire(
    graph: Graph,
    people: People,
    lists: Lists,
    refuges: Flags,
    rng: RngState,
    person: int,
    threat: int,
    used: int,
) -> tuple[int, int]:
    """Return her new neighbour, and how much of the graph's space is then used."""
    refuge = _choose_refuge(people, refuges, rng, person, threat)
    graph.neighbours[_find(graph, person, threat)] = refuge
    last = graph.start[threat] + graph.degree[threat] - 1
    graph.neighbours[_find(graph, threat, person)] = graph.neighbours[last]
    graph.degree[threat] -= 1
    if graph.degree[refuge] == graph.space[refuge]:
        for offset in range(graph.degree[refuge]):
            graph.neighbours[used + offset] = graph.neighbours[graph.start[refuge] + offset]
        graph.start[refuge], graph.space[refuge] = used, 2 * graph.space[refuge] + 2
        used += graph.space[refuge]
    graph.neighbours[graph.start[refuge] + graph.degree[refuge]] = person
    graph.degree[refuge] += 1
    enlist_link(lists, graph, people, person, refuge)
    if len(people.allies):
        is_ally = kind_of(people, refuge) == kind_of(people, person)
        people.allies[person] += is_ally
        people.allies[refuge] += is_ally
        if bucket_of(graph.degree[refuge]) > bucket_of(graph.degree[refuge] - 1):
            change(lists, graph, people, refuge, kind_of(people, refuge))
    return refuge, used


@inline
def _choose_refuge(people: People, refuges: Flags, rng: RngState, person: int, threat: int) -> int:
    """With nowhere to go, she stays."""
    choices = -1.0 if refuges[kind_of(people, person)] else 0.0
    for kind in range(len(refuges)):
        first = kind * people.cells
        choices += refuges[kind] * people.tally[first : first + people.cells].sum()
    while choices > 0:
        refuge = int(uniform(rng) * len(people.packed_state))
        if refuge != person and refuges[kind_of(people, refuge)]:
            return refuge
    return threat


@inline
def _find(graph: Graph, person: int, neighbour: int) -> int:
    at = graph.start[person]
    while graph.neighbours[at] != neighbour:
        at += 1
    return at
