"""A model compiled for the well-mixed solvers: its routines, and tables of its interventions."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.codegen import MachineCode, MemoryLayout, Routine, one_lane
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
from shamble.model.model import Model
from shamble.model.parts import Intervention, Move, Parts
from shamble.model.terms import is_share

Item = TypeVar("Item")

TIMETABLE = ("due", "repeats", "began")
NEVER = Number(math.inf)


class ModelRoutines(NamedTuple):
    """What a kernel needs of a model. The routines are addresses; see `jit.call`."""

    start: int
    """The state on day 0."""
    prepare: int
    """The parts of the rates that depend on parameters alone."""
    timing: int
    """Day, until and every, for each intervention."""
    effects: int
    """The value of each setting, then the amount of each move."""
    order: Integers
    """The row of the caller's parameters for each constant. Those that change come first."""
    changing: int
    settings: Integers
    """A row for each setting: its intervention and its constant."""
    moves: Integers
    """A row for each move: its intervention, first slot, number of slots, target or -1, and
    whether it takes a share."""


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

        self.interventions = list(parts.interventions)
        if scheme.stops_at_switches:
            switches = dict.fromkeys(_switches(system, constants))
            self.interventions += [Intervention(day, None, None, {}, ()) for day in switches]
        settings = [(i, *s) for i, each in self._numbered() for s in each.settings.items()]
        moves = [(i, move) for i, each in self._numbered() for move in each.moves]
        amounts = [value for _, _, value in settings] + [move.amount for _, move in moves]
        effects = _rows("effect", [*map(system.in_slots, amounts)])
        timing = _rows("timing", [t or NEVER for each in self.interventions for t in each[:3]])
        prepared = {name.name: expr for expr, name in hoister.names.items()}

        timetable = {group: [*_rows(group, self.interventions)] for group in TIMETABLE}
        timetable["earlier"] = [*_rows("earlier", settings)]
        self.layout = MemoryLayout(
            {"constants": [*constants, *prepared], "state": system.slots, "clock": [TIME]}
            | {"timing": [*timing], "effects": [*effects], **timetable, **scheme.groups}
        )
        own = {
            "start": one_lane(dict(zip(system.slots, system.starts(), strict=True))),
            "prepare": one_lane(prepared),
            "timing": one_lane(timing),
            "effects": one_lane(effects),
        }
        self._machine_code = MachineCode({**own, **scheme.routines}, self.layout)
        self.routines = self._machine_code.addresses
        self.code = ModelRoutines(
            **{name: self.routines[name] for name in own},
            order=np.array([given.index(name) for name in constants], np.int64),
            changing=len(self.changing),
            settings=_table([(i, constants.index(name)) for i, name, _ in settings], 2),
            moves=_table([(i, *self._ends(move), _is_share(move, parts)) for i, move in moves], 5),
        )

    def _numbered(self) -> Iterator[tuple[int, Intervention]]:
        return enumerate(self.interventions)

    def _ends(self, move: Move) -> tuple[int, int, int]:
        return *self._slots(move.source), self._slots(move.target)[0]

    def _slots(self, compartment: str | None) -> tuple[int, int]:
        if compartment is None:
            return -1, 0
        stages = self.system.stages[compartment]
        return self.system.slots.index(stages[0]), len(stages)

    @property
    def width(self) -> int:
        return len(self.system.slots) + len(self.changing)

    def series(self, record: Floats) -> Mapping[str, Floats]:
        """Name the rows of a (row, time, run) record, and add up each compartment's stages."""
        series = {}
        for name in self.system.stages:
            first, count = self._slots(name)
            series[name] = record[first] if count == 1 else record[first : first + count].sum(0)
        others = self.system.counters + self.changing
        return series | dict(zip(others, record[self.width - len(others) :], strict=True))


def _rows(group: str, items: Sequence[Item]) -> dict[str, Item]:
    return {f"@{group}{index}": item for index, item in enumerate(items)}


def _table(rows: list[tuple[int, ...]], columns: int) -> Integers:
    return np.array(rows, np.int64).reshape(len(rows), columns)


def _is_share(move: Move, parts: Parts) -> bool:
    return is_share(move.amount, move.source or "", parts.starts)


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
