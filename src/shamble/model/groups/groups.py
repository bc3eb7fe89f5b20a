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
from shamble.model.expressions.expression import (
    EACH,
    EVERYONE,
    ONE,
    Expr,
    ExpressionError,
    Name,
    substitute,
)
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
        arrays = (
            self.people,
            *self.contacts.values(),
            np.empty(0) if self.moves is None else self.moves,
            *(np.array([*(each.centre or ()), self.radius]) for each in self.regions),
            *(
                np.array([-1, *map(len, polygon)])
                for each in self.regions
                for polygon in each.polygons
            ),
            np.array([len(each.polygons) for each in self.regions]),
            *(ring for each in self.regions for polygon in each.polygons for ring in polygon),
        )
        return hashlib.sha256(
            b"".join([repr(self.names).encode(), *(each.tobytes() for each in arrays)])
        ).hexdigest()


def base_of(name: str) -> str:
    """Without the groups that it names."""
    return re.sub(r"\[.*\]", "", name) if "[" in name else name


class Groups:
    def __init__(
        self, groupings: Sequence[Grouping] = (), notes: Sequence[Diagnostic] = ()
    ) -> None:
        self.by_axis = dict(zip(range(-len(groupings), 0), groupings, strict=True))
        self.cells = tuple(len(each.names) for each in groupings)
        self.size, self.notes = math.prod(self.cells), notes
        self.of_places = {axis: each for axis, each in self.by_axis.items() if each.regions}

    def __bool__(self) -> bool:
        return bool(self.by_axis)

    def each(self, name: str) -> str:
        """The name that has its value in every cell."""
        return name + EACH if self else name

    def named_like(self, name: str, *exprs: Expr) -> str:
        """A name that can hold what these expressions give."""
        return self.each(name) if any(shape_of(each, self.cells) for each in exprs) else name

    @cached_property
    def _places(self) -> dict[str, tuple[int, int]]:
        return {
            label: (axis, place)
            for axis, each in self.by_axis.items()
            for place, label in enumerate((each.name, *each.names), start=OWN)
        }

    def axis_of(self, grouping: object) -> int:
        axes = {each.name: axis for axis, each in self.by_axis.items()}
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
        for label in (each.strip() for each in (found[2] or "").split(",")):
            if label not in self._places:
                advice = (
                    suggestion(label, self._places)
                    if self
                    else "This model has no [groups]; to group a sum, use round brackets."
                )
                raise ExpressionError(
                    f"names {quoted(label)}, which is not a group. {advice}", *span
                )
            axis, place = self._places[label]
            if axis in selection:
                raise ExpressionError(
                    f"names two groups of {self.by_axis[axis].name} at once. Add them up, one by "
                    f"one.",
                    *span,
                )
            selection[axis] = place
        return found[1] + found[3], selection

    def joined(self, base: str, selection: Selection) -> str:
        """A count of events has its groups before its delays."""
        labels = (
            each.name if selection[axis] == OWN else each.names[selection[axis]]
            for axis, each in self.by_axis.items()
            if axis in selection
        )
        head, bar, delays = base.partition("|")
        return f"{head}[{','.join(labels)}]{bar}{delays}" if selection else base

    def selections(self, axes: Collection[int]) -> Iterator[Selection]:
        """Every combination of groups on these axes, in the order of the cells."""
        axes = sorted(axes)
        return (
            dict(zip(axes, each, strict=True))
            for each in product(*(range(self.cells[axis]) for axis in axes))
        )

    def counted(self, axes: Collection[int]) -> Iterator[Selection]:
        """As `selections`, without those who live in none of a grouping's places."""
        places = self.of_places.items()
        for selection in self.selections(axes):
            if all(selection.get(axis, 0) < len(each.regions) for axis, each in places):
                yield selection

    def classes(self, but: Collection[int]) -> Integers:
        """For each cell, a number that it shares with those that differ only on these axes."""
        shape = [1 if axis in but else len(each.names) for axis, each in self.by_axis.items()]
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
        moving = {
            axis: each.moves
            for axis, each in self.by_axis.items()
            if each.moves is not None and each.moves.any()
        }
        return [
            (
                on_axis(rates.sum(axis=1), axis),
                GroupMatrix(rates.T / np.maximum(rates.sum(axis=1), 1e-300), axis),
            )
            for axis, rates in moving.items()
        ]

    def destinations(self, route: Sequence[GroupMatrix]) -> tuple[Integers, Integers, Floats]:
        """Each cell, each cell that a route leads to from there, and the chance of that."""
        sources = targets = np.arange(self.size)
        chances = np.ones(self.size)
        for matrix in route:
            stride = math.prod(self.cells[matrix.axis :][1:])
            places, (froms, tos) = (
                targets // stride % self.cells[matrix.axis],
                np.nonzero(matrix.values.T),
            )
            firsts, counts = (
                np.searchsorted(froms, places),
                np.bincount(froms, minlength=len(matrix.values))[places],
            )
            each = np.arange(len(places)).repeat(counts)
            links = np.arange(len(each)) - (counts.cumsum() - counts - firsts)[each]
            sources, targets = sources[each], targets[each] + stride * (tos - froms)[links]
            chances = chances[each] * matrix.values[tos, froms][links]
        return sources, targets, chances

    def mask(self, selection: Selection) -> Expr:
        """1 in the cells that it names, and 0 in the rest."""
        found: Expr = ONE
        for axis in (axis for axis, place in selection.items() if place != OWN):
            found = found * on_axis(np.arange(self.cells[axis]) == selection[axis], axis)
        return found

    def shares(self, but: Collection[int] = ()) -> Expr:
        """Of the people, on the other axes."""
        found: Expr = ONE
        for axis in (axis for axis in self.by_axis if axis not in but):
            found = found * on_axis(self.by_axis[axis].people, axis)
        return found

    def share_of(self, selection: Selection) -> float:
        return math.prod(
            float(self.by_axis[axis].people[place]) for axis, place in selection.items()
        )
