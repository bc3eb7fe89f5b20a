"""What a calculation needs if it is to be written once, for NumPy and for a tape.

On a tape, an array holds the numbers of rows. In NumPy it holds values, with an axis for the runs.
"""

from collections.abc import Mapping
from typing import Any, Protocol

from shamble.common.arrays import Floats
from shamble.model.expressions.expression import Expr, evaluate


class Arithmetic(Protocol):
    def apply(self, expr: Expr, values: Mapping[str, Any], /) -> Any: ...
    def constant(self, values: Floats, /) -> Any: ...
    def product(self, matrix: Floats, values: Any, /) -> Any: ...


class InNumPy:
    apply = staticmethod(evaluate)

    def constant(self, values: Floats) -> Floats:
        return values[:, None]

    def product(self, matrix: Floats, values: Floats) -> Floats:
        return matrix @ values


NUMPY = InNumPy()
