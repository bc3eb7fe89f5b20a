"""Choosing a table's series, and giving each one value at each time."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from shamble.common.arrays import Integers
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, note, quoted
from shamble.data.tables.columns import Column, find_column, key, match_column
from shamble.data.tables.layout import SERIES_HEADINGS, TOTAL, DataTable
from shamble.data.tables.options import Reading
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.tables.timeline import Series, shown
from shamble.data.tables.times import Times, is_dated
from shamble.data.tables.values import NumberReader, holds_numbers

VALUE_HEADINGS = frozenset({"value", "values", "count", "counts", "n", "number", "wert", "valeur"})


def gather(
    table: DataTable,
    time: Column,
    times: Times,
    numbers: NumberReader,
    observed: Collection[str] | None,
    reading: Reading,
) -> tuple[Times, list[str], dict[str, Series]]:
    """The distinct times in order, a label for each, and the chosen series at those times."""
    sheet = numbers.sheet
    distinct, first_rows, slots = np.unique(times.values, return_index=True, return_inverse=True)
    renames = dict(reading.columns or {})
    columns = table.columns
    if len(distinct) < len(slots) and not reading.add_up:
        spread = _spread_long_table(columns, slots, [*(observed or ()), *renames.values()])
        if spread is None:
            raise _repeated_time(columns, time, slots, sheet)
        columns = spread
    if reading.add_up:
        _refuse_totals(columns, sheet)
    chosen = _choose(table._replace(columns=columns), observed, renames, sheet)

    series = {}
    for name, parts in chosen.items():
        values = np.array([numbers.read(part) for part in parts])
        own = np.array([[cell != ABSENT for cell in part.cells] for part in parts]).any(axis=0)
        # A sum with a missing part is missing: it would otherwise pass for a real fall.
        sums = np.bincount(slots[own], values.sum(axis=0)[own], len(distinct)).astype(float)
        sums[np.bincount(slots[own], minlength=len(distinct)) == 0] = np.nan
        sources = first_rows.copy()
        sources[slots[own]] = np.flatnonzero(own)
        series[name] = Series(sums, parts[0].keep(list(sources)))
    labels = [
        f"{'the column' if table.across else f'{sheet.row_word} {time.rows[row]}'} "
        f"({'day ' if times.unit == 'number' else ''}{shown(times, value)})"
        for row, value in zip(first_rows, distinct, strict=True)
    ]
    return times._replace(values=distinct), labels, series


ABSENT = "\\N"
"""Stands in a spread column where the row belongs to another series."""


def _choose(
    table: DataTable, observed: Collection[str] | None, renames: dict[str, str], sheet: Sheet
) -> dict[str, list[Column]]:
    """For each name, the column that holds it, or the rows of a wide file that add up to it."""
    columns, unnamed = table.columns, table.unnamed
    wanted = [*renames.values(), *(observed or ())]
    adds_up = table.whole and not any(
        key(name) != key(table.whole) and match_column(columns, name, sheet) for name in wanted
    )
    if table.whole and adds_up:
        _announce_sum(columns, sheet)
        columns, unnamed = [replace(columns[0], name=table.whole)], True
    usable = [c for c in columns if holds_numbers(c) and not _is_row_number(c) and not is_dated(c)]
    if (
        not usable
        and not renames
        and not any(match_column(columns, n, sheet) for n in observed or ())
    ):
        raise ShambleError(f"{sheet.name} has times, but no column of numbers beside them.")
    chosen: dict[str, Column | None] = {}
    for name, heading in renames.items():
        target = next((each for each in observed or () if key(each) == key(name)), name)
        if observed is not None and target not in observed:
            raise ShambleError(
                f"The model does not observe {quoted(name)}, only {listed(map(quoted, observed))}."
            )
        is_only_row = table.across and len(table.columns) == len(renames) == 1
        chosen[target] = columns[0] if is_only_row else find_column(columns, str(heading), sheet)
    if observed is not None:
        spare = [column for column in columns if not any(column is c for c in chosen.values())]
        chosen = {name: chosen.get(name) or match_column(spare, name, sheet) for name in observed}
        if not any(chosen.values()):
            chosen = _only_choice(usable, list(observed), unnamed, sheet)
    elif not renames:
        repeats = Counter(column.name for column in usable)
        chosen = {c.name if repeats[c.name] == 1 else f"{c.name} ({c.position})": c for c in usable}
    return {name: table.columns if adds_up else [c] for name, c in chosen.items() if c}


def _announce_sum(rows: list[Column], sheet: Sheet) -> None:
    if len(rows) == 1:
        return
    for total in (row for row in rows if TOTAL.fullmatch(row.name)):
        raise ShambleError(
            f"{sheet.name}: --where picks {quoted(total.name)} as well as its parts, which would "
            "count people twice. Narrow it with another --where."
        )
    note(f"{counted(len(rows), 'row')} match --where, and are added up.")


def _only_choice(
    usable: list[Column], observed: list[str], unnamed: bool, sheet: Sheet
) -> dict[str, Column | None]:
    if unnamed and len(usable) == len(observed) == 1:
        note(f"The one series in {sheet.name} is taken as {quoted(observed[0])}.")
        return {observed[0]: usable[0]}
    raise ShambleError(
        f"The model observes {listed(map(quoted, observed))}, but {sheet.name} has only "
        f"{listed(quoted(column.name) for column in usable)}. Say which is which, as in "
        f"--column {quoted(f'{observed[0]}={usable[0].name}')}."
    )


def _is_row_number(column: Column) -> bool:
    """The unnamed first column that pandas and R write."""
    if column.name not in ("column1", "Unnamed: 0"):
        return False
    texts = [*map(as_text, column.cells)]
    return any(texts == [str(i + first) for i in range(len(texts))] for first in (0, 1))


def _tells_rows_apart(column: Column, slots: Integers) -> bool:
    return len(set(zip(slots, column.cells, strict=True))) == len(slots)


def _spread_long_table(
    columns: list[Column], slots: Integers, wanted: list[str]
) -> list[Column] | None:
    """Turn rows of (time, series, value) into a column for each series."""
    numeric = [column for column in columns if holds_numbers(column) and not _is_row_number(column)]
    values = [column for column in numeric if key(column.name) in VALUE_HEADINGS] or numeric
    if len(values) != 1 or key(values[0].name) in map(key, wanted):
        return None
    for names in (c for c in columns if not holds_numbers(c) and _tells_rows_apart(c, slots)):
        labels = list(dict.fromkeys(names.cells))
        is_asked_for = any(key(as_text(label)) in map(key, wanted) for label in labels)
        is_generic = (
            key(names.name) in {*SERIES_HEADINGS, "name", "state", "group"}
            and key(values[0].name) in VALUE_HEADINGS
        )
        if (is_asked_for or is_generic) and len(labels) * len(slots) <= 10_000_000:
            pairs = list(zip(names.cells, values[0].cells, strict=True))
            return [
                replace(
                    values[0],
                    name=as_text(label),
                    cells=[v if n == label else ABSENT for n, v in pairs],
                )
                for label in labels
            ]
    return None


def _repeated_time(
    columns: list[Column], time: Column, slots: Integers, sheet: Sheet
) -> ShambleError:
    seen: dict[int, int] = {}
    again = next(row for row, slot in enumerate(slots) if seen.setdefault(slot, row) != row)
    first = seen[slots[again]]
    advice = "Delete or correct one of them, or give --add-up to count both."
    for column in columns:
        if not holds_numbers(column) and column.cells[first] != column.cells[again]:
            example = quoted(f"{column.name}={as_text(column.cells[first])}")
            advice = f"Keep one series, as with --where {example}, or give --add-up to sum them."
            break
    return time.error(again, sheet, f"is a repeat of {sheet.row_word} {time.rows[first]}. {advice}")


def _refuse_totals(columns: list[Column], sheet: Sheet) -> None:
    for column in columns:
        for index, cell in enumerate(column.cells):
            if isinstance(cell, str) and TOTAL.fullmatch(cell) and len(set(column.cells)) > 1:
                problem = (
                    "is a total, so --add-up would count people twice. Pick rows with --where."
                )
                raise column.error(index, sheet, problem)
