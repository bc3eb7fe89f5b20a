"""A model compiled for the well-mixed solvers: its routines, and tables of its interventions."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, integer_table
from shamble.compile.codegen import MachineCode, Routine, one_lane
from shamble.compile.memory import MemoryLayout
from shamble.engines.interventions import InterventionCode
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.time_switches import time_switches
from shamble.model.expression import (
    TIME,
    Call,
    Expr,
    Name,
    Number,
    evaluate,
    feeds_a_jump,
)
from shamble.model.model import Model, ModelStructure
from shamble.model.parts import Move
from shamble.model.terms import is_share


class Scheme(NamedTuple):
    """An engine's own rows and routines."""

    groups: Mapping[str, Sequence[str]]
    routines: Mapping[str, Routine]


MakeScheme = Callable[[Reactions, list[Expr]], Scheme]
"""From the reactions, and their rates as memory holds them."""


class Program:
    def __init__(self, model: Model, counted: Collection[str], make_scheme: MakeScheme) -> None:
        parts = model._parts
        self.system = system = Reactions(parts, counted)
        self.changing = parts.changing
        given = parts.constants
        self.constants = constants = self.changing + [
            name for name in given if name not in self.changing
        ]
        hoister = _Hoister(constants)
        rates = [hoister.rewrite(reaction.rate) for reaction in system.reactions]
        self.uses_time = any(TIME in rate.names for rate in rates)
        scheme = make_scheme(system, rates)

        switches = time_switches([each.rate for each in system.reactions], constants)
        self.interventions = InterventionCode(
            parts.interventions, switches, constants, system.totals, bool(parts.scheduled)
        )
        prepared = {name.name: expr for expr, name in hoister.names.items()}
        # The state comes just before the parameters that change, as both are recorded.
        own = {"state": system.slots, "constants": [*constants, *prepared], "clock": [TIME]}
        own |= self.interventions.groups
        self.layout = MemoryLayout({**own, **scheme.groups})
        self.rows_in_a_run = sum(map(len, own.values()))
        """The first so many rows hold all that is needed to carry a run on."""
        routines = {
            "start": one_lane(dict(zip(system.slots, system.starts(), strict=True)), is_exact=True),
            "prepare": one_lane(prepared, is_exact=True),
        }
        self.code = MachineCode(
            {**routines, **self.interventions.routines, **scheme.routines}, self.layout
        )
        self.routines = self.code.addresses
        self.order = np.array([given.index(name) for name in constants], np.int64)
        self.moves = integer_table(
            [self._move_row(move) for _, move in self.interventions.moves], 4
        )

    def _move_row(self, move: Move) -> tuple[int, int, int, bool]:
        stages = self.system.layout
        return (
            stages.first_slot[move.source],
            stages.count(move.source),
            stages.first_slot[move.target] if move.target else -1,
            is_share(move.amount, move.source or "", stages.slots),
        )

    @property
    def width(self) -> int:
        return len(self.system.slots) + len(self.changing)

    def series(self, record: Floats) -> Mapping[str, Floats]:
        """Name the rows of a (row, time, run) record, and add up each compartment's stages."""
        series, stages = {}, self.system.layout
        for name in stages.slots:
            first, count = stages.first_slot[name], stages.count(name)
            series[name] = record[first] if count == 1 else record[first : first + count].sum(0)
        others = self.system.counters + self.changing
        return series | dict(zip(others, record[self.width - len(others) :], strict=True))


@lru_cache(maxsize=32)
def compile_program(
    structure: ModelStructure, counted: frozenset[str], make_scheme: MakeScheme
) -> Program:
    return Program(structure.model, counted, make_scheme)


class _Hoister:
    """Lifts out of the rates whatever depends on parameters alone, to be computed once a run."""

    def __init__(self, constants: Collection[str]) -> None:
        self.constants = frozenset(constants)
        self.names: dict[Expr, Name] = {}

    def rewrite(self, expr: Expr, is_exact: bool = False) -> Expr:
        if not isinstance(expr, Call):
            return expr
        if not expr.names:
            return Number(float(evaluate(expr, {})))
        if expr.names <= self.constants:
            return self.names.setdefault(expr, Name(f"@constant{len(self.names)}"))
        first, last = expr.arguments[0], expr.arguments[-1]
        if expr.operator == "/" and last.names <= self.constants and not is_exact:
            return self.rewrite(first) * self.rewrite(Number(1) / last)  # which is far faster
        arguments = (
            self.rewrite(each, is_exact or feeds_a_jump(expr.operator, place))
            for place, each in enumerate(expr.arguments)
        )
        return Call(expr.operator, tuple(arguments))
