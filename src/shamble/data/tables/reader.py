"""Reading counts as agencies publish them."""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shamble.common.errors import ShambleError
from shamble.common.files import Input, read_bytes
from shamble.common.options import accepts
from shamble.common.words import listed, note, quoted
from shamble.data.tables.assembly import assemble
from shamble.data.tables.choice import observed_as
from shamble.data.tables.columns import Column, find_column, match_column
from shamble.data.tables.counts import Counts, Source
from shamble.data.tables.layout import TOTAL, DataTable, NoTableError, find_table
from shamble.data.tables.line_lists import (
    LineList,
    count_rows,
    describes_people,
    is_line_list,
    rows_with_dates,
)
from shamble.data.tables.numbers import is_number
from shamble.data.tables.options import Reading
from shamble.data.tables.series import gather
from shamble.data.tables.several import Share, files_in, in_succession, joint_source, share_out
from shamble.data.tables.sheets import Sheet, as_text, frame_sheet
from shamble.data.tables.strays import stray_times
from shamble.data.tables.time_columns import (
    guess_time_columns,
    is_time,
    season_year,
    with_months_numbered,
)
from shamble.data.tables.timeline import FileCounts, NoRowsError, lay_out, rows_in_range
from shamble.data.tables.times import read_times
from shamble.data.tables.values import NumberReader
from shamble.data.tables.workbooks import is_workbook, read_sheets

MAX_MEGABYTES = 100


@accepts(rest=Reading)
def read_counts(data: Any, **options: Any) -> Counts:
    """Read counts over time from a CSV, TSV, text or spreadsheet file, or from a pandas frame.

    A list of these gives the counts of all on one axis. The options are those of the command line,
    such as `where`, `cumulative` and `start`.
    """
    counts = read_observed(data, None, Reading(**options))
    for warning in counts._warnings:
        note(warning)
    return counts


def read_observed(data: Any, observed: Mapping[str, bool] | None, reading: Reading) -> Counts:
    """Read only the columns that a model observes, so that faults in others do not matter.

    `observed` says of each name whether it counts events.
    """
    given = files_in(data)
    opened = [_open(each, reading, len(given) > 1) for each in given]
    sources, books = [source for source, _ in opened], [sheets for _, sheets in opened]
    shares = [Share(observed, reading)]
    if len(opened) > 1:
        books = [[*sheets] for sheets in books]
        shares = share_out(books, observed, reading)
    events = None if observed is None else [name for name in observed if observed[name]]
    found = [
        _read_file(source, sheets, *share)
        for source, sheets, share in zip(sources, books, shares, strict=True)
    ]
    files = in_succession([each for each, _ in found if isinstance(each, FileCounts)])
    # With --count, --interval is the line lists' alone.
    of_tables = replace(reading, interval=None) if reading.count else reading
    if lists := [each for each, _ in found if isinstance(each, LineList)]:
        files.insert(0, count_rows(lists, reading))
    timelines, failures = [], []
    for file in files:
        try:
            timelines.append(lay_out(file, reading if file.is_line_list else of_tables, events))
        except NoRowsError as failure:
            failures.append(failure)
    if not timelines:
        raise failures[0]
    for each in failures:
        note(str(each))
    return assemble(
        timelines, joint_source(sources), reading, [w for _, strays in found for w in strays]
    )


def _open(data: Any, reading: Reading, is_one_of_several: bool) -> tuple[Source, Iterable[Sheet]]:
    if not isinstance(data, str | os.PathLike | Input):
        return Source("the table"), [frame_sheet(data)]
    name, content = (
        (data.name, data.read())
        if isinstance(data, Input)
        else (str(data), read_bytes(data, MAX_MEGABYTES))
    )
    has_no_sheets = reading.sheet is None or (is_one_of_several and not is_workbook(content))
    sheets = read_sheets(
        content, name, None if has_no_sheets else str(reading.sheet), reading.encoding
    )
    return Source(name, content, hashlib.sha256(content).hexdigest()), sheets


def _read_file(
    source: Source, sheets: Iterable[Sheet], observed: Collection[str] | None, reading: Reading
) -> tuple[FileCounts | LineList, list[str]]:
    """From the first sheet that has counts over time, with warnings of stray times."""
    failures = []
    for sheet in sheets:
        try:
            table, timing = _table_over_time(sheet, reading)
        except NoTableError as failure:
            failures.append(failure)
            continue
        if sheet.name != source.name and reading.sheet is None:
            note(f"Reading {sheet.name}. Choose another with --sheet.")
        numbers = NumberReader(sheet, table.columns, reading.decimal)
        times = read_times(timing, numbers, reading)
        file: FileCounts | LineList
        if reading.count:
            file = LineList(observed_as(_name_of_count(reading), observed), timing[0], times, sheet)
        else:
            others = table._replace(columns=[c for c in table.columns if c not in timing])
            file = gather(others, timing[0], times, numbers, observed, reading)
        return file, [*stray_times(times, timing[0], sheet, rows_in_range(times, reading))]
    raise failures[0] if failures else ShambleError(f"{source.name} has no sheets.")


def _name_of_count(reading: Reading) -> str:
    """--column may rename a line list's count, as it may any other column."""
    count = reading.count or ""
    return next((name for name, own in reading.headings.items() if count in own), count)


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
    timing = timing or guess_time_columns(table.columns, sheet)
    if not timing or (not asked and describes_people(timing[0])):
        raise NoTableError(
            f"{sheet.name} has no column of days or dates among "
            f"{listed(quoted(column.name) for column in table.columns)}. Add one, name it with "
            "--time, or write dates with their year."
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
