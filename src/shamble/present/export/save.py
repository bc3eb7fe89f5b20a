"""Writing a result to a file, in the form that the file's ending asks for."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from shamble.common.errors import ShambleError
from shamble.common.files import ENDINGS, RUN_ENDINGS, PathLike, write_bytes, write_text
from shamble.common.words import listed
from shamble.data.counts.counts import Counts
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.engines.simulation.replay import Replay
from shamble.engines.simulation.result import Simulation
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.present.export.columns import as_csv
from shamble.present.export.records import as_record, to_json
from shamble.present.export.tables import to_csv
from shamble.present.results import OwnResult, Result, as_own
from shamble.present.text.arrivals import arrivals


def save(
    result: Result,
    path: PathLike,
    kind: str | None = None,
    *,
    truth: Mapping[str, float] | None = None,
    target: str | None = None,
) -> None:
    """Write a result in the form that the file's ending names. `kind` chooses a figure.

    With a `target`, a forecast is written for a forecast hub.
    """
    result, path = as_own(result), Path(path)
    if target is not None:
        from shamble.present.export.hub import as_hub_file

        if not isinstance(result, Forecast | ForecastByPlace) or path.suffix.lower() != ".csv":
            raise ShambleError(f"Cannot write {path}: a hub's file is a forecast, as .csv.")
        write_text(path, as_hub_file(result, target))
        return
    match ending := path.suffix.lower():
        case ".csv" if kind == "arrivals" and isinstance(result, Simulation):
            rows = arrivals(result)
            columns = map(np.array, zip(*rows, strict=True))
            write_text(path, as_csv([*zip(rows[0]._fields, columns, strict=True)]))
        case ".csv":
            write_text(path, to_csv(result))
        case ".json":
            write_text(path, to_json(as_record(result)) + "\n")
        case ".nc" if isinstance(result, Fit | FitByPlace):
            result.save(path)
        case ".nc":
            from shamble.present.export.netcdf import write_netcdf

            assert not isinstance(result, Fit | FitByPlace)
            write_netcdf(result, path)
        case ".html":
            _write_page(result, path, truth or {})
        case ".png" | ".svg" | ".pdf":
            from shamble.present.plots.plot import picture

            write_bytes(path, picture(result, ending[1:], kind, truth))
        case ".gif" | ".mp4":
            from shamble.present.plots.individual.frames import write_film

            write_film(_replay_of(result, path), path)
        case ".graphml":
            from shamble.present.export.graphml import write_graphml

            write_graphml(_replay_of(result, path), path)
        case ".xml":
            from shamble.present.export.presets import as_preset

            replay = _replay_of(result, path)
            write_text(path, as_preset(replay.model, replay.seed)[1])
        case _:
            raise ShambleError(
                f"Cannot write {path}: it must end in {listed(ENDINGS + RUN_ENDINGS, 'or')}."
            )


def _replay_of(result: OwnResult, path: Path) -> Replay:
    if not isinstance(result, Simulation) or not result.replay:
        raise ShambleError(f"Cannot write {path}: only a simulation can be saved in that form.")
    return result.replay


def _write_page(result: OwnResult, path: Path, truth: Mapping[str, float]) -> None:
    from shamble.present.plots.plot import drawings
    from shamble.present.report.page import Page, Picture, Section
    from shamble.present.report.report import report

    if not isinstance(result, Simulation | Counts):
        report(result, path, truth=truth)
        return
    title = "The counts" if isinstance(result, Counts) else "A simulation"
    kinds = drawings(result, {})
    pictures = [
        Picture(kinds[kind], kind) for kind in kinds if kind not in ("network", "equations")
    ]
    write_text(path, Page(title, sections=[Section("Day by day", pictures)]).html())
