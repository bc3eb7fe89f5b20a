"""The checked parts of a model. Their expressions have derived values written out in full."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from shamble.model.expressions.expression import ZERO, Expr, Number
from shamble.model.expressions.names import DRIFT, KNOT, SLOPE, TODAY, counted_flows
from shamble.model.expressions.parser import Transfer
from shamble.model.expressions.scope import Scope
from shamble.model.groups.arrays import GroupMatrix
from shamble.model.groups.groups import Groups
from shamble.model.probability.observations import DISTRIBUTIONS, ObservationDistribution
from shamble.model.probability.priors import Prior

# As a share of a drift's step: 3 × 0.1 is 0.3.
SAME_MOMENT = 1e-11
# Until its file is read, an input counts as large, as it would be if it were a population.
UNREAD_INPUT = 1e6
COMMUNITY = "community"
"""The setting of the contacts that a map's kernel chooses. The others are its venues."""


class Arrival(NamedTuple):
    """One person, who arrives in another cell than the one that they leave."""

    compartment: str
    route: tuple[GroupMatrix, ...]
    """For each axis on which they move: the chance of arriving in each row, from each column."""


class CellFlow(NamedTuple):
    """A flow as the well-mixed engines run it, in every cell at once."""

    rate: Expr
    changes: Mapping[str, int]
    arrival: Arrival | None = None


class Flow(NamedTuple):
    changes: Mapping[str, int]
    """The net change in each compartment, for one event."""
    rate: Expr
    """With groups, this is only a likeness, from which to tell what it depends on."""
    in_cells: CellFlow
    transfer: Transfer
    """As it was written, but for its derived values."""


class Move(NamedTuple):
    source: str | None
    target: str | None
    amount: Expr
    """From each cell."""
    is_share: bool
    """Whether it takes each person with some chance."""
    route: tuple[GroupMatrix, ...] = ()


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


class Venue(NamedTuple):
    sizes: tuple[Expr, ...]
    """The shares with 1, 2, 3 … members; or none, if they are all of about one `size`."""
    size: Expr
    radius: Expr
    cells: tuple[bool, ...]
    """Whether those in each belong."""


class Map(NamedTuple):
    population: str
    sample: Expr
    a: Expr
    b: Expr
    cutoff: Expr
    start: Area | None
    travel: Mapping[str, Expr]
    venues: Mapping[str, Venue]
    weights: Mapping[str, Expr]
    """Of the contacts in each setting, by the cell of whoever makes them."""

    @property
    def made_once(self) -> list[Expr]:
        """What decides who there is, and who shares a venue."""
        shapes = ((*venue.sizes, venue.size, venue.radius) for venue in self.venues.values())
        return [self.sample, *(expr for shape in shapes for expr in shape)]


class Rule(NamedTuple):
    """What happens to a person in `source`: by itself, or at the hands of one in `actor`."""

    flow: str
    source: str
    target: str | None
    actor: str | None
    coefficient: Expr
    setting: str = COMMUNITY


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
    weekday_spread: Expr | None = None
    whole: str = ""
    """If it is one group's, the name that all the groups' share."""

    @property
    def distribution(self) -> ObservationDistribution:
        return DISTRIBUTIONS[self.family]

    @property
    def dispersion(self) -> Expr:
        """What sets how widely the counts scatter; or 0, if nothing but their mean does."""
        arguments = dict(zip(self.distribution.arguments, self.arguments, strict=True))
        return arguments.get(self.distribution.dispersion, ZERO)

    @property
    def counted_flows(self) -> set[str]:
        return counted_flows(*self.arguments)


class Drift(NamedTuple):
    every: float
    sd: Expr
    momentum: Expr
    persistence: Expr

    @property
    def arguments(self) -> dict[str, Expr]:
        return {"sd": self.sd, "momentum": self.momentum, "persistence": self.persistence}

    def moves_before(self, time: float) -> int:
        return max(0, math.ceil(time / self.every - SAME_MOMENT) - 1)

    def moves_by(self, time: float) -> int:
        return math.floor(time / self.every + SAME_MOMENT)


class Shrinkage(NamedTuple):
    """How far past revisions are trusted. The defaults are for files that give none of these."""

    largest_revision: float = 0.5
    """On the log scale."""
    small_count: float = 30
    """A revision of a count this small has half the weight."""
    others_weight: float = 3
    """A place's revisions are drawn towards everyone's, as if by so many more."""
    prior_weight: float = 5
    """Likewise, everyone's are drawn towards none."""


class InputSource(NamedTuple):
    """A file, or `days` and `values`; or neither, until the counts bring them."""

    file: str | None
    column: str | None
    reading: Mapping[str, Any]
    days: tuple[float, ...]
    values: tuple[float, ...]
    is_linear: bool
    is_from_counts: bool
    learn: str | None = None
    """What the counts' own past is to tell of it: "level", "growth" or "completeness"."""
    smoothing: float = 0
    shrinkage: Shrinkage = Shrinkage()


