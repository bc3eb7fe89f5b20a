"""Results as columns, and as CSV."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from shamble.common.arrays import Floats
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.result import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.present.export.columns import Columns, as_csv, day_columns, run_columns
from shamble.present.export.records import by_quantile, comparison_frame
from shamble.present.results import Result, as_own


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
            return [(name, column.to_numpy()) for name, column in comparison_frame(own).items()]
        case Backtest():
            return [(name, column.to_numpy()) for name, column in own.scores.items()]
    return run_columns(own)


def _of_places(result: FitByPlace | ForecastByPlace) -> Columns:
    tables = [dict(as_columns(own)) for own in result.values()]
    sizes = [len(next(iter(table.values()))) for table in tables]
    by = (result if isinstance(result, FitByPlace) else result.fit).by
    columns: Columns = [(by, np.repeat([*result], sizes))]
    for name in dict.fromkeys(chain(*sorted(tables, key=len, reverse=True))):
        parts = [t.get(name, np.full(size, None)) for t, size in zip(tables, sizes, strict=True)]
        columns.append((name, np.concatenate(parts)))
    return columns


def _of_scenarios(scenarios: Sequence[Forecast]) -> Columns:
    tables = [*map(_of_forecast, scenarios)]
    blank = np.full(len(scenarios[0]._days), np.nan)
    names = [("scenario", np.repeat([scenario.name for scenario in scenarios], len(blank)))]
    headings = dict.fromkeys(chain(*tables))
    columns = [(name, np.concatenate([t.get(name, blank) for t in tables])) for name in headings]
    # Last, so that no other column's place depends on whether there is a calendar.
    _, *dates = day_columns(scenarios[0]._days, scenarios[0].fit.counts.day_zero).items()
    columns += [(name, np.tile(values, len(scenarios))) for name, values in dates]
    return names + columns if scenarios[1:] else columns


def _of_forecast(outlook: Forecast) -> dict[str, Floats]:
    columns = {"day": outlook._days}
    for prefix, series in (("", outlook._state_quantiles), ("count_", outlook._count_quantiles)):
        for name, quantiles in by_quantile(series, outlook._levels).items():
            columns |= {f"{prefix}{name}_{key}": values for key, values in quantiles.items()}
    return columns | {f"chance {name}": chances for name, chances in outlook._chances.items()}


def to_csv(result: Result) -> str:
    return as_csv(as_columns(result))
