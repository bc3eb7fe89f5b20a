"""Named places on a map, from a table of points or from GeoJSON."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import Input, decode
from shamble.common.words import listed, quoted

NAMES = re.compile(r"name|town|city|place|region|county|district|area|state|province|location")


class Region(NamedTuple):
    name: str
    centre: tuple[float, float] | None = None
    """Longitude and latitude. Without this or a border, its name is looked up."""
    polygons: tuple[tuple[Floats, ...], ...] = ()
    """Each is its outer ring and then its holes, by (corner, lon lat)."""


def read_regions(file: Input, label: str | None = None) -> list[Region]:
    """`label` is the column or the property that has their names."""
    if file.name.lower().endswith((".json", ".geojson")):
        return _from_geojson(file, label)
    from shamble.data.geography.people import LATITUDE, LONGITUDE
    from shamble.data.tables.listing import read_listing

    listing = read_listing(file, fewest_columns=1)
    headings, body = listing.headed()
    lons, lats = (
        [place for place, heading in enumerate(headings) if kind.fullmatch(heading)]
        for kind in (LONGITUDE, LATITUDE)
    )
    if len(lons) != 1 or len(lats) != 1:
        raise ShambleError(f'{file.name} needs a column of names, one "lon" and one "lat".')
    others = {
        listing.cells.iloc[0, place]: body.cells[place].tolist()
        for place in range(len(headings))
        if place not in (*lons, *lats)
    }
    lon = body.numbers(lons[0], "a longitude in degrees", -360, 360, are_degrees=True)
    lat = body.numbers(
        lats[0], "a latitude, so lon and lat may be swapped", -90, 90, are_degrees=True
    )
    centres = zip(lon.tolist(), lat.tolist(), strict=True)
    return [*map(Region, _names(others, label, file.name), centres)]


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def _names(fields: dict[str, list[Any]], label: str | None, source: str) -> list[str]:
    """The field that is asked for, or plainly has the names, or is the only one that could."""
    texts = [
        field
        for field, values in fields.items()
        if all(isinstance(value, str) and re.search(r"[^\W\d]", value) for value in values)
    ]
    choices = (
        [[field for field in fields if _key(field) == _key(label)]]
        if label
        else [
            [field for field in fields if _key(field) == "name"],
            [field for field in texts if NAMES.search(_key(field))],
            texts,
            [*fields],
        ]
    )
    for found in choices:
        if len(found) == 1:
            if not label and _key(found[0]) != "name" and len(texts) > 1:
                note("region-names", f"The names in {source} are taken from {quoted(found[0])}.")
            return ["" if value is None else str(value).strip() for value in fields[found[0]]]
    raise ShambleError(
        f"{source}: say which of {listed(map(quoted, fields), 'or') or 'its fields'} has the "
        'names, as in label = "NAME".'
    )


def _from_geojson(file: Input, label: str | None) -> list[Region]:
    try:
        whole = json.loads(decode(file.read(), file.name))
        features = whole["features"] if whole["type"] == "FeatureCollection" else [whole]
        properties = [dict(feature.get("properties") or {}) for feature in features]
        shapes = [tuple(_polygons(feature["geometry"])) for feature in features]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ShambleError(f"{file.name} is not GeoJSON with a polygon in each feature.") from None
    rings = [ring for shape in shapes for polygon in shape for ring in polygon]
    if not all(shapes):
        raise ShambleError(
            f"{file.name}: feature {[*map(len, shapes)].index(0) + 1} has no border."
        )
    if not rings or not all((np.abs(ring) <= (360, 90)).all() for ring in rings):
        raise ShambleError(
            f"{file.name} needs borders in degrees of longitude and latitude (EPSG:4326)."
        )
    keys = dict.fromkeys(key for own in properties for key in own)
    fields = {key: [own.get(key) for own in properties] for key in keys}
    found: dict[str, Region] = {}
    for name, shape in zip(_names(fields, label, file.name), shapes, strict=True):
        found[name] = Region(name, None, found.get(name, Region(name)).polygons + shape)
    return [*found.values()]


def _polygons(geometry: dict[str, Any]) -> Iterator[tuple[Floats, ...]]:
    coordinates = geometry["coordinates"]
    for polygon in {"Polygon": [coordinates], "MultiPolygon": coordinates}[geometry["type"]]:
        rings = (np.array([corner[:2] for corner in ring], float) for ring in polygon)
        if kept := tuple(ring.reshape(len(ring), 2) for ring in rings if len(ring)):
            yield kept
