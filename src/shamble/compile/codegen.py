"""Expressions to machine code, straight through LLVM, in a few hundredths of a second.

No text from a model reaches the code.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from shamble.compile.assembly import ExpressionWriter
from shamble.compile.memory import LANES, VECTOR, MemoryLayout
from shamble.model.expression import Expr, Name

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
        self.layout = layout
        self._engine, self.addresses = assemble(_assembly(routines, layout), routines)


def assemble(assembly: str, names: Iterable[str]) -> tuple[object, dict[str, int]]:
    """What owns the code, and the address of each of these functions."""
    # LLVM is not thread-safe, and Numba shares it.
    with global_compiler_lock:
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


def _assembly(routines: Mapping[str, Routine], layout: MemoryLayout) -> str:
    """Each pass is a function of its own, since LLVM's time grows faster than a function's size."""
    declarations: set[str] = set()
    functions: list[str] = []
    written: dict[tuple[Pass, bool], str] = {}
    for name, (passes, all_lanes) in routines.items():
        if len(passes) == 1:
            functions.append(_Writer(layout, all_lanes, declarations).define(name, passes[0]))
            continue
        calls = []
        for work in passes:
            if (work, all_lanes) not in written:
                part = written[work, all_lanes] = f"{name}.{len(written)}"
                functions.append(_Writer(layout, all_lanes, declarations).define(part, work))
            calls.append(f"  call void @{written[work, all_lanes]}(ptr %memory)\n")
        functions.append(
            f"define void @{name}(ptr %memory) nounwind {{\n{''.join(calls)}  ret void\n}}"
        )
    return "\n".join([*sorted(declarations), *functions])


class _Writer(ExpressionWriter):
    """Writes one pass."""

    def __init__(self, layout: MemoryLayout, all_lanes: bool, declarations: set[str]) -> None:
        super().__init__(VECTOR if all_lanes else 1, declarations)
        self.layout, self.lanes = layout, LANES if all_lanes else 1

    def define(self, name: str, work: Pass) -> str:
        values = {
            target: self.value(expr, work.is_exact) for target, expr in work.assignments.items()
        }
        for target, value in values.items():
            self.lines.append(f"store {self.real} {value}, ptr {self.cell(target)}, align 8")
        body = "\n  ".join(self.lines)
        return f"""
define dso_local void @{name}(ptr %memory) nounwind "min-legal-vector-width"="512" {{
entry:
  br label %rows
rows:
  %row = phi i64 [{work.first_row * LANES}, %entry], [%next.row, %row.done]
  br label %lanes
lanes:
  %lane = phi i64 [0, %rows], [%next.lane, %lanes]
  {body}
  %next.lane = add i64 %lane, {self.width}
  %more.lanes = icmp ult i64 %next.lane, {self.lanes}
  br i1 %more.lanes, label %lanes, label %row.done
row.done:
  %next.row = add i64 %row, {LANES}
  %more.rows = icmp ult i64 %next.row, {(work.first_row + work.rows) * LANES}
  br i1 %more.rows, label %rows, label %done
done:
  ret void
}}"""

    def cell(self, name: str) -> str:
        column = self.emit("getelementptr double, ptr %memory, i64 %lane")
        if name in self.layout.rows:
            row = self.layout.rows[name]
        else:
            row = self.layout.groups[name.removeprefix("@each:")].start
            column = self.emit(f"getelementptr double, ptr {column}, i64 %row")
        return self.emit(f"getelementptr double, ptr {column}, i64 {row * LANES}")
