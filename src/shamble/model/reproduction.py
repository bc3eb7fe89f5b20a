"""Rt and the rate of growth, from the flows that feed the infected.

From van den Driessche and Watmough, "Reproduction numbers and sub-threshold endemic equilibria for
compartmental models of disease transmission" (2002). Linearised at the present state, the infected
change at the rate (F - V) x, where F holds the flows that make cases and V all the others.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from shamble.common.streams import stream
from shamble.model.checking.roles import sources, targets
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
from shamble.model.parts import Parts

RT = "Rt"
NEXT_GENERATION, GROWTH = "@next_generation", "@growth"
"""Rt where it has no formula, and the rate of growth. Each is found from the `tangents`."""
TANGENT = "@tangent:"
# Beyond these, the inverse is too large to write out.
MOST_INFECTED, LARGEST_ENTRY = 60, 100_000
# A pivot this small, against the entry that it came from, is 0 but for rounding.
SINGULAR = 1e-9
CURVES = ("exp", "log", "sqrt", "tanh", "min", "max", "**")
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
    nil = {
        name: ZERO
        for name, value in parts.parameters.items()
        if value == 0 and name not in (*parts.priors, *parts.changing, *parts.drifts)
    }
    flows = [
        name
        for name, flow in parts.flows.items()
        if assuming(flow.rate, nil) != ZERO or name in parts.infections
    ]
    infected = _infected(parts, flows)
    return infected if len(infected) <= MOST_INFECTED else []


def linearise(parts: Parts) -> Linearised | None:
    if not (infected := infected_in(parts)):
        return None
    found = Linearised(infected, {name: {} for name in infected}, {name: {} for name in infected})
    for name, flow in parts.flows.items():
        touched = flow.changes.keys() & {*infected}
        for column, slope in _slopes(flow.rate, infected, parts.starts).items() if touched else ():
            for row in touched:
                is_case = name in parts.infections and flow.changes[row] > 0
                entries = (found.infections if is_case else found.transitions)[row]
                change = Number(flow.changes[row] * (1 if is_case else -1))
                entries[column] = entries.get(column, ZERO) + change * slope
    return found


def _infected(parts: Parts, flows: Collection[str]) -> list[str]:
    """The compartments on the way from being a case to making one."""
    infections = [parts.flows[name] for name in parts.infections]
    barred = {each for flow in infections for each in sources(flow)} - {*parts.roles.infectious}
    links = {
        (source, target)
        for flow in (parts.flows[name] for name in flows if name not in parts.infections)
        for source in sources(flow) or flow.rate.names & parts.starts.keys()
        for target in targets(flow)
        if barred.isdisjoint((source, target))
    }
    after = _reached({each for flow in infections for each in targets(flow)}, links)
    before = _reached({*parts.roles.infectious}, {(b, a) for a, b in links})
    return [name for name in parts.starts if name in after & before]


def _reached(found: set[str], links: Collection[tuple[str, str]]) -> set[str]:
    for _ in links:
        if (further := {b for a, b in links if a in found}) <= found:
            break
        found = found | further
    return found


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
        for name in (name for name in infected if name in varied.names):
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
    if not kinds or not (stays := _stays(system.transitions, kinds)):
        return None
    if parts.groups:
        return Name(NEXT_GENERATION)
    entries = [
        folded_sum(
            folded("*", slope, stays[j].get(kind, ZERO))
            for j, slope in system.infections[row].items()
        )
        for row in kinds
        for kind in kinds
    ]
    if max(each.size for each in entries) > LARGEST_ENTRY:
        return None
    if len(kinds) == 2:
        a, b, c, d = entries
        return (a + d + call("sqrt", (a - d) * (a - d) + Number(4) * b * c)) / Number(2)
    return entries[0] if len(kinds) == 1 else call("spectral radius", *entries)


def _stays(transitions: Matrix, kinds: Collection[str]) -> Matrix | None:
    """Some columns of V⁻¹, by Gauss-Jordan elimination: the time that a case spends in each row."""
    left = {row: dict(entries) for row, entries in transitions.items()}
    right: Matrix = {row: {row: ONE} if row in kinds else {} for row in left}
    for name in left:
        pivot = left[name].pop(name, ZERO)
        if pivot.size > LARGEST_ENTRY or _is_nil(pivot, transitions[name].get(name, ZERO)):
            return None
        for side in (left, right):
            side[name] = {column: entry / pivot for column, entry in side[name].items()}
        for row in (row for row in left if name in left[row]):
            factor = left[row].pop(name)
            for side in (left, right):
                for column, entry in side[name].items():
                    side[row][column] = side[row].get(column, ZERO) - factor * entry
    return right


def _is_nil(pivot: Expr, entry: Expr) -> bool:
    """Whatever the values, as far as a few unremarkable ones can show."""
    names = sorted(pivot.names | entry.names)
    values = {name: stream(0, name).uniform(0.1, 0.9, 4) for name in names}
    return bool(
        (np.abs(evaluate(pivot, values)) <= SINGULAR * np.abs(evaluate(entry, values))).all()
    )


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
    found = {
        name: Tangent(ZERO, ZERO, ZERO, parts.stages[plain]) for name, plain in infected.items()
    }
    more = {name: Name(TANGENT + plain) for name, plain in infected.items()}
    for name, (rate, changes, arrival) in (
        (name, flow.in_cells) for name, flow in parts.flows.items()
    ):
        slope = _tangent(rate, more)
        gains = [(row, Number(change) * slope) for row, change in changes.items() if change > 0]
        gains += [(arrival.compartment, through(arrival.route, slope))] if arrival else []
        field = "infections" if name in parts.infections else "inflow"
        for row, gain in (pair for pair in gains if pair[0] in found):
            found[row] = found[row]._replace(**{field: getattr(found[row], field) + gain})
        for row, change in (
            (row, change) for row, change in changes.items() if change < 0 and row in found
        ):
            own, others = (
                _tangent(rate, {row: ONE}, is_local=True),
                _tangent(rate, {k: v for k, v in more.items() if k != row}),
            )
            found[row] = found[row]._replace(
                outflow=found[row].outflow + folded("*", Number(-change), own),
                inflow=found[row].inflow + folded("*", Number(change), others),
            )
    return {more[name].name: each for name, each in found.items()}


def _tangent(expr: Expr, more: Mapping[str, Expr], is_local: bool = False) -> Expr:
    """If it `is_local`, what comes from other cells is held fixed too."""
    held: dict[str, Expr] = {}

    def holding(node: Expr) -> Expr:
        if not isinstance(node, Call) or node.names.isdisjoint(more):
            return node
        if is_local and node.operator == "along":
            return hold(node)
        if node.operator == "*" and not any(each.names.isdisjoint(more) for each in node.arguments):
            bent = [_is_bent(each, more) for each in node.arguments]
            if any(bent) and not all(bent):  # a rate for each case that depends on their number
                pairs = zip(node.arguments, bent, strict=True)
                return Call("*", tuple(hold(a) if is_bent else holding(a) for a, is_bent in pairs))
        first, *others = node.arguments
        is_share = node.operator == "/" and not first.names.isdisjoint(more)
        return Call(node.operator, (holding(first), *map(hold if is_share else holding, others)))

    def hold(node: Expr) -> Expr:
        held[name := f"@held{len(held)}"] = node
        return Name(name)

    return substitute(differentiate(holding(expr), more), held)


def _is_bent(expr: Expr, names: Collection[str]) -> bool:
    calls = (node for node in walk(expr) if isinstance(node, Call))
    return any(each.operator in CURVES and not each.names.isdisjoint(names) for each in calls)
