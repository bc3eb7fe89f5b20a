"""Bounds on an expression while one name ranges over an interval, by interval arithmetic."""

import math
from functools import reduce
from typing import NamedTuple

from shamble.model.expressions.expression import ONE, ZERO, Call, Expr, Name, Number, call
from shamble.model.expressions.operators import ROUNDINGS

INFINITY = Number(math.inf)
RISING = ("exp", "log", "sqrt", "tanh", *ROUNDINGS)


class Interval(NamedTuple):
    low: Expr
    high: Expr

    def negated(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def truth(self) -> "Interval":
        """Whether it is surely, and whether possibly, other than 0."""
        surely = call("or", call(">", self.low, ZERO), call("<", self.high, ZERO))
        return Interval(surely, call("or", call("!=", self.low, ZERO), call("!=", self.high, ZERO)))

    def denied(self) -> "Interval":
        return Interval(call("not", self.high), call("not", self.low))


def bounds(expr: Expr, name: str, over: Interval) -> Interval:
    """True bounds, which tighten as the interval shrinks. They may be infinite or NaN."""
    if name not in expr.names:
        return Interval(expr, expr)
    if isinstance(expr, Name):
        return over
    assert isinstance(expr, Call)
    return _apply(expr.operator, [bounds(argument, name, over) for argument in expr.arguments])


def _apply(operator: str, ranges: list[Interval]) -> Interval:
    a, b = ranges[0], ranges[-1]
    match operator:
        case "+" | "min" | "max":
            return Interval(call(operator, a.low, b.low), call(operator, a.high, b.high))
        case "-":
            return Interval(a.low - b.high, a.high - b.low)
        case "along":  # whose matrix has nothing below 0
            return Interval(*(call(operator, a.low, end) for end in b))
        case "negate":
            return a.negated()
        case "*":
            return _corners("*", a, b)
        case "/":
            return _unless(_straddles_zero(b), _corners("/", a, b))
        case "**":
            return _power(a, b)
        case "abs":
            nearest = call("max", call("max", a.low, -a.high), ZERO)
            return Interval(nearest, call("max", -a.low, a.high))
        case "%":
            return _remainder(a, b)
        case "sin" | "cos":
            return _wave(operator, a)
        case "<" | "<=":
            return Interval(call(operator, a.high, b.low), call(operator, a.low, b.high))
        case ">" | ">=":
            return Interval(call(operator, a.low, b.high), call(operator, a.high, b.low))
        case "!=":
            return _apply("-", ranges).truth()
        case "==":
            return _apply("-", ranges).truth().denied()
        case "not":
            return a.truth().denied()
        case "and" | "or":
            return _apply("min" if operator == "and" else "max", [a.truth(), b.truth()])
        case "if":
            return _choice(a.truth(), ranges[1], b)
    assert operator in RISING
    low = call("max", a.low, ZERO) if operator in ("log", "sqrt") else a.low
    return Interval(call(operator, low), call(operator, a.high))


def _ends(span: Interval) -> list[Expr]:
    return [span.low] if span.low is span.high else [*span]


def _corners(operator: str, a: Interval, b: Interval) -> Interval:
    corners = [call(operator, x, y) for x in _ends(a) for y in _ends(b)]
    return Interval(*(reduce(lambda x, y: call(pick, x, y), corners) for pick in ("min", "max")))


def _straddles_zero(span: Interval) -> Expr:
    return call("and", call("<", span.low, ZERO), call(">", span.high, ZERO))


def _unless(unbounded: Expr, span: Interval) -> Interval:
    return Interval(
        call("if", unbounded, -INFINITY, span.low), call("if", unbounded, INFINITY, span.high)
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    """A power is monotonic on either side of 0, so only 0 itself adds to the corners."""
    corners, straddles = _corners("**", base, exponent), _straddles_zero(base)
    low = call("if", straddles, call("min", corners.low, ZERO), corners.low)
    return _unless(
        call("and", straddles, call("<", exponent.low, ZERO)), Interval(low, corners.high)
    )


def _choice(test: Interval, yes: Interval, no: Interval) -> Interval:
    def pick(either: str, if_yes: Expr, if_no: Expr) -> Expr:
        return call(
            "if", test.low, if_yes, call("if", test.high, call(either, if_yes, if_no), if_no)
        )

    return Interval(pick("min", yes.low, no.low), pick("max", yes.high, no.high))


def _wave(operator: str, angle: Interval) -> Interval:
    def passes(turns: float) -> Expr:
        low, high = (end / Number(2 * math.pi) - Number(turns) for end in angle)
        return call(">=", call("floor", high), call("ceil", low))

    crest = 0.25 if operator == "sin" else 0.0
    ends = [call(operator, end) for end in angle]
    return Interval(
        call("if", passes(crest + 0.5), -ONE, call("min", *ends)),
        call("if", passes(crest), ONE, call("max", *ends)),
    )


def _remainder(a: Interval, b: Interval) -> Interval:
    widest = Interval(call("min", b.low, ZERO), call("max", b.high, ZERO))
    if b.low is b.high:
        inside = Interval(call("%", a.low, b.low), call("%", a.high, b.low))
        is_short = call("<", a.high - a.low, call("abs", b.low) * Number(0.5))
        is_unbroken = call("and", is_short, call("<=", *inside))
    else:
        whole = _apply("floor", [_apply("/", [a, b])])
        inside = _apply("-", [a, _corners("*", b, whole)])
        is_unbroken = call("==", *whole)
    return Interval(*(call("if", is_unbroken, x, y) for x, y in zip(inside, widest, strict=True)))
