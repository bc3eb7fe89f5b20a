"""Assignments with a value for each group, as a series of plain loops and matrix products."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from shamble.compile.adjoints import in_order
from shamble.model.expressions.expression import Call, Expr, Name
from shamble.model.groups.arrays import (
    ByGroup,
    GroupMatrix,
    Shape,
    resized,
    shape_of_call,
    shape_of_leaf,
)

TEMPORARY = "@temporary"


class Loop(NamedTuple):
    shape: Shape
    assignments: Mapping[str, Expr]


class Product(NamedTuple):
    target: str
    matrix: GroupMatrix
    source: str
    shape: Shape
    """The source's."""

    @property
    def shape_of_target(self) -> Shape:
        return resized(self.shape, self.matrix.axis, len(self.matrix.values))


class Alias(NamedTuple):
    """A name for some numbers, or for some scalars that have rows already."""

    name: str
    shape: Shape
    value: ByGroup | tuple[str, ...]


Step = Loop | Product | Alias


def in_loops(assignments: Mapping[str, Expr], cells: Shape) -> list[Step]:
    """To be made in order, with the same result as making the assignments together.

    Each product is made once, and whatever varies less than its loop is worked out before it.
    """
    if not cells:
        return [Loop((), assignments)]
    lowering = _Lowering(cells)
    for node in in_order(assignments.values()):
        lowering.visit(node)
    loops: dict[Shape, dict[str, Expr]] = {}
    for name, expr in assignments.items():
        shape = shape_of_leaf(Name(name), cells)
        loops.setdefault(shape, {})[name] = lowering.within(expr, shape)
    # A smaller loop sees a larger one's names only through products, which are made by now.
    return [
        *lowering.steps,
        *(Loop(shape, loops[shape]) for shape in sorted(loops, key=math.prod, reverse=True)),
    ]


class _Lowering:
    def __init__(self, cells: Shape) -> None:
        self.cells, self.steps = cells, list[Step]()
        self.lowered: dict[int, tuple[Expr, Shape]] = {}
        self.distinct: dict[object, tuple[Expr, Shape]] = {}
        self.stored: dict[tuple[int, Shape], Name] = {}

    def _new_name(self, shape: Shape) -> str:
        return f"{TEMPORARY}{len(self.steps)}{shape}"

    def _stored(self, expr: Expr, shape: Shape) -> Name:
        if (id(expr), shape) not in self.stored:
            name = self.stored[id(expr), shape] = Name(self._new_name(shape))
            self.steps.append(Loop(shape, {name.name: expr}))
        return self.stored[id(expr), shape]

    def within(self, node: Expr, shape: Shape) -> Expr:
        expr, own = self.lowered[id(node)]
        if isinstance(expr, Call) and math.prod(own) < math.prod(shape):
            return self._stored(expr, own)
        return expr

    def visit(self, node: Expr) -> None:
        key: object = node
        arguments = []
        if isinstance(node, Call):
            arguments = [self.lowered[id(argument)] for argument in node.arguments]
            key = (node.operator, *(id(expr) for expr, _ in arguments))
        if key not in self.distinct:
            self.distinct[key] = self._lower(node, [shape for _, shape in arguments])
        self.lowered[id(node)] = self.distinct[key]

    def _lower(self, node: Expr, shapes: list[Shape]) -> tuple[Expr, Shape]:
        if not isinstance(node, Call):
            shape = shape_of_leaf(node, self.cells)
            return self._alias(shape, node) if isinstance(node, ByGroup) else node, shape
        shape = shape_of_call(node, shapes)
        if node.operator == "stack":
            names = tuple(name for argument in node.arguments for name in argument.names)
            return self._alias(shape, names), shape
        if isinstance(matrix := node.arguments[0], GroupMatrix):
            whole = resized(shapes[1], matrix.axis, matrix.values.shape[1])
            source = self._stored(self.lowered[id(node.arguments[1])][0], whole)
            self.steps.append(Product(target := self._new_name(shape), matrix, source.name, whole))
            return Name(target), shape
        arguments = tuple(self.within(argument, shape) for argument in node.arguments)
        return Call(node.operator, arguments), shape

    def _alias(self, shape: Shape, value: ByGroup | tuple[str, ...]) -> Name:
        self.steps.append(Alias(name := self._new_name(shape), shape, value))
        return Name(name)
