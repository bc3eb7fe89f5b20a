"""A figure as plain data: rows of panels, each with its marks.

Reports write charts straight to SVG, which is some fifty times as quick as Matplotlib.
Sizes are in points, and a label puts a mark in the legend.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Image
from shamble.common.words import date_of
from shamble.present.plots.drawing.style import GREY, INK
from shamble.present.plots.drawing.ticks import round_dates, round_numbers

WIDTH = 792.0  # 11 inches
ROW_HEIGHT = 238.0
# An axis must span more than this, so that its steps do not underflow.
LEAST_SPAN = 1e-280


class Line(NamedTuple):
    x: Floats
    y: Floats
    colour: str
    dashes: str = "-"
    width: float = 2.2
    alpha: float = 1.0
    label: str = ""


class Band(NamedTuple):
    x: Floats
    low: Floats
    high: Floats
    colour: str
    alpha: float = 0.16
    label: str = ""


class Dots(NamedTuple):
    x: Floats
    y: Floats
    colour: str = INK
    size: float = 6.0
    marker: str = "o"
    is_hollow: bool = False
    label: str = ""


class Guide(NamedTuple):
    """A line right across the panel."""

    at: float
    is_vertical: bool = True
    colour: str = GREY
    dashes: str = "--"
    width: float = 1.0
    label: str = ""


class Raster(NamedTuple):
    """It fills the panel."""

    pixels: Image
    label: str = ""


class Shade(NamedTuple):
    """A strip of the panel's whole height."""

    start: float
    end: float
    colour: str = GREY
    alpha: float = 0.13
    label: str = ""


Mark = Line | Band | Dots | Guide | Shade | Raster


@dataclass
class Axis:
    label: str = ""
    low: float | None = None
    high: float | None = None
    """Without these, it spans the marks."""
    margin: float = 0.05
    is_chance: bool = False
    has_numbers: bool = True
    is_hidden: bool = False
    day_zero: date | None = None
    """With this, it shows dates."""
    names: Sequence[str] = ()
    """For the places 0, 1, 2..., if it is not a scale."""

    def ticks(self, low: float, high: float, most: float) -> dict[float, str]:
        if self.names:
            step = math.ceil(len(self.names) / max(most, 1))
            return {float(i): self.names[i][:14] for i in range(0, len(self.names), step)}
        days = round_dates(low, high, most, self.day_zero) if self.day_zero else []
        dates = {day: moment for day in days if (moment := date_of(day, self.day_zero))}
        if len(dates) < 2:
            return {value: self.tick_text(value) for value in round_numbers(low, high, most)}
        if any(moment.day > 1 for moment in dates.values()):
            return {day: f"{moment.day} {moment:%b}" for day, moment in dates.items()}
        return {
            day: f"{moment:%b}" if moment.month > 1 else str(moment.year)
            for day, moment in dates.items()
        }

    def tick_text(self, value: float) -> str:
        if self.is_chance:
            return f"{value:.0%}"
        if 1e6 <= abs(value) < 1e12:
            return f"{value / 1e6:,.7g}M"
        if 0 < abs(value) < 1e-3:
            digits, power = f"{value:.4e}".split("e")
            return f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
        return f"{value + 0.0:,.7g}"

    def limits(self, values: Sequence[Any]) -> tuple[float, float]:
        every = np.concatenate([np.empty(0), *map(np.ravel, values)])
        every = every[np.abs(every) < 1e300]
        least, most = (float(every.min()), float(every.max())) if every.size else (0.0, 1.0)
        if most - least > 1e-9 * abs(most) + LEAST_SPAN:
            room = self.margin * (most - least)
        else:
            room = 0.05 * abs(most) if abs(most) > LEAST_SPAN else 1.0
        low = least - room if self.low is None else self.low
        high = most + room if self.high is None else self.high
        return low, high if high > low + LEAST_SPAN else low + max(1.0, abs(low))


@dataclass
class Panel:
    title: str = ""
    marks: list[Mark] = field(default_factory=list)
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    has_own_legend: bool = False
    has_quiet_title: bool = False

    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        xs: list[Any] = []
        ys: list[Any] = []
        for mark in self.marks:
            if isinstance(mark, Guide):
                (xs if mark.is_vertical else ys).append(mark.at)
            elif not isinstance(mark, Raster | Shade):
                xs.append(mark.x)
                ys += [mark.low, mark.high] if isinstance(mark, Band) else [mark.y]
        return self.x.limits(xs), self.y.limits(ys)


@dataclass
class Chart:
    rows: Sequence[Sequence[Panel | None]]
    row_height: float = ROW_HEIGHT
    caption: str = ""
    width: float = WIDTH
    heights: Sequence[float] = ()
    """Of the first rows, if they differ from the rest."""

    def row_heights(self) -> list[float]:
        return [*self.heights, *[self.row_height] * len(self.rows)][: len(self.rows)]

    def legend(self) -> list[Mark]:
        """For the whole chart, with its guides last."""
        shared = (panel for row in self.rows for panel in row if panel and not panel.has_own_legend)
        marks = legend_of(mark for panel in shared for mark in panel.marks)
        return sorted(marks, key=lambda mark: isinstance(mark, Guide))


def legend_of(marks: Iterable[Mark]) -> list[Mark]:
    return [*{mark.label: mark for mark in marks if mark.label}.values()]


def wrapped(panels: Sequence[Panel], across: int) -> list[list[Panel | None]]:
    """In rows, of which the last may end in gaps."""
    padded = [*panels, *[None] * (-len(panels) % across)]
    return [padded[first : first + across] for first in range(0, len(padded), across)]


def in_rows(*groups: Sequence[Panel], height: float = ROW_HEIGHT) -> Chart:
    """Each group starts on a new row, and fills the chart's width."""
    rows = []
    for group in filter(None, groups):
        # Three go across, or four if that is all.
        depth = 1 if len(group) == 4 else math.ceil(len(group) / 3)
        rows += wrapped(group, math.ceil(len(group) / depth))
    return Chart(rows, height * (1.25 if sum(map(len, rows)) == 1 else 1))
