"""Reading counts as agencies publish them."""

import hashlib
import os
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from shamble.common.errors import ShambleError
from shamble.common.files import Input, read_bytes
from shamble.common.options import accepts
from shamble.common.words import listed, note, quoted
from shamble.data.tables.columns import Column, find_column, match_column
from shamble.data.tables.counts import Counts, Source
from shamble.data.tables.layout import TOTAL, DataTable, NoTableError, find_table
from shamble.data.tables.numbers import is_number
from shamble.data.tables.options import Reading
from shamble.data.tables.series import gather
from shamble.data.tables.sheets import Sheet, as_text, frame_sheet, read_sheets
from shamble.data.tables.timeline import make_counts
from shamble.data.tables.times import guess_time_columns, is_time, read_times
from shamble.data.tables.values import NumberReader

MAX_MEGABYTES = 100


@accepts(rest=Reading)
def read_counts(data: Any, **options: Any) -> Counts:
    """Read counts over time from a CSV, TSV, text or spreadsheet file, or from a pandas frame.

    The options are those of the command line, such as `where`, `cumulative` and `start`.
    """
    return read_observed(data, None, Reading(**options))


def read_observed(data: Any, observed: Collection[str] | None, reading: Reading) -> Counts:
    """Read only the columns that a model observes, so that faults in others do not matter."""
    if isinstance(data, str | os.PathLike | Input):
        name, content = (
            (data.name, data.read())
            if isinstance(data, Input)
            else (str(data), read_bytes(data, MAX_MEGABYTES))
        )
        source = Source(name, content, hashlib.sha256(content).hexdigest())
        wanted = None if reading.sheet is None else str(reading.sheet)
        sheets = read_sheets(source.content, source.name, wanted, reading.encoding)
    else:
        source, sheets = Source("the table"), iter([frame_sheet(data)])

    failures = []
    for sheet in sheets:
        try:
            table, timing = _table_over_time(sheet, reading)
        except NoTableError as failure:
            failures.append(failure)
            continue
        if sheet.name != source.name and reading.sheet is None:
            note(f"Reading {sheet.name}. Choose another with --sheet.")
        others = [
            column
            for column in table.columns
            if column.position not in {t.position for t in timing}
        ]
        numbers = NumberReader(sheet, table.columns, reading.decimal)
        times = read_times(timing, sheet, numbers, reading.day_first)
        gathered = gather(
            table._replace(columns=others), timing[0], times, numbers, observed, reading
        )
        return make_counts(*gathered, sheet, source, reading)
    raise failures[0] if failures else ShambleError(f"{source.name} has no sheets.")


def _table_over_time(sheet: Sheet, reading: Reading) -> tuple[DataTable, list[Column]]:
    """The table without its notes and totals, and the column or columns that hold its times."""
    asked = reading.time or []
    names = [asked, *asked.split(",")] if isinstance(asked, str) else [*map(str, asked)]
    table = find_table(sheet, names, reading.where or {})
    if table.across:
        return table, table.columns[:1]
    if isinstance(asked, str):
        asked = [asked] if match_column(table.columns, asked, sheet) else asked.split(",")
    try:
        timing = [find_column(table.columns, str(name), sheet) for name in asked]
    except ShambleError as error:
        raise NoTableError(str(error)) from None
    timing = timing or guess_time_columns(table.columns, sheet)
    if not timing:
        raise NoTableError(
            f"{sheet.name} has no column of days or dates among "
            f"{listed(quoted(column.name) for column in table.columns)}. Add one, name it with "
            "--time, or write dates with their year."
        )
    kept = _rows_with_times(table.columns, timing[0], sheet)
    columns = [column.keep(kept) for column in table.columns]
    return table._replace(columns=columns), [columns[each.position - 1] for each in timing]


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
        is_total = any(TOTAL.fullmatch(as_text(column.cells[index])) for column in columns)
        is_footer = (
            index > last and not text[:1].isdigit() and not _differs_by_a_slip(text, time, last)
        )
        if not (is_total or is_footer):
            raise time.error(
                index,
                sheet,
                "is not a time, yet its row has counts. Correct it, or delete the row.",
            )
        note(f"Left out {sheet.row_word} {time.rows[index]}, {quoted(text)}, which has no time.")
    return [index for index, ok in enumerate(timed) if ok]


def _differs_by_a_slip(text: str, time: Column, last: int) -> bool:
    """Whether text is shaped like the last good time, as "Feb 30, 2020" is like "Feb 29, 2020"."""
    shape = str.maketrans("123456789", "000000000")
    return text.translate(shape)[3:] == as_text(time.cells[last]).translate(shape)[3:] != ""
