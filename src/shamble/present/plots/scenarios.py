"""Figures that set things side by side: scenarios, efforts and models."""

from itertools import cycle

import numpy as np

from shamble.common.words import rounded
from shamble.decide.compare import Comparison
from shamble.decide.forecast import forecast
from shamble.decide.result import Forecast
from shamble.engines.simulation.simulate import sample_of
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
from shamble.present.plots.time_series import (
    chance_axis,
    days_axis,
    fitted_panel,
    forecast_panel,
    from_zero,
    today_guide,
)
from shamble.present.text.comparisons import by_probability
from shamble.present.text.pieces import percent

MOST_ACROSS = 3
MOST_ROWS = 6


def scenarios_chart(outlook: Forecast) -> Chart:
    """The chances, then the compartments, with a line for each scenario."""
    scenarios = outlook._scenarios
    looks = [*zip(scenarios, cycle((style.GREY, *style.PALETTE)), cycle(("--", "-", "-.", ":")))]

    def chance(text: str) -> Panel:
        lines = [
            Line(scenario._days, scenario._chances[text], colour, dashes, label=scenario.name)
            for scenario, colour, dashes in looks
            if text in scenario._chances
        ]
        return forecast_panel(outlook, f"Chance that {text[:40]}", lines, chance_axis())

    def state(name: str) -> Panel:
        marks: list[Mark] = [today_guide(outlook.today)]
        least = 0.0
        for scenario, colour, dashes in looks:
            if name in scenario._states:
                low, _, median, _, high = scenario._states[name].values / sample_of(scenario.model)
                marks.append(Band(scenario._days, low, high, colour, 0.14))
                marks.append(Line(scenario._days, median, colour, dashes, label=scenario.name))
                least = min(least, low.min() + 1e-6)
        return Panel(name, marks, days_axis(outlook.fit.counts.day_zero), from_zero(least))

    texts = [*dict.fromkeys(text for scenario in scenarios for text in scenario._chances)][
        :MOST_ACROSS
    ]
    names = [*dict.fromkeys(name for scenario in scenarios for name in scenario._compartments)]
    states = [*map(state, names[: 2 * MOST_ACROSS])]
    if states and (sample := sample_of(outlook.model)) < 1:
        states[0].y.label = style.people_label(sample)
    search = [search_panel(outlook)] if outlook._search else []
    return in_rows([*map(chance, texts), *search], states)


def search_chart(outlook: Forecast) -> Chart:
    return in_rows([search_panel(outlook)], height=0.85 * ROW_HEIGHT)


def search_panel(outlook: Forecast) -> Panel:
    assert outlook._search
    name, values, chances = outlook._search
    found = outlook.found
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
    rows = []
    for model, probability, fit in by_probability(comparison)[:MOST_ROWS]:
        outlook, row = forecast(fit, days=0), list[Panel]()
        for name in sorted(outlook._at_rows)[:MOST_ACROSS]:
            panel = fitted_panel(outlook, name, outlook._at_rows[name])
            panel.title = "" if row else f"{model[:30]} ({percent(probability)})"
            panel.y.label = name[:30]
            row.append(panel)
        rows.append(row)
    if len(rows[0]) > 1:
        return in_rows(*rows, height=0.85 * ROW_HEIGHT)
    return in_rows([row[0] for row in rows])
