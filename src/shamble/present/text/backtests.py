"""Back-tests in sentences and tables."""

import math

from shamble.common.words import counted, rounded
from shamble.decide.backtesting.result import Backtest
from shamble.present.text.pieces import Grid

SCORES = (
    "About 50% and 95% of the held-out counts should fall in those ranges. The weighted interval "
    "score (WIS) is like an average error, so lower is better. The naive forecast repeats the last "
    "count."
)
SUMMARIES = (
    "About 50% and 95% of the counts should fall in those ranges. The scores are weighted interval "
    "scores, as a share of those of a baseline that repeats the last count, so below 1 is better. "
    "On logs, small counts weigh as much as large ones. A score is made of the forecast's spread, "
    "and of its being too high or too low."
)
MOST_ROUNDS_LISTED = 8
MOST_HORIZONS = 14
# A model whose 95% ranges hold less than this is too sure of itself.
LEAST_COVERAGE = 0.85


def is_brief(backtest: Backtest) -> bool:
    """Whether it has few enough trials to list."""
    is_simple = not (backtest._is_by_place or backtest._is_by_dates or backtest._models[1:])
    return is_simple and len(backtest._rounds) <= MOST_ROUNDS_LISTED


def score_grid(backtest: Backtest) -> Grid:
    rows = [
        [
            str(row.rows),
            row.column,
            str(row.held_out),
            f"{row.coverage_50:.0%}",
            f"{row.coverage_95:.0%}",
            *map(rounded, (row.wis, row.naive_wis)),
        ]
        for row in backtest.scores.itertuples()
    ]
    return Grid(["rows fitted", "column", "held out", "in 50%", "in 95%", "WIS", "naive WIS"], rows)


def summary_grid(backtest: Backtest, by: str = "") -> Grid:
    table = backtest.summary(by or ()).reset_index()
    if by == "ahead":
        table = table[table["ahead"] <= MOST_HORIZONS].sort_values("ahead", kind="stable")
    labels = [by, "model"] if by and len(backtest._models) > 1 else [by or "model"]
    rows = [
        [
            *(backtest._title(row[name]) if name == "place" else str(row[name]) for name in labels),
            *(f"{row[name]:.2f}".replace("nan", "–") for name in ("relative", "relative_log")),
            *(f"{row[name]:.0%}" for name in ("coverage_50", "coverage_95")),
            *(f"{row[name] / (row['wis'] or 1):.0%}" for name in ("spread", "too_high", "too_low")),
        ]
        for row in table.to_dict("records")
    ]
    headings = ["rows ahead" if name == "ahead" else name for name in labels]
    return Grid(
        [*headings, "score", "on logs", "in 50%", "in 95%", "spread", "too high", "too low"], rows
    )


def track_record(backtest: Backtest) -> str:
    overall, scores = backtest.summary(), backtest.scores
    name = overall["log_wis"].idxmin()
    best = overall.loc[name]
    held = f"its 95% ranges held {best['coverage_95']:.0%} of the later counts."
    if is_brief(backtest):
        wins = (scores["wis"] < scores["naive_wis"]).sum()
        return f"The model beat the naive forecast in {wins} of {len(scores)} trials, and {held}"
    gain = 1 - best["relative_log"]
    way = "better" if gain > 0 else "worse"
    against = "no better" if math.isnan(gain) else f"{abs(gain):.0%} {way}"
    subject = f"{name} did best. It" if len(overall) > 1 else name
    doubt = " So its ranges are too narrow." if best["coverage_95"] < LEAST_COVERAGE else ""
    return (
        f"Over {counted(len(backtest._rounds), 'round')} and "
        f"{counted(int(best['tasks']), 'count')}, {subject} scored {against} than the baseline on "
        f"logs, and {held}{doubt}"
    )
