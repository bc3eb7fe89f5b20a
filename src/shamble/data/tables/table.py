"""Opening any file or frame, and finding its table among titles and notes."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.files import Dialect, Input, read_bytes
from shamble.common.words import counted, quoted
from shamble.data.tables.columns import Column
from shamble.data.tables.numbers import is_number
from shamble.data.tables.sheets import Cell, Row, Sheet, as_text, frame_sheet
from shamble.data.tables.workbooks import is_workbook, read_sheets
from shamble.data.times.spellings import read_moment

MAX_MEGABYTES = 100


class Source(NamedTuple):
    name: str
    content: bytes = b""
    sha256: str = ""


def open_file(
    data: Any, dialect: Dialect, is_one_of_several: bool = False
) -> tuple[Source, Iterator[Sheet]]:
    if not isinstance(data, str | os.PathLike | Input):
        return Source("the table"), iter([frame_sheet(data)])
    name = data.name if isinstance(data, Input) else str(data)
    content = data.read() if isinstance(data, Input) else read_bytes(data, MAX_MEGABYTES)
    if is_one_of_several and not is_workbook(content):
        dialect = dialect._replace(sheet=None)
    return Source(name, content, hashlib.sha256(content).hexdigest()), read_sheets(
        content, name, dialect
    )


def body_of(sheet: Sheet) -> list[Row]:
    """Without comments, or any title or notes, which are narrower than the table."""
    rows = [row for row in sheet.rows if not row.is_comment]
    numeric = [place for place, row in enumerate(rows) if any(map(is_number, row.cells))]
    if not numeric:
        raise ShambleError(f"{sheet.name} has no numbers.")
    width = int(np.median([len(rows[place].cells) for place in numeric]) + 0.5)
    wide = [
        place
        for place, row in enumerate(rows)
        if len(row.cells) >= min(2, width) or is_number(row.cells[0])
    ]
    first, end = wide[0], max({*wide} & {*numeric}) + 1
    note_titles(sheet, [row.number for row in (*rows[:first], *rows[end:])])
    return rows[first:end]


def note_titles(sheet: Sheet, skipped: Sequence[int]) -> None:
    if skipped:
        what = f"{counted(len(skipped), sheet.row_word)} of titles or notes"
        note(
            "titles-skipped",
            f"{sheet.name}: left out {what}, such as {sheet.row_word} {skipped[0]}.",
        )


def columns_of(headings: Sequence[Cell], body: Sequence[Row]) -> list[Column]:
    """One with no heading is called column1, column2 and so on."""
    width = max([len(headings), *(len(row.cells) for row in body)])
    names = [*map(as_text, headings), *[""] * (width - len(headings))]
    numbers = [row.number for row in body]
    return [
        Column(name or f"column{place + 1}", [row.cell(place) for row in body], numbers, place + 1)
        for place, name in enumerate(names)
    ]


def refuse_overflow(sheet: Sheet, body: Sequence[Row], width: int) -> None:
    """A number beyond the last heading is probably the end of one such as 1,200."""
    for row in body:
        inside, beyond = row.cells[:width], row.cells[width:]
        has_figures = any(is_number(cell) or read_moment(cell) for cell in inside)
        if sheet.separator and has_figures and any(map(is_number, beyond)):
            raise ShambleError(
                f"{sheet.name}, line {row.number}: there are {len(row.cells)} cells under a header "
                f"of {width}. If a cell holds {quoted(sheet.separator)}, put the cell in quotes."
            )


@contextmanager
def named_in_a_model(lead: str = "") -> Iterator[None]:
    """Errors then give a model file's keys, in place of the command line's flags."""
    try:
        yield
    except ShambleError as error:
        sentences = (
            s.template.format(*map(_as_key, s.blanks)) if isinstance(s, Advice) else s
            for s in error.diagnostic.sentences
        )
        code, location = error.diagnostic.code, error.diagnostic.location
        raise ShambleError(lead, *sentences, code=code, location=location) from None


def _as_key(blank: str) -> str:
    if not blank.startswith("--"):
        return blank
    key, _, value = blank.removeprefix("--").partition(" ")
    key, value = key.replace("-", "_"), value.strip('"')
    if key == "column":
        value = value.partition("=")[2]
    return f'{key} = "{value}"' if value and key != "where" else f"the key {key}"
