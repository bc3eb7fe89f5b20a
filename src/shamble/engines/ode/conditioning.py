"""Rates in forms that keep their accuracy near zero, and the rounding error that is left."""

from collections.abc import Collection, Sequence

from shamble.engines.mixed.reactions import Reactions
from shamble.model.expressions.expression import ONE, ZERO, Call, Expr, Number, call, total
from shamble.model.expressions.names import TIME
from shamble.model.expressions.operators import DISCONTINUOUS, DISCRETE

# A trial step may carry a compartment this far below zero.
OVERSHOOT = Number(-1e-6)
# Below this, two terms of its series give 1 - exp(x) more accurately than the difference does.
SMALL_EXPONENT = Number(1e-5)
# Some hundred units in the last place, as the rate's own arguments are rounded too.
ROUNDING = Number(2e-14)


def well_conditioned(expr: Expr) -> Expr:
    """The same rate, but for roots of a hair below zero, and the rounding of 1 - exp(x)."""
    if not isinstance(expr, Call) or expr.operator in DISCONTINUOUS:
        return expr
    first, *others = map(well_conditioned, expr.arguments)
    match expr.operator, first, others:
        case "-", Number(1), [Call("exp", (x,)) as power]:
            series = -x * (ONE + x * Number(0.5))
            return call("if", _is_below(call("abs", x), SMALL_EXPONENT), series, ONE - power)
        case "**", _, [Number(power)] if power % 1 == 0:
            pass
        case "sqrt" | "**", _, _:
            first = call("if", _is_below(first, OVERSHOOT), first, call("max", ZERO, first))
    return call(expr.operator, first, *others)


def _is_below(a: Expr, b: Expr) -> Expr:
    """Written so that it is not taken for a switch."""
    return call("!=", call("min", a, b), b)


def rounding_errors(system: Reactions, rates: Sequence[Expr]) -> list[Expr]:
    """In each slot's derivative; or none at all, if no rate is a difference that can cancel."""
    varying, errors = {*system.slots, TIME}, {slot: list[Expr]() for slot in system.slots}
    for rate, reaction in zip(rates, system.reactions, strict=True):
        if size := _size_before_cancelling(rate, varying):
            for slot in reaction.changes:
                errors[slot].append(size)
    return [ROUNDING * total(terms) for terms in errors.values()] if any(errors.values()) else []


def _size_before_cancelling(expr: Expr, varying: Collection[str]) -> Expr | None:
    if not isinstance(expr, Call) or expr.names.isdisjoint(varying) or expr.operator in DISCRETE:
        return None
    arguments = expr.arguments
    found = [_size_before_cancelling(argument, varying) for argument in arguments]
    if not any(found) and expr.operator not in ("-", "log", "sin", "cos"):
        return None
    sizes = [size or call("abs", argument) for size, argument in zip(found, arguments, strict=True)]
    match expr.operator:
        case "+" | "-":
            return sizes[0] + sizes[1]
        case "min" | "max":
            return call("if", call("==", expr, arguments[0]), *sizes)
        case "*":
            return sizes[0] * sizes[1]
        case "/":
            return sizes[0] / call("abs", arguments[1])
        case "if" | "mix":
            return call(expr.operator, arguments[0], *sizes[1:])
        case "negate" | "abs":
            return sizes[0]
        case "log" | "sin" | "cos":
            return call("abs", expr) + ONE
    return None
