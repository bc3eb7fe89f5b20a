"""Expressions as small immutable trees, and their value on NumPy arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.model.expressions.operators import OPERATORS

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


def _value_of(node: Any, values: Mapping[str, Floats | float]) -> Any:
    """Not a closure: a recursive one is a cycle, which would keep each batch's arrays alive."""
    if type(node) is Name:
        return values[node.name]
    if type(node) is not Call:
        return node.value
    operator, arguments = OPERATORS[node.operator], node.arguments
    if len(arguments) == 2:  # most are, and in a small batch this walk costs more than they do
        return operator(_value_of(arguments[0], values), _value_of(arguments[1], values))
    return operator(*[_value_of(argument, values) for argument in arguments])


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


def in_place_of(expr: Expr, operator: str, other: Expr) -> Expr:
    """With something else in place of each use of an operator."""
    if not isinstance(expr, Call):
        return expr
    if expr.operator == operator:
        return other
    return Call(expr.operator, tuple(in_place_of(a, operator, other) for a in expr.arguments))
