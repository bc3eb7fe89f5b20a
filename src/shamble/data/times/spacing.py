"""The time that each count covers, from the spacing of the counts."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats
from shamble.common.diagnostics import Advice
from shamble.common.words import counted, rounded
from shamble.data.counts.options import Reading
from shamble.data.times.axis import DAYS_IN, Times

TIMES_RUNNING = 3
# Months of 28 and 31 days are the same spacing.
SAME = 1.11
MONTH = DAYS_IN["month"]
# So that --interval 30.4 means the calendar's months, and 30 does not.
NEARLY_A_MONTH = 0.005


class Spacing(NamedTuple):
    spans: Floats
    """The time that each count covers."""
    intervals: Floats
    """The reporting interval in force at each."""
    uncovered: Floats
    """The time beside each that no count covers."""
    usual: float


def find_spacing(
    times: Times, kept: Flags, reading: Reading, rows: Spacing | None = None, lead: float = 0
) -> Spacing:
    """For a file's rows; or, given theirs, for one column's counts, which begin after `lead`."""
    # Periods dated by their first days are those dated by their last, seen in a mirror.
    step = -1 if times.are_starts else 1
    values = times.values[::step]
    gaps: Floats = np.abs(np.diff(values)).round(9)
    usual = reading.interval or _usual(np.diff(times.values[kept]).round(9), times, rows, lead)
    if times.is_dated and abs(usual / MONTH - 1) < NEARLY_A_MONTH:
        usual = MONTH
    intervals = np.full(len(values), usual)
    if reading.interval is None and reading.gaps != "missing":
        for first, last in _runs(gaps):
            # Its first row is a part of the run, unless that row ends the run before.
            ends_another = first > 0 and _is_same(gaps[first - 1], intervals[first])
            intervals[first + ends_another :] = _interval_of(gaps[first:last], times)
    spans = np.array([_span(*pair, times) for pair in zip(values, intervals, strict=True)])
    if reading.gaps == "totals":
        spans[1:] = gaps
    elif reading.interval is None:
        spans[1:] = np.where(gaps <= SAME * intervals[1:], gaps, spans[1:])
    uncovered = np.append(0, np.where(gaps > SAME * spans[1:], gaps - spans[1:], 0))
    uncovered[np.argmax(kept[::step])] = 0
    return Spacing(spans[::step][kept], intervals[::step][kept], uncovered[::step][kept], usual)


def _is_same(one: Floats, other: Floats | float) -> Flags:
    return np.maximum(one, other) <= SAME * np.minimum(one, other)


def _runs(gaps: Floats) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.r_[True, ~_is_same(gaps[1:], gaps[:-1]), True])
    for index in np.flatnonzero(np.diff(edges) >= TIMES_RUNNING):
        yield edges[index], edges[index + 1]


def _usual(gaps: Floats, times: Times, rows: Spacing | None, lead: float) -> float:
    if rows is None and (times.unit in ("week", "month") or not len(gaps)):
        return DAYS_IN.get(times.unit, times.scale)
    gaps = np.append(gaps, lead) if lead else gaps
    sizes, repeats = np.unique(np.round(gaps, 6), return_counts=True)
    alike = gaps[_is_same(gaps, sizes[repeats.argmax()])] if len(gaps) else gaps
    return rows.usual if rows and len(alike) < TIMES_RUNNING else _interval_of(alike, times)


def _interval_of(gaps: Floats, times: Times) -> float:
    months = round(gaps.mean() / MONTH)
    is_near = times.is_dated and months and abs(gaps.mean() - months * MONTH) < 3
    # Two months of 31 days are months all the same, and every fourth week is not.
    if is_near and (np.ptp(gaps) or are_month_edges(times)):
        return months * MONTH
    _, which, repeats = np.unique(np.round(gaps, 6), return_inverse=True, return_counts=True)
    return float(np.round(gaps[which == repeats.argmax()].mean(), 9))


def are_month_edges(times: Times) -> bool:
    return all(date.fromordinal(int(day) + (not times.are_starts)).day == 1 for day in times.values)


def _span(time: float, interval: float, times: Times) -> float:
    """An interval of months is as long as those months are."""
    if not times.is_dated or interval % MONTH:
        return interval
    edge = date.fromordinal(int(time) + (not times.are_starts))
    months = (
        edge.year * 12 + edge.month - 1 + round(interval / MONTH) * (1 if times.are_starts else -1)
    )
    other = date(max(1, months // 12), months % 12 + 1, min(edge.day, 28))
    return abs((other - edge.replace(day=min(edge.day, 28))).days)


def remarks(
    spacing: Spacing, rows: Spacing, labels: Sequence[str], times: Times
) -> Iterator[tuple[str, Advice]]:
    """What was assumed of a column, to follow its name; and what to do if that is wrong."""
    unit, intervals = "day" if times.scale != 1 else times.word, spacing.intervals
    if len(changes := np.flatnonzero(~_is_same(intervals[1:], intervals[:-1])) + 1):
        before, after = (rounded(interval) for interval in intervals[[changes[0] - 1, changes[0]]])
        again = f", and {counted(len(changes) - 1, 'time')} more" if len(changes) > 1 else ""
        yield (
            f"the spacing changes from {before} to {after} {unit}s at {labels[changes[0]]}{again}. "
            "Each count is taken to cover its own interval.",
            Advice("If rows were only left out, use {} or {}.", "--gaps missing", "--gaps zeros"),
        )
    elif not _is_same(intervals[0], rows.intervals).any():
        yield (
            f"there is a count every {rounded(intervals[0])} {unit}s, and each is taken to cover "
            "them all.",
            Advice("If not, use {}.", f"--interval {rounded(rows.usual)}"),
        )
    if total := spacing.uncovered.sum():
        side = "after" if times.are_starts else "before"
        first = labels[np.flatnonzero(spacing.uncovered)[0]]
        yield (
            f"there is no count for {counted(total, unit)}, as {side} "
            f"{first}. Such gaps are taken as unknown.",
            Advice(
                "If rows of 0 were left out, use {}; if a count includes the gap beside it, use "
                "{}.",
                "--gaps zeros",
                "--gaps totals",
            ),
        )
