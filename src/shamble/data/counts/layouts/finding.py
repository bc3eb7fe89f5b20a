"""Finding the table in a sheet: its header, its body, and whether time runs down or across."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.data.counts.options import Reading
from shamble.data.tables.columns import Column, find_column, key
from shamble.data.tables.numbers import is_missing, is_number, readings
from shamble.data.tables.selection import NOT, alternatives, rows_where
from shamble.data.tables.sheets import Cell, Row, Sheet, as_text
from shamble.data.tables.table import columns_of, refuse_overflow
from shamble.data.tables.totals import NAME_OF_A_TOTAL
from shamble.data.times.spellings import read_moment
from shamble.data.times.time_columns import is_time, time_kind

ROWS_SEARCHED = 200
# A column with such a heading names the series that each row belongs to.
SERIES_HEADINGS = frozenset(
    "variable series measure metric indicator type kind compartment status outcome key category "
    "population observation observed what".split()
)


class NoTableError(ShambleError):
    """The sheet holds nothing like counts over time, though another sheet may."""


class DataTable(NamedTuple):
    columns: list[Column]
    across: bool = False
    """Time ran across the header, so each column here was a row of the file."""
    unnamed: bool = False
    """The file does not say what is counted."""
    whole: str | None = None
    """The name for the sum of the rows that --where picked from a wide file."""
    label: str = ""
    """The heading above a wide file's names."""
    labels: Sequence[Column] = ()
    """A wide file's leading columns, with a cell for each of its series."""


def find_table(sheet: Sheet, time_names: Sequence[str], reading: Reading) -> DataTable:
    where = reading.where or {}
    rows = [
        row for row in sheet.rows if not row.is_comment or (reading.count and _is_numbered(row))
    ]
    if reading.count and rows and NAME_OF_A_TOTAL.fullmatch(as_text(rows[-1].cells[0])):
        note("total-row", f"Left out {sheet.row_word} {rows.pop().number}, which is a total.")
    if not any(is_time(cell) for row in rows[: ROWS_SEARCHED * 10] for cell in row.cells):
        raise NoTableError(f"{sheet.name} holds no counts.")
    header = _header_with_time_word(rows, time_names)
    if reading.count:
        header = _header_of_line_list(rows[:ROWS_SEARCHED]) if header is None else header
    else:
        across = _header_of_times(rows[:ROWS_SEARCHED])
        if across is not None and (header is None or across < header):
            return _read_across(sheet, rows[across], rows[across + 1 :], reading)
    first = _first_row_of_figures(rows)[0] if header is None else header + 1
    body = rows[first:]
    above = rows[first - 1].cells if first else []
    if _has_row_names(sheet, above, body):
        note("row-names", f"Each row of {sheet.name} begins with its name, as R writes them.")
        above = ["", *above]
    is_title = len(above) < min(2, len(body[0].cells))
    names = _names_in_comment(sheet, body[0]) if is_title else above
    columns = columns_of(names, body)
    if names:
        refuse_overflow(sheet, body, len(names))
    if not reading.count:
        columns[:-1] = _with_labels_filled_in(columns[:-1])
    kept = rows_where(sheet, columns, where)
    return DataTable([column.keep(kept) for column in columns], unnamed=not names)


def _is_numbered(row: Row) -> bool:
    """A line list may head its first column with #, and number its cases #1, #2."""
    return len(row.cells) > 1 and bool(re.fullmatch(r"#(\w*\d[\w-]*)?", as_text(row.cells[0])))


def _has_row_names(sheet: Sheet, header: Sequence[Cell], body: list[Row]) -> bool:
    """R gives the column of row names no heading, and by default it quotes them."""
    if not header or any(len(row.cells) != len(header) + 1 for row in body):
        return False
    if len({row.cells[0] for row in body}) < len(body):
        return False
    times = [i + 1 for i, name in enumerate(header) if time_kind(as_text(name))]
    if not all(is_time(row.cells[i]) for i in times for row in body):
        return False
    if all(row.is_quoted for row in body):
        return len(header) > 1 or any(r.is_quoted and r.cells == header for r in sheet.rows)
    # "day cases" over "1 1 200" has a space between its thousands.
    are_thousands = all(re.fullmatch(r"\d{3}", as_text(row.cells[-1])) for row in body)
    is_spaced = sheet.separator == "\t" or (sheet.separator == " " and not are_thousands)
    return is_spaced and len(header) > 1


def _with_labels_filled_in(columns: list[Column]) -> Iterator[Column]:
    """Leading columns may give each label once, above empty cells, as merged cells are saved."""
    is_leading = True
    for column in columns:
        filled = [index for index, cell in enumerate(column.cells) if cell != ""]
        runs = np.diff([*filled, len(column.cells)])
        is_label = time_kind(column.name) or not any(is_number(column.cells[i]) for i in filled)
        is_leading &= bool(
            is_label and filled and filled[0] == 0 and np.median(runs) > 1 and runs[0] > 1
        )
        if is_leading:
            note(
                "repeated-labels",
                f"The empty cells of {quoted(column.name)} are taken to repeat the one above.",
            )
            yield replace(column, cells=[column.cells[i] for i in np.repeat(filled, runs)])
        else:
            yield column


def _header_of_line_list(rows: list[Row]) -> int | None:
    """The nearest row of words above the times. The first cases may have none."""
    first, anchor = _first_row_of_figures(rows)
    for index in reversed(range(first)):
        if not is_missing(rows[index].cell(anchor)) and not any(map(is_time, rows[index].cells)):
            return index
    return None


