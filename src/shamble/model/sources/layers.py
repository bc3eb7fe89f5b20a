"""The layers of a model, from files, texts, dictionaries and the names of ready overlays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from shamble.common.errors import ShambleError
from shamble.common.files import PathLike, decode, read_bytes
from shamble.common.words import quoted, suggestion
from shamble.model import catalogue
from shamble.model.checking.build import build
from shamble.model.groups.groups import base_of
from shamble.model.parts import Parts
from shamble.model.sources.builtin_overlays import BUILTIN_OVERLAYS, builtin_overlay
from shamble.model.sources.document import Document, Layer, parse_layer
from shamble.model.sources.named_files import anchored, detached

MAX_MEGABYTES = 1
AGES = "ages"

ModelSource = PathLike | Mapping[str, Any]


def is_file(name: str) -> bool:
    try:
        return Path(name).exists() and not Path(name).is_dir()
    except OSError:
        return False


def text_of(file: PathLike) -> str:
    return decode(read_bytes(file, MAX_MEGABYTES), str(file))


def read_layer(source: ModelSource, kind: str) -> Layer:
    if isinstance(source, Mapping):
        tables, inputs = detached(source)
        try:
            layer = parse_layer(kind, tomli_w.dumps(tables))
        except (TypeError, RecursionError) as error:
            raise ShambleError(f"The {kind} cannot be written as TOML: {error}.") from None
        return anchored(replace(layer, inputs=inputs), Path())
    if isinstance(source, str) and "\n" in source:
        return anchored(parse_layer(kind, source), Path())
    if not isinstance(source, str | os.PathLike):
        raise ShambleError(
            f"The {kind} must be a file, a text or a dictionary, not {quoted(source)}."
        )
    return anchored(parse_layer(str(source), text_of(source)), Path(source).parent)


def ages_of(country: str | None) -> Layer:
    if country is None:
        raise ShambleError(
            "The overlay ages needs a country, as in --country Kenya. In a file, write country "
            '= "Kenya" under [groups.age].'
        )
    return Layer("--country", {"groups": {"age": {"country": country}}})


def _untitled(layer: Layer) -> Layer:
    """A ready overlay's `about` describes itself, and the model keeps its own."""
    return replace(layer, tables={k: value for k, value in layer.tables.items() if k != "about"})


def ready_layer(name: str, parts: Parts) -> Layer:
    return _untitled(parse_layer(name, builtin_overlay(name, parts)))


def read_overlay(source: ModelSource, below: Document) -> Layer:
    name = str(source) if isinstance(source, str | Path) else ""
    if base_of(name) in BUILTIN_OVERLAYS and not is_file(name):
        return ready_layer(name, build(below))
    if name in catalogue.names("overlays") and not is_file(name):
        return _untitled(parse_layer(name, catalogue.text(name, "overlays")))
    if name.replace("-", "").isalpha() and not is_file(name):
        advice = suggestion(name, [*BUILTIN_OVERLAYS, *catalogue.names("overlays")])
        raise ShambleError(f"There is no file or ready overlay {quoted(name)}. {advice}")
    return read_layer(source, "overlay")


def with_overlays(
    document: Document, overlays: Sequence[ModelSource], country: str | None = None
) -> Document:
    """A `country` is for the ready overlay "ages", and implies it."""
    if country is not None and AGES not in map(str, overlays):
        overlays = [AGES, *overlays]
    for overlay in overlays:
        if str(overlay) == AGES and not is_file(AGES):
            document = document.under(ages_of(country))
        else:
            document = document.under(read_overlay(overlay, document))
    return document
