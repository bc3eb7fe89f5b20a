"""Figures that set things side by side: scenarios, efforts and models."""

from itertools import cycle

import numpy as np

from shamble.common.words import rounded
from shamble.decide.compare import Comparison
from shamble.decide.forecast import forecast
from shamble.decide.result import Forecast
from shamble.engines.simulation.simulate import sample_of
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
    in_rows,
)
from shamble.present.plots.time_series import (
    chance_axis,
    days_axis,
    fitted_panel,
    from_zero,
    today_guide,
)
from shamble.present.text.pieces import percent

MOST_ACROSS = 3
MOST_ROWS = 6


def scenarios_chart(outlook: Forecast) -> Chart:
    """The chances, then the compartments, with a line for each scenario."""
    scenarios, day_zero = outlook._scenarios, outlook.fit.counts.day_zero
    looks = [*zip(scenarios, cycle((style.GREY, *style.PALETTE)), cycle(("--", "-", "-.", ":")))]

    def chance(text: str) -> Panel:
        lines = (
            Line(each._days, each._chances[text], colour, dashes, label=each.name)
            for each, colour, dashes in looks
            if text in each._chances
        )
        return Panel(
            f"Chance that {text[:40]}",
            [*lines, today_guide(outlook.today)],
            days_axis(day_zero),
            chance_axis(),
        )

    def state(name: str) -> Panel:
        marks: list[Mark] = [today_guide(outlook.today)]
        least = 0.0
        for each, colour, dashes in (look for look in looks if name in look[0]._states):
            low, _, median, _, high = each._states[name].values / sample_of(each.model)
            marks += [
                Band(each._days, low, high, colour, 0.14),
                Line(each._days, median, colour, dashes, label=each.name),
            ]
            least = min(least, low.min() + 1e-6)
        return Panel(name, marks, days_axis(day_zero), from_zero(least))

    texts = [*dict.fromkeys(text for each in scenarios for text in each._chances)][:MOST_ACROSS]
    names = [*dict.fromkeys(name for each in scenarios for name in each._compartments)]
    states = [*map(state, names[: 2 * MOST_ACROSS])]
    if states and (sample := sample_of(outlook.model)) < 1:
        states[0].y.label = style.people_label(sample)
    return in_rows(
        [*map(chance, texts), *([search_panel(outlook)] if outlook._search else [])], states
    )


def search_chart(outlook: Forecast) -> Chart:
    return in_rows([search_panel(outlook)], height=0.85 * ROW_HEIGHT)


def search_panel(outlook: Forecast) -> Panel:
    assert outlook._search
    (name, values, chances), found = outlook._search, outlook.found
    marks: list[Mark] = [
        Line(values, chances, style.BLUE, width=2.8),
        Guide(outlook._recipe["confidence"], is_vertical=False, dashes=":"),
    ]
    if found is not None:
        x, y = np.full(2, found), np.array([0, np.interp(found, values, chances)])
        marks += [Line(x, y, style.RED, width=1), Dots(x[1:], y[1:], style.RED)]
    least = "out of reach" if found is None else rounded(found)
    return Panel(f"Least {name}: {least}", marks, Axis(name), chance_axis("chance on the last day"))


def comparison_chart(comparison: Comparison) -> Chart:
    """A row for each model, with its fit over the data."""
    models = zip(comparison.table["probability"].items(), comparison.fits, strict=True)
    rows = []
    for (model, probability), fit in sorted(models, key=lambda row: -row[0][1])[:MOST_ROWS]:
        outlook, row = forecast(fit, days=0), list[Panel]()
        for name in sorted(outlook._at_rows)[:MOST_ACROSS]:
            panel = fitted_panel(outlook, name, outlook._at_rows[name])
            panel.title, panel.y.label = (
                "" if row else f"{model[:30]} ({percent(probability)})",
                name[:30],
            )
            row.append(panel)
        rows.append(row)
    return (
        in_rows(*rows, height=0.85 * ROW_HEIGHT)
        if rows[0][1:]
        else in_rows([row[0] for row in rows])
    )
