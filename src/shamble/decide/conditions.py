"""Conditions on a forecast, at a moment or over a period."""

import copy
import re
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, rounded
from shamble.data.counts.counts import Counts
from shamble.model.checking.roles import DIED_OUT, extinction
from shamble.model.expressions.expression import (
    Call,
    Expr,
    ExpressionError,
    Name,
    evaluate,
    substitute,
    total,
    walk,
)
from shamble.model.expressions.names import NEW, TODAY, counted_flows
from shamble.model.expressions.operators import COMPARISONS, OPERATORS
from shamble.model.expressions.parser import PERIODS, parse_condition
from shamble.model.expressions.scope import on_an_average_day
from shamble.model.model import Model
from shamble.model.reproduction import RT
from shamble.model.sources.calendar import Calendar
from shamble.model.sources.document import excerpt

LOGIC = ("and", "or", "not")


class Condition:
    def __init__(self, model: Model, text: str, start: date | None) -> None:
        self.text, self.expr = text, _resolved(model, text, start)
        self.momentary = [*dict.fromkeys(self._momentary(self.expr))]
        """The largest parts that can be judged at a single moment."""

    def _momentary(self, expr: Expr) -> Iterator[Expr]:
        if not (isinstance(expr, Call) and expr.operator in (*COMPARISONS, *LOGIC, *PERIODS)):
            raise ShambleError(
                f'{quoted(self.text)} is not a condition. Compare something, as in "Z < 100".'
            )
        if not has_period(expr):
            yield expr
        elif expr.operator in PERIODS:
            if any(day.names - {TODAY} or has_period(day) for day in expr.arguments[1:]):
                raise ShambleError(
                    f"In {quoted(self.text)}, a period's days may use only numbers and today."
                )
            yield from self._momentary(expr.arguments[0])
        elif expr.operator in LOGIC:
            for part in expr.arguments:
                yield from self._momentary(part)
        else:
            raise ShambleError(
                f"In {quoted(self.text)}, the comparison belongs inside ever(...) or always(...)."
            )

    def holds(self, values: list[Floats], times: Floats, today: float) -> Floats:
        """1 or 0 by (time, run), given the values of the momentary parts."""
        return _holds(self.expr, dict(zip(self.momentary, values, strict=True)), times, today)


def has_period(expr: Expr) -> bool:
    return any(isinstance(node, Call) and node.operator in PERIODS for node in walk(expr))


def _holds(expr: Expr, known: Mapping[Expr, Floats], times: Floats, today: float) -> Floats:
    if expr in known:
        return known[expr]
    assert isinstance(expr, Call)
    if expr.operator in LOGIC:
        return OPERATORS[expr.operator](*(_holds(a, known, times, today) for a in expr.arguments))
    inner, *days = expr.arguments
    given = [float(evaluate(day, {TODAY: today})) for day in days]
    first, last = [*given, *(today, np.inf)[len(given) :]]
    if not first <= min(last, times[-1]):
        raise ShambleError(
            f"{expr.operator}(...) starts on day {first:g}, after its period or the forecast ends."
        )
    # Before its period begins, nothing has ever happened and everything has always held.
    inside = ((first <= times) & (times <= last))[:, None]
    values = _holds(inner, known, times, today)
    if expr.operator == "ever":
        return np.maximum.accumulate(np.where(inside, values, 0.0))
    return np.minimum.accumulate(np.where(inside, values, 1.0))


def events_in(model: Model, text: str, counts: Counts) -> str:
    """What a condition's count of events means, since a report may go by the same name."""
    if not counted_flows(Condition(model, text, counts.day_zero).expr):
        return ""
    span = "the day" if counts.interval == 1 else f"the {rounded(counts.interval)} days"
    what = (
        "cases are all new infections"
        if re.search(r"\bcases\b", text)
        else "new(...) is all events"
    )
    return f"{what}, reported or not, in {span} up to each time."


def _resolved(model: Model, text: str, start: date | None) -> Expr:
    """A forecast's condition, in this model's names."""
    scope = copy.copy(model.parts.scope)
    scope.calendar = Calendar(start or scope.calendar.start)
    cases = total([Name(NEW + flow) for flow in model.parts.roles.cases])
    # These have their drift in them already, so they go in last.
    built_in = {DIED_OUT: extinction(model.parts), RT: model.reproduction_number}
    own = {
        name: meaning
        for name, meaning in built_in.items()
        if meaning and name not in scope.meanings
    }
    scope.meanings = {**{name: Name(name) for name in own}, "cases": cases, **scope.meanings}
    try:
        written = parse_condition(text)
        if RT in written.names and RT not in scope.meanings:
            raise ExpressionError(
                "uses Rt, which this model lacks. It needs to be well mixed, with cases who "
                "make more cases and in the end stop doing so."
            )
        condition = substitute(scope.drifted(on_an_average_day(scope.resolve(written))), own)
        if scope.calendar.has_dates and not scope.calendar.start:
            raise ExpressionError("has a date, but the counts have none. Use a day's number.")
        return condition
    except ExpressionError as fault:
        shown = excerpt(text, fault.start, fault.end)
        if text[fault.start : fault.end] in model.parts.observations:
            shown += "\nA condition is about the true state, such as a compartment or new(flow)."
        raise ShambleError(f"For {model.name}, the condition {fault.problem}{shown}") from None
