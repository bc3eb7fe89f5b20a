"""One adaptive step of Tsitouras's 5(4) Runge-Kutta pair, written round a model's own rates.

The step is generated with the model, as passes over whole rows of lanes, so it is all vectors.
From Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying
assumption" (2011).

Errors are judged relatively however small a slot is, since the next wave's timing depends on the
depth of a trough. The exception is a slot that is filling from nothing, whose first steps no method
can follow to a relative tolerance.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

from shamble.compile.codegen import Pass, Routine, each
from shamble.engines.mechanics.time_switches import MARGIN
from shamble.engines.mixed.program import Scheme
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.ode.conditioning import rounding_errors, well_conditioned
from shamble.engines.ode.rows import CONTROLS, GROUPS, TINY, assign, control, moved_to, rows_in
from shamble.engines.ode.state_switches import SwitchedSystem
from shamble.model.expressions.expression import ONE, ZERO, Expr, Name, Number, call, substitute
from shamble.model.expressions.names import TIME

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


# Up to this size the rates are written into each stage, which runs faster and compiles slower.
LARGEST_FUSED, MOST_SLOTS_FUSED = 400, 16
FAILED_ERROR = 1e10
"""The error ratio given to a step that produced NaN."""
# A slot starts filling when a step multiplies it by the first, which no accurate step of growth
# does. It has filled once a step multiplies it by less than the second, which any can follow.
LEAP, STEADY = 1000.0, 1.3
# A value this many of its tolerances below 0, or fewer, is 0.
NOISE = 100.0
# A counter's error is against one step's events. This makes it as strict as a compartment's.
STEPS_IN_A_COUNT = 4.0
# The next step aims a little under the tolerance, and is from a tenth to nine times as long.
SAFETY, MIN_FACTOR, NEGLIGIBLE_ERROR = 0.87, 0.1, 1e-4
# A step this much longer is taken if it would reach the stop.
STRETCH = 1.01
# A step is searched for crossings at this many points.
SAMPLES_IN_A_STEP = 6

now, step, stop, next_output, steps_to_check, atol, rtol, max_step = map(control, CONTROLS[:8])
flagged, before, taken, reached, error, fraction, margin, crossed = map(control, CONTROLS[8:])
state, point, derivative, start, dense_term, output, floor, rounding, carried, *K = map(
    each, ("state", *GROUPS)
)
SLOPES = [derivative, *K[1:]]
accepted = call("<=", error, ONE)
leaps = call(">=", call("abs", point), Number(LEAP) * call("abs", state))
floor_in_step = call("if", leaps, atol, floor)


def scheme(system: Reactions, rates: list[Expr]) -> Scheme:
    slots, rows = system.slots, system.rows
    switched = SwitchedSystem(system, [*map(well_conditioned, rates)])
    derivatives = switched.derivatives()
    at_point = Pass(_at(derivatives, moved_to(point, slots), slots, K[6]))
    roundings = rounding_errors(system, switched.rates)
    find_rounding = [Pass(_at(roundings, {}, slots, rounding))] if roundings else []
    a_step = [
        *_begin_step(system),
        *_stages(system, derivatives, switched.slide, at_point),
        *find_rounding,
        *_estimate_error(system, bool(roundings)),
        *_accept_or_reject(system),
        *_outputs(system),
        *(_search_for_crossings(switched, rows) if switched.rows else ()),
    ]
    to_point = assign({point: state}, rows)
    at_clock = _dense_output((Name(TIME) - before) / taken)
    differentiate = [to_point, *switched.slide, at_point, assign({derivative: K[6]}, rows)]
    differentiate += find_rounding
    to_output = assign({fraction: (next_output - before) / taken})
    throw = [to_point, *switched.throw(), assign({state: point}, rows)] if switched.rows else []
    return Scheme(
        groups={
            "controls": [control(name).name for name in CONTROLS],
            **{group: rows_in(each(group), slots) for group in GROUPS},
            "state_switches": switched.rows,
        },
        routines={
            "step": Routine(a_step, all_lanes=True),
            "derivative": Routine(differentiate),
            "restart": Routine([*throw, *differentiate]),
            "interpolate": Routine([assign({output: at_clock}, rows)]),
            "interpolate_all": Routine([to_output, *_outputs(system)], all_lanes=True),
            "margin_within_step": Routine([assign({point: at_clock}, rows), *switched.find_margin]),
            "margin_at_state": Routine([to_point, *switched.find_margin]),
        },
    )


def _at(
    exprs: Sequence[Expr], values: Mapping[str, Expr], slots: Sequence[str], into: Name
) -> dict[str, Expr]:
    found = (substitute(expr, values) for expr in exprs)
    return dict(zip(rows_in(into, slots), found, strict=True))


def _increment(weights: Sequence[float], derivatives: Sequence[Expr]) -> Expr:
    terms = (Number(weight) * k for weight, k in zip(weights, derivatives, strict=False))
    return taken * reduce(Expr.__add__, terms)


def _on_counters(system: Reactions, values: Mapping[Name, Expr]) -> Iterator[Pass]:
    if system.counters:
        yield assign(values, system.rows - system.first_counter, system.first_counter)


def _set_time(time: Expr) -> Pass:
    return assign({Name(TIME): call("least", time, stop * Number(1 - MARGIN))})


def _begin_step(system: Reactions) -> Iterator[Pass]:
    arrives = call(">=", now + Number(STRETCH) * step, stop)
    length, end = call("if", arrives, stop - now, step), call("if", arrives, stop, now + step)
    yield assign({taken: length, reached: end, error: ZERO})
    # A counter starts each step from 0, so that a tiny count is not lost beside a large one.
    yield from _on_counters(system, {carried: carried + state, state: ZERO})


def _stages(
    system: Reactions, derivatives: list[Expr], slide: list[Pass], at_point: Pass
) -> Iterator[Pass]:
    """Find the six derivatives after the first, and leave the step's end in `point`."""

    slots = system.slots

    def for_slot(template: Expr, slot: str) -> Expr:
        return substitute(template, {g.name: Name(rows_in(g, [slot])[0]) for g in (state, *SLOPES)})

    size = sum(expr.size for expr in derivatives)
    is_fused = size <= LARGEST_FUSED and len(slots) <= MOST_SLOTS_FUSED and not slide
    uses_time = bool(slide) or any(TIME in expr.names for expr in derivatives)
    for stage, weights in enumerate(A, start=1):
        if uses_time:
            yield _set_time(now + Number(sum(weights)) * taken)
        trial = state + _increment(weights, SLOPES)
        to_trial = [assign({point: trial}, system.rows), *slide]
        if system.groups:
            yield from (*to_trial, Pass(_at(derivatives, moved_to(point, slots), slots, K[stage])))
        elif is_fused:
            values = {slot: for_slot(trial, slot) for slot in slots}
            found = _at(derivatives, values, slots, K[stage])
            if stage == 6:
                found |= zip(rows_in(point, slots), values.values(), strict=True)
            yield Pass(found)
        else:
            yield from (*to_trial, at_point, assign({K[stage]: K[6]}, system.rows))


