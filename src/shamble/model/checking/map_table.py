"""Checking the [map] table."""

import math
from typing import Any

import numpy as np

from shamble.common.files import Dialect
from shamble.common.words import quoted
from shamble.model.checking.contact_structure import ContactStructureReader
from shamble.model.checking.declarations import Declarations
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    ExpressionError,
    call,
    evaluate,
    total,
)
from shamble.model.groups.groups import base_of
from shamble.model.parts import COMMUNITY, Map, Venue
from shamble.model.sources.document import KeyPath, Table
from shamble.model.sources.entries import as_expression, table_at

KEYS = ("population", "sample", "kernel", "start", "travel", COMMUNITY, "venues", *Dialect._fields)
VENUE_KEYS = ("sizes", "size", "who", "radius", "contacts")
KERNEL = {"a": 4, "b": 3, "cutoff": math.inf}
DEFAULT_POPULATION, DEFAULT_SAMPLE = "GB+IE", 0.1
MAX_VENUES, MAX_SIZES = 16, 1000


class MapReader:
    def __init__(self, model: Declarations, structures: ContactStructureReader) -> None:
        self.model, self.document, self.structures = model, model.document, structures
        self.number = structures.number
        self.table = self.table_at(("map",), self.document.tables, KEYS)

    def table_at(self, path: KeyPath, parent: Table, keys: Any = ()) -> Table:
        return table_at(self.document, path, parent.get(str(path[-1]), {}), keys)

    def sample(self) -> Expr:
        usual = 1 if "population" in self.table else DEFAULT_SAMPLE
        with self.model.blaming(("map", "sample"), "sample"):
            return as_expression(self.table.get("sample", usual))

    def read(self) -> Map:
        if not isinstance(population := self.table.get("population", DEFAULT_POPULATION), str):
            raise self.document.error(("map", "population"), 'population is text, such as "GB+IE".')
        kernel = KERNEL | self.table_at(("map", "kernel"), self.table, KERNEL)
        a, b, cutoff = (self.number(("map", "kernel", key), kernel[key]) for key in KERNEL)
        start = self.table_at(("map", "start"), self.table, ("near", "radius"))
        with self.model.blaming(("map", "sample"), "sample"):
            sample = self.structures.resolved(self.sample())
        venues, weights = self.settings()
        return Map(
            population=population,
            sample=sample,
            a=a,
            b=b,
            cutoff=cutoff,
            start=self.structures.area(("map", "start"), start),
            travel={
                self.structures.member(("map", "travel"), k): self.number(("map", "travel", k), v)
                for k, v in self.table_at(("map", "travel"), self.table).items()
            },
            venues=venues,
            weights=weights,
        )

    def settings(self) -> tuple[dict[str, Venue], dict[str, Expr]]:
        """The venues, and the weight of the contacts in them and in the community."""
        tables = self.table_at(("map", "venues"), self.table)
        if len(tables) > MAX_VENUES:
            problem = f"a map may have at most {MAX_VENUES} kinds of venue."
            raise self.document.error(("map", "venues"), problem)
        usual = COMMUNITY if tables else 1
        weights = {COMMUNITY: self.weight(("map", COMMUNITY), self.table.get(COMMUNITY, usual))}
        venues = {}
        for name in tables:
            table = self.table_at(path := ("map", "venues", name), tables, VENUE_KEYS)
            if name == COMMUNITY:
                problem = f"{COMMUNITY} is for contacts by distance. Give the venue another name."
                raise self.document.error(path, problem)
            members = self.members((*path, "who"), table.get("who"))
            venues[name] = self.venue(path, table, members)
            weights[name] = members * self.weight((*path, "contacts"), table.get("contacts", name))
        return venues, weights

    def weight(self, path: KeyPath, value: Any) -> Expr:
        with self.model.blaming(path, str(path[-1])):
            template = self.model.momentary(as_expression(value))
            if not {*map(base_of, template.names)}.isdisjoint(self.model.compartments):
                raise ExpressionError("cannot use a compartment. Let an intervention set it.")
            if not template.names and not 0 <= self.model.value_of(template) < math.inf:
                raise ExpressionError("must be finite, and 0 or more.")
            if self.model.groups:
                return self.model.transfers.array(template, None)
            return self.model.scope.drifted(self.model.scope.by_group.scalar(template))

    def members(self, path: KeyPath, who: Any) -> Expr:
        """1 in the cells whose people belong, and 0 in the rest."""
        groups, labels = self.model.groups, who if isinstance(who, list) else [who]
        with self.model.blaming(path, "who"):
            if who is None:
                return ONE
            if not labels or not all(isinstance(label, str) for label in labels):
                raise ExpressionError('is a group, as in "young", or a list of them.')
            if not groups:
                raise ExpressionError(
                    f"names {quoted(labels[0])}, but the model has no groups. Add a table such "
                    "as [groups.age]."
                )
            masks = [groups.mask(groups.split(f"[{label}]")[1]) for label in labels]
        return call("min", ONE, total(masks)) if masks[1:] else masks[0]

    def venue(self, path: KeyPath, table: Table, members: Expr) -> Venue:
        sizes, cells = table.get("sizes", []), self.model.groups.cells
        if ("sizes" in table) == ("size" in table):
            raise self.document.error(
                path,
                "a venue needs either size = 400, or the shares of venues with 1, 2, 3 … members, "
                "as in sizes = [0.3, 0.35, 0.15, 0.2].",
            )
        if "sizes" in table and not (isinstance(sizes, list) and 0 < len(sizes) <= MAX_SIZES):
            problem = f"sizes is a list of up to {MAX_SIZES:,} shares. For one size, write size."
            raise self.document.error((*path, "sizes"), problem)
        belongs = np.broadcast_to(evaluate(members, {}), (*cells, 1, 1) if cells else ())
        return Venue(
            sizes=tuple(self.number((*path, "sizes"), share) for share in sizes),
            size=ZERO if sizes else self.number((*path, "size"), table["size"]),
            radius=self.number((*path, "radius"), table.get("radius", 0)),
            cells=tuple((belongs.ravel() > 0).tolist()),
        )
