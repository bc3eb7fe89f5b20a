"""Expressions to machine code, straight through LLVM, in a few hundredths of a second.

No text from a model reaches the code.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from shamble.common.arrays import Integers
from shamble.compile.assembly import ATTRIBUTES, ExpressionWriter
from shamble.compile.loops import TEMPORARY, Alias, Product, in_loops
from shamble.compile.memory import LANES_IN_USE, VECTOR, MemoryLayout
from shamble.compile.numba_internals import COMPILER_LOCK
from shamble.compile.products import PRODUCT_LANES, plan_of_product, product_assembly
from shamble.compile.vector_math import Expansions
from shamble.model.expressions.expression import Expr, Name
from shamble.model.expressions.names import EACH
from shamble.model.groups.arrays import ByGroup, Shape

Assignments = Mapping[str, Expr]


@dataclass(frozen=True, eq=False)
class Pass:
    """Assignments that are made together, each from the values before any of them.

    A pass over `rows` repeats that often, with `each(group)` as each of a group's rows in turn.
    """

    assignments: Assignments
    rows: int = 1
    first_row: int = 0
    is_exact: bool = False
    """Whether every operation must be rounded just as Python rounds it."""
    expansions: Expansions | None = None
    """In place of the usual ones."""
    exact_at_jumps: bool = True
    """Whether whatever is compared or rounded must be exact."""


class Routine(NamedTuple):
    """Passes to make in order, on one lane or on them all."""

    passes: Sequence[Pass]
    all_lanes: bool = False


def each(group: str) -> Name:
    return Name(f"@each:{group}")


def one_lane(assignments: Assignments, is_exact: bool = False) -> Routine:
    return Routine([Pass(assignments, is_exact=is_exact)])


class MachineCode:
    """Compiled routines, whose addresses are good for as long as this object lives."""

    def __init__(self, routines: Mapping[str, Routine], layout: MemoryLayout) -> None:
        """It adds rows of its own to the layout."""
        self.layout = layout
        module = _Module(layout)
        self._tables = module.tables  # the code holds their addresses
        self._engine, self.addresses = assemble(module.assembly(routines), routines)


def assemble(assembly: str, names: Iterable[str]) -> tuple[object, dict[str, int]]:
    """What owns the code, and the address of each of these functions."""
    # LLVM is not thread-safe, and Numba shares it.
    with COMPILER_LOCK:
        module = llvm.parse_assembly(assembly)
        module.triple = llvm.get_process_triple()
        engine = llvm.create_mcjit_compiler(module, _this_machine())
        engine.finalize_object()
        return engine, {name: engine.get_function_address(name) for name in names}


def _this_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=2, jit=True)


class _Module:
    """Each loop is a function of its own, since LLVM's time grows faster than a function's size."""

    def __init__(self, layout: MemoryLayout) -> None:
        self.layout, self.tables = layout, list[Any]()
        self.declarations: set[str] = set()
        self.functions: dict[str, str] = {}
        """The name of each function, by its body."""
        self.written: dict[tuple[Pass, bool], list[str]] = {}
        self.numbers: dict[ByGroup, int] = {}

    def assembly(self, routines: Mapping[str, Routine]) -> str:
        entry_points = []
        for name, (passes, all_lanes) in routines.items():
            bodies = [body for work in passes for body in self.bodies(work, all_lanes)]
            if len(bodies) != 1:
                calls = ""
                for body in bodies:
                    part = self.functions.setdefault(body, f"part{len(self.functions)}")
                    calls += f"  call void @{part}(ptr %memory)\n"
                bodies = [calls + "  ret void"]
            entry_points.append((bodies[0], name))
        defined = (
            f"define dso_local void @{name}(ptr %memory) {ATTRIBUTES} {{\n{body}\n}}"
            for body, name in (*self.functions.items(), *entry_points)
        )
        return "\n".join([*sorted(self.declarations), *defined])

    def bodies(self, work: Pass, all_lanes: bool) -> list[str]:
        if (work, all_lanes) not in self.written:
            found, rows = [], dict[str, Integers]()
            for step in in_loops(work.assignments, self.layout.cells):
                if isinstance(step, Alias):
                    rows[step.name] = self.aliased(step).reshape(step.shape)
                elif isinstance(step, Product):
                    self.allocate_temporary(step.target, step.shape_of_target, rows)
                    found.append(self.product(step, all_lanes))
                else:
                    for name in (name for name in step.assignments if name.startswith(TEMPORARY)):
                        self.allocate_temporary(name, step.shape, rows)
                    writer = _Writer(self, all_lanes, step.shape, rows)
                    found.append(writer.body(step.assignments, work))
            self.written[work, all_lanes] = found
        return self.written[work, all_lanes]

    def allocate_temporary(self, name: str, shape: Shape, rows: dict[str, Integers]) -> None:
        """All passes share these rows, as none needs them once it is over."""
        size = math.prod(shape)
        rows[name] = self.layout.add(name, size) + np.arange(size).reshape(shape)

    def aliased(self, alias: Alias) -> Integers:
        if not isinstance(alias.value, ByGroup):
            return np.array([self.layout.rows[name] for name in alias.value])
        number = self.numbers.setdefault(alias.value, len(self.numbers))
        first = self.layout.add_numbers(f"@numbers{number}", alias.value.values)
        return first + np.arange(math.prod(alias.shape))

    def pointer(self, table: Any) -> str:
        self.tables.append(table)
        return f"ptr inttoptr (i64 {table.ctypes.data} to ptr)"

    def product(self, step: Product, all_lanes: bool) -> str:
        width = PRODUCT_LANES if all_lanes else 1
        self.declarations.add(product_assembly(f"product{width}", width, adds=False))
        plan = self.pointer(plan_of_product(step.matrix, step.shape, 8 * self.layout.lanes))
        source, target = (
            self.layout.rows[name] * self.layout.lanes for name in (step.source, step.target)
        )
        lines = [
            "%column = getelementptr double, ptr %memory, i64 %lane",
            f"%source = getelementptr double, ptr %column, i64 {source}",
            f"%target = getelementptr double, ptr %column, i64 {target}",
            f"call void @product{width}(ptr %source, ptr %target, {plan})",
        ]
        return self.loops(range(1), [], lines, width)

    def loops(
        self, rows: range, for_a_row: Sequence[str], for_some_lanes: Sequence[str], width: int
    ) -> str:
        place = self.layout.rows[LANES_IN_USE] * self.layout.lanes
        count = [
            f"%lanes.entry = getelementptr double, ptr %memory, i64 {place}",
            "%lanes.real = load double, ptr %lanes.entry",
            "%lanes.used = fptosi double %lanes.real to i64",
        ]
        return "\n".join(
            [
                "entry:",
                *(count if width > 1 else ()),
                "br label %rows\nrows:",
                f"%row = phi i64 [{rows.start * self.layout.lanes}, %entry], [%next.row, "
                f"%row.done]",
                *for_a_row,
                "br label %lanes\nlanes:",
                "%lane = phi i64 [0, %rows], [%next.lane, %lanes]",
                *for_some_lanes,
                f"%next.lane = add i64 %lane, {width}",
                f"%more.lanes = icmp ult i64 %next.lane, {'%lanes.used' if width > 1 else 1}",
                "br i1 %more.lanes, label %lanes, label %row.done\nrow.done:",
                f"%next.row = add i64 %row, {self.layout.lanes}",
                f"%more.rows = icmp ult i64 %next.row, {rows.stop * self.layout.lanes}",
                "br i1 %more.rows, label %rows, label %done\ndone:\nret void",
            ]
        )


class _Writer(ExpressionWriter):
    """Writes one loop."""

    def __init__(
        self, module: _Module, all_lanes: bool, shape: Shape, rows: Mapping[str, Integers]
    ) -> None:
        super().__init__(VECTOR if all_lanes else 1, module.declarations)
        self.module, self.layout, self.shape, self.rows = module, module.layout, shape, rows
        self.looked_up: dict[str, str] = {}

    def body(self, assignments: Assignments, work: Pass) -> str:
        self.expansions = work.expansions or self.expansions
        self.exact_at_jumps = work.exact_at_jumps
        values = {target: self.value(expr, work.is_exact) for target, expr in assignments.items()}
        for target, value in values.items():
            self.lines.append(f"store {self.real} {value}, ptr {self.cell(target)}, align 8")
        rows = range(work.first_row, work.first_row + work.rows)
        if self.shape:
            rows = range(math.prod(self.shape))
        return self.module.loops(rows, [*self.looked_up.values()], self.lines, self.width)

    def cell(self, name: str) -> str:
        column = self.emit("getelementptr double, ptr %memory, i64 %lane")
        if name in self.rows:
            rows = np.broadcast_to(self.rows[name], self.shape).ravel()
            row, varies_by_row = int(rows[0]), bool(np.ptp(rows))
            if varies_by_row and (np.diff(rows) != 1).any():
                offset = self.look_up(name, rows)
                return self.emit(f"getelementptr double, ptr {column}, i64 {offset}")
        elif name in self.layout.rows:
            row, varies_by_row = self.layout.rows[name], EACH in name
        else:
            row, varies_by_row = self.layout.groups[name.removeprefix("@each:")].start, True
        if varies_by_row:
            column = self.emit(f"getelementptr double, ptr {column}, i64 %row")
        return self.emit(f"getelementptr double, ptr {column}, i64 {row * self.layout.lanes}")

    def look_up(self, name: str, rows: Integers) -> str:
        """For rows that do not follow one another."""
        register = f"%place{[*self.looked_up, name].index(name)}"
        if name not in self.looked_up:
            table = self.module.pointer(rows.astype(np.int64) * self.layout.lanes)
            self.looked_up[name] = (
                f"{register}.index = udiv i64 %row, {self.layout.lanes}\n"
                f"{register}.entry = getelementptr i64, {table}, i64 {register}.index\n"
                f"{register} = load i64, ptr {register}.entry"
            )
        return register
