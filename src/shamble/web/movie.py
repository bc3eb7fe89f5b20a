"""Zombie Sim's /MOVIE: each day's map and charts, as gui_RUN_FRAME.png."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from shamble.common.arrays import Floats
from shamble.common.files import drafted
from shamble.common.words import rounded
from shamble.present.plots.individual.frames import Frame, captioned
from shamble.present.plots.individual.map_image import SEA

WIDTH, HEIGHT, MAP_WIDTH = 1024, 700, 560
LINE, FAINT = "#ffb454", "#56627a"
# The axis grows in steps, so that it holds still from frame to frame.
DAYS_A_STEP = 50


class Movie:
    """Drawn with Pillow, since Matplotlib could not keep up with a run."""

    def __init__(self, folder: Path, run: int, sample: float) -> None:
        self.folder, self.run, self.sample = folder, run, sample
        self.cases: list[float] = []
        self.font = ImageFont.load_default(16)

    def add(self, frame: Frame) -> None:
        self.cases.append(frame.cases / self.sample)
        picture, atlas = Image.new("RGB", (WIDTH, HEIGHT), SEA), captioned(frame)
        atlas.thumbnail((MAP_WIDTH, HEIGHT))
        picture.paste(atlas, (0, (HEIGHT - atlas.height) // 2))
        scaled = ", scaled up" if self.sample < 1 else ""
        charts = {
            f"Daily infections{scaled}": np.array(self.cases),
            f"Cumulative infections{scaled}": np.cumsum(self.cases),
            "Effective R": frame.effective_R,
        }
        for row, (title, values) in enumerate(charts.items()):
            self._chart(ImageDraw.Draw(picture), 12 + 228 * row, title, values)
        with drafted(self.folder / f"gui_{self.run}_{len(self.cases) - 1}.png") as draft:
            picture.save(draft, compress_level=1)

    def _chart(self, pen: ImageDraw.ImageDraw, top: int, title: str, values: Floats) -> None:
        left, right, bottom = MAP_WIDTH + 20, WIDTH - 20, top + 190
        days = np.flatnonzero(~np.isnan(values))
        last = DAYS_A_STEP * (1 + len(values) // DAYS_A_STEP)
        most = values[days].max(initial=1)
        pen.text((left, top), f"{title} (up to {rounded(most)})", "white", self.font)
        pen.text((right, bottom + 4), f"day {last}", FAINT, self.font, anchor="ra")
        pen.line([left, top + 28, left, bottom, right, bottom], FAINT)
        x, y = left + (right - left) * days / last, bottom - 160 * values[days] / most
        points = np.column_stack([x, y])
        if len(points) > 1:
            pen.line(points.ravel().tolist(), LINE, 3, joint="curve")
