"""A made-up population for any country, from where its places are and how large."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.random import Generator
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from shamble.common.arrays import Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.data.geography.gazetteer import count_people, countries, places
from shamble.data.geography.globe import RADIUS, Land, Points, to_points

KM_IN_A_DEGREE = np.pi * RADIUS / 180
TOWN_DENSITY = 3000.0
"""People in a square km of a town of 100,000. Larger ones are a little denser."""
LEAST_RURAL_SHARE = 0.06
MOST_RURAL_CELLS = 250_000
FURTHEST_FROM_A_PLACE = 250.0
OUTPOST_DISTANCE, OUTPOST_SHARE = 1200.0, 0.001
PEOPLE_AT_ONCE = 1_000_000
ATTEMPTS_AT_LAND = 12

Scatter = Callable[[Integers], tuple[Floats, Floats]]


def synthesise(codes: Sequence[str], sample: float) -> Points:
    known, sizes = places(), count_people(codes, sample)
    own = [_without_outposts(np.flatnonzero(known.country == code.encode())) for code in codes]
    for code in (code for code, found in zip(codes, own, strict=True) if not len(found)):
        raise ShambleError(f"GeoNames has no places in {countries()[code]['name']}.")
    latitudes = known.lat[np.concatenate(own)]
    land = Land(latitudes.min() - 3, latitudes.max() + 3)
    points, filled = np.empty((sum(sizes), 3), np.float32), 0
    for code, found, size in zip(codes, own, sizes, strict=True):
        for some in _one_country(code, found, size, land):
            points[filled : filled + len(some)] = some
            filled += len(some)
    return points


def _without_outposts(own: Integers) -> Integers:
    """A base or an atoll far from everyone else would only stretch the map."""
    known = places()
    tiles, tile_of = np.unique(
        np.round(to_points(known.lon[own], known.lat[own]) / 200), axis=0, return_inverse=True
    )
    people = np.bincount(tile_of, known.people[own] + 1, len(tiles))
    around = (cdist(tiles, tiles) * 200 < OUTPOST_DISTANCE) @ people
    return own[around[tile_of] > OUTPOST_SHARE * people.sum()]


def _one_country(code: str, own: Integers, size: int, land: Land) -> Iterator[Points]:
    known, random = places(), stream(0, f"people of {code}")
    lon, lat, listed = known.lon[own], known.lat[own], np.maximum(known.people[own], 100)
    radii = np.sqrt(listed / (np.pi * TOWN_DENSITY * (listed / 1e5) ** 0.12))
    people = _without_nesting(to_points(lon, lat), listed, radii)
    cells, side, weights = _countryside(code, own, land)
    urban = min(1 - LEAST_RURAL_SHARE, people.sum() / max(1, countries()[code]["population"]))
    townsfolk = round(size * urban) if weights.size else size

    def round_towns(homes: Integers) -> tuple[Floats, Floats]:
        east, north = random.standard_normal((2, len(homes))) * (
            0.62 * radii[homes] / KM_IN_A_DEGREE
        )
        return lon[homes] + east / np.cos(np.radians(lat[homes])), lat[homes] + north

    def within_cells(homes: Integers) -> tuple[Floats, Floats]:
        east, north = side * (random.random((2, len(homes))) - 0.5)
        return cells[0, homes] + east, cells[1, homes] + north

    yield from _settle(townsfolk, people, round_towns, np.array([lon, lat]), land, random)
    yield from _settle(size - townsfolk, weights, within_cells, cells, land, random)


def _without_nesting(points: Points, listed: Floats, radii: Floats) -> Floats:
    """A borough is taken out of its city's count. The places come largest first."""
    people, tree = listed.copy(), cKDTree(points)
    for city in np.flatnonzero(listed > 20_000)[::-1]:
        inside = [
            place for place in tree.query_ball_point(points[city], radii[city]) if place > city
        ]
        people[city] = max(0.1 * listed[city], listed[city] - people[inside].sum())
    return people


def _countryside(code: str, own: Integers, land: Land) -> tuple[Floats, float, Floats]:
    """Cells of the country's land, their side in degrees, and how settled each is.

    Land belongs to the country of its nearest place.
    """
    known = places()
    everywhere = cKDTree(to_points(known.lon, known.lat))
    tiles = np.unique(np.floor([known.lon[own], known.lat[own]]).astype(int), axis=1)
    margin = np.mgrid[-3:4, -2:3].reshape(2, 1, -1)
    tiles = (tiles[:, :, None] + margin).reshape(2, -1)
    tiles = np.unique([tiles[0] % 360, tiles[1].clip(-89, 88)], axis=1)
    across = int(np.clip((3 * MOST_RURAL_CELLS / tiles.shape[1]) ** 0.5, 6, 60))
    cells = (
        tiles[:, :, None] + (np.mgrid[:across, :across].reshape(2, 1, -1) + 0.5) / across
    ).reshape(2, -1)
    cells = cells[:, land.holds(*cells)]
    gaps, nearest = everywhere.query(to_points(*cells), k=12)
    is_own = (known.country[nearest[:, 0]] == code.encode()) & (gaps[:, 0] < FURTHEST_FROM_A_PLACE)
    # Where a gazetteer lists few places, each stands for a wider district.
    reach = np.clip(np.median(everywhere.query(everywhere.data[own], k=4)[0][:, -1]), 4, 60)
    pull = np.maximum(known.people[nearest], 500) ** 0.35 / (1 + (gaps / reach) ** 2) ** 1.25
    weights = pull.sum(axis=1) * np.cos(np.radians(cells[1]))
    return cells[:, is_own], 1 / across, weights[is_own]


def _settle(
    size: int, weights: Floats, scatter: Scatter, centres: Floats, land: Land, random: Generator
) -> Iterator[Points]:
    for first in range(0, size, PEOPLE_AT_ONCE):
        counts = random.multinomial(min(PEOPLE_AT_ONCE, size - first), weights / weights.sum())
        homes = np.arange(len(weights)).repeat(counts)
        (lon, lat), at_sea = centres[:, homes], np.arange(len(homes))
        for _ in range(ATTEMPTS_AT_LAND):
            east, north = scatter(homes[at_sea])
            is_dry = land.holds(east, north)
            lon[at_sea[is_dry]], lat[at_sea[is_dry]] = east[is_dry], north[is_dry]
            at_sea = at_sea[~is_dry]
        yield to_points(lon, lat)
