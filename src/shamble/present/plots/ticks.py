"""Where an axis is marked."""

import math
from datetime import date

DAY_STEPS, MONTH_STEPS = (1, 2, 7, 14), (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 12000)


def round_numbers(low: float, high: float, most: float) -> list[float]:
    """At least two round numbers, at steps of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(high - low))
    steps = (power * factor for factor in (10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05))
    found = [
        [
            count * step
            for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        ]
        for step in steps
    ]
    enough = [each for each in found if len(each) >= 2]
    return [enough[0], *(each for each in enough if len(each) <= most + 1)][-1]


def round_dates(low: float, high: float, most: float, day_zero: date) -> list[float]:
    """As days after `day_zero`. A narrow axis takes more than it has room for, to get two."""
    tries = (_dates_at_most(low, high, most * factor, day_zero) for factor in (1, 1.5, 2, 3, 5))
    return next((days for days in tries if len(days) >= 2), [])


def _dates_at_most(low: float, high: float, most: float, day_zero: date) -> list[float]:
    """Single days, Mondays, or the starts of months."""
    zero = day_zero.toordinal()
    first, last = (
        min(max(zero + each, 1), date.max.toordinal())
        for each in (math.ceil(low), math.floor(high))
    )
    for step in (step for step in DAY_STEPS if (last - first) / step <= most):
        return [float(day - zero) for day in range(first + (1 - first) % step, last + 1, step)]
    start, end = (12 * each.year + each.month - 1 for each in map(date.fromordinal, (first, last)))
    step = next((step for step in MONTH_STEPS if (end - start) / step <= most), MONTH_STEPS[-1])
    months = (
        date(month // 12, month % 12 + 1, 1)
        for month in range(start + -start % step, end + 1, step)
    )
    return [float(each.toordinal() - zero) for each in months if each.toordinal() >= first]
