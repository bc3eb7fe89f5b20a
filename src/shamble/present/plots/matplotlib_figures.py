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

from shamble.present.plots.chart import Band, Chart, Dots, Guide, Line, Mark, Panel, Shade
from shamble.present.plots.style import AXES, FAINT, GREY, INK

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


def draw_chart(figure: Figure, chart: Chart) -> None:
    figure.set_size_inches(
        chart.width / POINTS_IN_AN_INCH,
        sum(chart.row_heights()) / POINTS_IN_AN_INCH + 0.5,
    )
    figure.set_layout_engine("constrained")
    grid, handles = (
        figure.add_gridspec(len(chart.rows), height_ratios=chart.row_heights()),
        dict[str, Any](),
    )
    for number, row in enumerate(chart.rows):
        cells = grid[number].subgridspec(1, len(row))
        for place, panel in enumerate(row):
            if panel:
                handles |= draw_panel(
                    figure.add_subplot(cells[place]),
                    panel,
                    3 if len(row) > 4 else 5 if len(row) > 2 else 8,
                )
    if labels := [mark.label for mark in chart.legend()]:
        figure.legend(
            [handles[label] for label in labels],
            labels,
            loc=cast(Any, "outside lower center"),
            ncols=min(6, len(labels)),
        )
    if chart.caption:
        figure.suptitle(chart.caption, size=11, color=GREY)


def draw_panel(axes: Axes, panel: Panel, most_ticks: int = 6) -> dict[str, Any]:
    """Return the artist for each label."""
    x_limits, y_limits = panel.limits()
    artists = [_draw_mark(axes, mark, (*x_limits, *y_limits)) for mark in panel.marks]
    handles = {
        mark.label: each for mark, each in zip(panel.marks, artists, strict=True) if mark.label
    }
    axes.set(xlim=x_limits, ylim=y_limits, xlabel=panel.x.label, ylabel=panel.y.label)
    axes.set_title(
        panel.title,
        {"fontsize": 10, "fontweight": "normal", "color": GREY} if panel.has_quiet_title else None,
    )
    for own, axis in ((panel.x, axes.xaxis), (panel.y, axes.yaxis)):
        axis.set_major_locator(MaxNLocator(most_ticks - panel.has_quiet_title, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, own=own: own.tick_text(value)))
    if panel.x.day_zero or panel.x.names:
        ticks = panel.x.ticks(*x_limits, most_ticks if panel.x.names else max(2, most_ticks - 2))
        axes.set_xticks([*ticks], [*ticks.values()])
    if panel.y.names:
        ticks = panel.y.ticks(*y_limits, 2 * most_ticks)
        axes.set_yticks([*ticks], [*ticks.values()])
    axes.tick_params(
        labelbottom=panel.x.has_numbers,
        labelleft=panel.y.has_numbers,
        labelsize=10 if panel.has_quiet_title else 12,
    )
    if panel.y.is_hidden:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    if panel.has_own_legend and handles:
        axes.legend([*handles.values()], [*handles])
    return handles


def _draw_mark(axes: Axes, mark: Mark, extent: tuple[float, float, float, float]) -> Any:
    match mark:
        case Line(x, y, colour, dashes, width, alpha, label):
            return axes.plot(x, y, dashes, color=colour, linewidth=width, alpha=alpha, label=label)[
                0
            ]
        case Band(x, low, high, colour, alpha, label):
            return axes.fill_between(
                x, low, high, color=colour, alpha=alpha, linewidth=0, label=label
            )
        case Dots(x, y, colour, size, marker, is_hollow, label):
            inside = "white" if is_hollow else colour
            return axes.plot(
                x,
                y,
                marker,
                color=colour,
                markersize=size,
                markerfacecolor=inside,
                label=label,
                zorder=3,
            )[0]
        case Shade(start, end, colour, alpha, label):
            return axes.axvspan(start, end, color=colour, alpha=alpha, linewidth=0, label=label)
        case Guide(at, is_vertical, colour, dashes, width, label):
            draw = axes.axvline if is_vertical else axes.axhline
            return draw(at, color=colour, linestyle=dashes, linewidth=width, label=label)
    axes.grid(False)
    return axes.imshow(mark.pixels, aspect="auto", extent=extent, interpolation="bilinear")
