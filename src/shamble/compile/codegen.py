"""Expressions to machine code, straight through LLVM, in a few hundredths of a second.

No text from a model reaches the code.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from shamble.compile.memory import LANES, VECTOR, MemoryLayout
from shamble.compile.vector_math import EXPANSIONS
from shamble.model.expression import Call, Expr, Name, Number, feeds_a_jump

# Below this, repeated products are as accurate as pow(), and far quicker.
MAX_UNROLLED_POWER = 8

ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
ROUGH_ROOTS = {"rough 1/x": 0, "rough 1/x**0.25": 2}
INTRINSICS = {"**": "pow", "abs": "fabs", "round": "rint"}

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
        # LLVM is not thread-safe, and Numba shares it.
        with global_compiler_lock:
            module = llvm.parse_assembly(_assembly(routines, layout))
            module.triple = llvm.get_process_triple()
            self._engine = llvm.create_mcjit_compiler(module, _this_machine())
            self._engine.finalize_object()
            self.addresses = {name: self._engine.get_function_address(name) for name in routines}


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


class _Writer:
    """Writes one pass in LLVM's assembly, computing each distinct value once."""

    def __init__(self, layout: MemoryLayout, all_lanes: bool, declarations: set[str]) -> None:
        self.layout, self.declarations = layout, declarations
        self.lanes, self.width = (LANES, VECTOR) if all_lanes else (1, 1)
        self.real = f"<{VECTOR} x double>" if all_lanes else "double"
        self.flag = f"<{VECTOR} x i1>" if all_lanes else "i1"
        self.lines: list[str] = []
        self.registers: dict[str, str] = {}
        self.written: dict[tuple[int, bool], str] = {}
        self.expansions: list[Expr] = []  # kept alive, since `written` goes by identity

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

    def emit(self, instruction: str) -> str:
        if instruction not in self.registers:
            self.registers[instruction] = f"%v{len(self.registers)}"
            self.lines.append(f"{self.registers[instruction]} = {instruction}")
        return self.registers[instruction]

    def cell(self, name: str) -> str:
        column = self.emit("getelementptr double, ptr %memory, i64 %lane")
        if name in self.layout.rows:
            row = self.layout.rows[name]
        else:
            row = self.layout.groups[name.removeprefix("@each:")].start
            column = self.emit(f"getelementptr double, ptr {column}, i64 %row")
        return self.emit(f"getelementptr double, ptr {column}, i64 {row * LANES}")

    def load(self, name: str) -> str:
        return self.emit(f"load {self.real}, ptr {self.cell(name)}, align 8")

    def number(self, value: float) -> str:
        return self.splat("double", "0x" + struct.pack(">d", value).hex())

    def splat(self, kind: str, constant: object) -> str:
        lanes = ", ".join([f"{kind} {constant}"] * self.width)
        return f"<{lanes}>" if self.width > 1 else str(constant)

    def value(self, expr: Expr, is_exact: bool) -> str:
        """Quicker forms may differ in the last bit, so nothing that feeds a jump takes them."""
        if (key := (id(expr), is_exact)) not in self.written:
            match expr:
                case Number(value):
                    result = self.number(value)
                case Name(name):
                    result = self.load(name)
                case Call("**", (base, Number(power))) if power in range(
                    1, 3 if is_exact else MAX_UNROLLED_POWER
                ):
                    result = self.repeated_product(self.value(base, is_exact), int(power), is_exact)
                case Call(operator, (argument,)) if (
                    operator in EXPANSIONS and self.width > 1 and not is_exact
                ):
                    self.expansions.append(EXPANSIONS[operator](argument))
                    result = self.value(self.expansions[-1], is_exact)
                case Call(operator, arguments):
                    values = (
                        self.value(each, is_exact or feeds_a_jump(operator, place))
                        for place, each in enumerate(arguments)
                    )
                    result = self.operate(operator, *values, is_exact=is_exact)
            self.written[key] = result
        return self.written[key]

    def repeated_product(self, base: str, power: int, is_exact: bool) -> str:
        product = base
        for _ in range(power - 1):
            product = self.operate("*", product, base, is_exact=is_exact)
        return product

    def operate(self, operator: str, *values: str, is_exact: bool = False) -> str:
        a, b = values[0], values[-1]
        if operator in ARITHMETIC:
            fusing = "" if is_exact else "contract"
            return self.emit(f"{ARITHMETIC[operator]} {fusing} {self.real} {a}, {b}")
        if operator in COMPARISONS:
            return self.as_number(self.compare(COMPARISONS[operator], a, b))
        if operator in ROUGH_ROOTS:
            return self.rough_root(a, ROUGH_ROOTS[operator])
        match operator:
            case "2**whole":  # adding 2**52 leaves a whole number in the low bits
                whole = self.real.replace("double", "i64")
                biased = self.operate("+", a, self.number(2.0**52 + 1023))
                bits = self.emit(f"bitcast {self.real} {biased} to {whole}")
                shifted = self.emit(f"shl {whole} {bits}, {self.splat('i64', 52)}")
                return self.emit(f"bitcast {whole} {shifted} to {self.real}")
            case "%":  # as Python's, it takes the divisor's sign
                rest, zero = self.emit(f"frem {self.real} {a}, {b}"), self.number(0)
                differ = self.emit(
                    f"xor {self.flag} {self.compare('olt', rest, zero)}, "
                    f"{self.compare('olt', b, zero)}"
                )
                wraps = self.emit(f"and {self.flag} {differ}, {self.true(rest)}")
                return self.select(wraps, self.operate("+", rest, b, is_exact=True), rest)
            case "mix":  # a share of one value and the rest of another, of which either may be NaN
                blend = self.operate("+", b, self.operate("*", a, self.operate("-", values[1], b)))
                some = self.select(self.compare("oeq", a, self.number(1)), values[1], blend)
                return self.select(self.true(a), some, b)
            case "lower whole":  # for solvers: floor, of an argument that need not be exact
                return self.intrinsic("floor", values)
            case "negate":
                return self.emit(f"fneg {self.real} {a}")
            case "and" | "or":
                return self.as_number(
                    self.emit(f"{operator} {self.flag} {self.true(a)}, {self.true(b)}")
                )
            case "not":
                return self.operate("==", a, self.number(0))
            case "if":
                return self.select(self.true(a), values[1], b)
            case "least" | "most":  # for solvers: one instruction, which gives b if either is NaN
                return self.select(
                    self.compare("olt" if operator == "least" else "ogt", a, b), a, b
                )
            case "min" | "max":  # as NumPy's, these pass a NaN on
                second = self.compare("olt" if operator == "min" else "ogt", b, a)
                return self.select(self.compare("uno", b, b), b, self.select(second, b, a))
        return self.intrinsic(INTRINSICS.get(operator, operator), values)

    def rough_root(self, value: str, shift: int) -> str:
        """A float's bits, read as an integer, are nearly its logarithm. Good to 6% for x > 0."""
        whole = self.real.replace("double", "i64")
        one = 0x3FEF_3000_0000_0000  # a little under 1.0, which centres the error
        bits = self.emit(f"bitcast {self.real} {value} to {whole}")
        scaled = self.emit(f"lshr {whole} {bits}, {self.splat('i64', shift)}")
        negated = self.emit(f"sub {whole} {self.splat('i64', one + (one >> shift))}, {scaled}")
        return self.emit(f"bitcast {whole} {negated} to {self.real}")

    def intrinsic(self, name: str, values: Sequence[str]) -> str:
        function = f"{self.real} @llvm.{name}.{'f64' if self.width == 1 else f'v{VECTOR}f64'}"
        self.declarations.add(f"declare {function}({', '.join([self.real] * len(values))})")
        return self.emit(f"call {function}({', '.join(f'{self.real} {v}' for v in values)})")

    def compare(self, test: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {test} {self.real} {a}, {b}")

    def true(self, value: str) -> str:
        return self.compare("une", value, self.number(0))

    def select(self, flag: str, yes: str, no: str) -> str:
        return self.emit(f"select {self.flag} {flag}, {self.real} {yes}, {self.real} {no}")

    def as_number(self, flag: str) -> str:
        return self.select(flag, self.number(1), self.number(0))
