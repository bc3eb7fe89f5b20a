"""Figures of the runs that ABC accepted."""

import numpy as np
from matplotlib.figure import Figure

from shamble.decide.futures import accepted_runs
from shamble.inference.result import Fit
from shamble.present import curves, style

RUNS_DRAWN, RUNS_AVERAGED = 25, 500


def draw_accepted(figure: Figure, fit: Fit) -> None:
    runs = [*accepted_runs(fit, RUNS_DRAWN).items()][: style.MOST_PANELS]
    for axes, (name, (days, values)) in zip(style.panels(figure, len(runs)), runs, strict=True):
        colour = curves.colour_of_count(fit.model, name)
        axes.plot(days, values, color=colour, linewidth=1, alpha=0.45)[0].set_label(
            "an accepted run"
        )
        curves.dots(axes, fit.counts, name)
    style.one_legend(figure)


def draw_spread(figure: Figure, fit: Fit) -> None:
    runs = [*accepted_runs(fit, RUNS_AVERAGED).items()][: style.MOST_PANELS]
    for axes, (name, (days, values)) in zip(style.panels(figure, len(runs)), runs, strict=True):
        colour, mean, sd = (
            curves.colour_of_count(fit.model, name),
            np.mean(values, axis=1),
            np.std(values, axis=1),
        )
        axes.fill_between(
            days, mean - sd, mean + sd, color=colour, alpha=0.25, linewidth=0, label="± 1 sd"
        )
        axes.plot(days, mean, "--", color=colour, label="mean of the accepted runs")
        curves.dots(axes, fit.counts, name)
    style.one_legend(figure)
