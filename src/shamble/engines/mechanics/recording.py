"""Writing a run's state into its record, by series and time."""

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.jit import inline


@inline
def record_before(
    time: float, values: Floats, times: Floats, record: Floats, done: int
) -> tuple[int, float]:
    """Record each output before `time`. Return how many are then done, and the next one's time."""
    while done < len(times) and times[done] < time:
        for row in range(len(values)):
            record[row, done] = values[row]
        done += 1
    return done, times[done] if done < len(times) else np.inf
