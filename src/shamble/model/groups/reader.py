"""Checking the [groups] tables, and reading the files that they name."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic
from shamble.common.files import Dialect
from shamble.common.words import counted, listed, quoted, suggestion
from shamble.data.groups import ages
from shamble.data.groups.countries import read_country
from shamble.data.groups.matrices import MAX_GROUPS, Labelled, read_matrix, read_people
from shamble.data.tables.columns import key
from shamble.model.expressions.expression import ExpressionError
from shamble.model.expressions.parser import NAME
from shamble.model.groups.by_residence import USUAL_RADIUS, is_by_place, read_places
from shamble.model.groups.groups import ONLY_LAYER, Grouping, Groups
from shamble.model.sources.document import Document, KeyPath
from shamble.model.sources.entries import table_at
from shamble.model.sources.named_files import file_named

KEYS = "names people contacts moves scale infectiousness country breaks bands".split()
MAX_GROUPINGS, MAX_CELLS = 6, 50_000
# Prem's matrices are published with no labels.
FIVE_YEAR_BANDS = tuple(5.0 * band for band in range(16))
UNLABELLED = Diagnostic(
    "assumed-bands",
    "A contact matrix of 16 rows with no labels is taken to have five-year bands.",
    severity="note",
)
# A matrix is suspect if this share of its contacts is not returned, and its transpose has under
# half as many.
UNRETURNED = 0.05
OVERRULED_BY_A_STRUCTURE = {
    "contacts": "it decides who meets whom",
    "moves": "each person keeps their group",
}


def read_groups(document: Document, structure: str | None) -> Groups:
    tables = table_at(document, ("groups",), document.tables["groups"])
    if len(tables) > MAX_GROUPINGS:
        raise document.error(("groups",), f"a model may cross at most {MAX_GROUPINGS} groupings.")
    groupings, notes = list[Grouping](), list[Diagnostic]()
    for name, table in tables.items():
        if name in KEYS or not NAME.fullmatch(name):
            problem = "each grouping has a table of its own, as in [groups.age]."
            raise document.error(("groups", name), problem)
        if is_by_place(table):
            groupings.append(read_places(document, name, structure))
        else:
            groupings.append((reader := GroupingReader(document, name, structure)).grouping())
            notes += reader.notes
    groups = Groups(groupings, notes)
    homes: dict[str, str] = {}
    for grouping in groups.by_axis.values():
        for label in (grouping.name, *grouping.names):
            if label in homes:
                problem = (
                    f"{quoted(label)} is in {homes[label]} already. Each group and grouping "
                    f"needs a name of its own."
                )
                raise document.error(("groups", grouping.name, "names"), problem)
            homes[label] = f"[groups.{grouping.name}]"
    if groups.size > MAX_CELLS:
        raise document.error(
            ("groups",), f"these cross into {groups.size:,} groups, and the limit is {MAX_CELLS:,}."
        )
    return groups


class GroupingReader:
    def __init__(self, document: Document, name: str, structure: str | None) -> None:
        self.document = document
        self.name = name
        self.structure = structure
        self.notes = list[Diagnostic]()
        self.path: KeyPath = ("groups", name)
        given = document.tables["groups"][name]
        self.table = table_at(document, self.path, given, (*KEYS, *Dialect._fields, *USUAL_RADIUS))
        for refused, why in OVERRULED_BY_A_STRUCTURE.items():
            if structure and refused in self.table:
                problem = f"{refused} has no meaning on a {structure}, where {why}."
                raise document.error((*self.path, refused), problem)

    def blaming(self, *keys: str) -> Any:
        return self.document.blaming(
            (*self.path, *keys), f"in [groups.{self.name}], {' '.join(keys)}"
        )

    def grouping(self) -> Grouping:
        people, layers = self.given()
        moves = self.matrix("moves") if "moves" in self.table else None
        self.breaks = self.first_ages("breaks")
        self.names = self.choose_names([*layers.values(), *filter(None, [moves, people])])
        self.breaks = self.breaks or _in_order(ages.breaks_of(self.names))
        with self.blaming("people"):
            self.people = people or Labelled((), np.ones(len(self.names)), "people")
            shares = self.shares = self.find_shares()
        contacts = {}
        for layer, matrix in layers.items():
            with self.blaming("contacts"):
                contacts[layer] = self.in_groups(matrix, may_regroup=True)
        with self.blaming("moves"):
            rates = moves and self.in_groups(moves, may_regroup=False) * (1 - np.eye(len(shares)))
        return Grouping(
            self.name, self.names, shares, contacts, self.scale(contacts, shares), rates
        )

    def given(self) -> tuple[Labelled | None, dict[str, Labelled]]:
        people, layers, contacts = None, dict[str, Labelled](), self.table.get("contacts")
        if "country" in self.table:
            with self.blaming("country"):
                if not isinstance(self.table["country"], str):
                    raise ExpressionError('must be a name in quotes, such as "Kenya".')
            people, layers = read_country(self.table["country"])
        if isinstance(contacts, dict):
            for layer in contacts:
                if not NAME.fullmatch(layer):
                    raise self.document.error(
                        (*self.path, "contacts"),
                        f"the layer {quoted(layer)} needs a name that a parameter could have.",
                    )
            layers = layers | {layer: self.matrix("contacts", layer) for layer in contacts}
        elif contacts is not None:
            layers = {ONLY_LAYER: self.matrix("contacts")}
        if isinstance(given := self.table.get("people"), str):
            people = read_people(file_named(self.document, self.path, given))
        elif given is not None:
            with self.blaming("people"):
                labels = tuple(given) if isinstance(given, dict) else ()
                people = Labelled(
                    labels, _numbers([*given.values()] if labels else given, 1), "the list"
                )
        return people, layers

    def matrix(self, *keys: str) -> Labelled:
        given = self.table[keys[0]][keys[1]] if keys[1:] else self.table[keys[0]]
        if isinstance(given, str):
            return read_matrix(file_named(self.document, self.path, given))
        with self.blaming(*keys):
            return Labelled((), _numbers(given, 2), "the matrix")

    def first_ages(self, name: str) -> ages.Breaks | None:
        if name not in self.table:
            return None
        with self.blaming(name):
            if (found := _numbers(self.table[name], 1))[0] != 0 or (np.diff(found) <= 0).any():
                raise ExpressionError(
                    "must be the first age of each band, rising from 0, as in [0, 20, 65]."
                )
        return tuple(found.tolist())

    def choose_names(self, tables: list[Labelled]) -> tuple[str, ...]:
        given = self.table.get("names")
        with self.blaming("names"):
            if given is None and self.breaks:
                return ages.names_of(self.breaks)
            if given is None:
                given = self.names_from(tables)
            if (
                not isinstance(given, list)
                or not 0 < len(given) <= MAX_GROUPS
                or not all(type(item) in (str, int) for item in given)
            ):
                raise ExpressionError(
                    f'must be a list of 1 to {MAX_GROUPS:,} names, such as ["young", "old"].'
                )
            names = tuple(str(item).strip() for item in given)
            for name in names:
                if not name.isprintable() or not re.fullmatch(r"[^][,|/=]+", name):
                    raise ExpressionError(
                        f"has {quoted(name)}, but a group's name cannot be empty or hold any of [ "
                        "] , | / ="
                    )
            if self.breaks and len(self.breaks) != len(names):
                raise ExpressionError(
                    f"has {counted(len(names), 'name')} for {len(self.breaks)} breaks."
                )
        return names

    def names_from(self, tables: list[Labelled]) -> list[str]:
        for table in tables[:1]:
            if breaks := self.bands_of(table):
                return [*ages.names_of(tuple(sorted(breaks)))]
        for labelled in tables:
            if labelled.labels:
                return [re.sub(r"[][,|/=]+", " ", label) for label in labelled.labels]
        raise ExpressionError(
            'is missing. Give names = ["young", "old"], or for ages, breaks = [0, 20, 65].'
        )

    def bands_of(self, table: Labelled) -> ages.Breaks | None:
        """Its own ages, if it has any."""
        if table.labels:
            return ages.breaks_of(table.labels)
        size, is_of_ages = len(table.values), self.breaks or "age" in self.name.casefold()
        if (bands := self.first_ages("bands")) and len(bands) == size:
            return bands
        return (
            FIVE_YEAR_BANDS
            if is_of_ages and size == len(FIVE_YEAR_BANDS) and table.values.ndim == 2
            else None
        )

    def places(self, table: Labelled) -> list[int] | None:
        """Where each of our groups is in it, if it has the same groups."""
        if not table.labels:
            has_our_bands = self.first_ages("bands") in (None, self.breaks)
            is_ours = len(table.values) == len(self.names) and (
                has_our_bands or table.values.ndim == 1
            )
            return [*range(len(self.names))] if is_ours else None
        theirs = {_spelling(label): place for place, label in enumerate(table.labels)}
        ours = [*map(_spelling, self.names)]
        return [theirs[name] for name in ours] if theirs.keys() == {*ours} else None

    def find_shares(self) -> Floats:
        if (places := self.places(self.people)) is not None:
            self.people = self.people._replace(values=self.people.values[places])
            found, self.peoples_bands = self.people.values, self.breaks
        else:
            self.peoples_bands, values = self.by_age(self.people)
            assert self.breaks
            self.people = self.people._replace(values=values)
            if split := [f"{age:g}" for age in self.breaks if age not in self.peoples_bands]:
                self.notes.append(
                    Diagnostic(
                        "band-split",
                        f"{self.people.source} has no break at age {listed(split)}, so its people "
                        f"are spread evenly over that band.",
                    )
                )
            found = ages.regrouped_people(values, self.peoples_bands, self.breaks)
        if not 0 < found.sum() < math.inf:
            raise ExpressionError("must have somebody in some group.")
        return found / found.sum()

    def by_age(self, table: Labelled) -> tuple[ages.Breaks, Floats]:
        """In order of age; or an error that says why it does not suit these groups."""
        if not ((bands := self.bands_of(table)) and self.breaks):
            raise ExpressionError(self.mismatch(table, bool(bands)))
        order = np.argsort(bands)
        return tuple(sorted(bands)), table.values[np.ix_(*[order] * table.values.ndim)]

    def mismatch(self, table: Labelled, has_ages: bool) -> str:
        sizes = (
            f"has {len(table.values)} groups in {table.source}, but there are {len(self.names)}: "
            f"{listed(self.names)}."
        )
        if has_ages:
            return (
                f"{sizes} To regroup its ages, say where each group starts, as in breaks = [0, "
                f"20, 65]."
            )
        ours = {*map(_spelling, self.names)}
        for label in table.labels:
            if _spelling(label) not in ours:
                return (
                    f"has {quoted(label)} in {table.source}, which is not a group. "
                    f"{suggestion(label, self.names)}"
                )
        advice = " If it has other ages, say so, as in bands = [0, 5, 15]."
        return sizes + advice if self.breaks else sizes

    def in_groups(self, table: Labelled, may_regroup: bool) -> Floats:
        if (places := self.places(table)) is not None:
            found = table.values[np.ix_(places, places)]
            return self.checked(table, found, self.shares) if may_regroup else found
        ours = {_spelling(name): place for place, name in enumerate(self.names)}
        if (
            not may_regroup
            and table.labels
            and all(_spelling(label) in ours for label in table.labels)
        ):
            places = [ours[_spelling(label)] for label in table.labels]
            found = np.zeros((len(ours),) * 2)
            found[np.ix_(places, places)] = table.values
            return found
        if not may_regroup:
            raise ExpressionError(self.mismatch(table, has_ages=False))
        bands, values = self.by_age(table)
        assert self.breaks and self.peoples_bands
        if not table.labels and "bands" not in self.table and UNLABELLED not in self.notes:
            self.notes.append(UNLABELLED)
        if {*bands} <= {*self.peoples_bands}:
            self.checked(
                table, values, ages.regrouped_people(self.people.values, self.peoples_bands, bands)
            )
        return ages.regrouped_contacts(
            values, bands, self.breaks, self.people.values, self.peoples_bands
        )

    def checked(self, table: Labelled, contacts: Floats, people: Floats) -> Floats:
        """Each contact has two ends, so the totals between two groups should be the same each
        way."""
        with np.errstate(all="ignore"):
            as_given, transposed = (
                np.abs(totals - totals.T).sum() / (2 * totals.sum())
                for totals in (people[:, None] * contacts, people[:, None] * contacts.T)
            )
        if "country" not in self.table and as_given > UNRETURNED and transposed < as_given / 2:
            self.notes.append(
                Diagnostic(
                    "contacts-transposed",
                    f"The contacts of {self.name} in {table.source} look transposed: with these "
                    f"people, {as_given:.0%} are not returned, against {transposed:.0%} the other "
                    f"way round. Row i should have the contacts that one person in group i has.",
                )
            )
        return contacts

    def scale(self, contacts: Mapping[str, Floats], shares: Floats) -> float:
        with self.blaming("scale"):
            if not isinstance(is_scaled := self.table.get("scale", True), bool):
                raise ExpressionError("must be true or false.")
        if not (contacts and is_scaled):
            return 1.0
        whole = np.sum([*contacts.values()], axis=0)[np.ix_(shares > 0, shares > 0)]
        with self.blaming("contacts"):
            if not (found := _leading_eigenvalue(whole.tobytes(), len(whole))) > 1e-9 * whole.max():
                raise ExpressionError(
                    "could never keep an outbreak going, so cannot be scaled. Give scale = false."
                )
        return found


@lru_cache(maxsize=8)
def _leading_eigenvalue(matrix: bytes, size: int) -> float:
    return float(np.linalg.eigvals(np.frombuffer(matrix).reshape(size, size)).real.max())


def _spelling(label: str) -> str:
    return (
        key(re.sub(r"[][,|/=]+", " ", label))
        if not label[:1].isdigit()
        else label.replace(" ", "").casefold()
    )


def _in_order(breaks: ages.Breaks | None) -> ages.Breaks | None:
    return breaks if breaks and [*breaks] == sorted(breaks) else None


def _numbers(given: Any, depth: int) -> Floats:
    rows = given if depth == 2 and isinstance(given, list) else [given]
    is_sound = rows and all(
        isinstance(row, list) and row and all(type(value) in (int, float) for value in row)
        for row in rows
    )
    if not is_sound:
        raise ExpressionError(
            f"must be a file's name, or a list of {'rows of ' * (depth - 1)}numbers."
        )
    if depth == 2 and {*map(len, rows)} != {len(rows)}:
        raise ExpressionError(
            f"must be square, but has {counted(len(rows), 'row')} of "
            f"{listed(map(str, sorted({*map(len, rows)})), 'or')} numbers."
        )
    if odd := [value for row in rows for value in row if not 0 <= value < 1e300]:
        raise ExpressionError(f"has {odd[0]}, but each number must be finite and 0 or more.")
    return np.array(given, float)
