"""Fits as NetCDF files. Nothing in them is pickled or run."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import numpy as np
import xarray as xr

from shamble.common.errors import ShambleError
from shamble.common.files import Input, PathLike, write_bytes
from shamble.common.version import __version__
from shamble.common.words import quoted
from shamble.data.tables.counts import Counts, Source
from shamble.engines.engine import Solver
from shamble.inference.results.fit import Fit
from shamble.model.document import parse_layer
from shamble.model.model import Model

FIT_FORMAT = 1
LARGEST_FILE_CARRIED = 2**20


def save_fit(fit: Fit, path: PathLike) -> None:
    inputs = [*map(_to_carry, fit.model._inputs.values())]
    details = {
        "model_name": fit.model.name,
        "solver": asdict(fit._solver),
        "summary": fit._summary,
        "diagnostics": fit._diagnostics,
        "recipe": fit._recipe,
        "warnings": fit.warnings,
        "inputs": [[each.name, each.sha256] for each in inputs],
    }
    attrs = {
        "shamble_format": FIT_FORMAT,
        "shamble_version": __version__,
        "model": fit.model.to_toml(),
        "method": fit.method,
        "seed": fit.seed,
        "simulations": fit.simulations,
        "details": json.dumps(details),
    }
    if fit.log_evidence is not None:
        attrs |= {"log_evidence": fit.log_evidence, "log_evidence_se": fit.log_evidence_se}
    counts = fit.counts
    # NetCDF reads "/" as a path, so ArviZ's copy of the data may have altered names.
    observed = {name.replace("/", "_"): ("day", values) for name, values in counts.columns.items()}
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": fit.posterior.assign_attrs(inference_library="shamble"),
        "observed_data": xr.Dataset(observed, coords={"day": counts.days}),
        "counts": _counts_group(counts),
    }
    for number, each in enumerate(inputs):
        if each.content is not None:
            groups[f"input_{number}"] = xr.Dataset(
                {"file": ("byte", np.frombuffer(each.content, np.uint8))}
            )
    if fit._keys is not None:
        groups["luck"] = xr.Dataset({"key": ("run", fit._keys)})
    write_bytes(path, xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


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
        "cumulative": counts._cumulative,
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


def load_fit(path: PathLike) -> Fit:
    """Open a file that `Fit.save` or `shamble fit --out` wrote."""
    if not Path(path).is_file():
        raise ShambleError(
            f"There is no file {quoted(path, 200)}. Make one with shamble fit --out."
        )
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            if (version := int(tree.attrs["shamble_format"])) > FIT_FORMAT:
                raise ShambleError(f"{path} is in format {version}, which needs a newer shamble.")
            return _fit_from(tree.load())
    except ShambleError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise ShambleError(
            f"{path} is not a fit, or is damaged. Make one with shamble fit --out FILE.nc."
        ) from None


def _fit_from(tree: xr.DataTree) -> Fit:
    attrs, details = tree.attrs, json.loads(tree.attrs["details"])
    evidence = {
        key: float(attrs[key]) if key in attrs else None
        for key in ("log_evidence", "log_evidence_se")
    }
    inputs = [*_inputs_from(tree, details.get("inputs", []))]
    return Fit(
        model=Model([replace(parse_layer(details["model_name"], attrs["model"]), inputs=inputs)]),
        counts=_counts_from(tree["counts"].to_dataset()),
        method=attrs["method"],
        seed=int(attrs["seed"]),
        posterior=tree["posterior"].to_dataset()[list(details["summary"])].drop_attrs(),
        simulations=int(attrs["simulations"]),
        warnings=tuple(details["warnings"]),
        _solver=Solver(**details["solver"]),
        _summary=details["summary"],
        _diagnostics=details["diagnostics"],
        _recipe=details["recipe"],
        _keys=tree["luck"].to_dataset()["key"].values if "luck" in tree else None,
        log_evidence=evidence["log_evidence"],
        log_evidence_se=evidence["log_evidence_se"],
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
        _cumulative=details["cumulative"],
        _source=Source(group.attrs["path"], group["file"].values.tobytes(), group.attrs["sha256"]),
    )
