"""Figures of how an outbreak stands: its counts, the infections behind them, and Rt."""

from dataclasses import replace

import numpy as np

from shamble.decide.bands import Bands, bands
from shamble.decide.result import Forecast
from shamble.inference.results.fit import Fit, weekday_names
from shamble.model.expressions.expression import WEEKDAY
from shamble.model.probability.blocks import weekday_factors
from shamble.model.reproduction import RT
from shamble.present.plots import style
from shamble.present.plots.chart import (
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
    days_axis,
    past_and_future,
    today_guide,
)

MOST_SERIES = 3
# The close-up shows this many times the forecast's length, and at least this many rows.
LENGTHS_SHOWN, FEWEST_ROWS_SHOWN = 3, 12


def trend_chart(outlook: Forecast) -> Chart:
    """One above another, on the same days."""
    panels = [*counted_panels(outlook), *_infections(outlook), reproduction_panel(outlook)]
    for panel in panels:
        panel.x = replace(
            panel.x,
            label=panel.x.label * (panel is panels[-1]),
            low=0,
            high=outlook._days[-1] + 0.5,
        )
    return Chart([[each] for each in panels], 0.85 * ROW_HEIGHT)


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
        panel.title, panel.y = f"Counted: {panel.title}", _bulk(panel.marks, first)
    return panels


def _bulk(marks: list[Mark], first: float = 0) -> Axis:
    """A forecast's far edge may run off the top, so that the rest can be read."""
    outer, inner = (
        np.nanmax(each.high[each.x >= first], initial=0) for each in marks if isinstance(each, Band)
    )
    dots = max(
        (np.nanmax(each.y[each.x >= first], initial=0) for each in marks if isinstance(each, Dots)),
        default=0,
    )
    lowest = min((np.nanmin(each.y) for each in marks if isinstance(each, Dots)), default=0)
    return Axis(low=min(0, lowest), high=1.05 * max(dots, min(outer, 2 * max(inner, dots)), 1))


def _hidden_panel(outlook: Forecast, title: str, marks: list[Mark]) -> Panel:
    assert outlook._growth
    y, unsure = (
        _bulk(marks),
        Shade(outlook._growth.unsure_from, outlook.today, label="little known yet"),
    )
    shaded = [unsure] if outlook.fit.model.parts.drifts else []
    return Panel(
        title,
        [*shaded, *marks, today_guide(outlook.today)],
        days_axis(outlook.fit.counts.day_zero),
        y,
    )


def _infections(outlook: Forecast) -> list[Panel]:
    parts, counts = outlook.model.parts, outlook.fit.counts
    if "cases" not in outlook._states or "cases" in parts.scope.meanings or len(outlook._days) < 2:
        return []
    days, values = outlook._states["cases"]
    step = np.median(np.diff(days))
    marks = band_marks(Bands(days[1:], values[:, 1:] / step), style.RED)
    for name in [name for name in outlook._at_rows if parts.observations[name].counted_flows][:1]:
        daily = counts.columns[name] / (counts.days - counts._since[name])
        marks.append(
            Dots(counts.days, daily, style.GREY, size=1.5 if len(daily) > MOST_DOTS_IN_FULL else 4)
        )
    return [
        _hidden_panel(outlook, "New infections a day, beside the counts that follow them", marks)
    ]


def reproduction_panel(outlook: Forecast) -> Panel:
    marks = [*band_marks(outlook._states[RT], style.BLUE), Guide(1, False, style.INK, "-")]
    return _hidden_panel(outlook, "Rt: how many others each case infects", marks)


def weekdays_chart(fit: Fit) -> Chart:
    names, panels = weekday_names(fit.counts.day_zero), []
    order = np.roll(np.arange(len(names)), -names.index("Mon") if "Mon" in names else 0)
    for block in [name for name in fit._blocks if name.startswith(WEEKDAY)][:MOST_SERIES]:
        factors = weekday_factors(fit._blocks[block].reshape(len(names), -1))[order]
        places = np.arange(len(names), dtype=float)
        low, _, middle, _, high = bands(factors, places, np.ones(1)).values
        bars = (
            Line(
                np.full(2, x), np.array([a, b]), style.BLUE, width=9, alpha=0.35, label="95% range"
            )
            for x, a, b in zip(places, low, high, strict=True)
        )
        marks: list[Mark] = [
            Guide(1, False),
            *bars,
            Dots(places, middle, style.BLUE, label="median"),
        ]
        x = Axis(margin=0.08, names=[names[day] for day in order])
        panels.append(
            Panel(
                block.removeprefix(WEEKDAY),
                marks,
                x,
                Axis("of an average day", low=0, is_chance=True),
            )
        )
    return in_rows(panels, height=0.7 * ROW_HEIGHT)
