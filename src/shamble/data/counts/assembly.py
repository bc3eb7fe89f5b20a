"""Putting the series of one file or several on one axis of days, with totals as rises."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats
from shamble.common.diagnostics import Advice, Diagnostic, Sentence, note
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, quoted, rounded
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import Reading
from shamble.data.counts.periods import Timeline, day_zero
from shamble.data.counts.sums import refuse_a_total
from shamble.data.tables.columns import key
from shamble.data.tables.table import Source
from shamble.data.times.axis import dated_start

# Chance gives no 0 beside such a count.
LARGE_RISE, LONGEST_STALL = 20, 4


class Reports(NamedTuple):
    """One name's known counts from one file, in days."""

    since: Floats
    ends: Floats
    values: Floats
    is_kept: Flags
    timeline: Timeline
    name: str

    def error(self, index: int, problem: str, *advice: Sentence) -> ShambleError:
        file, row = self.timeline.file, self.timeline.columns[self.name].rows[index]
        return file.series[self.name].column.error(row, file.sheet, problem, *advice)


def assemble(
    timelines: Sequence[Timeline], source: Source, reading: Reading, warnings: Sequence[Diagnostic]
) -> Counts:
    zeros, start = _zeros(timelines, reading)
    labels, by_name = dict[float, str](), dict[str, list[Reports]]()
    for timeline, zero in zip(timelines, zeros, strict=True):
        file = timeline.file
        suffix = f" in {file.sheet.name}" if timelines[1:] else ""
        for periods in (timeline.rows, *timeline.columns.values()):
            ends = _days(periods.ends, zero)[periods.is_kept]
            for row, end in zip(periods.rows[periods.is_kept], ends, strict=True):
                label = file.labels[row]
                if file.times.are_starts:
                    label = f"{label[:-1]} to {file.times.shown(end + zero)})"
                labels.setdefault(end, label + suffix)
        for name, covered in timeline.columns.items():
            since = _days(covered.since, zero)
            ends = _days(covered.ends, zero)
            values = file.series[name].values[covered.rows]
            of_other_files = (
                other for other in by_name if by_name[other][-1].timeline is not timeline
            )
            spelt = next((other for other in of_other_files if key(other) == key(name)), name)
            by_name.setdefault(spelt, []).append(
                Reports(since, ends, values, covered.is_kept, timeline, name)
            )
    days = np.array(sorted(labels))
    interval = min(timeline.rows.interval for timeline in timelines)
    columns, began, intervals, totals = {}, {}, {}, set()
    for name, parts in by_name.items():
        parts.sort(key=lambda part: [*part.ends[:1]])
        if any(part.timeline.file.series[part.name].is_total for part in parts):
            totals.add(name)
        since, ends, values, is_kept = _joined(parts, reading)
        if name in totals:
            since, values = _rises(parts, ends, values, is_kept, reading.mend_falls)
            if reading.mend_stalls:
                _skip_stalls(name, since, values)
        intervals[name] = parts[-1].timeline.columns[parts[-1].name].interval
        columns[name] = np.full(len(days), np.nan)
        began[name] = days - interval * (name not in totals)
        places = np.searchsorted(days, ends[is_kept])
        columns[name][places], began[name][places] = values[is_kept], since[is_kept]
    return Counts(
        days=days,
        columns=columns,
        interval=interval,
        day_zero=start,
        _since=began,
        _rows=tuple(labels[day] for day in days),
        _totals=frozenset(totals),
        _source=source,
        _intervals=intervals,
        _warnings=tuple(warnings),
        _is_start_given=reading.start is not None,
        _is_first_given=reading.first is not None,
        _revisions={
            name: series.revisions.shifted(
                zero + timeline.file.times.values[-1] - timeline.rows.ends[-1]
            )
            for timeline, zero in zip(timelines, zeros, strict=True)
            for name, series in timeline.file.series.items()
            if series.revisions
        },
    )


def _days(times: Floats, zero: float) -> Floats:
    return np.round(times - zero, 9) + 0.0


def _zeros(timelines: Sequence[Timeline], reading: Reading) -> tuple[list[float], date | None]:
    """Day 0 on each file's own axis, and its date."""
    zeros = [day_zero(timeline, reading) for timeline in timelines]
    is_dated = [timeline.file.times.is_dated for timeline in timelines]
    if not any(is_dated):
        return zeros, dated_start(reading)
    if not all(is_dated) and reading.start is None:
        dated, numbered = (
            timelines[is_dated.index(wanted)].file.sheet.name for wanted in (True, False)
        )
        raise ShambleError(
            f"{dated} has dates, and {numbered} numbers.", Advice("Date day 0 with {}.", "--start")
        )
    first = min(zero for zero, dated in zip(zeros, is_dated, strict=True) if dated)
    zeros = [first if dated else zero for zero, dated in zip(zeros, is_dated, strict=True)]
    return zeros, date.fromordinal(max(1, int(first)))


