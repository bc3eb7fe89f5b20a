"""The groups of a model, and how names pick them out, as in I[old,port]."""

import hashlib
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Diagnostic
from shamble.common.words import quoted, suggestion
from shamble.model.expressions.expression import ONE, Expr, ExpressionError, Name, substitute
from shamble.model.expressions.names import EACH, EVERYONE
from shamble.model.groups.arrays import GroupMatrix, on_axis, shape_of, through

if TYPE_CHECKING:
    from shamble.data.geography.regions import Region

Selection = Mapping[int, int]
"""For some axes: a group's place, or OWN."""
NO_GROUPS: Selection = MappingProxyType({})
OWN = -1
"""As in I[age]: whichever group is in question."""
INDEXED = re.compile(r"([^\[]*)(?:\[(.*)\])?(.*)", re.DOTALL)
ONLY_LAYER = ""
NO_GROUPS_ADVICE = "This model has no [groups]; to group a sum, use round brackets."


class Grouping(NamedTuple):
    name: str
    names: tuple[str, ...]
    people: Floats
    """Shares, which add up to 1."""
    contacts: Mapping[str, Floats]
    """As given, by layer."""
    scale: float
    """What they are divided by."""
    moves: Floats | None
    regions: tuple["Region", ...] = ()
    """If it is by place. The map then decides how many are in each, and `people` is a stand-in."""
    radius: float = math.inf

    @property
    def fingerprint(self) -> str:
        """It changes with anything that a file gave."""
        polygons = [polygon for region in self.regions for polygon in region.polygons]
        arrays = (
            self.people,
            *self.contacts.values(),
            np.empty(0) if self.moves is None else self.moves,
            *(np.array([*(region.centre or ()), self.radius]) for region in self.regions),
            *(np.array([-1, *map(len, polygon)]) for polygon in polygons),
            np.array([len(region.polygons) for region in self.regions]),
            *(ring for polygon in polygons for ring in polygon),
        )
        content = b"".join(array.tobytes() for array in arrays)
        return hashlib.sha256(repr(self.names).encode() + content).hexdigest()


def without_own(selection: Selection) -> dict[int, int]:
    """Only the axes on which it names one group."""
    return {axis: place for axis, place in selection.items() if place != OWN}


def base_of(name: str) -> str:
    """Without the groups that it names."""
    return re.sub(r"\[.*\]", "", name) if "[" in name else name


