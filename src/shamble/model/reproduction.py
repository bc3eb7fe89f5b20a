"""Rt and the rate of growth, from the flows that feed the infected.

From van den Driessche and Watmough, "Reproduction numbers and sub-threshold endemic equilibria for
compartmental models of disease transmission" (2002). Linearised at the present state, the infected
change at the rate (F - V) x, where F holds the flows that make cases and V all the others.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.model.algebra import assuming, differentiate, folded, folded_sum
from shamble.model.expression import ONE, ZERO, Expr, Name, Number, call, evaluate
from shamble.model.parts import Parts
from shamble.model.roles import sources, targets
from shamble.model.scope import on_an_average_day
from shamble.model.terms import expand

RT = "Rt"
# Beyond these, the inverse is too large to write out.
MOST_INFECTED, LARGEST_ENTRY = 60, 100_000
# A pivot this small, against the entry that it came from, is 0 but for rounding.
SINGULAR = 1e-9
Matrix = dict[str, dict[str, Expr]]
"""By row and then column, without its zeros."""


class Linearised(NamedTuple):
    infected: list[str]
    infections: Matrix
    """F"""
    transitions: Matrix
    """V"""

    @property
    def entries(self) -> dict[tuple[bool, str, str], Expr]:
        """By whether they are in F, their row and their column."""
        return {
            (matrix is self.infections, row, column): entry
            for matrix in (self.infections, self.transitions)
            for row, entries in matrix.items()
            for column, entry in entries.items()
        }


def linearise(parts: Parts) -> Linearised | None:
    """None if the model has no cases to count, or is not well mixed."""
    if parts.structure or not parts.infections:
        return None
    nil = {
        name: ZERO
        for name, value in parts.parameters.items()
        if value == 0 and name not in (*parts.priors, *parts.changing, *parts.drifts)
    }
    infected = _infected(
        parts,
        [
            name
            for name, flow in parts.flows.items()
            if assuming(flow.rate, nil) != ZERO or name in parts.infections
        ],
    )
    if not 0 < len(infected) <= MOST_INFECTED:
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
        return parts.scope.drifted(on_an_average_day(parts.scope.meanings[RT]))
    if not (system := linearise(parts)):
        return None
    kinds = [name for name in system.infected if system.infections[name]]
    if not kinds or not (stays := _stays(system.transitions, kinds)):
        return None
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


def growth_rates(system: Linearised, stages: Mapping[str, int], values: Sequence[Floats]) -> Floats:
    """The leading eigenvalue of F - V for each run, from the `values` of the system's `entries`.

    A compartment with stages is left from its last.
    """
    ends = np.cumsum([stages.get(name, 1) for name in system.infected])
    own = {
        name: np.arange(end - stages.get(name, 1), end)
        for name, end in zip(system.infected, ends, strict=True)
    }
    matrices = np.zeros((len(values[0]), ends[-1], ends[-1]))
    for (is_infection, row, column), value in zip(system.entries, values, strict=True):
        into, source, value = own[row], own[column], np.nan_to_num(value)[:, None]
        if is_infection:
            matrices[:, into[0], source] += value
        elif row == column:
            matrices[:, into, into] -= len(into) * value
            matrices[:, into[1:], into[:-1]] += len(into) * value
        else:
            matrices[:, into[0], source[-1:]] -= len(source) * value
    return np.linalg.eigvals(matrices).real.max(axis=1)
