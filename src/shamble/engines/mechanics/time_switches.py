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
from shamble.model.expressions.expression import ZERO, Call, Expr, Name, Number, call, total
from shamble.model.expressions.names import TIME
from shamble.model.expressions.operators import DISCRETE
from shamble.model.groups.groups import Groups

SWITCH_ROWS = [f"@switch:{row}" for row in ("next", "resolution", "from", "to", "may_switch")]
NEXT_SWITCH, RESOLUTION, FROM, TO, MAY_SWITCH = range(len(SWITCH_ROWS))
# A switch is placed to this share of its time, so it counts as the same moment as an output there.
PRECISION = 2.5e-13
# Rates are read this far inside a stretch, so that they are never read across a switch.
MARGIN, MARGIN_AT_ZERO = 4e-12, 1e-14
# Intervals can never settle a condition such as t - t >= 0, so stops come no closer than this.
COARSEST = 0.01
FIRST_WIDTH, FOR_EVER = 4.0, 1e12  # days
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
        for switch in _indicators(expr):
            if TIME in switch.names and switch.names <= known:
                yield switch
        for argument in expr.arguments:
            yield from within(argument)

    return [*dict.fromkeys(switch for rate in rates for switch in within(rate))]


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
    clipped = call("max", call("min", exponent, FURTHEST_TAIL), -FURTHEST_TAIL)
    return call("round", clipped / RISE_BETWEEN_STOPS)


def may_switch(switch: Expr) -> Expr:
    """Whether its bounds differ between the times in the rows FROM and TO."""
    window = Interval(Name(SWITCH_ROWS[FROM]), Name(SWITCH_ROWS[TO]))
    return call("!=", *bounds(switch, TIME, window))


def switch_routine(switches: Sequence[Expr], groups: Groups) -> Routine:
    differs = groups.total(total([*map(may_switch, switches)]))
    return one_lane({SWITCH_ROWS[MAY_SWITCH]: differs}, is_exact=True)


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
