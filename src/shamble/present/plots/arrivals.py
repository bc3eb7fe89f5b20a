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
from shamble.present.plots import style
from shamble.present.plots.chart import WIDTH
from shamble.present.plots.map_image import backdrop
from shamble.present.plots.matplotlib_figures import POINTS_IN_AN_INCH
from shamble.present.text.arrivals import PlaceReached, arrivals

MOST_LISTED = 40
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
    rows = [each for each in rows if each.place in grouping.names]
    medians = [each.median for each in rows if each.share_of_runs] or [0]
    scale = ScalarMappable(Normalize(min(medians), max(*medians, min(medians) + 1)), EARLY_TO_LATE)
    figure.set_size_inches(WIDTH / POINTS_IN_AN_INCH, 7.5)
    figure.set_layout_engine("constrained")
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
    stride, (height, width) = 1 + len(places) // 8_000_000, ground.projection.shape
    pixels, places, image = ground.pixels[::stride], places[::stride], ground.grey // 4 * 3
    axes.set(title="When it arrives", xticks=[], yticks=[])
    labels = []
    for each in rows:
        if len(own := pixels[places == grouping.names.index(each.place)]):
            if each.share_of_runs:
                image.reshape(-1, 3)[own] = scale.to_rgba(np.array(each.median), bytes=True)[:3]
            column, row = np.median([own % width, own // width], axis=1)
            labels.append((each.place, column, row))
    axes.imshow(image, interpolation="nearest" if max(height, width) < 300 else "auto")
    _write_names(axes, labels[:MOST_LISTED])


def _write_names(axes: Axes, labels: Sequence[tuple[str, float, float]]) -> None:
    """Each where it hides no other name or place, if there is anywhere."""
    figure = axes.get_figure(root=True)
    assert figure
    figure.draw_without_rendering()
    spots = axes.transData.transform([each[1:] for each in labels] or np.empty((0, 2)))
    taken = [Bbox([each - 3, each + 3]) for each in spots]
    outline = [patheffects.withStroke(linewidth=2, foreground="black")]
    for name, *spot in labels:
        for offset, across, up in SIDES:
            label = axes.annotate(
                name,
                (spot[0], spot[1]),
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
    is_partly = any(0 < each.share_of_runs < 1 for each in shown)
    axes.set(
        title=f"Median and 95% of {runs:,} runs" if runs > 1 else "In one run",
        xlabel="day"
        + "\nIn brackets: the runs that reach it" * is_partly
        + f"\nThe first {len(shown)} of {len(rows):,} places" * (len(rows) > len(shown)),
        ylim=(len(shown) - 0.5, -0.5),
    )
    axes.title.set_fontsize(12)
