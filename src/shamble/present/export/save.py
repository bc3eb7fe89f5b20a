"""Writing a result to a file, in the form that the file's ending asks for."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from shamble.common.errors import ShambleError
from shamble.common.files import ENDINGS, RUN_ENDINGS, PathLike, drafted, write_bytes, write_text
from shamble.common.words import listed
from shamble.data.tables.counts import Counts
from shamble.decide.backtest import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.outlook import Forecast
from shamble.engines.replay import Replay
from shamble.engines.simulate import REPLAY
from shamble.inference.results.fit import Fit
from shamble.model.model import ZOMBIE_SIM, Model, load, load_config
from shamble.model.presets import City, write_config
from shamble.present.export.records import Result, as_frame, as_record, to_csv, to_json


def save(
    result: Result,
    path: PathLike,
    kind: str | None = None,
    *,
    truth: Mapping[str, float] | None = None,
) -> None:
    """Write a result in the form that the file's ending names. `kind` chooses a figure."""
    path = Path(path)
    match ending := path.suffix.lower():
        case ".csv":
            write_text(path, to_csv(result))
        case ".json":
            write_text(path, to_json(as_record(result)) + "\n")
        case ".nc":
            _write_netcdf(result, path)
        case ".html":
            _write_page(result, path, truth or {})
        case ".png" | ".svg" | ".pdf":
            from shamble.present.plots.plot import picture

            write_bytes(path, picture(result, ending[1:], kind, truth))
        case ".gif" | ".mp4":
            from shamble.present.plots.frames import write_film

            write_film(_replay_of(result, path), path)
        case ".graphml":
            _write_graph(_replay_of(result, path), path)
        case ".xml":
            write_text(path, as_preset(_replay_of(result, path).model, result.attrs["seed"])[1])  # type: ignore[union-attr]
        case _:
            raise ShambleError(
                f"Cannot write {path}: it must end in {listed(ENDINGS + RUN_ENDINGS, 'or')}."
            )


def _replay_of(result: Result, path: Path) -> Replay:
    if not isinstance(result, xr.Dataset) or REPLAY not in result.encoding:
        raise ShambleError(f"Cannot write {path}: only a simulation can be saved in that form.")
    return result.encoding[REPLAY]


def as_preset(model: Model, seed: int | None, cities: Sequence[City] = ()) -> tuple[str, str]:
    """A model's line for Zombie Sim, and a whole z_conf.xml."""

    def locate(name: str) -> tuple[float, float]:
        from shamble.engines.spatial.geography import Geography

        return Geography(model, model.parameters).population.locate(name)

    own, usual = model._parts, load(ZOMBIE_SIM)._parts
    shapes = [
        (p.flows, [*p.starts.items()][1:], p.stages, p.fixed_stays, p.map and p.map.travel)
        for p in (own, usual)
    ]
    if shapes[0] != shapes[1] or any(
        each.moves != usual.interventions[0].moves for each in own.interventions
    ):
        raise ShambleError(
            "A preset cannot change zombie-sim's compartments, flows, stages, travel or moves."
        )
    seeded = model if seed is None else model.with_overlay({"seed": seed % 2**62})
    return write_config(seeded._parts, cities or load_config().cities, locate)


def _write_graph(replay: Replay, path: Path) -> None:
    import networkx

    from shamble.present.plots.individuals import final_network

    labels, states, degrees, pairs = final_network(replay)
    names, compartments = labels or range(len(states)), [*replay.model.compartments, "gone"]
    graph = networkx.MultiGraph()
    for name, state, degree in zip(names, states.tolist(), degrees.tolist(), strict=True):
        graph.add_node(name, state=compartments[state], degree=degree)
    graph.add_edges_from((names[a], names[b], index) for index, (a, b) in enumerate(pairs.tolist()))
    with drafted(path) as draft:
        networkx.write_graphml(graph, draft)


def _write_page(result: Result, path: Path, truth: Mapping[str, float]) -> None:
    from shamble.present.plots.plot import drawings
    from shamble.present.report.page import Page, Picture, Section
    from shamble.present.report.report import report

    if not isinstance(result, xr.Dataset | Counts):
        report(result, path, truth=truth)
        return
    title = "The counts" if isinstance(result, Counts) else "A simulation"
    pictures = [
        Picture(drawing, kind)
        for kind, drawing in drawings(result, {}).items()
        if kind not in ("network", "equations")
    ]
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
        groups = {
            "/": result.to_frame().to_xarray()
            if isinstance(result, Counts)
            else result.drop_encoding()
        }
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
