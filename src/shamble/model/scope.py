"""What the names in an expression mean."""

import math
from collections.abc import Collection

from shamble.common.words import quoted, suggestion
from shamble.model.calendar import Calendar
from shamble.model.expression import (
    DATE,
    EVERYONE,
    NEW,
    TIME,
    TODAY,
    Expr,
    ExpressionError,
    Name,
    Number,
    substitute,
    walk,
    within_limits,
)

BUILT_IN: dict[str, Expr] = {
    "t": Name(TIME),
    "N": Name(EVERYONE),
    "today": Name(TODAY),
    "pi": Number(math.pi),
    "inf": Number(math.inf),
}


class Scope:
    def __init__(
        self, variables: Collection[str], flows: Collection[str], calendar: Calendar
    ) -> None:
        self.flows, self.calendar = tuple(flows), calendar
        own = [*variables, *(NEW + flow for flow in flows)]
        self.meanings = BUILT_IN | {name: Name(name) for name in own}

    def define(self, name: str, meaning: Expr) -> None:
        self.meanings[name] = meaning

    def resolve(self, expr: Expr, only: Collection[str] | None = None, why: str = "") -> Expr:
        """Write out derived values. With `only`, refuse any other name, saying `why`."""
        dates = (name for name in expr.names if name.startswith(DATE))
        expr = substitute(
            expr, {name: Number(self.calendar.day_of(name.removeprefix(DATE))) for name in dates}
        )
        for node in walk(expr):
            if not isinstance(node, Name):
                continue
            if node.name not in self.meanings:
                raise ExpressionError(self._undefined(node.name), *node.span)
            if only is not None and not all(n in only for n in self.meanings[node.name].names):
                shown = f"new({node.name[len(NEW) :]})" if NEW in node.name else node.name
                raise ExpressionError(f"cannot use {quoted(shown)}: {why}", *node.span)
        return within_limits(substitute(expr, self.meanings))

    def _undefined(self, name: str) -> str:
        if name.startswith(NEW):
            flow = name.removeprefix(NEW)
            return f"counts {quoted(flow)}, which is not a flow. {suggestion(flow, self.flows)}"
        if name in self.flows:
            return f"uses the flow {quoted(name)} as a number. Its events are new({name})."
        known = [each for each in self.meanings if not each.startswith(NEW)]
        own_first = sorted(known, key=lambda each: each in BUILT_IN)
        return f"uses {quoted(name)}, which is not defined. {suggestion(name, own_first)}"
