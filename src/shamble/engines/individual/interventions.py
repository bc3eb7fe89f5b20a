"""One run's interventions, for engines that stop in Python to carry them out."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from shamble.common.streams import stream
from shamble.engines.mixed.lanes import MAX_REPEATS, TIME_TOLERANCE
from shamble.engines.status import RunFailed, Status
from shamble.model.expression import EVERYONE, TIME, evaluate
from shamble.model.parts import Intervention, Move, Parts
from shamble.model.terms import is_share


class Individuals(Protocol):
    def catch_up(self, now: float) -> None:
        """Come up to this moment, if the last whole step fell short of it."""
        return

    def census(self, intervention: Intervention) -> Mapping[str, float]:
        """The people in each compartment, as this intervention sees them."""

    def move(
        self, intervention: Intervention, move: Move, amount: float, occasion: tuple[int, ...]
    ) -> None: ...


class Timetable:
    def __init__(self, parts: Parts, values: dict[str, float], last: float) -> None:
        """`values` are the run's parameters, which are changed in place."""
        self.interventions, self.values = parts.interventions, values
        self.timing = [
            [math.inf if t is None else float(evaluate(t, values)) for t in each[:3]]
            for each in self.interventions
        ]
        for day, until, every in self.timing:
            if (
                not (day > -math.inf and until == until and every > 0)
                or (min(until, last) - max(day, 0)) / every > MAX_REPEATS
            ):
                raise RunFailed(Status.BAD_TIMING)
        self.repeats = [math.ceil(-day / every) if day < 0 else 0 for day, _, every in self.timing]
        self.earlier: dict[int, dict[str, float]] = {}
        """For each intervention in force, oldest first, the values that its end restores."""

    def _due(self, event: int) -> float:
        day, until, every = self.timing[event]
        due = max(0.0, day + self.repeats[event] * every if self.repeats[event] else day)
        return due if due < until * (1 - TIME_TOLERANCE) else math.inf

    def next_stop(self) -> float:
        ends = (self.timing[event][1] for event in self.earlier)
        return min([math.inf, *ends, *map(self._due, range(len(self.timing)))])

    def carry_out(self, now: float, individuals: Individuals) -> None:
        """Undo what ends now, the latest first; then fire what is due, in the file's order."""
        moment = now * (1 + TIME_TOLERANCE)
        for event in [event for event in reversed(self.earlier) if self.timing[event][1] <= moment]:
            if not self.earlier[event].items() <= self.values.items():
                individuals.catch_up(now)
            self.values.update(self.earlier.pop(event))
        for event, each in enumerate(self.interventions):
            if self._due(event) > moment:
                continue
            settings, amounts = self._effects(each, now, individuals)
            if any(amounts) or not settings.items() <= self.values.items():
                individuals.catch_up(now)
                settings, amounts = self._effects(each, now, individuals)
            self.earlier.setdefault(event, {name: self.values[name] for name in settings})
            self.values.update(settings)
            for place, (move, amount) in enumerate(zip(each.moves, amounts, strict=True)):
                if amount > 0:
                    individuals.move(each, move, amount, (event, self.repeats[event], place))
            self.repeats[event] += 1

    def _effects(
        self, each: Intervention, now: float, individuals: Individuals
    ) -> tuple[dict[str, float], list[float]]:
        census = individuals.census(each)
        known = {**self.values, **census, EVERYONE: sum(census.values()), TIME: now}
        amounts = [float(np.maximum(evaluate(move.amount, known), 0)) for move in each.moves]
        if np.isnan(amounts).any():
            raise RunFailed(Status.NOT_FINITE)
        return {name: float(evaluate(expr, known)) for name, expr in each.settings.items()}, amounts


def how_many(
    parts: Parts, move: Move, amount: float, present: int, random: np.random.Generator
) -> int:
    """A share takes each person with that chance. Any other amount is rounded."""
    if present and is_share(move.amount, move.source or "", parts.starts):
        return int(random.binomial(present, min(1.0, amount / present)))
    return int(min(present, amount + 0.5))


def rng_of_move(key: int, occasion: tuple[int, ...]) -> np.random.Generator:
    return stream(key, "move", *occasion)
