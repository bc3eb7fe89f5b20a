"""The names that a model file declares, on which all its other tables draw."""

import math
from collections.abc import Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from shamble.common.words import quoted
from shamble.model.expressions.expression import (
    ONE,
    Expr,
    ExpressionError,
    Number,
    evaluate,
    substitute,
)
from shamble.model.expressions.names import EVERYONE, TIME, TODAY
from shamble.model.expressions.parser import KEYWORDS, NAME
from shamble.model.expressions.scope import Scope
from shamble.model.groups.arrays import on_axis
from shamble.model.groups.entries import ParameterGroups, by_group
from shamble.model.groups.groups import NO_GROUPS, Groups, Selection, base_of
from shamble.model.groups.meanings import Meanings
from shamble.model.groups.transfers import Transfers
from shamble.model.parts import COMMUNITY
from shamble.model.probability.priors import FAMILIES
from shamble.model.sources.calendar import Calendar, as_date
from shamble.model.sources.document import Document, look_up
from shamble.model.sources.entries import as_expression, require_member, table_at

MODEL_FORMAT = 1

SETTINGS = ("about", "format", "engine", "dt", "seed", "start", "window", "shared")

TABLES = (
    "compartments",
    "parameters",
    "flows",
    "derived",
    "priors",
    "observe",
    "stages",
    "roles",
    "inputs",
    "drift",
    "noise",
    "delays",
    "before",
    "shorthand",
    "cautions",
)

VALUES = ("compartments", "parameters", "derived", "shorthand", "inputs")

# Results are indexed by these, so nothing that is reported can share their names.
AXES = ("day", "run", "chain", "draw", "quantile")


