"""A map's people, made once and shared by every run."""

import hashlib
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Integers
from shamble.common.cache import Arrays, cached
from shamble.common.diagnostics import collected_notes, note
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.data.geography import gazetteer
from shamble.data.geography.globe import Points, chord_of, to_points
from shamble.data.geography.room import check_room
from shamble.engines.spatial.tree import Tree, build_tree, depth_for

Derived = TypeVar("Derived")

MOST_KEPT = 16
WORTH_STORING = 200_000
RECIPE = 2
"""Raised whenever anything that is stored is made differently, to pass over old caches."""
NEARBY = 50.0
"""A place is on the map if someone lives within about this many km."""

MAKING = threading.RLock()
"""Runs on other threads wait for what is being made, and do not make their own."""


@dataclass(frozen=True, eq=False)
class Population:
    tree: Tree
    countries: tuple[str, ...]
    name: str
    """It changes with anything that went into making them."""
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def kept(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """Something made from these people, shared until newer things push it out."""
        with MAKING:
            self._kept[key] = self._kept.pop(key) if key in self._kept else make()
            if len(self._kept) > MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            return cast(Derived, self._kept[key])

    def stored(self, key: Hashable, make: Callable[[], Arrays]) -> Arrays:
        """Something made from these people, and kept on disk if they are many."""
        if len(self) < WORTH_STORING:
            return make()
        return cached(f"{self.name}-{_digest(repr(key).encode())}", make)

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
            inside = np.flatnonzero(np.einsum("ij,ij->i", gaps, gaps) <= chord**2)
            found.append((first + inside).astype(np.int32))
        return np.concatenate(found)

    def largest_towns(self, count: int, radius: float) -> dict[str, tuple[float, float]]:
        """With people in the radius, and not so near a larger one as to be part of it."""
        known, found = gazetteer.places(), dict[str, tuple[float, float]]()
        taken: list[int] = []
        for index in np.flatnonzero(self.has_places(np.arange(len(known.lon))))[: 30 * count]:
            name, centre = known.names[index].split("\t")[0], (known.lon[index], known.lat[index])
            gaps = to_points(known.lon[taken], known.lat[taken]) - to_points(*centre)
            is_dwarfed = known.people[taken] > gazetteer.DOMINANCE * known.people[index]
            is_apart = (np.linalg.norm(gaps, axis=1) > radius * (1 + 1.5 * is_dwarfed)).all()
            if len(found) < count and is_apart and name not in found:
                taken.append(index)
                if len(self.within(*centre, radius)):
                    found[name] = float(centre[0]), float(centre[1])
        return found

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
        files = [Input(file.name, file.read()) for file in (source, *source.sidecars)]
        contents = _digest(*(part for file in files for part in (file.name.encode(), file.read())))
        if any(source.dialect):
            contents = _digest(contents.encode(), repr(source.dialect).encode())
        file = files[0]._replace(sidecars=tuple(files[1:]), dialect=source.dialect)
        name = f"{contents}-{sample!r}"
        return _stored(name, (), lambda: _read(file, sample))
    codes = gazetteer.read_countries(source)
    check_room(size := sum(gazetteer.count_people(codes, sample)))

    def make() -> Arrays:
        from shamble.data.geography.synthesis import synthesise

        note(
            "making-people",
            f"Making {size:,} people for {'+'.join(codes)}, from GeoNames. They are kept for next "
            "time.",
        )
        return _as_tree(synthesise(codes, sample), source)

    return _stored(f"{gazetteer.edition()}-{'+'.join(codes)}-{sample!r}", codes, make)


def _stored(source: str, countries: tuple[str, ...], make: Callable[[], Arrays]) -> Population:
    name = f"people-{RECIPE}-{source}"
    arrays = cached(name, make, 0 if countries else 12 * WORTH_STORING)
    for text in arrays.get("notes", np.empty(0)).tolist():
        note("population-file", text)
    check_room(size := len(arrays["points"]))
    return Population(Tree(arrays["points"], arrays["boxes"], depth_for(size)), countries, name)


def _read(file: Input, sample: float) -> Arrays:
    """What the reader says of a file is kept with its people, to be said each time."""
    from shamble.data.geography.people import read_people

    with collected_notes() as notes:
        points = read_people(file, sample)
    return {**_as_tree(points, file.name), "notes": np.array([*map(str, notes)], str)}


def _as_tree(points: Points, name: str) -> Arrays:
    if not len(points):
        raise ShambleError(f"{name} has nobody in it, at this sample.")
    tree = build_tree(points)
    return {"points": tree.points, "boxes": tree.boxes}


def _digest(*parts: bytes) -> str:
    digests = b"".join(hashlib.sha256(part).digest() for part in parts)
    return hashlib.sha256(digests).hexdigest()[:32]
