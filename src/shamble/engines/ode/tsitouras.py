"""One adaptive step of Tsitouras's 5(4) Runge-Kutta pair, written round a model's own rates.

The step is generated with the model, as passes over whole rows of lanes, so it is all vectors.
From Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying
assumption" (2011).
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

from shamble.compile.codegen import Pass, Routine, each, one_lane
from shamble.engines.mixed.program import Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.model.expression import ONE, TIME, ZERO, Call, Expr, Name, Number, call, substitute

A = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
     -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
     2.324710524099774),
)  # fmt: skip
ERROR = (
    -0.001780011052225777, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629,
    0.5823571654525552, -0.45808210592918697, 1 / 66,
)  # fmt: skip
# Within a step, the solution is the cubic through its ends plus this blend times θ²(1 - θ)².
DENSE_WEIGHTS = (
    -1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902, 47.37952196281928,
    -34.87065786149661, 2.5,
)  # fmt: skip

# A rate may jump at a stop, so it is evaluated a rounding error to one side of it.
JUST_BEFORE = 1 - 4e-16
JUST_AFTER = 1 + 4e-16
# Up to this size the rates are written into each stage, which runs faster and compiles slower.
LARGEST_FUSED = 400
FAILED_ERROR = 1e10
"""The error ratio given to a step that produced NaN."""

CONTROLS = (
    "now",  # the lane's time
    "step",  # the next step to try
    "stop",  # no step may cross this time
    "next_output",  # the next result or stop
    "steps_to_check",  # steps left until the next check for stiffness
    "atol",  # the absolute error allowed
    "rtol",
    "max_step",  # the longest step allowed
    "flagged",  # 1 if the lane has passed `next_output` or run out of `steps_to_check`
    "before",  # the time at which the last step began
    "taken",  # the last step's length
    "reached",  # its end
    "error",  # its error, against the tolerance
    "fraction",  # how far along it `next_output` lies
)
(
    now,
    step,
    stop,
    next_output,
    steps_to_check,
    atol,
    rtol,
    max_step,
    flagged,
    before,
    taken,
    reached,
    error,
    fraction,
) = (Name(f"@{control}") for control in CONTROLS)
GROUPS = (
    "point",
    "derivative",
    "start",
    "dense_term",
    "output",
    *(f"k{stage}" for stage in range(7)),
)
state, point, derivative, start, dense_term, output, *K = map(each, ("state", *GROUPS))


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    """Between steps, `derivative` is the derivative at `state`. After a good one, `start`, `k0` and `dense_term`
    describe the curve just followed, and `output` is its value at `next_output`."""
    slots, rows = system.slots, len(system.slots)
    derivatives = system.derivatives([*map(_forgive_overshoot, rates)])
    step_passes = [*_try_step(slots, derivatives), *_accept_or_reject(rows)]
    return Scheme(
        groups={
            "controls": [f"@{control}" for control in CONTROLS],
            **{group: _rows(each(group), slots) for group in GROUPS},
        },
        routines={
            "step": Routine([*step_passes, _interpolate(fraction, rows)], all_lanes=True),
            "derivative": one_lane(dict(zip(_rows(derivative, slots), derivatives, strict=True))),
            "interpolate": Routine([_interpolate((Name(TIME) - before) / taken, rows)]),
        },
        stops_at_switches=True,
    )


def _rows(group: Name, slots: Sequence[str]) -> list[str]:
    return [slot if group == state else f"{group.name}:{slot}" for slot in slots]


def _assign(values: Mapping[Name, Expr], rows: int = 1) -> Pass:
    return Pass({name.name: value for name, value in values.items()}, rows)


def _blend(weights: Sequence[float], derivatives: Sequence[Expr]) -> Expr:
    terms = (Number(weight) * k for weight, k in zip(weights, derivatives, strict=False))
    return taken * reduce(Expr.__add__, terms)


def _try_step(slots: list[str], derivatives: list[Expr]) -> Iterator[Pass]:
    arrives = call(">=", now + Number(1.01) * step, stop)
    yield _assign(
        {
            taken: call("if", arrives, stop - now, step),
            reached: call("if", arrives, stop, now + step),
            error: ZERO,
        }
    )
    found = [derivative, *K[1:]]
    yield from _stages(slots, derivatives, found)
    size = call("most", call("abs", state), call("abs", point))
    ratio = _blend(ERROR, found) * call("rough 1/x", atol + rtol * size)
    # The worst slot decides, so that adding an empty compartment changes nothing.
    worst = call("most", error, call("least", call("abs", ratio), Number(FAILED_ERROR)))
    yield _assign({error: worst, dense_term: _blend(DENSE_WEIGHTS, found)}, len(slots))


def _stages(slots: list[str], derivatives: list[Expr], found: list[Name]) -> Iterator[Pass]:
    """Find the six derivatives after the first, and leave the step's end in `point`."""

    def derivatives_at(values: Sequence[Expr], into: Name) -> dict[str, Expr]:
        moved = dict(zip(slots, values, strict=True))
        return dict(
            zip(_rows(into, slots), (substitute(s, moved) for s in derivatives), strict=True)
        )

    def for_slot(template: Expr, slot: str) -> Expr:
        return substitute(template, {g.name: Name(_rows(g, [slot])[0]) for g in (state, *found)})

    small = sum(expr.size for expr in derivatives) <= LARGEST_FUSED and len(slots) <= 16
    shared = Pass(derivatives_at([*map(Name, _rows(point, slots))], into=K[6]))
    for stage, weights in enumerate(A, start=1):
        if any(TIME in expr.names for expr in derivatives):
            time = now + Number(sum(weights)) * taken
            yield _assign({Name(TIME): call("least", time, stop * Number(JUST_BEFORE))})
        trial = state + _blend(weights, found)
        if small:
            values = [for_slot(trial, slot) for slot in slots]
            end = dict(zip(_rows(point, slots), values, strict=True)) if stage == 6 else {}
            yield Pass(derivatives_at(values, into=K[stage]) | end)
        else:
            yield _assign({point: trial}, len(slots))
            yield shared
            yield _assign({K[stage]: K[6]}, len(slots))


