"""When interventions fire and what they set, for every engine. Each engine moves its own people.

Every lane keeps its own timetable, because the day of an intervention can be fitted.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, integer_table
from shamble.compile.codegen import MachineCode, one_lane
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.memory import numbered_rows
from shamble.engines.status import OK, Status
from shamble.model.expression import Expr, Number, substitute
from shamble.model.parts import Intervention

MAX_REPEATS = 100_000
# Times this close, relatively, are one moment: 3 × 0.1 is 0.3.
TIME_TOLERANCE = 1e-12
NEVER = Number(math.inf)
DAY, UNTIL, EVERY = range(3)
EVENT, CONSTANT = range(2)
NOT_IN_FORCE = -1.0


class Timetable(NamedTuple):
    """A block of memory, views of its groups of rows, and what to do with them."""

    memory: Floats
    constants: Floats
    clock: Floats
    timing: Floats
    """The DAY, UNTIL and EVERY of each intervention."""
    effects: Floats
    """The value of each setting, then the amount of each move."""
    due: Floats
    """When each intervention next fires."""
    repeats: Floats
    began: Floats
    """When each first fired, or NOT_IN_FORCE."""
    restored: Floats
    """For each setting, the value that the end of its window restores."""
    find_timing: int
    find_effects: int
    settings: Integers
    """A row for each setting: its EVENT and its CONSTANT."""
    movers: Integers
    """The event of each move."""


class InterventionCode:
    """The rows and routines that a Timetable needs, beside `constants` and `clock`."""

    def __init__(
        self,
        interventions: Sequence[Intervention],
        constants: Sequence[str],
        totals: Mapping[str, Expr],
    ) -> None:
        """`totals` gives each compartment, and N, in terms of the engine's own rows."""
        settings = [
            (i, *pair) for i, each in enumerate(interventions) for pair in each.settings.items()
        ]
        self.moves = [(i, move) for i, each in enumerate(interventions) for move in each.moves]
        written = [value for *_, value in settings] + [move.amount for _, move in self.moves]
        effects = numbered_rows("effect", [substitute(each, totals) for each in written])
        timing = numbered_rows(
            "timing", [time or NEVER for each in interventions for time in each[:3]]
        )
        self.groups = {
            "timing": [*timing],
            "effects": [*effects],
            **{name: [*numbered_rows(name, interventions)] for name in ("due", "repeats", "began")},
            "restored": [*numbered_rows("restored", settings)],
        }
        self.routines = {"timing": one_lane(timing), "effects": one_lane(effects)}
        places = [(event, constants.index(name)) for event, name, _ in settings]
        self._tables = integer_table(places, 2), np.array([i for i, _ in self.moves], np.int64)

    def timetable(self, memory: Floats, code: MachineCode) -> Timetable:
        views = code.layout.views(memory, "constants", "clock", *self.groups)
        routines = (code.addresses[name] for name in self.routines)
        return Timetable._make([memory, *views, *routines, *self._tables])


@subroutine
def start_timetable(timetable: Timetable, lane: int, last_time: float) -> int:
    call(timetable.find_timing, timetable.memory, lane)
    for event in range(len(timetable.due)):
        day = timetable.timing[3 * event + DAY, lane]
        until = timetable.timing[3 * event + UNTIL, lane]
        every = timetable.timing[3 * event + EVERY, lane]
        span = min(until, last_time) - max(day, 0.0)
        if not (day > -np.inf and until == until and every > 0) or span / every > MAX_REPEATS:
            return Status.BAD_TIMING.value
        timetable.began[event, lane] = NOT_IN_FORCE
        timetable.repeats[event, lane] = np.ceil(-day / every) if day < 0 else 0.0
        _schedule(timetable, lane, event)
    return OK


@inline
def _schedule(timetable: Timetable, lane: int, event: int) -> None:
    due = timetable.timing[3 * event + DAY, lane]
    if timetable.repeats[event, lane] > 0:
        due += timetable.repeats[event, lane] * timetable.timing[3 * event + EVERY, lane]
    due = max(due, 0.0)
    in_force = due < timetable.timing[3 * event + UNTIL, lane] * (1 - TIME_TOLERANCE)
    timetable.due[event, lane] = due if in_force else np.inf


@inline
def ending(timetable: Timetable, lane: int, event: int) -> float:
    is_in_force = timetable.began[event, lane] != NOT_IN_FORCE
    return timetable.timing[3 * event + UNTIL, lane] if is_in_force else np.inf


@inline
def next_event(timetable: Timetable, lane: int) -> float:
    soonest = np.inf
    for event in range(len(timetable.due)):
        soonest = min(soonest, min(timetable.due[event, lane], ending(timetable, lane, event)))
    return soonest


@inline
def end_windows(timetable: Timetable, lane: int, now: float) -> None:
    """Undo what ends now, the latest first."""
    for _ in range(len(timetable.due)):
        latest, began = -1, 0.0
        for event in range(len(timetable.due)):
            is_over = ending(timetable, lane, event) <= now * (1 + TIME_TOLERANCE)
            if is_over and timetable.began[event, lane] >= began:
                latest, began = event, timetable.began[event, lane]
        if latest < 0:
            return
        for row in range(len(timetable.settings)):
            if timetable.settings[row, EVENT] == latest:
                timetable.constants[timetable.settings[row, CONSTANT], lane] = timetable.restored[
                    row, lane
                ]
        timetable.began[latest, lane] = NOT_IN_FORCE


@inline
def fire(timetable: Timetable, lane: int, event: int, now: float) -> None:
    """Make its settings. Its moves' amounts, worked out before those, are left in `effects`."""
    timetable.clock[0, lane] = now
    call(timetable.find_effects, timetable.memory, lane)
    is_first = timetable.began[event, lane] == NOT_IN_FORCE
    for row in range(len(timetable.settings)):
        if timetable.settings[row, EVENT] == event:
            constant = timetable.settings[row, CONSTANT]
            if is_first:
                timetable.restored[row, lane] = timetable.constants[constant, lane]
            timetable.constants[constant, lane] = timetable.effects[row, lane]
    if is_first:
        timetable.began[event, lane] = now
    timetable.repeats[event, lane] += 1
    _schedule(timetable, lane, event)


@inline
def ends_nothing(timetable: Timetable, lane: int, time: float) -> bool:
    """Whether the windows that end at this time would leave every parameter as it is."""
    for row in range(len(timetable.settings)):
        event, constant = timetable.settings[row, EVENT], timetable.settings[row, CONSTANT]
        is_over = ending(timetable, lane, event) <= time * (1 + TIME_TOLERANCE)
        if is_over and timetable.restored[row, lane] != timetable.constants[constant, lane]:
            return False
    return True


@inline
def does_nothing(timetable: Timetable, lane: int, event: int, time: float) -> bool:
    """Whether firing at this time would leave the present state as it is."""
    now, timetable.clock[0, lane] = timetable.clock[0, lane], time
    call(timetable.find_effects, timetable.memory, lane)
    timetable.clock[0, lane] = now
    for row in range(len(timetable.settings)):
        value = timetable.constants[timetable.settings[row, CONSTANT], lane]
        if timetable.settings[row, EVENT] == event and timetable.effects[row, lane] != value:
            return False
    for row in range(len(timetable.movers)):
        amount = timetable.effects[len(timetable.settings) + row, lane]
        if timetable.movers[row] == event and not amount <= 0:
            return False
    return True
