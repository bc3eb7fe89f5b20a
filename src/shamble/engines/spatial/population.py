"""A map's people, made once and shared by every run."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Integers
from shamble.common.cache import Arrays, cached
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import note
from shamble.data.geography import gazetteer
from shamble.data.geography.globe import Points, chord_of, to_points
from shamble.data.geography.people import check_room, read_people
from shamble.engines.spatial.tree import Tree, depth_for, plant

Derived = TypeVar("Derived")

MOST_KEPT = 10
RECIPE = 1
"""Raised whenever synthesis or the tree changes, so that old caches are passed over."""
NEARBY = 50.0
"""A place is on the map if someone lives within about this many km."""

MAKING = threading.RLock()
"""Runs on other threads wait for what is being made, and do not make their own."""


@dataclass(frozen=True, eq=False)
class Population:
    tree: Tree
    countries: tuple[str, ...]
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def kept(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """Something made from these people, shared until newer things push it out."""
        with MAKING:
            self._kept[key] = self._kept.pop(key) if key in self._kept else make()
            if len(self._kept) > MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            return cast(Derived, self._kept[key])

    def locate(self, name: str) -> tuple[float, float]:
        return self.kept(name, lambda: gazetteer.find_place(name, self.has_places))

    def __len__(self) -> int:
        return len(self.tree.points)

    def _gaps(self, level: int, point: Points) -> NDArray[np.float32]:
        boxes = self.tree.boxes[1 << level : 2 << level]
        return np.linalg.norm(np.clip(point, boxes[:, :3], boxes[:, 3:]) - point, axis=1)

    def within(self, lon: float, lat: float, radius: float) -> NDArray[np.int32]:
        centre, chord, level = to_points(lon, lat), chord_of(radius), min(self.tree.depth, 10)
        found = [np.empty(0, np.int32)]
        for node in np.flatnonzero(self._gaps(level, centre) <= chord).tolist():
            first, end = node * len(self) >> level, (node + 1) * len(self) >> level
            gaps = self.tree.points[first:end] - centre
            found.append(
                (first + np.flatnonzero(np.einsum("ij,ij->i", gaps, gaps) <= chord**2)).astype(
                    np.int32
                )
            )
        return np.concatenate(found)

    def has_places(self, indices: Integers) -> Flags:
        known = gazetteer.places()
        if self.countries:
            return np.isin(known.country[indices], [code.encode() for code in self.countries])
        from scipy.spatial import cKDTree

        some = cKDTree(self.tree.points[:: 1 + len(self) // 100_000])
        points = to_points(known.lon[indices], known.lat[indices])
        return some.query(points, distance_upper_bound=NEARBY)[0] < np.inf


def population_of(source: Input | str, sample: float) -> Population:
    with MAKING:
        return _population(source, sample)


@lru_cache(maxsize=2)
def _population(source: Input | str, sample: float) -> Population:
    if isinstance(source, Input):
        return Population(_planted(read_people(source, sample), source.name), ())
    from shamble.data.geography.synthesis import count_people, synthesise

    codes = gazetteer.read_countries(source)
    check_room(size := sum(count_people(codes, sample)))

    def make() -> Arrays:
        note(
            f"Making {size:,} people for {'+'.join(codes)}, from GeoNames. They are kept for next "
            "time."
        )
        tree = _planted(synthesise(codes, sample), source)
        return {"points": tree.points, "boxes": tree.boxes}

    arrays = cached(f"people-{RECIPE}-{gazetteer.edition()}-{'+'.join(codes)}-{sample!r}", make)
    return Population(Tree(arrays["points"], arrays["boxes"], depth_for(size)), codes)


def _planted(points: Points, name: str) -> Tree:
    if not len(points):
        raise ShambleError(f"{name} has nobody in it, at this sample.")
    return plant(points)
