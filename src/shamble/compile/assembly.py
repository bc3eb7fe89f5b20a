"""Expressions in LLVM's assembly, computing each distinct value once."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence

from shamble.compile.rng import MIX, SHIFTS
from shamble.compile.vector_math import EXPANSIONS, Expansions
from shamble.model.expressions.expression import Call, Expr, Name, Number
from shamble.model.expressions.operators import feeds_a_jump

# Below this, repeated products are as accurate as pow(), and far quicker.
MAX_UNROLLED_POWER = 8

# IEEE 754 doubles. Adding WHOLE_OFFSET to a whole number leaves that number in the low bits.
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
WHOLE_OFFSET = 2.0**MANTISSA_BITS
BITS_OF_WHOLE_OFFSET = (EXPONENT_BIAS + MANTISSA_BITS) << MANTISSA_BITS

ATTRIBUTES = 'nounwind "min-legal-vector-width"="512"'
ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
ROUGH_ROOTS = {"rough 1/x": 0, "rough 1/x**0.25": 2}
INTRINSICS = {"**": "pow", "abs": "fabs", "round": "rint"}


class ExpressionWriter(ABC):
    expansions: Expansions = EXPANSIONS
    exact_at_jumps = True

    def __init__(self, width: int, declarations: set[str]) -> None:
        self.width, self.declarations = width, declarations
        self.real = f"<{width} x double>" if width > 1 else "double"
        self.integer = self.real.replace("double", "i64")
        self.flag = f"<{width} x i1>" if width > 1 else "i1"
        self.lines: list[str] = []
        self.registers: dict[str, str] = {}
        self.written: dict[tuple[int, bool], str] = {}
        self.expanded: list[Expr] = []  # kept alive, since `written` goes by identity

    def emit(self, instruction: str) -> str:
        if instruction not in self.registers:
            self.registers[instruction] = f"%v{len(self.registers)}"
            self.lines.append(f"{self.registers[instruction]} = {instruction}")
        return self.registers[instruction]

    @abstractmethod
    def cell(self, name: str) -> str:
        """A pointer to the name's value in the present lanes."""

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
            unrolled = range(1, 3 if is_exact else MAX_UNROLLED_POWER)
            match expr:
                case Number(value):
                    result = self.number(value)
                case Name(name):
                    result = self.load(name)
                case Call("**", (base, Number(power))) if power in unrolled:
                    result = self.repeated_product(self.value(base, is_exact), int(power), is_exact)
                case Call(operator, arguments) if (
                    operator in self.expansions
                    and self.width > 1
                    and (operator == "%" or not is_exact)
                ):
                    self.expanded.append(self.expansions[operator](*arguments))
                    result = self.value(self.expanded[-1], is_exact)
                case Call(operator, arguments):
                    values = []
                    for place, argument in enumerate(arguments):
                        is_at_jump = self.exact_at_jumps and feeds_a_jump(operator, place)
                        values.append(self.value(argument, is_exact or is_at_jump))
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
            case "2**whole":
                biased = self.operate("+", a, self.number(WHOLE_OFFSET + EXPONENT_BIAS))
                return self.from_bits(self.bitwise("shl", self.to_bits(biased), MANTISSA_BITS))
            case "exponent":  # the reverse, for a number above 0
                bits = self.bitwise("lshr", self.to_bits(a), MANTISSA_BITS)
                biased = self.from_bits(self.bitwise("or", bits, BITS_OF_WHOLE_OFFSET))
                bias = self.number(WHOLE_OFFSET + EXPONENT_BIAS)
                return self.operate("-", biased, bias, is_exact=True)
            case "uniform":
                return self.uniform(a, b)
            case "erfc":
                return self.lane_by_lane(operator, a)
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
                flag = self.emit(f"{operator} {self.flag} {self.true(a)}, {self.true(b)}")
                return self.as_number(flag)
            case "not":
                return self.operate("==", a, self.number(0))
            case "if":
                return self.select(self.true(a), values[1], b)
            case "least" | "most":  # for solvers: one instruction, which gives b if either is NaN
                is_first = self.compare("olt" if operator == "least" else "ogt", a, b)
                return self.select(is_first, a, b)
            case "min" | "max":  # as NumPy's, these pass a NaN on
                second = self.compare("olt" if operator == "min" else "ogt", b, a)
                return self.select(self.compare("uno", b, b), b, self.select(second, b, a))
        return self.intrinsic(INTRINSICS.get(operator, operator), values)

    def rough_root(self, value: str, shift: int) -> str:
        """A float's bits, read as an integer, are nearly its logarithm. Good to 6% for x > 0."""
        one = 0x3FEF_3000_0000_0000  # a little under 1.0, which centres the error
        scaled = self.bitwise("lshr", self.to_bits(value), shift)
        origin = self.splat("i64", one + (one >> shift))
        return self.from_bits(self.emit(f"sub {self.integer} {origin}, {scaled}"))

    def uniform(self, seed: str, offset: str) -> str:
        """As `rng.uniform`, from a counter that is the sum of these two floats' bits."""
        bits = self.emit(f"add {self.integer} {self.to_bits(seed)}, {self.to_bits(offset)}")
        for shift, factor in zip(SHIFTS, (*MIX, None), strict=True):
            bits = self.emit(f"xor {self.integer} {bits}, {self.bitwise('lshr', bits, shift)}")
            if factor:
                bits = self.bitwise("mul", bits, factor)
        mantissa = self.bitwise("lshr", bits, 64 - MANTISSA_BITS)
        from_one = self.from_bits(self.bitwise("or", mantissa, EXPONENT_BIAS << MANTISSA_BITS))
        return self.operate("-", from_one, self.number(1 - 2.0**-53), is_exact=True)

    def to_bits(self, value: str) -> str:
        return self.emit(f"bitcast {self.real} {value} to {self.integer}")

    def from_bits(self, bits: str) -> str:
        return self.emit(f"bitcast {self.integer} {bits} to {self.real}")

    def bitwise(self, operation: str, bits: str, constant: object) -> str:
        return self.emit(f"{operation} {self.integer} {bits}, {self.splat('i64', constant)}")

    def intrinsic(self, name: str, values: Sequence[str]) -> str:
        function = f"{self.real} @llvm.{name}.{'f64' if self.width == 1 else f'v{self.width}f64'}"
        self.declarations.add(f"declare {function}({', '.join([self.real] * len(values))})")
        return self.emit(f"call {function}({', '.join(f'{self.real} {v}' for v in values)})")

    def lane_by_lane(self, function: str, value: str) -> str:
        """From the C library."""
        self.declarations.add(f"declare double @{function}(double)")
        result = value
        for lane in range(self.width):
            argument = self.emit(f"extractelement {self.real} {value}, i32 {lane}")
            found = self.emit(f"call double @{function}(double {argument})")
            result = self.emit(f"insertelement {self.real} {result}, double {found}, i32 {lane}")
        return result

    def compare(self, test: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {test} {self.real} {a}, {b}")

    def true(self, value: str) -> str:
        return self.compare("une", value, self.number(0))

    def select(self, flag: str, yes: str, no: str) -> str:
        return self.emit(f"select {self.flag} {flag}, {self.real} {yes}, {self.real} {no}")

    def as_number(self, flag: str) -> str:
        return self.select(flag, self.number(1), self.number(0))
