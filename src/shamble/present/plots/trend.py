"""Figures of how an outbreak stands: its counts, the infections behind them, and Rt."""

import numpy as np

from shamble.decide.bands import Bands, bands
from shamble.decide.result import Forecast
from shamble.inference.results.fit import Fit, weekday_names
from shamble.model.expressions.names import WEEKDAY
from shamble.model.probability.blocks import weekday_factors
from shamble.model.reproduction import RT
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import (
    ROW_HEIGHT,
    Axis,
    Band,
    Chart,
    Dots,
    Guide,
    Line,
    Mark,
    Panel,
    Shade,
    in_rows,
)
from shamble.present.plots.time_series import (
    MOST_DOTS_IN_FULL,
    band_marks,
    forecast_panel,
    past_and_future,
)

MOST_SERIES = 3
# The close-up shows this many times the forecast's length, and at least this many rows.
LENGTHS_SHOWN, FEWEST_ROWS_SHOWN = 3, 12


def trend_chart(outlook: Forecast) -> Chart:
    """One above another, on the same days."""
    panels = [*counted_panels(outlook), *_infections(outlook), reproduction_panel(outlook)]
    for panel in panels:
        panel.x.low, panel.x.high = 0, outlook._days[-1] + 0.5
    for panel in panels[:-1]:
        panel.x.label = ""
    return Chart([[panel] for panel in panels], 0.85 * ROW_HEIGHT)


def latest_chart(outlook: Forecast) -> Chart:
    ahead, counts = outlook._days[-1] - outlook.today, outlook.fit.counts
    first = max(0, outlook.today - max(LENGTHS_SHOWN * ahead, FEWEST_ROWS_SHOWN * counts.interval))
    panels = counted_panels(outlook, first)
    for panel in panels:
        panel.x.low = first
    return in_rows(panels)


def counted_panels(outlook: Forecast, first: float = 0) -> list[Panel]:
    panels = past_and_future(outlook, MOST_SERIES)
    for panel in panels:
        panel.title = f"Counted: {panel.title}"
        panel.y = _clipped_axis(panel.marks, first)
    return panels


def _clipped_axis(marks: list[Mark], first: float = 0) -> Axis:
    """A forecast's far edge may run off the top, so that the rest can be read."""
    ranges = [mark for mark in marks if isinstance(mark, Band)]
    highs = (band.high[(band.x >= first) & np.isfinite(band.high)] for band in ranges)
    outer, inner = (values.max(initial=0) for values in highs)
    counts = [mark for mark in marks if isinstance(mark, Dots)]
    top = max((np.nanmax(dots.y[dots.x >= first], initial=0) for dots in counts), default=0)
    lowest = min((np.nanmin(dots.y) for dots in counts), default=0)
    return Axis(low=min(0, lowest), high=1.05 * max(top, min(outer, 2 * max(inner, top)), 1))


def _latent_panel(outlook: Forecast, title: str, marks: list[Mark]) -> Panel:
    assert outlook._growth
    unsure = Shade(outlook._growth.unsure_from, outlook.today, label="little known yet")
    shaded = [unsure] if outlook.fit.model.parts.drifts else []
    return forecast_panel(outlook, title, [*shaded, *marks], _clipped_axis(marks))


def _infections(outlook: Forecast) -> list[Panel]:
    parts, counts = outlook.model.parts, outlook.fit.counts
    if "cases" not in outlook._states or "cases" in parts.scope.meanings or len(outlook._days) < 2:
        return []
    days, values = outlook._states["cases"]
    step = np.median(np.diff(days))
    marks = band_marks(Bands(days[1:], values[:, 1:] / step), style.RED)
    if names := [name for name in outlook._at_rows if parts.observations[name].counted_flows]:
        daily = counts.columns[names[0]] / (counts.days - counts._since[names[0]])
        size = 1.5 if len(daily) > MOST_DOTS_IN_FULL else 4
        marks.append(Dots(counts.days, daily, style.GREY, size))
    title = "New infections a day, beside the counts that follow them"
    return [_latent_panel(outlook, title, marks)]


def reproduction_panel(outlook: Forecast) -> Panel:
    marks = [*band_marks(outlook._states[RT], style.BLUE), Guide(1, False, style.INK, "-")]
    return _latent_panel(outlook, "Rt: how many others each case infects", marks)


def weekdays_chart(fit: Fit) -> Chart:
    names, panels = weekday_names(fit.counts.day_zero), []
    order = np.roll(np.arange(len(names)), -names.index("Mon") if "Mon" in names else 0)
    for block in [name for name in fit._blocks if name.startswith(WEEKDAY)][:MOST_SERIES]:
        factors = weekday_factors(fit._blocks[block].reshape(len(names), -1))[order]
        places = np.arange(len(names), dtype=float)
        low, _, middle, _, high = bands(factors, places, np.ones(1)).values
        marks: list[Mark] = [Guide(1, False)]
        for place, ends in zip(places, np.column_stack([low, high]), strict=True):
            marks.append(Line(np.full(2, place), ends, style.BLUE, "-", 9, 0.35, "95% range"))
        marks.append(Dots(places, middle, style.BLUE, label="median"))
        x = Axis(margin=0.08, names=[names[day] for day in order])
        y = Axis("of an average day", low=0, is_chance=True)
        panels.append(Panel(block.removeprefix(WEEKDAY), marks, x, y))
    return in_rows(panels, height=0.7 * ROW_HEIGHT)
