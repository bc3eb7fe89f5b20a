"""The checked parts of a model. Their expressions have derived values written out in full."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from shamble.model.distributions import DISTRIBUTIONS, ObservationDistribution
from shamble.model.expression import Expr, counted_flows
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


class Area(NamedTuple):
    near: str | tuple[Expr, Expr]
    """A place's name, or its longitude and latitude."""
    radius: Expr


class Degrees(NamedTuple):
    law: str
    """A family, "complete", "file", or "table", whose arguments are degrees and their weights."""
    arguments: tuple[Expr, ...] = ()


class Rewiring(NamedTuple):
    who: str
    away_from: str
    rate: Expr
    to: tuple[str, ...]


class Network(NamedTuple):
    degrees: Degrees | None
    """None if a file gives the links."""
    columns: tuple[str | int, ...]
    header_lines: int | None
    help: Expr
    rewiring: Rewiring | None
    first_cases: Mapping[str, tuple[str, ...]]


class Map(NamedTuple):
    population: str
    sample: Expr
    a: Expr
    b: Expr
    cutoff: Expr
    start: Area | None
    travel: Mapping[str, Expr]


class Rule(NamedTuple):
    """What happens to a person in `source`: by itself, or at the hands of one in `actor`."""

    flow: str
    source: str
    target: str | None
    actor: str | None
    coefficient: Expr


class Intervention(NamedTuple):
    day: Expr
    until: Expr | None
    every: Expr | None
    settings: Mapping[str, Expr]
    moves: tuple[Move, ...]
    area: Area | None = None
    best_connected: bool = False


class Observation(NamedTuple):
    text: str
    family: str
    arguments: tuple[Expr, ...]

    @property
    def distribution(self) -> ObservationDistribution:
        return DISTRIBUTIONS[self.family]

    @property
    def counted_flows(self) -> set[str]:
        return counted_flows(*self.arguments)


class Roles(NamedTuple):
    cases: tuple[str, ...]
    """Flows."""
    infectious: tuple[str, ...]
    recovered: tuple[str, ...]
    susceptible: tuple[str, ...]
    """Never empty."""


@dataclass(frozen=True)
class Parts:
    about: str
    engine: str | None
    dt: float | None
    seed: int | None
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
    fixed_stays: frozenset[str]
    network: Network | None
    map: Map | None
    rules: tuple[Rule, ...]
    """The flows person by person, on a network or a map."""

    @property
    def structure(self) -> str | None:
        return "map" if self.map else "network" if self.network else None

    @property
    def individual_rates(self) -> list[Expr]:
        """Each rule's coefficient; then on a network, any rate of rewiring, and last the help."""
        rates = [rule.coefficient for rule in self.rules]
        if self.network and self.network.rewiring:
            rates.append(self.network.rewiring.rate)
        return [*rates, self.network.help] if self.network else rates

    def susceptible_first(self) -> Self:
        """On a network or a map, the first compartment takes all who are not placed elsewhere."""
        first = self.roles.susceptible[0]
        return replace(
            self,
            starts={first: self.starts[first], **self.starts},
            stages={first: self.stages[first], **self.stages},
        )

    @property
    def changing(self) -> list[str]:
        """The parameters that interventions set."""
        return list(dict.fromkeys(name for each in self.interventions for name in each.settings))
