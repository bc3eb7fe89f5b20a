"""When interventions fire and what they set, for every engine. Each engine moves its own people.

Every lane keeps its own timetable, because the day of an intervention can be fitted.

When a window ends, its parameter is worked out again through the settings that are still in force.
Ends are known beforehand, so each open window keeps that value up to date as others fire.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, integer_table
from shamble.compile.codegen import MachineCode, one_lane
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.memory import numbered_rows
from shamble.engines.mechanics.schedule import MINUS_TOL, NO_ROW, PLUS_TOL, Changes
from shamble.engines.mechanics.time_switches import (
    NEXT_SWITCH,
    RESOLUTION,
    SWITCH_ROWS,
    find_next_switch,
    switch_routine,
)
from shamble.engines.status import OK, Status
from shamble.model.expressions.expression import Expr, Number
from shamble.model.parts import Parts

MAX_REPEATS = 100_000
NEVER = Number(math.inf)
DAY, UNTIL, EVERY = range(3)
EVENT, CONSTANT = range(2)
NEXT_CHANGE, COLUMN = range(2)
SEARCHED_FROM, OLD_RESOLUTION, FIRST_CONSTANT = 2, 3, 4


class Timetable(NamedTuple):
    """A block of memory, views of its groups of rows, and what to do with them."""

    memory: Floats
    constants: Floats
    clock: Floats
    timing: Floats
    """The DAY, UNTIL and EVERY of each intervention."""
    effects: Floats
    """The value of each setting, then the amount of each move from each cell."""
    due: Floats
    """When each intervention next fires."""
    repeats: Floats
    in_force: Floats
    restored: Floats
    """For each setting in force, the value that its parameter will have once its window ends."""
    switches: Floats
    """The rows of `time_switches`, or none."""
    cursor: Floats
    """If anything is scheduled: the lane's NEXT_CHANGE, and its run's COLUMN of `parameters`."""
    find_timing: int
    find_effects: int
    may_switch: int
    settings: Integers
    """A row for each setting: its EVENT and its CONSTANT."""
    movers: Integers
    """The event of each of those amounts."""
    switch_constants: Integers
    """Those that the switches use."""
    changes: Changes
    parameters: Floats
    last_search: Floats
    """The NEXT_SWITCH and RESOLUTION that it found, and then all that decided those."""


class InterventionCode:
    """The rows and routines that a Timetable needs, beside `constants` and `clock`."""

    def __init__(
        self,
        parts: Parts,
        switches: Sequence[Expr],
        constants: Sequence[str],
        in_rows: Callable[[Expr], Expr],
    ) -> None:
        """`in_rows` puts each compartment, and N, in terms of the engine's own rows."""
        numbered, groups = [*enumerate(parts.interventions)], parts.groups
        settings = [(i, *pair) for i, event in numbered for pair in event.settings.items()]
        self.moves = [(i, move) for i, event in numbered for move in event.moves]
        effects = numbered_rows("effect", [in_rows(value) for *_, value in settings])
        amounts = numbered_rows("amount", [in_rows(move.amount) for _, move in self.moves])
        effects |= {groups.each(name): amount for name, amount in amounts.items()}
        times = [time or NEVER for _, event in numbered for time in event[:3]]
        timing = numbered_rows("timing", times)
        self.groups = {
            "timing": [*timing],
            "effects": [*effects],
            **{name: [*numbered_rows(name, numbered)] for name in ("due", "repeats", "in_force")},
            "restored": [*numbered_rows("restored", settings)],
            "switches": SWITCH_ROWS if switches else [],
            "cursor": ["@next_change", "@column"] if parts.scheduled else [],
        }
        self.routines = {
            "timing": one_lane(timing, is_exact=True),
            "effects": one_lane(effects, is_exact=True),
            "may_switch": switch_routine(switches, groups) if switches else one_lane({}),
        }
        places = [(event, constants.index(name)) for event, name, _ in settings]
        self._tables = (
            integer_table(places, 2),
            np.array([i for i, _ in self.moves], np.int64).repeat(groups.size),
            np.flatnonzero(
                [any(name in switch.names for switch in switches) for name in constants]
            ),
        )

    def timetable(
        self, memory: Floats, code: MachineCode, changes: Changes, parameters: Floats
    ) -> Timetable:
        views = code.layout.views(memory, "constants", "clock", *self.groups)
        routines = (code.addresses[name] for name in self.routines)
        last_search = np.full(FIRST_CONSTANT + len(self._tables[-1]), np.nan)
        return Timetable._make(
            [memory, *views, *routines, *self._tables, changes, parameters, last_search]
        )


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
        timetable.in_force[event, lane] = False
        timetable.repeats[event, lane] = np.ceil(-day / every) if day < 0 else 0.0
        _schedule(timetable, lane, event)
    if len(timetable.switches):
        timetable.switches[RESOLUTION, lane] = 0.0
    if len(timetable.cursor):
        timetable.cursor[NEXT_CHANGE, lane] = 0.0
    schedule_switch(timetable, lane, 0.0)
    return OK


