"""Unknowns whose priors depend on other unknowns. Each block is a function of standard normals.

Arrays are by (element, draw). `known` holds the parameters, each as a number or by draw.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any, Protocol

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats
from shamble.model.expressions.arithmetic import NUMPY, Arithmetic
from shamble.model.expressions.expression import Expr, Name, call, evaluate, total
from shamble.model.expressions.names import DRIFT, WEEKDAY
from shamble.model.parts import Drift, Parts
from shamble.model.probability.priors import BaseDistribution, Prior

Known = Mapping[str, Any]
DAYS_IN_A_WEEK = 7
# A chance of 0 or 1 would be an infinite score.
SMALLEST_TAIL = 1e-300


class Block(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    @property
    def parents(self) -> frozenset[str]:
        """The names that its prior uses."""

    def from_scores(self, scores: Floats, known: Known) -> Floats: ...

    def to_scores(self, values: Floats, known: Known) -> Floats: ...

    def log_density(self, values: Floats, known: Known) -> Floats: ...


def log_normal_density(scores: Floats, sd: Floats | float = 1.0) -> Floats:
    """Of the values that have these scores, summed over the first axis."""
    return (-0.5 * np.square(scores) - np.log(sd * np.sqrt(2 * np.pi))).sum(axis=0)


def _spread(expr: Expr, known: Known) -> Floats:
    sd = evaluate(expr, known)
    return np.where(sd >= 0, sd, np.nan)


@dataclass(frozen=True)
class DriftPath:
    """A path's level after each of its first `size` moves."""

    name: str
    size: int
    drift: Drift

    @property
    def parents(self) -> frozenset[str]:
        return total([*self.drift.arguments.values()]).names

    def from_scores(self, scores: Floats, known: Known) -> Floats:
        return self.carried_on(scores[:0], scores, known)

    def carried_on(self, levels: Floats, scores: Floats, known: Known) -> Floats:
        """These levels, and then one more for each row of scores."""
        momentum, persistence = self._memory(known)
        innovations = scores * _spread(self.drift.sd, known)
        path = np.vstack([np.zeros((2, scores.shape[1])), levels, innovations])
        for row in range(2 + len(levels), len(path)):
            path[row] += persistence * path[row - 1] + momentum * (path[row - 1] - path[row - 2])
        return path[2:]

    def _memory(self, known: Known) -> tuple[Floats, Floats]:
        return evaluate(self.drift.momentum, known), evaluate(self.drift.persistence, known)

    def to_scores(self, values: Floats, known: Known) -> Floats:
        momentum, persistence = self._memory(known)
        path = np.pad(values, ((2, 0), (0, 0)))
        innovations = values - persistence * path[1:-1] - momentum * (path[1:-1] - path[:-2])
        return innovations / _spread(self.drift.sd, known)

    def log_density(self, values: Floats, known: Known) -> Floats:
        return log_normal_density(self.to_scores(values, known), _spread(self.drift.sd, known))


@dataclass(frozen=True)
class WeekdayEffects:
    """Logarithms, before they are scaled to average 1. Day d has element d % 7."""

    name: str
    spread: Expr
    size: int = DAYS_IN_A_WEEK

    @property
    def parents(self) -> frozenset[str]:
        return self.spread.names

    def from_scores(self, scores: Floats, known: Known) -> Floats:
        return scores * _spread(self.spread, known)

    def to_scores(self, values: Floats, known: Known) -> Floats:
        return values / _spread(self.spread, known)

    def log_density(self, values: Floats, known: Known) -> Floats:
        return log_normal_density(self.to_scores(values, known), _spread(self.spread, known))


def weekday_factors(effects: Any, arithmetic: Arithmetic = NUMPY) -> Any:
    factors = arithmetic.apply(call("exp", Name("effect")), {"effect": effects})
    (mean,) = arithmetic.product(np.full((1, DAYS_IN_A_WEEK), 1 / DAYS_IN_A_WEEK), factors)
    return arithmetic.apply(Name("factor") / Name("mean"), {"factor": factors, "mean": mean})


def _between(shape: BaseDistribution, low: Floats, high: Floats, is_upper: Any) -> Floats:
    """The chance, from whichever tail keeps its precision."""
    upper = shape.above(low) - shape.above(high)
    return np.where(is_upper, upper, shape.below(high) - shape.below(low))


@dataclass(frozen=True)
class DependentParameter:
    """One parameter, whose prior uses others that are fitted."""

    name: str
    prior: Prior
    size: int = 1

    @property
    def parents(self) -> frozenset[str]:
        return self.prior.parents

    def _given(self, known: Known) -> tuple[BaseDistribution, Floats, Floats, Floats]:
        """Its shape, the ends of that, and the chance between them, which is NaN if it has none."""
        family = self.prior.family
        values = {k: np.atleast_1d(evaluate(v, known)) for k, v in self.prior.arguments.items()}
        shape = family.shape(*(values[name] for name in family.arguments))
        lower = np.maximum(values.get("lower", -np.inf), family.lower)
        low = np.maximum(self.prior.to_scale(lower), shape.low)
        high = np.minimum(self.prior.to_scale(values.get("upper", np.inf)), shape.high)
        mass = _between(shape, low, high, shape.below(low) > 0.5)
        is_possible = (low < high) & (mass > 0) & ~np.isnan(shape.log_density(shape.quantile(0.5)))
        return shape, low, high, np.where(is_possible, mass, np.nan)

    def from_scores(self, scores: Floats, known: Known) -> Floats:
        shape, low, high, mass = self._given(known)
        below = shape.below(low) + special.ndtr(scores) * mass
        above = shape.above(high) + special.ndtr(-scores) * mass
        scaled = np.where(below < above, shape.quantile(below), shape.upper_quantile(above))
        return self.prior.from_scale(np.clip(scaled, low, high))

    def to_scores(self, values: Floats, known: Known) -> Floats:
        shape, low, high, mass = self._given(known)
        scaled = np.clip(self.prior.to_scale(values), low, high)
        is_upper = shape.below(scaled) > 0.5
        rise = _between(shape, low, scaled, is_upper)
        rest = _between(shape, scaled, high, is_upper)
        nearer = special.ndtri(np.maximum(np.minimum(rise, rest) / mass, SMALLEST_TAIL))
        return np.where(rise < rest, nearer, -nearer)

    def log_density(self, values: Floats, known: Known) -> Floats:
        shape, low, high, mass = self._given(known)
        scaled = self.prior.to_scale(values[0])
        density = shape.log_density(scaled) - np.log(mass) - self.prior.logarithmic * scaled
        return np.where((low <= scaled) & (scaled <= high), density, -np.inf)


def dependent_parameters(priors: Mapping[str, Prior]) -> list[Block]:
    """Each after those that it depends on."""
    order = TopologicalSorter({name: sorted(prior.parents) for name, prior in priors.items()})
    return [DependentParameter(n, priors[n]) for n in order.static_order() if priors[n].parents]


def paths_before(parts: Parts, time: float) -> list[DriftPath]:
    drifts = parts.drifts.items()
    return [DriftPath(DRIFT + name, drift.moves_before(time), drift) for name, drift in drifts]


def weekday_effects(parts: Parts) -> list[WeekdayEffects]:
    return [WeekdayEffects(WEEKDAY + name, spread) for name, spread in parts.weekdays.items()]
