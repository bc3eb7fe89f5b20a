"""Results as plain values, for JSON and CSV."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shamble.data.tables.counts import Counts
from shamble.decide.backtest import Backtest
from shamble.decide.compare import Comparison, strength
from shamble.decide.outlook import Forecast
from shamble.inference.results.fit import Fit
from shamble.model.roles import DIED_OUT

QUANTILE_NAMES = ("q025", "q25", "median", "q75", "q975")

Result = xr.Dataset | Counts | Fit | Forecast | Comparison | Backtest


def as_record(result: Result) -> dict[str, Any]:
    if isinstance(result, Counts):
        zero = result.day_zero and result.day_zero.isoformat()
        return {
            "day": result.days,
            "columns": dict(result.columns),
            "interval": result.interval,
            "day_zero": zero,
        }
    if isinstance(result, Fit):
        return {
            "method": result.method,
            "engine": result._solver.engine,
            "seed": result.seed,
            "parameters": result._summary,
            "log_evidence": result.log_evidence,
            "log_evidence_se": result.log_evidence_se,
            "simulations": result.simulations,
            "tolerance": result.tolerance,
            "resumed": result.resumed,
            "warnings": list(result.warnings),
            "diagnostics": dict(result._diagnostics),
        }
    if isinstance(result, Forecast):
        return {
            "name": result.name,
            "day": result.chances.index.values,
            "today": result.today,
            "states": _bands(result.states),
            "counts": _bands(result.counts),
            "chances": {name: by_day.values for name, by_day in result.chances.items()},
            "found": result.found,
            "search": _search(result.search),
            "baseline": result.baseline and as_record(result.baseline),
            "versus": [*map(as_record, result.versus)],
            "weights": dict(result.weights),
            "warnings": list(result.warnings),
        }
    if isinstance(result, Comparison):
        rows = as_frame(result).to_dict("records")
        models = [row | {"fit": as_record(fit)} for row, fit in zip(rows, result.fits, strict=True)]
        return {"models": models, "tolerance": result.tolerance, "warnings": list(result.warnings)}
    if isinstance(result, Backtest):
        return {"scores": result.scores.to_dict("records"), "warnings": result.warnings}
    series = {name: values.values for name, values in result.items()}
    return {
        "day": result["day"].values,
        "series": series,
        "chance_of_dying_out": result[DIED_OUT].mean("run").values if DIED_OUT in result else None,
        "engine": result.attrs["engine"],
        "seed": result.attrs["seed"],
    }


def _search(curve: pd.Series | None) -> dict[str, Any] | None:
    if curve is None:
        return None
    return {"name": curve.index.name, "values": curve.index.values, "chances": curve.values}


def _bands(bands: xr.Dataset) -> dict[str, Any]:
    return {
        str(name): dict(zip(QUANTILE_NAMES, each.values, strict=True))
        for name, each in bands.items()
    }


def to_json(record: Any) -> str:
    return json.dumps(_plain(record), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_frame(result: Result) -> pd.DataFrame:
    if isinstance(result, Counts):
        return result.to_frame().reset_index(allow_duplicates=True)
    if isinstance(result, Fit):
        return result.posterior.to_dataframe().reset_index()
    if isinstance(result, Forecast):
        frames = {each.name: _forecast_frame(each) for each in result._scenarios}
        if len(frames) == 1:
            return frames[result.name]
        return pd.concat(frames, names=["scenario"]).reset_index(level=0)
    if isinstance(result, Comparison):
        frame = result.table.rename_axis("name").reset_index()
        behind = frame["log_evidence"].max() - frame["log_evidence"]
        return frame.assign(
            log_bayes_factor=behind, strength=[strength(b) if b else None for b in behind]
        )
    if isinstance(result, Backtest):
        return result.scores
    by_day_first = sorted(result, key=lambda name: "day" not in result[name].dims)
    frame = result[by_day_first].to_dataframe(dim_order=["run", "day"]).reset_index()
    return (
        frame.drop(columns="run")
        if result.attrs["observed"] and result.sizes["run"] == 1
        else frame
    )


def _forecast_frame(outlook: Forecast) -> pd.DataFrame:
    columns = {"day": outlook.chances.index.values}
    for prefix, bands in (("", outlook.states), ("count_", outlook.counts)):
        for name, quantiles in _bands(bands).items():
            columns |= {f"{prefix}{name}_{key}": values for key, values in quantiles.items()}
    return pd.DataFrame(
        columns | {f"chance {name}": c.values for name, c in outlook.chances.items()}
    )


def to_csv(result: Result) -> str:
    frame = as_frame(result)
    words = [
        name
        for name in ("scenario", "name", "column")
        if name in frame.select_dtypes(exclude="number")
    ]
    frame = frame.assign(**{name: frame[name].map(as_text) for name in words})
    headings = [*map(as_text, frame.columns)]
    return frame.to_csv(header=headings, index=False, float_format="%.12g", lineterminator="\n")


def as_text(cell: str) -> str:
    """A cell that a spreadsheet would run as a formula is marked as text."""
    return f"'{cell}" if cell.lstrip()[:1] in "=+-@" else cell
