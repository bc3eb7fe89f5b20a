"""Limits on a fit's simulations and time, and the tally of what it has used."""

import math
import time

import numpy as np

from shamble.common.arrays import Integers
from shamble.engines.status import Status, tally


class StopEarly(Exception):
    """The method cannot go on. Its last good state stands, with this as the reason."""


class Budget:
    def __init__(self, simulations: float | None = None, seconds: float | None = None) -> None:
        self.simulations = math.inf if simulations is None else simulations
        self.seconds = math.inf if seconds is None else seconds
        self.started: float | None = None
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
        self.started = self.started or time.monotonic()
        if time.monotonic() - self.started > self.seconds:
            raise StopEarly(f"its budget of {self.seconds:g} seconds ran out")

    def spend(self, statuses: Integers, events: int = 0) -> None:
        self.outcomes += tally(statuses)
        self.events += events