def _estimate_error(system: Reactions, has_rounding: bool) -> Iterator[Pass]:
    def against(tolerance: Expr) -> dict[Name, Expr]:
        tolerance = tolerance + taken * rounding if has_rounding else tolerance
        ratio = _increment(ERROR, SLOPES) * call("rough 1/x", tolerance)
        # The worst slot decides, so that adding an empty compartment changes nothing.
        worst = call("most", error, call("least", call("abs", ratio), Number(FAILED_ERROR)))
        return {error: worst, dense_term: _increment(DENSE_WEIGHTS, SLOPES)}

    size = call("most", call("abs", state), call("abs", point))
    yield assign(against(floor_in_step + rtol * size), system.first_counter)
    is_steady = call("<=", call("abs", K[6]), Number(STEADY) * call("abs", derivative))
    own_floor = call("if", call("and", K[6], is_steady), Number(TINY), atol)
    relative = Number(STEPS_IN_A_COUNT) * rtol * call("abs", point)
    yield from _on_counters(system, against(own_floor + relative))


def _accept_or_reject(system: Reactions) -> Iterator[Pass]:
    is_real = call(
        "or", call(">", point, Number(NOISE * TINY)), call("<", point, Number(-NOISE) * atol)
    )
    has_filled = call("<", call("abs", point), Number(STEADY) * call("abs", state))
    moved = {
        state: call("if", accepted, call("if", is_real, point, ZERO), state),
        derivative: call("if", accepted, K[6], derivative),
        floor: call("if", accepted, call("if", has_filled, Number(TINY), floor_in_step), floor),
    }
    yield assign({**moved, start: state, K[0]: derivative}, system.rows)
    # A fourth root steers as well as the textbook's fifth, and costs only a shift.
    growth = Number(SAFETY) * call("rough 1/x**0.25", error + Number(NEGLIGIBLE_ERROR))
    passed_output = call("and", accepted, call(">=", reached, next_output))
    controls = {
        now: call("if", accepted, reached, now),
        step: call("least", taken * call("most", growth, Number(MIN_FACTOR)), max_step),
        steps_to_check: steps_to_check - ONE,
        flagged: call("or", passed_output, call("<=", steps_to_check, ONE)),
        before: now,
        fraction: (next_output - now) / taken,
    }
    yield assign(controls)


def _search_for_crossings(switched: SwitchedSystem, rows: int) -> Iterator[Pass]:
    """From the step's end backwards, so that the earliest is the one that is kept."""
    is_past = call("and", accepted, call("<", margin, ZERO))
    at_sample = [
        _set_time(before + fraction * taken),
        assign({point: _dense_output(fraction)}, rows),
        *switched.find_margin,
        assign({crossed: call("if", is_past, fraction, crossed)}),
    ]
    yield assign({crossed: ZERO})
    for sample in range(SAMPLES_IN_A_STEP, 0, -1):
        yield from (assign({fraction: Number(sample / SAMPLES_IN_A_STEP)}), *at_sample)
    yield assign({flagged: call("or", flagged, crossed)})


def _outputs(system: Reactions) -> Iterator[Pass]:
    """A compartment that is below 0 only by the solver's error is 0."""
    value = _dense_output(fraction)
    lowest = call("if", call("<=", value, Number(-NOISE) * atol), value, ZERO)
    yield assign({output: call("most", lowest, value)}, system.first_counter)
    yield from _on_counters(system, {output: value})


def _dense_output(share: Expr) -> Expr:
    """The state a share of the way along the step just accepted."""
    left = ONE - share
    rise = state - start
    bow = taken * K[0] - rise
    twist = rise - taken * derivative - bow
    curve = rise + left * (bow + share * (twist + left * dense_term))
    return start + share * curve
