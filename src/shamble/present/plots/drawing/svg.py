"""A chart as SVG."""

import base64
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.present.plots.drawing.chart import (
    Band,
    Chart,
    Dots,
    Guide,
    Line,
    Mark,
    Panel,
    Shade,
    legend_of,
)
from shamble.present.plots.drawing.style import AXES, FAINT, GREY, INK

FONT = "'DejaVu Sans', Verdana, system-ui, sans-serif"
# Text is laid out by the browser, so its width is estimated, for the widest of those fonts.
WIDTH_OF_A_LETTER = 0.6
TEXT, TITLE = 11.5, 13.5
LINE_HEIGHT, GAP = 20.0, 9.0
DASH_PATTERNS = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}
# A longer path is thinned to its extremes in this many strips, which looks the same.
MOST_STRIPS = 1500


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


class Viewport(NamedTuple):
    """Where a panel's values fall on the page."""

    box: Box
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]

    def x(self, values: Any) -> Floats:
        return self.box.left + self.box.width * _share(values, *self.x_limits)

    def y(self, values: Any) -> Floats:
        return self.box.top + self.box.height * (1 - _share(values, *self.y_limits))


def _share(values: Any, low: float, high: float) -> Floats:
    with np.errstate(all="ignore"):
        return np.clip((np.asarray(values, float) - low) / (high - low), -100, 100)


def to_svg(chart: Chart) -> bytes:
    parts, top = [], 0.0
    for row, height in zip(chart.rows, chart.row_heights(), strict=True):
        width = chart.width / len(row)
        alike = [other for other in chart.rows if len(other) == len(row)]
        for place, (panel, column) in enumerate(zip(row, zip(*alike, strict=True), strict=True)):
            if panel:
                margin = max(_left_margin(other, height) for other in column if other)
                parts += _panel(panel, Box(place * width, top, width, height), margin)
        top += height
    legend, height = _legend(chart.legend(), Box(0, top, chart.width, 0), is_centred=True)
    top += height + GAP
    if chart.caption:
        parts.append(_text(chart.caption, chart.width / 2, top + TEXT, room=chart.width))
        top += LINE_HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{chart.width:g}pt" height="{top:g}pt" '
        f'viewBox="0 0 {chart.width:g} {top:g}" font-family="{FONT}" stroke-linejoin="round">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts + legend)}</svg>'
    ).encode(errors="replace")


def _width_of(text: str, size: float = TEXT) -> float:
    return WIDTH_OF_A_LETTER * size * sum(2 if ord(letter) > 0x2E00 else 1 for letter in text)


def _text(
    text: str,
    x: float,
    y: float,
    anchor: str = "middle",
    colour: str = GREY,
    size: float = TEXT,
    room: float = math.inf,
    extra: str = "",
) -> str:
    """It shrinks to fit its room."""
    size *= min(1, room / max(1, _width_of(text, size)))
    shown = escape("".join(filter(str.isprintable, text)))
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}" '
        f'font-size="{size:.1f}"{extra}>{shown}</text>'
    )


def _y_ticks(panel: Panel, height: float) -> dict[float, str]:
    spacing = 22 if panel.y.names else 45
    return {} if panel.y.is_hidden else panel.y.ticks(*panel.limits()[1], height / spacing)


def _left_margin(panel: Panel, height: float) -> float:
    numbers = _y_ticks(panel, height).values() if panel.y.has_numbers else ()
    return 1.5 * GAP + max(map(_width_of, numbers), default=0) + LINE_HEIGHT * bool(panel.y.label)


