"""Rt and the rate of growth, from the flows that feed the infected.

From van den Driessche and Watmough, "Reproduction numbers and sub-threshold endemic equilibria for
compartmental models of disease transmission" (2002). Linearised at the present state, the infected
change at the rate (F - V) x, where F holds the flows that make cases and V all the others.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from shamble.common.streams import stream
from shamble.model.checking.roles import reachable, sources, targets
from shamble.model.expressions.algebra import assuming, differentiate, folded, folded_sum
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    evaluate,
    substitute,
    walk,
)
from shamble.model.expressions.scope import on_an_average_day
from shamble.model.expressions.terms import expand
from shamble.model.groups.arrays import through
from shamble.model.parts import Flow, Parts

RT = "Rt"
NEXT_GENERATION, GROWTH = "@next_generation", "@growth"
"""Rt where it has no formula, and the rate of growth. Each is found from the `tangents`."""
TANGENT = "@tangent:"
# Beyond these, the inverse is too large to write out.
MOST_INFECTED = 60
LARGEST_ENTRY = 100_000
# A pivot this small, against the entry that it came from, is 0 but for rounding.
SINGULAR = 1e-9
NONLINEAR = ("exp", "log", "sqrt", "tanh", "min", "max", "**")
Matrix = dict[str, dict[str, Expr]]
"""By row and then column, without its zeros."""


class Linearised(NamedTuple):
    infected: list[str]
    infections: Matrix
    """F"""
    transitions: Matrix
    """V"""


def infected_in(parts: Parts) -> list[str]:
    """There are none if the model has no cases to count, or is not well mixed."""
    if parts.structure or not parts.infections:
        return []
    varying = {*parts.priors, *parts.changing, *parts.drifts}
    zeros = {
        name: ZERO for name in parts.parameters.keys() - varying if parts.parameters[name] == 0
    }
    others = (flow for name, flow in parts.flows.items() if name not in parts.infections)
    flows = [flow for flow in others if assuming(flow.rate, zeros) != ZERO]
    infected = _infected(parts, flows)
    return infected if len(infected) <= MOST_INFECTED else []


def linearise(parts: Parts) -> Linearised | None:
    if not (infected := infected_in(parts)):
        return None
    found = Linearised(infected, {name: {} for name in infected}, {name: {} for name in infected})
    for name, flow in parts.flows.items():
        touched = flow.changes.keys() & {*infected}
        if not touched:
            continue
        for column, slope in _slopes(flow.rate, infected, parts.starts).items():
            for row in touched:
                is_case = name in parts.infections and flow.changes[row] > 0
                entries = (found.infections if is_case else found.transitions)[row]
                change = Number(flow.changes[row] * (1 if is_case else -1))
                entries[column] = entries.get(column, ZERO) + change * slope
    return found


def _infected(parts: Parts, transitions: Collection[Flow]) -> list[str]:
    """The compartments on the way from being a case to making one."""
    infections = [parts.flows[name] for name in parts.infections]
    barred = {name for flow in infections for name in sources(flow)} - {*parts.roles.infectious}
    links = {
        (source, target)
        for flow in transitions
        for source in sources(flow) or flow.rate.names & parts.starts.keys()
        for target in targets(flow)
        if barred.isdisjoint((source, target))
    }
    after = reachable({name for flow in infections for name in targets(flow)}, links)
    before = reachable({*parts.roles.infectious}, {(b, a) for a, b in links})
    return [name for name in parts.starts if name in after & before]


def _slopes(
    rate: Expr, infected: Collection[str], compartments: Collection[str]
) -> dict[str, Expr]:
    """Its derivatives. A term's divisor is held fixed, as N is, however it is written."""
    slopes: dict[str, Expr] = {}
    for coefficient, factors in expand(rate, compartments):
        product: Expr = ONE
        for name in factors:
            product = product * Name(name)
        is_factor = any(name in infected for name in factors)
        varied, held = (product, coefficient) if is_factor else (coefficient, product)
        for name in infected:
            if name in varied.names:
                slope = folded("*", held, differentiate(varied, {name: ONE}))
                slopes[name] = slopes.get(name, ZERO) + slope
    return slopes


def reproduction_number(parts: Parts) -> Expr | None:
    """The leading eigenvalue of F V⁻¹. There is none if the infected never stop being so."""
    if RT in parts.scope.meanings:
        template = on_an_average_day(parts.scope.meanings[RT])
        is_by_group = parts.scope.by_group.free_axes(template, of_parameters=True)
        return None if is_by_group else parts.scope.drifted(parts.scope.by_group.scalar(template))
    if not (system := linearise(parts)):
        return None
    kinds = [name for name in system.infected if system.infections[name]]
    if not kinds or not (stays := _sojourn_times(system.transitions, kinds)):
        return None
    if parts.groups:
        return Name(NEXT_GENERATION)
    rows = [system.infections[kind] for kind in kinds]
    entries = [
        folded_sum(folded("*", slope, stays[j].get(kind, ZERO)) for j, slope in row.items())
        for row in rows
        for kind in kinds
    ]
    if max(entry.size for entry in entries) > LARGEST_ENTRY:
        return None
    if len(kinds) == 2:
        a, b, c, d = entries
        return (a + d + call("sqrt", (a - d) * (a - d) + Number(4) * b * c)) / Number(2)
    return entries[0] if len(kinds) == 1 else call("spectral radius", *entries)


