"""What the names in an expression mean."""

import math
from collections.abc import Collection

from shamble.common.words import quoted, suggestion
from shamble.model.expressions.expression import (
    ONE,
    Expr,
    ExpressionError,
    Name,
    Number,
    in_place_of,
    substitute,
    walk,
    within_limits,
)
from shamble.model.expressions.names import DATE, EVERYONE, NEW, ROW, THEN, TIME, TODAY
from shamble.model.expressions.printing import written
from shamble.model.groups.groups import NO_GROUPS, Groups, Selection, base_of
from shamble.model.groups.meanings import PEOPLE, Meanings
from shamble.model.sources.calendar import Calendar

BUILT_IN: dict[str, Expr] = {
    "t": Name(TIME),
    "N": Name(EVERYONE),
    "today": Name(TODAY),
    "pi": Number(math.pi),
    "inf": Number(math.inf),
}


class Scope:
    def __init__(
        self,
        variables: Collection[str],
        flows: Collection[str],
        calendar: Calendar,
        delays: Collection[str] = (),
        by_group: Meanings | None = None,
    ) -> None:
        self.by_group = by_group or Meanings(Groups())
        self.flows, self.delays, self.calendar = tuple(flows), tuple(delays), calendar
        self.drifting: dict[str, Expr] = {}
        """Each drifting parameter, in terms of its own value and its path."""
        own = [*variables, ROW, *(NEW + flow for flow in flows)]
        of_groups = {"people": Name(PEOPLE)} if self.by_group.groups else {}
        self.meanings = BUILT_IN | of_groups | {name: Name(name) for name in own}

    def define(self, name: str, meaning: Expr) -> None:
        self.meanings[name] = meaning

    def resolve(
        self,
        expr: Expr,
        only: Collection[str] | None = None,
        why: str = "",
        at: Selection = NO_GROUPS,
    ) -> Expr:
        """As one number, with derived values written out. Any [age] in it means the group `at`."""
        is_in_a_run = only is None or TIME in only
        return self.by_group.scalar(self.template(expr, only, why), at, is_in_a_run)

    def template(self, expr: Expr, only: Collection[str] | None = None, why: str = "") -> Expr:
        """Write out derived values. With `only`, refuse any other name, saying `why`."""
        dates = (name for name in expr.names if name.startswith(DATE))
        days = {name: Number(self.calendar.day_of(name.removeprefix(DATE))) for name in dates}
        expr = substitute(expr, days)
        found: dict[str, Expr] = {}
        for node in walk(expr):
            if isinstance(node, Name) and node.name not in found:
                found[node.name] = self._meaning(node, only, why)
        return within_limits(substitute(expr, found))

    def _meaning(self, node: Name, only: Collection[str] | None, why: str) -> Expr:
        whole, selection = self.by_group.groups.split(node.name, node.span)
        name, *delays = whole.split(THEN)
        if name not in self.meanings:
            raise ExpressionError(self._undefined(name), *node.span)
        for delay in delays:
            if delay not in self.delays:
                problem = f"waits for {quoted(delay)}, which is not in [delays]."
                raise ExpressionError(f"{problem} {suggestion(delay, self.delays)}", *node.span)
        used = {*map(base_of, self.meanings[name].names)}
        if PEOPLE in used and selection.keys() & self.by_group.groups.of_places.keys():
            problem = "cannot use a place's share of the people, which only the map knows."
            raise ExpressionError(problem, *node.span)
        axes = self.by_group.axes
        if only is not None and not all(n in only or n in axes or n == PEOPLE for n in used):
            shown = "weekday(...)" if name == ROW else written(node)
            raise ExpressionError(f"cannot use {quoted(shown)}: {why}", *node.span)
        meaning = Name(whole) if delays else self.meanings[name]
        return self.by_group.within(meaning, selection) if selection else meaning

    def drifted(self, expr: Expr, but: str = "") -> Expr:
        """A resolved expression, for use during a run. Elsewhere, a parameter is its own value."""
        return substitute(expr, {k: expr for k, expr in self.drifting.items() if k != but})

    def _undefined(self, name: str) -> str:
        if name.startswith(NEW):
            flow = name.removeprefix(NEW)
            return f"counts {quoted(flow)}, which is not a flow. {suggestion(flow, self.flows)}"
        if name in self.flows:
            return f"uses the flow {quoted(name)} as a number. Its events are new({name})."
        if name in self.delays:
            return f"uses the delay {quoted(name)} as a number. Write new(FLOW, {name})."
        known = [other for other in self.meanings if not other.startswith("@")]
        own_first = sorted(known, key=lambda other: other in BUILT_IN)
        return f"uses {quoted(name)}, which is not defined. {suggestion(name, own_first)}"


def on_an_average_day(expr: Expr) -> Expr:
    """Outside an observation, the weekdays have no factor."""
    return in_place_of(expr, "weekday", ONE) if ROW in expr.names else expr
