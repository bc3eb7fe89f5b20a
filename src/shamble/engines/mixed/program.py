"""A model compiled for the well-mixed solvers: its routines, and tables of its interventions."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, integer_table
from shamble.compile.codegen import MachineCode, Routine, one_lane
from shamble.compile.memory import MemoryLayout
from shamble.engines.interventions import NEVER, InterventionCode
from shamble.engines.mixed.reactions import Reactions
from shamble.model.expression import (
    COMPARISONS,
    TIME,
    TODAY,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    evaluate,
    walk,
)
from shamble.model.model import Model, ModelStructure
from shamble.model.parts import Intervention, Move
from shamble.model.terms import is_share


class Scheme(NamedTuple):
    """An engine's own rows and routines."""

    groups: Mapping[str, Sequence[str]]
    routines: Mapping[str, Routine]
    stops_at_switches: bool = False


MakeScheme = Callable[[Reactions, list[Expr]], Scheme]
"""From the reactions, and their rates as memory holds them."""


class Program:
    def __init__(self, model: Model, counted: Collection[str], make_scheme: MakeScheme) -> None:
        parts = model._parts
        self.system = system = Reactions(parts, counted)
        self.changing = parts.changing
        given = [*parts.parameters, TODAY]
        constants = self.changing + [name for name in given if name not in self.changing]
        hoister = _Hoister(constants)
        rates = [hoister.rewrite(reaction.rate) for reaction in system.reactions]
        self.uses_time = any(TIME in rate.names for rate in rates)
        scheme = make_scheme(system, rates)

        switches = dict.fromkeys(_switches(system, constants) if scheme.stops_at_switches else ())
        stops = [Intervention(day, None, None, {}, ()) for day in switches]
        self.interventions = InterventionCode(
            [*parts.interventions, *stops], constants, system.totals
        )
        prepared = {name.name: expr for expr, name in hoister.names.items()}
        # The state comes just before the parameters that change, as both are recorded.
        own = {"state": system.slots, "constants": [*constants, *prepared], "clock": [TIME]}
        own |= self.interventions.groups
        self.layout = MemoryLayout({**own, **scheme.groups})
        self.rows_in_a_run = sum(map(len, own.values()))
        """The first so many rows hold all that is needed to carry a run on."""
        routines = {
            "start": one_lane(dict(zip(system.slots, system.starts(), strict=True))),
            "prepare": one_lane(prepared),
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


def _switches(system: Reactions, constants: Collection[str]) -> Iterator[Expr]:
    """The times at which a rate such as `a if t < day else b` jumps."""
    for reaction in system.reactions:
        for node in walk(reaction.rate):
            if isinstance(node, Call) and node.operator in COMPARISONS:
                for one, other in (node.arguments, node.arguments[::-1]):
                    if one == Name(TIME) and all(name in constants for name in other.names):
                        yield call("if", call(">", other, ZERO), other, NEVER)


class _Hoister:
    """Lifts out of the rates whatever depends on parameters alone, to be computed once a run."""

    def __init__(self, constants: Collection[str]) -> None:
        self.constants = frozenset(constants)
        self.names: dict[Expr, Name] = {}

    def rewrite(self, expr: Expr) -> Expr:
        if not isinstance(expr, Call):
            return expr
        if not expr.names:
            return Number(float(evaluate(expr, {})))
        if expr.names <= self.constants:
            return self.names.setdefault(expr, Name(f"@constant{len(self.names)}"))
        first, last = expr.arguments[0], expr.arguments[-1]
        if expr.operator == "/" and last.names <= self.constants:  # multiplying is far faster
            return self.rewrite(first) * self.rewrite(Number(1) / last)
        return Call(expr.operator, tuple(map(self.rewrite, expr.arguments)))
