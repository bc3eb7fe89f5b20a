"""Results as columns, and as CSV."""

import csv
import io
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.data.tables.counts import Counts
from shamble.decide.backtesting.result import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.places import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.inference.places.result import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.present.export.records import by_quantile, comparison_frame, day_columns
from shamble.present.results import Result, as_own

Columns = list[tuple[str, Any]]
"""Each heading with its values. A heading may repeat."""


def as_columns(result: Result) -> Columns:
    match own := as_own(result):
        case Counts():
            return [("day", own.days), *own.columns.items()]
        case Fit():
            indices = zip(("chain", "draw"), np.indices(own._shape), strict=True)
            return [(name, values.ravel()) for name, values in (*indices, *own._posterior.items())]
        case Forecast():
            return _of_scenarios(own._scenarios)
        case FitByPlace() | ForecastByPlace():
            return _of_places(own)
        case Comparison():
            return [(name, each.to_numpy()) for name, each in comparison_frame(own).items()]
        case Backtest():
            return [(name, each.to_numpy()) for name, each in own.scores.items()]
    is_a_file_of_counts = own.is_observed and len(own.runs) == 1
    return [
        *([] if is_a_file_of_counts else [("run", own.runs.repeat(len(own.days)))]),
        *(
            (name, np.tile(each, len(own.runs)))
            for name, each in day_columns(own.days, own.day_zero).items()
        ),
        *((name, values.ravel()) for name, values in own.series.items()),
        *((name, values.repeat(len(own.days))) for name, values in own.draws.items()),
    ]


def _of_places(result: FitByPlace | ForecastByPlace) -> Columns:
    tables = [dict(as_columns(each)) for each in result.values()]
    sizes = [len(next(iter(each.values()))) for each in tables]
    headings = dict.fromkeys(
        heading for each in sorted(tables, key=len, reverse=True) for heading in each
    )
    columns = [
        (
            name,
            np.concatenate(
                [
                    each.get(name, np.full(size, None))
                    for each, size in zip(tables, sizes, strict=True)
                ]
            ),
        )
        for name in headings
    ]
    return [
        (
            (result if isinstance(result, FitByPlace) else result.fit).by,
            np.repeat([*result], sizes),
        ),
        *columns,
    ]


def _of_scenarios(scenarios: Sequence[Forecast]) -> Columns:
    tables = [*map(_of_forecast, scenarios)]
    blank = np.full(len(scenarios[0]._days), np.nan)
    names = [("scenario", np.repeat([each.name for each in scenarios], len(blank)))]
    headings = dict.fromkeys(heading for table in tables for heading in table)
    columns = [
        (each, np.concatenate([table.get(each, blank) for table in tables])) for each in headings
    ]
    # Last, so that no other column's place depends on whether there is a calendar.
    _, *dates = day_columns(scenarios[0]._days, scenarios[0].fit.counts.day_zero).items()
    columns += [(name, np.tile(each, len(scenarios))) for name, each in dates]
    return names + columns if scenarios[1:] else columns


def _of_forecast(outlook: Forecast) -> dict[str, Floats]:
    columns = {"day": outlook._days}
    for prefix, series in (("", outlook._state_quantiles), ("count_", outlook._count_quantiles)):
        for name, quantiles in by_quantile(series, outlook._levels).items():
            columns |= {f"{prefix}{name}_{key}": values for key, values in quantiles.items()}
    return columns | {f"chance {name}": each for name, each in outlook._chances.items()}


def to_csv(result: Result) -> str:
    return as_csv(as_columns(result))


def as_csv(table: Columns) -> str:
    headings, columns = zip(*table, strict=True)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(as_spreadsheet_text, headings))
    writer.writerows(zip(*(map(_cell, each.tolist()) for each in columns), strict=True))
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str | date):
        return as_spreadsheet_text(str(value))
    return "" if value is None or value != value else f"{value:.12g}"


def as_spreadsheet_text(cell: str) -> str:
    """A cell that a spreadsheet would run as a formula is marked as text."""
    return f"'{cell}" if cell.lstrip()[:1] in "=+-@" else cell
