"""Figures of the runs that ABC accepted."""

from collections.abc import Callable

from shamble.common.arrays import Floats
from shamble.decide.closest_runs import accepted_runs
from shamble.inference.results.fit import Fit
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import Band, Chart, Line, Mark, in_rows
from shamble.present.plots.time_series import colour_of_count, counts_panel

RUNS_DRAWN = 25
RUNS_AVERAGED = 500


def accepted_chart(fit: Fit) -> Chart:
    def marks(days: Floats, values: Floats, colour: str) -> list[Mark]:
        label = "an accepted run"
        return [Line(days, run, colour, width=1, alpha=0.45, label=label) for run in values.T]

    return _over_the_counts(fit, RUNS_DRAWN, marks)


def spread_chart(fit: Fit) -> Chart:
    def marks(days: Floats, values: Floats, colour: str) -> list[Mark]:
        mean, sd = values.mean(axis=1), values.std(axis=1)
        return [
            Band(days, mean - sd, mean + sd, colour, 0.25, "± 1 sd"),
            Line(days, mean, colour, "--", label="mean of the accepted runs"),
        ]

    return _over_the_counts(fit, RUNS_AVERAGED, marks)


def _over_the_counts(
    fit: Fit, runs: int, marks: Callable[[Floats, Floats, str], list[Mark]]
) -> Chart:
    panels = [
        counts_panel(fit.counts, name, marks(days, values, colour_of_count(fit.model, name)))
        for name, (days, values) in accepted_runs(fit, runs).items()
    ]
    return in_rows(panels[: style.MOST_PANELS])
