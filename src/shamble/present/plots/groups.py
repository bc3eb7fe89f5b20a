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
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import (
    ROW_HEIGHT,
    Axis,
    Chart,
    Dots,
    Line,
    Mark,
    Panel,
    Raster,
    in_rows,
    wrapped,
)
from shamble.present.plots.time_series import (
    band_marks,
    days_axis,
    forecast_panel,
    past_and_future,
    today_guide,
)
from shamble.present.text.pieces import people

MOST_MULTIPLES = 120
MOST_GROUPINGS_SHOWN = 2
MOST_LAYERS = 8
# For up to so many panels: how many go across, and their height.
LAYOUTS = ((4, 4, 170.0), (9, 3, 150.0), (16, 4, 125.0), (36, 6, 100.0), (MOST_MULTIPLES, 8, 82.0))
MOST_ACROSS_WITH_AXES = 6
# A matrix is enlarged to this, so that smoothing does not blur its cells.
PIXELS = 480


def multiples(total: Panel, *panels: Panel) -> Chart:
    """Of very many, it keeps those that rise highest."""
    if not panels:
        return in_rows([total])
    tops = [panel.limits()[1][1] for panel in panels]
    shown = sorted(np.argsort(tops, kind="stable")[::-1][:MOST_MULTIPLES])
    _, across, height = next(layout for layout in LAYOUTS if len(shown) <= layout[0])
    across = min(across, len(shown))
    is_crowded = across > MOST_ACROSS_WITH_AXES
    small = []
    for place, index in enumerate(shown):
        panel = panels[index]
        title = f"{panel.title} ({people(tops[index])})" if is_crowded else panel.title
        x = replace(panel.x, label="", has_numbers=place >= len(shown) - across)
        y = replace(panel.y, label="", is_hidden=is_crowded)
        marks = [*map(_finer, panel.marks)]
        small.append(replace(panel, title=title, marks=marks, x=x, y=y, has_quiet_title=True))
    caption = "Each panel has its own scale"
    caption += ", up to the number in its title." if is_crowded else "."
    if len(shown) < len(panels):
        caption += f" These are the highest {len(shown)} of {len(panels):,}."
    return Chart([[total], *wrapped(small, across)], height, caption, heights=[ROW_HEIGHT])


def _finer(mark: Mark) -> Mark:
    if isinstance(mark, Dots):
        return mark._replace(size=3)
    return mark._replace(width=1.4) if isinstance(mark, Line) else mark


def _together(charts: Sequence[Chart], has_one_total: bool) -> Chart:
    rows, heights = list[Sequence[Panel | None]](), list[float]()
    for number, chart in enumerate(charts):
        skipped = int(has_one_total and number > 0)
        rows += chart.rows[skipped:]
        heights += chart.row_heights()[skipped:]
    return Chart(rows, caption=max((chart.caption for chart in charts), key=len), heights=heights)


def _by_grouping(model: Model, names: Collection[str], panel: Callable[[str, str], Panel]) -> Chart:
    """Of the new cases, or else of those who are infectious."""
    parts = model.parts
    first = next(iter(parts.groups.by_axis.values())).names[0]
    choices = ("cases", *parts.roles.infectious, *model.compartments)
    base = next(name for name in choices if f"{name}[{first}]" in names)
    total = panel(base, "New cases, in all groups" if base == "cases" else f"{base}, in all groups")
    charts = [
        multiples(total, *(panel(f"{base}[{name}]", name) for name in grouping.names))
        for grouping in [*parts.groups.by_axis.values()][:MOST_GROUPINGS_SHOWN]
    ]
    return _together(charts, has_one_total=True)


def runs_by_group(runs: Simulation, model: Model) -> Chart:
    def panel(name: str, title: str) -> Panel:
        marks = band_marks(bands(runs.series[name].T, runs.days, np.ones(1)), style.RED)
        if len(runs.runs) <= 1:
            marks = [marks[-1]._replace(label="")]
        return Panel(title, marks, days_axis(runs.day_zero), Axis(low=0))

    return _by_grouping(model, runs.series, panel)


def forecast_by_group(outlook: Forecast) -> Chart:
    def panel(name: str, title: str) -> Panel:
        marks = band_marks(outlook._states[name], style.RED)
        return forecast_panel(outlook, title, marks, Axis(low=0))

    return _by_grouping(outlook.model, outlook._states, panel)


def counts_by_group(outlook: Forecast, is_ahead: bool) -> Chart:
    """Each group's counts, beneath their sum on the days when all have one."""
    counts, parts, charts = outlook.fit.counts, outlook.model.parts, []
    in_order = past_and_future(outlook, len(outlook._at_rows), is_ahead)
    panels = dict(zip(outlook._at_rows, in_order, strict=True))
    for whole, names in [*parts.observed_by_group.items()][:MOST_GROUPINGS_SHOWN]:
        own = [replace(panels.pop(n), title=n[len(whole) + 1 : -1]) for n in names if n in panels]
        if not own:
            continue
        days, values = outlook._counts[whole]
        is_shown = (days >= counts.days[0]) & (is_ahead | (days <= outlook.today))
        sums = np.sum([counts.columns.get(name, np.nan * counts.days) for name in names], axis=0)
        marks = band_marks(Bands(days[is_shown], values[:, is_shown]), style.RED)
        marks.append(Dots(counts.days, sums, size=4.5, label="counted"))
        if is_ahead:
            marks.append(today_guide(outlook.today))
        total = Panel(f"{whole}, in all groups", marks, days_axis(counts.day_zero), Axis(low=0))
        charts.append(multiples(total, *own))
    if others := [panel for name, panel in panels.items() if not parts.observations[name].whole]:
        charts.append(in_rows(others[: style.MOST_PANELS]))
    return _together(charts, has_one_total=False)


def contacts_chart(groups: Groups) -> Chart:
    """Each grouping's contacts, and then their layers, on the same scale."""
    panels = []
    for grouping in groups.by_axis.values():
        if layers := grouping.contacts:
            whole = np.sum([*layers.values()], axis=0)
            shown = [(f"All contacts, by {grouping.name}", whole)]
            if len(layers) > 1:
                shown += [*layers.items()][:MOST_LAYERS]
            panels += [_matrix_panel(*layer, grouping, whole.max()) for layer in shown]
    across = min(len(panels), 3)
    chart = in_rows(panels, height=(470, 360, 265)[across - 1] / (1.25 if across == 1 else 1))
    chart.caption = "Darker is more. A row has the contacts of one person in that group."
    chart.width = 560.0 if across == 1 else chart.width
    return chart


def _matrix_panel(title: str, matrix: Floats, grouping: Grouping, most: float) -> Panel:
    size, zoom = len(matrix), -(-PIXELS // len(matrix))
    # The square root lets the weak links show.
    pixels = style.shaded(np.sqrt(matrix[::-1] / (most or 1))).repeat(zoom, 0).repeat(zoom, 1)
    x = Axis("with people in", -0.5, size - 0.5, names=grouping.names)
    return Panel(title, [Raster(pixels)], x, replace(x, label="one person in"))
