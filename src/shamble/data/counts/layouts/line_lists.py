"""Line lists, which have a row for each case, as counts over time."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, quoted
from shamble.data.counts.options import Reading
from shamble.data.counts.periods import FileCounts, Series, label_of
from shamble.data.tables.columns import Column, key
from shamble.data.tables.numbers import is_missing, readings
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.tables.values import holds_numbers
from shamble.data.times.axis import Times
from shamble.data.times.regular_grid import bins
from shamble.data.times.time_columns import is_dated, is_time

IDENTITY = re.compile(
    r"(case|patient|person|record|subject)?(id|identifier)|(case|patient|record)(no|nr|number)\.?"
)
PERSONAL = re.compile(r"age|alter|edad|idade|age\(?(in)?(years|yrs|y)\)?|sex|gender")
TALLY = frozenset({"cases", "count", "n", "freq", "frequency", "anzahl", "anzahlfall"})
COUNT_THE_ROWS = Advice("If each row is one case, count them, as with {}.", "--count cases")


def describes_people(column: Column) -> bool:
    return bool(IDENTITY.fullmatch(key(column.name)) or PERSONAL.fullmatch(key(column.name)))


def is_line_list(columns: Sequence[Column]) -> bool:
    """Whether the columns beside the time hold nothing that could be a count."""
    return all(describes_people(c) or not holds_numbers(c) or is_dated(c) for c in columns)


def rows_with_dates(columns: Sequence[Column], time: Column, sheet: Sheet) -> list[int]:
    timed = [is_time(cell) for cell in time.cells]
    kept = [index for index, ok in enumerate(timed) if ok]
    undated = [index for index, ok in enumerate(timed) if not ok]
    for index in undated:
        is_footer = kept and index > kept[-1] and not as_text(time.cells[index])[:1].isdigit()
        if not (is_missing(time.cells[index]) or is_footer):
            raise time.error(
                index, sheet, "is not a time. Correct it, or empty it if it is unknown."
            )
    if not kept:
        raise ShambleError(f"{sheet.name}: no row has a time in {quoted(time.name)}.")
    if undated:
        note(
            "undated-rows",
            f"Left out {counted(len(undated), 'row')} of {len(timed):,} with no time in "
            f"{quoted(time.name)}: {sheet.row_word} "
            f"{listed((str(time.rows[index]) for index in undated), most=4)}.",
        )
    for column in columns:
        _note_doubts(column)
    return kept


def _note_doubts(column: Column) -> None:
    """Signs that a row is not exactly one case."""
    known = Counter(cell for cell in column.cells if not is_missing(cell))
    if IDENTITY.fullmatch(key(column.name)) and known and max(known.values()) > 1:
        again = quoted(as_text(known.most_common(1)[0][0]))
        note(
            "repeated-ids", f"{quoted(column.name)} repeats, as {again} does. Every row is counted."
        )
    if key(column.name) in TALLY and any(readings(cell).point not in (None, 1) for cell in known):
        note(
            "tally-ignored",
            f"Each row counts as one, whatever its {quoted(column.name)}.",
            Advice("See {}.", "--add-up"),
        )


class LineList(NamedTuple):
    name: str
    time: Column
    times: Times
    sheet: Sheet


def count_rows(lists: Sequence[LineList], reading: Reading) -> FileCounts:
    """The number of rows in each interval, from the first case or --start to the last case."""
    name, time, times, sheet = lists[0]
    if others := lists[1:]:
        sheet = sheet._replace(name=listed(listing.sheet.name for listing in lists))
        if any(listing.times.unit != times.unit for listing in others):
            raise ShambleError(f"{sheet.name} do not give their times in the same unit.")
        note("lists-joined", f"The rows of {sheet.name} are counted together.")
        cells, rows = (
            [*chain(*parts)]
            for parts in zip(*((e.time.cells, e.time.rows) for e in lists), strict=True)
        )
        time = replace(time, cells=cells, rows=rows)
    cases = np.concatenate([listing.times.values for listing in lists])
    if times.is_dated and (reading.interval or 1) >= 1:
        cases = np.floor(cases)
    grid = bins(times._replace(values=np.unique(cases), are_starts=False), reading)
    slots = np.searchsorted(grid, np.round(cases, 9))
    counts = np.bincount(slots, minlength=len(grid)).astype(float)
    if (
        (over := grid[-1] - cases.max()) >= 1
        and reading.last is None
        and times.unit in ("date", "number")
    ):
        note(
            "last-interval-open",
            f"The last interval ends {counted(over, times.word)} after the last case.",
            Advice(
                "If the list was still growing, its count is too low: leave it out with {}.", "--to"
            ),
        )
    sources = np.zeros(len(grid), int)
    sources[slots[::-1]] = np.arange(len(slots))[::-1]
    labels = [
        label_of(times, value, f"{sheet.row_word} {time.rows[row]}" if count else "no row")
        for value, row, count in zip(grid, sources, counts, strict=True)
    ]
    series = Series(counts, time.keep([*sources]), np.ones(len(grid), bool))
    return FileCounts(
        times._replace(values=grid, are_starts=False), labels, {name: series}, sheet, True
    )
