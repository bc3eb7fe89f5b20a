"""Figures of a back-test."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from shamble.decide.backtesting.result import Backtest
from shamble.decide.backtesting.tasks import Trial
from shamble.decide.bands import HUB_LEVELS, QUANTILES, Bands
from shamble.present.plots import groups, style
from shamble.present.plots.chart import (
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

MOST_CUTS, MOST_COLUMNS = 4, 3
SHOWN = [*map(HUB_LEVELS.index, QUANTILES)]


def backtest_chart(backtest: Backtest) -> Chart:
    """The first model's past forecasts, over what came next."""
    trials = [each for each in backtest._trials if each.model == backtest._models[0]]
    columns = [*dict.fromkeys(each.column for each in trials)][:MOST_COLUMNS]
    if backtest._is_by_place:
        by_place: dict[str, list[Trial]] = {}
        for each in (each for each in trials if each.column == columns[0]):
            by_place.setdefault(each.place, []).append(each)
        ordered = sorted(
            by_place.values(), key=lambda own: -sum(each.observed.sum() for each in own)
        )
        first, *others = (_over_the_truth(backtest, own) for own in ordered)
        return groups.multiples(first, others) if others else in_rows([first])
    series = [[each for each in trials if each.column == name] for name in columns]
    if backtest._is_by_dates or len(backtest._rounds) > 2 * MOST_CUTS:
        return in_rows(*([_over_the_truth(backtest, own)] for own in series))
    rows = (
        [_one_cut(backtest, each) for each in own[:: -(-len(own) // MOST_CUTS)]] for own in series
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
    for each in trials:
        if each.days[0] > reached:
            marks, reached = marks + _marks(backtest, each, len(each.days)), each.days[-1]
    place, name = trials[0].place, trials[0].column
    counts = backtest._final[place]
    rows = slice(
        max(0, trials[0].turn.rows - 2 * len(trials[0].days)),
        np.searchsorted(counts.days, trials[-1].days[-1]) + 1,
    )
    days, values = counts.days[rows], counts.columns[name][rows]
    marks.append(Line(days, values, style.INK, width=1.4, label="counted in the end"))
    y = Axis(low=min(0, np.nanmin(values)), high=max(1.6 * np.nanmax(values), 1))
    return Panel(
        (backtest._title(place).split(" (")[0] or name)[:20],
        marks,
        Axis("" if counts.day_zero else "day", margin=0.01, day_zero=counts.day_zero),
        y,
    )


def calibration_chart(backtest: Backtest) -> Chart:
    """How often the counts fell below each quantile, and the score by horizon."""
    levels, ends = np.array(HUB_LEVELS), np.array([0.0, 1.0])
    calibration: list[Mark] = [Line(ends, ends, style.GREY, "--", 1)]
    horizons: list[Mark] = [Guide(1, is_vertical=False)]
    table = backtest.summary("ahead").sort_index()
    for model, colour in zip(backtest._models, cycle(style.PALETTE)):
        own = [each for each in backtest._trials if each.model == model]
        signs = np.hstack([np.sign(each.quantiles - each.observed) for each in own])
        calibration.append(Line(levels, (signs.mean(axis=1) + 1) / 2, colour, label=model[-30:]))
        scores = table.loc[model, "relative_log"]
        places = scores.index.to_numpy(float)
        horizons += [
            Line(places, scores.to_numpy(), colour),
            Dots(places, scores.to_numpy(), colour, 4),
        ]
    return in_rows(
        [
            Panel(
                "Calibration", calibration, chance_axis("quantile"), chance_axis("counts below it")
            ),
            Panel("Score on logs, over the baseline's", horizons, Axis("rows ahead"), Axis(low=0)),
        ]
    )
