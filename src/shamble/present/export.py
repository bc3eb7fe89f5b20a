"""Writing a result to a file, in the form that the file's ending asks for."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from shamble.common.files import write_bytes, write_text
from shamble.data.counts import Counts
from shamble.decide.backtest import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.outlook import Forecast
from shamble.inference.result import Fit
from shamble.present.records import Result, as_frame, as_record, to_csv, to_json


def export(result: Result, path: Path, truth: Mapping[str, float]) -> None:
    match path.suffix.lower():
        case ".csv":
            write_text(path, to_csv(result))
        case ".json":
            write_text(path, to_json(as_record(result)) + "\n")
        case ".nc":
            _write_netcdf(result, path)
        case ".html":
            write_page(result, path, truth)
        case ending:
            from shamble.present.plot import picture

            write_bytes(path, picture(result, ending[1:], truth=truth))


def write_page(result: Result, path: Path, truth: Mapping[str, float]) -> None:
    from shamble.present.page import Page, Picture, Section
    from shamble.present.plot import drawings
    from shamble.present.report import report

    if isinstance(result, Fit | Forecast | Comparison | Backtest):
        report(result, path, truth=truth)
        return
    title = "The counts" if isinstance(result, Counts) else "A simulation"
    pictures = [Picture(drawing, title) for drawing in drawings(result, {}).values()]
    write_text(path, Page(title, sections=[Section("Day by day", pictures)]).html())


def _write_netcdf(result: Result, path: Path) -> None:
    if isinstance(result, Fit):
        result.save(path)
        return
    if isinstance(result, Forecast):
        groups = _forecast_groups(result)
        for number, other in enumerate(result.versus, start=1):
            groups |= _forecast_groups(other, f"versus_{number}/")
        groups |= _forecast_groups(result.baseline, "baseline/") if result.baseline else {}
    elif isinstance(result, Comparison | Backtest):
        groups = {"/": as_frame(result).fillna({"strength": ""}).to_xarray()}
    else:
        groups = {"/": result.to_frame().to_xarray() if isinstance(result, Counts) else result}
    # NetCDF reads "/" in a name as a path.
    safe = {
        key: group.rename({n: str(n).replace("/", "_") for n in group})
        for key, group in groups.items()
    }
    write_bytes(path, xr.DataTree.from_dict(safe).to_netcdf(engine="h5netcdf"))


def _forecast_groups(outlook: Forecast, folder: str = "") -> dict[str, xr.Dataset]:
    chances = xr.DataArray(outlook.chances.rename(columns=str), dims=("day", "condition"))
    groups = {
        "states": outlook.states,
        "counts": outlook.counts,
        "chances": chances.to_dataset(name="chance"),
    }
    return {folder + name: group for name, group in groups.items() if all(group.sizes.values())}
