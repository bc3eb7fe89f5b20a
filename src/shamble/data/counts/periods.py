"""From one file's rows, in its own units, to the periods that its counts cover."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, quoted
from shamble.data.counts.counts import Revisions
from shamble.data.counts.options import Reading
from shamble.data.tables.columns import Column
from shamble.data.tables.sheets import Sheet
from shamble.data.times.axis import Times, given_start
from shamble.data.times.regular_grid import full_grid
from shamble.data.times.spacing import Spacing, find_spacing, remarks

FAR_FROM_ZERO = 366
# A file with dozens of columns may have as many patterns of gaps.
MOST_REMARKS = 3


class Series(NamedTuple):
    """Values at each of a file's distinct times, with the cells that they came from."""

    values: Floats
    column: Column
    has_row: Flags
    is_total: bool = False
    revisions: Revisions | None = None


class FileCounts(NamedTuple):
    times: Times
    """Rising."""
    labels: list[str]
    series: Mapping[str, Series]
    sheet: Sheet
    is_line_list: bool = False


class Periods(NamedTuple):
    """One column's known counts, or a file's rows, and the time that each covers."""

    rows: Integers
    """Its places among the file's times."""
    since: Floats
    ends: Floats
    is_kept: Flags
    interval: float
    """The latest."""


class Timeline(NamedTuple):
    file: FileCounts
    rows: Periods
    columns: Mapping[str, Periods]


def label_of(times: Times, value: float, place: str) -> str:
    return f"{place} ({'' if times.is_dated else f'{times.word} '}{times.shown(value)})"


def lay_out(file: FileCounts, reading: Reading, events: Collection[str] | None) -> Timeline:
    """`events` names the series for which the span matters, if that is known."""
    if reading.gaps == "zeros" and not file.is_line_list:
        file = _with_zeros(file, reading)
    times, kept = file.times, _rows_kept(file, reading)
    spacing = find_spacing(times, kept, reading)
    rows = _periods(times, np.arange(len(kept)), kept, spacing)
    columns, said = {}, dict[str, tuple[Advice, list[str]]]()
    for name, series in file.series.items():
        known = np.flatnonzero(~np.isnan(series.values))
        if not len(used := known[kept[known]]):
            columns[name] = Periods(
                used, np.empty(0), np.empty(0), np.empty(0, bool), rows.interval
            )
            continue
        edge = -1 if times.are_starts else 0
        lead = abs(times.values[used[edge]] - times.values[kept][edge]) + spacing.spans[edge]
        found = spacing
        if len(known) < len(kept):
            own_times = times._replace(values=times.values[known])
            found = find_spacing(own_times, kept[known], reading, spacing, lead)
        columns[name] = _periods(times, known, kept[known], found)
        if reading.gaps is None and not series.is_total and (events is None or name in events):
            for remark, advice in remarks(
                found, spacing, [file.labels[row] for row in used], times
            ):
                said.setdefault(remark, (advice, []))[1].append(name)
    for remark, (advice, names) in [*said.items()][:MOST_REMARKS]:
        note("uneven-spacing", f"In {listed(map(quoted, names), most=4)}, {remark}", advice)
    if others := {name for _, names in [*said.values()][MOST_REMARKS:] for name in names}:
        note(
            "uneven-spacing",
            f"The spacing is uneven in {listed(map(quoted, sorted(others)), most=4)} too.",
        )
    return Timeline(file, rows, columns)


def _periods(times: Times, rows: Integers, is_kept: Flags, spacing: Spacing) -> Periods:
    values = times.values[rows]
    spans = np.interp(values, values[is_kept], spacing.spans)
    # A period of whole days that starts on a date includes that date.
    ends = values + spans - (spans >= 1) if times.are_starts else values
    return Periods(rows, ends - spans, ends, is_kept, float(spacing.intervals[-1]))


def rows_in_range(times: Times, reading: Reading) -> Flags:
    kept = np.ones(len(times.values), bool)
    if reading.first is not None:
        kept &= times.values >= times.locate("--from", reading.first)
    if reading.last is not None:
        end = times.locate("--to", reading.last)
        kept &= (np.floor(times.values) if times.is_dated else times.values) <= end
    return kept


def _rows_kept(file: FileCounts, reading: Reading) -> Flags:
    times = file.times
    kept, start = rows_in_range(times, reading), given_start(times, reading)
    early = kept & (times.values < (-np.inf if start is None else start))
    if not (kept & ~early).any():
        raise NoRowsError(
            Advice(
                "{} runs from {} to {}, so {}, {} and {} leave no rows.",
                file.sheet.name,
                f"{times.shown(times.values[0])}",
                f"{times.shown(times.values[-1])}",
                "--from",
                "--to",
                "--start",
            )
        )
    if early.any():
        note(
            "rows-before-start",
            Advice("Left out {} from before {}.", counted(early.sum(), "row"), "--start"),
        )
    return kept & ~early


class NoRowsError(ShambleError):
    """Nothing of this file is wanted, though something of another may be."""


def day_zero(timeline: Timeline, reading: Reading) -> float:
    """On the file's own axis, were it the only one."""
    times, rows = timeline.file.times, timeline.rows
    if (start := given_start(times, reading)) is not None:
        return start
    if times.is_dated:
        return rows.since[rows.is_kept][0]
    ends = rows.ends[rows.is_kept] - times.origin
    first, before = ends[0] / times.scale, rows.since[rows.is_kept][0] / times.scale
    if first < 0 or ends[0] > max(FAR_FROM_ZERO, 2 * np.ptp(ends)):
        raise ShambleError(
            f"{timeline.file.sheet.name}: the times begin at {first:.10g}, "
            f"{'before' if first < 0 else 'far from'} day 0, when the model starts.",
            Advice("Say which time is day 0, as in {}.", f"--start {before:.10g}"),
        )
    if ends[0] > 10 * (rows.ends - rows.since)[rows.is_kept][0]:
        note(
            "late-first-row",
            f"The model starts on {times.word} 0, and the counts on {times.word} {first:g}.",
            Advice("{} moves day 0.", "--start"),
        )
    return times.origin


def _with_zeros(file: FileCounts, reading: Reading) -> FileCounts:
    times = file.times
    grid = np.union1d(full_grid(times, reading), np.round(times.values, 9))
    places = np.searchsorted(grid, np.round(times.values, 9))
    labels = [label_of(times, value, "no row") for value in grid]
    for place, label in zip(places, file.labels, strict=True):
        labels[place] = label
    latest = np.searchsorted(places, np.arange(len(grid)), side="right") - 1
    series = {}
    for name, original in file.series.items():
        has_row = np.isin(np.arange(len(grid)), places[original.has_row])
        source = np.maximum.accumulate(np.where(has_row, latest, -1))
        # With nothing new, a running total stands still.
        values = np.where(
            (has_row | original.is_total) & (source >= 0), original.values[source], 0.0
        )
        series[name] = original._replace(
            values=values, column=original.column.keep([*source]), has_row=np.ones_like(has_row)
        )
    return file._replace(times=times._replace(values=grid), labels=labels, series=series)