class Delay(NamedTuple):
    family: str
    """One of DELAY_FAMILIES; or "fixed", or "chances"."""
    arguments: tuple[Expr, ...]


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
    groups: Groups
    starts: Mapping[str, Expr]
    starts_in_cells: Mapping[str, Expr]
    placed_starts: Mapping[str, frozenset[int]]
    """The axes of places on which each start is given. On the others, its people are anywhere."""
    infectiousness: Expr
    followers: Mapping[str, str]
    """Each group's copy of a parameter that only interventions split, and that parameter."""
    parameters: Mapping[str, float]
    flows: Mapping[str, Flow]
    derived: Mapping[str, Expr]
    priors: Mapping[str, Prior]
    observations: Mapping[str, Observation]
    stages: Mapping[str, int]
    interventions: tuple[Intervention, ...]
    roles: Roles
    infections: tuple[str, ...]
    """The flows by which the infectious make cases, whichever flows [roles] has counted."""
    drifts: Mapping[str, Drift]
    noise: Mapping[str, Expr]
    """For some flows, the size of the environmental noise in their rates."""
    inputs: Mapping[str, InputSource]
    delays: Mapping[str, Delay]
    before: Mapping[str, Expr]
    """Some flows' rates before day 0."""
    window: float | None
    shared: frozenset[str]
    """The parameters and learnt inputs that all places have in common, under --by."""
    cautions: Mapping[str, Expr]
    fixed_stays: frozenset[str]
    network: Network | None
    map: Map | None
    rules: tuple[Rule, ...]
    """The flows person by person, on a network or a map."""

    @property
    def structure(self) -> str | None:
        return "map" if self.map else "network" if self.network else None

    @property
    def settable(self) -> Mapping[str, float]:
        """The parameters that users see, without each group's copy of a shared one."""
        if not self.followers:
            return self.parameters
        return {name: v for name, v in self.parameters.items() if name not in self.followers}

    def rate_before(self, flow: str) -> Expr | None:
        """Before day 0, for a flow that may name groups."""
        base, selection = self.groups.split(flow)
        return (
            self.before[base] * Number(self.groups.share_of(selection))
            if base in self.before
            else None
        )

    @property
    def individual_rates(self) -> list[Expr]:
        """Each rule's coefficient; a map's weights, or any rate of rewiring; with groups,
        infectiousness; and any help."""
        rates = [rule.coefficient for rule in self.rules]
        rates += self.map.weights.values() if self.map else ()
        if self.network and self.network.rewiring:
            rates.append(self.network.rewiring.rate)
        rates += [self.infectiousness] if self.groups else []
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
        return list(
            dict.fromkeys(
                name for intervention in self.interventions for name in intervention.settings
            )
        )

    @cached_property
    def scheduled(self) -> list[str]:
        """The paths' levels and the inputs' pieces that a run uses. Each changes at known times."""
        exprs = [
            *self.starts.values(),
            *(flow.in_cells.rate for flow in self.flows.values()),
            *self.noise.values(),
            *self.individual_rates,
            *(
                value
                for intervention in self.interventions
                for value in intervention.settings.values()
            ),
            *(move.amount for intervention in self.interventions for move in intervention.moves),
        ]
        used = {name for expr in exprs for name in expr.names}
        return [name for name in self.varying if name in used]

    @cached_property
    def varying(self) -> list[str]:
        """All the paths' levels and the inputs' pieces."""
        lines = (name for name, source in self.inputs.items() if source.is_linear)
        pieces = (prefix + name for name in lines for prefix in (SLOPE, KNOT))
        return [*(DRIFT + name for name in self.drifts), *self.inputs, *pieces]

    @property
    def constants(self) -> list[str]:
        """What holds its value between stops. These are the first rows of a batch."""
        return [*self.parameters, TODAY, *self.scheduled]

    @property
    def weekdays(self) -> dict[str, Expr]:
        """The spread of each observed name's weekdays, if it has any."""
        observations = self.observations.items()
        return {
            name: observation.weekday_spread
            for name, observation in observations
            if observation.weekday_spread
        }

    @cached_property
    def observed_by_group(self) -> dict[str, list[str]]:
        """For each observation that is made in each group, the names that it has there."""
        found: dict[str, list[str]] = {}
        for name, observation in self.observations.items():
            if observation.whole:
                found.setdefault(observation.whole, []).append(name)
        return found

    def nominal(self, today: float = 0) -> dict[str, float]:
        """Its own values on day 0, as far as they are known without reading any file."""
        varying = dict.fromkeys(self.varying, 0.0) | dict.fromkeys(self.inputs, UNREAD_INPUT)
        return {**self.parameters, TODAY: today, **varying}
