"""The checked parts of a model. Their expressions have derived values written out in full."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from shamble.model.expression import Expr, counted_flows
from shamble.model.noise import NOISES, Noise
from shamble.model.priors import Prior
from shamble.model.scope import Scope


class Flow(NamedTuple):
    changes: Mapping[str, int]
    """What one event adds to each compartment that it alters."""
    rate: Expr


class Move(NamedTuple):
    source: str | None
    target: str | None
    amount: Expr


class Intervention(NamedTuple):
    day: Expr
    until: Expr | None
    every: Expr | None
    settings: Mapping[str, Expr]
    moves: tuple[Move, ...]


class Observation(NamedTuple):
    text: str
    family: str
    arguments: tuple[Expr, ...]

    @property
    def noise(self) -> Noise:
        return NOISES[self.family]

    @property
    def counted_flows(self) -> set[str]:
        return counted_flows(*self.arguments)


class Roles(NamedTuple):
    cases: tuple[str, ...]
    """Flows."""
    infectious: tuple[str, ...]
    recovered: tuple[str, ...]


@dataclass(frozen=True)
class Parts:
    about: str
    engine: str | None
    dt: float | None
    scope: Scope
    starts: Mapping[str, Expr]
    parameters: Mapping[str, float]
    flows: Mapping[str, Flow]
    derived: Mapping[str, Expr]
    priors: Mapping[str, Prior]
    observations: Mapping[str, Observation]
    stages: Mapping[str, int]
    interventions: tuple[Intervention, ...]
    roles: Roles

    @property
    def changing(self) -> list[str]:
        """The parameters that interventions set."""
        return list(dict.fromkeys(name for each in self.interventions for name in each.settings))
