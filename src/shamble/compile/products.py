"""Sparse matrices times rows of lanes, by one routine that follows a list of terms.

The list is a plan. It has the number of repeats and of tiles, the offsets of each repeat's source
and target, and then the tiles. A tile has TILE target rows, the number of its terms, and for each
term TILE weights and a source row. All offsets are in bytes.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.compile.assembly import ATTRIBUTES
from shamble.model.groups.arrays import GroupMatrix, Shape

# The sums for this many rows of 16 lanes fill twelve of the sixteen registers that AVX2 has.
TILE, PRODUCT_LANES = 3, 16
# In 32-bit words, of which a weight takes two.
HEADER, TERM = TILE + 1, 2 * TILE + 1
# Only a bound on memory: a plan that is dropped is made again.
PLANS_KEPT = 64
Plan = NDArray[np.int32]


def plan_of_terms(
    targets: Integers,
    sources: Integers,
    weights: Floats,
    row_bytes: int,
    repeats: Integers | None = None,
) -> Plan:
    """Each term adds a weight times a source row to a target row."""
    rows, places = np.unique(targets, return_inverse=True)
    span, spare = int(sources.max()) + 1, -len(rows) % TILE
    keys, terms = np.unique(places // TILE * span + sources, return_inverse=True)
    table = np.bincount(terms * TILE + places % TILE, weights, len(keys) * TILE).reshape(-1, TILE)
    counts = np.bincount(tiles := keys // span)
    # The last tile is filled up with copies of its last row.
    table[-counts[-1] :, TILE - spare :] = table[-counts[-1] :, TILE - spare - 1, None]
    rows = np.append(rows, [rows[-1]] * spare).reshape(-1, TILE)
    lengths = HEADER + TERM * counts
    starts = np.cumsum(lengths) - lengths
    plan = np.empty(lengths.sum(), np.int32)
    plan[starts[:, None] + np.arange(HEADER)] = np.column_stack([rows * row_bytes, counts])
    firsts = (tiles + 1) * HEADER + np.arange(len(keys)) * TERM
    plan[firsts[:, None] + np.arange(TERM)] = np.column_stack(
        [table.view(np.int32), keys % span * row_bytes]
    )
    offsets = np.zeros((1, 2), int) if repeats is None else repeats * row_bytes
    return np.concatenate([[len(offsets), len(rows)], offsets.ravel(), plan]).astype(np.int32)


@lru_cache(maxsize=PLANS_KEPT)
def plan_of_product(
    matrix: GroupMatrix, shape: Shape, row_bytes: int, is_transposed: bool = False
) -> Plan:
    """For a source of this shape. Transposed, it leads from the target back to the source."""
    values = matrix.values.T if is_transposed else matrix.values
    padded = (*[1] * (-matrix.axis - len(shape)), *shape)
    outer, inner = math.prod(padded[: matrix.axis]), math.prod(padded[matrix.axis :][1:])
    is_term = values != 0
    is_term[:, 0] |= ~is_term.any(axis=1)  # so that every target is written
    targets, sources = np.nonzero(is_term)
    block, place = np.divmod(np.arange(outer * inner), inner)
    repeats = np.column_stack([block * size * inner + place for size in values.shape[::-1]])
    return plan_of_terms(targets * inner, sources * inner, values[is_term], row_bytes, repeats)


def product_assembly(name: str, width: int, adds: bool) -> str:
    """A function of a source, a target and a plan, for so many lanes."""
    real = f"<{width} x double>"

    def lines(template: str) -> str:
        return "\n  ".join(template.replace("#", str(row)) for row in range(TILE))

    def row_at(row: str, memory: str, entry: str) -> str:
        return (
            f"%{row}.entry = getelementptr i32, ptr {entry}\n"
            f"  %{row}.short = load i32, ptr %{row}.entry\n"
            f"  %{row}.offset = zext i32 %{row}.short to i64\n"
            f"  %{row} = getelementptr i8, ptr {memory}, i64 %{row}.offset"
        )

    start = (
        f"load {real}, ptr %row#, align 8" if adds else f"bitcast {real} zeroinitializer to {real}"
    )
    first_lane = f"<{width} x i32> zeroinitializer"
    return f"""
define dso_local void @{name}(ptr %sources, ptr %targets, ptr %plan) {ATTRIBUTES} {{
entry:
  %repeats = load i32, ptr %plan
  %tiles.entry = getelementptr i32, ptr %plan, i64 1
  %tiles = load i32, ptr %tiles.entry
  %first.pair = getelementptr i32, ptr %plan, i64 2
  %first.tile = getelementptr [2 x i32], ptr %first.pair, i32 %repeats
  br label %repeat
repeat:
  %pair = phi ptr [%first.pair, %entry], [%next.pair, %repeated]
  {row_at("from", "%sources", "%pair, i64 0")}
  {row_at("to", "%targets", "%pair, i64 1")}
  br label %tiling
tiling:
  %tile = phi ptr [%first.tile, %repeat], [%next, %summed]
  %tiles.left = phi i32 [%tiles, %repeat], [%fewer.tiles, %summed]
  {lines(row_at("row#", "%to", "%tile, i64 #"))}
  {lines(f"%start# = {start}")}
  %count.entry = getelementptr i32, ptr %tile, i64 {TILE}
  %count = load i32, ptr %count.entry
  %first = getelementptr i32, ptr %count.entry, i64 1
  br label %terms
terms:
  %left = phi i32 [%count, %tiling], [%fewer, %terms]
  %term = phi ptr [%first, %tiling], [%next, %terms]
  {lines(f"%sum# = phi {real} [%start#, %tiling], [%more#, %terms]")}
  {row_at("source", "%from", f"%term, i64 {2 * TILE}")}
  %x = load {real}, ptr %source, align 8
  {lines("%weight.entry# = getelementptr double, ptr %term, i64 #")}
  {lines("%weight# = load double, ptr %weight.entry#, align 4")}
  {lines(f"%one# = insertelement {real} poison, double %weight#, i32 0")}
  {lines(f"%all# = shufflevector {real} %one#, {real} poison, {first_lane}")}
  {lines(f"%product# = fmul contract {real} %all#, %x")}
  {lines(f"%more# = fadd contract {real} %sum#, %product#")}
  %next = getelementptr i32, ptr %term, i64 {TERM}
  %fewer = sub i32 %left, 1
  %has.terms = icmp ne i32 %fewer, 0
  br i1 %has.terms, label %terms, label %summed
summed:
  {lines(f"store {real} %more#, ptr %row#, align 8")}
  %fewer.tiles = sub i32 %tiles.left, 1
  %has.tiles = icmp ne i32 %fewer.tiles, 0
  br i1 %has.tiles, label %tiling, label %repeated
repeated:
  %next.pair = getelementptr i32, ptr %pair, i64 2
  %has.repeats = icmp ne ptr %next.pair, %first.tile
  br i1 %has.repeats, label %repeat, label %done
done:
  ret void
}}"""
