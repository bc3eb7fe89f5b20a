"""Loading a Model from the catalogue, a file, or a preset of Zombie Sim."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import tomli_w

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted, suggestion
from shamble.model import catalogue
from shamble.model.expressions.expression import evaluate
from shamble.model.model import Model
from shamble.model.sources.document import Document, Layer, Table, parse_layer
from shamble.model.sources.layers import ModelSource, is_file, read_layer, text_of

if TYPE_CHECKING:
    from shamble.model.sources.presets import Config

ZOMBIE_SIM, ORIGINAL_TIMING = "zombie-sim", "original-timing"


def load(model: ModelSource, preset: str | None = None, *, timing: str | None = None) -> Model:
    """Load a model from a catalogue name, a file, the text of a file, or a dictionary.

    A `preset` is one in a Zombie Sim z_conf.xml, or with "zombie-sim", one of ours. Its `timing` is
    "stated", or "original" for the shorter periods that Zombie Sim itself runs.
    """
    if timing not in (None, "stated", "original"):
        raise ShambleError(f'timing is "stated" or "original", not {quoted(timing)}.')
    loaded = _load(model, preset)
    if timing and not loaded.parameters.keys() >= {"latent", "infectious", "isolated"}:
        raise ShambleError(f"A timing is for {ZOMBIE_SIM}, or a Zombie Sim z_conf.xml.")
    if timing is None and _is_xml(model):
        advice = "Choose with --timing original or --timing stated."
        note("preset-timing", f"{timing_gap(loaded)} {advice}")
    return loaded.with_overlay(ORIGINAL_TIMING) if timing == "original" else loaded


def timing_gap(model: Model) -> str:
    """For zombie-sim with its periods as they are stated."""
    original = model.with_overlay(ORIGINAL_TIMING).parts
    latent, infectious = (
        float(evaluate(original.scope.meanings[name], original.nominal()))
        for name in ("latent_days", "infectious_days")
    )
    stated = model.parameters["latent"] + model.parameters["infectious"] / 2
    return (
        f"Here a generation takes {stated:.3g} days, as the preset states. The original Zombie Sim "
        f"does not keep to its periods, and takes {latent + infectious / 2:.3g}."
    )


def _load(model: ModelSource, preset: str | None) -> Model:
    if preset is not None or _is_xml(model):
        return _from_preset(model, preset)
    if isinstance(model, str) and "\n" not in model and not is_file(model):
        if model.lower() in catalogue.names():
            return Model([parse_layer(model.lower(), catalogue.text(model.lower()))])
        if not Path(model).suffix:
            advice = suggestion(model, catalogue.names())
            raise ShambleError(f"There is no file or catalogue model {quoted(model)}. {advice}")
    return Model([read_layer(model, "model")])


def _is_xml(model: ModelSource) -> bool:
    text = "" if isinstance(model, Mapping) else str(model)
    return (text.lower().endswith(".xml") and "\n" not in text) or text.lstrip().startswith("<")


def load_config(source: ModelSource = ZOMBIE_SIM) -> Config:
    from shamble.model.sources.presets import read_config

    own = read_config(ZOMBIE_SIM, catalogue.presets())
    if source == ZOMBIE_SIM:
        return own
    if isinstance(source, Mapping) or not _is_xml(source):
        raise ShambleError(f"A preset is for {ZOMBIE_SIM}, or a Zombie Sim z_conf.xml.")
    if str(source).lstrip().startswith("<"):
        return read_config("model", str(source), own.cities)
    return read_config(str(source), text_of(source), own.cities)


def _from_preset(source: ModelSource, preset: str | None) -> Model:
    config = load_config(source)
    tables = config.overlay(preset)
    if preset is None and len(config.presets) > 1:
        note(
            "default-preset",
            f"Using the preset {quoted(tables['about'])}. Choose with --preset from "
            f"{listed(config.presets)}.",
        )
    return zombie_sim(tables, config.name)


def zombie_sim(tables: Table, name: str) -> Model:
    base = parse_layer(ZOMBIE_SIM, catalogue.text(ZOMBIE_SIM))
    whole = Document([base, Layer("", {"interventions": False}), Layer("", tables)]).tables
    return Model([replace(parse_layer(name, tomli_w.dumps(whole)), preset=tables["about"])])


def as_model(model: Model | ModelSource) -> Model:
    return model if isinstance(model, Model) else load(model)
