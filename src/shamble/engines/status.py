"""How a run ended. A failure is a value on its row, so it never stops the rest of a batch."""

from enum import IntEnum

import numpy as np

from shamble.common.arrays import Integers
from shamble.common.errors import ShambleError


class Status(IntEnum):
    OK = 0
    BAD_START = 1
    BAD_TIMING = 2
    NOT_FINITE = 3
    STEP_LIMIT = 4
    EVENT_LIMIT = 5
    NEGATIVE_RATE = 6
    BAD_SETTING = 7


OK = Status.OK.value
PAUSED = -1
"""In place of a status: the run is sound, but the kernel has worked long enough for one call."""
ABANDONED = -2
"""In place of a status: the run is no longer wanted, as its particle filter has failed."""

REASONS = {
    Status.BAD_START: "a compartment started below 0, or not at a number",
    Status.BAD_TIMING: "an intervention had no valid day, or repeated too often",
    Status.NOT_FINITE: "a rate or a compartment became infinite or undefined "
    "(look for a division by zero, the log or root of a negative number, or runaway growth)",
    Status.STEP_LIMIT: "the solver reached its limit of steps "
    "(look for a rate that switches on and off endlessly, or one that is absurdly fast)",
    Status.EVENT_LIMIT: "the run reached its limit of events (look for runaway growth; "
    "for a large outbreak, raise --max-events or use --engine stepped)",
    Status.NEGATIVE_RATE: "a rate fell below 0, which makes no sense for random events",
    Status.BAD_SETTING: "a number in [network] or [map] was impossible",
}


class RunFailed(Exception):
    """Ends one run of a batch that is driven from Python."""

    def __init__(self, status: int, advice: str = "") -> None:
        self.status, self.advice = status, advice

    def as_error(self, model: str) -> ShambleError:
        reason = self.advice or f"{REASONS[Status(self.status)]}."
        return ShambleError(f"{model} cannot be run: {reason}")


class BadSetting(RunFailed):
    def __init__(self, advice: str) -> None:
        super().__init__(Status.BAD_SETTING, advice)


def tally(statuses: Integers) -> Integers:
    return np.bincount(statuses.ravel(), minlength=len(Status))


def explain(counts: Integers) -> str:
    """Why runs failed, the commonest cause first."""
    failures = sorted((s for s in REASONS if counts[s]), key=lambda status: -counts[status])
    return "; or ".join(REASONS[status] for status in failures)
