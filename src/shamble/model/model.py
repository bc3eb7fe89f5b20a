"""The Model: a checked file, with its overlays, that can be hashed, printed and sent anywhere."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from shamble.common.errors import ShambleError
from shamble.common.files import Input, PathLike, decode, read_bytes
from shamble.common.words import listed, note, quoted, suggestion
from shamble.model import catalogue
from shamble.model.build import build
from shamble.model.builtin_overlays import BUILTIN_OVERLAYS, builtin_overlay
from shamble.model.calendar import Calendar
from shamble.model.document import Document, Layer, Table, excerpt, parse_layer
from shamble.model.expression import NEW, Expr, ExpressionError, Name, evaluate, substitute, total
from shamble.model.groups.groups import base_of
from shamble.model.named_files import (
    anchored,
    detached,
    file_named,
    key_of_file,
    named_files,
)
from shamble.model.parser import parse_condition
from shamble.model.parts import Parts
from shamble.model.reproduction import RT, reproduction_number
from shamble.model.roles import DIED_OUT, extinction
from shamble.model.scope import on_an_average_day

if TYPE_CHECKING:
    from shamble.model.presets import Config

MAX_MEGABYTES = 1
ZOMBIE_SIM, AGES, ORIGINAL_TIMING = "zombie-sim", "ages", "original-timing"

ModelSource = PathLike | Mapping[str, Any]


class Model:
    """An immutable model. Make one with `shamble.load`."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._document = Document(layers)
        self._parts = build(self._document)

    @property
    def name(self) -> str:
        """The file or catalogue name that it was loaded from."""
        return self._document.layers[0].name

    @property
    def about(self) -> str:
        return self._parts.about

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self._parts.starts)

    @property
    def parameters(self) -> Mapping[str, float]:
        own, followers = self._parts.parameters, self._parts.followers
        return {name: own[name] for name in own if name not in followers} if followers else own

    @property
    def priors(self) -> Mapping[str, str]:
        """The parameters to fit, each with its prior as written."""
        return {name: prior.text for name, prior in self._parts.priors.items()}

    def with_parameters(self, /, **values: float | str) -> Model:
        """A copy with these parameters fixed and their priors dropped.

        A compartment's name sets its starting value.
        """
        changes: Table = {"parameters": {}, "compartments": {}, "priors": {}}
        for name, value in values.items():
            if base_of(name) in map(base_of, self._parts.derived):
                raise ShambleError(f"{quoted(name)} is derived. Set the parameters it comes from.")
            if not self._can_set(name):
                advice = suggestion(name, [*self.parameters, *self.compartments])
                raise ShambleError(f"{self.name} has no parameter {quoted(name)}. {advice}")
            if not isinstance(value, str | Real) or isinstance(value, bool):
                raise ShambleError(f"{quoted(name)} must be set to a number, not {value!r}.")
            table = "compartments" if base_of(name) in self.compartments else "parameters"
            changes[table] |= self._for_groups(table, name) | {
                name: value if isinstance(value, str) else float(value)
            }
            changes["priors"] |= self._without_prior(name, changes["priors"])
        changes = {table: entries for table, entries in changes.items() if entries}
        return Model([*self._document.layers, Layer("--set", changes)])

    def _can_set(self, name: str) -> bool:
        if base_of(name) not in (*map(base_of, self.parameters), *self.compartments):
            return False
        try:
            return bool(self._parts.groups.split(name))
        except ExpressionError as fault:
            raise ShambleError(f"{quoted(name)} {fault.problem}") from None

    def _for_groups(self, table: str, name: str) -> Table:
        """Changes that delete whatever a table gives for this name's groups."""
        return {
            key: False for key in self._document.tables.get(table, {}) if key.startswith(f"{name}[")
        }

    def _without_prior(self, name: str, so_far: Table) -> Table:
        """Where one group loses its prior, each of the others keeps one of its own."""
        groups, priors = self._parts.groups, self.priors
        base, selection = groups.split(name)
        if not selection:
            return {name: False} | self._for_groups("priors", name)
        others = (groups.joined(base, each) for each in groups.selections(selection))
        kept = {
            each: priors.get(each, priors.get(base, False)) for each in others if each not in so_far
        }
        return kept | {base: False, groups.joined(base, selection): False}

    def with_overlay(self, *overlays: ModelSource) -> Model:
        """A copy with files, texts or dictionaries in the same format laid over it, in order.

        The name of a ready overlay, such as "cure", also stands for one.
        """
        return self._with_overlays(overlays)

    def _with_overlays(self, overlays: Sequence[ModelSource], country: str | None = None) -> Model:
        """A `country` is for the ready overlay "ages", and implies it."""
        document, is_named = self._document, any(str(each) == AGES for each in overlays)
        for overlay in [AGES] * (country is not None and not is_named) + [*overlays]:
            if str(overlay) == AGES and not _is_file(AGES):
                document = document.under(_ages_of(country))
            else:
                document = document.under(_read_overlay(overlay, document))
        return Model(document.layers)

    def with_network(self, edges: Any) -> Model:
        """A copy that runs on a NetworkX graph, a pandas frame of links, or a file of them."""
        return self.with_overlay({"network": {"edges": edges}})

    def with_population(self, population: Any = None, sample: float | None = None) -> Model:
        """A copy on the map of some countries, a file or a frame, whole by default."""
        changes = {} if population is None else {"population": population, "sample": 1}
        changes |= {} if sample is None else {"sample": sample}
        layer = _read_layer(
            {"map": changes}, "overlay" if hasattr(population, "to_csv") else "--population"
        )
        return Model([*self._document.layers, layer])

    def to_toml(self) -> str:
        """One file that holds the model and all its overlays."""
        return tomli_w.dumps(self._document.tables)

    @property
    def _files(self) -> dict[str, Input]:
        """The files that it names, by their keys; and their sidecars, by their names."""
        files = {
            key_of_file(place): file_named(self._document.layers, name)
            for place, name in named_files(self._document.tables).items()
        }
        return files | {each.name: each for file in files.values() for each in file.sidecars}

    def _starting(self, start: date | None) -> Model:
        """A copy whose day 0 is this date, if it has dates of its own to place."""
        calendar = self._parts.scope.calendar
        needs_one = calendar.has_dates or calendar.start or self._parts.inputs
        if start is None or start == calendar.start or not needs_one:
            return self
        return self._dated(start)

    def _dated(self, start: object) -> Model:
        return Model([*self._document.layers, Layer("--start", {"start": start})])

    def _require_calendar(self) -> None:
        calendar = self._parts.scope.calendar
        if calendar.has_dates and not calendar.start:
            raise ShambleError(
                f"{self.name} has a date, but no calendar to place it in. Say which date is day 0, "
                "as in --start 2020-02-10, or with start = 2020-02-10 at the top of the model."
            )

    def _with_its_files(self) -> Model:
        """A copy that can run on another machine."""
        files = [Input(each.name, each.read()) for each in self._files.values()]
        return Model([*self._document.layers, Layer("its files", {}, inputs=files)])

    @cached_property
    def _reproduction_number(self) -> Expr | None:
        return reproduction_number(self._parts)

    def _condition(self, text: str, start: date | None) -> Expr:
        """A forecast's condition, in this model's names."""
        scope = copy.copy(self._parts.scope)
        scope.calendar = Calendar(start or scope.calendar.start)
        cases = total([Name(NEW + flow) for flow in self._parts.roles.cases])
        # These have their drift in them already, so they go in last.
        built_in = {DIED_OUT: extinction(self._parts), RT: self._reproduction_number}
        own = {name: each for name, each in built_in.items() if each and name not in scope.meanings}
        scope.meanings = {**{name: Name(name) for name in own}, "cases": cases, **scope.meanings}
        try:
            written = parse_condition(text)
            if RT in written.names and RT not in scope.meanings:
                raise ExpressionError(
                    "uses Rt, which this model lacks. It needs to be well mixed, with cases who "
                    "make more cases and in the end stop doing so."
                )
            condition = substitute(scope.drifted(on_an_average_day(scope.resolve(written))), own)
            if scope.calendar.has_dates and not scope.calendar.start:
                raise ExpressionError("has a date, but the counts have none. Use a day's number.")
            return condition
        except ExpressionError as fault:
            shown = excerpt(text, fault.start, fault.end)
            if text[fault.start : fault.end] in self._parts.observations:
                shown += (
                    "\nA condition is about the true state, such as a compartment or new(flow)."
                )
            raise ShambleError(f"For {self.name}, the condition {fault.problem}{shown}") from None

    def _recipe(self) -> dict[str, Any] | None:
        """The files and settings that make this model on a command line, if any can."""
        recipe: dict[str, Any] = {"files": [], "set": {}}
        for layer in self._document.layers:
            recipe |= {"preset": layer.preset} if layer.preset else {}
            if layer.name == "--population":
                recipe |= layer.tables["map"]
            elif layer.name == "--country":
                recipe["country"] = layer.tables["groups"]["age"]["country"]
            elif not layer.text:
                given = layer.tables.get("parameters", {}) | layer.tables.get("compartments", {})
                recipe["set"] |= {
                    name: value for name, value in given.items() if value is not False
                }
            elif layer.name in ("model", "overlay") or recipe["set"]:
                return None
            else:
                recipe["files"].append(layer.name)
        return recipe

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __reduce__(self) -> tuple[type[Model], tuple[Sequence[Layer]]]:
        return Model, (self._document.layers,)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.compartments)}>"

    __str__ = to_toml


