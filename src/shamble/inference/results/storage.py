"""Fits as NetCDF files. Nothing in them is pickled or run."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from shamble.common.arrays import Floats, Keys
from shamble.common.errors import ShambleError
from shamble.common.files import Input, PathLike, write_bytes
from shamble.common.version import __version__
from shamble.common.words import quoted
from shamble.data.counts.counts import Counts
from shamble.data.tables.table import Source
from shamble.inference.results.pointwise import Pointwise
from shamble.model.model import Model
from shamble.model.sources.document import parse_layer

# The second is for many places. One fit is still written in the first, which any release opens.
FIT_FORMAT, PLACES_FORMAT = 1, 2
LIKELIHOOD = "total_log_likelihood"
LARGEST_FILE_CARRIED = 2**20


class Contents(NamedTuple):
    model: Model
    counts: Counts
    posterior: xr.Dataset
    keys: Keys | None
    attrs: Mapping[str, Any]
    """Plain values, which any reader of NetCDF shows."""
    details: Mapping[str, Any]
    """Stored as JSON."""
    statistics: Mapping[str, Floats]
    likelihoods: Mapping[str, Pointwise] = {}
    """Written for ArviZ, and not read back."""


class PlacesContents(NamedTuple):
    fits: Mapping[str, Contents]
    total: Counts | None
    details: Mapping[str, Any]


def write(path: PathLike, fit: Contents) -> None:
    _write_groups(path, _groups(fit))


def write_places(
    path: PathLike, fits: Mapping[str, Contents], total: Counts | None, details: Mapping[str, Any]
) -> None:
    """Each is a group, laid out as the file of one fit is."""
    attrs = {
        "shamble_format": PLACES_FORMAT,
        "shamble_version": __version__,
        "details": json.dumps({**details, "places": [*fits]}),
    }
    groups = {"/": xr.Dataset(attrs=attrs), **({"total": _counts_group(total)} if total else {})}
    for number, fit in enumerate(fits.values()):
        groups |= {
            f"place_{number}/{name}".rstrip("/"): group for name, group in _groups(fit).items()
        }
    _write_groups(path, groups)


def _write_groups(path: PathLike, groups: Mapping[str, xr.Dataset]) -> None:
    write_bytes(path, xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


def _groups(fit: Contents) -> dict[str, xr.Dataset]:
    inputs, counts = [*map(_to_carry, fit.model.files.values())], fit.counts
    details = {
        **fit.details,
        "model_name": fit.model.name,
        "inputs": [[source.name, source.sha256] for source in inputs],
    }
    attrs = {
        "shamble_format": FIT_FORMAT,
        "shamble_version": __version__,
        "model": fit.model.to_toml(),
        **fit.attrs,
        "details": json.dumps(details),
    }
    # NetCDF reads "/" as a path, so ArviZ's copy of the data may have altered names.
    observed = {name.replace("/", "_"): ("day", values) for name, values in counts.columns.items()}
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": fit.posterior.assign_attrs(inference_library="shamble"),
        "observed_data": xr.Dataset(observed, coords={"day": counts.days}),
        "counts": _counts_group(counts),
        **_for_arviz(fit, fit.likelihoods),
    }
    for number, file in enumerate(inputs):
        if file.content is not None:
            groups[f"input_{number}"] = xr.Dataset(
                {"file": ("byte", np.frombuffer(file.content, np.uint8))}
            )
    if fit.keys is not None:
        groups["luck"] = xr.Dataset({"key": ("run", fit.keys)})
    return groups


def _for_arviz(fit: Contents, likelihoods: Mapping[str, Pointwise]) -> dict[str, xr.Dataset]:
    axes = {name: fit.posterior[name].values for name in ("chain", "draw")}
    shape = [*map(len, axes.values())]
    statistics = dict(fit.statistics)
    found = xr.Dataset(coords=axes)
    for name, (days, values) in likelihoods.items():
        name = name.replace("/", "_")
        # Its own axis, as a count that is missing has no likelihood.
        axis = "day" if np.array_equal(days, fit.counts.days) else f"{name} day"
        found[name] = xr.DataArray(values.T.reshape(*shape, -1), {**axes, axis: days})
    if likelihoods:
        statistics[LIKELIHOOD] = np.sum(
            [pointwise.values.sum(axis=0) for pointwise in likelihoods.values()], axis=0
        ).reshape(shape)
    groups = {
        "log_likelihood": found,
        "sample_stats": xr.Dataset(
            {name: ([*axes], values) for name, values in statistics.items()}, axes
        ),
    }
    return {name: group for name, group in groups.items() if group.data_vars}


def _to_carry(file: Input) -> Input:
    """A small file travels with the fit. A large one is known by its path and hash."""
    if file.content is not None or file.sha256:
        return file
    content = file.read()
    carried = content if len(content) <= LARGEST_FILE_CARRIED else None
    return Input(file.name, carried, hashlib.sha256(content).hexdigest())


def _inputs_from(tree: xr.DataTree, listed: list[list[str]]) -> Iterator[Input]:
    for number, (name, sha256) in enumerate(listed):
        group = tree.children.get(f"input_{number}")
        yield Input(
            name, None if group is None else group.to_dataset()["file"].values.tobytes(), sha256
        )


def _counts_group(counts: Counts) -> xr.Dataset:
    source = counts._source
    carried = source.content if len(source.content) <= LARGEST_FILE_CARRIED else b""
    details = {
        "columns": list(counts.columns),
        "rows": counts._rows,
        "interval": counts.interval,
        "day_zero": counts.day_zero and counts.day_zero.isoformat(),
        "cumulative": bool(counts._totals),
        "totals": sorted(counts._totals),
        "intervals": counts._intervals,
    }
    return xr.Dataset(
        {
            "count": (("column", "day"), np.array([*counts.columns.values()])),
            "since": (
                ("column", "day"),
                np.array([counts._since[name] for name in counts.columns]),
            ),
            "file": ("byte", np.frombuffer(carried, np.uint8)),
        },
        coords={"day": counts.days},
        attrs={"path": source.name, "sha256": source.sha256, "details": json.dumps(details)},
    )


@contextmanager
def opened(path: PathLike) -> Iterator[Contents | PlacesContents]:
    """Any fault in the contents, even one that only the caller meets, is reported as damage."""
    if not Path(path).is_file():
        raise ShambleError(
            f"There is no file {quoted(path, 200)}. Make one with shamble fit --out."
        )
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            if (version := int(tree.attrs["shamble_format"])) > PLACES_FORMAT:
                raise ShambleError(f"{path} is in format {version}, which needs a newer shamble.")
            yield (_places if version == PLACES_FORMAT else _contents)(tree.load())
    except ShambleError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise ShambleError(
            f"{path} is not a fit, or is damaged. Make one with shamble fit --out FILE.nc."
        ) from None


def _places(tree: xr.DataTree) -> PlacesContents:
    details = json.loads(tree.attrs["details"])
    places = enumerate(details["places"])
    fits = {place: _contents(tree.children[f"place_{number}"]) for number, place in places}
    total = _counts_from(tree["total"].to_dataset()) if "total" in tree else None
    return PlacesContents(fits, total, details)


def _contents(tree: xr.DataTree) -> Contents:
    details = json.loads(tree.attrs["details"])
    layer = parse_layer(details["model_name"], tree.attrs["model"])
    return Contents(
        model=Model([replace(layer, inputs=[*_inputs_from(tree, details.get("inputs", []))])]),
        counts=_counts_from(tree["counts"].to_dataset()),
        posterior=tree["posterior"].to_dataset(),
        keys=tree["luck"].to_dataset()["key"].values if "luck" in tree else None,
        attrs={str(name): value for name, value in tree.attrs.items()},
        details=details,
        statistics={
            str(name): statistic.values
            for name, statistic in tree["sample_stats"].to_dataset().items()
            if name != LIKELIHOOD
        }
        if "sample_stats" in tree
        else {},
    )


def _counts_from(group: xr.Dataset) -> Counts:
    details = json.loads(group.attrs["details"])
    return Counts(
        days=group["day"].values,
        columns=dict(zip(details["columns"], group["count"].values, strict=True)),
        interval=details["interval"],
        day_zero=details["day_zero"] and date.fromisoformat(details["day_zero"]),
        _since=dict(zip(details["columns"], group["since"].values, strict=True)),
        _rows=tuple(details["rows"]),
        _totals=frozenset(details.get("totals", details["columns"] * details["cumulative"])),
        _intervals=details.get("intervals", {}),
        _source=Source(group.attrs["path"], group["file"].values.tobytes(), group.attrs["sha256"]),
    )
