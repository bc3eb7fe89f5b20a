"""Maps from the whole line to a parameter's range, as formulas that NumPy and a tape both follow.

A point `u` gives a value `x`, which lies between any `bottom` and `top`.
"""

import math
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.model.expressions.expression import ZERO, Expr, Number, call, evaluate
from shamble.model.expressions.parser import parse_formula
from shamble.model.probability.blocks import Known
from shamble.model.probability.priors import Prior


class Bijector(NamedTuple):
    to_value: tuple[tuple[str, str], ...]
    """Steps, each a name and its formula. The last gives `x`."""
    log_slope: str
    """The log of dx/du."""
    to_point: str


def _softplus(x: str) -> str:
    small = f"exp(-abs({x}))"
    return f"(max({x}, 0) + ({small} * (1 - {small} / 2) if {small} < 1e-5 else log(1 + {small})))"


_LOG_ABOVE, _LOG_BELOW = "log(max(x - bottom, 1e-300))", "log(max(top - x, 1e-300))"

WHOLE_LINE = Bijector((("x", "u"),), "0", "x")
ABOVE = Bijector((("x", "bottom + exp(u)"),), "u", _LOG_ABOVE)
BELOW = Bijector((("x", "top - exp(-u)"),), "-u", f"-{_LOG_BELOW}")
LOGIT = Bijector(
    (
        ("odds", "exp(-abs(u))"),
        ("inset", "(top - bottom) * odds / (1 + odds)"),
        ("x", "bottom + inset if u < 0 else top - inset"),
    ),
    "log(top - bottom) - abs(u) - 2 * log(1 + odds)",
    f"{_LOG_ABOVE} - {_LOG_BELOW}",
)

# A logit bends the whole of a range, and with it any straight ridge, which costs hmc dearly. These
# two bend only a sixth or a twelfth of it, at its ends.
SHARPNESS, WIDTHS = 6, 12
_WIDTH = f"((top - bottom) / {WIDTHS})"
_SHORTFALL = f"{_softplus(f'-{SHARPNESS} * u')} / {SHARPNESS}"
LOG_UP_TO = Bijector(
    (("x", f"top * exp(-{_SHORTFALL})"),),
    f"log(top) - {_SHORTFALL} - {_softplus(f'{SHARPNESS} * u')}",
    f"log(max(x / top, 1e-300)) - log(max(1 - (x / top)^{SHARPNESS}, 1e-16)) / {SHARPNESS}",
)
SOFT_CLIP = Bijector(
    (("x", f"min(top, bottom + {_WIDTH} * ({_softplus('u')} - {_softplus(f'u - {WIDTHS}')}))"),),
    f"log({_WIDTH} * (1 - exp(-{WIDTHS}))) - {_softplus('-u')} - {_softplus(f'u - {WIDTHS}')}",
    f"log(max(exp((x - bottom) / {_WIDTH}) - 1, 1e-16)"
    f" / max(1 - exp((x - top) / {_WIDTH}), 1e-16))",
)


class Coordinate(NamedTuple):
    """How one parameter is laid along the whole line. Its ends may use `known` parameters."""

    bijector: Bijector
    ends: Mapping[str, Expr] = {}
    is_logarithmic: bool = False
    """Whether `x` is the parameter's log."""

    def _at(self, known: Known) -> dict[str, Floats | float]:
        return {
            name: end.value if isinstance(end, Number) else evaluate(end, known)
            for name, end in self.ends.items()
        }

    def to_point(self, draw: Floats, known: Mapping[str, Any] = {}) -> Floats:
        value = np.log(np.maximum(draw, 1e-300)) if self.is_logarithmic else draw
        return evaluate(parse_formula(self.bijector.to_point), self._at(known) | {"x": value})

    def to_draw(self, point: Floats, known: Mapping[str, Any] = {}) -> tuple[Floats, Floats]:
        """The parameter, and the log of its derivative with respect to the point."""
        if self.bijector is WHOLE_LINE:  # as most are, and a chain's batches are small
            return (np.exp(point), point) if self.is_logarithmic else (point, np.zeros(()))
        values = self._at(known) | {"u": point}
        for name, formula in self.bijector.to_value:
            values[name] = evaluate(parse_formula(formula), values)
        log_slope = evaluate(parse_formula(self.bijector.log_slope), values)
        value = np.asarray(values["x"])
        return (np.exp(value), log_slope + value) if self.is_logarithmic else (value, log_slope)


def stretched(prior: Prior, is_gentle: bool = False) -> Coordinate:
    """With any bounds of the prior taken to infinity."""
    ends = ends_of(prior)
    if len(ends) < 2:
        bijector = ABOVE if "bottom" in ends else BELOW if ends else WHOLE_LINE
    elif not is_gentle:
        bijector = LOGIT
    else:
        bijector = LOG_UP_TO if ends["bottom"] == ZERO and not prior.logarithmic else SOFT_CLIP
    return Coordinate(bijector, ends, prior.logarithmic)


def ends_of(prior: Prior) -> dict[str, Expr]:
    """Its `bottom` and `top`, on its own scale, if they are finite."""
    ends: dict[str, Expr] = {}
    for name, end, keys, pick in (
        ("bottom", prior.low, ("low", "lower"), "max"),
        ("top", prior.high, ("high", "upper"), "min"),
    ):
        if not math.isfinite(end):
            continue
        given = [prior.arguments[key] for key in keys if key in prior.arguments]
        if not any(expr.names for expr in given):
            ends[name] = Number(end)
            continue
        limits = [call("log", expr) if prior.logarithmic else expr for expr in given]
        natural = max(prior.shape.low, prior.family.lower) if name == "bottom" else prior.shape.high
        if keys[0] not in prior.arguments and math.isfinite(natural):
            limits.append(Number(natural))
        ends[name] = reduce(partial(call, pick), limits)
    return ends
