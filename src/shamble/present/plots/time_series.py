"""Figures of things that change from day to day."""

import textwrap
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import cycle

import numpy as np

from shamble.common.arrays import Floats
from shamble.data.counts.counts import Counts
from shamble.decide.bands import Bands, bands
from shamble.decide.result import Forecast
from shamble.engines.simulation.result import Simulation
from shamble.engines.simulation.simulate import sample_of
from shamble.model.checking.roles import DIED_OUT
from shamble.model.expressions.names import NEW
from shamble.model.loading import load
from shamble.model.model import Model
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
    in_rows,
)
from shamble.present.text import wording

# More dots than this are drawn small.
MOST_DOTS_IN_FULL = 60
RUNS_DRAWN = 15


def days_axis(day_zero: date | None) -> Axis:
    label = f"day 0 is {day_zero.day} {day_zero:%b %Y}" if day_zero else "day"
    return Axis(label, margin=0.01, day_zero=day_zero)


def chance_axis(label: str = "") -> Axis:
    return Axis(label, -0.02, 1.02, is_chance=True)


def from_zero(least: float, label: str = "") -> Axis:
    """An axis that starts at 0, unless some real value lies below."""
    return Axis(label, low=0 if least >= 0 else None)


def today_guide(today: float) -> Guide:
    return Guide(today, label="last count")


def forecast_panel(outlook: Forecast, title: str, marks: Sequence[Mark], y: Axis) -> Panel:
    x = days_axis(outlook.fit.counts.day_zero)
    return Panel(title, [*marks, today_guide(outlook.today)], x, y)


def band_marks(quantiles: Bands, colour: str) -> list[Mark]:
    days, values = quantiles
    if len(days) == 1:  # give a lone day some width
        days, values = days + np.array([-0.2, 0.2]), values.repeat(2, axis=1)
    low, lower, median, upper, high = values
    return [
        Band(days, low, high, colour, label="95% range"),
        Band(days, lower, upper, colour, 0.26, "50% range"),
        Line(days, median, colour, label="median"),
    ]


def runs_chart(runs: Simulation) -> Chart:
    """A simulation: its compartments together, or its noisy counts."""
    model = load(runs.attrs["model"]) if "model" in runs.attrs else None
    names, count = [*runs.series], len(runs.runs)
    colours, sample = {}, 1
    if model and not runs.is_observed:
        names = [name for name in names if name in model.compartments] or names
        colours, sample = style.colours(model), runs.attrs.get("sample", 1)
    marks: list[Mark] = []
    for name, spare, dashes in zip(
        names[: style.MOST_PANELS], cycle(style.PALETTE), cycle(style.DASHES)
    ):
        values, colour = runs.series[name] / sample, colours.get(name, spare)
        low, _, median, _, high = bands(values.T, runs.days, np.ones(1)).values
        if count > 1:
            marks.append(Band(runs.days, low, high, colour))
            drawn = values[: 0 if runs.is_observed else RUNS_DRAWN]
            marks += [Line(runs.days, run, colour, width=0.6, alpha=0.4) for run in drawn]
        if runs.is_observed:
            marks.append(Dots(runs.days, median, colour, label=name))
        else:
            marks.append(Line(runs.days, median, colour, dashes, label=name))
    least = min(np.fmin.reduce(runs.series[name], axis=None) for name in names)
    y = from_zero(least, "counted" if runs.is_observed else style.people_label(sample))
    title = textwrap.shorten(model.about, 80, placeholder="…") if model else ""
    chart = in_rows([Panel(title, marks, days_axis(runs.day_zero), y)])
    if count > 1:
        dying_out = wording.dying_out(runs) if DIED_OUT in runs.series else ""
        chart.caption = f"The median and 95% of {count:,} runs. {dying_out}"
    return chart


def counts_chart(counts: Counts) -> Chart:
    names = list(counts.columns)[: style.MOST_PANELS]
    return in_rows([counts_panel(counts, name) for name in names])


def states_chart(outlook: Forecast) -> Chart:
    names = outlook._compartments[: style.MOST_PANELS]
    return in_rows([state_panel(outlook, name) for name in names])


def chances_chart(outlook: Forecast) -> Chart:
    return in_rows([chance_panel(outlook, outlook._chances)], height=0.85 * ROW_HEIGHT)


def forecast_chart(outlook: Forecast) -> Chart:
    """Everything on one sheet: counts, then chances, then compartments."""
    most = style.MOST_PANELS // 2
    chances = [chance_panel(outlook, outlook._chances)] if outlook._chances else []
    states = [state_panel(outlook, name) for name in outlook._compartments[:most]]
    return in_rows([*past_and_future(outlook, most), *chances], states)


def state_panel(outlook: Forecast, name: str) -> Panel:
    sample = sample_of(outlook.model)
    days, values = outlook._states[name]
    marks = band_marks(Bands(days, values / sample), style.colours(outlook.model)[name])
    y = from_zero(values.min()) if values.min() < 0.7 * values.max() else Axis()
    y.label = style.people_label(sample) if sample < 1 else ""
    return forecast_panel(outlook, name, marks, y)


def chance_panel(outlook: Forecast, chances: Mapping[str, Floats]) -> Panel:
    several = len(chances) > 1
    lines = (
        Line(outlook._days, chances[name], colour, dashes, 2.8, label=name[:60] if several else "")
        for name, colour, dashes in zip(chances, cycle(style.PALETTE), cycle(style.DASHES))
    )
    title = "Chances" if several else f"Chance that {next(iter(chances))[:60]}"
    x = days_axis(outlook.fit.counts.day_zero)
    return Panel(title, [*lines, Guide(outlook.today)], x, chance_axis(), has_own_legend=True)


def past_and_future(outlook: Forecast, most: int, is_ahead: bool = True) -> list[Panel]:
    """The periods that were counted, then a report for each interval to come."""
    panels, is_future = [], is_ahead & (outlook._days > outlook.today)
    for name, past in [*outlook._at_rows.items()][:most]:
        days, values = outlook._counts[name]
        values = np.hstack([past.values, values[:, is_future]])
        panel = fitted_panel(outlook, name, Bands(np.append(past.days, days[is_future]), values))
        if is_ahead:
            panel.marks.append(today_guide(outlook.today))
        panels.append(panel)
    return panels


def fitted_panel(outlook: Forecast, name: str, quantiles: Bands) -> Panel:
    counts = outlook.fit.counts
    panel = counts_panel(counts, name, band_marks(quantiles, colour_of_count(outlook.model, name)))
    if quantiles.values.min() < 0.3 * quantiles.values.max():
        panel.y = from_zero(np.nanmin(counts.columns[name]))
    return panel


def counts_panel(counts: Counts, name: str, beneath: Sequence[Mark] = ()) -> Panel:
    size = 6.5 if len(counts.days) <= MOST_DOTS_IN_FULL else 3.5
    dots = Dots(counts.days, counts.columns[name], size=size, label="counted")
    return Panel(name[:40], [*beneath, dots], days_axis(counts.day_zero))


def colour_of_count(model: Model, name: str) -> str:
    used = model.parts.observations[name].arguments[0].names
    colours = style.colours(model)
    if any(variable.startswith(NEW) for variable in used):
        return style.RED
    return next((colour for state, colour in colours.items() if state in used), style.BLUE)