def _panel(panel: Panel, cell: Box, margin: float) -> list[str]:
    left = cell.left + margin
    width = cell.width - margin - 1.5 * GAP
    top = cell.top + (1 if panel.has_quiet_title else 1.4) * LINE_HEIGHT
    own = legend_of(panel.marks) if panel.has_own_legend else []
    legend, legend_height = _legend(own, Box(left, top, width, 0), is_centred=False)
    below = GAP + LINE_HEIGHT * (panel.x.has_numbers + bool(panel.x.label))
    height = max(GAP, cell.top + cell.height - top - legend_height - below)
    box = Box(left, top + legend_height, width, height)
    view = Viewport(box, *panel.limits())
    if panel.has_quiet_title:
        title = _text(panel.title, left, top - GAP / 2, "start", size=TEXT - 1, room=width)
    else:
        bold = ' font-weight="bold"'
        title = _text(panel.title, left, top - GAP, "start", INK, TITLE, 0.9 * width, bold)
    rectangle = " ".join(f"{number:.1f}" for number in box)
    place = 'x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}"'.format(*box)
    clipped = "".join(_mark(mark, view) for mark in panel.marks if not isinstance(mark, Dots))
    dots = (_mark(mark, view) for mark in panel.marks if isinstance(mark, Dots))
    axes = _axes(panel, view, _y_ticks(panel, cell.height), cell.left)
    return [title, *legend, *axes, f'<svg {place} viewBox="{rectangle}">{clipped}</svg>', *dots]


def _axes(panel: Panel, view: Viewport, y_ticks: Mapping[float, str], edge: float) -> Iterator[str]:
    left, top, width, height = view.box
    bottom = top + height
    low, high = view.x_limits
    for text, y in zip(y_ticks.values(), view.y([*y_ticks]), strict=True):
        yield _stroke(f"M{left:.1f} {y:.1f}h{width:.1f}", FAINT, 0.8)
        if panel.y.has_numbers:
            yield _text(text, left - GAP / 2, y + TEXT / 3, "end")
    samples = ["30 Mar" if panel.x.day_zero else "0", *panel.x.ticks(low, high, 5).values()]
    widest = max(map(_width_of, samples))
    x_ticks = panel.x.ticks(low, high, min(16 if panel.x.names else 9, width / (widest + 2 * GAP)))
    for text, x in zip(x_ticks.values(), view.x([*x_ticks]), strict=True):
        yield _stroke(f"M{x:.1f} {bottom:.1f}v3.5", AXES, 0.8)
        if panel.x.has_numbers:
            yield _text(text, x, bottom + 5 + TEXT)
    side = "" if panel.y.is_hidden else f"M{left:.1f} {top:.1f}V{bottom:.1f}"
    yield _stroke(f"M{left:.1f} {bottom:.1f}h{width:.1f}{side}", AXES, 0.8)
    yield _text(panel.x.label, left + width / 2, bottom + 1.7 * LINE_HEIGHT, room=width)
    turned = ' transform="rotate(-90)"'
    yield _text(
        panel.y.label, -top - height / 2, edge + 1.4 * TEXT, room=1.1 * height, extra=turned
    )


def _stroke(path: str, colour: str, width: float, dashes: str = "-", alpha: float = 1) -> str:
    pattern = " ".join(f"{dash * width:.1f}" for dash in DASH_PATTERNS[dashes]) or "none"
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}" '
        f'stroke-dasharray="{pattern}" opacity="{alpha}"/>'
    )


def _mark(mark: Mark, view: Viewport) -> str:
    left, top, width, height = view.box
    match mark:
        case Line():
            paths = (f"M{_points(x, y)}" for x, y in _unbroken(view.x(mark.x), view.y(mark.y)))
            return _stroke("".join(paths), mark.colour, mark.width, mark.dashes, mark.alpha)
        case Band():
            spans = _unbroken(view.x(mark.x), view.y(mark.low), view.y(mark.high))
            path = "".join(f"M{_points(x, a)} {_points(x[::-1], b[::-1])}z" for x, a, b in spans)
            return f'<path d="{path}" fill="{mark.colour}" opacity="{mark.alpha}"/>'
        case Shade():
            start, end = view.x([mark.start, mark.end])
            path = f"M{start:.1f} {top:.1f}H{end:.1f}v{height:.1f}H{start:.1f}z"
            return f'<path d="{path}" fill="{mark.colour}" opacity="{mark.alpha}"/>'
        case Dots():
            x, y = view.x(mark.x), view.y(mark.y)
            is_inside = np.abs(x - left - width / 2) <= width / 2 + 1
            is_inside &= np.abs(y - top - height / 2) <= height / 2 + 1
            return _dots(mark, x[is_inside], y[is_inside])
        case Guide():
            if mark.is_vertical:
                path = f"M{view.x(mark.at):.1f} {top:.1f}v{height:.1f}"
            else:
                path = f"M{left:.1f} {view.y(mark.at):.1f}h{width:.1f}"
            return _stroke(path, mark.colour, mark.width, mark.dashes)
    from PIL import Image as Pillow

    Pillow.fromarray(mark.pixels).save(content := io.BytesIO(), "PNG")
    return (
        f'<image x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}" '
        f'preserveAspectRatio="none" href="data:image/png;base64,'
        f'{base64.b64encode(content.getvalue()).decode()}"/>'
    )


