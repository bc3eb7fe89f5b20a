"""Typed access to the entries of a model file, with errors that point at their line."""

import math
from collections.abc import Collection, Sequence
from datetime import date, datetime
from typing import Any

from shamble.common.words import listed, quoted, suggestion
from shamble.model.expressions.expression import Expr, ExpressionError, Name, Number
from shamble.model.expressions.names import DATE
from shamble.model.expressions.parser import (
    Distribution,
    Transfer,
    parse_distribution,
    parse_expression,
    parse_transfer,
)
from shamble.model.sources.document import Document, KeyPath, Table

MAX_ENTRIES = 2000


def table_at(document: Document, path: KeyPath, value: Any, keys: Collection[str] = ()) -> Table:
    """The value as a table, holding only `keys` if any are given."""
    if not isinstance(value, dict):
        raise document.error(path, f"{quoted(path[-1])} must be a table of name = value.")
    if len(value) > MAX_ENTRIES:
        raise document.error(path, f"a table may have at most {MAX_ENTRIES:,} entries.")
    for key in value:
        if keys and key not in keys:
            problem = f"unknown key {quoted(key)}. {suggestion(key, keys)}"
            raise document.error((*path, key), problem)
    return value


def as_expression(value: Any) -> Expr:
    if isinstance(value, str):
        return parse_expression(value)
    if isinstance(value, date):
        day = Name(f"{DATE}{value.year:04}-{value.month:02}-{value.day:02}")
        if isinstance(value, datetime):
            return day + Number(value.hour / 24 + value.minute / 1440)
        return day
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ExpressionError("must be a number, or an expression in quotes.")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise ExpressionError("is too large a number.")
    if math.isnan(value):
        raise ExpressionError("must be a number, not nan.")
    return Number(float(value))


def as_transfer(value: Any, compartments: Collection[str]) -> Transfer:
    if not isinstance(value, str):
        raise ExpressionError('must be text such as "S -> Z : beta * S * Z".')
    transfer = parse_transfer(value)
    if not transfer.sources and not transfer.targets:
        raise ExpressionError("must have a compartment on at least one side.")
    for end, _ in transfer.sources + transfer.targets:
        require_member(end.name.partition("[")[0], compartments, "compartment", *end.span)
    return transfer


def as_distribution(value: Any, families: Collection[str]) -> Distribution:
    if not isinstance(value, str):
        raise ExpressionError('must be text such as "normal(100, 10)".')
    distribution = parse_distribution(value)
    family = distribution.family
    if family.name not in families:
        advice = suggestion(family.name, families)
        problem = f"uses {quoted(family.name)}, which is not a distribution here. {advice}"
        raise ExpressionError(problem, *family.span)
    return distribution


def bind_arguments(
    distribution: Distribution, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Expr]:
    family, positional, named = distribution
    bound = dict(zip(required, positional, strict=False)) | named
    complete = set(required) <= set(bound) <= {*required, *optional}
    if not complete or len(bound) != len(positional) + len(named):
        extras = f", and may add {listed(f'{name}=' for name in optional)}" if optional else ""
        problem = f"must be written {family.name}({', '.join(required)}){extras}."
        raise ExpressionError(problem, *family.span)
    return bound


def require_member(name: object, choices: Collection[str], kind: str, *span: int) -> None:
    if not isinstance(name, str) or name not in choices:
        advice = suggestion(str(name), choices)
        raise ExpressionError(f"names {quoted(name)}, which is not a {kind}. {advice}", *span)
