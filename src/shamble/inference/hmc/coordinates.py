"""The unknowns with no bounds: parameters stretched to the whole line, and blocks as they are.

Unlike the other methods' points, these hold a path's levels and not its scores.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from graphlib import TopologicalSorter
from itertools import chain
from typing import NamedTuple

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats, Integers
from shamble.compile.tape import Rows, Tape
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.model.expressions.expression import ONE, ZERO, Expr, Number, call, evaluate, substitute
from shamble.model.expressions.parser import parse_formula
from shamble.model.probability.blocks import Block, DriftPath, WeekdayEffects
from shamble.model.probability.priors import Family, Prior


class Stretch(NamedTuple):
    to_value: str
    log_slope: str
    to_point: str


def _softplus(x: str) -> str:
    small = f"exp(-abs({x}))"
    return f"(max({x}, 0) + ({small} * (1 - {small} / 2) if {small} < 1e-5 else log(1 + {small})))"


# A logit would bend the whole of a range, and with it any straight ridge. These bend only its ends.
SHARPNESS, WIDTHS = 6, 12
WIDTH = f"((top - bottom) / {WIDTHS})"
WHOLE_LINE = Stretch("u", "0", "x")
ABOVE = Stretch("bottom + exp(u)", "u", "log(max(x - bottom, 1e-300))")
BELOW = Stretch("top - exp(-u)", "-u", "-log(max(top - x, 1e-300))")
UP_TO = Stretch(
    f"top * exp(-{_softplus(f'-{SHARPNESS} * u')} / {SHARPNESS})",
    f"log(top) - {_softplus(f'-{SHARPNESS} * u')} / {SHARPNESS} - {_softplus(f'{SHARPNESS} * u')}",
    f"log(max(x / top, 1e-300)) - log(max(1 - (x / top)^{SHARPNESS}, 1e-16)) / {SHARPNESS}",
)
"""From 0, on the log scale."""
BETWEEN = Stretch(
    f"min(top, bottom + {WIDTH} * ({_softplus('u')} - {_softplus(f'u - {WIDTHS}')}))",
    f"log({WIDTH} * (1 - exp(-{WIDTHS}))) - {_softplus('-u')} - {_softplus(f'u - {WIDTHS}')}",
    f"log(max(exp((x - bottom) / {WIDTH}) - 1, 1e-16) / max(1 - exp((x - top) / {WIDTH}), 1e-16))",
)
NORMAL = "-(gap / sd)^2 / 2 - log(sd) - log(2 * pi) / 2"


class GaussianPrior(NamedTuple):
    """Exactly or roughly, some rows are `mean` plus `root` times standard normals."""

    rows: Integers
    mean: Floats
    root: Floats


def _ends(prior: Prior) -> dict[str, Expr]:
    """Its `bottom` and `top`, on its own scale, if they are finite."""
    ends: dict[str, Expr] = {}
    for name, end, keys, pick in (
        ("bottom", prior.low, ("low", "lower"), "max"),
        ("top", prior.high, ("high", "upper"), "min"),
    ):
        if not math.isfinite(end):
            continue
        given = [prior.arguments[key] for key in keys if key in prior.arguments]
        if not any(each.names for each in given):
            ends[name] = Number(end)
            continue
        limits = [call("log", each) if prior.logarithmic else each for each in given]
        natural = max(prior.shape.low, prior.family.lower) if name == "bottom" else prior.shape.high
        if keys[0] not in prior.arguments and math.isfinite(natural):
            limits.append(Number(natural))
        ends[name] = reduce(partial(call, pick), limits)
    return ends


def _stretch(prior: Prior) -> Stretch:
    match _ends(prior):
        case {"bottom": bottom, "top": _}:
            return UP_TO if bottom == ZERO and not prior.logarithmic else BETWEEN
        case {"bottom": _}:
            return ABOVE
        case {"top": _}:
            return BELOW
    return WHOLE_LINE


def _mass(prior: Prior) -> Expr:
    if not (prior.is_truncated and prior.parents):
        return Number(prior.mass)
    cdf, ends = substitute(parse_formula(prior.family.cdf), prior.arguments), _ends(prior)
    high, low = (
        substitute(cdf, {"x": ends[end]}) if end in ends else usual
        for end, usual in (("top", ONE), ("bottom", ZERO))
    )
    return high - low


class Coordinates:
    def __init__(self, transform: ParameterTransform) -> None:
        self.transform, self.priors = transform, transform.all_priors
        self.row = {name: transform.rows[name].start for name in self.priors}
        self.generations: list[list[str]] = []
        """Each parameter comes after those that its prior uses."""
        order = TopologicalSorter(
            {name: sorted(each.parents) for name, each in self.priors.items()}
        )
        order.prepare()
        while order.is_active():
            self.generations.append(sorted(ready := order.get_ready()))
            order.done(*ready)

    def _change(
        self, name: str, formula: str, known: Mapping[str, Floats], **own: Floats
    ) -> Floats:
        ends = {key: evaluate(each, known) for key, each in _ends(self.priors[name]).items()}
        return evaluate(parse_formula(formula), ends | own)

    def _to_point(self, name: str, value: Floats, known: Mapping[str, Floats]) -> Floats:
        prior = self.priors[name]
        return self._change(name, _stretch(prior).to_point, known, x=prior.to_scale(value))

    def to_points(self, draws: Floats) -> Floats:
        points, known = draws.copy(), self.transform.named(draws)
        for name, row in self.row.items():
            points[row] = self._to_point(name, draws[row], known)
        return points

    def to_draws(self, points: Floats) -> Floats:
        draws = points.copy()
        known = self.transform.named(draws)
        for name in chain(*self.generations):
            prior, row = self.priors[name], self.row[name]
            with np.errstate(over="ignore"):
                draws[row] = prior.from_scale(
                    self._change(name, _stretch(prior).to_value, known, u=points[row])
                )
        return draws

    def gaussian_priors(self, point: Floats) -> dict[str, GaussianPrior]:
        """For each parameter and block, given its parents as they are at this point."""
        transform, scores = self.transform, np.array([[-1.0, 0.0, 1.0]])
        known, found = transform.named(self.to_draws(point[:, None])), {}
        values = {
            name: each.quantile(special.ndtr(scores[0])) for name, each in transform.priors.items()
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
        for name, each in values.items():
            low, middle, high = self._to_point(name, each, known)
            found[name] = GaussianPrior(
                np.array([self.row[name]]), np.array([middle]), np.array([[(high - low) / 2]])
            )
        return found

    def on_tape(self, tape: Tape) -> tuple[dict[str, Rows], list[Rows]]:
        """The rows of each parameter and block, and the terms of the log prior over points."""
        given: dict[str, Rows] = {}
        terms = []
        for generation in self.generations:
            kinds: dict[tuple[Family, Stretch], list[str]] = {}
            for name in generation:
                kinds.setdefault(
                    (self.priors[name].family, _stretch(self.priors[name])), []
                ).append(name)
            for (family, stretch), names in kinds.items():
                terms.append(self._parameters(tape, family, stretch, names, given))
        for block in self.transform.own_blocks:
            rows = given[block.name] = tape.unknowns[self.transform.rows[block.name]]
            terms.append(_block(tape, block, rows, given))
        return given, terms

    def _parameters(
        self,
        tape: Tape,
        family: Family,
        stretch: Stretch,
        names: Sequence[str],
        given: dict[str, Rows],
    ) -> Rows:
        """Those whose priors have one form are worked out together."""
        each = [
            {
                **{key: prior.arguments[key] for key in family.arguments},
                **_ends(prior),
                "mass": _mass(prior),
            }
            for prior in (self.priors[name] for name in names)
        ]
        rows = {key: np.array([tape.apply(own[key], given) for own in each]) for key in each[0]}
        rows["u"] = tape.unknowns[[self.row[name] for name in names]]
        rows["x"] = tape.apply(parse_formula(stretch.to_value), rows)
        values = tape.apply(parse_formula("exp(x)" if family.logarithmic else "x"), rows)
        given |= dict(zip(names, values.tolist(), strict=True))
        return tape.apply(
            parse_formula(f"{family.formula} + {stretch.log_slope} - log(mass)"), rows, is_term=True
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
    rows |= {key: tape.apply(each, given) for key, each in block.drift.arguments.items()}
    gap = parse_formula("level - persistence * last - momentum * (last - earlier)")
    return tape.apply(substitute(parse_formula(NORMAL), {"gap": gap}), rows, is_term=True)
