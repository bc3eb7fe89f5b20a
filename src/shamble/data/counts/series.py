"""Giving each series of a table one value at each time."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import chain

import numpy as np

from shamble.common.arrays import Integers
from shamble.common.diagnostics import Advice, Sentence, note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.data.counts.column_choice import choose_columns, choose_totals, is_row_number
from shamble.data.counts.layouts.by_group import spread_by_group
from shamble.data.counts.layouts.finding import SERIES_HEADINGS, DataTable
from shamble.data.counts.layouts.line_lists import COUNT_THE_ROWS, describes_people, is_line_list
from shamble.data.counts.missing_codes import read_values
from shamble.data.counts.options import Reading
from shamble.data.counts.periods import FileCounts, Series, label_of
from shamble.data.counts.sums import RowSums, refuse_a_total
from shamble.data.tables.columns import ABSENT, Column, key, match_column
from shamble.data.tables.numbers import is_number
from shamble.data.tables.sheets import MAX_CELLS, Sheet, as_text
from shamble.data.tables.values import NumberReader, holds_numbers
from shamble.data.times.axis import Times
from shamble.data.times.time_columns import time_kind

VALUE_HEADINGS = frozenset({"value", "values", "count", "counts", "n", "number", "wert", "valeur"})
# Such a column tells apart things that make no sense as a sum.
MEASURES = frozenset({"variable", "series", "measure", "metric", "indicator"})
MEASURED = re.compile(r"cases|confirmed|deaths|recovered|hospital|admissions|tests|doses")


def gather(
    table: DataTable,
    time: Column,
    times: Times,
    numbers: NumberReader,
    observed: Collection[str] | None,
    reading: Reading,
) -> FileCounts:
    """The distinct times in order, a label for each, and the chosen series at those times."""
    sheet = numbers.sheet
    distinct, first_rows, slots = np.unique(times.values, return_index=True, return_inverse=True)
    wanted = [*(observed or ()), *chain(*reading.headings.values())]
    if by_group := spread_by_group(table.columns, slots, observed or (), reading, sheet):
        columns, reading = by_group
    else:
        columns = _as_series(table.columns, time, slots, wanted, sheet, reading.add_up)
    chosen = choose_columns(table._replace(columns=columns), observed, reading.headings, sheet)
    totals = choose_totals(chosen, columns, reading, sheet)
    places = (
        "the column" if table.across else f"{sheet.row_word} {time.rows[r]}" for r in first_rows
    )
    labels = [label_of(times, value, place) for value, place in zip(distinct, places, strict=True)]
    is_summed = reading.add_up and len(distinct) < len(slots)
    row_sums = RowSums(table.columns, slots, labels, sheet, reading.gaps) if is_summed else None
    series = {}
    for name, parts in chosen.items():
        values = np.array([read_values(p, numbers, is_summed or len(parts) > 1) for p in parts])
        refuse_a_total(values, [part.name for part in parts], table.label, sheet)
        own = np.flatnonzero(np.any([[cell != ABSENT for cell in p.cells] for p in parts], axis=0))
        # A sum with a missing part is missing: it would otherwise pass for a real fall.
        by_row = values.sum(axis=0)[own]
        sums = np.bincount(slots[own], by_row, len(distinct)).astype(float)
        has_row = np.bincount(slots[own], minlength=len(distinct)) > 0
        sums[~has_row] = np.nan
        if row_sums:
            sums[row_sums.check(by_row, own, name in totals)] = np.nan
        sources = first_rows.copy()
        sources[slots[own]] = own
        series[name] = Series(sums, parts[0].keep(list(sources)), has_row, name in totals)
    return FileCounts(times._replace(values=distinct), labels, series, sheet)


def _as_series(
    columns: list[Column],
    time: Column,
    slots: Integers,
    wanted: list[str],
    sheet: Sheet,
    add_up: bool,
) -> list[Column]:
    """The columns, if each is a series that has one row at a time, or is to be added up."""
    if is_line_list(columns) and not any(match_column(columns, name, sheet) for name in wanted):
        raise ShambleError(
            f"{sheet.name} has times, but no column of counts beside them.", COUNT_THE_ROWS
        )
    if slots.max() + 1 == len(slots):
        return columns
    spread = _spread_long_table(columns, slots, wanted, add_up)
    if spread is None and not add_up:
        raise _repeated_time(columns, time, slots, sheet)
    if any(describes_people(c) and len({*c.cells}) == len(slots) for c in columns):
        note(
            "line-list-summed",
            Advice("{} sums the numbers in the rows.", "--add-up"),
            COUNT_THE_ROWS,
        )
    return spread or columns


def _tells_rows_apart(column: Column, slots: Integers) -> bool:
    return len(set(zip(slots, column.cells, strict=True))) == len(slots)


def _spread_long_table(
    columns: list[Column], slots: Integers, wanted: list[str], add_up: bool
) -> list[Column] | None:
    """Turn rows of (time, series, value) into a column for each series."""
    numeric = [column for column in columns if holds_numbers(column) and not is_row_number(column)]
    values = [column for column in numeric if key(column.name) in VALUE_HEADINGS] or numeric
    if len(values) != 1 or key(values[0].name) in map(key, wanted):
        return None
    for names in columns:
        if holds_numbers(names) or not (add_up or _tells_rows_apart(names, slots)):
            continue
        labels = list(dict.fromkeys(names.cells))
        is_asked_for = any(key(as_text(label)) in map(key, wanted) for label in labels)
        headings = MEASURES if add_up else {*SERIES_HEADINGS, "name", "state", "group"}
        is_generic = key(names.name) in headings and key(values[0].name) in VALUE_HEADINGS
        measured = {found[0] for label in labels if (found := MEASURED.search(key(as_text(label))))}
        is_generic |= add_up and len(measured) > 1
        if (is_asked_for or is_generic) and len(labels) * len(slots) <= MAX_CELLS:
            pairs = list(zip(names.cells, values[0].cells, strict=True))
            cells = {label: [v if n == label else ABSENT for n, v in pairs] for label in labels}
            return [replace(values[0], name=as_text(label), cells=cells[label]) for label in labels]
    return None


def _repeated_time(
    columns: list[Column], time: Column, slots: Integers, sheet: Sheet
) -> ShambleError:
    seen: dict[int, int] = {}
    again = next(row for row, slot in enumerate(slots) if seen.setdefault(slot, row) != row)
    first = seen[slots[again]]
    advice: list[Sentence] = [
        Advice("Delete or correct one of them, or use {} to count both.", "--add-up")
    ]
    if time_kind(time.name) in ("week", "month") and is_number(time.cells[first]):
        advice.append("If the numbers begin again each year, add a column of years.")
    for column in columns:
        if not holds_numbers(column) and column.cells[first] != column.cells[again]:
            where = "--where " + quoted(f"{column.name}={as_text(column.cells[first])}")
            advice = [
                Advice("Keep one series, as with {}, or use {} to sum them.", where, "--add-up")
            ]
            break
    if any(map(describes_people, columns)):
        advice = [
            COUNT_THE_ROWS,
            Advice("If rows hold counts, pick some with {}, or sum them.", "--where"),
        ]
    return time.error(again, sheet, f"is a repeat of {sheet.row_word} {time.rows[first]}.", *advice)