@inline
def _schedule(timetable: Timetable, lane: int, event: int) -> None:
    due = timetable.timing[3 * event + DAY, lane]
    if timetable.repeats[event, lane] > 0:
        due += timetable.repeats[event, lane] * timetable.timing[3 * event + EVERY, lane]
    due = max(due, 0.0)
    in_force = due < timetable.timing[3 * event + UNTIL, lane] * MINUS_TOL
    timetable.due[event, lane] = due if in_force else np.inf


@inline
def schedule_switch(timetable: Timetable, lane: int, now: float) -> None:
    """Call it after each stop, since an intervention can move the next switch."""
    if len(timetable.switches):
        _search_or_recall(timetable, lane, now)


@subroutine
def _search_or_recall(timetable: Timetable, lane: int, now: float) -> None:
    """A search is dear, and runs with the same parameters would each repeat it."""
    last, rows = timetable.last_search, timetable.switches
    is_same = last[SEARCHED_FROM] == now and last[OLD_RESOLUTION] == rows[RESOLUTION, lane]
    last[SEARCHED_FROM], last[OLD_RESOLUTION] = now, rows[RESOLUTION, lane]
    for place in range(len(timetable.switch_constants)):
        value = timetable.constants[timetable.switch_constants[place], lane]
        is_same &= last[FIRST_CONSTANT + place] == value
        last[FIRST_CONSTANT + place] = value
    if not is_same:
        find_next_switch(timetable.may_switch, timetable.memory, rows, lane, now)
        last[NEXT_SWITCH], last[RESOLUTION] = rows[NEXT_SWITCH, lane], rows[RESOLUTION, lane]
    rows[NEXT_SWITCH, lane], rows[RESOLUTION, lane] = last[NEXT_SWITCH], last[RESOLUTION]


@inline
def _next_known_jump(timetable: Timetable, lane: int) -> float:
    switch = timetable.switches[NEXT_SWITCH, lane] if len(timetable.switches) else np.inf
    return min(switch, next_change(timetable, lane))


@inline
def has_stops(timetable: Timetable) -> bool:
    return len(timetable.due) + len(timetable.switches) + len(timetable.cursor) > 0


@inline
def assign_run(timetable: Timetable, lane: int, run: int) -> None:
    if len(timetable.cursor):
        timetable.cursor[COLUMN, lane] = run


@inline
def next_change(timetable: Timetable, lane: int) -> float:
    if not len(timetable.cursor):
        return np.inf
    return timetable.changes.times[int(timetable.cursor[NEXT_CHANGE, lane])]


@inline
def make_changes(timetable: Timetable, lane: int, now: float) -> None:
    """Move on the inputs and the drifting paths."""
    changes = timetable.changes
    while next_change(timetable, lane) <= now * PLUS_TOL:
        index = int(timetable.cursor[NEXT_CHANGE, lane])
        value = changes.values[index]
        if changes.rows[index] != NO_ROW:
            value = timetable.parameters[changes.rows[index], int(timetable.cursor[COLUMN, lane])]
        timetable.constants[changes.constants[index], lane] = value
        timetable.cursor[NEXT_CHANGE, lane] += 1


