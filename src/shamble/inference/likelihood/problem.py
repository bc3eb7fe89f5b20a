"""What every method is given to work on: one member or several, and the unknowns they share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.method import Traits
from shamble.model.expressions.expression import Expr, Name, substitute
from shamble.model.expressions.names import DRIFT
from shamble.model.parts import Drift
from shamble.model.probability.blocks import Block, DriftPath, WeekdayEffects
from shamble.model.probability.priors import Prior

# Enough for a mean and a range, in minutes and not hours.
DRAWS_IF_SLOW = 800


class Embedding(NamedTuple):
    """Where one member's unknowns stand among the problem's."""

    member: Member
    names: Mapping[str, str]
    rows: Integers

    def own(self, whole: Mapping[str, Any]) -> dict[str, Any]:
        return {name: whole[there] for name, there in self.names.items()}


class Problem:
    """Its members have the same days, the same solver and one budget."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, self.first, self.budget = members, members[0], members[0].budget
        priors: dict[str, Prior] = {}
        blocks: dict[str, Block] = {}
        renamings = [self._names(member, number) for number, member in enumerate(members)]
        for member, names in zip(members, renamings, strict=True):
            member.budget = self.budget
            symbols = {name: Name(names[name]) for name in member.model.priors}
            for name, prior in member.transform.all_priors.items():
                arguments = {
                    key: substitute(expr, symbols) for key, expr in prior.arguments.items()
                }
                priors[names[name]] = replace(prior, arguments=arguments)
            for block in member.transform.own_blocks:
                blocks[names[block.name]] = _renamed(block, names[block.name], symbols)
        self.transform = ParameterTransform(priors, [*blocks.values()])
        self.embeddings = [
            Embedding(member, names, self.transform.rows_of(names.values()))
            for member, names in zip(members, renamings, strict=True)
        ]

    def _names(self, member: Member, number: int) -> dict[str, str]:
        suffix = f" in place {number + 1}" if self.members[1:] else ""
        shared = shared_unknowns(member)
        return {name: name if name in shared else name + suffix for name in member.transform.rows}

    @property
    def scales(self) -> list[str]:
        names = {part.names[name] for part in self.embeddings for name in part.member.scales}
        return [name for name in self.transform.all_priors if name in names]

    @property
    def traits(self) -> Traits:
        return self.first.traits._replace(unknowns=self.transform.size, places=len(self.members))

    def default_draws(self, usual: int) -> int:
        return DRAWS_IF_SLOW if self.first.solver.kind.is_slow else usual

    def log_likelihood(self, draws: Floats) -> Floats:
        if len(self.members) == 1:
            return self.first.log_likelihood(draws)
        return np.sum([part.member.log_likelihood(draws[part.rows]) for part in self.embeddings], 0)

    def prefixes(self) -> list["Problem"]:
        """The same with only the earliest counts, then more and more of them."""
        return [] if self.members[1:] else [Problem([prefix]) for prefix in self.first.prefixes()]


def shared_unknowns(member: Member) -> set[str]:
    shared = member.model.parts.shared
    return {name for name in member.transform.rows if name.removeprefix(DRIFT) in shared}


def _renamed(block: Block, name: str, symbols: Mapping[str, Expr]) -> Block:
    if isinstance(block, WeekdayEffects):
        return replace(block, name=name, spread=substitute(block.spread, symbols))
    assert isinstance(block, DriftPath)
    arguments = (substitute(argument, symbols) for argument in block.drift.arguments.values())
    return replace(block, name=name, drift=Drift(block.drift.every, *arguments))
