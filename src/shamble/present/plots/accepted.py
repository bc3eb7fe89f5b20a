"""Figures of the runs that ABC accepted."""

import numpy as np
from matplotlib.figure import Figure

from shamble.decide.predictive import accepted_runs
from shamble.inference.results.fit import Fit
from shamble.present.plots import style, time_series

RUNS_DRAWN, RUNS_AVERAGED = 25, 500


def draw_accepted(figure: Figure, fit: Fit) -> None:
    runs = [*accepted_runs(fit, RUNS_DRAWN).items()][: style.MOST_PANELS]
    for axes, (name, (days, values)) in zip(style.panels(figure, len(runs)), runs, strict=True):
        colour = time_series.colour_of_count(fit.model, name)
        axes.plot(days, values, color=colour, linewidth=1, alpha=0.45)[0].set_label(
            "an accepted run"
        )
        time_series.dots(axes, fit.counts, name)
    style.one_legend(figure)


def draw_spread(figure: Figure, fit: Fit) -> None:
    runs = [*accepted_runs(fit, RUNS_AVERAGED).items()][: style.MOST_PANELS]
    for axes, (name, (days, values)) in zip(style.panels(figure, len(runs)), runs, strict=True):
        colour, mean, sd = (
            time_series.colour_of_count(fit.model, name),
            np.mean(values, axis=1),
            np.std(values, axis=1),
        )
        axes.fill_between(
            days, mean - sd, mean + sd, color=colour, alpha=0.25, linewidth=0, label="± 1 sd"
        )
        axes.plot(days, mean, "--", color=colour, label="mean of the accepted runs")
        time_series.dots(axes, fit.counts, name)
    style.one_legend(figure)
