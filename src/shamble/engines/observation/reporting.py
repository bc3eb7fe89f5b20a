"""From events to the rows that report them: through delays, and the days of the week.

Day d is the time from d - 1 to d. Within it, reports are spread evenly.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.model.expressions.expression import TIME, evaluate, flow_and_delays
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


def days_before(parts: Parts, flow: str) -> int:
    return LONGEST_PAST if parts.rate_before(flow) else 0


def earliest_day(since: Floats, longest_wait: int) -> int:
    """The first whose events are followed, for a flow in [before]."""
    return min(1, int(since.min())) - min(longest_wait, LONGEST_PAST)


def delayed_events(
    parts: Parts, name: str, daily: Floats, known: Mapping[str, Any], since: Floats, times: Floats
) -> Floats:
    """How many come to light in each row, from the events on days 1, 2, 3... of each run."""
    flow, delays = flow_and_delays(name)
    longest = len(daily) + days_before(parts, flow)
    chances = delay_chances([parts.delays[each] for each in delays], known, longest)
    first_day = 1
    if before := parts.rate_before(flow):
        first_day = earliest_day(since, len(chances))
        middles = np.arange(first_day - 0.5, 0)[:, None]
        earlier = evaluate(before, {**known, TIME: middles})
        daily = np.vstack([np.broadcast_to(earlier, (len(middles), daily.shape[1])), daily])
    if chances.shape[1] > 1:
        reported = np.zeros(daily.shape)
        for days, chance in enumerate(chances[: len(daily)]):
            reported[days:] += chance * daily[: len(daily) - days]
        daily, chances = reported, np.ones((1, 1))
    blocks = report_weights(chances[:, 0], first_day, len(daily), since, times)
    return np.vstack([weights @ daily[days] for days, weights in blocks])


def report_weights(
    chances: Floats, first_day: int, days: int, since: Floats, times: Floats
) -> Iterator[tuple[slice, Floats]]:
    """For each block of rows: the days that it draws on, and the share of each that a row has."""
    # Summed from the far end, where the chances are small.
    waiting = np.append(chances[::-1].cumsum()[::-1], 0)
    waited = np.arange(len(waiting)) - 1
    for rows in (slice(row, row + ROWS_AT_ONCE) for row in range(0, len(times), ROWS_AT_ONCE)):
        low = int(np.clip(since[rows].min() - len(chances) - first_day, 0, days))
        high = int(np.clip(np.ceil(times[rows].max()) + 1 - first_day, low, days))
        ends = first_day + np.arange(low, high)
        before, after = (
            np.interp(each[rows, None] - ends, waited, waiting) for each in (since, times)
        )
        yield slice(low, high), before - after
