"""Reading a matrix, long or square, and a list of people; with labels or without."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import listed, quoted
from shamble.data.groups.ages import breaks_of
from shamble.data.tables.columns import key
from shamble.data.tables.numbers import is_number, readings
from shamble.data.tables.sheets import Cell, Row, Sheet, as_text
from shamble.data.tables.table import (
    body_of,
    columns_of,
    named_in_a_model,
    open_file,
    refuse_overflow,
)
from shamble.data.tables.totals import NAME_OF_A_TOTAL, NEARLY
from shamble.data.tables.values import Expected, NumberReader

MAX_GROUPS = 2000
# In a long file, these headings are for those who are met, or for where people go.
COLUMN_HEADING = re.compile(
    r"tactee|^contacted|^contact(?:age|group|\.|$)|^cnt|^to|^dest|^target|^col|^j$"
)
PEOPLE_HEADING = re.compile(r"^(?:pop|people|persons|value|size|count$|number|n$|total)")
SEX = re.compile(r"m|f|(?:fe)?males?|(?:wo)?men")
PLACEHOLDER = re.compile(r"(?:V|X|col(?:umn)?|)_?(\d+)")


class Labelled(NamedTuple):
    labels: tuple[str, ...]
    """Empty if it has none."""
    values: Floats
    source: str


def _open(file: Input) -> tuple[Sheet, list[Row]]:
    sheet = next(open_file(file, file.dialect, is_one_of_several=True)[1])
    return sheet, _labels_first(body_of(sheet))


def _labels_first(rows: list[Row]) -> list[Row]:
    """If they stand in the last column, after nothing but numbers."""
    if rows[1:] and all(
        len(row.cells) == len(rows[0].cells) > 1
        and all(map(is_number, row.cells[:-1]))
        and not is_number(row.cells[-1])
        for row in rows[1:]
    ):
        return [row._replace(cells=[row.cells[-1], *row.cells[:-1]]) for row in rows]
    return rows


def _numbers(
    file: Input,
    sheet: Sheet,
    rows: Sequence[Row],
    places: Sequence[int],
    expected: Expected = Expected.PEOPLE,
) -> Floats:
    every = columns_of([""] * (max(places) + 1), rows)
    columns = [every[place] for place in places]
    with named_in_a_model():
        return NumberReader(sheet, columns, file.dialect.decimal).amounts(columns, expected)


def _meaningful(cells: Sequence[Cell]) -> tuple[str, ...]:
    """None are, if they only count up as R and pandas do."""
    labels = tuple(map(as_text, cells))
    numbers = [int(found[1]) if (found := PLACEHOLDER.fullmatch(label)) else -1 for label in labels]
    return () if numbers in ([*range(len(labels))], [*range(1, len(labels) + 1)]) else labels


@lru_cache(maxsize=32)
def read_matrix(file: Input) -> Labelled:
    sheet, rows = _open(file)
    width = max(len(row.cells) for row in rows)
    if _is_long(rows, width):
        return _from_pairs(file, sheet, rows, width)
    if width > MAX_GROUPS + 1:
        raise ShambleError(f"{file.name} has more than {MAX_GROUPS:,} columns, which is the limit.")
    # A heading is in words, or has an empty corner, or is one row too many.
    first = rows[0].cells
    has_side = len(rows) > 1 and not all(is_number(row.cells[0]) for row in rows[1:])
    is_worded = not all(is_number(cell) or cell == "" for cell in first[has_side:])
    has_side |= (
        first[0] == ""
        or (is_worded and len(rows) == width)
        or len(first) == width - 1 == len(rows) - 1
    )
    has_top = is_worded or first[0] == "" or len(rows) == width - has_side + 1
    body, size = rows[has_top:], width - has_side
    if len(body) != size:
        raise ShambleError(
            f"{file.name} has {len(body)} rows of {size} numbers, but a matrix must be square."
        )
    values = _numbers(file, sheet, body, range(has_side, width), expected=Expected.RATES)
    across = _meaningful(first[-size:]) if has_top else ()
    down = _meaningful([row.cells[0] for row in body]) if has_side else ()
    if across and down:
        values = values[:, _places(down, across, file.name)]
    return Labelled(down or across, values, file.name)


def _places(wanted: Sequence[str], given: Sequence[str], name: str) -> list[int]:
    """R rewrites a heading such as 5-9 as X5.9, so ages are matched as ages."""
    ours, theirs = (breaks_of(labels) or [*map(key, labels)] for labels in (wanted, given))
    if len({*ours}) < len(ours) or {*ours} != {*theirs}:
        raise ShambleError(
            f"{name} must name each group once in its rows and once in its columns, but they are "
            f"{listed(wanted)}; and {listed(given)}."
        )
    return [[*theirs].index(label) for label in ours]


def _is_long(rows: Sequence[Row], width: int) -> bool:
    body = rows[1:]
    if width not in (3, 4) or not body:
        return False
    has_two_labels = not any(
        is_number(row.cell(width - 3)) or is_number(row.cell(width - 2)) for row in body
    )
    has_repeats = len({row.cell(width - 3) for row in body}) < len(body) > width
    return has_two_labels or has_repeats


def _from_pairs(file: Input, sheet: Sheet, rows: Sequence[Row], width: int) -> Labelled:
    """A pair that is not listed is 0."""
    has_heading, ends = not is_number(rows[0].cell(width - 1)), [width - 3, width - 2]
    if has_heading and [
        bool(COLUMN_HEADING.search(key(as_text(rows[0].cell(end))))) for end in ends
    ] == [True, False]:
        ends.reverse()
    body = rows[has_heading:]
    pairs = [(as_text(row.cell(ends[0])), as_text(row.cell(ends[1]))) for row in body]
    places = {
        label: place
        for place, label in enumerate(dict.fromkeys(label for pair in pairs for label in pair))
    }
    if len(places) > MAX_GROUPS:
        raise ShambleError(f"{sheet.name} has more than {MAX_GROUPS:,} groups, which is the limit.")
    values, seen = np.zeros((len(places),) * 2), dict[tuple[str, str], int]()
    rates = _numbers(file, sheet, body, [width - 1], expected=Expected.RATES)[:, 0]
    for row, pair, value in zip(body, pairs, rates, strict=True):
        if (earlier := seen.setdefault(pair, row.number)) != row.number:
            raise ShambleError(
                f"{sheet.name}, {sheet.row_word} {row.number}: {listed(map(quoted, pair))} are "
                f"paired already in {sheet.row_word} {earlier}. Give each setting or country a "
                "file of its own."
            )
        values[places[pair[0]], places[pair[1]]] = value
    return Labelled(tuple(places), values, sheet.name)


@lru_cache(maxsize=32)
def read_people(file: Input) -> Labelled:
    """A column of numbers, with any labels before it. Men and women are added up."""
    sheet, rows = _open(file)
    if (
        len(rows) <= 2 and len(rows[-1].cells) > 2 and all(map(is_number, rows[-1].cells))
    ):  # across the page
        labels = tuple(map(as_text, rows[0].cells)) if rows[1:] else ()
        return Labelled(
            labels, _numbers(file, sheet, rows[-1:], range(len(rows[-1].cells)))[0], file.name
        )
    headings = (
        [] if is_number(rows[0].cells[-1]) else [key(as_text(cell)) for cell in rows[0].cells]
    )
    body = _without_totals(sheet, rows[bool(headings) :])
    width = max((len(row.cells) for row in body), default=0)
    if not 0 < len(body) <= MAX_GROUPS:
        raise ShambleError(f"{file.name} must list from 1 to {MAX_GROUPS:,} groups.")
    first = int(
        width > 2
        and (len(headings) < width or headings[0] == "")
        and not _meaningful([row.cells[0] for row in body])
    )
    if (
        headings
        and not first
        and not (PEOPLE_HEADING.match(headings[0]) or SEX.fullmatch(headings[0]))
    ):
        refuse_overflow(sheet, body, max(len(headings), 2))  # else R has named its rows
    headings = [""] * (width - len(headings)) + headings
    columns = _columns_of_people(headings, first + (width > 1), file.name)
    labels = tuple(as_text(row.cells[first]) for row in body) if width > 1 else ()
    if len({*labels}) < len(labels):
        again = next(label for place, label in enumerate(labels) if label in labels[:place])
        raise ShambleError(f"{file.name} lists {quoted(again)} twice. Keep one year and one place.")
    return Labelled(labels, _numbers(file, sheet, body, columns).sum(axis=1), file.name)


def _without_totals(sheet: Sheet, rows: Sequence[Row]) -> list[Row]:
    """A name such as "All Saints" only begins like a total's, so its size must agree too."""
    names = [as_text(row.cells[0]).casefold() for row in rows]
    is_named = np.array([bool(NAME_OF_A_TOTAL.fullmatch(name)) for name in names], bool)
    is_plain = is_named & np.array([not name.startswith("all ") for name in names], bool)
    sizes = np.array([max(filter(None, readings(row.cells[-1])), default=0) for row in rows])
    others = sizes[~is_plain].sum() - sizes
    is_total = is_plain | (is_named & (np.abs(sizes - others) <= NEARLY * others))
    for row in compress(rows, is_total):
        note("total-row", f"{sheet.name}: left out {quoted(row.cells[0])}, which is a total.")
    return [*compress(rows, ~is_total)]


def _columns_of_people(headings: Sequence[str], first: int, name: str) -> list[int]:
    others = range(first, len(headings))
    named = [place for place in others if PEOPLE_HEADING.match(headings[place])]
    sexes = [place for place in others if SEX.fullmatch(headings[place])]
    for found, count in (([*others], 1), (named, 1), (sexes, 2)):
        if len(found) == count:
            return found
    raise ShambleError(
        f'{name} has several columns beside its groups. Head the right one "people".'
    )
