"""A whole run on a tape: fixed steps between knots, at which anything may jump or be counted."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.adjoints import replaced
from shamble.compile.tape import MAX_ROWS, Rows, Stage, Tape, TapeTooLongError
from shamble.engines.mechanics.schedule import input_steps, own_values
from shamble.engines.mechanics.time_switches import FROM, SWITCH_ROWS, TO, may_switch, time_switches
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.solver import Solver
from shamble.engines.taped.steps import LENGTH, NOW, step_stages
from shamble.engines.taped.timetable import KNOT_ROUNDING, TapedTimetable
from shamble.model.expressions.expression import ZERO, Expr, Name, call, evaluate, substitute
from shamble.model.expressions.names import DRIFT, EVERYONE
from shamble.model.groups.groups import Groups, Selection
from shamble.model.model import Model

KNOT_DECIMALS = 9
TARGET = Name("@target")
JUST_BEFORE = "@just_before:"
# A step is split at this many fitted times. A third in the same step waits until its end.
MOST_SPLITS = 2
MOST_SWITCHES, HALVINGS = 20_000, 50


class TapedRun:
    def __init__(
        self,
        tape: Tape,
        model: Model,
        solver: Solver,
        given: Mapping[str, Rows],
        counted: Collection[str],
        times: Floats,
        today: float,
        longest_step: float,
    ) -> None:
        """`given` has the rows of whatever is fitted, and the run is wanted at these `times`."""
        self.tape, self.model, self.given = tape, model, given
        self.system = system = Reactions(model.parts, counted)
        self.timetable = TapedTimetable(system)
        self.values = own_values(model, today)
        rows = tape.constant(np.array([*self.values.values()]))
        self.constants = dict(zip(self.values, rows, strict=True))
        self.constants |= {name: given[name] for name in model.parts.parameters if name in given}
        is_euler = solver.engine == "euler"
        self.knots = _divided(self._knots(times), solver.dt if is_euler else longest_step, is_euler)
        self.starts = self._once([system.starts()], self.constants, system.slots)
        first, changing = self._on_day_zero(), model.parts.changing
        later = {}
        if len(self.knots) > 1:
            later = self._steps(first, step_stages(system, {*given, *changing}, is_euler))
        self.series = {
            name: _joined(first[name], later.get(name, first[name]), len(self.knots))
            for name in (*system.slots, *changing, *(JUST_BEFORE + n for n in changing))
        }
        """At each knot. A counter has the events of the step that ends there."""

    def _knots(self, times: Floats) -> Floats:
        parts, last = self.model.parts, times.max()
        found: list[Any] = [
            np.zeros(1),
            times,
            *self.timetable.knots(self.values, self.given, last),
        ]
        for name in parts.scheduled:
            if name.startswith(DRIFT):
                drift = parts.drifts[name.removeprefix(DRIFT)]
                found.append(drift.every * np.arange(drift.moves_before(last) + 1))
            else:
                found.append(input_steps(self.model, name).ends)
        steady = self.values.keys() - {*self.given, *parts.changing, *parts.scheduled}
        switches = time_switches(self.system.rates, steady)
        found += [_switch_times(switch, self.values, last, parts.groups) for switch in switches]
        return np.unique(np.concatenate(found).clip(0, last).round(KNOT_DECIMALS))

    def scheduled(self, name: str, times: Floats, is_before: bool) -> Rows:
        if not name.startswith(DRIFT):
            return self.tape.constant(input_steps(self.model, name).at(times))
        drift = self.model.parts.drifts[name.removeprefix(DRIFT)]
        levels = np.append(self.tape.zero, self.given.get(name, []))
        moves = [*map(drift.moves_before if is_before else drift.moves_by, times.tolist())]
        return levels[np.minimum(moves, len(levels) - 1)].astype(np.int64)

    def _scheduled_at(self, times: Floats) -> dict[str, Rows]:
        return {name: self.scheduled(name, times, False) for name in self.model.parts.scheduled}

    def _once(
        self, stages: Sequence[Stage], rows: Mapping[str, Rows], kept: Collection[str]
    ) -> dict[str, Rows]:
        found = self.tape.scan(stages, rows, 1)
        return {name: found[name] if found[name].ndim > 1 else found[name][0] for name in kept}

    def _on_day_zero(self) -> dict[str, Rows]:
        rows = self.constants | self.starts | {NOW.name: self.tape.zero}
        if interventions := self.model.parts.interventions:
            beginning = self.timetable.beginning()
            rows |= {name: self.tape.apply(expr, rows) for name, expr in beginning.items()}
            stages = self.timetable.stages(range(len(interventions)))
            ahead = self._scheduled_at(np.array([KNOT_ROUNDING]))
            rows |= self._once(stages, rows | ahead, {name for stage in stages for name in stage})
        return rows | {JUST_BEFORE + name: rows[name] for name in self.model.parts.changing}

    def _steps(self, first: Mapping[str, Rows], step: Sequence[Stage]) -> dict[str, Integers]:
        parts, knots, constant = self.model.parts, self.knots, self.tape.constant
        rows = dict(first) | {TARGET.name: constant(knots[1:])}
        rows |= self._scheduled_at((knots[1:] + knots[:-1]) / 2)
        stages = _counting_from_zero(step, self.system.counters)
        if fitted := self.timetable.fitted(self.given):
            soonest = call("min", self.timetable.next_event(fitted), TARGET)
            to_event: list[Stage] = [{LENGTH.name: call("max", soonest - NOW, ZERO)}]
            on_arrival = [{NOW.name: NOW + LENGTH}, *self.timetable.stages(fitted)]
            splits = min(MOST_SPLITS, len(fitted) + len(self.timetable.windows))
            stages = [*to_event, *stages, *on_arrival]
            stages += [*to_event, *step, *on_arrival] * (splits - 1)
            stages += [{LENGTH.name: TARGET - NOW}, *step, {NOW.name: TARGET}]
        else:
            rows |= {NOW.name: constant(knots[:-1]), LENGTH.name: constant(np.diff(knots))}
        if parts.interventions:
            # At a knot, inputs and paths have moved on before anything fires.
            ahead = {name: Name(f"@ahead:{name}") for name in parts.scheduled}
            later = self._scheduled_at(knots[1:] + KNOT_ROUNDING)
            rows |= {ahead[name].name: row for name, row in later.items()}
            at_knot = self.timetable.stages(range(len(parts.interventions)))
            if parts.changing:
                stages.append({JUST_BEFORE + name: Name(name) for name in parts.changing})
            ahead[NOW.name] = TARGET
            stages += ({n: substitute(e, ahead) for n, e in stage.items()} for stage in at_knot)
        return self.tape.scan(stages, rows, len(knots) - 1)

    def places(self, times: Floats) -> Integers:
        return np.searchsorted(self.knots, times.clip(0).round(KNOT_DECIMALS))

    def _in_cells(self, slot: str, selection: Selection) -> Integers:
        """By (cell, knot)."""
        cells = self.system.groups.cells_in(selection)
        return self.series[slot].reshape(-1, len(self.knots))[cells]

    def people(self, name: str, times: Floats) -> Integers:
        """In a compartment, or in all; and perhaps only in some groups."""
        system = self.system
        base, selection = system.groups.split(name)
        slots = system.layout.names if base == EVERYONE else system.stages[system.groups.each(base)]
        rows = np.vstack([self._in_cells(slot, selection)[:, self.places(times)] for slot in slots])
        return self.tape.linear(len(times), np.arange(len(times)), rows, 1)

    def events(self, counter: str, since: Floats, times: Floats) -> Integers:
        first, last = self.places(since), self.places(times)
        targets = np.arange(len(times)).repeat(last - first)
        steps = np.arange(len(targets)) - (np.cumsum(last - first) - last - 1)[targets]
        base, selection = self.system.groups.split(counter)
        rows = self._in_cells(self.system.groups.each(base), selection)[:, steps]
        return self.tape.linear(len(times), targets, rows, 1)


def _joined(first: Rows, later: Rows, knots: int) -> Integers:
    cells = np.shape(first)[:-1]
    later = np.broadcast_to(later, (*cells, knots - 1))
    return np.concatenate([np.reshape(first, (*cells, 1)), later], axis=-1)


def _counting_from_zero(step: Sequence[Stage], counters: Collection[str]) -> list[Stage]:
    """A step's stages read a counter once, to begin its sum."""
    nothing = dict.fromkeys(counters, ZERO)
    return [{name: replaced(expr, nothing) for name, expr in stage.items()} for stage in step]


def _divided(knots: Floats, step: float, is_on_a_grid: bool) -> Floats:
    if knots[-1] / step > MAX_ROWS:
        raise TapeTooLongError
    if is_on_a_grid:
        return np.union1d(knots, np.arange(0, knots[-1], step).round(KNOT_DECIMALS))
    pieces = np.ceil(np.diff(knots) / step - 1e-6).clip(1)
    places = np.append(0, pieces.cumsum())
    return np.interp(np.arange(places[-1] + 1), places, knots)


def _switch_times(switch: Expr, values: Mapping[str, float], last: float, groups: Groups) -> Floats:
    """By halving every interval in which it may change."""
    may_change = groups.total(may_switch(switch))
    starts, width = np.zeros(1), last
    for _ in range(HALVINGS):
        starts, width = np.append(starts, starts + width / 2), width / 2
        window = {SWITCH_ROWS[FROM]: starts, SWITCH_ROWS[TO]: starts + width}
        starts = starts[evaluate(may_change, {**values, **window}) != 0]
        if len(starts) > MOST_SWITCHES:
            return np.empty(0)
    return starts
