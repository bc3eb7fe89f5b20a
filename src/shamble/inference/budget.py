"""Limits on a fit's simulations and time, and the tally of what it has used."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from shamble.common.arrays import Integers
from shamble.common.errors import positive_number
from shamble.engines.status import Status, tally

# Of a command's time, when a forecast is to follow its fits.
KEPT_FOR_FORECASTS = 0.15
OUT_OF_TIME, INTERRUPTED = "out-of-time", "interrupted"
"""The codes of the early stops from which a fit can be resumed."""


class StopEarly(Exception):
    """The method cannot go on. Its last good state stands, with this as the reason."""

    def __init__(self, reason: str, code: str = "stopped-early") -> None:
        super().__init__(reason)
        self.code = code


class Budget:
    def __init__(self, simulations: float | None = None, seconds: float | None = None) -> None:
        self.simulations = math.inf if simulations is None else simulations
        self.seconds = math.inf if seconds is None else seconds
        self.started, self.last_spent = 0.0, 0.0
        self.deadline: float | None = None
        self.outcomes = np.zeros(len(Status), np.int64)
        """How many runs have ended with each status."""
        self.events = 0

    @property
    def spent(self) -> int:
        return int(self.outcomes.sum())

    def at_most(self, runs: float) -> int:
        """As many of these runs as can still be paid for, which must be at least one."""
        self.afford(1)
        return int(min(runs, self.simulations - self.spent))

    def afford(self, runs: int) -> None:
        self.watch_the_clock()
        if self.spent + runs > self.simulations:
            raise StopEarly(f"its budget of {self.simulations:,.0f} simulations ran out")

    def watch_the_clock(self, done: float = 0, doing: str = "") -> None:
        """Stands in as a batch's progress, so that time can run out in the middle of one."""
        if self.deadline is None:
            self.started, limit = time.monotonic(), TIME_LIMIT.get()
            self.deadline = self.started + (limit.begin_fit(self) if limit else self.seconds)
        if time.monotonic() > self.deadline:
            raise StopEarly(f"its budget of {self.seconds:g} seconds ran out", OUT_OF_TIME)

    def pause(self) -> None:
        """Until the fit goes on, after others have had a turn."""
        self.deadline = None
        if limit := TIME_LIMIT.get():
            limit.fits_left += 1

    def spend(self, statuses: Integers, events: int = 0) -> None:
        self.outcomes += tally(statuses)
        self.events += events
        self.last_spent = time.monotonic()


class TimeLimit:
    """--seconds for a whole command, from its first simulation: its fits, and any forecasts."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.started, self.reserve, self.fits_left = seconds, 0.0, 0.0, 1
        self.budgets: list[Budget] = []

    @property
    def left(self) -> float:
        return max(0.0, self.seconds - (time.monotonic() - self.started if self.budgets else 0))

    def begin_fit(self, budget: Budget) -> float:
        """Its share of the time. What it does not use goes to the later ones."""
        self.started = self.started or budget.started
        self.budgets.append(budget)
        share = (self.left - self.reserve) / max(1, self.fits_left)
        self.fits_left -= 1
        return max(share, self.reserve / max(1, self.fits_left + 1) / 2)

    @property
    def for_a_forecast(self) -> float:
        """Seconds. Some stay in hand for the forecasts that follow later fits."""
        return (
            self.left
            if self.fits_left <= 0
            else min(self.left, self.reserve / (self.fits_left + 1))
        )

    @property
    def runs_a_second(self) -> float:
        """At the pace of the latest fit."""
        latest = self.budgets[-1] if self.budgets else Budget()
        spent = latest.last_spent - latest.started
        return latest.spent / spent if spent > 0 else math.inf


TIME_LIMIT: ContextVar[TimeLimit | None] = ContextVar("time_limit", default=None)


@contextmanager
def time_limit(seconds: float | None, fits: int = 1, forecasts: bool = False) -> Iterator[None]:
    """Share the time among what runs inside. An enclosing limit is the one that holds."""
    if seconds is None:
        yield
        return
    limit = TIME_LIMIT.get() or TimeLimit(positive_number("seconds", seconds))
    limit.fits_left = fits
    limit.reserve = max(limit.reserve, KEPT_FOR_FORECASTS * limit.seconds * forecasts)
    token = TIME_LIMIT.set(limit)
    try:
        yield
    finally:
        TIME_LIMIT.reset(token)
