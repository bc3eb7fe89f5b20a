"""A grouping of a map's people by where they live."""

import math
import re
from collections import Counter

import numpy as np

from shamble.common.words import quoted
from shamble.data.geography.regions import Region, read_regions
from shamble.data.groups.matrices import MAX_GROUPS
from shamble.model.groups.groups import Grouping
from shamble.model.sources.document import Document, KeyPath
from shamble.model.sources.entries import table_at
from shamble.model.sources.named_files import file_named

USUAL_RADIUS = {"towns": 10.0, "regions": math.inf}
"""In km, by the key that gives the places."""


def is_by_place(table: object) -> bool:
    return isinstance(table, dict) and not table.keys().isdisjoint(USUAL_RADIUS)


def read_places(document: Document, name: str, structure: str | None) -> Grouping:
    path = ("groups", name)
    given = document.tables["groups"][name]
    key = next(key for key in USUAL_RADIUS if key in given)
    table = table_at(document, path, given, (key, "radius", "label", "infectiousness"))
    if structure != "map":
        raise document.error((*path, key), f"{key} need a [map]. For patches, give names.")
    radius, label = table.get("radius", USUAL_RADIUS[key]), table.get("label")
    if type(radius) not in (int, float) or not radius > 0:
        raise document.error((*path, "radius"), "radius must be a number of km, above 0.")
    if not isinstance(label, str | None):
        raise document.error((*path, "label"), "label is the name of a column, in quotes.")
    if not 0 < len(regions := _regions(document, path, table[key], label)) < MAX_GROUPS:
        problem = (
            f'{key} must be a file, or a list such as ["Leeds", "York"], or a table of NAME = '
            f"[lon, lat] in that order, with fewer than {MAX_GROUPS:,} places."
        )
        raise document.error((*path, key), problem)
    names = [" ".join(re.sub(r"[][,|/=]", " ", region.name).split()) for region in regions]
    for place, count in Counter(names).items():
        if count > 1 or not place or not place.isprintable():
            why = "is repeated" if count > 1 else "will not do"
            problem = f"each place needs a name of its own, and {quoted(place)} {why}."
            raise document.error((*path, key), problem)
    if regions[0].polygons and "radius" in table:
        raise document.error((*path, "radius"), "radius is for points, and these have borders.")
    if radius < math.inf or regions[0].polygons:
        first = next(k for k, other in document.tables["groups"].items() if is_by_place(other))
        names.append("elsewhere" if name == first else f"no {name}")
    shares = np.full(len(names), 1 / len(names))
    return Grouping(name, tuple(names), shares, {}, 1.0, None, tuple(regions), float(radius))


def _regions(document: Document, path: KeyPath, given: object, label: str | None) -> list[Region]:
    if isinstance(given, str):
        return read_regions(file_named(document, path, given), label)
    if isinstance(given, list) and all(isinstance(town, str) for town in given):
        return [*map(Region, given)]
    if isinstance(given, dict) and all(map(_is_on_earth, given.values())):
        return [Region(name, (float(lon), float(lat))) for name, (lon, lat) in given.items()]
    return []


def _is_on_earth(pair: object) -> bool:
    if not (isinstance(pair, list) and len(pair) == 2 and {*map(type, pair)} <= {int, float}):
        return False
    return bool(abs(pair[0]) <= 360 and abs(pair[1]) <= 90)
