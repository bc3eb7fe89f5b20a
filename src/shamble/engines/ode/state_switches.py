"""Rates that switch on the state, such as a lockdown while I > 200, or doses while S > 0.

A switch is held during a step, so that the rates are smooth, and is thrown where the step crosses
its threshold. If both of its positions drive the state back there, the state slides along the
threshold, with the rates mixed in the share that keeps it there (Filippov, "Differential Equations
with Discontinuous Righthand Sides"). A switch that acts only through another compartment makes
ever quicker swings, and slides once those are within the tolerance.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial, reduce
from graphlib import CycleError, TopologicalSorter

from shamble.compile.codegen import Pass, each
from shamble.engines.mixed.reactions import Reaction, Reactions
from shamble.engines.ode.rows import assign, control, moved_to
from shamble.model.expressions.algebra import assuming, differentiate, folded, folded_sum
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    substitute,
    walk,
)
from shamble.model.expressions.names import EACH, TIME
from shamble.model.expressions.operators import ORDERINGS, ROUNDINGS
from shamble.model.groups.groups import Groups

HELD, SLIDING, TIED = map(Number, (0.0, 1.0, 2.0))
"""A switch is tied while the state rests exactly on its threshold."""
FIELDS = ("weight", "mode", "level", "tie", "slack", "margin")
# In relative tolerances: how far a sliding state may drift, and how small swings must be to slide.
DRIFT = Number(100.0)
# A state this near a threshold, relatively, is on it.
TOUCHING = Number(1e-10)
SWEEPS_IF_CIRCULAR = 8  # Gauss-Seidel sweeps
point = each("point")


class Switch:
    """Its value is `level` below the threshold, and one more above it."""

    def __init__(self, number: int, operator: str, a: Expr, b: Expr, groups: Groups) -> None:
        """Each cell has its own, if they could differ."""
        self.operator, self.a, self.b = operator, a, b
        self.rows = [groups.named_like(f"@switch{number}:{field}", a, b) for field in FIELDS]
        self.weight, self.mode, self.level, self.tie, self.slack, self.margin = map(Name, self.rows)
        offset = {"floor": 1.0, "round": 0.5}.get(operator, 0.0)
        self.threshold = self.level + Number(offset) if operator in ROUNDINGS else b
        self.gap = a - self.threshold
        self.is_sliding = call("==", self.mode, SLIDING)
        self.derivatives: list[Expr] = []
        """Of the gap, up to the first that depends on the weight; or only the first."""

    @property
    def can_slide(self) -> bool:
        return self.weight.name in self.derivatives[-1].names

    def drives(self) -> tuple[Expr, Expr]:
        """That derivative, with the switch down and with it up."""
        down, up = (assuming(self.derivatives[-1], {self.weight.name: w}) for w in (ZERO, ONE))
        return down, up

    def share(self) -> Expr:
        down, up = self.drives()
        return call("if", call(">", down, up), down / (down - up), ZERO)

    def value(self) -> Expr:
        above = call("if", self.weight, ONE, self.tie)
        return self.level + above if self.operator in ROUNDINGS else above

    def if_sliding(self, sliding: Expr, otherwise: Expr) -> Expr:
        return call("if", self.is_sliding, sliding, otherwise)


class SwitchedSystem:
    """The rates with their switches as rows, and the passes that work those. All read `point`."""

    def __init__(self, system: Reactions, rates: Sequence[Expr]) -> None:
        self.system, self.slots = system, {*system.slots}
        self.switches: dict[tuple[str, Expr, Expr], Switch] = {}
        held = [*map(self._hold, map(self._guard, system.reactions, rates))]
        self.rates = [*map(self._mix, held)]
        for switch in self.switches.values():
            switch.gap = self._mix(switch.gap)
            switch.derivatives = [self._rate_of(switch.gap)]
            if not switch.can_slide:
                second = self._rate_of(switch.derivatives[0])
                if switch.weight.name in second.names:
                    switch.derivatives.append(second)
        self.rows = [row for switch in self.switches.values() for row in switch.rows]

    def _guard(self, reaction: Reaction, rate: Expr) -> Expr:
        """A flow at a fixed rate stops when its source is empty."""
        guarded = self.system.defined_when_empty(reaction, rate)
        for name in self.system.overdrawn(reaction, rate):
            backwards = call("if", call("==", guarded, guarded), call("min", guarded, ZERO), ZERO)
            guarded = call("if", call(">", self.system.totals[name], ZERO), guarded, backwards)
        return guarded

    def _hold(self, expr: Expr) -> Expr:
        if not isinstance(expr, Call) or expr.names.isdisjoint(self.slots):
            return expr
        operator, arguments = expr.operator, tuple(map(self._hold, expr.arguments))
        a, b = arguments[0], arguments[-1]
        jumps = operator in (*ORDERINGS, *ROUNDINGS, "%")
        if not jumps or (a.names | b.names).isdisjoint(self.slots):
            return Call(operator, arguments)
        if operator == "%":
            return a - b * self._switch("floor", a / b, ZERO).value()
        if operator in ROUNDINGS:
            return self._switch(operator, a, ZERO).value()
        if a.names.isdisjoint(self.slots) or (">", b, a) in self.switches:
            operator, a, b = operator.translate(str.maketrans("<>", "><")), b, a
        switch = self._switch(">", a, b)
        is_above = switch.value() if operator in (">=", "<") else switch.weight
        return is_above if ">" in operator else ONE - is_above

    def _switch(self, operator: str, a: Expr, b: Expr) -> Switch:
        new = Switch(len(self.switches), operator, a, b, self.system.groups)
        return self.switches.setdefault((operator, a, b), new)

    def _mix(self, expr: Expr) -> Expr:
        for switch in self.switches.values():
            expr = _linear_in(switch.weight, expr)
        return expr

    def _rate_of(self, expr: Expr) -> Expr:
        """Reaction by reaction, so that what a reaction conserves cancels exactly."""
        terms = [differentiate(expr, {TIME: ONE})]
        if self.system.groups:  # a sum over cells does not commute with a rate
            return folded_sum([*terms, differentiate(expr, self.system.derivatives(self.rates))])
        for rate, reaction in zip(self.rates, self.system.reactions, strict=True):
            changes = {slot: Number(float(change)) for slot, change in reaction.changes.items()}
            terms.append(folded("*", rate, differentiate(expr, changes)))
        return folded_sum(terms)

    def _pinned(self, switch: Switch) -> list[str]:
        """The slots that stay exactly as they are while it slides."""
        if switch.b.names & {*self.slots, TIME} or not switch.can_slide or switch.derivatives[1:]:
            return []
        for name, slots in self.system.stages.items():
            is_alone = len(slots) == 1 or switch.threshold == ZERO
            if is_alone and self.system.totals[name] == switch.a:
                return slots
        return []

    def derivatives(self) -> list[Expr]:
        found = self.system.derivatives(self.rates)
        for switch in self.switches.values():
            for slot in self._pinned(switch):
                found[slot] = switch.if_sliding(ZERO, found[slot])
        return [*found.values()]

    def _pass(self, values: Mapping[Name, Expr]) -> Pass:
        at_point = moved_to(point, self.system.slots)
        return assign({at_point.get(r.name, r): substitute(v, at_point) for r, v in values.items()})

    def _in_order(self, passes: Mapping[Switch, Sequence[Pass]]) -> list[Pass]:
        """Each switch after those that it depends on."""

        def needed_by(switch: Switch) -> list[Switch]:
            names = switch.derivatives[-1].names
            return [other for other in passes if other is not switch and other.weight.name in names]

        needs = {switch: needed_by(switch) for switch in passes}
        try:
            order = [*TopologicalSorter(needs).static_order()]
        except CycleError:
            order = [*passes] * SWEEPS_IF_CIRCULAR
        return [step for switch in order for step in passes[switch]]

    @cached_property
    def slide(self) -> list[Pass]:
        """Set the weights of the switches that are sliding."""
        passes = {}
        for switch in self.switches.values():
            if switch.can_slide:
                weight = switch.if_sliding(switch.share(), switch.weight)
                passes[switch] = [self._pass({switch.weight: weight})]
        return self._in_order(passes)

    @cached_property
    def find_margin(self) -> list[Pass]:
        margins = {switch.margin: _margin(switch) for switch in self.switches.values()}
        least = reduce(partial(call, "least"), [ONE, *map(self._least, margins.items())])
        return [*self.slide, self._pass({**margins, control("margin"): least})]

    def _least(self, margin: tuple[Name, Expr]) -> Expr:
        """Only its sign matters."""
        name, value = margin
        return self.system.groups.total(call("least", value, ZERO)) if EACH in name.name else value

    def throw(self) -> list[Pass]:
        """Decide each switch's mode and weight, after a crossing or a stop."""
        first = [step for switch in self.switches.values() for step in self._as_written(switch)]
        decisions = {switch: self._decide(switch) for switch in self.switches.values()}
        return [*first, *self._in_order(decisions), *self.slide]

    def _as_written(self, switch: Switch) -> Iterator[Pass]:
        if switch.operator in ROUNDINGS:  # the nearest of its thresholds
            a = self._mix(switch.a)
            nearest = call("floor", a) if switch.operator == "round" else call("round", a)
            level = nearest - ONE if switch.operator == "floor" else nearest
            yield self._pass({switch.level: level})
        weight = switch.if_sliding(switch.weight, call(">", switch.gap, ZERO))
        yield self._pass({switch.weight: weight})

    def _decide(self, switch: Switch) -> list[Pass]:
        gap = switch.gap
        speed = switch.derivatives[0]
        (down, up) = switch.drives()
        a = self._mix(switch.a)
        size = call("abs", a) + call("abs", a - gap)
        drift = DRIFT * control("rtol") * size
        is_touching = call("<=", call("abs", gap), switch.if_sliding(drift, TOUCHING * size))
        is_near = call("or", call("<", switch.margin, ZERO), is_touching)
        is_settled = is_near
        if switch.derivatives[1:]:  # the swing that its speed would make, against the weaker drive
            weaker = call("min", call("abs", down), call("abs", up))
            is_slow = call("<=", speed * speed, drift * weaker)
            is_settled = _all(is_near, call("or", switch.is_sliding, is_slow))
        slides = _all(is_settled, call(">=", down, ZERO), call("<=", up, ZERO), call(">", down, up))
        agreed = call("if", call(">", down * up, ZERO), down, ZERO)
        heading = call("if", is_settled, agreed, call("if", is_near, speed, ZERO))
        weight = call(">", call("if", heading, heading, gap), ZERO)
        is_tied = _all(call("==", gap, ZERO), call("==", heading, ZERO), call("not", slides))
        at_tie = call(switch.operator, a) - switch.level if switch.operator in ROUNDINGS else ONE
        decided = {
            switch.weight: call("if", slides, switch.share(), weight),
            switch.mode: call("if", slides, SLIDING, call("if", is_tied, TIED, HELD)),
            switch.tie: call("if", is_tied, at_tie, ZERO),
            switch.slack: call("min", call("if", weight, gap, -gap), ZERO)
            - call("if", is_settled, TOUCHING * size, ZERO),
            switch.margin: call("if", slides, ONE, call("min", switch.margin, ZERO)),
        }
        return [self._pass(decided), self._pass(self._onto_threshold(switch))]

    def _onto_threshold(self, switch: Switch) -> dict[Name, Expr]:
        moved = dict.fromkeys(self._pinned(switch), switch.threshold)
        if switch.derivatives[1:]:  # the brief push that would bring the swing to rest
            (down, up), weight = switch.drives(), switch.weight.name
            pushes = [
                assuming(rate, {weight: ONE}) - assuming(rate, {weight: ZERO})
                if weight in rate.names
                else ZERO
                for rate in self.rates
            ]
            for slot, push in self.system.derivatives(pushes).items():
                if push != ZERO:
                    moved[slot] = Name(slot) + push * switch.derivatives[0] / (down - up)
        return {Name(slot): switch.if_sliding(value, Name(slot)) for slot, value in moved.items()}


