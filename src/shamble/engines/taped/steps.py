"""One step of the equations, as stages of a scan. All lanes step between the same knots."""

from collections.abc import Collection, Mapping, Sequence

from shamble.compile.tape import Stage
from shamble.engines.mixed.reactions import Reaction, Reactions, divisors
from shamble.engines.ode.conditioning import well_conditioned
from shamble.model.expressions.algebra import differentiate
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    substitute,
)
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.expressions.operators import COMPARISONS, DISCRETE, ORDERINGS

NOW, LENGTH = Name("@now"), Name("@length")
# Rates are read this far inside a step, so that they are never read across a switch at a knot.
INSIDE = Number(2e-9)
# For each stage of the classic Runge-Kutta method: how far along the step it is, and its weight.
RUNGE_KUTTA = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
# Up to this size the four stages are one instruction, which runs faster and compiles slower.
LARGEST_FUSED = 400
SHORTEST = Number(1e-12)


def step_stages(system: Reactions, unknown: Collection[str], is_euler: bool) -> list[Stage]:
    """From NOW, for LENGTH. The counters are added to. `unknown` has the constants that vary."""
    rates = [_limited(system, reaction) for reaction in system.reactions]
    if is_euler:
        derivatives = system.derivatives([substitute(rate, {TIME: NOW + INSIDE}) for rate in rates])
        moved = derivatives.items()
        return [{slot: call("max", Name(slot) + LENGTH * slope, ZERO) for slot, slope in moved}]
    switches = _Switches(system, rates, unknown)
    derivatives = system.derivatives([*map(switches.smoothed, rates)])
    stages = _runge_kutta(derivatives)
    if not system.groups and sum(slope.size for slope in derivatives.values()) <= LARGEST_FUSED:
        stages = [_fused(stages, system.slots)]
    return [switches.shares, *stages] if switches.shares else stages


def _limited(system: Reactions, reaction: Reaction) -> Expr:
    """A flow takes no more in a step than its source holds."""
    rate, everyone = well_conditioned(reaction.rate), system.totals[EVERYONE]
    if any(d != everyone and not d.names.isdisjoint(system.slots) for d in divisors(rate)):
        rate = system.defined_when_empty(reaction, rate)
    for name in system.overdrawn(reaction, reaction.rate):
        rate = call("min", rate, call("max", system.totals[name], ZERO) / (LENGTH + SHORTEST))
    return rate


def _runge_kutta(derivatives: Mapping[str, Expr]) -> list[Stage]:
    used = {name for slope in derivatives.values() for name in slope.names}
    stages: list[Stage] = []
    for number, (along, weight) in enumerate(RUNGE_KUTTA):
        time = NOW + Number(along) * LENGTH + Number(1 - 2 * along) * INSIDE
        point = {slot: Name(f"@point:{slot}") for slot in derivatives if number}
        stage = {}
        for slot, derivative in derivatives.items():
            slope = substitute(derivative, {**point, TIME: time})
            so_far = Name(f"@sum:{slot}" if number else slot) + Number(weight) * LENGTH * slope
            if number == len(RUNGE_KUTTA) - 1:
                stage[slot] = so_far
                continue
            stage[f"@sum:{slot}"] = so_far
            if slot in used:
                ahead = Number(RUNGE_KUTTA[number + 1][0])
                stage[f"@point:{slot}"] = Name(slot) + ahead * LENGTH * slope
        stages.append(stage)
    return stages


def _fused(stages: Sequence[Stage], kept: Collection[str]) -> Stage:
    values: dict[str, Expr] = {}
    for stage in stages:
        values |= {name: substitute(expr, values) for name, expr in stage.items()}
    return {name: values[name] for name in kept}


class _Switches:
    """A condition whose time no knot can mark counts for the share of the step in which it holds.

    So the step changes smoothly as the switch moves through it, and has a gradient in its time.
    """

    def __init__(self, system: Reactions, rates: list[Expr], unknown: Collection[str]) -> None:
        self.slots, self.unknown, self.groups = {*system.slots}, unknown, system.groups
        self.slopes = {TIME: ONE, **system.derivatives(rates)}
        self.shares: dict[str, Expr] = {}
        self.names: dict[Expr, Name] = {}

    def smoothed(self, expr: Expr) -> Expr:
        if not isinstance(expr, Call) or not self._moves(expr):
            return expr
        if expr.operator in ORDERINGS:
            return self._share(expr)
        arguments = [*map(self.smoothed, expr.arguments)]
        if expr.operator == "if" and self._is_condition(expr.arguments[0]):
            return call("mix", *arguments)
        if expr.operator in DISCRETE:
            if not self._is_condition(expr):
                return expr
            if expr.operator == "not":
                return ONE - arguments[0]
            return call("min" if expr.operator == "and" else "max", *arguments)
        return Call(expr.operator, tuple(arguments))

    def _moves(self, expr: Expr) -> bool:
        names = expr.names
        return bool(names & self.slots) or (TIME in names and not names.isdisjoint(self.unknown))

    def _is_condition(self, expr: Expr) -> bool:
        if isinstance(expr, Call) and expr.operator in ("and", "or", "not"):
            return all(map(self._is_condition, expr.arguments))
        return isinstance(expr, Call) and expr.operator in COMPARISONS

    def _share(self, ordering: Call) -> Name:
        if ordering not in self.names:
            low, high = ordering.arguments[:: 1 if "<" in ordering.operator else -1]
            first = high - low
            last = first + LENGTH * differentiate(first, self.slopes)
            crosses = call("<", first * last, ZERO)
            steady = call("if", first + last, call(">", first + last, ZERO), ordering)
            part = call("max", first, last) / call("abs", last - first)
            share = call("if", crosses, part, steady)
            row = self.groups.named_like(f"@share{len(self.names)}", share)
            self.names[ordering] = Name(row)
            self.shares[row] = substitute(share, {TIME: NOW + INSIDE})
        return self.names[ordering]
