"""The times at which a file could have had a row, for files that leave out their zeros."""

from datetime import date

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.data.counts.options import Reading
from shamble.data.times.axis import DAYS_IN, Times, given_start
from shamble.data.times.spacing import MONTH, NEARLY_A_MONTH, are_month_edges

MAX_ROWS_FILLED_IN = 1_000_000
A_SATURDAY = date(2000, 1, 1).toordinal()
SLIGHT = 1e-9


def full_grid(times: Times, reading: Reading) -> Floats:
    """Every time at which a file could have had a row, out to --from and --to."""
    first = times.values[0]
    if reading.first is not None:
        first = min(first, times.locate("--from", reading.first))
    step = reading.interval or _finest_step(times)
    return _grid(times, times.values[0], step, first, _last(times, reading))


def bins(times: Times, reading: Reading) -> Floats:
    """The ends of the intervals that a line list is counted in."""
    step = reading.interval or DAYS_IN.get(times.unit, times.scale)
    day, start = min(1.0, step), given_start(times, reading)
    if start is not None:
        first = start + day
    elif reading.first is not None:
        first = times.locate("--from", reading.first)
    else:
        first = times.values[0] if times.is_dated else times.origin + day
    anchor = times.values[0] if times.unit in ("week", "month") else first - day
    if reading.weeks and times.unit == "date" and step == 7:
        anchor = A_SATURDAY if reading.weeks == "cdc" else A_SATURDAY + 1
    last = _last(times, reading)
    ends = _grid(times, anchor, step, min(first, times.values[0]), last + 2 * step)
    return ends[ends <= max(last, ends[ends >= times.values[-1] - SLIGHT][0])]


def _last(times: Times, reading: Reading) -> float:
    given = -np.inf if reading.last is None else times.locate("--to", reading.last)
    return max(times.values[-1], given)


def _grid(times: Times, anchor: float, step: float, first: float, last: float) -> Floats:
    if (last - first) / step > MAX_ROWS_FILLED_IN:
        raise ShambleError(
            f"From {times.shown(first)} there would be over {MAX_ROWS_FILLED_IN:,} intervals, "
            "the limit.",
            Advice("Use {}, {} or {}.", "--interval", "--from", "--to"),
        )
    steps = np.arange(np.floor((first - anchor) / step) - 1, np.ceil((last - anchor) / step) + 2)
    grid = np.round(anchor + step * steps, 9)
    if times.is_dated and abs(step / MONTH - 1) < NEARLY_A_MONTH:
        to_end = int(not times.are_starts)
        months = np.datetime64(date.fromordinal(int(anchor)), "M") + steps.astype(int) + to_end
        grid = np.array(
            [day.toordinal() - to_end for day in months.astype("M8[D]").tolist()], float
        )
    return grid[(first - SLIGHT <= grid) & (grid <= last + SLIGHT)]


def _finest_step(times: Times) -> float:
    gaps = np.diff(times.values)
    if times.unit in ("week", "month") or not len(gaps):
        return DAYS_IN.get(times.unit, times.scale)
    if times.is_dated and are_month_edges(times):
        return MONTH
    if (gaps % 1).any():
        return float(gaps.min())
    # Cases on days 2, 6 and 10 are no sign of a report every fourth day.
    return times.scale if (gaps % 7).any() else 7.0
