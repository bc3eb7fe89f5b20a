"""Flows and moves, cell by cell."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from shamble.model.expressions.expression import (
    EVERYONE,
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
from shamble.model.expressions.parser import Transfer
from shamble.model.expressions.terms import expand, is_share
from shamble.model.groups.arrays import GroupMatrix, along
from shamble.model.groups.groups import ONLY_LAYER, OWN, Selection, base_of
from shamble.model.groups.meanings import Meanings
from shamble.model.parts import Arrival, CellFlow, Move


class Transfers:
    def __init__(
        self, meanings: Meanings, drifted: Callable[[Expr], Expr], infectiousness: Expr
    ) -> None:
        self.meanings, self.groups, self.drifted = meanings, meanings.groups, drifted
        self.infectiousness = self.array(infectiousness, self.own)

    def own(self, compartment: str) -> Expr:
        return Name(self.groups.each(compartment))

    def array(self, template: Expr, bare: Callable[[str], Expr] | None) -> Expr:
        return self.meanings.array(template, bare, self.drifted)

    def mixed(self, compartment: str) -> Expr:
        """N times the share of a cell's contacts that are in it."""
        groups, weighted = self.groups, self.infectiousness * self.own(compartment)
        if not (meeting := {axis: each for axis, each in groups.by_axis.items() if each.contacts}):
            return groups.total(weighted)
        kept = dict.fromkeys(meeting, OWN)
        size = groups.array(EVERYONE, kept)
        share = call("if", size, groups.selected(weighted, kept) / size, ZERO)
        # Layers go last, so that each is weighted as it is for the one who makes the contact.
        for axis, each in sorted(
            meeting.items(), key=lambda pair: ONLY_LAYER not in pair[1].contacts
        ):
            share = total(
                [
                    (self.array(Name(layer), None) if layer else ONE)
                    * along(GroupMatrix(matrix / each.scale, axis), share)
                    for layer, matrix in each.contacts.items()
                ]
            )
        return Name(EVERYONE) * share

    def _ends(self, transfer: Transfer) -> tuple[Selection, tuple[GroupMatrix, ...]]:
        """Where it happens, and how its people get from there to the groups that its target
        names."""
        sources, targets = (
            [
                {a: p for a, p in self.groups.split(name.name, name.span)[1].items() if p != OWN}
                for name, _ in side
            ]
            for side in transfer[:2]
        )
        where = (sources or targets)[0]
        elsewhere = [{a: p for a, p in each.items() if where.get(a) != p} for each in targets]
        if any(each != where for each in sources) or (
            any(elsewhere) and sum(count for _, count in transfer.targets) > 1
        ):
            raise ExpressionError(
                "must take its people from one group, and can send only one person to another."
            )
        route = (
            GroupMatrix(np.eye(self.groups.cells[axis])[[place] * self.groups.cells[axis]].T, axis)
            for each in elsewhere
            for axis, place in each.items()
        )
        return where, tuple(route)

    def _plain(self, template: Expr, sources: Collection[str], where: Selection) -> Expr:
        """S[old] is simply S where that is the source, and all the compartments together are N."""
        named = {name: self.groups.split(name) for name in template.names}
        bare = {
            name: Name(base)
            for name, (base, selection) in named.items()
            if base in sources and selection == where
        }
        return _with_everyone(substitute(template, bare), {*self.meanings.compartments})

    def _shared(
        self,
        template: Expr,
        sources: Sequence[str],
        where: Selection,
        axes: Collection[int],
        others: Callable[[str], Expr] | None,
    ) -> Expr:
        """It is for a whole group on these axes, and is shared among that group's cells by size."""
        selection = dict.fromkeys((*axes, *where), OWN)
        own = self.own(weight := sources[0] if sources else EVERYONE)
        whole, unsized = (
            self.groups.array(weight, selection),
            ZERO if sources else self.groups.shares(but=selection),
        )
        share = (
            ONE
            if len(selection) == len(self.groups.by_axis)
            else call("if", whole, own / whole, unsized)
        )

        def bare(name: str) -> Expr:
            return (
                self.groups.array(name, selection)
                if name in sources
                else others(name)
                if others
                else self.groups.array(name, {})
            )

        return self.array(template, bare) * share

    def flow(self, transfer: Transfer, template: Expr) -> CellFlow:
        where, route = self._ends(transfer)
        changes: Counter[str] = Counter()
        for side, sign in zip(
            (transfer.sources, [] if route else transfer.targets), (-1, 1), strict=True
        ):
            for name, count in side:
                changes[base_of(name.name)] += sign * count
        sources = [name for name, change in changes.items() if change < 0]
        template = self._plain(template, sources, where)
        axes = self.meanings.free_axes(template)
        if sources and _is_linear(template, sources):
            rate = self.array(
                template, lambda name: self.own(name) if name in sources else self.mixed(name)
            )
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
        arrival = (
            Arrival(self.groups.each(base_of(transfer.targets[0][0].name)), route)
            if route
            else None
        )
        net = {self.groups.each(name): change for name, change in changes.items() if change}
        return CellFlow(self.groups.mask(where) * rate, net, arrival)

    def move(self, transfer: Transfer, template: Expr) -> Move:
        """A share is taken from each cell. Any other amount is for all those named, together."""
        where, route = self._ends(transfer)
        source, target = (base_of(side[0][0].name) if side else None for side in transfer[:2])
        sources = [source] if source else []
        template = self._plain(template, sources, where)
        if sources and _is_linear(template, sources):
            amount = self.array(
                template,
                lambda name: self.own(name) if name == source else self.groups.array(name, {}),
            )
        else:
            amount = self._shared(
                template,
                sources,
                where,
                self.meanings.free_axes(template, of_parameters=True),
                None,
            )
        by_chance = is_share(
            self.meanings.pooled(template), source or "", self.meanings.compartments
        )
        return Move(source, target, self.groups.mask(where) * amount, by_chance, route)

    def coefficient(self, transfer: Transfer, template: Expr, structure: str) -> tuple[Expr, Expr]:
        """For a network or a map: the rate with no groups in its ends, and where it happens."""
        where, route = self._ends(transfer)
        template = self._plain(
            template, [base_of(name.name) for name, _ in transfer.sources], where
        )
        counted = (*self.meanings.compartments, EVERYONE)
        if route or any("[" in name and base_of(name) in counted for name in template.names):
            raise ExpressionError(
                f"cannot run on a {structure}, where people keep their groups and meet those of "
                f"any. Only its source and its parameters can name a group."
            )
        return template, self.groups.mask(where)


def _is_linear(template: Expr, sources: Collection[str]) -> bool:
    terms = (term for term in expand(template, sources) if term.coefficient != ZERO)
    return all(
        len(factors) == 1 and coefficient.names.isdisjoint(sources)
        for coefficient, factors in terms
    )


def _with_everyone(expr: Expr, compartments: set[str]) -> Expr:
    if not isinstance(expr, Call) or len(compartments) < 2 or not compartments <= expr.names:
        return expr
    if (
        expr.names == compartments
        and expr.size == 2 * len(compartments) - 1
        and all(n.operator == "+" for n in walk(expr) if isinstance(n, Call))
    ):
        return Name(EVERYONE)
    return Call(expr.operator, tuple(_with_everyone(each, compartments) for each in expr.arguments))
