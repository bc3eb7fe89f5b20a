"""The map by day, in Zombie Sim's colours."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Image
from shamble.compile.jit import kernel
from shamble.data.geography.globe import RADIUS, to_degrees, to_points
from shamble.engines.spatial.population import Population

if TYPE_CHECKING:
    from shamble.engines.spatial.epidemic import Epidemic

SIDE = 800
PEOPLE_AT_ONCE = 2_000_000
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
        lon, lat = to_degrees(
            np.array([*flat * np.sqrt(1 - squared / 4), 1 - squared / 2]) @ self.axes
        )
        return float(lon), float(lat)


class Backdrop(NamedTuple):
    projection: Projection
    pixels: NDArray[np.int32]
    """Where each person is drawn."""
    grey: Image


def backdrop(population: Population) -> Backdrop:
    return population.kept("backdrop", lambda: _draw_backdrop(population.tree.points))


def _draw_backdrop(points: NDArray[np.float32]) -> Backdrop:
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
        column, row = projection.to_pixels(points[first : first + PEOPLE_AT_ONCE]).astype(np.int32)
        pixels[first : first + len(row)] = row.clip(0, height - 1) * width + column.clip(
            0, width - 1
        )
    density = np.log1p(np.bincount(pixels, minlength=width * height))
    level = 42 + 200 * (density / density.max()) ** 1.3
    grey = np.where(density[:, None] > 0, level[:, None], SEA).astype(np.uint8)
    return Backdrop(projection, pixels, grey.reshape(height, width, 3))


class Painter:
    """Follows one run, repainting only where someone has changed."""

    def __init__(self, run: "Epidemic") -> None:
        self.slots, self.backdrop = run.agents.slots, backdrop(run.geography.population)
        roles, names = run.engine.parts.roles, [*run.engine.compartments, None]
        by_kind = [
            INFECTIOUS if n in roles.infectious else RECOVERED if n in roles.recovered else OTHER
            for n in names
        ]
        self.roles = np.array(by_kind, np.uint8)[run.rate_tables.kinds]
        self.shown, self.image = np.zeros_like(self.slots), self.backdrop.grey.copy()
        self.counts = np.zeros((self.image.size // 3, 3), np.int32)

    def paint(self) -> Image:
        _repaint(
            self.slots,
            self.shown,
            self.roles,
            self.backdrop.pixels,
            self.counts,
            self.image.reshape(-1, 3),
        )
        return self.image.copy()


@kernel
def _repaint(
    slots: Image,
    shown: Image,
    roles: Image,
    pixels: NDArray[np.int32],
    counts: NDArray[np.int32],
    colours: Image,
) -> None:
    whole = len(slots) // 8 * 8
    now, before = slots[:whole].view(np.uint64), shown[:whole].view(np.uint64)
    for word in range(len(now) + 1):
        if word < len(now) and now[word] == before[word]:
            continue
        for person in range(8 * word, min(8 * word + 8, len(slots))):
            role, earlier, pixel = roles[slots[person]], roles[shown[person]], pixels[person]
            shown[person] = slots[person]
            if role != earlier:
                counts[pixel, earlier] -= 1
                counts[pixel, role] += 1
                red = (
                    255
                    * counts[pixel, INFECTIOUS]
                    // max(1, counts[pixel, INFECTIOUS] + counts[pixel, RECOVERED])
                )
                colours[pixel, 0], colours[pixel, 1], colours[pixel, 2] = red, 0, 255 - red
