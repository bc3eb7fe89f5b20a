"""The map by day, in Zombie Sim's colours."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Image, Integers
from shamble.common.cache import Arrays
from shamble.compile.jit import inline, kernel, prefetch_row, unsigned
from shamble.data.geography.globe import RADIUS, to_degrees, to_points
from shamble.engines.spatial.agents import CHUNK
from shamble.engines.spatial.population import Population

if TYPE_CHECKING:
    from shamble.engines.spatial.epidemic import Epidemic

SIDE = 800
# People are projected in pieces, to bound the temporary arrays.
PEOPLE_AT_ONCE = 2_000_000
# Changes are sought a cache line at a time, and each one's pixel is fetched this far ahead.
BLOCK, LOOK_AHEAD = 64, 16
MARGIN = 0.03
SEA = (10, 16, 28)
OTHER, INFECTIOUS, RECOVERED = range(3)


class Projection(NamedTuple):
    """Lambert's equal-area view from above the people's centre, so that brightness is density."""

    axes: Floats
    """East, north and up."""
    corner: Floats
    """The km east and north of the top left corner."""
    pixel: float
    shape: tuple[int, int]

    def flatten(self, points: NDArray[np.float32]) -> Floats:
        east, north, up = self.axes.astype(np.float32) @ points.T
        return np.array([east, north]) * np.sqrt(2 / np.maximum(1 + up / RADIUS, 1e-6))

    def to_pixels(self, points: NDArray[np.float32]) -> Floats:
        """Column and row."""
        return (self.flatten(points) - self.corner[:, None]) * [[1], [-1]] / self.pixel

    def to_degrees(self, column: float, row: float) -> tuple[float, float]:
        flat = (self.corner + self.pixel * np.array([column, -row])) / RADIUS
        squared = min(float(flat @ flat), 4.0)
        point = np.array([*flat * np.sqrt(1 - squared / 4), 1 - squared / 2])
        lon, lat = to_degrees(point @ self.axes)
        return float(lon), float(lat)


class Backdrop(NamedTuple):
    projection: Projection
    pixels: NDArray[np.int32]
    """Where each person is drawn."""
    grey: Image


def backdrop(population: Population) -> Backdrop:
    def make() -> Backdrop:
        stored = population.stored("backdrop", lambda: _draw_backdrop(population.tree.points))
        grey, pixel = stored["grey"], float(stored["pixel"])
        projection = Projection(stored["axes"], stored["corner"], pixel, grey.shape[:2])
        return Backdrop(projection, stored["pixels"], grey)

    return population.kept("backdrop", make)


def _draw_backdrop(points: NDArray[np.float32]) -> Arrays:
    some = points[:: 1 + len(points) // 200_000]
    lon, lat = to_degrees(some.mean(axis=0, dtype=float))
    axes = to_points([lon + 90, lon, lon], [0, lat + 90, lat]).astype(float) / RADIUS
    flat = Projection(axes, np.zeros(2), 1, (1, 1)).flatten(some)
    low, high = flat.min(axis=1).astype(float), flat.max(axis=1).astype(float)
    spans = np.maximum(high - low, max(0.3 * (high - low).max(), 1))
    spans += 2 * MARGIN * spans.max()
    # A small population gets large pixels, or it would be a few specks.
    pixel = spans.max() / np.clip(1.5 * len(points) ** 0.5, 60, SIDE)
    width, height = (2 * np.ceil(spans / pixel / 2)).astype(int).tolist()
    projection = Projection(axes, (low + high + spans * [-1, 1]) / 2, float(pixel), (height, width))
    pixels = np.empty(len(points), np.int32)
    for first in range(0, len(points), PEOPLE_AT_ONCE):
        piece = slice(first, first + PEOPLE_AT_ONCE)
        column, row = projection.to_pixels(points[piece]).astype(np.int32)
        pixels[piece] = row.clip(0, height - 1) * width + column.clip(0, width - 1)
    density = np.log1p(np.bincount(pixels, minlength=width * height))
    level = 42 + 200 * (density / density.max()) ** 1.3
    grey = np.where(density[:, None] > 0, level[:, None], SEA).astype(np.uint8)
    view = {"axes": axes, "corner": projection.corner, "pixel": np.array(pixel)}
    return view | {"pixels": pixels, "grey": grey.reshape(height, width, 3)}


class Painter:
    """Follows one run, repainting only where someone has changed."""

    def __init__(self, run: "Epidemic") -> None:
        self.slots, self.backdrop = run.agents.slots, backdrop(run.geography.population)
        roles, names = run.engine.parts.roles, [*run.engine.compartments, None]
        by_kind = [
            INFECTIOUS if n in roles.infectious else RECOVERED if n in roles.recovered else OTHER
            for n in names
        ]
        self.roles = np.array(by_kind, np.uint8)[run.engine.schedule.kinds]
        self.shown, self.image = np.zeros_like(self.slots), self.backdrop.grey.copy()
        self.counts = np.zeros((self.image.size // 3, 3), np.int32)
        self.run, self.versions_shown = run, ~run.versions

    @property
    def is_up_to_date(self) -> bool:
        return np.array_equal(self.versions_shown, self.run.versions)

    def paint(self) -> Image:
        chunks = np.flatnonzero(self.versions_shown != self.run.versions)
        self.versions_shown, changed = self.run.versions, np.empty(CHUNK + 1, np.uint32)
        canvas = self.backdrop.pixels, self.counts, self.image.reshape(-1, 3)
        _repaint(chunks, self.slots, self.shown, self.roles, *canvas, changed)
        return self.image.copy()


@kernel
def _repaint(
    chunks: Integers,
    slots: Image,
    shown: Image,
    roles: Image,
    pixels: NDArray[np.int32],
    counts: NDArray[np.int32],
    colours: Image,
    changed: NDArray[np.uint32],
) -> None:
    for chunk in chunks:
        first, end = chunk * CHUNK, (chunk + 1) * CHUNK
        count = _list_changes(slots[first:end], shown[first:end], changed)
        for index in range(count):
            prefetch_row(pixels, first + changed[min(index + LOOK_AHEAD, count - 1)])
            person = unsigned(first + changed[index])
            role, earlier = roles[slots[person]], roles[shown[person]]
            shown[person] = slots[person]
            if role != earlier:
                pixel = unsigned(pixels[person])
                counts[pixel, earlier] -= 1
                counts[pixel, role] += 1
                infectious, recovered = counts[pixel, INFECTIOUS], counts[pixel, RECOVERED]
                red = int(255 * infectious / max(1, infectious + recovered))
                colours[pixel, 0], colours[pixel, 1], colours[pixel, 2] = red, 0, 255 - red


@inline
def _list_changes(slots: Image, shown: Image, changed: NDArray[np.uint32]) -> int:
    count = 0
    for first in range(0, len(slots), BLOCK):
        end, difference = min(first + BLOCK, len(slots)), np.uint8(0)
        for person in range(first, end):
            difference = np.uint8(difference | (slots[unsigned(person)] ^ shown[unsigned(person)]))
        for person in range(first, end if difference else first):
            changed[unsigned(count)] = person
            count += slots[unsigned(person)] != shown[unsigned(person)]
    return count
