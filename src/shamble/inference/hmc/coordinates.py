"""The unknowns with no bounds: parameters stretched to the whole line, and blocks as they are.

Unlike the other methods' points, these hold a path's levels and not its scores.
"""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import chain
from typing import NamedTuple

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats, Integers
from shamble.compile.tape import Rows, Tape
from shamble.inference.likelihood.bijectors import Bijector, ends_of, stretched
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.model.expressions.expression import ONE, ZERO, Expr, Number, substitute
from shamble.model.expressions.parser import parse_formula
from shamble.model.probability.blocks import Block, DriftPath, WeekdayEffects
from shamble.model.probability.priors import Family, Prior

NORMAL = "-(gap / sd)^2 / 2 - log(sd) - log(2 * pi) / 2"


class GaussianPrior(NamedTuple):
    """Exactly or roughly, some rows are `mean` plus `root` times standard normals."""

    rows: Integers
    mean: Floats
    root: Floats


def _mass(prior: Prior) -> Expr:
    if not (prior.is_truncated and prior.parents):
        return Number(prior.mass)
    cdf, ends = substitute(parse_formula(prior.family.cdf), prior.arguments), ends_of(prior)
    high, low = (
        substitute(cdf, {"x": ends[end]}) if end in ends else usual
        for end, usual in (("top", ONE), ("bottom", ZERO))
    )
    return high - low


class Coordinates:
    def __init__(self, transform: ParameterTransform) -> None:
        self.transform, self.priors = transform, transform.all_priors
        self.row = {name: transform.rows[name].start for name in self.priors}
        self.of = {name: stretched(prior, is_gentle=True) for name, prior in self.priors.items()}
        self.generations: list[list[str]] = []
        """Each parameter comes after those that its prior uses."""
        order = TopologicalSorter(
            {name: sorted(prior.parents) for name, prior in self.priors.items()}
        )
        order.prepare()
        while order.is_active():
            self.generations.append(sorted(ready := order.get_ready()))
            order.done(*ready)

    def to_points(self, draws: Floats) -> Floats:
        points, known = draws.copy(), self.transform.named(draws)
        for name, row in self.row.items():
            points[row] = self.of[name].to_point(draws[row], known)
        return points

    def to_draws(self, points: Floats) -> Floats:
        draws = points.copy()
        known = self.transform.named(draws)
        for name in chain(*self.generations):
            row = self.row[name]
            with np.errstate(over="ignore"):
                draws[row], _ = self.of[name].to_draw(points[row], known)
        return draws

    def gaussian_priors(self, point: Floats) -> dict[str, GaussianPrior]:
        """For each parameter and block, given its parents as they are at this point."""
        transform, scores = self.transform, np.array([[-1.0, 0.0, 1.0]])
        known, found = transform.named(self.to_draws(point[:, None])), {}
        values = {
            name: prior.quantile(special.ndtr(scores[0]))
            for name, prior in transform.priors.items()
        }
        for block in transform.blocks:
            rows = np.arange(transform.size)[transform.rows[block.name]]
            with np.errstate(all="ignore"):
                if block.name in self.priors:
                    values[block.name] = block.from_scores(scores, known)[0]
                else:
                    found[block.name] = GaussianPrior(
                        rows, np.zeros(block.size), block.from_scores(np.eye(block.size), known)
                    )
        for name, quantiles in values.items():
            low, middle, high = self.of[name].to_point(quantiles, known)
            found[name] = GaussianPrior(
                np.array([self.row[name]]), np.array([middle]), np.array([[(high - low) / 2]])
            )
        return found

    def on_tape(self, tape: Tape) -> tuple[dict[str, Rows], list[Rows]]:
        """The rows of each parameter and block, and the terms of the log prior over points."""
        given: dict[str, Rows] = {}
        terms = []
        for generation in self.generations:
            kinds: dict[tuple[Family, Bijector], list[str]] = {}
            for name in generation:
                kinds.setdefault((self.priors[name].family, self.of[name].bijector), []).append(
                    name
                )
            for (family, bijector), names in kinds.items():
                terms.append(self._parameters(tape, family, bijector, names, given))
        for block in self.transform.own_blocks:
            rows = given[block.name] = tape.unknowns[self.transform.rows[block.name]]
            terms.append(_block(tape, block, rows, given))
        return given, terms

    def _parameters(
        self,
        tape: Tape,
        family: Family,
        bijector: Bijector,
        names: Sequence[str],
        given: dict[str, Rows],
    ) -> Rows:
        """Those whose priors have one form are worked out together."""
        by_prior = [
            {
                **{key: prior.arguments[key] for key in family.arguments},
                **ends_of(prior),
                "mass": _mass(prior),
            }
            for prior in (self.priors[name] for name in names)
        ]
        rows = {
            key: np.array([tape.apply(own[key], given) for own in by_prior]) for key in by_prior[0]
        }
        rows["u"] = tape.unknowns[[self.row[name] for name in names]]
        for name, formula in bijector.to_value:
            rows[name] = tape.apply(parse_formula(formula), rows)
        values = tape.apply(parse_formula("exp(x)" if family.logarithmic else "x"), rows)
        given |= dict(zip(names, values.tolist(), strict=True))
        return tape.apply(
            parse_formula(f"{family.formula} + {bijector.log_slope} - log(mass)"),
            rows,
            is_term=True,
        )


def _block(tape: Tape, block: Block, values: Integers, given: Mapping[str, Rows]) -> Rows:
    if isinstance(block, WeekdayEffects):
        return tape.apply(
            parse_formula(NORMAL),
            {"gap": values, "sd": tape.apply(block.spread, given)},
            is_term=True,
        )
    assert isinstance(block, DriftPath)
    levels = np.append([tape.zero] * 2, values)
    rows = {"level": values, "last": levels[1:-1], "earlier": levels[:-2]}
    rows |= {key: tape.apply(argument, given) for key, argument in block.drift.arguments.items()}
    gap = parse_formula("level - persistence * last - momentum * (last - earlier)")
    return tape.apply(substitute(parse_formula(NORMAL), {"gap": gap}), rows, is_term=True)
