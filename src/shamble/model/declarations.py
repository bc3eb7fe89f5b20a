"""The names that a model file declares, on which all its other tables draw."""

import math
from typing import Any

from shamble.common.words import quoted
from shamble.model.calendar import Calendar, as_date
from shamble.model.document import Document
from shamble.model.entries import as_expression, table_at
from shamble.model.expression import (
    EVERYONE,
    TIME,
    TODAY,
    Expr,
    ExpressionError,
    Number,
    evaluate,
    substitute,
)
from shamble.model.parser import KEYWORDS, NAME
from shamble.model.priors import FAMILIES
from shamble.model.scope import Scope

MODEL_FORMAT = 1

SETTINGS = ("about", "format", "engine", "dt", "seed", "start", "window")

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
    "delays",
    "before",
    "shorthand",
    "cautions",
)

# Results are indexed by these, so nothing that is reported can share their names.
AXES = ("day", "run", "chain", "draw", "quantile")


class Declarations:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.blaming = document.blaming
        self.check_format()
        top = table_at(
            document, (), document.tables, (*SETTINGS, *TABLES, "interventions", "network", "map")
        )
        self.tables = {name: table_at(document, (name,), top.get(name, {})) for name in TABLES}
        self.compartments = self.tables["compartments"].keys()
        self.check_names()
        with self.blaming(("start",), "start"):
            self.calendar = Calendar(as_date(top["start"]) if "start" in top else None)
        self.parameters = self.read_parameters()
        self.scope = Scope(
            [*self.compartments, *self.parameters],
            self.tables["flows"],
            self.calendar,
            self.tables["delays"],
        )
        self.fixed = self.parameters.keys() - self.tables["priors"].keys()
        self.before_the_run = {*self.parameters, TODAY}
        self.at_a_moment = {*self.before_the_run, *self.compartments, TIME, EVERYONE}
        self.structure = next((name for name in ("network", "map") if name in top), None)
        if "network" in top and "map" in top:
            raise document.error(("map",), "a model has a [network] or a [map], but not both.")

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
        homes: dict[str, str] = {}
        for table in (
            "compartments",
            "parameters",
            "derived",
            "shorthand",
            "inputs",
            "flows",
            "delays",
        ):
            for name in self.tables[table]:
                with self.blaming((table, name), quoted(name)):
                    if not NAME.fullmatch(name):
                        raise ExpressionError("must be a letter, then letters, digits or _.")
                    is_value = table not in ("flows", "delays")
                    if name in KEYWORDS or (name in AXES and is_value):
                        raise ExpressionError("is a reserved word. Choose another name.")
                    if is_value and homes.setdefault(name, table) != table:
                        raise ExpressionError(f"is in both [{homes[name]}] and [{table}].")

    def constant(self, value: Any) -> float:
        expr = as_expression(value)
        plain = Scope(expr.names - {"pi", "inf"}, (), self.calendar)
        why = "it must be a plain number. A formula belongs in [derived]."
        number = float(evaluate(plain.resolve(expr, only=(), why=why), {}))
        if math.isnan(number):
            raise ExpressionError("is not a number.")
        return number

    def read_parameters(self) -> dict[str, float]:
        parameters = {}
        for name, value in self.tables["parameters"].items():
            with self.blaming(("parameters", name), f"parameter {quoted(name)}"):
                if isinstance(value, str) and value.split("(")[0] in FAMILIES:
                    raise ExpressionError("needs a number here. Its prior goes in [priors].")
                parameters[name] = self.constant(value)
        return parameters

    def momentary(self, expr: Expr) -> Expr:
        why = "new(...) and weekday(...) are known only at the end of a reporting interval."
        return self.scope.resolve(expr, self.at_a_moment, why)

    def of_parameters(self, expr: Expr) -> Expr:
        """For a prior, a drift or the weekdays: with only its fitted parameters left as names."""
        expr = self.scope.resolve(expr, self.parameters, "only numbers and parameters can go here.")
        return substitute(expr, {name: Number(self.parameters[name]) for name in self.fixed})

    def is_fixed(self, expr: Expr) -> bool:
        return expr.names <= self.fixed

    def value_of(self, expr: Expr) -> float:
        return float(evaluate(expr, self.parameters))
