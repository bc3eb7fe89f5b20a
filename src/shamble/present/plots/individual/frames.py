"""A run on a map, a day at a time, and those days as pictures and films."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from shamble.common.arrays import Floats, Image
from shamble.common.errors import ShambleError, optional
from shamble.common.files import drafted
from shamble.engines.simulation.replay import Replay
from shamble.engines.simulation.simulate import first_run
from shamble.model.expressions.names import NEW
from shamble.model.loading import as_model
from shamble.model.model import Model
from shamble.model.sources.layers import ModelSource
from shamble.present.plots.individual.map_image import SEA, SIDE, Painter

FRAMES_A_SECOND = 20
# A GIF's frames are all held in memory, so a longer run is thinned.
MOST_GIF_FRAMES = 300
CAPTION = np.s_[:40, :200]


@dataclass(frozen=True, eq=False)
class Frame:
    day: float
    counts: Mapping[str, float]
    """The simulated people in each compartment."""
    cases: float
    """New since the frame before."""
    effective_R: Floats
    """For each frame so far. It is NaN until that frame's cases have finished infecting."""
    image: Image
    """(row, column, red green blue)"""


def frames(
    model: Model | ModelSource,
    days: float | None = None,
    *,
    every: float = 1,
    dt: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Iterator[Frame]:
    """Run a model on its map, and yield each day as it is made. `simulate` makes the same run."""
    model = as_model(model)
    replay = first_run(model, days, every, seed, threads, dt=dt)
    return frames_of(replay, until_still=days is None)


def require_map(model: Model) -> None:
    if not model.parts.map:
        raise ShambleError(f"{model.name} has no [map] to draw. Add one, as --with map does.")


def frames_of(replay: Replay, until_still: bool = False) -> Iterator[Frame]:
    require_map(replay.model)
    return _frames(replay, until_still)


def _frames(replay: Replay, until_still: bool) -> Iterator[Frame]:
    painter, so_far = None, 0.0
    for index, (day, tally, run, has_plans) in enumerate(replay.snapshots()):
        painter = painter or Painter(run)
        total = sum(count for name, count in tally.items() if name.startswith(NEW))
        counts = {name: tally[name] for name in replay.model.compartments}
        effective_r = run.effective_r(replay.times[: index + 1])
        yield Frame(day, counts, total - so_far, effective_r, painter.paint())
        so_far = total
        if until_still and run.is_still and not has_plans:
            return


def with_caption(image: Image, day: float) -> Image:
    """A copy, with its day, and enlarged if it is small."""
    zoom = max(1, SIDE // max(image.shape))
    image = image.repeat(zoom, axis=0).repeat(zoom, axis=1) if zoom > 1 else image.copy()
    corner = Pillow.fromarray(image[CAPTION])
    ImageDraw.Draw(corner).text((12, 8), f"day {day:g}", "white", _font())
    image[CAPTION] = np.asarray(corner)
    return image


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(22)


def captioned(frame: Frame) -> Pillow.Image:
    return Pillow.fromarray(with_caption(frame.image, frame.day))


def write_film(replay: Replay, path: Path) -> None:
    pictures = map(captioned, frames_of(replay))
    with drafted(path) as draft:
        if path.suffix.lower() == ".gif":
            _write_gif(pictures, len(replay.times), draft)
        else:
            _write_mp4(pictures, draft)


def _write_gif(pictures: Iterator[Pillow.Image], count: int, path: Path) -> None:
    """One palette for every frame, so that nothing flickers."""
    ramp = np.linspace(0, 255, 127)
    greys, reds = np.column_stack([ramp] * 3), np.column_stack([ramp, 0 * ramp, 255 - ramp])
    palette = Pillow.new("P", (1, 1))
    palette.putpalette(np.vstack([greys, reds, SEA]).astype(np.uint8).tobytes())
    stride = -(-count // MOST_GIF_FRAMES)
    first, *rest = (
        picture.quantize(palette=palette, dither=Pillow.Dither.NONE)
        for index, picture in enumerate(pictures)
        if index % stride == 0 or index == count - 1
    )
    duration = 1000 // FRAMES_A_SECOND
    first.save(path, save_all=True, append_images=rest, duration=duration, loop=0, optimize=False)


def _write_mp4(pictures: Iterator[Pillow.Image], path: Path) -> None:
    ffmpeg = optional("imageio_ffmpeg", "video", "Writing an MP4")
    first = next(pictures)
    writer = ffmpeg.write_frames(
        str(path), first.size, fps=FRAMES_A_SECOND, macro_block_size=2, quality=7
    )
    with closing(writer):
        writer.send(None)
        for picture in chain([first], pictures):
            writer.send(picture.tobytes())
