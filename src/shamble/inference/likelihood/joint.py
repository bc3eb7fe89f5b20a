"""Several places as one problem, in which what they share is one unknown."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from shamble.common.arrays import Floats
from shamble.inference.likelihood.problem import Member, Problem
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.method import Traits
from shamble.model.expressions.expression import DRIFT, Expr, Name, substitute
from shamble.model.parts import Drift
from shamble.model.probability.blocks import Block, DriftPath, WeekdayEffects
from shamble.model.probability.priors import Prior


class JointProblem(Problem):
    """Its model, counts and solver are the first place's. All have the same days."""

    def __init__(self, places: Sequence[Problem]) -> None:
        vars(self).update(vars(places[0]))
        shared, priors, blocks = self.model.parts.shared, dict[str, Prior](), dict[str, Block]()
        renamings = []
        for number, place in enumerate(places):
            place.budget = self.budget
            names = {
                name: name
                if name.removeprefix(DRIFT) in shared
                else f"{name} in place {number + 1}"
                for name in place.transform.rows
            }
            symbols = {name: Name(names[name]) for name in place.model.priors}
            for name, prior in place.transform.all_priors.items():
                arguments = {k: substitute(v, symbols) for k, v in prior.arguments.items()}
                priors[names[name]] = replace(prior, arguments=arguments)
            for block in place.transform.own_blocks:
                blocks[names[block.name]] = _renamed(block, names[block.name], symbols)
            renamings.append(names)
        self.transform = ParameterTransform(priors, [*blocks.values()])
        every, rows = np.arange(self.transform.size), self.transform.rows
        self._members = [
            Member(place, names, np.concatenate([every[rows[each]] for each in names.values()]))
            for place, names in zip(places, renamings, strict=True)
        ]

    @property
    def members(self) -> Sequence[Member]:
        return self._members

    @property
    def scales(self) -> list[str]:
        names = {each.names[name] for each in self.members for name in each.problem.scales}
        return [name for name in self.transform.all_priors if name in names]

    @property
    def traits(self) -> Traits:
        own = self.members[0].problem.traits
        return own._replace(unknowns=self.transform.size, places=len(self.members))

    def log_likelihood(self, draws: Floats) -> Floats:
        return np.sum([each.problem.log_likelihood(draws[each.rows]) for each in self.members], 0)

    def prefixes(self) -> list[Problem]:
        return []


def _renamed(block: Block, name: str, symbols: Mapping[str, Expr]) -> Block:
    if isinstance(block, WeekdayEffects):
        return replace(block, name=name, spread=substitute(block.spread, symbols))
    assert isinstance(block, DriftPath)
    arguments = (substitute(each, symbols) for each in block.drift.arguments.values())
    return replace(block, name=name, drift=Drift(block.drift.every, *arguments))
