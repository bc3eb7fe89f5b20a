"""Figures of a run on a network or a map."""

from collections import deque
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from shamble.common.errors import ShambleError
from shamble.engines.network.graphs import Indices, degree_law
from shamble.engines.outputs.evaluator import OutputEvaluator, OutputRequest
from shamble.engines.simulation.replay import Replay
from shamble.engines.simulation.result import Simulation
from shamble.engines.table import choose_solver
from shamble.model.expressions.expression import Name
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import Axis, Chart, Dots, Guide, Line, Mark, Panel, in_rows
from shamble.present.plots.drawing.matplotlib_figures import draw_panel, set_size, show_map
from shamble.present.plots.individual.frames import frames_of
from shamble.present.plots.individual.graph_layout import lay_out
from shamble.present.plots.time_series import RUNS_DRAWN, days_axis

MOST_PEOPLE_DRAWN = 50_000
POINTS_DRAWN = 30
MARKERS = "o^sDv"


class NetworkState(NamedTuple):
    labels: list[str] | None
    states: Indices
    degrees: Indices
    pairs: Indices


def final_network(replay: Replay) -> NetworkState:
    if not replay.model.parts.network:
        raise ShambleError(
            f"{replay.model.name} has no [network]. Add one, as --with network does."
        )
    run = deque(replay.snapshots(), maxlen=1)[0].run
    labels = run.engine.links and run.engine.links.labels.tolist()
    return NetworkState(labels, run.states(), run.graph.degree, run.graph.pairs())


def draw_network(figure: Figure, runs: Simulation) -> None:
    replay = _replay_of(runs)
    _, states, degrees, pairs = final_network(replay)
    if len(states) > MOST_PEOPLE_DRAWN:
        raise ShambleError(
            f"At most {MOST_PEOPLE_DRAWN:,} people can be drawn. Write a .graphml file instead."
        )
    places, colours = lay_out(len(states), pairs), style.colours(replay.model)
    set_size(figure, 9)
    axes = figure.add_subplot()
    alpha = float(np.clip(15 / (len(pairs) + 1) ** 0.5, 0.05, 0.5))
    links = LineCollection([*places[pairs]], colors=style.GREY, linewidths=0.4, alpha=alpha)
    links.set(zorder=1, rasterized=True)
    axes.add_collection(links)
    sizes = np.clip(60_000 / len(states), 2, 130) * (0.3 + 0.7 * degrees / max(degrees.mean(), 1))
    for (kind, name), marker in zip(enumerate(replay.model.compartments), cycle(MARKERS)):
        own = states == kind
        x, y = places[own].T
        dots = axes.scatter(x, y, sizes[own], colours[name], marker=marker, linewidths=0)
        dots.set(label=f" {name}: {own.sum():,}", rasterized=True)
    axes.set(title=f"Day {replay.times[-1]:g} of one run, with size showing degree", aspect="equal")
    axes.axis("off")
    for handle in axes.legend(loc="upper left", bbox_to_anchor=(1, 1)).legend_handles:
        handle.set_sizes([70])  # type: ignore[union-attr]


def draw_degrees(figure: Figure, runs: Simulation) -> None:
    replay = _replay_of(runs)
    people = round(sum(float(runs.series[name].flat[0]) for name in replay.model.compartments))
    values = dict(zip(replay.model.parts.constants, replay.parameters, strict=False))
    law, axes = degree_law(replay.model, values, people), figure.add_subplot()
    set_size(figure, 4.6)
    shown = np.flatnonzero(law * people > 0.05)
    if replay.solver.is_random:
        found = np.bincount(final_network(replay).degrees) / people
        seen = np.flatnonzero(found)
        axes.plot(seen, found[seen], "o", color=style.RED, label="at the end of one run")
    axes.plot(shown, law[shown], ".", color=style.BLUE, label="at the start, on average")
    if shown.max(initial=0) > 40:
        axes.set_xscale("symlog", linthresh=1)
        axes.set(yscale="log", xlim=(0.9 * shown.min(), None))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    axes.set(title="The degree distribution", xlabel="degree", ylabel="share of people")
    axes.legend()


def equations_chart(runs: Simulation) -> Chart:
    """The equations as curves, over the mean of the runs as points."""
    replay, fine = _replay_of(runs), np.linspace(0, runs.days[-1], 200)
    model, stride = replay.model, 1 + len(runs.days) // POINTS_DRAWN
    solver = choose_solver(model, engine="ode", rtol=replay.solver.rtol)
    request = OutputRequest([*map(Name, model.compartments)], fine, fine)
    evaluator = OutputEvaluator(model, solver, [request])
    (paths,) = evaluator.evaluate_chunk(replay.parameters[:, None]).values
    marks: list[Mark] = []
    for (name, colour), path, marker in zip(style.colours(model).items(), paths, cycle(MARKERS)):
        mean = np.nanmean(runs.series[name], axis=0)
        marks += [
            Line(fine, path[:, 0], colour),
            Dots(runs.days[::stride], mean[::stride], colour, 6, marker, True, name),
        ]
    title = f"Equations as curves, and the mean of {len(runs.runs):,} runs as points"
    return in_rows([Panel(title, marks, days_axis(None), Axis("people"))])


def _replay_of(runs: Simulation) -> Replay:
    assert runs.replay
    return runs.replay


def draw_map(figure: Figure, runs: Simulation) -> None:
    """The first run on its worst day, beside the charts of Zombie Sim."""
    replay, days, sample = _replay_of(runs), runs.days, runs.attrs["sample"]
    cases = runs.series["cases"] / sample if "cases" in runs.series else np.zeros((1, len(days)))
    worst = days[np.nan_to_num(cases[0]).argmax()]
    frame = next(frame for frame in frames_of(replay) if frame.day >= worst)
    set_size(figure, 7.5)
    grid = figure.add_gridspec(3, 2, width_ratios=(1.1, 1))
    axes = figure.add_subplot(grid[:, 0])
    show_map(axes, frame.image, f"Day {frame.day:g}")
    axes.set_xlabel("grey: no case yet    red: infectious    blue: recovered")
    scaled = style.people_label(sample).replace(" from", "\nfrom")
    charts = {
        "New infections": (cases, scaled),
        "Cumulative infections": (cases.cumsum(axis=1), scaled),
        "Effective R": (runs.series["effective_R"], "by day of infection"),
    }
    for row, (title, (values, unit)) in enumerate(charts.items()):
        others = values[1:RUNS_DRAWN]
        marks: list[Mark] = [Line(days, run, style.RED, width=0.7, alpha=0.4) for run in others]
        marks.append(Line(days, values[0], style.RED))
        if is_last := row == len(charts) - 1:
            marks.append(Guide(1, is_vertical=False, dashes=":"))
        axes = figure.add_subplot(grid[row, 1])
        panel = Panel(title, marks, Axis("day" if is_last else ""), Axis(unit, low=0))
        draw_panel(axes, panel, most_ticks=4)
        axes.yaxis.label.set_fontsize(9)
