"""Figures of a back-test."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from shamble.decide.backtesting.result import Backtest
from shamble.decide.backtesting.tasks import Trial
from shamble.decide.bands import HUB_LEVELS, QUANTILES, Bands
from shamble.present.plots import groups
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import (
    ROW_HEIGHT,
    Axis,
    Chart,
    Dots,
    Guide,
    Line,
    Mark,
    Panel,
    in_rows,
)
from shamble.present.plots.time_series import (
    band_marks,
    chance_axis,
    colour_of_count,
    counts_panel,
    today_guide,
)

MOST_CUTS = 4
MOST_SERIES = 3
SHOWN = [*map(HUB_LEVELS.index, QUANTILES)]


def backtest_chart(backtest: Backtest) -> Chart:
    """The first model's past forecasts, over what came next."""
    trials = [trial for trial in backtest._trials if trial.model == backtest._models[0]]
    columns = [*dict.fromkeys(trial.column for trial in trials)][:MOST_SERIES]
    series = [[trial for trial in trials if trial.column == name] for name in columns]
    if backtest._is_by_place:
        by_place: dict[str, list[Trial]] = {}
        for trial in series[0]:
            by_place.setdefault(trial.place, []).append(trial)
        ordered = sorted(by_place.values(), key=lambda own: -sum(t.observed.sum() for t in own))
        return groups.multiples(*(_over_the_truth(backtest, own) for own in ordered))
    if backtest._is_by_dates or len(backtest._rounds) > 2 * MOST_CUTS:
        return in_rows(*([_over_the_truth(backtest, own)] for own in series))
    rows = (
        [_one_cut(backtest, trial) for trial in own[:: -(-len(own) // MOST_CUTS)]] for own in series
    )
    return in_rows(*rows, height=0.9 * ROW_HEIGHT)


def _marks(backtest: Backtest, trial: Trial, last: int) -> list[Mark]:
    days, values = trial.bands
    colour = colour_of_count(backtest._last_fit.model, trial.column)
    return band_marks(Bands(days[-last:], values[SHOWN, -last:]), colour)


def _one_cut(backtest: Backtest, trial: Trial) -> Panel:
    counts, rows = backtest.counts, trial.turn.rows
    marks = [
        *_marks(backtest, trial, len(trial.bands.days)),
        Dots(trial.days, trial.observed, size=5, is_hollow=True, label="held out"),
        today_guide(counts.days[rows - 1]),
    ]
    values = counts.columns[trial.column]
    y = Axis(trial.column[:30], min(0, 2 * np.nanmin(values)), max(2 * np.nanmax(values), 1))
    panel = counts_panel(counts._first(rows), trial.column, marks)
    return replace(panel, title=f"From {rows} rows", y=y)


def _over_the_truth(backtest: Backtest, trials: list[Trial]) -> Panel:
    """As many forecasts as do not overlap."""
    marks, reached = list[Mark](), -np.inf
    for trial in trials:
        if trial.days[0] > reached:
            marks += _marks(backtest, trial, len(trial.days))
            reached = trial.days[-1]
    place, name = trials[0].place, trials[0].column
    counts = backtest._final[place]
    first = max(0, trials[0].turn.rows - 2 * len(trials[0].days))
    rows = slice(first, np.searchsorted(counts.days, trials[-1].days[-1]) + 1)
    days, values = counts.days[rows], counts.columns[name][rows]
    marks.append(Line(days, values, style.INK, width=1.4, label="counted in the end"))
    y = Axis(low=min(0, np.nanmin(values)), high=max(1.6 * np.nanmax(values), 1))
    x = Axis("" if counts.day_zero else "day", margin=0.01, day_zero=counts.day_zero)
    return Panel((backtest._title(place).split(" (")[0] or name)[:20], marks, x, y)


def calibration_chart(backtest: Backtest) -> Chart:
    """How often the counts fell below each quantile, and the score by horizon."""
    levels, ends = np.array(HUB_LEVELS), np.array([0.0, 1.0])
    calibration: list[Mark] = [Line(ends, ends, style.GREY, "--", 1)]
    horizons: list[Mark] = [Guide(1, is_vertical=False)]
    table = backtest.summary("ahead").sort_index()
    for model, colour in zip(backtest._models, cycle(style.PALETTE)):
        own = [trial for trial in backtest._trials if trial.model == model]
        signs = np.hstack([np.sign(trial.quantiles - trial.observed) for trial in own])
        calibration.append(Line(levels, (signs.mean(axis=1) + 1) / 2, colour, label=model[-30:]))
        scores = table.loc[model, "relative_log"]
        x, y = scores.index.to_numpy(float), scores.to_numpy()
        horizons += [Line(x, y, colour), Dots(x, y, colour, 4)]
    left = Panel(
        "Calibration", calibration, chance_axis("quantile"), chance_axis("counts below it")
    )
    right = Panel("Score on logs, over the baseline's", horizons, Axis("rows ahead"), Axis(low=0))
    return in_rows([left, right])
