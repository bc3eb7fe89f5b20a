"""Where people live, from a list of points, a grid of counts, or Zombie Sim's people.bin."""

import re
import secrets
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError, optional
from shamble.common.files import Input, decode
from shamble.common.streams import stream
from shamble.data.geography.globe import Points, to_points
from shamble.data.geography.room import check_room
from shamble.data.tables.listing import Listing, read_listing

MAX_PIXELS = 400_000_000
PEOPLE_AT_ONCE = 2_000_000
LONGITUDE = re.compile(r"(lon|long|lng|longitude|x|west)(deg|dd)?")
LATITUDE = re.compile(r"(lat|latitude|y|north|south)(deg|dd)?")
PEOPLE = re.compile(r"people|persons|pop\w*|count|n|weight|inhabitants|residents")


def read_people(file: Input, sample: float) -> Points:
    if file.name.lower().endswith((".tif", ".tiff")):
        return _from_raster(file, sample)
    if file.name.lower().endswith(".bin"):
        lon, lat = _from_binary(file)
        return _populate(lon, lat, np.ones(len(lon), np.float32), sample)
    return _from_listing(read_listing(file, fewest_columns=2), sample)


def _from_binary(file: Input) -> tuple[NDArray[Any], NDArray[Any]]:
    content = file.read()
    count = int.from_bytes(content[:4], "little")
    if len(content) != 4 + 8 * count:
        raise ShambleError(
            f"{file.name} promises {count:,} people, which takes {4 + 8 * count:,} bytes, but it "
            f"has {len(content):,}."
        )
    pairs = np.frombuffer(content, "<f4", offset=4).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        if (wrong := ~((np.abs(pairs[:, 0]) <= 360) & (np.abs(pairs[:, 1]) <= 90))).any():
            raise ShambleError(
                f"{file.name}: person {wrong.argmax() + 1:,} is not on the Earth. Are lon and lat "
                "swapped?"
            )
    return pairs[:, 0], pairs[:, 1]


def _from_listing(listing: Listing, sample: float) -> Points:
    headings, body = listing.headed()
    if all(re.fullmatch(r"[-+\d.,eE]*", cell) for cell in listing.cells.iloc[0]):
        headings, body = ["lon", "lat", "people"][: len(headings)], listing
        note(
            "no-headings",
            f"{listing.name} has no headings, so its columns were taken as {', '.join(headings)}.",
        )
    body.refuse_overflow(headings)
    lons, lats, weights = (
        [place for place, heading in enumerate(headings) if kind.fullmatch(heading)]
        for kind in (LONGITUDE, LATITUDE, PEOPLE)
    )
    unknown = [place for place in range(len(headings)) if place not in (*lons, *lats)]
    if len(lons) != 1 or len(lats) != 1 or len(weights) > 1:
        raise ShambleError(
            f'{listing.name} needs one column headed "lon", one "lat", and at most one "people".'
        )
    if unknown and not weights:
        note(
            "one-person-a-line",
            f'{listing.name} has no column headed "people", so each line is one person.',
        )
    lon = body.numbers(lons[0], "a longitude in degrees", -360, 360, are_degrees=True)
    lat = body.numbers(
        lats[0], "a latitude, so lon and lat may be swapped", -90, 90, are_degrees=True
    )

    if not body.decimal and body.cells[lons[0]].str.contains(",").any():
        body = body._replace(decimal=",")
    people = body.numbers(weights[0], "a number of people") if weights else np.ones(len(lon))
    if headings[lons[0]] != "west":
        return _populate(lon, lat, people, sample)
    gaps = np.concatenate([np.diff(np.unique(degrees.round(3))) for degrees in (lon, lat)])
    if not gaps.size:
        raise ShambleError(
            f"{listing.name} has one square, whose size cannot be known. Give lon and lat."
        )
    side = float(gaps[gaps < 1.5 * gaps.min()].mean())
    note(
        "grid-corners",
        f"{listing.name} gives the corners of squares. People are spread over {side:.4g}° from "
        "each.",
    )
    return _populate(lon, lat - side * (headings[lats[0]] == "north"), people, sample, side)


