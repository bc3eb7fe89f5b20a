"""Simplifying and differentiating expressions."""

import math
from collections.abc import Collection, Iterable, Mapping

from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    evaluate,
    total,
)
from shamble.model.expressions.operators import DISCRETE

HALF = Number(0.5)


def folded(operator: str, *arguments: Expr) -> Expr:
    """The operation, simplified by whatever is a number. Here 0 times anything is 0."""
    first, last = arguments[0], arguments[-1]
    if operator in ("if", "mix") and isinstance(first, Number):
        return arguments[1] if first.value else last
    if operator in ("if", "mix") and arguments[1] == last:
        return last
    if operator == "along":
        return last if last == ZERO else Call(operator, arguments)
    if operator == "stack":
        return Call(operator, arguments)
    if (operator in ("*", "and") and ZERO in arguments) or (operator == "/" and first == ZERO):
        return ZERO
    if all(isinstance(arg, Number) for arg in arguments):
        return Number(float(evaluate(Call(operator, arguments), {})))
    match operator:
        case "+":
            return first + last
        case "-":
            return first - last
        case "*":
            return first * last
    return Call(operator, arguments)


def assuming(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """As `substitute`, but simplified."""
    if expr.names.isdisjoint(values):
        return expr
    if isinstance(expr, Name):
        return values[expr.name]
    assert isinstance(expr, Call)
    return folded(expr.operator, *(assuming(arg, values) for arg in expr.arguments))


def folded_sum(terms: Iterable[Expr]) -> Expr:
    return total([term for term in terms if term != ZERO])


def vanishes(rate: Expr, names: Collection[str]) -> bool:
    """Whether its form shows that a rate is not above 0 when these are all 0."""

    def at_zero(expr: Expr) -> Expr:
        if not isinstance(expr, Call) or expr.names.isdisjoint(names):
            return ZERO if expr.names and expr.names <= {*names} else expr
        arguments = [*map(at_zero, expr.arguments)]
        if expr.operator == "min" and ZERO in arguments:
            return ZERO
        if expr.operator == "**" and arguments[0] == ZERO:
            return ZERO
        # A condition is held while a step is taken, so it cannot be relied on to stop a flow.
        return expr if expr.operator in DISCRETE else folded(expr.operator, *arguments)

    return at_zero(rate) == ZERO


def differentiate(expr: Expr, changes: Mapping[str, Expr]) -> Expr:
    """Its rate of change, between jumps, while these names change at these rates."""
    if expr.names.isdisjoint(changes):
        return ZERO
    if isinstance(expr, Name):
        return changes[expr.name]
    assert isinstance(expr, Call)
    if expr.operator in DISCRETE:
        return ZERO
    inner = [differentiate(arg, changes) for arg in expr.arguments]
    match expr.operator:
        case "+" | "-" | "negate":
            return folded(expr.operator, *inner)
        case "if" | "mix" | "along":
            return folded(expr.operator, expr.arguments[0], *inner[1:])
        case "min" | "max":
            is_first = call("<=" if expr.operator == "min" else ">=", *expr.arguments)
            return folded("if", is_first, *inner)
    return folded_sum(folded("*", *pair) for pair in zip(partials(expr), inner, strict=True))


def partials(expr: Call) -> list[Expr]:
    """Its derivative in each argument, for an operator that is smooth and is no sum."""
    a, b = expr.arguments[0], expr.arguments[-1]
    match expr.operator:
        case "*":
            return [b, a]
        case "/":
            return [ONE / b, -expr / b]
        case "%":
            return [ONE, -call("floor", a / b)]
        case "**":
            return [b * call("**", a, folded("-", b, ONE)), expr * call("log", a)]
    derivatives = {
        "exp": expr,
        "log": ONE / a,
        "sqrt": HALF / expr,
        "abs": call("if", call("<", a, ZERO), -ONE, ONE),
        "sin": call("cos", a),
        "cos": -call("sin", a),
        "tanh": ONE - expr * expr,
        "lgamma": call("digamma", a),
        "normal_cdf": call("exp", -HALF * a * a) * Number((2 * math.pi) ** -0.5),
    }
    return [derivatives[expr.operator]]
