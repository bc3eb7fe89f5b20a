"""Conditions on a forecast, at a moment or over a period."""

import re
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, rounded
from shamble.data.counts.counts import Counts
from shamble.model.expressions.expression import (
    COMPARISONS,
    OPERATORS,
    TODAY,
    Call,
    Expr,
    counted_flows,
    evaluate,
    walk,
)
from shamble.model.expressions.parser import PERIODS
from shamble.model.model import Model

LOGIC = ("and", "or", "not")


class Condition:
    def __init__(self, model: Model, text: str, start: date | None) -> None:
        self.text, self.expr = text, model._condition(text, start)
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
