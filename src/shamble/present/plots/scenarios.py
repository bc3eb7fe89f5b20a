"""Figures that set things side by side: scenarios, efforts, models and back-tests."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from shamble.common.words import rounded
from shamble.decide.backtest import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.forecast import forecast
from shamble.decide.outlook import QUANTILES, Forecast
from shamble.engines.simulate import sample_of
from shamble.present.plots import style, time_series
from shamble.present.text.wording import percent

MOST_ACROSS = 3


def draw_scenarios(figure: Figure, outlook: Forecast) -> None:
    """The chances, then the compartments, with a line for each scenario."""
    scenarios = outlook._scenarios
    texts = [*dict.fromkeys(text for each in scenarios for text in each.chances)][:MOST_ACROSS]
    names = [*dict.fromkeys(name for each in scenarios for name in each._compartments)][:6]
    has_search = outlook.search is not None
    rows = style.panel_rows(figure, [n for n in (len(texts) + has_search, len(names)) if n])
    for each, colour, dashes in zip(
        scenarios, cycle((style.GREY, *style.PALETTE)), cycle(("--", "-", "-.", ":"))
    ):
        for axes, text in zip(rows[0], texts, strict=False):
            if text in each.chances:
                axes.plot(each.chances[text], dashes, color=colour, label=f" {each.name}")
        for axes, name in zip(rows[-1], names, strict=True):
            if name in each.states:
                days, (low, _, median, _, high) = (
                    each.states["day"],
                    each.states[name].values / sample_of(each.model),
                )
                axes.fill_between(days, low, high, color=colour, alpha=0.14, linewidth=0)
                axes.plot(days, median, dashes, color=colour, label=f" {each.name}")
    titles = [*(f"Chance that {text[:40]}" for text in texts), *names]
    for axes, title in zip([*rows[0][: len(texts)], *rows[-1]], titles, strict=True):
        axes.set_title(title)
        style.mark_today(axes, outlook.today)
        style.label_days(axes, outlook.fit.counts.day_zero)
        style.from_zero(axes, axes.dataLim.ymin + 1e-6)
    if (sample := sample_of(outlook.model)) < 1:
        rows[-1][0].set_ylabel(style.people_label(sample), size=9)
    for axes in rows[0][: len(texts)]:
        _as_chance(axes)
    if has_search:
        search_panel(rows[0][-1], outlook)
    style.one_legend(figure)


def draw_search(figure: Figure, outlook: Forecast) -> None:
    search_panel(style.panels(figure, 1, height=2.8)[0], outlook)


def search_panel(axes: Axes, outlook: Forecast) -> None:
    curve, sure = outlook.search, outlook._recipe["confidence"]
    assert curve is not None
    axes.plot(curve, color=style.BLUE, linewidth=2.8)
    axes.axhline(sure, color=style.GREY, linewidth=1, linestyle=":")
    if outlook.found is not None:
        axes.plot(
            [outlook.found] * 2,
            [0, curve[outlook.found]],
            "o-",
            color=style.RED,
            linewidth=1,
            markevery=[1],
        )
    least = "out of reach" if outlook.found is None else rounded(outlook.found)
    axes.set(
        title=f"Least {curve.index.name}: {least}",
        xlabel=curve.index.name,
        ylabel="chance on the last day",
    )
    _as_chance(axes)


def _as_chance(axes: Axes) -> None:
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def draw_comparison(figure: Figure, comparison: Comparison) -> None:
    """A row for each model, with its fit over the data."""
    ranked = sorted(
        zip(comparison.table["probability"].items(), comparison.fits, strict=True),
        key=lambda row: -row[0][1],
    )[:6]
    outlooks = [forecast(fit, days=0) for _, fit in ranked]
    columns = min(MOST_ACROSS, len(outlooks[0]._at_rows))
    if columns == 1:
        rows = [[axes] for axes in style.panels(figure, len(ranked))]
    else:
        rows = style.panel_rows(figure, [columns] * len(ranked), height=2.8)
    for row, outlook, ((model, probability), _) in zip(rows, outlooks, ranked, strict=True):
        for axes, (name, quantiles) in zip(row, sorted(outlook._at_rows.items()), strict=False):
            time_series.counted_panel(axes, outlook, name, quantiles)
            axes.set(
                title=f"{model[:30]} ({percent(probability)})" if axes is row[0] else "",
                ylabel=name[:30],
            )
    style.one_legend(figure)


def draw_backtest(figure: Figure, backtest: Backtest) -> None:
    """A row for each column of counts, and a panel for each cut."""
    cuts = [*backtest.fits][:: -(-len(backtest.fits) // 4)]
    names = [*backtest._bands[cuts[-1]]][:MOST_ACROSS]
    for row, name in zip(
        style.panel_rows(figure, [len(cuts)] * len(names), height=2.9), names, strict=True
    ):
        for axes, cut in zip(row, cuts, strict=True):
            fit = backtest.fits[cut]
            if name in backtest._bands[cut]:
                quantiles = backtest._bands[cut][name].sel(quantile=[*QUANTILES])
                style.band(axes, quantiles, time_series.colour_of_count(fit.model, name))
            held = slice(
                cut, cut + backtest._recipe["options"].get("horizon", len(backtest.counts.days))
            )
            later = backtest.counts.days[held], backtest.counts.columns[name][held]
            axes.plot(
                *later,
                "o",
                color=style.INK,
                markerfacecolor="white",
                markersize=5,
                label="held out",
            )
            time_series.dots(axes, backtest.counts._first(cut), name)
            style.mark_today(axes, fit.counts.days[-1])
            axes.set(title=f"From {cut} rows", ylabel=name[:30] if axes is row[0] else "")
            least, most = (
                extreme(backtest.counts.columns[name]) for extreme in (np.nanmin, np.nanmax)
            )
            axes.set_ylim(min(0, 2 * least), max(2 * most, 1))
    style.one_legend(figure)
