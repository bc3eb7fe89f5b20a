"""Whether a rate can drive random events."""

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.jit import inline
from shamble.compile.memory import FIRST_LANE
from shamble.engines.status import OK, Status

# Rounding may take a rate that is 0 this far below it.
ROUNDED_ZERO = -1e-9


@inline
def rate_status(rate: float) -> int:
    if ROUNDED_ZERO < rate < np.inf:
        return OK
    return Status.NEGATIVE_RATE.value if rate < 0 else Status.NOT_FINITE.value


@inline
def rates_status(rates: Floats) -> int:
    """Of the first that is not OK, in the first lane."""
    for row in range(len(rates)):
        if rate_status(rates[row, FIRST_LANE]) != OK:
            return rate_status(rates[row, FIRST_LANE])
    return OK
