"""From events to the rows that report them: through delays, and the days of the week.

Day d is the time from d - 1 to d. Within it, reports are spread evenly.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.model.expressions.arithmetic import NUMPY, Arithmetic
from shamble.model.expressions.expression import Expr
from shamble.model.expressions.names import TIME, flow_and_delays
from shamble.model.parts import Parts
from shamble.model.probability.blocks import DAYS_IN_A_WEEK
from shamble.model.probability.delays import delay_chances

# Rows are weighed this many at a time, so that a long series needs no square matrix.
ROWS_AT_ONCE = 128
# How far back a rate in [before] is followed.
LONGEST_PAST = 365


def weekday_shares(since: Floats, times: Floats) -> Floats:
    """By (row, weekday): the share of each row that falls on it."""
    since = np.minimum(since, times - 1e-6)

    def time_on_each(until: Floats) -> Floats:
        weeks, rest = np.divmod(until[:, None] - (np.arange(DAYS_IN_A_WEEK) - 1), DAYS_IN_A_WEEK)
        return weeks + np.minimum(rest, 1)

    return (time_on_each(times) - time_on_each(since)) / (times - since)[:, None]


def shows_weekdays(since: Floats, times: Floats) -> bool:
    return not np.allclose(weekday_shares(since, times), 1 / DAYS_IN_A_WEEK)


def whole_days(times: Floats) -> Floats:
    """0, and the end of each day that these times reach into."""
    return np.arange(max(0.0, np.ceil(times.max() - 1e-9)) + 1)


def longest_wait(parts: Parts, flow: str, days: int) -> int:
    return days + (LONGEST_PAST if parts.rate_before(flow) else 0)


def with_earlier_events(
    arithmetic: Arithmetic,
    rate: Expr | None,
    daily: Any,
    known: Mapping[str, Any],
    since: Floats,
    reach: int,
) -> tuple[Any, int]:
    """The events on each day from as far back as a delay can reach, and which day that is.

    `daily` begins with day 1, and `rate` is the flow's entry in [before], if it has one.
    """
    if rate is None:
        return daily, 1
    first_day = min(1, int(since.min())) - min(reach, LONGEST_PAST)
    middles = np.arange(first_day - 0.5, 0)
    earlier = arithmetic.apply(rate, {**known, TIME: arithmetic.constant(middles)})
    earlier = np.broadcast_to(earlier, (len(middles), *daily.shape[1:]))
    return np.concatenate([earlier, daily]), first_day


def delayed_events(
    parts: Parts, name: str, daily: Floats, known: Mapping[str, Any], since: Floats, times: Floats
) -> Floats:
    """How many come to light in each row, from the events on days 1, 2, 3... of each run."""
    flow, names = flow_and_delays(name)
    delays = [parts.delays[delay] for delay in names]
    chances = delay_chances(delays, known, longest_wait(parts, flow, len(daily)))
    daily, first_day = with_earlier_events(
        NUMPY, parts.rate_before(flow), daily, known, since, len(chances)
    )
    if chances.shape[1] > 1:  # each run has its own
        reported = np.zeros(daily.shape)
        for days, chance in enumerate(chances[: len(daily)]):
            reported[days:] += chance * daily[: len(daily) - days]
        daily, chances = reported, np.ones((1, 1))
    return in_rows_of_counts(NUMPY, daily, first_day, chances[:, 0], since, times)


def in_rows_of_counts(
    arithmetic: Arithmetic,
    daily: Any,
    first_day: int,
    chances: Floats,
    since: Floats,
    times: Floats,
) -> Any:
    """Each row's events, given the chance of each wait."""
    # Summed from the far end, where the chances are small.
    waiting = np.append(chances[::-1].cumsum()[::-1], 0)
    waited = np.arange(len(waiting)) - 1
    blocks = []
    for first_row in range(0, len(times), ROWS_AT_ONCE):
        rows = slice(first_row, first_row + ROWS_AT_ONCE)
        low = int(np.clip(since[rows].min() - len(chances) - first_day, 0, len(daily)))
        high = int(np.clip(np.ceil(times[rows].max()) + 1 - first_day, low, len(daily)))
        ends = first_day + np.arange(low, high)
        before = np.interp(since[rows, None] - ends, waited, waiting)
        after = np.interp(times[rows, None] - ends, waited, waiting)
        blocks.append(arithmetic.product(before - after, daily[low:high]))
    return np.concatenate(blocks)
