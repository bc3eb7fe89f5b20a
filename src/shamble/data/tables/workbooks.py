"""Spreadsheets, as the sheets that a person who opened them would see."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.files import Dialect, decode
from shamble.common.words import listed, quoted, suggestion
from shamble.data.tables.sheets import MAX_CELLS, MergedNumber, Sheet, make_rows, text_sheet

MAX_UNPACKED_MEGABYTES = 500
MACINTOSH_EPOCH = datetime(1904, 1, 1)
# How xlsx, ods and xls each say that they count from it.
COUNTS_FROM_1904 = re.compile(
    rb"""date1904=["'](1|true)|null-date [^>]*date-value="1904|\x22\x00\x02\x00\x01\x00"""
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, name: str, dialect: Dialect) -> Iterator[Sheet]:
    """A text file's one sheet; or the sheet that is named, or else each visible one in turn."""
    wanted = None if dialect.sheet is None else str(dialect.sheet)
    if is_workbook(content):
        yield from _workbook(content, name, wanted)
    elif wanted is not None:
        raise ShambleError(
            f"{name} is a text file, so it has no sheets.", Advice("Leave out {}.", "--sheet")
        )
    else:
        yield text_sheet(decode(content, name, dialect.encoding), name)


def _workbook(content: bytes, name: str, wanted: str | None) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        settings = _inspect(content, name) if content.startswith(b"PK") else content[: 2**16]
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = book.sheet_names
        hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
        visible = [title for title in titles if title not in hidden]
        if hidden and wanted is None:
            note(
                "hidden-sheets",
                Advice(
                    "Passed over the hidden {}, which {} can name.",
                    listed(map(quoted, hidden)),
                    "--sheet",
                ),
            )
        for title in visible if wanted is None else [_choose_sheet(visible, hidden, wanted, name)]:
            page = book.get_sheet_by_name(title)
            grid = page.to_python(skip_empty_area=False)
            _fill_merged(grid, page.merged_cell_ranges or ())
            label = f"{name}, sheet {quoted(title)}" if len(titles) > 1 else name
            sheet = Sheet(label, make_rows(enumerate(grid, start=1), label))
            yield (
                sheet._replace(epoch=MACINTOSH_EPOCH)
                if COUNTS_FROM_1904.search(settings)
                else sheet
            )
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise ShambleError(f"{name} cannot be opened as a spreadsheet: {error}") from None


def _fill_merged(grid: list[list[Any]], ranges: Sequence[Any]) -> None:
    """A cell merged downwards belongs to each of its rows. One merged across is a heading."""
    for (top, column), (bottom, _) in ranges:
        if top < len(grid) and column < len(grid[top]):
            value = grid[top][column]
            for row in grid[top + 1 : bottom + 1]:
                row[column] = MergedNumber(value) if isinstance(value, int | float) else value


def _inspect(content: bytes, name: str) -> bytes:
    """The workbook's settings. It is read as a full grid, so a far-off cell is refused first."""
    archive, settings = zipfile.ZipFile(io.BytesIO(content)), b""
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 2**20:
        raise ShambleError(f"{name} unpacks to more than {MAX_UNPACKED_MEGABYTES} MB, the limit.")
    for entry in archive.namelist():
        if entry in ("xl/workbook.xml", "content.xml"):
            settings = archive.read(entry)
        elif "worksheets/" in entry and entry.endswith(".xml"):
            columns, rows, sheet = 0, 0, archive.read(entry)
            if b' t="e"' in sheet:
                note(
                    "error-cells",
                    f"{name} has cells that show an error, such as #DIV/0!. They count as empty.",
                )
            for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', sheet):
                column = sum((c - 64) * 26**i for i, c in enumerate(reversed(cell[1])))
                columns, rows = max(columns, column), max(rows, int(cell[2]))
            if columns * rows > MAX_CELLS:
                raise ShambleError(f"{name} spans more than {MAX_CELLS:,} cells, the limit.")
    return settings


def _choose_sheet(visible: list[str], hidden: list[str], wanted: str, name: str) -> str:
    """A number counts the tabs that can be seen."""
    for title in (*visible, *hidden):
        if title.casefold().split() == wanted.casefold().split():
            return title
    if wanted.isdecimal() and 1 <= int(wanted) <= len(visible):
        return visible[int(wanted) - 1]
    raise ShambleError(f"{name} has no sheet {quoted(wanted)}. {suggestion(wanted, visible)}")
