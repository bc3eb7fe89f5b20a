"""Machine code for the instructions of a tape.

Each takes the values, their adjoints, and its own operands. An operand is a row's offset in bytes.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.compile.adjoints import in_order
from shamble.compile.assembly import ATTRIBUTES, ExpressionWriter
from shamble.compile.codegen import assemble
from shamble.compile.memory import VECTOR
from shamble.compile.products import product_assembly
from shamble.compile.vector_math import EXPANSIONS, FOR_DENSITIES
from shamble.model.expressions.expression import Expr

# Few enough that a year's steps stay in the processor's cache, and enough to hide its latency.
TAPE_LANES = 16
ROW_BYTES = 8 * TAPE_LANES
# Only a bound on memory: a tape keeps its own instructions alive.
INSTRUCTIONS_KEPT = 512
SEED = "@seed:"
Operands = NDArray[np.int32]


class Function(NamedTuple):
    address: int
    owner: object


@lru_cache(maxsize=INSTRUCTIONS_KEPT)
def _compiled(assembly: str) -> Function:
    owner, addresses = assemble(assembly, ["instruction"])
    return Function(addresses["instruction"], owner)


class _InstructionWriter(ExpressionWriter):
    expansions = EXPANSIONS | FOR_DENSITIES

    def __init__(self, operands: Sequence[str]) -> None:
        super().__init__(VECTOR, set())
        self.places = {name: place for place, name in enumerate(operands)}

    def value(self, expr: Expr, is_exact: bool = False) -> str:
        return super().value(expr, is_exact=False)

    def cell(self, name: str) -> str:
        memory, row = "%adjoints" if name.startswith(SEED) else "%values", name.removeprefix(SEED)
        entry = self.emit(f"getelementptr i32, ptr %operands, i64 {self.places[row]}")
        offset = self.emit(f"zext i32 {self.emit(f'load i32, ptr {entry}')} to i64")
        lanes = self.emit(f"getelementptr double, ptr {memory}, i64 %lane")
        return self.emit(f"getelementptr i8, ptr {lanes}, i64 {offset}")

    def function(self, results: Mapping[str, Expr]) -> Function:
        """Adjoints are added to, one after another, since two operands may be the same row."""
        for node in in_order(results.values()):
            self.value(node)
        for number, (name, expr) in enumerate(results.items()):
            value, cell = self.value(expr), self.cell(name)
            if name.startswith(SEED):
                self.lines.append(f"%so.far{number} = load {self.real}, ptr {cell}, align 8")
                value = self.operate("+", f"%so.far{number}", value)
            self.lines.append(f"store {self.real} {value}, ptr {cell}, align 8")
        declarations, body = "\n".join(sorted(self.declarations)), "\n  ".join(self.lines)
        return _compiled(f"""{declarations}
define void @instruction(ptr %values, ptr %adjoints, ptr %operands) {ATTRIBUTES} {{
entry:
  br label %lanes
lanes:
  %lane = phi i64 [0, %entry], [%next.lane, %lanes]
  {body}
  %next.lane = add i64 %lane, {VECTOR}
  %more = icmp ult i64 %next.lane, {TAPE_LANES}
  br i1 %more, label %lanes, label %done
done:
  ret void
}}""")


def instruction(results: Mapping[str, Expr], operands: Sequence[str]) -> Function:
    """A name that starts with SEED is the adjoint of the row that follows it."""
    return _InstructionWriter(operands).function(results)


def product(is_reverse: bool) -> Function:
    """Its operands are the source's row, the target's, and where its plan starts, counted from
    them."""
    memory = "%adjoints" if is_reverse else "%values"

    def offset(name: str, place: int, base: str, unit: str, widening: str) -> str:
        return (
            f"%{name}.entry = getelementptr i32, ptr %operands, i64 {place}\n"
            f"  %{name}.short = load i32, ptr %{name}.entry\n"
            f"  %{name}.offset = {widening} i32 %{name}.short to i64\n"
            f"  %{name} = getelementptr {unit}, ptr {base}, i64 %{name}.offset"
        )

    return _compiled(f"""{product_assembly("product", TAPE_LANES, adds=is_reverse)}
define void @instruction(ptr %values, ptr %adjoints, ptr %operands) nounwind {{
  {offset("source", 0, memory, "i8", "zext")}
  {offset("target", 1, memory, "i8", "zext")}
  {offset("plan", 2, "%operands", "i32", "sext")}
  call void @product(ptr %source, ptr %target, ptr %plan)
  ret void
}}""")
