"""Charts as Matplotlib figures, for Python, PNG and PDF."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from shamble.common.arrays import Image
from shamble.present.plots.drawing.chart import (
    WIDTH,
    Band,
    Chart,
    Dots,
    Guide,
    Line,
    Mark,
    Panel,
    Raster,
    Shade,
)
from shamble.present.plots.drawing.style import AXES, FAINT, GREY, INK

POINTS_IN_AN_INCH = 72
STYLE: dict[Any, Any] = {
    "font.size": 12,
    "text.color": INK,
    "text.parse_math": False,  # a "$" in someone's column is only a dollar
    "axes.titlesize": 14,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": GREY,
    "axes.edgecolor": AXES,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.1,
    "legend.frameon": False,
    "lines.linewidth": 2.2,
    "svg.hashsalt": "shamble",
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with styled():
        figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()


def set_size(figure: Figure, inches_high: float, width: float = WIDTH) -> None:
    figure.set_size_inches(width / POINTS_IN_AN_INCH, inches_high)
    figure.set_layout_engine("constrained")


def show_map(axes: Axes, image: Image, title: str) -> None:
    """A small one keeps its pixels sharp."""
    axes.imshow(image, interpolation="nearest" if max(image.shape) < 300 else "auto")
    axes.set(title=title, xticks=[], yticks=[])


def draw_chart(figure: Figure, chart: Chart) -> None:
    heights = chart.row_heights()
    set_size(figure, sum(heights) / POINTS_IN_AN_INCH + 0.5, chart.width)
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    handles: dict[str, Any] = {}
    for number, row in enumerate(chart.rows):
        cells = grid[number].subgridspec(1, len(row))
        most_ticks = 3 if len(row) > 4 else 5 if len(row) > 2 else 8
        for place, panel in enumerate(row):
            if panel:
                handles |= draw_panel(figure.add_subplot(cells[place]), panel, most_ticks)
    if labels := [mark.label for mark in chart.legend()]:
        keys = [handles[label] for label in labels]
        where = cast(Any, "outside lower center")
        figure.legend(keys, labels, loc=where, ncols=min(6, len(labels)))
    if chart.caption:
        figure.suptitle(chart.caption, size=11, color=GREY)


def draw_panel(axes: Axes, panel: Panel, most_ticks: int) -> dict[str, Any]:
    """Return the artist for each label."""
    x_limits, y_limits = panel.limits()
    handles = {mark.label: _draw_mark(axes, mark, (*x_limits, *y_limits)) for mark in panel.marks}
    handles.pop("", None)
    axes.set(xlim=x_limits, ylim=y_limits, xlabel=panel.x.label, ylabel=panel.y.label)
    quiet = {"fontsize": 10, "fontweight": "normal", "color": GREY}
    axes.set_title(panel.title, quiet if panel.has_quiet_title else None)
    for own, axis in ((panel.x, axes.xaxis), (panel.y, axes.yaxis)):
        axis.set_major_locator(MaxNLocator(most_ticks - panel.has_quiet_title, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, own=own: own.tick_text(value)))
    if panel.x.day_zero or panel.x.names:
        ticks = panel.x.ticks(*x_limits, most_ticks if panel.x.names else max(2, most_ticks - 2))
        axes.set_xticks([*ticks], [*ticks.values()])
    if panel.y.names:
        ticks = panel.y.ticks(*y_limits, 2 * most_ticks)
        axes.set_yticks([*ticks], [*ticks.values()])
    size = 10 if panel.has_quiet_title else 12
    axes.tick_params(labelbottom=panel.x.has_numbers, labelleft=panel.y.has_numbers, labelsize=size)
    if panel.y.is_hidden:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    if panel.has_own_legend and handles:
        axes.legend([*handles.values()], [*handles])
    return handles


def _draw_mark(axes: Axes, mark: Mark, extent: tuple[float, float, float, float]) -> Any:
    if isinstance(mark, Raster):
        axes.grid(False)
        return axes.imshow(mark.pixels, aspect="auto", extent=extent, interpolation="bilinear")
    look: dict[str, Any] = {"color": mark.colour, "label": mark.label}
    match mark:
        case Line(x, y):
            return axes.plot(x, y, mark.dashes, linewidth=mark.width, alpha=mark.alpha, **look)[0]
        case Band(x, low, high):
            return axes.fill_between(x, low, high, alpha=mark.alpha, linewidth=0, **look)
        case Dots(x, y):
            look["markerfacecolor"] = "white" if mark.is_hollow else mark.colour
            return axes.plot(x, y, mark.marker, markersize=mark.size, zorder=3, **look)[0]
        case Shade(start, end):
            return axes.axvspan(start, end, alpha=mark.alpha, linewidth=0, **look)
        case Guide(at):
            draw = axes.axvline if mark.is_vertical else axes.axhline
            return draw(at, linestyle=mark.dashes, linewidth=mark.width, **look)
