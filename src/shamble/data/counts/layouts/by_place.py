"""The places of a long file, each as a file of its own, and how many people each has."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import Dialect, is_unicode
from shamble.common.words import counted, quoted
from shamble.data.counts.layouts.finding import ROWS_SEARCHED
from shamble.data.counts.layouts.several_files import Share
from shamble.data.counts.layouts.timed_table import TimedTable
from shamble.data.counts.periods import FAR_FROM_ZERO
from shamble.data.counts.reader import OpenFiles
from shamble.data.tables.columns import Column, find_column, key
from shamble.data.tables.selection import comparable
from shamble.data.tables.sheets import as_text
from shamble.data.tables.table import columns_of, open_file, refuse_overflow
from shamble.data.tables.values import Expected, NumberReader

MAX_PLACES = 5000
POPULATION_HEADINGS = ("population", "people", "pop")


def split_by(opened: OpenFiles, heading: str) -> dict[str, OpenFiles]:
    """In order of their labels, as the first file to have each spells it."""
    spellings, found = dict[str | float, str](), dict[str, list[tuple[TimedTable, Share]]]()
    for timed, share in opened.tables:
        for label, own in _places_in(timed, heading):
            place = spellings.setdefault(comparable(label), label)
            found.setdefault(place, []).append((own, share))
    reading = opened.reading
    if reading.count and reading.last is None:  # a place with no late cases has had none
        times = opened.tables[0][0].times
        reading = replace(reading, last=times.shown(times.values.max()))
    order = sorted(spellings, key=lambda label: (isinstance(label, str), label))
    places = {
        place: opened._replace(tables=found[place], reading=reading)
        for place in map(spellings.__getitem__, order)
    }
    if reading.start is None and _first_number(opened) <= FAR_FROM_ZERO:
        times = opened.tables[0][0].times
        late = replace(reading, start=times.shown(times.origin))
        places |= {
            p: files._replace(reading=late)
            for p, files in places.items()
            if _first_number(files) > FAR_FROM_ZERO
        }
    return places


def _first_number(opened: OpenFiles) -> float:
    """A place may begin far from day 0, if its file does not."""
    times = opened.tables[0][0].times
    return np.inf if times.is_dated else times.values.min() - times.origin


def _labels_of(timed: TimedTable) -> Sequence[Column]:
    return timed.table.labels if timed.table.across else timed.table.columns


def _places_in(timed: TimedTable, heading: str) -> Iterator[tuple[str, TimedTable]]:
    table, sheet = timed.table, timed.numbers.sheet
    column = find_column(_labels_of(timed), heading, sheet)
    forms = {cell: comparable(cell) for cell in {*column.cells}}
    rows = dict[str | float, list[int]]()
    for row, cell in enumerate(column.cells):
        rows.setdefault(forms[cell], []).append(row)
    if nameless := rows.pop("", None):
        note(
            "rows-without-place",
            f"Left out {counted(len(nameless), 'row')} with no {quoted(column.name)}, from "
            f"{sheet.row_word} {column.rows[nameless[0]]}.",
        )
    if not 0 < len(rows) <= MAX_PLACES:
        raise ShambleError(
            f"{sheet.name} has {len(rows):,} values of {quoted(column.name)}, and --by takes from "
            f"1 to {MAX_PLACES:,} places."
        )
    rest = timed._replace(
        table=table._replace(columns=[c for c in table.columns if c is not column])
    )
    for own in rows.values():
        label = as_text(column.cells[own[0]])
        if table.across:
            parts = [table.columns[row] for row in own]
            yield label, timed._replace(table=table._replace(columns=parts, whole=label))
        else:
            yield label, rest.keep(own)


class PlaceFacts(NamedTuple):
    """Both go by the comparable form of each place's label."""

    people: Mapping[str | float, float]
    names: Mapping[str | float, str]


def names_in(opened: OpenFiles, heading: str) -> dict[str | float, str]:
    """From a column such as location_name, beside location."""
    found: dict[str | float, str] = {}
    for timed, _ in opened.tables:
        labels = find_column(columns := _labels_of(timed), heading, timed.numbers.sheet)
        for names in columns:
            if key(names.name) == f"{key(labels.name)}name":
                pairs = dict(zip(labels.cells, names.cells, strict=True))
                found |= {comparable(label): as_text(name) for label, name in pairs.items()}
    return found


def read_populations(given: Any, heading: str, dialect: Dialect) -> PlaceFacts:
    """From a file, a frame, or a mapping from each place. The dialect is that of the counts."""
    if isinstance(given, Mapping) and heading not in given:
        given = {heading: [*map(str, given)], "population": [*given.values()]}
    source, sheets = open_file(given, Dialect())
    if dialect.encoding and not is_unicode(source.content):
        source, sheets = open_file(given, Dialect(encoding=dialect.encoding))
    for sheet in sheets:
        rows = [row for row in sheet.rows if not row.is_comment]
        for place, row in enumerate(rows[:ROWS_SEARCHED]):
            headings = {key(as_text(cell)) for cell in row.cells}
            if key(heading) in headings and headings & {*POPULATION_HEADINGS}:
                refuse_overflow(sheet, body := rows[place + 1 :], len(row.cells))
                columns = columns_of(row.cells, body)
                return _facts(columns, heading, NumberReader(sheet, columns, dialect.decimal))
    raise ShambleError(
        f'For --people, {source.name} needs the columns {quoted(heading)} and "population".'
    )


def _facts(columns: list[Column], heading: str, numbers: NumberReader) -> PlaceFacts:
    sheet, by_key = numbers.sheet, {key(column.name): column for column in columns}
    labels = find_column(columns, heading, sheet)
    sizes = next(by_key[name] for name in POPULATION_HEADINGS if name in by_key)
    values, people = numbers.read(sizes, Expected.PEOPLE), dict[str | float, float]()
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        if not 0 < values[row] < np.inf:
            raise sizes.error(row, sheet, "is not a number of people.")
        if people.setdefault(comparable(labels.cells[row]), values[row]) != values[row]:
            raise labels.error(row, sheet, "has another population in an earlier row. Keep one.")
    names = by_key.get(f"{key(heading)}name") or by_key.get("name") or labels
    pairs = zip(labels.cells, names.cells, strict=True)
    return PlaceFacts(people, {comparable(label): as_text(name) for label, name in pairs})
