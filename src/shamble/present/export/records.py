"""Results as plain values, for JSON."""

import json
import math
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.result import Backtest
from shamble.decide.bands import QUANTILES, Quantiles
from shamble.decide.compare import Comparison, strength
from shamble.decide.growth import Growth
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.checking.roles import DIED_OUT
from shamble.present.export.columns import day_columns
from shamble.present.results import Result, as_own
from shamble.present.text.arrivals import arrivals

if TYPE_CHECKING:
    import pandas as pd


def as_record(result: Result) -> dict[str, Any]:
    result = as_own(result)
    if isinstance(result, Counts):
        zero = result.day_zero and result.day_zero.isoformat()
        return {
            **day_columns(result.days, result.day_zero),
            "columns": dict(result.columns),
            "interval": result.interval,
            "day_zero": zero,
        }
    if isinstance(result, Fit):
        return {
            "verdict": result.verdict,
            "method": result.method,
            "engine": result._solver.engine,
            "seed": result.seed,
            "parameters": result._summary,
            "log_evidence": result.log_evidence,
            "log_evidence_se": result.log_evidence_se,
            "simulations": result.simulations,
            "tolerance": result.tolerance,
            "resumed": result.resumed,
            **warnings_and_notes(result._warnings),
            "diagnostics": dict(result._diagnostics),
        }
    if isinstance(result, Forecast):
        return {
            "name": result.name,
            "verdict": result.fit.verdict,
            **day_columns(result._days, result.fit.counts.day_zero),
            "today": result.today,
            "states": by_quantile(result._state_quantiles, result._levels),
            "counts": by_quantile(result._count_quantiles, result._levels),
            "chances": dict(result._chances),
            "growth": _growth(result._growth) if result._growth else None,
            "found": result.found,
            "search": result._search and result._search._asdict(),
            "baseline": result.baseline and as_record(result.baseline),
            "versus": [*map(as_record, result.versus)],
            "weights": dict(result.weights),
            **warnings_and_notes(result._warnings),
        }
    if isinstance(result, Comparison):
        rows = comparison_frame(result).to_dict("records")
        models = [row | {"fit": as_record(fit)} for row, fit in zip(rows, result.fits, strict=True)]
        return {
            "models": models,
            "tolerance": result.tolerance,
            **warnings_and_notes(result._warnings),
        }
    if isinstance(result, Backtest):
        labels = {"summary": [], "by_horizon": ["ahead"], "by_place": ["place"]}
        tables = {
            key: result.summary(by).reset_index().to_dict("records")
            for key, by in labels.items()
            if result._is_by_place or key != "by_place"
        }
        return {
            "scores": result.scores.to_dict("records"),
            **tables,
            **warnings_and_notes(result._warnings),
        }
    if isinstance(result, FitByPlace | ForecastByPlace):
        fits = result if isinstance(result, FitByPlace) else result.fit
        return {
            "verdict": fits.verdict,
            "by": fits.by,
            "places": {place: as_record(own) for place, own in result.items()},
            "total": fits.total,
            "left_out": dict(fits.left_out),
            **warnings_and_notes(result._warnings),
        }
    series = {**result.draws, **result.reached, **result.series}
    return {
        **day_columns(result.days, result.day_zero),
        "series": series,
        **(
            {"arrivals": [arrival._asdict() for arrival in arrivals(result)]}
            if result.reached
            else {}
        ),
        "chance_of_dying_out": np.nanmean(series[DIED_OUT], axis=0) if DIED_OUT in series else None,
        "engine": result.attrs["engine"],
        "seed": result.attrs["seed"],
    }


def _growth(growth: Growth) -> dict[str, Any]:
    return growth._asdict() | {
        "rate": dict(zip(map(name_of_quantile, QUANTILES), growth.rate.tolist(), strict=True))
    }


def by_quantile(quantiles: Quantiles, levels: Sequence[float]) -> dict[str, dict[str, Floats]]:
    """The usual five come first, so that others move no column of theirs within a series."""
    levels = [*dict.fromkeys([*QUANTILES, *levels])]
    return {
        name: dict(zip(map(name_of_quantile, levels), band.values, strict=True))
        for name, band in quantiles.at(levels).items()
    }


def name_of_quantile(level: float) -> str:
    return "median" if level == 0.5 else "q" + f"{level:.12f}"[2:].rstrip("0").ljust(2, "0")


def to_json(record: Any) -> str:
    return json.dumps(_plain(record), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def comparison_frame(comparison: Comparison) -> "pd.DataFrame":
    frame = comparison.table.rename_axis("name").reset_index()
    behind = frame["log_evidence"].max() - frame["log_evidence"]
    return frame.assign(
        log_bayes_factor=behind, strength=[strength(b) if b else None for b in behind]
    )


def warnings_and_notes(warnings: Sequence[Diagnostic]) -> dict[str, Any]:
    return {"warnings": [*map(str, warnings)], "notes": [warning.record() for warning in warnings]}