@inline
def ending(timetable: Timetable, lane: int, event: int) -> float:
    is_in_force = timetable.in_force[event, lane]
    return timetable.timing[3 * event + UNTIL, lane] if is_in_force else np.inf


@inline
def next_event(timetable: Timetable, lane: int) -> float:
    soonest = _next_known_jump(timetable, lane)
    for event in range(len(timetable.due)):
        soonest = min(soonest, min(timetable.due[event, lane], ending(timetable, lane, event)))
    return soonest


@inline
def end_windows(timetable: Timetable, lane: int, now: float) -> None:
    settings, moment = timetable.settings, now * PLUS_TOL
    for row in range(len(settings)):
        if ending(timetable, lane, settings[row, EVENT]) <= moment:
            timetable.constants[settings[row, CONSTANT], lane] = timetable.restored[row, lane]
    for event in range(len(timetable.due)):
        if ending(timetable, lane, event) <= moment:
            timetable.in_force[event, lane] = False


@inline
def fire(timetable: Timetable, lane: int, event: int, now: float) -> None:
    """Make its settings. Its moves' amounts, worked out before those, are left in `effects`."""
    settings = timetable.settings
    timetable.clock[0, lane] = now
    for row in range(len(settings)):
        if settings[row, EVENT] == event:
            _update_windows(timetable, lane, row)
    call(timetable.find_effects, timetable.memory, lane)
    for row in range(len(settings)):
        if settings[row, EVENT] == event:
            timetable.constants[settings[row, CONSTANT], lane] = timetable.effects[row, lane]
    timetable.in_force[event, lane] = True
    timetable.repeats[event, lane] += 1
    _schedule(timetable, lane, event)


@inline
def _update_windows(timetable: Timetable, lane: int, row: int) -> None:
    """Apply a setting to what each window that it will outlast is to restore, and open its own."""
    settings, constants, restored = timetable.settings, timetable.constants, timetable.restored
    event, constant = settings[row, EVENT], settings[row, CONSTANT]
    until, present = timetable.timing[3 * event + UNTIL, lane], constants[constant, lane]
    without_it, latest = present, -np.inf
    for other in range(len(settings)):
        end = ending(timetable, lane, settings[other, EVENT])
        if settings[other, CONSTANT] != constant or end == np.inf:
            continue
        if latest < end <= until * PLUS_TOL:
            without_it, latest = restored[other, lane], end
        if end < until * MINUS_TOL:
            constants[constant, lane] = restored[other, lane]
            call(timetable.find_effects, timetable.memory, lane)
            restored[other, lane] = timetable.effects[row, lane]
    constants[constant, lane] = present
    if not timetable.in_force[event, lane]:
        restored[row, lane] = without_it


@inline
def ends_nothing(timetable: Timetable, lane: int, time: float) -> bool:
    """Whether the windows that end at this time would leave every parameter as it is."""
    for row in range(len(timetable.settings)):
        event, constant = timetable.settings[row, EVENT], timetable.settings[row, CONSTANT]
        is_over = ending(timetable, lane, event) <= time * PLUS_TOL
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


@subroutine
def is_idle(timetable: Timetable, lane: int, time: float) -> bool:
    """Whether there are interventions at this time, and they would leave the state as it is."""
    moment, is_concerned = time * PLUS_TOL, False
    for row in range(len(timetable.settings)):
        event = timetable.settings[row, EVENT]
        is_concerned |= min(timetable.due[event, lane], ending(timetable, lane, event)) <= moment
    for event in timetable.movers:
        is_concerned |= timetable.due[event, lane] <= moment
    for event in range(len(timetable.due)):
        if timetable.due[event, lane] <= moment and not does_nothing(timetable, lane, event, time):
            return False
    is_steady = _next_known_jump(timetable, lane) > moment
    return is_concerned and is_steady and ends_nothing(timetable, lane, time)
