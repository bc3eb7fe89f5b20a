"""A model compiled for the well-mixed solvers: its routines, and tables of its interventions."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.codegen import MachineCode, Routine, one_lane
from shamble.compile.memory import FEWEST_LANES, LANES, MemoryLayout
from shamble.engines.mechanics.interventions import InterventionCode
from shamble.engines.mechanics.time_switches import time_switches
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.outputs.group_series import by_cell
from shamble.model.expressions.expression import Call, Expr, Name, Number, evaluate
from shamble.model.expressions.names import TIME
from shamble.model.expressions.operators import feeds_a_jump
from shamble.model.groups.arrays import shape_of
from shamble.model.groups.groups import Groups
from shamble.model.model import Model, ModelStructure
from shamble.model.parts import Move

# With more, a step on all the lanes would not stay in the processor's cache.
MOST_ROWS_IN_ALL_LANES = 16


class Scheme(NamedTuple):
    """An engine's own rows and routines."""

    groups: Mapping[str, Sequence[str]]
    routines: Mapping[str, Routine]
    lanes: int | None = None
    """If the usual number does not suit."""


MakeScheme = Callable[[Reactions, list[Expr]], Scheme]
"""From the reactions, and their rates as memory holds them."""


class Program:
    def __init__(self, model: Model, counted: Collection[str], make_scheme: MakeScheme) -> None:
        parts = model.parts
        self.system = system = Reactions(parts, counted)
        self.changing = parts.changing
        given = parts.constants
        self.constants = constants = [*dict.fromkeys([*self.changing, *given])]
        hoister = _Hoister(constants, groups := parts.groups)
        rates = [*map(hoister.rewrite, system.rates)]
        self.uses_time = any(TIME in rate.names for rate in rates)
        scheme = make_scheme(system, rates)

        switches = time_switches(system.rates, constants)
        self.interventions = InterventionCode(parts, switches, constants, system.in_slots)
        prepared = {name.name: expr for expr, name in hoister.names.items()}
        # The state comes just before the parameters that change, as both are recorded.
        own = {"state": system.slots, "constants": [*constants, *prepared], "clock": [TIME]}
        own |= self.interventions.groups
        lanes = scheme.lanes or (LANES if system.rows <= MOST_ROWS_IN_ALL_LANES else FEWEST_LANES)
        self.layout = MemoryLayout({**own, **scheme.groups}, groups.cells, lanes)
        self.rows_in_a_run = self.layout.groups[[*own][-1]].stop
        """The first so many rows hold all that is needed to carry a run on."""
        routines = {
            "start": one_lane(system.starts(), is_exact=True),
            "prepare": one_lane(prepared, is_exact=True),
            **self.interventions.routines,
            **scheme.routines,
        }
        self.code = MachineCode(routines, self.layout)
        self.routines = self.code.addresses
        self.order = np.array([given.index(name) for name in constants], np.int64)
        moves = (self._move_rows(move) for _, move in self.interventions.moves)
        self.moves = np.vstack([np.empty((0, 4), np.int64), *moves])
        self.width = system.rows + len(self.changing)

    def _move_rows(self, move: Move) -> Integers:
        """One for each cell."""
        stages, size = self.system.layout, self.system.groups.size
        cells, targets, _ = self.system.groups.destinations(move.route)
        target = stages.first_slot[move.target] * size + targets if move.target else -1
        source = stages.first_slot[move.source] * size + cells
        count = self.system.parts.stages[move.source] if move.source else 0
        return np.column_stack(np.broadcast_arrays(source, count, target, move.is_share))

    def series(self, record: Floats) -> Mapping[str, Floats]:
        """Name the rows of a (row, time, run) record, and add up each compartment's stages."""
        system, series, first = self.system, {}, 0
        slots = record[: system.rows].reshape(-1, system.groups.size, *record.shape[1:])
        for name, own in (
            *system.stages.items(),
            *((counter, [counter]) for counter in system.counters),
        ):
            rows = slots[first] if len(own) == 1 else slots[first : first + len(own)].sum(0)
            series[name], first = by_cell(rows, system.groups), first + len(own)
        return series | dict(zip(self.changing, record[system.rows :], strict=True))


@lru_cache(maxsize=32)
def compile_program(
    structure: ModelStructure, counted: frozenset[str], make_scheme: MakeScheme
) -> Program:
    return Program(structure.model, counted, make_scheme)


class _Hoister:
    """Lifts out of the rates whatever depends on parameters alone, to be computed once a run."""

    def __init__(self, constants: Collection[str], groups: Groups) -> None:
        self.constants, self.groups = frozenset(constants), groups
        self.names: dict[Expr, Name] = {}

    def rewrite(self, expr: Expr, is_exact: bool = False) -> Expr:
        if not isinstance(expr, Call):
            return expr
        if not expr.names and not shape_of(expr, self.groups.cells):
            return Number(float(evaluate(expr, {})))
        if expr.names <= self.constants:
            row = self.groups.named_like(f"@constant{len(self.names)}", expr)
            return self.names.setdefault(expr, Name(row))
        first, last = expr.arguments[0], expr.arguments[-1]
        if expr.operator == "/" and last.names <= self.constants and not is_exact:
            return self.rewrite(first) * self.rewrite(Number(1) / last)  # which is far faster
        arguments = (
            self.rewrite(argument, is_exact or feeds_a_jump(expr.operator, place))
            for place, argument in enumerate(expr.arguments)
        )
        return Call(expr.operator, tuple(arguments))
