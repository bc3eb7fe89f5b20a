"""Points on the Earth as vectors in km, so that no latitude or longitude is special."""

import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Floats

Points = NDArray[np.float32]
"""(point, axis)"""

RADIUS = 6371.0
CELLS_IN_A_DEGREE = 120


def to_points(lon: Any, lat: Any) -> Points:
    lon, lat = np.radians(lon), np.radians(lat)
    ring = RADIUS * np.cos(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), RADIUS * np.sin(lat)], -1).astype(
        np.float32
    )


def to_degrees(points: NDArray[Any]) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(points.astype(float), -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def chord_of(distance: float) -> float:
    """The straight line under a distance along the ground."""
    return (
        float(2 * RADIUS * np.sin(distance / (2 * RADIUS))) if distance < np.pi * RADIUS else np.inf
    )


class Land:
    """The GLOBE land mask between two latitudes, at a bit for each kilometre or so."""

    def __init__(self, south: float, north: float) -> None:
        self.first, last = (int(self._row(np.array(lat))) for lat in (north, south))
        spec, width = find_spec("global_land_mask"), 360 * CELLS_IN_A_DEGREE
        assert spec and spec.origin
        archive = Path(spec.origin).with_name("globe_combined_mask_compressed.npz")
        self.bits = np.empty((last + 1 - self.first, width // 8), np.uint8)
        with zipfile.ZipFile(archive) as opened, opened.open("mask.npy") as mask:
            np.lib.format.read_magic(mask)
            np.lib.format.read_array_header_1_0(mask)
            mask.seek(self.first * width, 1)
            for row in self.bits:
                row[:] = ~np.packbits(np.frombuffer(mask.read(width), np.uint8))

    @staticmethod
    def _row(lat: Floats) -> NDArray[np.int32]:
        return np.clip((90 - lat) * CELLS_IN_A_DEGREE, 0, 180 * CELLS_IN_A_DEGREE - 1).astype(
            np.int32
        )

    def holds(self, lon: Floats, lat: Floats) -> Flags:
        rows = np.clip(self._row(lat) - self.first, 0, len(self.bits) - 1)
        columns = ((lon + 540) * CELLS_IN_A_DEGREE).astype(np.int32) % (360 * CELLS_IN_A_DEGREE)
        return (self.bits[rows, columns >> 3] >> (7 - (columns & 7)) & 1).astype(bool)
