"""Machine code for the instructions of a tape.

Each takes the values, their adjoints, and its own operands. An operand is a row's offset in bytes.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.compile.adjoints import in_order
from shamble.compile.assembly import ExpressionWriter
from shamble.compile.codegen import assemble
from shamble.compile.vector_math import EXPANSIONS, FOR_DENSITIES
from shamble.model.expression import Expr

# Few enough that a year's steps stay in the processor's cache, and enough to hide its latency.
TAPE_LANES = 16
ROW_BYTES = 8 * TAPE_LANES
WIDTH = 8
ATTRIBUTES = 'nounwind "min-legal-vector-width"="512"'
SEED = "@seed:"
# The sums for this many rows fill twelve of the sixteen registers that AVX2 has.
TILE = 3
Operands = NDArray[np.int32]


class Function(NamedTuple):
    address: int
    owner: object


@lru_cache(maxsize=512)
def _compiled(assembly: str) -> Function:
    owner, addresses = assemble(assembly, ["instruction"])
    return Function(addresses["instruction"], owner)


class _InstructionWriter(ExpressionWriter):
    expansions = EXPANSIONS | FOR_DENSITIES

    def __init__(self, operands: Sequence[str]) -> None:
        super().__init__(WIDTH, set())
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
  %next.lane = add i64 %lane, {WIDTH}
  %more = icmp ult i64 %next.lane, {TAPE_LANES}
  br i1 %more, label %lanes, label %done
done:
  ret void
}}""")


def instruction(results: Mapping[str, Expr], operands: Sequence[str]) -> Function:
    """A name that starts with SEED is the adjoint of the row that follows it."""
    return _InstructionWriter(operands).function(results)


def weighted_sums(is_reverse: bool) -> Function:
    """For TILE rows at once. Its operands are those rows, the number of terms, and the terms."""
    memory, real, each = (
        "%adjoints" if is_reverse else "%values",
        f"<{TAPE_LANES} x double>",
        range(TILE),
    )

    first_lane = f"<{TAPE_LANES} x i32> zeroinitializer"

    def lines(template: str) -> str:
        return "\n  ".join(template.replace("#", str(row)) for row in each)

    def row_at(name: str, entry: str) -> str:
        return (
            f"%{name}.entry = getelementptr i32, ptr {entry}\n"
            f"  %{name}.short = load i32, ptr %{name}.entry\n"
            f"  %{name}.offset = zext i32 %{name}.short to i64\n"
            f"  %{name} = getelementptr i8, ptr {memory}, i64 %{name}.offset"
        )

    start = (
        f"load {real}, ptr %row#, align 8"
        if is_reverse
        else f"bitcast {real} zeroinitializer to {real}"
    )
    return _compiled(f"""
define void @instruction(ptr %values, ptr %adjoints, ptr %operands) {ATTRIBUTES} {{
entry:
  {lines(row_at("row#", "%operands, i64 #"))}
  {lines(f"%start# = {start}")}
  %count.entry = getelementptr i32, ptr %operands, i64 {TILE}
  %count = load i32, ptr %count.entry
  %first = getelementptr i32, ptr %count.entry, i64 1
  br label %terms
terms:
  %left = phi i32 [%count, %entry], [%fewer, %terms]
  %term = phi ptr [%first, %entry], [%next, %terms]
  {lines(f"%sum# = phi {real} [%start#, %entry], [%more#, %terms]")}
  {row_at("source", f"%term, i64 {2 * TILE}")}
  %x = load {real}, ptr %source, align 8
  {lines("%weight.entry# = getelementptr double, ptr %term, i64 #")}
  {lines("%weight# = load double, ptr %weight.entry#, align 4")}
  {lines(f"%one# = insertelement {real} poison, double %weight#, i32 0")}
  {lines(f"%all# = shufflevector {real} %one#, {real} poison, {first_lane}")}
  {lines(f"%product# = fmul contract {real} %all#, %x")}
  {lines(f"%more# = fadd contract {real} %sum#, %product#")}
  %next = getelementptr i32, ptr %term, i64 {2 * TILE + 1}
  %fewer = sub i32 %left, 1
  %goes.on = icmp ne i32 %fewer, 0
  br i1 %goes.on, label %terms, label %done
done:
  {lines(f"store {real} %more#, ptr %row#, align 8")}
  ret void
}}""")


def tiled(
    targets: Integers, sources: Integers, weights: Floats, spare: int
) -> tuple[Operands, Integers]:
    """The operands of `weighted_sums` for these terms, and where each instruction's begin.

    The last tile is filled up with a `spare` row.
    """
    rows, places = np.unique(targets, return_inverse=True)
    rows = np.append(rows, [spare] * (-len(rows) % TILE)).reshape(-1, TILE)
    span = int(sources.max()) + 1
    keys, terms = np.unique(places // TILE * span + sources, return_inverse=True)
    table = np.bincount(terms * TILE + places % TILE, weights, len(keys) * TILE).reshape(-1, TILE)
    tiles, size = keys // span, 2 * TILE + 1
    counts = np.bincount(tiles)
    starts = np.cumsum(TILE + 1 + size * counts) - (TILE + 1 + size * counts)
    operands = np.empty(len(rows) * (TILE + 1) + len(keys) * size, np.int32)
    operands[starts[:, None] + np.arange(TILE + 1)] = np.column_stack([rows * ROW_BYTES, counts])
    firsts = (tiles + 1) * (TILE + 1) + np.arange(len(keys)) * size
    operands[firsts[:, None] + np.arange(size)] = np.column_stack(
        [table.view(np.int32), keys % span * ROW_BYTES]
    )
    return operands, starts
