"""Checking the [network] table, and what it has in common with [map]."""

from collections.abc import Collection, Sequence
from typing import Any

from shamble.common.files import Dialect
from shamble.common.words import quoted
from shamble.model.expressions.expression import ZERO, Expr, ExpressionError, Number
from shamble.model.expressions.names import TIME
from shamble.model.expressions.scope import Scope
from shamble.model.parts import Area, Degrees, Network, Parts, Rewiring
from shamble.model.sources.document import Document, KeyPath, Table
from shamble.model.sources.entries import (
    as_distribution,
    as_expression,
    bind_arguments,
    require_member,
    table_at,
)
from shamble.model.sources.named_files import is_path

LAWS = {"poisson": ("mean",), "powerlaw": ("exponent", "most"), "regular": ("degree",)}
NETWORK_KEYS = (
    "degrees",
    "edges",
    "columns",
    "header_lines",
    "help",
    "flee",
    "start",
    *Dialect._fields,
)
DEFAULT_RADIUS = 20


class ContactStructureReader:
    def __init__(
        self,
        document: Document,
        scope: Scope,
        compartments: Sequence[str],
        constants: Collection[str],
    ) -> None:
        self.document, self.blaming, self.scope = document, document.blaming, scope
        self.compartments, self.constants = compartments, constants

    def number(self, path: KeyPath, value: Any, may_vary: bool = False) -> Expr:
        with self.blaming(path, str(path[-1])):
            return self.resolved(as_expression(value), may_vary)

    def resolved(self, expr: Expr, may_vary: bool = False) -> Expr:
        why = f"it must follow from the parameters{' and t' * may_vary}."
        if may_vary:
            inputs = (self.scope.meanings[name] for name in self.document.tables.get("inputs", {}))
            allowed = {*self.constants, TIME}.union(*(source.names for source in inputs))
            return self.scope.drifted(self.scope.resolve(expr, allowed, why))
        expr = self.scope.resolve(expr, self.constants, why)
        for name in sorted(expr.names & self.document.tables.get("drift", {}).keys()):
            raise ExpressionError(f"cannot use {quoted(name)}, which drifts. Let a rate drift.")
        return expr

    def member(self, path: KeyPath, name: Any) -> str:
        with self.blaming(path, str(path[-1])):
            require_member(name, self.compartments, "compartment")
        return str(name)

    def network(self, seeded: str) -> Network | None:
        if "network" not in self.document.tables:
            return None
        table = table_at(self.document, ("network",), self.document.tables["network"], NETWORK_KEYS)
        if ("degrees" in table) == ("edges" in table) or not isinstance(
            table.get("edges", ""), str
        ):
            problem = '[network] needs either degrees = "poisson(5)" or edges = "FILE".'
            raise self.document.error(("network",), problem)
        columns, header = table.get("columns", []), table.get("header_lines")
        if (
            not isinstance(columns, list)
            or len(columns) not in (0, 2)
            or {*map(type, columns)} - {str, int}
        ):
            problem = "columns takes two headings, or two numbers counted from 1."
            raise self.document.error(("network", "columns"), problem)
        if header is not None and (type(header) is not int or header < 0):
            raise self.document.error(
                ("network", "header_lines"), "header_lines must be 0 or more."
            )
        with self.blaming(("network", "degrees"), "degrees"):
            degrees = self.degrees(table["degrees"]) if "degrees" in table else None
        return Network(
            degrees=degrees,
            columns=tuple(columns),
            header_lines=header,
            help=self.number(("network", "help"), table["help"], may_vary=True)
            if "help" in table
            else ZERO,
            rewiring=self.rewiring(table["flee"]) if "flee" in table else None,
            first_cases=self.first_cases(table, seeded),
        )

    def degrees(self, value: Any) -> Degrees:
        if isinstance(value, list | dict):
            weights = value if isinstance(value, dict) else {str(k): v for k, v in enumerate(value)}
            if not weights or not all(degree.isdecimal() and len(degree) < 7 for degree in weights):
                raise ExpressionError(
                    "must give a weight for each degree, as in { 2 = 0.5, 3 = 0.5 }."
                )
            pairs = [
                (Number(float(k)), self.resolved(as_expression(w))) for k, w in weights.items()
            ]
            return Degrees("table", tuple(end for pair in pairs for end in pair))
        if is_path("degrees", value):
            return Degrees("file")
        if isinstance(value, str) and value.strip() == "complete":
            return Degrees("complete")
        law = as_distribution(value, LAWS)
        bound, names = bind_arguments(law, LAWS[law.family.name]), LAWS[law.family.name]
        return Degrees(law.family.name, tuple(self.resolved(bound[name]) for name in names))

    def rewiring(self, value: Any) -> Rewiring:
        path = ("network", "flee")
        table = table_at(self.document, path, value, ("who", "from", "rate", "to"))
        if not table.keys() >= {"who", "from", "rate"} or table["who"] == table["from"]:
            problem = 'flee needs two compartments and a rate: { who = "S", from = "Z", rate = 1 }.'
            raise self.document.error(path, problem)
        who, away_from = (self.member((*path, key), table[key]) for key in ("who", "from"))
        to = [
            self.member((*path, "to"), name)
            for name in _listed(table.get("to") or [who, away_from])
        ]
        rate = self.number((*path, "rate"), table["rate"], may_vary=True)
        return Rewiring(who, away_from, rate, tuple(dict.fromkeys(to)))

    def first_cases(self, table: Table, seeded: str) -> dict[str, tuple[str, ...]]:
        path, named = ("network", "start"), table.get("start", {})
        if named and "edges" not in table:
            raise self.document.error(path, "start names people, so it needs a file of edges.")
        named = named if isinstance(named, dict) else {seeded: named}
        return {
            self.member(path, key): tuple(map(str, _listed(names))) for key, names in named.items()
        }

    def check_what_is_set(self, parts: Parts) -> None:
        once = [
            *(parts.network.degrees.arguments if parts.network and parts.network.degrees else ()),
            *(parts.map.made_once if parts.map else ()),
        ]
        for index, intervention in enumerate(parts.interventions):
            for name in intervention.settings.keys() & {
                name for expr in once for name in expr.names
            }:
                problem = (
                    f"{name} cannot be set: the people and their links are made once, on day 0. "
                    "Change a rate instead."
                )
                raise self.document.error(("interventions", index, "set", name), problem)

    def area(self, path: KeyPath, table: Table) -> Area | None:
        if "near" not in table:
            if "radius" in table:
                raise self.document.error((*path, "radius"), 'radius needs "near" beside it.')
            return None
        near = table["near"]
        radius = self.number((*path, "radius"), table.get("radius", DEFAULT_RADIUS))
        if isinstance(near, str):
            return Area(near, radius)
        if not isinstance(near, list) or len(near) != 2:
            raise self.document.error(
                (*path, "near"), 'near is a place, as in "London", or [lon, lat].'
            )
        return Area(
            (self.number((*path, "near"), near[0]), self.number((*path, "near"), near[1])), radius
        )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
