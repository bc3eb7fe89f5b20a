"""Finding a sheet's table, and reading the time of each of its rows."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted
from shamble.data.counts.layouts.finding import DataTable, NoTableError, find_table
from shamble.data.counts.layouts.line_lists import describes_people, is_line_list, rows_with_dates
from shamble.data.counts.options import Reading
from shamble.data.tables.columns import Column, find_column, key, match_column
from shamble.data.tables.numbers import is_number
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.tables.table import Source
from shamble.data.tables.totals import NAME_OF_A_TOTAL
from shamble.data.tables.values import NumberReader
from shamble.data.times.axis import Times, read_times
from shamble.data.times.time_columns import (
    guess_time_columns,
    is_dated,
    is_time,
    season_year,
    time_kind,
    with_months_numbered,
)

AS_OF = "asof"


class TimedTable(NamedTuple):
    table: DataTable
    """Without its columns of times."""
    time: Column
    times: Times
    numbers: NumberReader
    versions: Times | None = None
    """When each row was published, if the file has a column as_of."""

    def keep(self, rows: Sequence[int]) -> Self:
        def kept(times: Times) -> Times:
            return times._replace(values=times.values[[*rows]])

        return self._replace(
            table=self.table._replace(columns=[column.keep(rows) for column in self.table.columns]),
            time=self.time.keep(rows),
            times=kept(self.times),
            versions=self.versions and kept(self.versions),
        )


def find_timed_table(source: Source, sheets: Iterable[Sheet], reading: Reading) -> TimedTable:
    """From the first sheet that has counts over time."""
    failures = []
    for sheet in sheets:
        try:
            table, timing = _table_over_time(sheet, reading)
        except NoTableError as failure:
            failures.append(failure)
            continue
        if sheet.name != source.name and reading.sheet is None:
            note(
                "sheet-chosen",
                f"Reading {sheet.name}.",
                Advice("Choose another with {}.", "--sheet"),
            )
        numbers = NumberReader(sheet, table.columns, reading.decimal)
        times = read_times(timing, numbers, reading)
        others = [column for column in table.columns if column not in timing]
        as_of = [] if reading.count else [column for column in others if _is_as_of(column)][:1]
        return TimedTable(
            table._replace(columns=[column for column in others if column not in as_of]),
            timing[0],
            times,
            numbers,
            _versions(as_of[0], times, numbers) if as_of else None,
        )
    raise failures[0] if failures else ShambleError(f"{source.name} has no sheets.")


def _is_as_of(column: Column) -> bool:
    """Unless it is a remark, such as a date that only some rows have."""
    return key(column.name) in (AS_OF, f"{AS_OF}date") and all(map(is_time, {*column.cells}))


def _without_versions(columns: list[Column]) -> list[Column]:
    """A column as_of is the time itself, unless another has a better claim."""
    others = [column for column in columns if not _is_as_of(column)]
    repeats = any(
        len({*column.cells}) < len(column.cells) for column in columns if column not in others
    )
    has_rival = any(is_dated(column) or (repeats and time_kind(column.name)) for column in others)
    return others if has_rival else columns


def _versions(column: Column, times: Times, numbers: NumberReader) -> Times:
    versions = read_times(
        [column], numbers, Reading(day_first=times.day_first, period_starts=False)
    )
    if not (versions.is_dated or times.is_dated):
        return times._replace(values=versions.values * times.scale)
    return versions


def _table_over_time(sheet: Sheet, reading: Reading) -> tuple[DataTable, list[Column]]:
    """The table without its notes and totals, and the column or columns that hold its times."""
    asked = reading.time or []
    names = [asked, *asked.split(",")] if isinstance(asked, str) else [*map(str, asked)]
    table = find_table(sheet, names, reading)
    if table.across:
        return table, table.columns[:1]
    table = table._replace(columns=with_months_numbered(table.columns))
    if isinstance(asked, str):
        asked = [asked] if match_column(table.columns, asked, sheet) else asked.split(",")
    try:
        timing = [find_column(table.columns, str(name), sheet) for name in asked]
    except ShambleError as error:
        raise NoTableError(str(error)) from None
    timing = timing or guess_time_columns(_without_versions(table.columns), sheet)
    if not timing or (not asked and describes_people(timing[0])):
        raise NoTableError(
            f"{sheet.name} has no column of days or dates among "
            f"{listed(quoted(column.name) for column in table.columns)}.",
            Advice("Add one, name it with {}, or write dates with their year.", "--time"),
        )
    if not any(map(is_time, timing[0].cells)) and not season_year(timing[0].cells[0]):
        raise timing[0].error(0, sheet, "is not a time. Write a number, or a date with its year.")
    if reading.count:
        kept = rows_with_dates(table.columns, timing[-1], sheet)
    elif is_line_list([column for column in table.columns if column not in timing]):
        kept = [index for index, cell in enumerate(timing[0].cells) if is_time(cell)]
    else:
        kept = _rows_with_times(
            table.columns, timing[-1 if season_year(timing[0].cells[0]) else 0], sheet
        )
    columns = [column.keep(kept) for column in table.columns]
    return table._replace(columns=columns), [columns[column.position - 1] for column in timing]


def _rows_with_times(columns: Sequence[Column], time: Column, sheet: Sheet) -> list[int]:
    """Leave out notes and totals, but never a row of counts whose time is only mistyped."""
    timed = [is_time(cell) for cell in time.cells]
    if not any(timed):
        raise time.error(0, sheet, "is not a time. Write a number, or a date with its year.")
    last = int(np.flatnonzero(timed)[-1])
    for index in (index for index, ok in enumerate(timed) if not ok):
        text = as_text(time.cells[index])
        if not any(is_number(column.cells[index]) for column in columns):
            continue
        is_total = any(
            NAME_OF_A_TOTAL.fullmatch(as_text(column.cells[index])) for column in columns
        )
        is_footer = (
            index > last and not text[:1].isdigit() and not _differs_by_a_slip(text, time, last)
        )
        if not (is_total or is_footer):
            raise time.error(
                index,
                sheet,
                "is not a time, yet its row has counts. Correct it, or delete the row.",
            )
        note(
            "undated-rows",
            f"Left out {sheet.row_word} {time.rows[index]}, {quoted(text)}, which has no time.",
        )
    return [index for index, ok in enumerate(timed) if ok]


def _differs_by_a_slip(text: str, time: Column, last: int) -> bool:
    """Whether text is shaped like the last good time, as "Feb 30, 2020" is like "Feb 29, 2020"."""
    shape = str.maketrans("123456789", "000000000")
    return text.translate(shape)[3:] == as_text(time.cells[last]).translate(shape)[3:] != ""
