"""The operators of expressions, and what each does to NumPy arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats, spectral_radius

ORDERINGS = ("<", "<=", ">", ">=")
COMPARISONS = (*ORDERINGS, "==", "!=")
ROUNDINGS = ("floor", "ceil", "round")
DISCRETE = (*COMPARISONS, *ROUNDINGS, "and", "or", "not")
"""Operators whose value can only jump."""
DISCONTINUOUS = (*DISCRETE, "%")
"""Operators for which the last bit of an argument can matter."""


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments).astype(np.float64)


def _stack(axis: float, *values: Floats) -> Floats:
    """Groups go on axes before the last two, which are for times and runs."""
    stacked = np.stack(np.broadcast_arrays(np.empty((1, 1)), *values)[1:])
    return stacked.reshape(len(values), *[1] * (-int(axis) - 1), *stacked.shape[1:])


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "**": np.power,
    "negate": np.negative,
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "not": _as_number(np.logical_not),
    "if": np.where,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "min": np.minimum,
    "max": np.maximum,
    # The rest cannot be written in a model file.
    "lgamma": lambda x: special.gammaln(x),
    "normal_cdf": lambda x: special.ndtr(x),
    "spectral radius": spectral_radius,
    "along": lambda matrix, values: matrix.times(values),
    "stack": _stack,
}


def feeds_a_jump(operator: str, place: int) -> bool:
    """Whether the last bit of this argument can change the result by much."""
    return operator in DISCONTINUOUS or (operator == "if" and place == 0)