def _dots(mark: Dots, x: Floats, y: Floats) -> str:
    r = mark.size / 2
    if mark.marker == "X":
        shape, width = f"m{-r} {-r}l{2 * r} {2 * r}m0 {-2 * r}l{-2 * r} {2 * r}", 3
    else:
        shape, width = f"m{-r} 0a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0", 1
    path = "".join(f"M{spot}{shape}" for spot in dict.fromkeys(_coordinates(x, y)))
    fill = "white" if mark.is_hollow else mark.colour
    return f'<path d="{path}" fill="{fill}" stroke="{mark.colour}" stroke-width="{width}"/>'


def _coordinates(x: Floats, y: Floats) -> list[str]:
    return [f"{a:.1f} {b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True)]


def _unbroken(*columns: Floats) -> Iterator[list[Floats]]:
    """The stretches in which no value is missing."""
    is_known = ~np.isnan(columns).any(axis=0)
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False))
    return ([column[first:end] for column in columns] for first, end in edges.reshape(-1, 2))


def _points(x: Floats, y: Floats) -> str:
    if (length := len(x) // MOST_STRIPS) > 2:
        strips = y[: len(y) // length * length].reshape(-1, length)
        extremes = np.arange(len(strips)) * length + [strips.argmin(axis=1), strips.argmax(axis=1)]
        kept = np.union1d(extremes, [0, *range(strips.size - 1, len(y))])
        x, y = x[kept], y[kept]
    return " ".join(_coordinates(x, y))


def _legend(marks: Sequence[Mark], box: Box, is_centred: bool) -> tuple[list[str], float]:
    """Its parts and its height, in as many lines as it needs."""
    key_width, lines = 2.2 * TEXT, list[list[tuple[Mark, float]]]()
    for mark in marks:
        width = min(box.width, key_width + _width_of(mark.label) + 2 * GAP)
        if not lines or sum(taken for _, taken in lines[-1]) + width > box.width:
            lines.append([])
        lines[-1].append((mark, width))
    parts = []
    for number, line in enumerate(lines):
        x = box.left + is_centred * (box.width - sum(width for _, width in line)) / 2
        y = box.top + number * LINE_HEIGHT
        for mark, width in line:
            parts.append(_mark(_key(mark), Viewport(Box(x, y + 3, key_width, 9), (0, 1), (0, 1))))
            left, room = x + key_width + GAP / 2, width - key_width - GAP
            parts.append(_text(mark.label, left, y + TEXT, "start", INK, room=room))
            x += width
    return parts, LINE_HEIGHT * len(lines)


def _key(mark: Mark) -> Mark:
    """A sample of the mark, in the unit square."""
    across, middle = np.array([0.0, 1.0]), np.full(2, 0.5)
    match mark:
        case Line():
            return mark._replace(x=across, y=middle)
        case Band():
            return mark._replace(x=across, low=np.zeros(2), high=np.ones(2))
        case Dots():
            return mark._replace(x=middle, y=middle)
        case Shade():
            return mark._replace(start=0, end=1)
        case Guide():
            return mark._replace(at=0.5, is_vertical=False)
    return mark
