"""The rules' coefficients as machine code, so that a kernel can follow them through time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shamble.common.arrays import Floats
from shamble.compile.codegen import Board, MachineCode, one_lane
from shamble.compile.jit import call, kernel
from shamble.model.bounds import Range, bounds
from shamble.model.expression import EVERYONE, TIME, TODAY, Expr, Name
from shamble.model.parts import Parts


class Rates(NamedTuple):
    board: Floats
    find_values: int
    """The address of a routine that sets `values` for the time `window[0]`."""
    find_ceilings: int
    """Likewise, bounds on them between the window's two ends."""
    constants: Floats
    window: Floats
    values: Floats
    ceilings: Floats
    floors: Floats
    uses_time: bool


class RateCode:
    def __init__(self, parts: Parts, exprs: Sequence[Expr]) -> None:
        self.constants = [*parts.parameters, TODAY, EVERYONE]
        window = Range(Name(TIME), Name("@horizon"))
        values = {f"@value{index}": expr for index, expr in enumerate(exprs)}
        ceilings = {
            f"@ceiling{index}": bounds(expr, TIME, window).high for index, expr in enumerate(exprs)
        }
        floors = {
            f"@floor{index}": bounds(expr, TIME, window).low for index, expr in enumerate(exprs)
        }
        groups = {"constants": self.constants, "window": [TIME, "@horizon"]}
        self.board = Board(
            groups | {"values": [*values], "ceilings": [*ceilings], "floors": [*floors]}
        )
        self.code = MachineCode(
            {"values": one_lane(values), "ceilings": one_lane(ceilings | floors)}, self.board
        )
        self.uses_time = any(TIME in expr.names for expr in exprs)

    def new(self) -> Rates:
        board, addresses = self.board.allocate(), self.code.addresses
        views = (board[rows] for rows in self.board.groups.values())
        return Rates._make(
            [board, addresses["values"], addresses["ceilings"], *views, self.uses_time]
        )

    def load(self, rates: Rates, values: Mapping[str, float], everyone: float) -> bool:
        """Set the constants, with `everyone` as N, and say whether any has changed."""
        constants = [*(values[name] for name in self.constants[:-1]), everyone]
        has_changed = rates.constants[:, 0].tolist() != constants
        rates.constants[:, 0] = constants
        return has_changed


def ceilings_between(rates: Rates, first: float, last: float) -> Floats:
    rates.window[:, 0] = first, last
    _run(rates.find_ceilings if last > first else rates.find_values, rates.board)
    return (rates.ceilings if last > first else rates.values)[:, 0].copy()


@kernel
def _run(routine: int, board: Floats) -> None:
    call(routine, board, 0)
