"""The files that a model names, and the graphs and frames that stand in for them."""

import csv
import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from shamble.common.errors import ShambleError
from shamble.common.files import Dialect, Input
from shamble.common.words import MISSING_NAMES
from shamble.model.sources.document import Document, KeyPath, Layer, Table, look_up

OF_STRUCTURES = (("network", "edges"), ("network", "degrees"), ("map", "population"))


def places_for_files(tables: Mapping[str, Any]) -> dict[KeyPath, Any]:
    """The entries that may name a file, with their values."""

    def within(*place: str) -> list[tuple[str, ...]]:
        table = look_up(tables, place)
        return [(*place, name) for name in table] if isinstance(table, Mapping) else []

    places = [*OF_STRUCTURES, *((*entry, "file") for entry in within("inputs"))]
    for grouping in within("groups"):
        places += [
            *((*grouping, key) for key in ("people", "moves", "towns", "regions")),
            *(within(*grouping, "contacts") or [(*grouping, "contacts")]),
        ]
    return {place: value for place in places if (value := look_up(tables, place)) is not None}


def named_files(tables: Mapping[str, Any]) -> dict[KeyPath, str]:
    places = places_for_files(tables).items()
    return {
        place: value
        for place, value in places
        if is_path("file" if place[0] == "groups" else str(place[-1]), value)
    }


def key_of_file(place: KeyPath) -> str:
    return str(place[-1]) if place in OF_STRUCTURES else ".".join(map(str, place))


def file_named(document: Document, place: KeyPath, name: str) -> Input:
    """It may travel with the model. The table that names it, at `place`, may give its dialect."""
    carried = {file.name: file for layer in document.layers for file in layer.inputs}
    table = look_up(document.tables, place[: 2 if place[0] == "groups" else 1])
    given = {key: table[key] for key in Dialect._fields if key in table and place[0] != "inputs"}
    for key, value in given.items():
        if not (isinstance(value, str) or (key == "sheet" and type(value) is int)):
            raise document.error(place, f"{key} must be text, in quotes.")
    file = carried.get(name, Input(name))._replace(dialect=Dialect(**given))
    return with_sidecars(file.stamped(), carried)


def with_entry(tables: Mapping[Any, Any], place: KeyPath, value: Any) -> Table:
    key, *rest = place
    return {**tables, key: with_entry(tables[key], tuple(rest), value) if rest else value}


def is_path(key: str, value: object) -> bool:
    """As opposed to a law of degrees or a list of countries."""
    if not isinstance(value, str):
        return False
    if key == "degrees":
        return not re.fullmatch(r"(?s)\s*(complete|\w+\s*\(.*\))\s*", value)
    return key in ("edges", "file") or bool(re.search(r"\.[a-zA-Z]\w{1,4}$|[/\\]", value))


def anchored(layer: Layer, folder: Path) -> Layer:
    """Paths are relative to the file that names them."""
    tables, carried = layer.tables, {source.name for source in layer.inputs}
    for place, value in named_files(tables).items():
        if not value.isprintable():
            raise ShambleError(
                f"In {layer.name}, a backslash in the path of {place[-1]} was read as an escape. "
                "Write the path with / or in 'single quotes'."
            )
        if value not in carried:
            tables = with_entry(tables, place, str(folder.absolute() / value))
    return replace(layer, tables=tables)


def detached(source: Mapping[str, Any]) -> tuple[dict[str, Any], list[Input]]:
    """The tables with a name in place of each graph or frame, and those as the files named."""
    tables, inputs = dict(source), []
    for place, value in places_for_files(source).items():
        if isinstance(value, os.PathLike):
            tables = with_entry(tables, place, os.fspath(value))
        elif hasattr(value, "tolist") and not hasattr(value, "to_csv"):
            tables = with_entry(tables, place, value.tolist())
        elif hasattr(value, "to_csv") or hasattr(value, "is_directed"):
            frame = _as_frame(value)
            has_labels = place[0] in ("inputs", "groups") and (
                frame.index.name or frame.index.dtype.kind in "MO"
            )
            content = _as_csv(frame.reset_index() if has_labels else frame).encode()
            name = f"{place[1]}-{hashlib.sha256(content).hexdigest()[:12]}.csv"
            inputs.append(Input(name, content))
            tables = with_entry(tables, place, name)
            if place[-1] == "edges":
                tables = with_entry(tables, ("network", "header_lines"), 1)
    return tables, inputs


def _as_csv(frame: Any) -> str:
    """Quotes keep a label from being read as a comment or a missing value."""
    text = frame.to_csv(index=False, lineterminator="\n")
    if re.search(
        rf"(?m)(^|,)([#%`]|//|({'|'.join(map(re.escape, MISSING_NAMES))})(,|$))|\}}$|[\t;|]", text
    ):
        return str(frame.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC))
    return str(text)


def with_sidecars(file: Input, carried: Mapping[str, Input]) -> Input:
    """A GeoTIFF's place on the Earth, and its code for no data, may be in files beside it."""
    stem, ending = os.path.splitext(file.name)  # noqa: PTH122 (the name must keep its spelling)
    if ending.lower() not in (".tif", ".tiff"):
        return file
    names = [f"{file.name}{suffix}" for suffix in (".aux.xml", ".msk", "w")]
    names += [
        stem + spelling for low in (".tfw", ".wld", ".prj") for spelling in (low, low.upper())
    ]
    is_on_disk = file.content is None and not file.sha256
    found = (name for name in names if name in carried or (is_on_disk and Path(name).is_file()))
    return file._replace(sidecars=tuple(carried.get(n, Input(n)).stamped() for n in found))


def _as_frame(value: Any) -> Any:
    import pandas as pd

    if hasattr(value, "to_csv"):
        return value
    if len({str(node) for node in value}) < len(value):
        raise ShambleError("Two of the graph's nodes have labels that read the same.")
    links = [*value.edges(), *((node, "") for node, degree in value.degree() if not degree)]
    return pd.DataFrame([(str(a), str(b)) for a, b in links], columns=["source", "target"])
