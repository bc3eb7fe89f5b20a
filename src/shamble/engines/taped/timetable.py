"""Interventions as stages of a scan, with the meaning that `mechanics` gives them.

Each stage is gone through after every step, and does nothing in a lane unless it is due there.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import reduce

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.tape import Stage
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.taped.steps import NOW
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Expr,
    Name,
    Number,
    call,
    evaluate,
    substitute,
    total,
)
from shamble.model.expressions.names import TIME
from shamble.model.groups.arrays import through
from shamble.model.parts import Intervention

# In place of infinity, which has no gradient.
FAR = Number(1e30)
KNOT_ROUNDING = 1e-9  # as knots are rounded to 9 places
MOMENT = NOW + Number(KNOT_ROUNDING)


class TapedTimetable:
    def __init__(self, system: Reactions) -> None:
        self.system, self.interventions = system, system.parts.interventions
        self.windows = [
            (event, name)
            for event, intervention in enumerate(self.interventions)
            if intervention.until
            for name in intervention.settings
        ]

    def fitted(self, unknown: Collection[str]) -> list[int]:
        """The interventions whose times differ between lanes."""
        return [
            event
            for event, intervention in enumerate(self.interventions)
            if any(time and not time.names.isdisjoint(unknown) for time in intervention[:3])
        ]

    def knots(
        self, values: Mapping[str, float], unknown: Collection[str], last: float
    ) -> Iterator[Floats]:
        fitted = self.fitted(unknown)
        for event, intervention in enumerate(self.interventions):
            if event in fitted:
                continue
            day, until, every = (float(evaluate(time or FAR, values)) for time in intervention[:3])
            first = max(0.0, np.ceil(-day / every)) if intervention.every else 0
            repeats = np.arange(first, max(0, min(until, last) - day) // every + 1)
            yield np.append(day + every * repeats, until)

    def beginning(self) -> Stage:
        """It keeps each time apart, since an intervention may set the parameters that gave it."""
        stage: dict[str, Expr] = {}
        for event, (day, until, every, *_) in enumerate(self.interventions):
            if every:
                stage[_every(event).name] = every
                day = day + call("max", call("ceil", -day / every), ZERO) * every
            stage[_until(event).name] = call("min", until, FAR) if until else FAR
            stage[_due(event).name] = _unless_over(call("max", day, ZERO), until)
            stage[_is_open(event).name] = ZERO
        return stage | {_restored(*window).name: ZERO for window in self.windows}

    def next_event(self, events: Collection[int]) -> Expr:
        times: list[Expr] = [*map(_due, events)]
        ends = {event for event, _ in self.windows if event in events}
        times += [call("if", _is_open(event), _until(event), FAR) for event in sorted(ends)]
        return reduce(lambda a, b: call("min", a, b), times)

    def stages(self, events: Collection[int]) -> list[Stage]:
        """Windows end first, and then interventions fire in the file's order."""
        ending: dict[str, Expr] = {}
        for event, name in self.windows:
            if event not in events:
                continue
            is_over = call("and", _is_open(event), call("<=", _until(event), MOMENT))
            ending[name] = call("if", is_over, _restored(event, name), ending.get(name, Name(name)))
            ending[_is_open(event).name] = call("if", is_over, ZERO, _is_open(event))
        return [*filter(None, [ending]), *map(self._firing, events)]

    def _firing(self, event: int) -> Stage:
        intervention, due = self.interventions[event], _due(event)
        changed = self._moved(intervention)
        for name, value in intervention.settings.items():
            changed[name] = self._now(value)
            changed |= self._restorations(event, name, changed[name])
        if intervention.until and intervention.settings:
            changed[_is_open(event).name] = ONE
        again = _unless_over(due + _every(event), _until(event))
        changed[due.name] = again if intervention.every else FAR
        fires = call("<=", due, MOMENT)
        return {name: call("if", fires, value, Name(name)) for name, value in changed.items()}

    def _restorations(self, event: int, name: str, value: Expr) -> dict[str, Expr]:
        """A setting acts on what each window that it outlasts is to restore, and opens its own."""
        changed: dict[str, Expr] = {}
        without_it: Expr = Name(name)
        latest: Expr = -FAR
        for other, setting in self.windows:
            if setting != name or other == event:
                continue
            restored, end = _restored(other, name), _until(other)
            is_outlasted = call("and", _is_open(other), call("<", end, _until(event)))
            updated = substitute(value, {name: restored})
            changed[restored.name] = call("if", is_outlasted, updated, restored)
            is_between = call("and", call("<", latest, end), call("<=", end, _until(event)))
            is_last = call("and", _is_open(other), is_between)
            without_it = call("if", is_last, restored, without_it)
            latest = call("if", is_last, end, latest)
        if (event, name) in self.windows:
            own = _restored(event, name)
            changed[own.name] = call("if", _is_open(event), own, without_it)
        return changed

    def _moved(self, intervention: Intervention) -> dict[str, Expr]:
        state: dict[str, Expr] = {}
        stages, groups = self.system.stages, self.system.groups
        for source, target, written, _, route in intervention.moves:
            amount = call("max", self._now(written), ZERO)
            if source:
                held = {slot: state.get(slot, Name(slot)) for slot in stages[groups.each(source)]}
                present = total([*held.values()])
                amount = call("min", amount, call("max", present, ZERO))
                left = call("if", call(">", present, ZERO), ONE - amount / present, ONE)
                state |= {slot: people * left for slot, people in held.items()}
            if target:
                slot = stages[groups.each(target)][0]
                state[slot] = state.get(slot, Name(slot)) + through(route, amount)
        return state

    def _now(self, expr: Expr) -> Expr:
        return substitute(self.system.in_slots(expr), {TIME: NOW})


def _unless_over(due: Expr, until: Expr | None) -> Expr:
    return call("if", call("<", due + Number(KNOT_ROUNDING), until), due, FAR) if until else due


def _due(event: int) -> Name:
    return Name(f"@due{event}")


def _until(event: int) -> Name:
    return Name(f"@until{event}")


def _every(event: int) -> Name:
    return Name(f"@every{event}")


def _is_open(event: int) -> Name:
    return Name(f"@is_open{event}")


def _restored(event: int, name: str) -> Name:
    return Name(f"@restored{event}:{name}")
