"""The look that all figures share, and the pieces from which they are drawn."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from shamble.model.model import Model

# Okabe and Ito's colours, which can be told apart without colour vision.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY, FAINT = "#1f2428", "#6b7280", "#e5e7eb"
PALETTE = (BLUE, RED, GREEN, ORANGE, PINK, SKY)
DASHES = ("-", "--", "-.", ":")
WIDTH = 11.0
MOST_PANELS = 12

STYLE: dict[Any, Any] = {
    "font.size": 12,
    "text.color": INK,
    "text.parse_math": False,  # a "$" in someone's column is only a dollar
    "axes.titlesize": 14,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": GREY,
    "axes.edgecolor": "#9ca3af",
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


def panels(figure: Figure, count: int, across: int = 3, height: float = 3.3) -> list[Axes]:
    return panel_rows(figure, [count], across, height + 0.8 * (count == 1))[0]


def panel_rows(
    figure: Figure, counts: Sequence[int], across: int = 3, height: float = 3.3
) -> list[list[Axes]]:
    """Groups of panels, each starting on a new row and filling the figure's width."""
    rows = [math.ceil(count / (across + (count == across + 1))) for count in counts]
    figure.set_size_inches(WIDTH, sum(rows) * height + 0.5)
    figure.set_layout_engine("constrained")
    groups = []
    grid = figure.add_gridspec(len(rows), height_ratios=rows)
    for row, (count, depth) in enumerate(zip(counts, rows, strict=True)):
        cells = grid[row].subgridspec(depth, math.ceil(count / depth))
        groups.append([figure.add_subplot(cells[index]) for index in range(count)])
    for axes in figure.axes:
        label_numbers(axes, most=5 if max(counts) > 2 else 8)
    return groups


def label_numbers(axes: Axes, most: int = 6) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_tick))


def _tick(value: float, _: object) -> str:
    if abs(value) >= 1e6 and abs(value) < 1e12:
        return f"{value / 1e6:,.7g}M"
    if 0 < abs(value) < 1e-3:
        digits, power = f"{value:.4e}".split("e")
        return f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
    return f"{value + 0.0:,.7g}"


def label_days(axes: Axes, day_zero: date | None) -> None:
    axes.set_xlabel(f"days after {day_zero.day} {day_zero:%b %Y}" if day_zero else "day")
    axes.margins(x=0.01)


def people_label(sample: float) -> str:
    return f"people, scaled up from a {100 * sample:g}% sample" if sample < 1 else "people"


def from_zero(axes: Axes, least: float) -> None:
    """Start the axis at 0, unless some real value lies below."""
    if least >= 0:
        axes.set_ylim(bottom=0)


def band(axes: Axes, quantiles: xr.DataArray, colour: str, **line: Any) -> None:
    days, (low, lower, median, upper, high) = quantiles["day"].values, quantiles.values
    if len(days) == 1:  # give a lone day some width
        days = days + np.array([-0.2, 0.2])
        low, lower, median, upper, high = quantiles.values.repeat(2, axis=1)
    axes.fill_between(days, low, high, color=colour, alpha=0.16, linewidth=0, label="95% range")
    axes.fill_between(days, lower, upper, color=colour, alpha=0.26, linewidth=0, label="50% range")
    axes.plot(days, median, color=colour, label="median", **line)


def mark_today(axes: Axes, today: float) -> None:
    axes.axvline(today, color=GREY, linewidth=1, linestyle="--", label="last count")


def one_legend(figure: Figure) -> None:
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        found, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, found, strict=True))
    if "last count" in handles:
        handles["last count"] = handles.pop("last count")
    figure.legend(
        [*handles.values()], [*handles], loc="outside lower center", ncols=min(6, len(handles))
    )


def colours(model: Model, others: Sequence[str] = ()) -> dict[str, str]:
    """The first compartment is blue, the infectious red and the recovered green."""
    roles = model._parts.roles
    by_role = ((roles.recovered, GREEN), (roles.infectious, RED), (model.compartments, BLUE))
    chosen = {names[0]: colour for names, colour in by_role if names}
    spare = cycle((ORANGE, PINK, SKY, GREY))
    return {name: chosen.get(name) or next(spare) for name in (*model.compartments, *others)}
