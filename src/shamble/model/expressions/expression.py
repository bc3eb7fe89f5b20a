"""Expressions as small immutable trees, and their value on NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats, spectral_radius

# Built-in quantities start with "@", which no name in a file can, so a file's own names win.
TIME = "@t"
EVERYONE = "@N"
TODAY = "@today"
NEW = "@new:"
DATE = "@date:"
EFFECTIVE_R = "@effective_R"
IN_SETTING = "@in:"
"""Before a map's setting, in place of a flow: the cases that were infected there."""
DRIFT = "@drift:"
"""Before a parameter's name: its path's level, which is 0 until the first move."""
WEEKDAY = "@weekday:"
"""Before an observed name: its weekdays' factor."""
SLOPE, KNOT = "@slope:", "@knot:"
"""Before the name of an input that runs in lines: the present line's slope, and its first time."""
ROW = "@row"
"""It marks what is known only for a row of counts."""
THEN = "|"
"""In a NEW name, it stands before each delay."""

EACH = "[]"
"""In a name: it has a value for each cell, which is one group of every grouping."""

MAX_DEPTH = 250
MAX_SIZE = 50_000


class ExpressionError(Exception):
    """A fault in an expression, and the characters to underline."""

    def __init__(self, problem: str, start: int = 0, end: int = 0) -> None:
        super().__init__(problem)
        self.problem, self.start, self.end = problem, start, end


class Expr:
    names: frozenset[str] = frozenset()
    depth = 1
    size = 1

    def __add__(self, other: Expr) -> Expr:
        return other if self == ZERO else self if other == ZERO else Call("+", (self, other))

    def __sub__(self, other: Expr) -> Expr:
        return -other if self == ZERO else self if other == ZERO else Call("-", (self, other))

    def __mul__(self, other: Expr) -> Expr:
        return other if self == ONE else self if other == ONE else Call("*", (self, other))

    def __truediv__(self, other: Expr) -> Expr:
        return Call("/", (self, other))

    def __neg__(self) -> Expr:
        return Call("negate", (self,))


@dataclass(frozen=True)
class Number(Expr):
    value: float


@dataclass(frozen=True)
class Name(Expr):
    name: str
    span: tuple[int, int] = field(default=(0, 0), compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", frozenset([self.name]))


@dataclass(frozen=True)
class Call(Expr):
    operator: str
    arguments: tuple[Expr, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", frozenset().union(*(a.names for a in self.arguments)))
        object.__setattr__(self, "depth", 1 + max(a.depth for a in self.arguments))
        object.__setattr__(self, "size", 1 + sum(a.size for a in self.arguments))


ZERO = Number(0.0)
ONE = Number(1.0)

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


def call(operator: str, *arguments: Expr) -> Expr:
    return Call(operator, arguments)


def total(terms: Sequence[Expr]) -> Expr:
    """A sum as a balanced tree, which stays shallow however many terms it has."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:])


def evaluate(expr: Expr, values: Mapping[str, Floats | float]) -> Floats:
    """The value of an expression. A division by zero gives inf or NaN, as compiled code does."""
    with np.errstate(all="ignore"):
        return np.asarray(_value_of(expr, values), dtype=np.float64)


def _value_of(node: Expr, values: Mapping[str, Floats | float]) -> Any:
    """Not a closure: a recursive one is a cycle, which would keep each batch's arrays alive."""
    if isinstance(node, Call):
        return OPERATORS[node.operator](
            *(_value_of(argument, values) for argument in node.arguments)
        )
    return values[node.name] if isinstance(node, Name) else node.value  # type: ignore[attr-defined]


def substitute(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    if not any(name in replacements for name in expr.names):
        return expr
    if isinstance(expr, Call):
        return Call(expr.operator, tuple([substitute(a, replacements) for a in expr.arguments]))
    assert isinstance(expr, Name)
    return replacements[expr.name]


def walk(expr: Expr) -> Iterator[Expr]:
    """Every node, from left to right."""
    waiting = [expr]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, Call):
            waiting.extend(reversed(node.arguments))


def within_limits(expr: Expr) -> Expr:
    if expr.depth > MAX_DEPTH:
        raise ExpressionError(f"is more than {MAX_DEPTH} operations deep, which is the limit.")
    if expr.size > MAX_SIZE:
        raise ExpressionError(f"has over {MAX_SIZE:,} terms when written out, which is the limit.")
    return expr


def counted_flows(*exprs: Expr) -> set[str]:
    """The flows whose new events these expressions ask for."""
    counts = (name for expr in exprs for name in expr.names if name.startswith(NEW))
    return {flow_and_delays(name)[0].partition("[")[0] for name in counts}


def flow_and_delays(name: str) -> tuple[str, tuple[str, ...]]:
    """What a NEW name counts. The flow keeps any groups that it names."""
    flow, *delays = name.removeprefix(NEW).split(THEN)
    return flow, tuple(delays)


def delayed_counts(*exprs: Expr) -> set[str]:
    """The NEW names that wait for a delay."""
    return {name for expr in exprs for name in expr.names if THEN in name and name.startswith(NEW)}


def in_place_of(expr: Expr, operator: str, other: Expr) -> Expr:
    """With something else in place of each use of an operator."""
    if not isinstance(expr, Call):
        return expr
    if expr.operator == operator:
        return other
    return Call(expr.operator, tuple(in_place_of(a, operator, other) for a in expr.arguments))


def feeds_a_jump(operator: str, place: int) -> bool:
    """Whether the last bit of this argument can change the result by much."""
    return operator in DISCONTINUOUS or (operator == "if" and place == 0)
