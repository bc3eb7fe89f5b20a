"""Results as plain values, for JSON and CSV."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shamble.data.counts import Counts
from shamble.decide.forecast import Forecast
from shamble.inference.result import Fit

QUANTILE_NAMES = ("q025", "q25", "median", "q75", "q975")

Result = xr.Dataset | Counts | Fit | Forecast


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
            "resumed": False,
            "warnings": list(result.warnings),
            "diagnostics": dict(result._diagnostics),
        }
    if isinstance(result, Forecast):
        return {
            "day": result.chances.index.values,
            "today": result.today,
            "states": _bands(result.states),
            "counts": _bands(result.counts),
            "chances": {name: by_day.values for name, by_day in result.chances.items()},
            "found": None,
            "baseline": None,
            "warnings": list(result.fit.warnings),
        }
    series = {name: values.values for name, values in result.items()}
    return {
        "day": result["day"].values,
        "series": series,
        "engine": result.attrs["engine"],
        "seed": result.attrs["seed"],
    }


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
        columns = {"day": result.chances.index.values}
        for prefix, bands in (("", result.states), ("count_", result.counts)):
            for name, quantiles in _bands(bands).items():
                columns |= {f"{prefix}{name}_{key}": values for key, values in quantiles.items()}
        return pd.DataFrame(
            columns | {f"chance {name}": c.values for name, c in result.chances.items()}
        )
    by_day_first = sorted(result, key=lambda name: "day" not in result[name].dims)
    frame = result[by_day_first].to_dataframe(dim_order=["run", "day"]).reset_index()
    return (
        frame.drop(columns="run")
        if result.attrs["observed"] and result.sizes["run"] == 1
        else frame
    )


def to_csv(result: Result) -> str:
    """A heading that a spreadsheet would run as a formula is marked as text."""
    frame = as_frame(result)
    headings = [f"'{name}" if name.lstrip()[:1] in "=+-@" else name for name in frame.columns]
    return frame.to_csv(header=headings, index=False, float_format="%.12g", lineterminator="\n")
