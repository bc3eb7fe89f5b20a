"""The Model: a checked file, with its overlays, that can be hashed, printed and sent anywhere."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from numbers import Real
from typing import Any

import tomli_w

from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import quoted, suggestion
from shamble.model.checking.build import build
from shamble.model.checking.roles import DIED_OUT, extinction
from shamble.model.expressions.expression import NEW, Expr, ExpressionError, Name, substitute, total
from shamble.model.expressions.parser import parse_condition
from shamble.model.expressions.scope import on_an_average_day
from shamble.model.groups.groups import base_of
from shamble.model.reproduction import RT, reproduction_number
from shamble.model.sources.calendar import Calendar
from shamble.model.sources.document import Document, Layer, Table, excerpt
from shamble.model.sources.layers import (
    AGES,
    ModelSource,
    ages_of,
    is_file,
    read_layer,
    read_overlay,
)
from shamble.model.sources.named_files import file_named, key_of_file, named_files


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
            if str(overlay) == AGES and not is_file(AGES):
                document = document.under(ages_of(country))
            else:
                document = document.under(read_overlay(overlay, document))
        return Model(document.layers)

    def with_network(self, edges: Any) -> Model:
        """A copy that runs on a NetworkX graph, a pandas frame of links, or a file of them."""
        return self.with_overlay({"network": {"edges": edges}})

    def with_population(self, population: Any = None, sample: float | None = None) -> Model:
        """A copy on the map of some countries, a file or a frame, whole by default."""
        changes = {} if population is None else {"population": population, "sample": 1}
        changes |= {} if sample is None else {"sample": sample}
        layer = read_layer(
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
