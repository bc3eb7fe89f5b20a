"""Results other than fits, as NetCDF."""

from pathlib import Path

import xarray as xr

from shamble.common.files import drafted
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.result import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.engines.simulation.result import Simulation
from shamble.present.export.records import comparison_frame


def write_netcdf(
    result: Simulation | Counts | Forecast | ForecastByPlace | Comparison | Backtest, path: Path
) -> None:
    if isinstance(result, Forecast):
        groups = _forecast_groups(result)
        for number, other in enumerate(result.versus, start=1):
            groups |= _forecast_groups(other, f"versus_{number}/")
        groups |= _forecast_groups(result.baseline, "baseline/") if result.baseline else {}
    elif isinstance(result, ForecastByPlace):
        groups = {"counts": result.counts}
    elif isinstance(result, Backtest):
        dates = {"round": str} if "round" in result.scores else {}
        groups = {"/": result.scores.astype(dates).to_xarray()}
    elif isinstance(result, Comparison):
        groups = {"/": comparison_frame(result).fillna({"strength": ""}).to_xarray()}
    elif isinstance(result, Counts):
        groups = {"/": result.to_frame().to_xarray()}
    else:
        groups = {"/": result.to_dataset().drop_encoding()}
    # NetCDF reads "/" in a name as a path.
    safe = {
        key: group.rename({n: str(n).replace("/", "_") for n in group})
        for key, group in groups.items()
    }
    with drafted(path) as draft:
        xr.DataTree.from_dict(safe).to_netcdf(draft, engine="h5netcdf")


def _forecast_groups(outlook: Forecast, folder: str = "") -> dict[str, xr.Dataset]:
    chances = xr.DataArray(outlook.chances.rename(columns=str), dims=("day", "condition"))
    groups = {
        "states": outlook.states,
        "counts": outlook.counts,
        "chances": chances.to_dataset(name="chance"),
    }
    return {folder + name: group for name, group in groups.items() if all(group.sizes.values())}
