"""Finding the next moment at which a rate jumps, or may hide a pulse, by interval bisection.

A solver that stops at each of these meets every pulse, however briefly it lasts.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import Routine, one_lane
from shamble.compile.jit import call as run
from shamble.compile.jit import inline, subroutine
from shamble.model.expressions.bounds import Interval, bounds
from shamble.model.expressions.expression import (
    DISCRETE,
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    total,
)
from shamble.model.groups.groups import Groups

ROWS = ("next", "resolution", "from", "to", "may_switch")
NEXT_SWITCH, RESOLUTION, FROM, TO, MAY_SWITCH = range(len(ROWS))
# A switch is placed to this share of its time, so it counts as the same moment as an output there.
PRECISION = 2.5e-13
# Rates are read this far inside a stretch, so that they are never read across a switch.
MARGIN, MARGIN_AT_ZERO = 4e-12, 1e-14
# Intervals can never settle a condition such as t - t >= 0, so stops come no closer than this.
COARSEST = 0.01
FIRST_WIDTH, FOR_EVER = 4.0, 1e12
MOST_PROBES = 10_000
# A bell such as exp(-x**2) gets a stop each time that it has risen by e to this power.
RISE_BETWEEN_STOPS, FURTHEST_TAIL = Number(10.0), Number(30.0)
GENTLE_POWERS = range(-8, 9)


def time_switches(rates: Iterable[Expr], constants: Collection[str]) -> list[Expr]:
    """Step functions of time alone. While none changes, the rates are smooth and have no spike."""
    known = {*constants, TIME}

    def within(expr: Expr) -> Iterator[Expr]:
        if not isinstance(expr, Call) or TIME not in expr.names:
            return
        if expr.operator in DISCRETE and expr.names <= known:
            yield expr
            return
        yield from (
            each for each in _indicators(expr) if TIME in each.names and each.names <= known
        )
        for argument in expr.arguments:
            yield from within(argument)

    return [*dict.fromkeys(each for rate in rates for each in within(rate))]


def _indicators(expr: Call) -> Iterator[Expr]:
    a, b = expr.arguments[0], expr.arguments[-1]
    match expr.operator:
        case "%":
            yield call("floor", a / b)
        case "if":
            yield call("!=", a, ZERO)
        case "min" | "max":
            yield call("<", a, b)
        case "abs" | "tanh":
            yield call("<", a, ZERO)
        case "*" if a == b:
            yield call("<", a, ZERO)
        case "exp":
            yield _level(a)
        case "**":
            yield call("<", a, ZERO)
            if not (isinstance(b, Number) and b.value // 1 in GENTLE_POWERS):
                yield _level(b * call("log", call("abs", a)))


def _level(exponent: Expr) -> Expr:
    """Centred on 0, which is where most exponents start, or peak."""
    return call(
        "round",
        call("max", call("min", exponent, FURTHEST_TAIL), -FURTHEST_TAIL) / RISE_BETWEEN_STOPS,
    )


def switch_rows() -> list[str]:
    return [f"@switch:{row}" for row in ROWS]


def switch_routine(switches: Sequence[Expr], groups: Groups) -> Routine:
    rows = switch_rows()
    window = Interval(Name(rows[FROM]), Name(rows[TO]))
    differs = [call("!=", *bounds(each, TIME, window)) for each in switches]
    return one_lane({rows[MAY_SWITCH]: groups.total(total(differs))}, is_exact=True)


@inline
def just_after(time: float) -> float:
    return time * (1 + MARGIN) + MARGIN_AT_ZERO


@inline
def just_before(time: float) -> float:
    return time * (1 - MARGIN)


@subroutine
def find_next_switch(routine: int, memory: Floats, rows: Floats, lane: int, now: float) -> None:
    """Lengthen the interval while it surely has no switch, and halve it while it may."""
    start = rows[FROM, lane] = (now + just_after(now)) / 2
    finest = PRECISION * (now + MARGIN_AT_ZERO / MARGIN)
    resolution, width = max(rows[RESOLUTION, lane], finest), FOR_EVER
    for probe in range(MOST_PROBES):
        rows[TO, lane] = rows[FROM, lane] + width
        run(routine, memory, lane)
        if not rows[MAY_SWITCH, lane]:
            rows[FROM, lane] = np.inf if probe == 0 else rows[TO, lane]
            width *= 2
        elif width > max(resolution, PRECISION * rows[FROM, lane]):
            width = FIRST_WIDTH if probe == 0 else width / 2
        else:
            rows[FROM, lane] = rows[TO, lane]
            break
        if rows[FROM, lane] > FOR_EVER:
            break
    rows[NEXT_SWITCH, lane] = rows[FROM, lane]
    is_unsettled = rows[FROM, lane] - start <= 2 * resolution
    rows[RESOLUTION, lane] = min(8 * resolution, COARSEST) if is_unsettled else 0.0
