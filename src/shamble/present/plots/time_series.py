"""Figures of things that change from day to day."""

import textwrap
from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from shamble.data.tables.counts import Counts
from shamble.decide.outlook import QUANTILES, Forecast
from shamble.engines.simulate import sample_of
from shamble.model.expression import NEW
from shamble.model.model import Model, load
from shamble.model.roles import DIED_OUT
from shamble.present.plots import style
from shamble.present.text import wording

MOST_DOTS_IN_FULL = 60
RUNS_DRAWN = 15


def draw_runs(figure: Figure, runs: xr.Dataset) -> None:
    """A simulation: its compartments together, or its noisy counts."""
    series = [str(name) for name, values in runs.items() if "day" in values.dims]
    model = load(runs.attrs["model"]) if "model" in runs.attrs else None
    sample = 1 if runs.attrs.get("observed") else runs.attrs.get("sample", 1)
    observed = bool(runs.attrs.get("observed"))
    if model and not observed:
        series = [name for name in series if name in model.compartments] or series
    colours = style.colours(model) if model and not observed else {}
    (axes,) = style.panels(figure, 1)
    for name, spare, dashes in zip(
        series[: style.MOST_PANELS], cycle(style.PALETTE), cycle(style.DASHES)
    ):
        values, colour = np.atleast_2d(runs[name].values) / sample, colours.get(name, spare)
        low, _, median, _, high = np.quantile(
            values[~np.isnan(values).all(axis=1)], QUANTILES, axis=0
        )
        if len(values) > 1:
            axes.fill_between(runs["day"], low, high, color=colour, alpha=0.16, linewidth=0)
            if not observed:
                axes.plot(
                    runs["day"], values[:RUNS_DRAWN].T, color=colour, linewidth=0.6, alpha=0.4
                )
        axes.plot(runs["day"], median, "o" if observed else dashes, color=colour, label=f" {name}")
    if model and model.about:
        axes.set_title(textwrap.shorten(model.about, 80, placeholder="…"))
    count = runs.sizes.get("run", 1)
    axes.set_ylabel("counted" if observed else style.people_label(sample))
    axes.legend(
        loc="upper left",
        bbox_to_anchor=(1, 1),
        title=f"median and 95%\nof {count:,} runs" if count > 1 else None,
    )
    if DIED_OUT in runs and count > 1:
        figure.supxlabel(wording.dying_out(runs), size=11, color=style.GREY)
    style.label_days(axes, None)
    style.from_zero(axes, min(float(runs[name].min()) for name in series))


def draw_counts(figure: Figure, counts: Counts) -> None:
    names = list(counts.columns)[: style.MOST_PANELS]
    for axes, name in zip(style.panels(figure, len(names)), names, strict=True):
        dots(axes, counts, name)


def draw_fit(figure: Figure, outlook: Forecast) -> None:
    """The data, over the counts that the fitted model would give."""
    _counted_panels(figure, outlook, outlook._at_rows)
    style.one_legend(figure)


def draw_future_counts(figure: Figure, outlook: Forecast) -> None:
    for axes in _counted_panels(figure, outlook, _past_and_future(outlook)):
        style.mark_today(axes, outlook.today)
    style.one_legend(figure)


def draw_states(figure: Figure, outlook: Forecast) -> None:
    names = outlook._compartments[: style.MOST_PANELS]
    for axes, name in zip(style.panels(figure, len(names)), names, strict=True):
        state_panel(axes, outlook, name)
    style.one_legend(figure)


def draw_chances(figure: Figure, outlook: Forecast) -> None:
    (axes,) = style.panels(figure, 1, height=2.8)
    chance_panel(axes, outlook, outlook.chances)


def draw_forecast(figure: Figure, outlook: Forecast) -> None:
    """Everything on one sheet: counts, then chances, then compartments."""
    counted = list(_past_and_future(outlook).items())[: style.MOST_PANELS // 2]
    has_chances = len(outlook.chances.columns) > 0
    names = outlook._compartments[: style.MOST_PANELS // 2]
    above, below = style.panel_rows(figure, [len(counted) + has_chances or 1, len(names) or 1])
    for axes, (name, quantiles) in zip(above, counted, strict=False):
        counted_panel(axes, outlook, name, quantiles)
        style.mark_today(axes, outlook.today)
    if has_chances:
        chance_panel(above[-1], outlook, outlook.chances)
    for axes, name in zip(below, names, strict=False):
        state_panel(axes, outlook, name)
    style.one_legend(figure)


def state_panel(axes: Axes, outlook: Forecast, name: str) -> None:
    sample = sample_of(outlook.model)
    axes.set_ylabel(style.people_label(sample) if sample < 1 else "", size=9)
    style.band(axes, outlook.states[name] / sample, style.colours(outlook.model)[name])
    style.mark_today(axes, outlook.today)
    style.label_days(axes, outlook.fit.counts.day_zero)
    if outlook.states[name].min() < 0.7 * outlook.states[name].max():
        style.from_zero(axes, float(outlook.states[name].min()))
    axes.set_title(name)


def chance_panel(axes: Axes, outlook: Forecast, chances: pd.DataFrame) -> None:
    lines = [
        axes.plot(chances.index, by_day, dashes, color=colour, linewidth=2.8)[0]
        for (_, by_day), colour, dashes in zip(
            chances.items(), cycle(style.PALETTE), cycle(style.DASHES)
        )
    ]
    style.mark_today(axes, outlook.today)
    style.label_days(axes, outlook.fit.counts.day_zero)
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"Chance that {chances.columns[0][:60]}" if len(lines) == 1 else "Chances")
    if len(lines) > 1:
        axes.legend(lines, [name[:60] for name in chances.columns])


def _past_and_future(outlook: Forecast) -> dict[str, xr.DataArray]:
    """The periods that were counted, then a report for each interval to come."""
    joined = {}
    for name, past in outlook._at_rows.items():
        future = outlook.counts[name]
        joined[name] = xr.concat(
            [past, future.isel(day=future["day"].values > outlook.today)], "day"
        )
    return joined


def _counted_panels(
    figure: Figure, outlook: Forecast, bands: Mapping[str, xr.DataArray]
) -> list[Axes]:
    names = list(bands)[: style.MOST_PANELS]
    made = style.panels(figure, len(names))
    for axes, name in zip(made, names, strict=True):
        counted_panel(axes, outlook, name, bands[name])
    return made


def counted_panel(axes: Axes, outlook: Forecast, name: str, quantiles: xr.DataArray) -> None:
    counts = outlook.fit.counts
    style.band(axes, quantiles, colour_of_count(outlook.model, name))
    dots(axes, counts, name)
    if quantiles.min() < 0.3 * quantiles.max():
        style.from_zero(axes, np.nanmin(counts.columns[name]))


def colour_of_count(model: Model, name: str) -> str:
    used, colours = model._parts.observations[name].arguments[0].names, style.colours(model)
    if any(each.startswith(NEW) for each in used):
        return style.RED
    return next((colour for each, colour in colours.items() if each in used), style.BLUE)


def dots(axes: Axes, counts: Counts, name: str) -> None:
    size = 6.5 if len(counts.days) <= MOST_DOTS_IN_FULL else 3.5
    axes.plot(
        counts.days,
        counts.columns[name],
        "o",
        color=style.INK,
        markersize=size,
        label="counted",
        clip_on=False,
    )
    axes.set_title(name[:40])
    style.label_days(axes, counts.day_zero)
