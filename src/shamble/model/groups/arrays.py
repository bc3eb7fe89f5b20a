"""Expressions that have a value for each group.

Each grouping has an axis, counted from the end as NumPy broadcasts them.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from shamble.common.arrays import Floats
from shamble.model.expressions.expression import ZERO, Call, Expr, Name, Number, evaluate, total
from shamble.model.expressions.names import EACH

Shape = tuple[int, ...]


class _Constant(Expr):
    def __init__(self, values: Floats, axis: int = 0) -> None:
        self.values, self.axis = np.ascontiguousarray(values, float), axis
        self._key = (type(self), axis, self.values.shape, hashlib.sha256(self.values.data).digest())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


class ByGroup(_Constant):
    """A number for each group."""

    @property
    def value(self) -> Floats:
        return self.values[..., None, None]


class GroupMatrix(_Constant):
    """It acts along one axis. With a single row, it sums or selects."""

    @property
    def value(self) -> "GroupMatrix":
        return self

    def times(self, values: Floats) -> Floats:
        axis = self.axis - 2  # the last two are for times and runs
        shape = [1] * (-axis - np.ndim(values)) + [*np.shape(values)]
        matrix = self.values if shape[axis] > 1 else self.values.sum(axis=1, keepdims=True)
        product = matrix @ np.reshape(values, (*shape[:axis], shape[axis], -1))
        shape[axis] = len(matrix)
        return product.reshape(_trimmed(tuple(shape)))


def on_axis(values: Sequence[float] | Floats, axis: int) -> ByGroup:
    return ByGroup(np.reshape(values, (-1, *[1] * (-axis - 1))))


def along(matrix: GroupMatrix, expr: Expr) -> Expr:
    return expr if expr == ZERO else Call("along", (matrix, expr))


def through(matrices: Sequence[GroupMatrix], expr: Expr) -> Expr:
    for matrix in matrices:
        expr = along(matrix, expr)
    return expr


def stacked(exprs: Sequence[Expr], axis: int) -> Expr:
    """One expression whose value in each group is that group's. What they share is written once."""
    distinct = dict.fromkeys(exprs)
    if len(distinct) == 1:
        return exprs[0]
    if all(isinstance(expr, Name) and EACH not in expr.name for expr in exprs):
        return Call("stack", (Number(axis), *exprs))
    calls = [expr for expr in exprs if isinstance(expr, Call)]
    forms = {(node.operator, len(node.arguments)) for node in calls}
    if len(calls) == len(exprs) and len(forms) == 1 and calls[0].operator not in ("along", "stack"):
        columns = zip(*(node.arguments for node in calls), strict=True)
        return Call(calls[0].operator, tuple(stacked(column, axis) for column in columns))
    terms: list[Expr] = [on_axis([e.value if isinstance(e, Number) else 0 for e in exprs], axis)]
    for expr in distinct:
        if not isinstance(expr, Number):
            terms.append(Call("if", (on_axis([own == expr for own in exprs], axis), expr, ZERO)))
    return total(terms)


def shape_of_call(node: Call, shapes: Sequence[Shape]) -> Shape:
    """From its arguments' shapes. It has no leading 1s."""
    if isinstance(matrix := node.arguments[0], GroupMatrix):
        return resized(shapes[1], matrix.axis, len(matrix.values))
    if node.operator == "stack":
        return resized((), int(evaluate(node.arguments[0], {})), len(shapes) - 1)
    return np.broadcast_shapes(*shapes) if any(shapes) else ()


def shape_of_leaf(leaf: Expr, cells: Shape) -> Shape:
    if isinstance(leaf, Name) and EACH in leaf.name:
        return _trimmed(cells)
    return _trimmed(leaf.values.shape) if isinstance(leaf, ByGroup) else ()


def shape_of(expr: Expr, cells: Shape) -> Shape:
    if cells and isinstance(expr, Call):
        return shape_of_call(expr, [shape_of(arg, cells) for arg in expr.arguments])
    return shape_of_leaf(expr, cells)


def resized(shape: Shape, axis: int, size: int) -> Shape:
    found = [1] * (-axis - len(shape)) + [*shape]
    found[axis] = size
    return _trimmed(tuple(found))


def _trimmed(shape: Shape) -> Shape:
    return _trimmed(shape[1:]) if shape[:1] == (1,) else shape