def _all(*tests: Expr) -> Expr:
    return reduce(partial(call, "and"), tests)


def _margin(switch: Switch) -> Expr:
    """Below 0 once the switch must be thrown."""
    gap, (down, up) = switch.gap, switch.drives()
    held = call("if", switch.weight, gap, -gap) - switch.slack
    if switch.operator in ROUNDINGS:  # or it has reached the next threshold
        held = call("least", held, ONE - call("abs", gap))
    is_tied = call("==", switch.mode, TIED)
    sliding = call("if", call(">", down, up), call("least", down, -up), -ONE)
    return switch.if_sliding(sliding, call("if", is_tied, -call("abs", gap), held))


def _linear_in(weight: Name, expr: Expr) -> Expr:
    """The same where the weight is 0 or 1, and a straight line between."""
    if not isinstance(expr, Call) or weight.name not in expr.names:
        return expr
    uses = [weight.name in argument.names for argument in expr.arguments]
    is_linear = (
        expr.operator in ("+", "-", "negate", "along")
        or (EACH in weight.name and _crosses_cells(weight, expr))
        or (expr.operator == "/" and not uses[1])
        or (expr.operator in ("if", "mix") and not uses[0])
    )
    if is_linear:
        return Call(
            expr.operator, tuple(_linear_in(weight, argument) for argument in expr.arguments)
        )
    return folded("mix", weight, *(assuming(expr, {weight.name: value}) for value in (ONE, ZERO)))


def _crosses_cells(weight: Name, expr: Expr) -> bool:
    return any(
        isinstance(node, Call) and node.operator == "along" and weight.name in node.names
        for node in walk(expr)
    )