def _from_raster(file: Input, sample: float) -> Points:
    """Each pixel holds a count of people, who are spread evenly over it."""
    rasterio, warp = (
        optional(name, "raster", "Reading a GeoTIFF") for name in ("rasterio", "rasterio.warp")
    )
    try:
        with _opened(file, rasterio) as grid:
            if grid.width * grid.height > MAX_PIXELS:
                raise ShambleError(f"{file.name} has over {MAX_PIXELS:,} pixels, the limit.")
            if grid.count > 1:
                note("first-band", f"{file.name} has {grid.count} bands. Only the first is read.")
            counts = grid.read(1, masked=True).astype(np.float32) * grid.scales[0] + grid.offsets[0]
            counts = counts.filled(0)
            transform = grid.transform
            system = _system(file, grid, rasterio)
    except (rasterio.errors.RasterioError, ValueError) as error:
        if isinstance(error, ShambleError):
            raise
        raise ShambleError(f"{file.name} cannot be opened as a GeoTIFF.") from None
    rows, columns = np.nonzero((counts > 0) & (counts < np.inf))

    def place(column: Floats, row: Floats) -> Points:
        x, y = (a * column + b * row + c for a, b, c in (transform[:3], transform[3:6]))
        lon, lat = (
            (x, y)
            if system.is_geographic
            else map(np.array, warp.transform(system, "EPSG:4326", x, y))
        )
        if not (np.abs(lat) <= 90).all():
            raise ShambleError(f"{file.name} has people who are not on the Earth.")
        return to_points(lon, lat)

    return _populate(columns, rows, counts[rows, columns], sample, 1.0, place)


@contextmanager
def _opened(file: Input, rasterio: Any) -> Iterator[Any]:
    """In a folder in memory, where GDAL finds the sidecars as it would on disk."""
    folder, stem = secrets.token_hex(8), len(file.name.rpartition(".")[0])
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        grid, *_ = [
            stack.enter_context(rasterio.MemoryFile(part.read(), folder, f"grid{part.name[stem:]}"))
            for part in (file, *file.sidecars)
        ]
        yield stack.enter_context(grid.open(driver="GTiff"))


def _system(file: Input, grid: Any, rasterio: Any) -> Any:
    if grid.transform.is_identity:
        raise ShambleError(f"{file.name} does not say where it lies. Is its .tfw file beside it?")
    if grid.crs is not None:
        return grid.crs
    for projection in file.sidecars:
        if projection.name.lower().endswith(".prj"):
            return rasterio.crs.CRS.from_wkt(decode(projection.read(), projection.name))
    west, south, east, north = map(abs, grid.bounds)
    if max(west, east) > 361 or max(south, north) > 91:
        raise ShambleError(f"{file.name} needs a coordinate system. Is its .prj file beside it?")
    note(
        "assumed-coordinates",
        f"{file.name} names no coordinate system, and is read as longitude and latitude.",
    )
    return rasterio.crs.CRS.from_epsg(4326)


def _populate(
    x: NDArray[Any],
    y: NDArray[Any],
    people: NDArray[Any],
    sample: float,
    side: float = 0,
    place: Callable[[Floats, Floats], Points] = to_points,
) -> Points:
    """Fractions of a person are rounded at random, the same way each time."""
    check_room(people.sum(dtype=float) * sample)
    random = stream(0, "people")
    homes = np.arange(len(people), dtype=np.int32).repeat(
        (people * sample + random.random(len(people))).astype(np.int64)
    )
    points = np.empty((len(homes), 3), np.float32)
    for first in range(0, len(homes), PEOPLE_AT_ONCE):
        some = homes[first : first + PEOPLE_AT_ONCE]
        across, up = side * random.random((2, len(some)))
        points[first : first + len(some)] = place(x[some] + across, y[some] + up)
    return points