def _joined(parts: Sequence[Reports], reading: Reading) -> tuple[Floats, Floats, Floats, Flags]:
    """One file after another; or else their sum, if that was asked for."""
    name = parts[0].name
    since, ends, values, is_kept = (
        np.concatenate(pieces) for pieces in zip(*(p[:4] for p in parts), strict=True)
    )
    is_sum = any(
        key(given) == key(name) and len(headings) > 1
        for given, headings in reading.headings.items()
    )
    if len(parts) == 1 or ((np.diff(ends) > 0).all() and not is_sum):
        return since, ends, values, is_kept
    files = listed(part.timeline.file.sheet.name for part in parts)
    if not (reading.add_up or is_sum):
        raise ShambleError(
            f"{files} have counts of {quoted(name)} for the same days.",
            Advice("Leave one out, or use {} to sum them.", "--add-up"),
        )
    distinct, first, slots, repeats = np.unique(ends, True, True, True)
    if (since != since[first][slots]).any():
        raise ShambleError(f"{files} count {quoted(name)} over different spans, so have no sum.")
    is_whole, sheets = repeats == len(parts), [part.timeline.file.sheet for part in parts]
    shared = np.array([part.values[np.isin(part.ends, distinct[is_whole])] for part in parts])
    refuse_a_total(shared, [sheet.name for sheet in sheets], "", sheets[0]._replace(name=files))
    gaps = (
        ""
        if is_whole.all()
        else f", and is unknown at the {counted((~is_whole).sum(), 'time')} that one lacks"
    )
    note("files-summed", f"{quoted(name)} is the sum of {files}{gaps}.")
    sums = np.bincount(slots, values)
    return since[first][is_whole], distinct[is_whole], sums[is_whole], is_kept[first][is_whole]


def _rises(
    parts: Sequence[Reports], ends: Floats, values: Floats, is_kept: Flags, mend: bool
) -> tuple[Floats, Floats]:
    """The time of the total before each, and the rise since then."""

    def error(index: int, problem: str, *advice: Sentence) -> ShambleError:
        part = next(part for part in parts if ends[index] in part.ends)
        return part.error(int(np.searchsorted(part.ends, ends[index])), problem, *advice)

    since, rises = ends.copy(), np.full(len(ends), np.nan)
    if not is_kept.any():
        return since, rises
    first, last = np.flatnonzero(is_kept)[[0, -1]]
    used = np.arange(max(0, first - 1), last + 1)
    totals = values[used]
    lowest_after = np.minimum.accumulate(totals[::-1])[::-1]
    if (falls := np.flatnonzero(np.diff(totals, prepend=0) < 0)).size:
        if totals.min() < 0:
            raise error(used[totals.argmin()], "is below 0, so it cannot be a total.")
        if not mend:
            raise error(
                used[falls[0]],
                f"is below the total before it, {rounded(totals[falls[0] - 1], 15)}, and a "
                "running total cannot fall.",
                Advice("Correct it, or use {} to lower the earlier totals.", "--mend-falls"),
            )
        lowered = counted(int((lowest_after < totals).sum()), "total")
        heading = parts[0].timeline.file.series[parts[0].name].column.name
        note("totals-lowered", f"Lowered {lowered} in {quoted(heading)} to a later, smaller one.")
    rises[used] = np.round(np.diff(lowest_after, prepend=0), 9)
    since[used] = np.append(0.0, ends[used[:-1]])
    return since, rises


def _skip_stalls(name: str, since: Floats, rises: Floats) -> None:
    """In place. The rise after a stall then covers its days too."""
    moved, stalls = np.flatnonzero(rises != 0), 0
    for before, after in pairwise(moved.tolist()):
        is_short = 1 < after - before <= 1 + LONGEST_STALL
        if is_short and min(rises[before], rises[after]) >= LARGE_RISE:
            since[after], rises[before + 1 : after] = since[before + 1], np.nan
            stalls += after - before - 1
    if stalls:
        note(
            "totals-stalled",
            f"The total of {quoted(name)} stood still in {counted(stalls, 'row')} between large "
            "rises. That is taken as no report, and not as no cases.",
        )
