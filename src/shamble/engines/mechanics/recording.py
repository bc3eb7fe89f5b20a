"""Writing a run's state into its record, by series and time."""

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.jit import inline


@inline
def record_before(time: float, values: Floats, times: Floats, record: Floats, done: int) -> int:
    """Record the values for each output before `time`. Return how many outputs are then done."""
    while done < len(times) and times[done] < time:
        for row in range(len(values)):
            record[row, done] = values[row]
        done += 1
    return done


@inline
def next_output_time(times: Floats, done: int) -> float:
    return times[done] if done < len(times) else np.inf
