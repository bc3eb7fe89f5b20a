"""Checking the compartments' starting values."""

import re
from typing import Any

import numpy as np

from shamble.common.words import quoted
from shamble.model.checking.declarations import Declarations
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    ExpressionError,
    Name,
    evaluate,
    substitute,
    total,
    within_limits,
)
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.groups.arrays import stacked
from shamble.model.groups.entries import by_group
from shamble.model.groups.groups import Selection, base_of
from shamble.model.sources.entries import as_expression


class StartReader:
    def __init__(self, model: Declarations) -> None:
        self.model, self.groups, self.meanings = model, model.groups, model.scope.by_group
        self.placed: dict[str, frozenset[int]] = {}

    def read(self) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """Each compartment's total, and its value in each cell."""
        model, totals, in_cells = self.model, dict[str, Expr](), dict[str, Expr]()
        # What is given for one group comes after what is given for all.
        table = model.tables["compartments"]
        for name, value in sorted(table.items(), key=lambda pair: "[" in pair[0]):
            with model.blaming(("compartments", name), f"compartment {quoted(name)}"):
                base, where = self.groups.split(name)
                whole, cells = self.read_entry(value, where)
                self.note_places(base, value, where, in_cells.get(base, ZERO))
                mask = self.groups.mask(where)
                in_cells[base] = (ONE - mask) * in_cells[base] + mask * cells if where else cells
                totals[base] = self.groups.total(in_cells[base]) if whole is None else whole
        uses = {name: total([Name(base_of(n)) for n in in_cells[name].names]) for name in in_cells}
        for name in model.in_order("compartments", uses):
            with model.blaming(("compartments", name), f"compartment {quoted(name)}"):
                known = {self.groups.each(other): expr for other, expr in in_cells.items()}
                totals[name] = within_limits(substitute(totals[name], known | totals))
                start = in_cells[name] = within_limits(substitute(in_cells[name], known))
                sizes = evaluate(start, model.parameters) if model.is_fixed(start) else np.zeros(1)
                if (wrong := sizes[~((sizes >= 0) & (sizes < np.inf))]).size:
                    in_all = model.value_of(totals[name])
                    size = wrong[0] if in_all >= 0 else in_all
                    raise ExpressionError(f"starts at {size:g}, but must be finite and 0 or more.")
        return totals, in_cells

    def note_places(self, base: str, value: Any, where: Selection, so_far: Expr) -> None:
        if not self.groups.of_places:
            return
        axis, values = by_group(self.groups, value) if isinstance(value, dict) else (0, [value])
        written = total([*map(self.template, values)])
        axes = {axis, *where, *self.meanings.free_axes(written)} & self.groups.of_places.keys()
        if axes and self.model.uses_compartments(written):
            raise ExpressionError(
                "cannot follow from a compartment in a place, whose people only the map knows. "
                "Give a number, or move a share with an intervention on day 0."
            )
        if so_far != ZERO and axes != self.placed[base]:
            raise ExpressionError(
                f"is given by place in one entry, and not in another. Start with {base} = 0."
            )
        self.placed[base] = frozenset(axes)

    def read_entry(self, value: Any, where: Selection) -> tuple[Expr | None, Expr]:
        """Its total, if that is how it is given; and its value in each cell."""
        if isinstance(value, dict):
            axis, values = by_group(self.groups, value)
            templates = [*map(self.template, values)]
            axes = self.meanings.free_axes(total(templates)) | {axis}
            cells = stacked([self.in_cells(template, axes) for template in templates], axis)
            return None, cells * self.groups.shares(but=axes)
        template = self.template(value)
        axes = self.meanings.free_axes(template) | where.keys()
        cells = self.in_cells(template, axes)
        cells = cells if cells == ZERO else cells * self.groups.shares(but=axes)
        if axes:
            return None, cells
        whole = self.meanings.scalar(template, is_in_a_run=False)
        names_groups = any("[" in n and base_of(n) in self.model.compartments for n in whole.names)
        return None if names_groups else whole, cells

    def in_cells(self, template: Expr, axes: set[int]) -> Expr:
        if unnamed := self.meanings.free_axes(template, of_parameters=True) - axes:
            name = self.groups.by_axis[next(iter(unnamed))].name
            raise ExpressionError(
                f"starts from a parameter that has a value for each {name}. For a number in each "
                f"group, write [{name}] after it; for a total, use sum(...)."
            )
        return self.meanings.array(template) if self.groups else self.meanings.scalar(template)

    def template(self, value: Any) -> Expr:
        # A number of people is never a date.
        if isinstance(value, str):
            value = re.sub(r"(?<=\d)-(?=\d)(?![^[]*\])", "−", value)
        written = self.model.momentary(as_expression(value))
        if EVERYONE in map(base_of, written.names):
            raise ExpressionError(
                "cannot start from N, which is the sum of all compartments. Give the population "
                "as a parameter."
            )
        return substitute(written, {TIME: ZERO})
