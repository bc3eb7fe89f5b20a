"""Which of a grouping's places each person lives in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Floats
from shamble.data.geography.globe import Points, chord_of, to_degrees, to_points
from shamble.data.geography.regions import Region

PEOPLE_AT_ONCE = 4_000_000


def places_of(points: Points, regions: Sequence[Region], radius: float) -> NDArray[np.uint16]:
    """The first that borders them, or else the nearest within the radius; or one past the last."""
    found = np.empty(len(points), np.uint16)
    for first in range(0, len(points), PEOPLE_AT_ONCE):
        some = points[first : first + PEOPLE_AT_ONCE]
        own = _by_borders(some, regions) if regions[0].polygons else _nearest(some, regions, radius)
        found[first : first + len(some)] = own
    return found


def _nearest(points: Points, regions: Sequence[Region], radius: float) -> NDArray[np.intp]:
    from scipy.spatial import cKDTree

    centres = cKDTree(to_points(*np.array([region.centre for region in regions]).T))
    return np.asarray(centres.query(points, distance_upper_bound=chord_of(radius))[1])


def _by_borders(points: Points, regions: Sequence[Region]) -> NDArray[np.uint16]:
    lon, lat = to_degrees(points)
    order, found = np.argsort(lat), np.full(len(points), len(regions), np.uint16)
    lon, lat = lon[order], lat[order]
    for place, region in reversed([*enumerate(regions)]):
        for polygon in region.polygons:
            (west, south), (east, north) = polygon[0].min(axis=0), polygon[0].max(axis=0)
            band = slice(*np.searchsorted(lat, [south, north]))
            turned = west + (lon[band] - west) % 360
            near = np.flatnonzero(turned <= east)
            found[order[band][near[_is_inside(turned[near], lat[band][near], polygon)]]] = place
    return found


def _is_inside(lon: Floats, lat: Floats, rings: Sequence[Floats]) -> Flags:
    """If a line due east crosses the border an odd number of times. The latitudes are sorted."""
    is_inside = np.zeros(len(lon), bool)
    for ring in (np.vstack([corners, corners[:1]]) for corners in rings):
        ranks = np.searchsorted(lat, ring[:, 1])
        for edge in np.flatnonzero(np.diff(ranks)).tolist():
            (x, y), (next_x, next_y) = ring[edge : edge + 2].tolist()
            level = slice(*sorted(ranks[edge : edge + 2].tolist()))
            is_inside[level] ^= lon[level] < x + (lat[level] - y) * (next_x - x) / (next_y - y)
    return is_inside