class ModelStructure:
    """A model as a key that ignores its values and priors, which compiled code does not hold."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.text = repr(
            model._document.tables
            | {
                "contacts": [each.fingerprint for each in model._parts.groups.by_axis.values()],
                "parameters": [*model.parameters],
                "priors": None,
                "inputs": model._parts.varying,
            }
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelStructure) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)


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
        note(f"{timing_gap(loaded)} Choose with --timing original or --timing stated.")
    return loaded.with_overlay(ORIGINAL_TIMING) if timing == "original" else loaded


def timing_gap(model: Model) -> str:
    """For zombie-sim with its periods as they are stated."""
    original = model.with_overlay(ORIGINAL_TIMING)._parts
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
    if isinstance(model, str) and "\n" not in model and not _is_file(model):
        if model.lower() in catalogue.names():
            return Model([parse_layer(model.lower(), catalogue.text(model.lower()))])
        if not Path(model).suffix:
            advice = suggestion(model, catalogue.names())
            raise ShambleError(f"There is no file or catalogue model {quoted(model)}. {advice}")
    return Model([_read_layer(model, "model")])


def _is_xml(model: ModelSource) -> bool:
    text = "" if isinstance(model, Mapping) else str(model)
    return (text.lower().endswith(".xml") and "\n" not in text) or text.lstrip().startswith("<")


def load_config(source: ModelSource = ZOMBIE_SIM) -> Config:
    from shamble.model.presets import read_config

    own = read_config(ZOMBIE_SIM, catalogue.presets())
    if source == ZOMBIE_SIM:
        return own
    if isinstance(source, Mapping) or not _is_xml(source):
        raise ShambleError(f"A preset is for {ZOMBIE_SIM}, or a Zombie Sim z_conf.xml.")
    if str(source).lstrip().startswith("<"):
        return read_config("model", str(source), own.cities)
    return read_config(
        str(source), decode(read_bytes(source, MAX_MEGABYTES), str(source)), own.cities
    )


def _from_preset(source: ModelSource, preset: str | None) -> Model:
    config = load_config(source)
    tables = config.overlay(preset)
    if preset is None and len(config.presets) > 1:
        note(
            f"Using the preset {quoted(tables['about'])}. Choose with --preset from "
            f"{listed(config.presets)}."
        )
    return zombie_sim(tables, config.name)


def zombie_sim(tables: Table, name: str) -> Model:
    base = parse_layer(ZOMBIE_SIM, catalogue.text(ZOMBIE_SIM))
    whole = Document([base, Layer("", {"interventions": False}), Layer("", tables)]).tables
    return Model([replace(parse_layer(name, tomli_w.dumps(whole)), preset=tables["about"])])


def as_model(model: Model | ModelSource) -> Model:
    return model if isinstance(model, Model) else load(model)


def _is_file(name: str) -> bool:
    try:
        return Path(name).exists() and not Path(name).is_dir()
    except OSError:
        return False


def _read_layer(source: ModelSource, kind: str) -> Layer:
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
    text = decode(read_bytes(source, MAX_MEGABYTES), str(source))
    return anchored(parse_layer(str(source), text), Path(source).parent)


def _ages_of(country: str | None) -> Layer:
    if country is None:
        raise ShambleError(
            "The overlay ages needs a country, as in --country Kenya. In a file, write country "
            '= "Kenya" under [groups.age].'
        )
    return Layer("--country", {"groups": {"age": {"country": country}}})


def _untitled(layer: Layer) -> Layer:
    """A ready overlay's `about` describes itself, and the model keeps its own."""
    return replace(layer, tables={k: each for k, each in layer.tables.items() if k != "about"})


def ready_layer(name: str, parts: Parts) -> Layer:
    return _untitled(parse_layer(name, builtin_overlay(name, parts)))


def _read_overlay(source: ModelSource, below: Document) -> Layer:
    name = str(source) if isinstance(source, str | Path) else ""
    if base_of(name) in BUILTIN_OVERLAYS and not _is_file(name):
        return ready_layer(name, build(below))
    if name in catalogue.names("overlays") and not _is_file(name):
        return _untitled(parse_layer(name, catalogue.text(name, "overlays")))
    if name.replace("-", "").isalpha() and not _is_file(name):
        advice = suggestion(name, [*BUILTIN_OVERLAYS, *catalogue.names("overlays")])
        raise ShambleError(f"There is no file or ready overlay {quoted(name)}. {advice}")
    return _read_layer(source, "overlay")
