"""Figures by group: the total first, and then a small panel for each group."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from shamble.common.arrays import Floats
from shamble.decide.bands import Bands, bands
from shamble.decide.result import Forecast
from shamble.engines.simulation.result import Simulation
from shamble.model.groups.groups import Grouping, Groups
from shamble.model.model import Model
from shamble.present.plots import style
from shamble.present.plots.chart import ROW_HEIGHT, Axis, Chart, Dots, Line, Panel, Raster, in_rows
from shamble.present.plots.time_series import (
    band_marks,
    days_axis,
    from_zero,
    past_and_future,
    today_guide,
)
from shamble.present.text.pieces import people

MOST_MULTIPLES, MOST_GROUPINGS_SHOWN, MOST_LAYERS = 120, 2, 8
# For up to so many panels: how many go across, and their height.
LAYOUTS = ((4, 4, 170.0), (9, 3, 150.0), (16, 4, 125.0), (36, 6, 100.0), (MOST_MULTIPLES, 8, 82.0))
MOST_ACROSS_WITH_AXES, PIXELS = 6, 480


def multiples(total: Panel, panels: Sequence[Panel]) -> Chart:
    """Of very many, it keeps those that rise highest."""
    heights = [each.limits()[1][1] for each in panels]
    shown = [
        panels[place] for place in sorted(np.argsort(heights, kind="stable")[::-1][:MOST_MULTIPLES])
    ]
    across, height = next(
        (min(across, len(shown)), height) for most, across, height in LAYOUTS if len(shown) <= most
    )
    is_crowded = across > MOST_ACROSS_WITH_AXES
    small: list[Panel | None] = [
        replace(
            each,
            marks=[
                mark._replace(size=3)
                if isinstance(mark, Dots)
                else mark._replace(width=1.4)
                if isinstance(mark, Line)
                else mark
                for mark in each.marks
            ],
            x=replace(each.x, label="", has_numbers=place >= len(shown) - across),
            y=replace(each.y, label="", is_hidden=is_crowded),
            title=each.title + f" ({people(each.limits()[1][1])})" * is_crowded,
            has_quiet_title=True,
        )
        for place, each in enumerate(shown)
    ]
    small += [None] * (-len(small) % across)
    rows = [small[first : first + across] for first in range(0, len(small), across)]
    caption = "Each panel has its own scale" + (
        ", up to the number in its title." if is_crowded else "."
    )
    caption += f" These are the highest {len(shown)} of {len(panels):,}." * (
        len(shown) < len(panels)
    )
    return Chart([[total], *rows], height, caption, heights=[ROW_HEIGHT])


def _together(charts: Sequence[Chart], has_one_total: bool) -> Chart:
    rows, heights = list[Sequence[Panel | None]](), list[float]()
    for number, chart in enumerate(charts):
        skipped = int(has_one_total and number > 0)
        rows += chart.rows[skipped:]
        heights += chart.row_heights()[skipped:]
    return Chart(rows, caption=max((each.caption for each in charts), key=len), heights=heights)


def _by_grouping(model: Model, names: Collection[str], panel: Callable[[str, str], Panel]) -> Chart:
    """Of the new cases, or else of those who are infectious."""
    parts = model.parts
    first = next(iter(parts.groups.by_axis.values())).names[0]
    base = next(
        each
        for each in ("cases", *parts.roles.infectious, *model.compartments)
        if f"{each}[{first}]" in names
    )
    total = panel(base, "New cases, in all groups" if base == "cases" else f"{base}, in all groups")
    groupings = [*parts.groups.by_axis.values()][:MOST_GROUPINGS_SHOWN]
    return _together(
        [
            multiples(total, [panel(f"{base}[{name}]", name) for name in each.names])
            for each in groupings
        ],
        True,
    )


def runs_by_group(runs: Simulation, model: Model) -> Chart:
    def panel(name: str, title: str) -> Panel:
        quantiles = bands(runs.series[name].T, runs.days, np.ones(1))
        marks = band_marks(quantiles, style.RED)
        return Panel(
            title,
            marks if len(runs.runs) > 1 else [marks[-1]._replace(label="")],
            days_axis(runs.day_zero),
            from_zero(0),
        )

    return _by_grouping(model, runs.series, panel)


def forecast_by_group(outlook: Forecast) -> Chart:
    def panel(name: str, title: str) -> Panel:
        marks = [*band_marks(outlook._states[name], style.RED), today_guide(outlook.today)]
        return Panel(title, marks, days_axis(outlook.fit.counts.day_zero), from_zero(0))

    return _by_grouping(outlook.model, outlook._states, panel)


def counts_by_group(outlook: Forecast, is_ahead: bool) -> Chart:
    """Each group's counts, beneath their sum on the days when all have one."""
    counts, charts = outlook.fit.counts, []
    panels = dict(
        zip(
            outlook._at_rows, past_and_future(outlook, len(outlook._at_rows), is_ahead), strict=True
        )
    )
    for whole, names in [*outlook.model.parts.observed_by_group.items()][:MOST_GROUPINGS_SHOWN]:
        if own := [
            replace(panels.pop(name), title=name[len(whole) + 1 : -1])
            for name in names
            if name in panels
        ]:
            days, values = outlook._counts[whole]
            is_shown = (days >= counts.days[0]) & (is_ahead | (days <= outlook.today))
            sums = np.sum(
                [counts.columns.get(name, np.nan * counts.days) for name in names], axis=0
            )
            marks = [
                *band_marks(Bands(days[is_shown], values[:, is_shown]), style.RED),
                Dots(counts.days, sums, size=4.5, label="counted"),
            ]
            marks += [today_guide(outlook.today)] * is_ahead
            charts.append(
                multiples(
                    Panel(
                        f"{whole}, in all groups", marks, days_axis(counts.day_zero), from_zero(0)
                    ),
                    own,
                )
            )
    others = [
        each for name, each in panels.items() if not outlook.model.parts.observations[name].whole
    ]
    return _together([*charts, *([in_rows(others[: style.MOST_PANELS])] if others else [])], False)


def contacts_chart(groups: Groups) -> Chart:
    """Each grouping's contacts, and then their layers, on the same scale."""
    rows = []
    for each in (each for each in groups.by_axis.values() if each.contacts):
        whole = np.sum([*each.contacts.values()], axis=0)
        layers = [
            (f"All contacts, by {each.name}", whole),
            *[*each.contacts.items()][: MOST_LAYERS * (len(each.contacts) > 1)],
        ]
        rows += [_matrix_panel(title, matrix, each, whole.max()) for title, matrix in layers]
    across = min(len(rows), 3)
    chart = in_rows(rows, height=(470, 360, 265)[across - 1] / (1.25 if across == 1 else 1))
    chart.caption = "Darker is more. A row has the contacts of one person in that group."
    chart.width = 560.0 if across == 1 else chart.width
    return chart


def _matrix_panel(title: str, matrix: Floats, grouping: Grouping, most: float) -> Panel:
    size = len(matrix)
    # The square root lets the weak links show.
    pixels = (
        style.shaded(np.sqrt(matrix[::-1] / (most or 1)))
        .repeat(-(-PIXELS // size), 0)
        .repeat(-(-PIXELS // size), 1)
    )
    x, y = (
        Axis(label, -0.5, size - 0.5, names=grouping.names)
        for label in ("with people in", "one person in")
    )
    return Panel(title, [Raster(pixels)], x, y)
