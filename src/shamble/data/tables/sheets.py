"""Any file of rows and columns as a grid of cells, before anything is known of its meaning."""

import csv
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

from shamble.common.errors import ShambleError
from shamble.common.files import decode
from shamble.common.words import note, quoted, suggestion
from shamble.data.tables.dates import read_moment
from shamble.data.tables.numbers import is_number

MAX_CELLS = 10_000_000
MAX_UNPACKED_MEGABYTES = 500
SEPARATORS = ("\t", ";", "|", ",", " ")
LINES_SAMPLED = 300
# Stripped as well as white space: zero-width spaces and direction marks from web pages.
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c"))

Cell = str | float | datetime
"""A spreadsheet's numbers and dates arrive as such, and so need no guessing."""


class Row(NamedTuple):
    number: int
    cells: list[Cell]
    is_comment: bool = False

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    rows: list[Row]
    """Without empty rows, or empty cells at the end of a row."""
    row_word: str = "row"
    separator: str | None = None


def read_sheets(
    content: bytes, name: str, wanted: str | None, encoding: str | None
) -> Iterator[Sheet]:
    """A text file's one sheet; or a workbook's `wanted` sheet, or else each in turn."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from _workbook(content, name, wanted)
    elif wanted is not None:
        raise ShambleError(f"{name} is a text file, so it has no sheets. Leave out --sheet.")
    else:
        yield _text(decode(content, name, encoding), name)


def frame_sheet(frame: Any) -> Sheet:
    """A pandas frame, or anything that makes one. An index counts if it has a name or dates."""
    import pandas as pd

    if hasattr(frame, "data_vars"):  # an xarray Dataset, such as one run from `simulate`
        frame = frame.squeeze(
            [name for name in frame.dims if name == "run" and frame.sizes[name] == 1], drop=True
        ).to_dataframe()
    try:
        frame = pd.DataFrame(frame)
    except (ValueError, TypeError) as error:
        raise ShambleError(f"The counts must be a file's name or a table: {error}") from None
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    lines = [list(frame.columns), *body]
    ends = ([c.end_time.date() if isinstance(c, pd.Period) else c for c in line] for line in lines)
    return Sheet("the table", _rows(enumerate(ends), "the table"))


def as_cell(value: Any) -> Cell:
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.time())
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    text = " ".join(str("" if value is None else value).translate(INVISIBLE).split())
    if text.startswith('="') and text.endswith('"'):  # how exports stop Excel from reformatting
        return text[2:-1]
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text.removeprefix("'")


def as_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _rows(lines: Iterator[tuple[int, Any]], name: str) -> list[Row]:
    rows, size = [], 0
    for number, values in lines:
        cells = [*map(as_cell, values)]
        if (size := size + len(cells)) > MAX_CELLS:
            raise ShambleError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit.")
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            is_comment = isinstance(cells[0], str) and bool(re.match("#(?!N/A)", cells[0]))
            rows.append(Row(number, cells, is_comment))
    return rows


def _text(text: str, name: str) -> Sheet:
    if re.match(r"\s*(<[!?a-zA-Z]|[{\[]\s*[\"{\[]|%PDF)", text):
        raise ShambleError(f"{name} is a web page, JSON or PDF. Save its table as CSV or xlsx.")
    # A comment's quotes need not balance.
    text = re.sub(r"(?m)^#.*", lambda line: line[0].replace('"', ""), text)
    sample = "\n".join(islice((line for line in text.split("\n") if line.strip()), LINES_SAMPLED))
    separator = max(SEPARATORS, key=lambda each: _sense(sample, each))
    try:
        return Sheet(name, _rows(_split(text, separator, name), name), "line", separator)
    except csv.Error as error:
        raise ShambleError(
            f"{name} cannot be split into cells: {error}. Is a quote left open?"
        ) from None


def _split(text: str, separator: str, name: str | None = None) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]*(#?)[ \t]*", r"\1", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 0
    for cells in reader:
        if name and reader.line_num > line + 1 and any(_swallows_rows(c, separator) for c in cells):
            raise ShambleError(f"{name}, line {line + 1}: a quote opens here and is not closed.")
        yield line + 1, cells
        line = reader.line_num


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(line[:1].isdigit() and separator in line for line in cell.split("\n")[1:])


def _sense(sample: str, separator: str) -> float:
    """How many rows this separator splits into whole numbers and dates."""
    sense = 0.0
    try:
        for _, cells in _split(sample, separator):
            figures = [as_cell(cell) for cell in cells[:50] if re.search(r"\d", cell)]
            if len(cells) > 1 and figures:
                sense += sum(is_number(c) or bool(read_moment(c)) for c in figures) / len(figures)
    except csv.Error:
        pass
    return sense * (0.6 if separator == " " else 1)  # labels and dates hold spaces too


def _workbook(content: bytes, name: str, wanted: str | None) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _inspect(zipfile.ZipFile(io.BytesIO(content)), name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = book.sheet_names
        for title in titles if wanted is None else [_choose_sheet(titles, wanted, name)]:
            grid = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            label = f"{name}, sheet {quoted(title)}" if len(titles) > 1 else name
            yield Sheet(label, _rows(enumerate(grid, start=1), label))
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise ShambleError(f"{name} cannot be opened as a spreadsheet: {error}") from None


def _inspect(archive: zipfile.ZipFile, name: str) -> None:
    """A workbook is read as a full grid, so one far-off cell could take all the memory."""
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 2**20:
        raise ShambleError(f"{name} unpacks to more than {MAX_UNPACKED_MEGABYTES} MB, the limit.")
    for entry in archive.namelist():
        if "worksheets/" in entry and entry.endswith(".xml"):
            columns, rows, sheet = 0, 0, archive.read(entry)
            if b' t="e"' in sheet:
                note(f"{name} has cells that show an error, such as #DIV/0!. They count as empty.")
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', sheet):
                column = sum((c - 64) * 26**i for i, c in enumerate(reversed(cell[1])))
                columns, rows = max(columns, column), max(rows, int(cell[2]))
            if columns * rows > MAX_CELLS:
                raise ShambleError(f"{name} spans more than {MAX_CELLS:,} cells, the limit.")


def _choose_sheet(titles: list[str], wanted: str, name: str) -> str:
    for title in titles:
        if title.casefold().split() == wanted.casefold().split():
            return title
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise ShambleError(f"{name} has no sheet {quoted(wanted)}. {suggestion(wanted, titles)}")
