"""From rows in a file's own order and units to rising days, and from totals to rises."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats
from shamble.common.errors import ShambleError
from shamble.common.words import counted, note, quoted, rounded
from shamble.data.tables.columns import Column
from shamble.data.tables.counts import Counts, Source
from shamble.data.tables.options import Reading
from shamble.data.tables.sheets import Sheet
from shamble.data.tables.times import Times

FAR_FROM_ZERO = 366
USUAL_INTERVAL = {"number": 1.0, "date": 1.0, "week": 7.0, "month": 365.25 / 12}


class Series(NamedTuple):
    """Values at each of a file's distinct times, with the cells that they came from."""

    values: Floats
    column: Column


def make_counts(
    times: Times,
    rows: list[str],
    series: Mapping[str, Series],
    sheet: Sheet,
    source: Source,
    reading: Reading,
) -> Counts:
    """`times` is rising, and `rows` and each series are in its order."""
    kept = _rows_in_range(times, sheet, reading)
    values = times.values[kept]
    interval = _interval(times._replace(values=values), reading)
    since = times.values - interval
    if times.unit == "month" and reading.interval is None:
        since = times.values - [date.fromordinal(int(end)).day for end in times.values]
    zero = _day_zero(times, values, since[kept][0], interval, sheet, reading)
    columns, began = {}, {}
    for name, each in series.items():
        counts, starts = each.values, since
        if reading.cumulative:
            counts, starts = _rises(each, times.values, kept, zero, sheet, reading.mend_falls)
        columns[name], began[name] = counts[kept], np.round(starts[kept] - zero, 9)
    return Counts(
        days=np.round(values - zero, 9) + 0.0,
        columns=columns,
        interval=interval,
        day_zero=None if times.unit == "number" else date.fromordinal(max(1, int(zero))),
        _since=began,
        _rows=tuple(row for row, keep in zip(rows, kept, strict=True) if keep),
        _cumulative=reading.cumulative,
        _source=source,
    )


def shown(times: Times, value: float) -> str:
    return f"{value:g}" if times.unit == "number" else date.fromordinal(int(value)).isoformat()


def _rows_in_range(times: Times, sheet: Sheet, reading: Reading) -> Flags:
    first, last, start = reading.first, reading.last, reading.start
    kept = np.ones(len(times.values), bool)
    if first is not None:
        kept &= times.values >= times.locate("--from", first)
    if last is not None:
        end = times.locate("--to", last)
        kept &= (times.values if times.unit == "number" else np.floor(times.values)) <= end
    early = kept & (times.values < (-np.inf if start is None else times.locate("--start", start)))
    if not (kept & ~early).any():
        raise ShambleError(
            f"{sheet.name} runs from {shown(times, times.values[0])} to "
            f"{shown(times, times.values[-1])}, so --from, --to and --start leave no rows."
        )
    if early.any():
        note(f"Left out {counted(early.sum(), 'row')} from before --start.")
    return kept & ~early


def _interval(times: Times, reading: Reading) -> float:
    if reading.interval is not None:
        return reading.interval
    if len(times.values) == 1 or times.unit == "month":
        return USUAL_INTERVAL[times.unit]
    gaps = np.diff(times.values)
    _, which, repeats = np.unique(np.round(gaps, 6), return_inverse=True, return_counts=True)
    return float(np.round(gaps[which == repeats.argmax()].mean(), 9))


def _day_zero(
    times: Times,
    values: Floats,
    first_since: float,
    interval: float,
    sheet: Sheet,
    reading: Reading,
) -> float:
    if reading.start is not None:
        return times.locate("--start", reading.start)
    if times.unit != "number":
        return first_since
    first, span = values[0], values[-1] - values[0]
    if first < 0 or first > max(FAR_FROM_ZERO, 2 * span):
        raise ShambleError(
            f"{sheet.name}: the times begin at {first:.10g}, "
            f"{'before' if first < 0 else 'far from'} day 0, when the model starts. "
            f"Say which time is day 0, as in --start {first - interval:.10g}."
        )
    if first > 10 * interval:
        note(f"The model starts on day 0, and the counts on day {first:g}. --start moves day 0.")
    return 0.0


def _rises(
    series: Series, times: Floats, kept: Flags, zero: float, sheet: Sheet, mend: bool
) -> tuple[Floats, Floats]:
    """Each total's rise since the one before, and the time of that one."""
    known = np.flatnonzero(~np.isnan(series.values))
    first, last = np.flatnonzero(kept)[[0, -1]]
    used = np.concatenate([known[known < first][-1:], known[(first <= known) & (known <= last)]])
    totals, column = series.values[used], series.column
    lowest_after = np.minimum.accumulate(totals[::-1])[::-1]
    if (falls := np.flatnonzero(np.diff(totals, prepend=0) < 0)).size:
        if totals.min() < 0:
            raise column.error(used[totals.argmin()], sheet, "is below 0, so it cannot be a total.")
        if not mend:
            raise column.error(
                used[falls[0]],
                sheet,
                f"is below the total before it, {rounded(totals[falls[0] - 1], 15)}, and a running "
                "total cannot fall. Correct it, or give --mend-falls to lower the earlier totals.",
            )
        lowered = counted(int((lowest_after < totals).sum()), "total")
        note(f"Lowered {lowered} in {quoted(column.name)} to a later, smaller one.")
    rises, since = np.full(len(times), np.nan), times.copy()
    rises[used] = np.round(np.diff(lowest_after, prepend=0), 9)
    since[used] = np.concatenate([[zero], times[used[:-1]]])[: len(used)]
    return rises, since