def _accept_or_reject(rows: int) -> Iterator[Pass]:
    good = call("<=", error, ONE)
    moved = {state: call("if", good, point, state), derivative: call("if", good, K[6], derivative)}
    yield _assign({**moved, start: state, K[0]: derivative}, rows)
    # A fourth root steers as well as the textbook's fifth, and costs only a shift.
    growth = Number(0.87) * call("rough 1/x**0.25", error + Number(1e-4))
    passed_output = call("and", good, call(">=", reached, next_output))
    yield _assign(
        {
            now: call("if", good, reached, now),
            step: call("least", taken * call("most", growth, Number(0.1)), max_step),
            steps_to_check: steps_to_check - ONE,
            flagged: call("or", passed_output, call("<=", steps_to_check, ONE)),
            before: now,
            fraction: (next_output - now) / taken,
        }
    )


def _interpolate(share: Expr, rows: int) -> Pass:
    """The state a share of the way along the step just accepted."""
    left = ONE - share
    rise = state - start
    bow = taken * K[0] - rise
    twist = rise - taken * derivative - bow
    curve = rise + left * (bow + share * (twist + left * dense_term))
    return _assign({output: start + share * curve}, rows)


def _forgive_overshoot(expr: Expr) -> Expr:
    """Let a root take a compartment that a trial step has carried a hair below zero."""
    if not isinstance(expr, Call):
        return expr
    base, *others = map(_forgive_overshoot, expr.arguments)
    whole_power = bool(others) and isinstance(others[0], Number) and others[0].value % 1 == 0
    if expr.operator == "sqrt" or (expr.operator == "**" and not whole_power):
        base = call("if", call("<", base, Number(-1e-6)), base, call("most", ZERO, base))
    return call(expr.operator, base, *others)
