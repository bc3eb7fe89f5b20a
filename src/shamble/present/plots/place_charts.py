"""Figures of many places."""

from dataclasses import replace

import numpy as np

from shamble.common.arrays import Floats
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.present.plots import groups, trend
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import ROW_HEIGHT, Chart, in_rows
from shamble.present.text import wording

SPARK_WIDTH, SPARK_HEIGHT = 150, 36


def places_chart(outlooks: ForecastByPlace) -> Chart:
    """The total, or else the first place, and then a small panel for each of the rest."""
    panels = (
        replace(trend.counted_panels(outlook)[0], title=outlooks.fit._names.get(place, place)[:20])
        for place, outlook in outlooks.items()
    )
    return groups.multiples(*panels)


def place_chart(outlook: Forecast) -> Chart:
    panels = trend.counted_panels(outlook)
    if outlook._follows_a_trend:
        panels.append(trend.reproduction_panel(outlook))
    return in_rows(panels[:3], height=0.8 * ROW_HEIGHT)


def sparkline(outlook: Forecast) -> bytes:
    """As SVG: the counts, and then the forecast's median and 50% range."""
    name, counts = wording.headline_counts(outlook)[0], outlook.fit.counts
    past = counts.columns.get(name, np.full(len(counts.days), np.nan))
    today = outlook._row_of_today
    days = outlook._days[today:]
    ahead = np.nan_to_num(outlook._counts[name].values[1:4, today:])
    intervals = (days - days[0]) / counts.interval
    is_row = np.isclose(intervals, np.rint(intervals))
    if not np.isnan(past[-1]):  # so that it carries on from there
        ahead[:, 0] = past[-1]
    days = days[is_row]
    low, median, high = ahead[:, is_row]
    top = max(np.nanmax(past, initial=1), high.max())

    def points(x: Floats, y: Floats) -> str:
        across = 1 + (SPARK_WIDTH - 2) * (x - counts.days[0]) / max(days[-1] - counts.days[0], 1e-9)
        down = SPARK_HEIGHT - 1 - (SPARK_HEIGHT - 2) * y.clip(0) / top
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across, down, strict=True) if b == b)

    band = points(np.append(days, days[::-1]), np.append(low, high[::-1]))
    line = 'fill="none" stroke-width="1.6" stroke-linejoin="round"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{SPARK_WIDTH}" height="{SPARK_HEIGHT}">'
        f'<polygon points="{band}" fill="{style.RED}" opacity="0.25"/>'
        f'<polyline points="{points(counts.days, past)}" stroke="{style.INK}" {line}/>'
        f'<polyline points="{points(days, median)}" stroke="{style.RED}" {line}/></svg>'
    ).encode()
