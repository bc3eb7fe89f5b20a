"""One run's timetable, for engines that stop in Python to move their people."""

import math
from functools import lru_cache
from typing import Protocol

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.codegen import MachineCode
from shamble.compile.jit import kernel
from shamble.compile.memory import FIRST_LANE, MemoryLayout
from shamble.engines.mechanics.interventions import (
    InterventionCode,
    Timetable,
    does_nothing,
    end_windows,
    ends_nothing,
    fire,
    make_changes,
    next_change,
    next_event,
    schedule_switch,
    start_timetable,
)
from shamble.engines.mechanics.schedule import PLUS_TOL, scheduled_changes
from shamble.engines.mechanics.time_switches import time_switches
from shamble.engines.status import OK, RunFailed, Status
from shamble.model.expressions.expression import Expr, Name, substitute, total
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.model import Model, ModelStructure
from shamble.model.parts import Intervention, Move


class Individuals(Protocol):
    has_plans: bool = False
    """Whether an intervention or a switch is still to come."""

    def catch_up(self, now: float) -> None:
        """Come up to this moment, if the last whole step fell short of it."""
        return

    def tally(self) -> Floats:
        """The compartments, the people who have left, then the counted flows; each cell by cell."""

    def census(self, intervention: Intervention) -> Floats:
        """The tally, of those whom this intervention reaches."""
        return self.tally()

    def move(
        self, intervention: Intervention, move: Move, amounts: Floats, occasion: tuple[int, ...]
    ) -> None:
        """There is an amount for each cell."""


@lru_cache(maxsize=32)
def _compiled(
    structure: ModelStructure, stops_at_switches: bool
) -> tuple[InterventionCode, MachineCode]:
    parts = structure.model.parts.susceptible_first()
    constants, groups = parts.constants, parts.groups
    census = [*map(groups.each, parts.starts)]
    sizes = total([*map(Name, census)])
    everyone = {groups.each(EVERYONE): sizes, EVERYONE: groups.total(sizes)}

    def in_rows(expr: Expr) -> Expr:
        return substitute(groups.in_arrays(expr, parts.starts), everyone)

    switches = time_switches(parts.individual_rates, constants) if stops_at_switches else []
    code = InterventionCode(parts, switches, constants, in_rows)
    rows = {"constants": constants, "census": census, "clock": [TIME]}
    return code, MachineCode(code.routines, MemoryLayout(rows | code.groups, groups.cells))


class RunInterventions:
    def __init__(
        self,
        model: Model,
        values: dict[str, float],
        parameters: Floats,
        last_time: float,
        stops_at_switches: bool,
    ) -> None:
        """`values` are the first of the run's `parameters` by name, and are changed in place."""
        self.interventions = model.parts.interventions
        self.values = values
        self.next_stop = math.inf
        self.cells = model.parts.groups.size
        if not (self.interventions or stops_at_switches or model.parts.scheduled):
            return
        code, self._code = _compiled(ModelStructure(model), stops_at_switches)
        memory = self._code.layout.allocate()
        changes = scheduled_changes(model, [*values], len(parameters))
        column = np.array(parameters[:, None], order="C")
        self.timetable = code.timetable(memory, self._code, changes, column)
        self.census = self._code.layout.views(memory, "census")[0][:, FIRST_LANE]
        self.timetable.constants[:, FIRST_LANE] = [*values.values()]
        if (status := _start(self.timetable, last_time)) != OK:
            raise RunFailed(status)
        self.next_stop = _next_event(self.timetable, 0.0)

    def carry_out(self, now: float, people: Individuals) -> None:
        """Windows end first, and then interventions fire in the file's order."""
        if self.next_stop > (moment := now * PLUS_TOL):
            return
        if not _end_windows(self.timetable, now):
            people.catch_up(now)
            self._copy_values()
        for event in np.flatnonzero(self.timetable.due[:, FIRST_LANE] <= moment).tolist():
            self._fire(event, now, people)
        self.next_stop = _next_event(self.timetable, now)

    def _fire(self, event: int, now: float, people: Individuals) -> None:
        timetable, intervention = self.timetable, self.interventions[event]
        self.census[:] = people.census(intervention)[: len(self.census)]
        if not _does_nothing(timetable, event, now):
            people.catch_up(now)
            self.census[:] = people.census(intervention)[: len(self.census)]
        repeat = int(timetable.repeats[event, FIRST_LANE])
        _fire(timetable, event, now)
        self._copy_values()
        amounts = timetable.effects[len(timetable.settings) :, FIRST_LANE]
        amounts = amounts[timetable.movers == event].reshape(-1, self.cells).clip(0)
        if np.isnan(amounts).any():
            raise RunFailed(Status.NOT_FINITE)
        for place, (move, own) in enumerate(zip(intervention.moves, amounts, strict=True)):
            if own.any():
                people.move(intervention, move, own, (event, repeat, place))

    def _copy_values(self) -> None:
        constants = self.timetable.constants[:, FIRST_LANE].tolist()
        self.values.update(zip(self.values, constants, strict=True))


@kernel
def _start(timetable: Timetable, last_time: float) -> int:
    return start_timetable(timetable, FIRST_LANE, last_time)


@kernel
def _next_event(timetable: Timetable, now: float) -> float:
    schedule_switch(timetable, FIRST_LANE, now)
    return next_event(timetable, FIRST_LANE)


@kernel
def _end_windows(timetable: Timetable, now: float) -> bool:
    """Also move on the inputs and paths. Return whether all that changed nothing."""
    is_idle = ends_nothing(timetable, FIRST_LANE, now)
    is_idle &= next_change(timetable, FIRST_LANE) > now * PLUS_TOL
    make_changes(timetable, FIRST_LANE, now)
    end_windows(timetable, FIRST_LANE, now)
    return is_idle


@kernel
def _does_nothing(timetable: Timetable, event: int, now: float) -> bool:
    return does_nothing(timetable, FIRST_LANE, event, now)


@kernel
def _fire(timetable: Timetable, event: int, now: float) -> None:
    fire(timetable, FIRST_LANE, event, now)
