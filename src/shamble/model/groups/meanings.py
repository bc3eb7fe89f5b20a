"""What a name means when there are groups, which depends on where it is used.

As it is written, an expression is a *template*. In a flow it becomes an array, with a value for
each cell. Anywhere else it becomes one number, or one for each group, in names such as I[old].
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from types import MappingProxyType

from shamble.common.words import quoted
from shamble.model.expressions.expression import (
    Call,
    Expr,
    ExpressionError,
    Name,
    Number,
    call,
    total,
    within_limits,
)
from shamble.model.expressions.names import EVERYONE, NEW
from shamble.model.expressions.printing import written
from shamble.model.groups.arrays import stacked
from shamble.model.groups.groups import NO_GROUPS, OWN, Groups, Selection, base_of, without_own

PEOPLE = "@people"
"""The share of the people that the tables give a group."""


class Meanings:
    def __init__(
        self,
        groups: Groups,
        compartments: Collection[str] = (),
        axes: Mapping[str, int] = MappingProxyType({}),
        split_in_a_run: Collection[str] = (),
    ) -> None:
        """`axes` has each parameter that is by group. Some are so only once interventions set
        them."""
        self.groups, self.compartments, self.axes = groups, compartments, axes
        self.split_in_a_run = split_in_a_run

    def _is_counted(self, base: str) -> bool:
        return base in self.compartments or base in (EVERYONE, PEOPLE) or base.startswith(NEW)

    def _is_by_group(self, base: str) -> bool:
        return base in self.axes and base not in self.split_in_a_run

    def _mapped(
        self, expr: Expr, leaf: Callable[[Name], Expr], in_sum: Callable[[Expr], Expr]
    ) -> Expr:
        if isinstance(expr, Call):
            if expr.operator == "sum":
                return in_sum(expr.arguments[0])
            return call(expr.operator, *(self._mapped(arg, leaf, in_sum) for arg in expr.arguments))
        return leaf(expr) if isinstance(expr, Name) else expr

    def within(self, template: Expr, selection: Selection) -> Expr:
        """The template for these groups, as when a derived value is written with brackets."""

        def leaf(name: Name) -> Expr:
            base, own = self.groups.split(name.name)
            kept = {**own, **selection, **without_own(own)}
            if not self._is_counted(base):
                kept = {axis: place for axis, place in kept.items() if axis == self.axes.get(base)}
            return Name(self.groups.joined(base, kept), name.span)

        return self._mapped(template, leaf, lambda inner: call("sum", inner))

    def free_axes(self, template: Expr, of_parameters: bool = False) -> set[int]:
        """Those that it writes as in [age]; and if asked, those of its bare parameters."""
        found: set[int] = set()

        def leaf(name: Name) -> Expr:
            base, selection = self.groups.split(name.name)
            found.update(axis for axis, place in selection.items() if place == OWN)
            if of_parameters and not selection and self._is_by_group(base):
                found.add(self.axes[base])
            return name

        if self.groups:
            self._mapped(template, leaf, lambda inner: inner)
        return found

    def selections(self, template: Expr) -> Iterator[Selection]:
        """The groups for which it has a value."""
        return self.groups.selections(self.free_axes(template, of_parameters=True))

    def scalar(self, template: Expr, at: Selection = NO_GROUPS, is_in_a_run: bool = True) -> Expr:
        """Outside flows. A bare compartment is the total, and `at` says whose own groups are
        meant."""
        if not self.groups:
            return _without_sums(template)

        def leaf(name: Name) -> Expr:
            base, selection = self.groups.split(name.name)
            if base in self.split_in_a_run and not (
                is_in_a_run and (selection or self.axes[base] in at)
            ):
                return Name(base)
            if base in self.axes and not selection:
                selection = {self.axes[base]: OWN}
            for axis, place in selection.items():
                if place == OWN and axis not in at:
                    grouping, shown = self.groups.by_axis[axis], written(Name(base))
                    raise ExpressionError(
                        f"needs one value, but {quoted(shown)} has one for each {grouping.name}. "
                        f"Name a group, as in [{grouping.names[0]}], or add them up with sum(...).",
                        *name.span,
                    )
            selection = {a: at[a] if place == OWN else place for a, place in selection.items()}
            if base == PEOPLE:
                return Number(self.groups.share_of(selection))
            return Name(self.groups.joined(base, selection))

        def in_sum(inner: Expr) -> Expr:
            selections = self.groups.selections(self._axes_of_a_sum(inner))
            return total([self.scalar(inner, {**at, **one}, is_in_a_run) for one in selections])

        return within_limits(self._mapped(template, leaf, in_sum))

    def _axes_of_a_sum(self, inner: Expr) -> set[int]:
        axes = self.free_axes(inner, of_parameters=True)
        totals = [name for name in inner.names if self._is_counted(name) and "[" not in name]
        if axes and totals and not self.free_axes(inner):
            raise ExpressionError(
                f"would add up the total of {quoted(written(Name(min(totals))))} once for each "
                f"group. Give it [{self.groups.by_axis[min(axes)].name}]."
            )
        return axes

    def array(
        self,
        template: Expr,
        bare: Callable[[str], Expr] | None = None,
        drifted: Callable[[Expr], Expr] | None = None,
    ) -> Expr:
        """With each cell's own parameters. `bare` gives each compartment that has no brackets,
        which is otherwise the total. Without `drifted`, it is for before the run."""

        def leaf(name: Name) -> Expr:
            base, selection = self.groups.split(name.name)
            if base == PEOPLE:
                share = Number(self.groups.share_of(without_own(selection)))
                others = [axis for axis in self.groups.by_axis if selection.get(axis) != OWN]
                return share * self.groups.shares(but=others)
            if self._is_counted(base):
                if selection or (base != EVERYONE and not bare):
                    return self.groups.array(base, selection)
                return bare(base) if bare and base != EVERYONE else name
            axis = self.axes.get(base)
            places = self.groups.selections([] if axis is None else [axis])
            values = [self.scalar(name, at, drifted is not None) for at in places]
            return stacked([*map(drifted, values)] if drifted else values, axis or 0)

        def in_sum(inner: Expr) -> Expr:
            others = dict.fromkeys(self.groups.by_axis.keys() - self._axes_of_a_sum(inner), OWN)
            return self.groups.selected(self.array(inner, None, drifted), others)

        return self._mapped(template, leaf, in_sum)

    def pooled(self, template: Expr) -> Expr:
        """A rough likeness with no groups, from which to tell what a flow depends on."""
        if not self.groups:
            return _without_sums(template)

        def leaf(name: Name) -> Expr:
            base = base_of(name.name)
            if self._is_by_group(base):
                values = [self.scalar(name, at) for at in self.groups.selections([self.axes[base]])]
                return total(values) / Number(len(values))
            return Number(1) if base == PEOPLE else Name(base)

        return self._mapped(template, leaf, self.pooled)


def _without_sums(expr: Expr) -> Expr:
    """With no groups, a sum has one term."""
    if not isinstance(expr, Call):
        return expr
    arguments = tuple(map(_without_sums, expr.arguments))
    if expr.operator == "sum":
        return arguments[0]
    is_same = all(a is b for a, b in zip(arguments, expr.arguments, strict=True))
    return expr if is_same else Call(expr.operator, arguments)