class Groups:
    def __init__(
        self, groupings: Sequence[Grouping] = (), notes: Sequence[Diagnostic] = ()
    ) -> None:
        self.by_axis = dict(zip(range(-len(groupings), 0), groupings, strict=True))
        self.cells = tuple(len(grouping.names) for grouping in groupings)
        self.size, self.notes = math.prod(self.cells), notes
        self.of_places = {
            axis: grouping for axis, grouping in self.by_axis.items() if grouping.regions
        }

    def __bool__(self) -> bool:
        return bool(self.by_axis)

    def each(self, name: str) -> str:
        """The name that has its value in every cell."""
        return name + EACH if self else name

    def named_like(self, name: str, *exprs: Expr) -> str:
        """A name that can hold what these expressions give."""
        return self.each(name) if any(shape_of(expr, self.cells) for expr in exprs) else name

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        return {
            label: (axis, place)
            for axis, grouping in self.by_axis.items()
            for place, label in enumerate((grouping.name, *grouping.names), start=OWN)
        }

    def axis_of(self, grouping: object) -> int:
        axes = {grouping.name: axis for axis, grouping in self.by_axis.items()}
        if grouping not in axes:
            advice = (
                suggestion(str(grouping), axes) if self else "Add a table such as [groups.age]."
            )
            raise ExpressionError(
                f"is given by {quoted(grouping)}, which is not a grouping. {advice}"
            )
        return axes[str(grouping)]

    def split(self, name: str, span: tuple[int, int] = (0, 0)) -> tuple[str, Selection]:
        """Its base, and what it selects."""
        if "[" not in name:
            return name, {}
        found = INDEXED.fullmatch(name)
        assert found
        selection: dict[int, int] = {}
        for label in map(str.strip, (found[2] or "").split(",")):
            if label not in self._places:
                advice = suggestion(label, self._places) if self else NO_GROUPS_ADVICE
                problem = f"names {quoted(label)}, which is not a group. {advice}"
                raise ExpressionError(problem, *span)
            axis, place = self._places[label]
            if axis in selection:
                problem = f"names two groups of {self.by_axis[axis].name} at once."
                raise ExpressionError(f"{problem} Add them up, one by one.", *span)
            selection[axis] = place
        return found[1] + found[3], selection

    def joined(self, base: str, selection: Selection) -> str:
        """A count of events has its groups before its delays."""
        labels = (
            grouping.name if selection[axis] == OWN else grouping.names[selection[axis]]
            for axis, grouping in self.by_axis.items()
            if axis in selection
        )
        head, bar, delays = base.partition("|")
        return f"{head}[{','.join(labels)}]{bar}{delays}" if selection else base

    def selections(self, axes: Collection[int]) -> Iterator[Selection]:
        """Every combination of groups on these axes, in the order of the cells."""
        axes = sorted(axes)
        combinations = product(*(range(self.cells[axis]) for axis in axes))
        return (dict(zip(axes, places, strict=True)) for places in combinations)

    def counted(self, axes: Collection[int]) -> Iterator[Selection]:
        """As `selections`, without those who live in none of a grouping's places."""
        places = self.of_places.items()
        for selection in self.selections(axes):
            if all(selection.get(axis, 0) < len(grouping.regions) for axis, grouping in places):
                yield selection

    def classes(self, but: Collection[int]) -> Integers:
        """For each cell, a number that it shares with those that differ only on these axes."""
        shape = [
            1 if axis in but else len(grouping.names) for axis, grouping in self.by_axis.items()
        ]
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self.cells).ravel()

    def index(self, selection: Selection) -> tuple[int | slice, ...]:
        return tuple(selection.get(axis, slice(None)) for axis in self.by_axis)

    def cell_of(self, selection: Selection) -> int:
        """For one that names a group on every axis."""
        return sum(place * math.prod(self.cells[axis:][1:]) for axis, place in selection.items())

    def cells_in(self, selection: Selection) -> list[int]:
        return np.ravel(np.arange(self.size).reshape(self.cells)[self.index(selection)]).tolist()

    def selected(self, expr: Expr, selection: Selection) -> Expr:
        """From its value in each cell. Axes that are left out are added up."""
        rows = {
            axis: np.eye(1, size, selection[axis]) if axis in selection else np.ones((1, size))
            for axis, size in zip(self.by_axis, self.cells, strict=True)
            if selection.get(axis) != OWN
        }
        return through([GroupMatrix(row, axis) for axis, row in rows.items()], expr)

    def total(self, expr: Expr) -> Expr:
        return self.selected(expr, {})

    def array(self, base: str, selection: Selection) -> Expr:
        return self.selected(Name(self.each(base)), selection)

    def in_arrays(self, expr: Expr, compartments: Collection[str]) -> Expr:
        """With totals and named groups, such as I and I[old], as sums over cells."""
        names = (name for name in expr.names if self and EACH not in name and name != EVERYONE)
        counted = (name for name in names if base_of(name) in (*compartments, EVERYONE))
        return substitute(expr, {name: self.array(*self.split(name)) for name in counted})

    @cached_property
    def migrations(self) -> list[tuple[Expr, GroupMatrix]]:
        """For each grouping with moves: the rate of leaving each group, and where people then
        go."""
        found: list[tuple[Expr, GroupMatrix]] = []
        for axis, grouping in self.by_axis.items():
            if grouping.moves is not None and grouping.moves.any():
                leaving = grouping.moves.sum(axis=1)
                chances = grouping.moves.T / np.maximum(leaving, 1e-300)
                found.append((on_axis(leaving, axis), GroupMatrix(chances, axis)))
        return found

    def destinations(self, route: Sequence[GroupMatrix]) -> tuple[Integers, Integers, Floats]:
        """Each cell, each cell that a route leads to from there, and the chance of that."""
        sources = targets = np.arange(self.size)
        chances = np.ones(self.size)
        for matrix in route:
            stride = math.prod(self.cells[matrix.axis :][1:])
            places = targets // stride % self.cells[matrix.axis]
            froms, tos = np.nonzero(matrix.values.T)
            firsts = np.searchsorted(froms, places)
            counts = np.bincount(froms, minlength=len(matrix.values))[places]
            rows = np.arange(len(places)).repeat(counts)
            links = np.arange(len(rows)) - (counts.cumsum() - counts - firsts)[rows]
            sources, targets = sources[rows], targets[rows] + stride * (tos - froms)[links]
            chances = chances[rows] * matrix.values[tos, froms][links]
        return sources, targets, chances

    def mask(self, selection: Selection) -> Expr:
        """1 in the cells that it names, and 0 in the rest."""
        found: Expr = ONE
        for axis, place in without_own(selection).items():
            found *= on_axis(np.arange(self.cells[axis]) == place, axis)
        return found

    def shares(self, but: Collection[int] = ()) -> Expr:
        """Of the people, on the other axes."""
        found: Expr = ONE
        for axis, grouping in self.by_axis.items():
            if axis not in but:
                found *= on_axis(grouping.people, axis)
        return found

    def share_of(self, selection: Selection) -> float:
        return math.prod(
            float(self.by_axis[axis].people[place]) for axis, place in selection.items()
        )
