"""Where an axis is marked."""

import math
from datetime import date

DAY_STEPS = (1, 2, 7, 14)
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 12000)


def round_numbers(low: float, high: float, most: float) -> list[float]:
    """At least two round numbers, at steps of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(high - low))
    choices = []
    for factor in (10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05):
        step = power * factor
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(counts) >= 2:
            choices.append([count * step for count in counts])
    return next((ticks for ticks in choices[::-1] if len(ticks) <= most + 1), choices[0])


def round_dates(low: float, high: float, most: float, day_zero: date) -> list[float]:
    """As days after `day_zero`. A narrow axis takes more than it has room for, to get two."""
    tries = (_dates_at_most(low, high, most * factor, day_zero) for factor in (1, 1.5, 2, 3, 5))
    return next((days for days in tries if len(days) >= 2), [])


def _dates_at_most(low: float, high: float, most: float, day_zero: date) -> list[float]:
    """Single days, Mondays, or the starts of months."""
    zero = day_zero.toordinal()
    ends = (zero + math.ceil(low), zero + math.floor(high))
    first, last = (min(max(end, 1), date.max.toordinal()) for end in ends)
    for step in DAY_STEPS:
        if (last - first) / step <= most:
            return [float(day - zero) for day in range(first + (1 - first) % step, last + 1, step)]
    start, end = (12 * day.year + day.month - 1 for day in map(date.fromordinal, (first, last)))
    step = next((step for step in MONTH_STEPS if (end - start) / step <= most), MONTH_STEPS[-1])
    months = range(start + -start % step, end + 1, step)
    days = (date(month // 12, month % 12 + 1, 1).toordinal() for month in months)
    return [float(day - zero) for day in days if day >= first]