def _header_with_time_word(rows: list[Row], time_names: Sequence[str]) -> int | None:
    """The first row with a word such as "date" that has a time close beneath it."""
    asked = {key(name) for name in time_names}

    def heads_times(cell: Cell, column: int, below: list[Row]) -> bool:
        is_time_word = isinstance(cell, str) and (time_kind(cell) or key(cell) in asked)
        if is_time(cell) or not is_time_word:
            return False
        first = next((i for i, row in enumerate(below) if is_time(row.cell(column))), None)
        # A title can hold such a word too, but then the real header lies between.
        return first is not None and not any(map(names_time, below[:first]))

    def names_time(row: Row) -> bool:
        return any(
            isinstance(c, str) and time_kind(c) and not c.startswith(("(", "[")) for c in row.cells
        )

    for index, row in enumerate(rows[:ROWS_SEARCHED]):
        below = rows[index + 1 : index + 4]
        is_wide_enough = sum(cell != "" for cell in row.cells) >= 2
        if is_wide_enough and any(heads_times(c, i, below) for i, c in enumerate(row.cells)):
            return index
    return None


def _first_row_of_figures(rows: list[Row]) -> tuple[int, int]:
    """The first row with a date or a number in the column that has most; and that column."""
    sample = rows[:ROWS_SEARCHED]
    dated = Counter(i for row in sample for i, cell in enumerate(row.cells) if read_moment(cell))
    figures = Counter(i for row in sample for i, cell in enumerate(row.cells) if is_time(cell))
    by_date = bool(dated) and 2 * max(dated.values()) >= max(figures.values())
    tally = dated if by_date else figures
    anchor = min(tally, key=lambda column: (-tally[column], column), default=0)
    is_figure = read_moment if by_date else is_time
    return next((i for i, row in enumerate(rows) if is_figure(row.cell(anchor))), 0), anchor


def _names_in_comment(sheet: Sheet, first: Row) -> list[Cell]:
    """NumPy and gnuplot write their header as a comment."""
    above = [row for row in sheet.rows[:ROWS_SEARCHED] if row.number < first.number]
    if above and above[-1].is_comment and len(above[-1].cells) == len(first.cells) > 1:
        return [as_text(cell).lstrip("# ") for cell in above[-1].cells]
    return []


def _header_of_times(rows: list[Row]) -> int | None:
    """The first row that is mostly times, if the row beneath it holds counts instead."""
    for index, (row, below) in enumerate(pairwise(rows)):
        dated = [i for i, cell in enumerate(row.cells) if is_time(cell) and not is_number(cell)]
        if len(dated) >= 2:
            counts_below = not any(
                is_time(below.cell(i)) and not is_number(below.cell(i)) for i in dated
            )
            return index if counts_below and dated[-1] == len(row.cells) - 1 else None
        if any(map(is_number, row.cells)) and len(row.cells) > 2:
            return index if _counts_off_days(row, below) else None
    return None


def _counts_off_days(row: Row, below: Row) -> bool:
    """Whether a row is a label and then a run of times, as in "day, 1, 2, 3"."""
    label, *rest = row.cells
    times = [readings(cell).point for cell in rest if is_number(cell)]
    gaps = {b - a for a, b in pairwise(times) if a is not None and b is not None}
    labelled = not is_time(label) and not is_time(below.cells[0]) and is_number(rest[-1])
    evenly = len(gaps) == 1 and len(times) > 2 and min(gaps) > 0
    return labelled and (evenly or bool(time_kind(as_text(label))))


def _read_across(sheet: Sheet, header: Row, body: list[Row], reading: Reading) -> DataTable:
    where = reading.where or {}
    timed = [i for i, cell in enumerate(header.cells) if is_time(cell)]
    body = [row for row in body if any(is_number(row.cell(i)) for i in timed)]
    refuse_overflow(sheet, body, len(header.cells))
    every = columns_of(header.cells, body)
    names, labels = [column.name for column in every], every[: timed[0]]
    for i in range(timed[0], timed[-1]):
        if i not in timed and names[i][0].isdigit():
            raise ShambleError(f"{sheet.name}: the heading {quoted(names[i])} is not a time.")
    headings = [names[i] for i in timed]
    time_name = names[0] if labels and time_kind(names[0]) else "date"
    columns = [
        Column(
            time_name, [header.cells[i] for i in timed], [header.number] * len(timed), 0, headings
        )
    ]
    picks = {name: alternatives(v) for name, v in where.items() if not name.endswith(NOT)}
    pinned = {find_column(labels, name, sheet).position for name, v in picks.items() if len(v) == 1}
    telling = [label for label in labels if label.position not in pinned]
    picked = "+".join(str(v) for wanted in picks.values() for v in wanted if v != "")
    for index in (kept := rows_where(sheet, labels, where, len(body))):
        row, words = body[index], (label.cells[index] for label in telling)
        name = ", ".join(as_text(word) for word in words if word != "" and not is_number(word))
        cells = [row.cell(i) for i in timed]
        name, numbers = name or picked or f"row{row.number}", [row.number] * len(timed)
        columns.append(Column(name, cells, numbers, row.number, headings))
    are_parts = bool(picks or reading.add_up) and not any(
        key(label.name) in SERIES_HEADINGS for label in telling
    )
    return DataTable(
        columns,
        across=True,
        unnamed=len(columns) == 2,
        whole=(picked or "count") if are_parts else None,
        label=telling[0].name if telling else "",
        labels=[label.keep(kept) for label in labels],
    )
