"""The report on a back-test."""

from shamble.decide.backtesting.result import Backtest
from shamble.present.plots.plot import drawings
from shamble.present.report.page import CodeBlock, Content, Page, Picture, Section, SortableTable
from shamble.present.text import backtests, wording
from shamble.present.text.command import backtest_command

CALIBRATION = (
    "A forecast that can be trusted follows the diagonal. A line above it means forecasts that "
    "were too high, and one flatter than it means ranges that were too narrow."
)
# More than this move from the top of the page to a section of their own.
MOST_WARNINGS = 5


def backtest_page(backtest: Backtest) -> Page:
    kinds, is_brief = drawings(backtest, {}), backtests.is_brief(backtest)
    past: list[Content] = [Picture(kinds["backtest"], "Forecasts over the counts held out")]
    if is_brief:
        past += [backtests.score_grid(backtest), backtests.SCORES]
    scores: list[Content] = [
        backtests.summary_grid(backtest),
        backtests.SUMMARIES,
        backtests.summary_grid(backtest, "ahead"),
    ]
    sections = [
        Section("Forecasts against what came next", past),
        Section("Scores", scores),
        Section("Calibration", [CALIBRATION, Picture(kinds["calibration"], CALIBRATION)]),
    ]
    for by, applies in (("place", backtest._is_by_place), ("round", not is_brief)):
        if applies:
            table = SortableTable(backtests.summary_grid(backtest, by))
            sections.append(Section(f"By {by}", [table]))
    if has_many := len(backtest.warnings) > MOST_WARNINGS:
        sections.append(Section("Warnings", backtest.warnings))
    sections.append(Section("Make this again", [CodeBlock(backtest_command(backtest))]))
    subtitle = ""
    if not backtest._is_by_place:
        subtitle = f"The last trial is {wording.describe(backtest._last_fit)}"
    return Page(
        title="Would it have been right?",
        lede=backtests.track_record(backtest),
        warnings=() if has_many else backtest.warnings,
        subtitle=subtitle,
        sections=sections,
    )
