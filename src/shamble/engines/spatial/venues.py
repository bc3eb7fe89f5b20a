"""Homes, schools and workplaces: who shares one, and whom they meet there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.streams import stream
from shamble.compile.jit import kernel, prefetch_row, signed, subroutine
from shamble.compile.rng import RngState, new_rng, uniform
from shamble.data.geography.globe import RADIUS, Points
from shamble.engines.individual.rules import NOBODY
from shamble.engines.spatial.agents import LOOK_AHEAD
from shamble.engines.spatial.bisection import bisect


class VenuePlan(NamedTuple):
    """One kind of venue, at the parameters' values."""

    name: str
    sizes: tuple[float, ...]
    """The shares with 1, 2, 3 … members; or none, if they are all of about one `size`."""
    size: float
    radius: float
    cells: tuple[bool, ...]
    """Whether those in each belong."""


class Venues(NamedTuple):
    """Every kind's, end to end."""

    venue_of: NDArray[np.int32]
    """(kind, person), or NOBODY."""
    edges: NDArray[np.uint32]
    """Where each venue's members begin."""
    members: NDArray[np.int32]


NO_VENUES = Venues(np.empty((0, 0), np.int32), np.empty(0, np.uint32), np.empty(0, np.int32))
MOST_MEMBERS = 2**31 - 1


def assign_venues(points: Points, cells: NDArray[np.uint16], plans: Sequence[VenuePlan]) -> Venues:
    """The same each time. To spread a catchment, people are moved at random for the sorting."""
    belongs: list[Flags] = [
        np.array(plan.cells)[cells] if len(cells) else np.ones(len(points), bool) for plan in plans
    ]
    firsts = np.cumsum([0, *map(np.count_nonzero, belongs)])
    members, edges = np.empty(firsts[-1], np.int32), [np.zeros(1, np.uint32)]
    venue_of = np.full((len(plans), len(points)), NOBODY, np.int32)
    for kind, plan in enumerate(plans):
        own, random = members[firsts[kind] : firsts[kind + 1]], stream(0, f"venues {plan.name}")
        if not len(own):
            continue
        moved, own_edges = np.empty((len(own), 3), np.float32), _edges(plan, len(own), random)
        rng = new_rng(int(random.integers(2**63)))
        _jitter(points, belongs[kind], plan.radius, rng, moved, own)
        bisect(moved, own, own_edges)
        _number(own, own_edges, sum(map(len, edges)) - 1, venue_of[kind])
        edges.append((firsts[kind] + own_edges[1:]).astype(np.uint32))
        del moved, own_edges  # before the next kind's are made
    return Venues(venue_of, np.concatenate(edges), members)


def _edges(plan: VenuePlan, people: int, random: Generator) -> Integers:
    """Sizes come in their shares, as nearly as the people allow, and in a random order."""
    if not plan.sizes:
        count = max(1, round(people / plan.size))
        return np.arange(count + 1) * people // count
    shares, sizes = np.array(plan.sizes), np.arange(1, len(plan.sizes) + 1, dtype=np.uint16)
    counts: Floats = np.ceil(shares * people / (shares @ sizes))
    edges = np.zeros(int(counts.sum()) + 2, np.int64)
    np.cumsum(random.permutation(sizes.repeat(counts.astype(np.int64))), out=edges[1:-1])
    last = int(np.searchsorted(edges[:-1], people))
    edges[last] = people
    return edges[: last + 1]


@kernel
def _jitter(
    points: Points,
    belongs: Flags,
    radius: float,
    rng: RngState,
    moved: Points,
    members: NDArray[np.int32],
) -> None:
    """To anywhere on the ground within the radius."""
    count = 0
    for person in range(len(points)):
        if not belongs[person]:
            continue
        x, y, z = points[person, 0], points[person, 1], points[person, 2]
        members[count], moved[count, 0], moved[count, 1], moved[count, 2] = person, x, y, z
        if radius > 0:
            distance, bearing = radius * np.sqrt(uniform(rng)), 2 * np.pi * uniform(rng)
            ring = max(np.hypot(x, y), 1e-3)
            east, north = distance * np.sin(bearing) / ring, distance * np.cos(bearing) / RADIUS
            moved[count, 0] -= east * y + north * z * x / ring
            moved[count, 1] += east * x - north * z * y / ring
            moved[count, 2] += north * ring
        count += 1


@kernel
def _number(
    members: NDArray[np.int32], edges: Integers, first: int, venue_of: NDArray[np.int32]
) -> None:
    for venue in range(len(edges) - 1):
        for seat in range(edges[venue], edges[venue + 1]):
            venue_of[members[seat]] = first + venue


@subroutine
def sample_members(
    venues: Venues, kind: int, rng: RngState, people: NDArray[np.uint32], found: NDArray[np.int32]
) -> None:
    """For each person, another member of their venue, or NOBODY."""
    venue_of, count = venues.venue_of[kind], len(people)
    for index in range(count):
        prefetch_row(venue_of, people[min(index + LOOK_AHEAD, count - 1)])
        found[index] = venue_of[people[index]]
        prefetch_row(venues.edges, found[index])
    for index in range(count):
        prefetch_row(venues.members, venues.edges[found[min(index + LOOK_AHEAD, count - 1)]])
        venue, found[index] = found[index], NOBODY
        if venue == NOBODY:
            continue
        first, last = signed(venues.edges[venue]), signed(venues.edges[venue + 1]) - 1
        if last > first:
            other = venues.members[first + int(uniform(rng) * (last - first))]
            found[index] = venues.members[last] if other == people[index] else other
