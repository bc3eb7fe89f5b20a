"""Flows and moves, cell by cell."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Name,
    call,
    substitute,
    total,
    walk,
)
from shamble.model.expressions.names import EVERYONE
from shamble.model.expressions.parser import Side, Transfer
from shamble.model.expressions.terms import expand, is_share
from shamble.model.groups.arrays import GroupMatrix, along
from shamble.model.groups.groups import ONLY_LAYER, OWN, Groups, Selection, base_of, without_own
from shamble.model.groups.meanings import Meanings
from shamble.model.parts import Arrival, CellFlow, Move


def net_changes(groups: Groups, sources: Side, targets: Side) -> dict[str, int]:
    """In each compartment that one event changes."""
    changes: Counter[str] = Counter()
    for side, sign in ((sources, -1), (targets, 1)):
        for end, count in side:
            changes[groups.split(end.name, end.span)[0]] += sign * count
    return {name: change for name, change in changes.items() if change}


class Transfers:
    def __init__(
        self, meanings: Meanings, drifted: Callable[[Expr], Expr], infectiousness: Expr
    ) -> None:
        self.meanings, self.groups, self.drifted = meanings, meanings.groups, drifted
        self.infectiousness = self.array(infectiousness, self.own)

    def own(self, compartment: str) -> Expr:
        return Name(self.groups.each(compartment))

    def summed(self, compartment: str) -> Expr:
        return self.groups.array(compartment, {})

    def array(self, template: Expr, bare: Callable[[str], Expr] | None) -> Expr:
        return self.meanings.array(template, bare, self.drifted)

    def mixed(self, compartment: str) -> Expr:
        """N times the share of a cell's contacts that are in it."""
        groups, weighted = self.groups, self.infectiousness * self.own(compartment)
        meeting = {axis: grouping for axis, grouping in groups.by_axis.items() if grouping.contacts}
        if not meeting:
            return groups.total(weighted)
        kept = dict.fromkeys(meeting, OWN)
        size = groups.array(EVERYONE, kept)
        share = call("if", size, groups.selected(weighted, kept) / size, ZERO)
        # Layers go last, so that each is weighted as it is for the one who makes the contact.
        for axis in sorted(meeting, key=lambda axis: ONLY_LAYER not in meeting[axis].contacts):
            terms = []
            for layer, matrix in meeting[axis].contacts.items():
                weight = self.array(Name(layer), None) if layer else ONE
                terms.append(weight * along(GroupMatrix(matrix / meeting[axis].scale, axis), share))
            share = total(terms)
        return Name(EVERYONE) * share

    def _ends(self, transfer: Transfer) -> tuple[Selection, tuple[GroupMatrix, ...]]:
        """Where it happens, and how its people get from there to the groups that its target
        names."""
        sources, targets = (
            [without_own(self.groups.split(end.name, end.span)[1]) for end, _ in side]
            for side in transfer[:2]
        )
        where = (sources or targets)[0]
        elsewhere = [{a: p for a, p in end.items() if where.get(a) != p} for end in targets]
        sends_several = any(elsewhere) and sum(count for _, count in transfer.targets) > 1
        if sends_several or any(source != where for source in sources):
            raise ExpressionError(
                "must take its people from one group, and can send only one person to another."
            )
        route = []
        for moved in elsewhere:
            for axis, place in moved.items():
                size = self.groups.cells[axis]
                route.append(GroupMatrix(np.eye(size)[[place] * size].T, axis))
        return where, tuple(route)

    def _plain(self, template: Expr, sources: Collection[str], where: Selection) -> Expr:
        """S[old] is simply S where that is the source, and all the compartments together are N."""
        bare = {}
        for name in template.names:
            base, selection = self.groups.split(name)
            if base in sources and selection == where:
                bare[name] = Name(base)
        return _with_everyone(substitute(template, bare), {*self.meanings.compartments})

    def _shared(
        self,
        template: Expr,
        sources: Sequence[str],
        where: Selection,
        axes: Collection[int],
        others: Callable[[str], Expr],
    ) -> Expr:
        """It is for a whole group on these axes, and is shared among that group's cells by size."""
        selection = dict.fromkeys((*axes, *where), OWN)
        weight = sources[0] if sources else EVERYONE
        share: Expr = ONE
        if len(selection) < len(self.groups.by_axis):
            whole = self.groups.array(weight, selection)
            if_empty = ZERO if sources else self.groups.shares(but=selection)
            share = call("if", whole, self.own(weight) / whole, if_empty)

        def bare(name: str) -> Expr:
            return self.groups.array(name, selection) if name in sources else others(name)

        return self.array(template, bare) * share

    def flow(self, transfer: Transfer, template: Expr) -> CellFlow:
        where, route = self._ends(transfer)
        changes = net_changes(self.groups, transfer.sources, [] if route else transfer.targets)
        sources = [name for name, change in changes.items() if change < 0]
        template = self._plain(template, sources, where)
        axes = self.meanings.free_axes(template)
        if sources and _is_linear(template, sources):
            rate = self.array(template, lambda n: self.own(n) if n in sources else self.mixed(n))
        elif sources and not (axes or where):
            grouping = next(iter(self.groups.by_axis.values())).name
            raise ExpressionError(
                f"is not in proportion to {' or '.join(sources)} alone, so it could mean several "
                f"things within a group. Say what happens in each, with [{grouping}]: "
                f"{sources[0]}[{grouping}] is its own {sources[0]}, and N[{grouping}] / N its "
                f"share of everyone."
            )
        else:
            rate = self._shared(template, sources, where, axes, self.mixed)
        arrival = None
        if route:
            arrival = Arrival(self.groups.each(base_of(transfer.targets[0][0].name)), route)
        net = {self.groups.each(name): change for name, change in changes.items()}
        return CellFlow(self.groups.mask(where) * rate, net, arrival)

    def move(self, transfer: Transfer, template: Expr) -> Move:
        """A share is taken from each cell. Any other amount is for all those named, together."""
        where, route = self._ends(transfer)
        source, target = (base_of(side[0][0].name) if side else None for side in transfer[:2])
        sources = [source] if source else []
        template = self._plain(template, sources, where)
        if sources and _is_linear(template, sources):
            amount = self.array(template, lambda n: self.own(n) if n == source else self.summed(n))
        else:
            axes = self.meanings.free_axes(template, of_parameters=True)
            amount = self._shared(template, sources, where, axes, self.summed)
        pooled = self.meanings.pooled(template)
        by_chance = is_share(pooled, source or "", self.meanings.compartments)
        return Move(source, target, self.groups.mask(where) * amount, by_chance, route)

    def coefficient(self, transfer: Transfer, template: Expr, structure: str) -> tuple[Expr, Expr]:
        """For a network or a map: the rate with no groups in its ends, and where it happens."""
        where, route = self._ends(transfer)
        sources = [base_of(end.name) for end, _ in transfer.sources]
        template = self._plain(template, sources, where)
        counted = (*self.meanings.compartments, EVERYONE)
        if route or any("[" in name and base_of(name) in counted for name in template.names):
            raise ExpressionError(
                f"cannot run on a {structure}, where people keep their groups and meet those of "
                f"any. Only its source and its parameters can name a group."
            )
        return template, self.groups.mask(where)


def _is_linear(template: Expr, sources: Collection[str]) -> bool:
    terms = (term for term in expand(template, sources) if term.coefficient != ZERO)
    return all(len(t.factors) == 1 and t.coefficient.names.isdisjoint(sources) for t in terms)


def _with_everyone(expr: Expr, compartments: set[str]) -> Expr:
    if not isinstance(expr, Call) or len(compartments) < 2 or not compartments <= expr.names:
        return expr
    if (
        expr.names == compartments
        and expr.size == 2 * len(compartments) - 1
        and all(n.operator == "+" for n in walk(expr) if isinstance(n, Call))
    ):
        return Name(EVERYONE)
    return Call(expr.operator, tuple(_with_everyone(arg, compartments) for arg in expr.arguments))
