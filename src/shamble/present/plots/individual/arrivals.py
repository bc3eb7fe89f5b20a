"""When an outbreak reaches each place: a map, and the range over runs."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from shamble.engines.mechanics.schedule import own_values
from shamble.engines.simulation.result import Simulation
from shamble.engines.spatial.geography import Geography
from shamble.model.groups.groups import Grouping
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.matplotlib_figures import set_size, show_map
from shamble.present.plots.individual.map_image import backdrop
from shamble.present.text.arrivals import PlaceReached, arrivals

MOST_LISTED = 40
MOST_PEOPLE_PAINTED = 8_000_000
SIDES = (
    ((6, 0), "left", "center"),
    ((-6, 0), "right", "center"),
    ((0, 5), "center", "bottom"),
    ((0, -5), "center", "top"),
)
EARLY_TO_LATE = ListedColormap(colormaps["plasma_r"](np.linspace(0, 0.72, 128)))


def draw_arrivals(figure: Figure, runs: Simulation) -> None:
    assert runs.replay
    model, rows = runs.replay.model, arrivals(runs)
    grouping = next(iter(model.parts.groups.of_places.values()))
    rows = [row for row in rows if row.place in grouping.names]
    medians = [row.median for row in rows if row.share_of_runs] or [0]
    scale = ScalarMappable(Normalize(min(medians), max(*medians, min(medians) + 1)), EARLY_TO_LATE)
    set_size(figure, 7.5)
    left, right = figure.subplots(1, 2, width_ratios=(1.5, 1))
    _draw_ranges(right, rows, scale, len(runs.runs))
    figure.colorbar(scale, ax=left, location="bottom", shrink=0.7, label="day of the first case")
    _draw_places(left, Geography(model, own_values(model)), grouping, rows, scale)


def _draw_places(
    axes: Axes,
    geography: Geography,
    grouping: Grouping,
    rows: Sequence[PlaceReached],
    scale: ScalarMappable,
) -> None:
    ground, places = backdrop(geography.population), geography.places_of(grouping)
    stride = 1 + len(places) // MOST_PEOPLE_PAINTED
    pixels, places = ground.pixels[::stride], places[::stride]
    image, width = ground.grey // 4 * 3, ground.projection.shape[1]
    labels = []
    for reached in rows:
        if len(own := pixels[places == grouping.names.index(reached.place)]):
            if reached.share_of_runs:
                image.reshape(-1, 3)[own] = scale.to_rgba(np.array(reached.median), bytes=True)[:3]
            column, row = np.median([own % width, own // width], axis=1)
            labels.append((reached.place, column, row))
    show_map(axes, image, "When it arrives")
    _write_names(axes, labels[:MOST_LISTED])


def _write_names(axes: Axes, labels: Sequence[tuple[str, float, float]]) -> None:
    """Each where it hides no other name or place, if there is anywhere."""
    figure = axes.get_figure(root=True)
    assert figure
    figure.draw_without_rendering()
    spots = axes.transData.transform([label[1:] for label in labels] or np.empty((0, 2)))
    taken = [Bbox([spot - 3, spot + 3]) for spot in spots]
    outline = [patheffects.withStroke(linewidth=2, foreground="black")]
    for name, x, y in labels:
        for offset, across, up in SIDES:
            label = axes.annotate(
                name,
                (x, y),
                offset,
                textcoords="offset points",
                ha=across,
                va=up,
                size=8,
                color="white",
                path_effects=outline,
                in_layout=False,
            )
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.x0 < box.x0 < box.x1 < axes.bbox.x1:
                taken.append(box)
                break
            label.remove()


def _draw_ranges(
    axes: Axes, rows: Sequence[PlaceReached], scale: ScalarMappable, runs: int
) -> None:
    shown, names = rows[:MOST_LISTED], []
    for line, (place, share, median, low, high) in enumerate(shown):
        axes.plot([low, high], [line, line], color=style.AXES, solid_capstyle="round")
        colour = scale.to_rgba(np.array(median))
        axes.plot(median, line, "o", color=colour, markeredgecolor=style.INK)
        names.append(place + ("" if share == 1 else f" ({share:.0%})" if share else " (never)"))
    axes.set_yticks(range(len(shown)), names, size=9)
    caption = "day"
    if any(0 < row.share_of_runs < 1 for row in shown):
        caption += "\nIn brackets: the runs that reach it"
    if len(rows) > len(shown):
        caption += f"\nThe first {len(shown)} of {len(rows):,} places"
    title = f"Median and 95% of {runs:,} runs" if runs > 1 else "In one run"
    axes.set(title=title, xlabel=caption, ylim=(len(shown) - 0.5, -0.5))
    axes.title.set_fontsize(12)
