"""Figures of a run on a network or a map."""

from collections import deque
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.engines.network.graphs import Indices, degree_law
from shamble.engines.network.lists import KIND
from shamble.engines.outputs import OutputEvaluator, OutputRequest
from shamble.engines.replay import Replay
from shamble.engines.simulate import REPLAY
from shamble.model.expression import TODAY, Name
from shamble.present.plots import style, time_series
from shamble.present.plots.frames import frames_of
from shamble.present.plots.graph_layout import lay_out

MOST_PEOPLE_DRAWN = 50_000
POINTS_DRAWN = 30


class NetworkState(NamedTuple):
    labels: list[str] | None
    states: Indices
    degrees: Indices
    pairs: Indices


def final_network(replay: Replay) -> NetworkState:
    if not replay.model._parts.network:
        raise ShambleError(
            f"{replay.model.name} has no [network]. Add one, as --with network does."
        )
    run = deque(replay.snapshots(), maxlen=1)[0].run
    labels = run.engine.links and run.engine.links.labels.tolist()
    return NetworkState(labels, run.people.packed_state & KIND, run.graph.degree, run.graph.pairs())


def draw_network(figure: Figure, runs: xr.Dataset) -> None:
    replay = runs.encoding[REPLAY]
    _, states, degrees, pairs = final_network(replay)
    if len(states) > MOST_PEOPLE_DRAWN:
        raise ShambleError(
            f"At most {MOST_PEOPLE_DRAWN:,} people can be drawn. Write a .graphml file instead."
        )
    places, colours = lay_out(len(states), pairs), style.colours(replay.model)
    figure.set_size_inches(style.WIDTH, 9)
    figure.set_layout_engine("constrained")
    axes, faintness = figure.add_subplot(), float(np.clip(15 / (len(pairs) + 1) ** 0.5, 0.05, 0.5))
    axes.add_collection(
        LineCollection(
            [*places[pairs]],
            colors=style.GREY,
            linewidths=0.4,
            alpha=faintness,
            zorder=1,
            rasterized=True,
        )
    )
    sizes = np.clip(60_000 / len(states), 2, 130) * (0.3 + 0.7 * degrees / max(degrees.mean(), 1))
    for (kind, name), marker in zip(enumerate(replay.model.compartments), cycle("o^sDv")):
        own = states == kind
        axes.scatter(
            places[own, 0],
            places[own, 1],
            sizes[own],
            colours[name],
            marker=marker,
            linewidths=0,
            label=f" {name}: {own.sum():,}",
            rasterized=True,
        )
    axes.set(title=f"Day {replay.times[-1]:g} of one run, with size showing degree", aspect="equal")
    axes.axis("off")
    for handle in axes.legend(loc="upper left", bbox_to_anchor=(1, 1)).legend_handles:
        handle.set_sizes([70])  # type: ignore[union-attr]


def draw_degrees(figure: Figure, runs: xr.Dataset) -> None:
    replay = runs.encoding[REPLAY]
    people = round(sum(float(runs[name].values.flat[0]) for name in replay.model.compartments))
    values = dict(zip([*replay.model.parameters, TODAY], replay.parameters, strict=True))
    law, (axes,) = degree_law(replay.model, values, people), style.panels(figure, 1)
    shown = np.flatnonzero(law * people > 0.05)
    if replay.solver.is_random:
        found = np.bincount(final_network(replay).degrees) / people
        axes.plot(
            np.flatnonzero(found),
            found[found > 0],
            "o",
            color=style.RED,
            label="at the end of one run",
        )
    axes.plot(shown, law[shown], ".", color=style.BLUE, label="at the start, on average")
    if shown.max(initial=0) > 40:
        axes.set_xscale("symlog", linthresh=1)
        axes.set(yscale="log", xlim=(0.9 * shown.min(), None))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    axes.set(title="The degree distribution", xlabel="degree", ylabel="share of people")
    axes.legend()


def draw_equations(figure: Figure, runs: xr.Dataset) -> None:
    """The equations as curves, over the mean of the runs as points."""
    replay, days = runs.encoding[REPLAY], runs["day"].values
    model, fine = replay.model, np.linspace(0, days[-1], 200)
    evaluator = OutputEvaluator(
        model,
        replace(replay.solver, engine="ode"),
        [OutputRequest([*map(Name, model.compartments)], fine, fine)],
    )
    paths: list[Floats] = evaluator.evaluate_chunk(replay.parameters[:, None]).values[0]
    (axes,), colours, stride = (
        style.panels(figure, 1),
        style.colours(model),
        1 + len(days) // POINTS_DRAWN,
    )
    for name, values, marker in zip(model.compartments, paths, cycle("o^sDv")):
        axes.plot(fine, values, color=colours[name])
        mean = np.nanmean(np.atleast_2d(runs[name].values), axis=0)
        axes.plot(
            days[::stride],
            mean[::stride],
            marker,
            color=colours[name],
            markerfacecolor="white",
            label=f" {name}",
        )
    axes.set(
        title=f"Equations as curves, and the mean of {runs.sizes.get('run', 1):,} runs as points",
        ylabel="people",
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    style.label_days(axes, None)


def draw_map(figure: Figure, runs: xr.Dataset) -> None:
    """The first run on its worst day, beside the charts of Zombie Sim."""
    replay, days, sample = runs.encoding[REPLAY], runs["day"].values, runs.attrs["sample"]
    cases = (
        np.atleast_2d(runs["cases"].values) / sample
        if "cases" in runs
        else np.zeros((1, len(days)))
    )
    worst = days[np.nan_to_num(cases[0]).argmax()]
    frame = next(frame for frame in frames_of(replay) if frame.day >= worst)
    figure.set_size_inches(style.WIDTH, 7.5)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(3, 2, width_ratios=(1.1, 1))
    axes = figure.add_subplot(grid[:, 0])
    axes.imshow(frame.image, interpolation="nearest" if max(frame.image.shape) < 300 else "auto")
    axes.set(
        title=f"Day {frame.day:g}",
        xticks=[],
        yticks=[],
        xlabel="grey: no case yet    red: infectious    blue: recovered",
    )
    scaled = style.people_label(sample).replace(" from", "\nfrom")
    charts = {
        "New infections": (cases, scaled),
        "Cumulative infections": (cases.cumsum(axis=1), scaled),
        "Effective R": (np.atleast_2d(runs["effective_R"].values), "by day of infection"),
    }
    for row, (title, (values, unit)) in enumerate(charts.items()):
        axes = figure.add_subplot(grid[row, 1])
        axes.plot(
            days, values[1 : time_series.RUNS_DRAWN].T, color=style.RED, linewidth=0.7, alpha=0.4
        )
        axes.plot(days, values[0], color=style.RED)
        axes.set(title=title, ylim=(0, None))
        axes.set_ylabel(unit, size=9)
        style.label_numbers(axes, most=4)
    axes.axhline(1, color=style.GREY, linewidth=1, linestyle=":")
    axes.set_xlabel("day")
