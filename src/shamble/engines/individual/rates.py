"""The rules' coefficients as machine code, so that a kernel can follow them through time."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from shamble.common.arrays import Floats
from shamble.compile.codegen import MachineCode, one_lane
from shamble.compile.jit import call, inline, kernel
from shamble.compile.memory import FIRST_LANE, MemoryLayout, numbered_rows
from shamble.model.expressions.bounds import Interval, bounds
from shamble.model.expressions.expression import Expr, Name
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.model import Model
from shamble.model.parts import Parts


class Rates(NamedTuple):
    memory: Floats
    find_values: int
    """The address of a routine that sets `values` for the time `window[0]`."""
    find_bounds: int
    """Likewise, bounds on them between the window's two ends."""
    constants: Floats
    window: Floats
    values: Floats
    upper_bounds: Floats
    lower_bounds: Floats
    uses_time: bool
    cells: int
    """Each value has a row for each."""
    infectiousness: int
    """Which value that is, or -1."""


class RateCode:
    def __init__(self, parts: Parts, exprs: Sequence[Expr]) -> None:
        self.constants = [*parts.constants, EVERYONE]
        window = Interval(Name(TIME), Name("@horizon"))
        self.cells = parts.groups.size
        self.infectiousness = len(exprs) - 1 - bool(parts.network) if parts.groups else -1

        def rows(name: str, items: Sequence[Expr]) -> dict[str, Expr]:
            return {
                parts.groups.each(row): item for row, item in numbered_rows(name, items).items()
            }

        intervals = [bounds(expr, TIME, window) for expr in exprs]
        values = rows("value", exprs)
        upper = rows("upper", [interval.high for interval in intervals])
        lower = rows("lower", [interval.low for interval in intervals])
        groups = {"constants": self.constants, "window": [TIME, "@horizon"]}
        groups |= {"values": [*values], "upper_bounds": [*upper], "lower_bounds": [*lower]}
        self.layout = MemoryLayout(groups, parts.groups.cells)
        routines = {"values": one_lane(values), "bounds": one_lane(upper | lower)}
        self.code = MachineCode(routines, self.layout)
        self.uses_time = any(TIME in expr.names for expr in exprs)

    def new(self) -> Rates:
        memory = self.layout.allocate()
        routines = self.code.addresses["values"], self.code.addresses["bounds"]
        views = self.layout.views(memory, *Rates._fields[3:8])
        return Rates._make(
            [memory, *routines, *views, self.uses_time, self.cells, self.infectiousness]
        )

    def load(self, rates: Rates, values: Mapping[str, float], everyone: float) -> bool:
        """Set the constants, with `everyone` as N, and say whether any has changed."""
        constants = [*(values[name] for name in self.constants[:-1]), everyone]
        has_changed = rates.constants[:, 0].tolist() != constants
        rates.constants[:, 0] = constants
        return has_changed


ANY_CELL = -1


@inline
def update_values(rates: Rates, time: float) -> None:
    rates.window[0, FIRST_LANE] = time
    call(rates.find_values, rates.memory, FIRST_LANE)


@inline
def in_cell(rates: Rates, values: Floats, which: int, cell: int) -> float:
    """In ANY_CELL, it is the largest."""
    if cell != ANY_CELL:
        return values[which * rates.cells + cell, FIRST_LANE]
    largest = values[which * rates.cells, FIRST_LANE]
    for row in range(which * rates.cells + 1, (which + 1) * rates.cells):
        largest = max(largest, values[row, FIRST_LANE])
    return largest


@inline
def infectiousness(rates: Rates, values: Floats, cell: int) -> float:
    return in_cell(rates, values, rates.infectiousness, cell) if rates.infectiousness >= 0 else 1.0


def upper_bounds_between(rates: Rates, first: float, last: float) -> Floats:
    """By (value, cell)."""
    rates.window[:, 0] = first, last
    _run(rates.find_bounds if last > first else rates.find_values, rates.memory)
    found = rates.upper_bounds if last > first else rates.values
    return found[:, 0].reshape(-1, rates.cells).copy()


@kernel
def _run(routine: int, memory: Floats) -> None:
    call(routine, memory, 0)


@lru_cache(maxsize=32)
def coefficient_code(model: Model) -> RateCode:
    return RateCode(model.parts, model.parts.individual_rates)
