"""A model's flows as plain reactions between slots, with stages and counters spelt out."""

from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

from shamble.common.errors import ShambleError
from shamble.common.words import listed
from shamble.engines.mechanics.stages import Stages
from shamble.model.expressions.algebra import vanishes
from shamble.model.expressions.expression import (
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    substitute,
    total,
    walk,
)
from shamble.model.expressions.names import EVERYONE, NEW
from shamble.model.expressions.terms import expand, is_per_person
from shamble.model.groups.arrays import through
from shamble.model.groups.groups import base_of
from shamble.model.parts import Arrival, CellFlow, Parts

MAX_SHARES = 2500


class Reaction(NamedTuple):
    rate: Expr
    changes: Mapping[str, int]
    arrival: Arrival | None = None
    """Its compartment is a slot."""
    flow: str = ""
    """The flow that it is part of, or a name for a migration."""


def divisors(expr: Expr) -> Iterator[Expr]:
    return (n.arguments[1] for n in walk(expr) if isinstance(n, Call) and n.operator == "/")


class Reactions:
    """A slot holds one stage of a compartment, or the running total of a counted flow."""

    def __init__(self, parts: Parts, counted: Collection[str]) -> None:
        self.parts, self.groups = parts, parts.groups
        self.layout = Stages(parts)
        self.stages, people = self.layout.slots, self.layout.names
        self.counters = [self.groups.each(NEW + flow) for flow in parts.flows if flow in counted]
        self.slots = people + self.counters
        self.totals = {name: total([*map(Name, slots)]) for name, slots in self.stages.items()}
        self.totals[self.groups.each(EVERYONE)] = by_cell = total([*map(Name, people)])
        self.totals[EVERYONE] = self.groups.total(by_cell)
        self.first_counter = len(people) * self.groups.size
        self.rows = len(self.slots) * self.groups.size
        self.reactions = [
            reaction._replace(rate=self.in_slots(reaction.rate), flow=name)
            for name, flow in parts.flows.items()
            for reaction in self._lower(name, flow.in_cells)
        ]
        self.reactions += self._migrations()
        self.rates = [reaction.rate for reaction in self.reactions]

    def in_slots(self, expr: Expr) -> Expr:
        return substitute(self.groups.in_arrays(expr, self.parts.starts), self.totals)

    def _migrations(self) -> Iterator[Reaction]:
        """People keep their compartment and their stage."""
        for leaving, route in self.groups.migrations:
            for slot in self.layout.names:
                arrival = Arrival(slot, (route,))
                yield Reaction(leaving * Name(slot), {slot: -1}, arrival, f"@from {slot}")

    def sources(self, reaction: Reaction) -> list[str]:
        """The compartments that it takes people from."""
        losing = (slot for slot, change in reaction.changes.items() if change < 0)
        return [*dict.fromkeys(slot.split("@")[0] for slot in losing)]

    def overdrawn(self, reaction: Reaction, rate: Expr) -> list[str]:
        """The sources whose emptiness would not bring this rate to 0."""
        return [
            name
            for name in self.sources(reaction)
            if not vanishes(rate, self.stages[name]) and not self._is_signed(base_of(name))
        ]

    def _is_signed(self, name: str) -> bool:
        """Whether it is half of an oscillator, such as a spring's speed, and no count of people.

        It drains to nowhere in step with a compartment that it feeds from nowhere.
        """
        flows = self.parts.flows.values()
        fed = {
            other
            for flow in flows
            if name in flow.rate.names and min(flow.changes.values(), default=0) > 0
            for other in flow.changes
        }
        drains = (flow for flow in flows if flow.changes == {name: -1})
        return any(
            (fed - {name}) & {*term.factors} and name not in term.factors
            for flow in drains
            for term in expand(flow.rate, self.parts.starts)
        )

    def defined_when_empty(self, reaction: Reaction, rate: Expr) -> Expr:
        """An empty source has no events, even if the rate would be 0 / 0."""
        if any(not divisor.names.isdisjoint(self.slots) for divisor in divisors(rate)):
            for name in self.sources(reaction):
                if vanishes(rate, self.stages[name]):
                    rate = call("if", self.totals[name], rate, ZERO)
        return rate

    def starts(self) -> dict[str, Expr]:
        pairs = zip(self.stages.values(), self.parts.starts_in_cells.values(), strict=True)
        return dict.fromkeys(self.slots, ZERO) | {slots[0]: start for slots, start in pairs}

    def derivatives(self, rates: list[Expr]) -> dict[str, Expr]:
        """Each slot's rate of change, given each reaction's rate."""
        gains: dict[str, list[Expr]] = {slot: [] for slot in self.slots}
        losses: dict[str, list[Expr]] = {slot: [] for slot in self.slots}
        for rate, reaction in zip(rates, self.reactions, strict=True):
            for slot, change in reaction.changes.items():
                (gains if change > 0 else losses)[slot].append(Number(abs(change)) * rate)
            if reaction.arrival:
                gains[reaction.arrival.compartment].append(through(reaction.arrival.route, rate))
        return {slot: total(gains[slot]) - total(losses[slot]) for slot in self.slots}

    def _lower(self, name: str, flow: CellFlow) -> Iterator[Reaction]:
        staged = [c for c, change in flow.changes.items() if change < 0 and len(self.stages[c]) > 1]
        # People arrive in the first stage.
        others = {self.stages[c][0]: n for c, n in flow.changes.items() if c not in staged}
        if (counter := self.groups.each(NEW + name)) in self.counters:
            others[counter] = 1
        if arrival := flow.arrival:
            arrival = arrival._replace(compartment=self.stages[arrival.compartment][0])
        if not staged:
            yield Reaction(flow.rate, others, arrival)
            return
        rest = []
        for term in expand(flow.rate, self.stages):
            source = next((c for c in staged if is_per_person(term, c, self.stages)), None)
            if source and flow.changes[source] == -1:
                *steps, leaving = self._through_stages(source, term.coefficient, others)
                yield from steps
                also = [c for c in staged if c != source]
                yield from self._from_any_stage(leaving._replace(arrival=arrival), flow, also)
            else:
                rest.append(reduce(Expr.__mul__, map(Name, term.factors), term.coefficient))
        if rest:
            yield from self._from_any_stage(Reaction(total(rest), others, arrival), flow, staged)

    def _through_stages(
        self, source: str, per_person: Expr, arrivals: Mapping[str, int]
    ) -> list[Reaction]:
        slots = self.stages[source]
        stage_rate = Number(len(slots)) * per_person
        onward = [*({slot: 1} for slot in slots[1:]), arrivals]
        return [
            Reaction(stage_rate * Name(slot), {slot: -1, **to})
            for slot, to in zip(slots, onward, strict=True)
        ]

    def _from_any_stage(
        self, reaction: Reaction, flow: CellFlow, staged: list[str]
    ) -> list[Reaction]:
        """Share a reaction among the stages of each source, in proportion to who is in them."""
        shared = [reaction]
        for source in staged:
            slots, whole = self.stages[source], Name(source)
            if len(shared) * len(slots) > MAX_SHARES:
                raise ShambleError(
                    f"A flow draws on the stages of {listed(staged)} together, in more than "
                    f"{MAX_SHARES:,} combinations. Use fewer stages."
                )
            shares = {
                slot: call("if", whole, Name(slot) / whole, Number(float(slot == slots[0])))
                for slot in slots
            }
            shared = [
                Reaction(rate * share, {**changes, slot: flow.changes[source]}, arrival)
                for rate, changes, arrival, _ in shared
                for slot, share in shares.items()
            ]
        return shared