class Declarations:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.blaming = document.blaming
        self.check_format()
        keys = (*SETTINGS, *TABLES, "interventions", "network", "map", "groups")
        top = table_at(document, (), document.tables, keys)
        self.tables = {name: table_at(document, (name,), top.get(name, {})) for name in TABLES}
        self.structure = next((name for name in ("network", "map") if name in top), None)
        self.groups = self.read_groups()
        self.declare_weights()
        self.compartments = dict.fromkeys(self.plain_names("compartments")).keys()
        self.check_names()
        self.by_group = ParameterGroups(document, self.groups)
        self.priors = self.by_group.entries(("priors",), self.tables["priors"])
        with self.blaming(("start",), "start"):
            self.calendar = Calendar(as_date(top["start"]) if "start" in top else None)
        self.parameters = self.read_parameters()
        axes, split_in_a_run = self.by_group.axes, self.by_group.split_in_a_run
        self.scope = Scope(
            [*self.compartments, *self.plain_names("parameters")],
            self.tables["flows"],
            self.calendar,
            self.tables["delays"],
            Meanings(self.groups, self.compartments, axes, split_in_a_run),
        )
        self.fixed = self.parameters.keys() - self.priors.keys()
        self.before_the_run = {*self.parameters, TODAY}
        self.at_a_moment = {*self.before_the_run, *self.compartments, TIME, EVERYONE}
        if "network" in top and "map" in top:
            raise document.error(("map",), "a model has a [network] or a [map], but not both.")

    def plain_names(self, table: str) -> list[str]:
        return [name for name in self.tables[table] if "[" not in name]

    def read_groups(self) -> Groups:
        """Each named layer of contacts becomes a parameter."""
        if "groups" not in self.document.tables:
            return Groups()
        from shamble.model.groups.reader import read_groups

        groups = read_groups(self.document, self.structure)
        for grouping in groups.by_axis.values():
            if grouping.name in AXES or grouping.name in KEYWORDS:
                problem = f"{quoted(grouping.name)} is a reserved word. Choose another name."
                raise self.document.error(("groups", grouping.name), problem)
            given = self.tables["parameters"]
            layers = {layer: 1 for layer in grouping.contacts if layer and layer not in given}
            self.tables["parameters"] = given | layers
        return groups

    def declare_weights(self) -> None:
        """A map's setting with no other weight has a parameter of its own name, which is 1."""
        if not isinstance(venues := look_up(self.document.tables, ("map", "venues")), dict):
            return
        weights = {name: look_up(venues, (name, "contacts")) for name in venues}
        weights |= {COMMUNITY: self.document.tables["map"].get(COMMUNITY)} if venues else {}
        taken = {name for table in VALUES for name in self.tables[table]}
        for name, weight in weights.items():
            if not NAME.fullmatch(name):
                problem = f"the venue {quoted(name)} needs a name that a parameter could have."
                raise self.document.error(("map", "venues", name), problem)
            if weight in (None, name) and name not in taken:
                self.tables["parameters"] = self.tables["parameters"] | {name: 1}

    def check_format(self) -> None:
        version = self.document.tables.get("format", MODEL_FORMAT)
        if version != MODEL_FORMAT:
            problem = (
                f"this shamble reads format {MODEL_FORMAT}, not {quoted(version)}. Try a newer one."
            )
            raise self.document.error(("format",), problem)

    def check_names(self) -> None:
        if not self.compartments:
            problem = "a model needs [compartments], such as S = 999. An overlay goes after --with."
            raise self.document.error(("compartments",), problem)
        homes = {grouping.name: "groups" for grouping in self.groups.by_axis.values()}
        for table in (*VALUES, "flows", "delays"):
            for name in self.tables[table]:
                with self.blaming((table, name), quoted(name)):
                    if "[" in name and table in ("compartments", "parameters"):
                        require_member(self.groups.split(name)[0], self.tables[table], table[:-1])
                        continue
                    if not NAME.fullmatch(name):
                        raise ExpressionError("must be a letter, then letters, digits or _.")
                    is_value = table in VALUES
                    if name in KEYWORDS or (name in AXES and is_value):
                        raise ExpressionError("is a reserved word. Choose another name.")
                    if is_value and homes.setdefault(name, table) != table:
                        raise ExpressionError(f"is in both [{homes[name]}] and [{table}].")

    def constant(self, value: Any) -> float:
        expr = as_expression(value)
        plain = Scope({*map(base_of, expr.names)} - {"pi", "inf"}, (), self.calendar)
        why = "it must be a plain number. A formula belongs in [derived]."
        number = float(evaluate(plain.resolve(expr, only=(), why=why), {}))
        if math.isnan(number):
            raise ExpressionError("is not a number.")
        return number

    def read_parameters(self) -> dict[str, float]:
        parameters = {}
        entries = self.by_group.entries(
            ("parameters",), self.tables["parameters"], is_in_a_run=True
        )
        for name, (value, path, _) in entries.items():
            with self.blaming(path, f"parameter {quoted(name)}"):
                if isinstance(value, str) and value.split("(")[0] in FAMILIES:
                    raise ExpressionError("needs a number here. Its prior goes in [priors].")
                if isinstance(value, dict):
                    by_group(self.groups, value)
                parameters[name] = self.constant(value)
        return parameters

    def momentary(self, expr: Expr) -> Expr:
        """Its template."""
        why = "new(...) and weekday(...) are known only at the end of a reporting interval."
        return self.scope.template(expr, self.at_a_moment, why)

    @cached_property
    def followers(self) -> dict[str, str]:
        split = sorted(self.by_group.split_in_a_run & self.parameters.keys())
        return {element: base for base in split for element in self.by_group.elements(base)}

    @cached_property
    def transfers(self) -> Transfers:
        """Not to be asked for until what drifts is known."""
        weight: Expr = ONE
        for grouping in self.groups.by_axis.values():
            with self.blaming(
                path := ("groups", grouping.name, "infectiousness"), "infectiousness"
            ):
                given = look_up(self.document.tables, path)
                if isinstance(given, list):
                    axis, values = by_group(self.groups, {grouping.name: given})
                    weight = weight * on_axis([*map(self.constant, values)], axis)
                elif given is not None:
                    weight = weight * self.momentary(as_expression(given))
                if self.structure and self.uses_compartments(weight):
                    raise ExpressionError(f"cannot use a compartment on a {self.structure}.")
        return Transfers(self.scope.by_group, self.scope.drifted, weight)

    def of_parameters(self, expr: Expr, at: Selection = NO_GROUPS) -> Expr:
        """For a prior, a drift or the weekdays: with only its fitted parameters left as names."""
        why = "only numbers and parameters can go here."
        return self.with_fixed_values(self.scope.resolve(expr, self.parameters, why, at))

    def with_fixed_values(self, expr: Expr) -> Expr:
        values = {name: Number(self.parameters[name]) for name in expr.names & self.fixed}
        return substitute(expr, values)

    def in_order(self, table: str, exprs: Mapping[str, Expr]) -> list[str]:
        """Names ordered so that each follows those that it uses."""
        needs = {name: sorted(expr.names & exprs.keys()) for name, expr in exprs.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            problem = f"{quoted(circle[0])} is defined in a circle: {' needs '.join(circle)}."
            path = (self.home_of(circle[0], table), circle[0])
            raise self.document.error(path, problem) from None

    def home_of(self, name: str, usual: str) -> str:
        return "shorthand" if name in self.tables["shorthand"] else usual

    def is_fixed(self, expr: Expr) -> bool:
        return expr.names <= self.fixed

    def uses_compartments(self, expr: Expr) -> bool:
        return any(base_of(name) in self.compartments for name in expr.names)

    def value_of(self, expr: Expr) -> float:
        return float(evaluate(expr, self.parameters))