def _sojourn_times(transitions: Matrix, kinds: Collection[str]) -> Matrix | None:
    """Some columns of V⁻¹, by Gauss-Jordan elimination: the time that a case spends in each row."""
    left = {row: dict(entries) for row, entries in transitions.items()}
    right: Matrix = {row: {row: ONE} if row in kinds else {} for row in left}
    for name in left:
        pivot = left[name].pop(name, ZERO)
        if pivot.size > LARGEST_ENTRY or _is_zero(pivot, transitions[name].get(name, ZERO)):
            return None
        for side in (left, right):
            side[name] = {column: entry / pivot for column, entry in side[name].items()}
        for row in left:
            if name not in left[row]:
                continue
            factor = left[row].pop(name)
            for side in (left, right):
                for column, entry in side[name].items():
                    side[row][column] = side[row].get(column, ZERO) - factor * entry
    return right


def _is_zero(pivot: Expr, entry: Expr) -> bool:
    """Whatever the values, as far as a few unremarkable ones can show."""
    names = sorted(pivot.names | entry.names)
    values = {name: stream(0, name).uniform(0.1, 0.9, 4) for name in names}
    return bool(np.all(abs(evaluate(pivot, values)) <= SINGULAR * abs(evaluate(entry, values))))


class Tangent(NamedTuple):
    """How an infected compartment changes in each cell, if the infected are a few more."""

    infections: Expr
    inflow: Expr
    """These are linear in the few more, which go by their names after TANGENT."""
    outflow: Expr
    """For each person."""
    stages: int


def tangents(parts: Parts) -> dict[str, Tangent]:
    """By the name of each one's tangent. Divisors are held fixed, as N is."""
    infected = {parts.groups.each(name): name for name in infected_in(parts)}
    infections: dict[str, Expr] = dict.fromkeys(infected, ZERO)
    inflows, outflows = infections.copy(), infections.copy()
    more = {name: Name(TANGENT + plain) for name, plain in infected.items()}
    for name, flow in parts.flows.items():
        rate, changes, arrival = flow.in_cells
        slope = _tangent(rate, more)
        gains = [(row, Number(change) * slope) for row, change in changes.items() if change > 0]
        if arrival:
            gains.append((arrival.compartment, through(arrival.route, slope)))
        for row, gain in gains:
            if row in infected:
                (infections if name in parts.infections else inflows)[row] += gain
        for row, change in changes.items():
            if change < 0 and row in infected:
                own = _tangent(rate, {row: ONE}, is_local=True)
                others = _tangent(rate, {k: v for k, v in more.items() if k != row})
                outflows[row] += folded("*", Number(-change), own)
                inflows[row] += folded("*", Number(change), others)
    return {
        TANGENT + plain: Tangent(infections[row], inflows[row], outflows[row], parts.stages[plain])
        for row, plain in infected.items()
    }


def _tangent(expr: Expr, more: Mapping[str, Expr], is_local: bool = False) -> Expr:
    """If it `is_local`, what comes from other cells is held fixed too."""
    held: dict[str, Expr] = {}

    def holding(node: Expr) -> Expr:
        if not isinstance(node, Call) or node.names.isdisjoint(more):
            return node
        if is_local and node.operator == "along":
            return hold(node)
        if node.operator == "*" and not any(arg.names.isdisjoint(more) for arg in node.arguments):
            curved = [_is_nonlinear(factor, more) for factor in node.arguments]
            if any(curved) and not all(curved):  # a rate for each case that depends on their number
                pairs = zip(node.arguments, curved, strict=True)
                return Call("*", tuple(hold(a) if is_held else holding(a) for a, is_held in pairs))
        first, *others = node.arguments
        is_share = node.operator == "/" and not first.names.isdisjoint(more)
        return Call(node.operator, (holding(first), *map(hold if is_share else holding, others)))

    def hold(node: Expr) -> Expr:
        held[name := f"@held{len(held)}"] = node
        return Name(name)

    return substitute(differentiate(holding(expr), more), held)


def _is_nonlinear(expr: Expr, names: Collection[str]) -> bool:
    calls = (node for node in walk(expr) if isinstance(node, Call))
    return any(node.operator in NONLINEAR and not node.names.isdisjoint(names) for node in calls)
