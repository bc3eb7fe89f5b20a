"""Any file of rows and columns as a grid of cells, before anything is known of its meaning."""

import csv
import io
import math
import re
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from shamble.common.errors import ShambleError
from shamble.data.tables.datasets import flattened
from shamble.data.tables.numbers import is_number
from shamble.data.times.spellings import read_moment

MAX_CELLS = 10_000_000
SEPARATORS = ("\t", ";", "|", ",", " ")
LINES_SAMPLED = 300
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell.
COMMENT_MARK = r"#(?!N/A|[A-Z/0]+[!?])"
# HTML or XML, JSON, PDF, GML and Pajek.
OTHER_FORMATS = re.compile(
    r"\s*(<[!?a-zA-Z]|[{\[]\s*[\"{\[]|%PDF|(Creator .*\s+)?graph\s*\[|\*[Vv]ertices)"
)
# Stripped as well as white space: zero-width spaces and direction marks from web pages.
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c"))

Cell = str | float | datetime
"""A spreadsheet's numbers and dates arrive as such, and so need no guessing."""


class MergedNumber(float):
    """A number in a merged cell, as the rows beneath its first see it."""


class Row(NamedTuple):
    number: int
    cells: list[Cell]
    is_comment: bool = False
    is_quoted: bool = False
    """Its line begins with a quotation mark."""

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    rows: list[Row]
    """Without empty rows, or empty cells at the end of a row."""
    row_word: str = "row"
    separator: str | None = None
    epoch: datetime = datetime(1899, 12, 30)
    """The date that a spreadsheet writes as 0."""


def frame_sheet(frame: Any) -> Sheet:
    """A pandas frame, or anything that makes one. An index counts if it has a name or dates."""
    if type(frame) is dict and all(
        isinstance(column, list | np.ndarray) for column in frame.values()
    ):
        columns = [
            column.tolist()
            if isinstance(column, np.ndarray) and column.dtype.kind in "iuf"
            else column
            for column in frame.values()
        ]
        is_plain = all(type(cell) in (int, float) for column in columns for cell in column)
        if (
            is_plain and len({len(column) for column in columns}) == 1
        ):  # spares the import of pandas
            return Sheet(
                "the table",
                make_rows(enumerate([[*frame], *zip(*columns, strict=True)]), "the table"),
            )

    import pandas as pd

    if hasattr(frame, "data_vars"):  # an xarray Dataset, such as one run from `simulate`
        frame = flattened(frame)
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
    return Sheet("the table", make_rows(enumerate(ends), "the table"))


def as_cell(value: Any) -> Cell:
    if isinstance(value, MergedNumber):
        return value
    if isinstance(value, datetime):
        if value.tzinfo:
            return value.isoformat()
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


def make_rows(lines: Iterator[tuple[int, Any]], name: str) -> list[Row]:
    rows, size = [], 0
    for number, values in lines:
        cells = [*map(as_cell, values)]
        if (size := size + len(cells)) > MAX_CELLS:
            raise ShambleError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit.")
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            is_comment = isinstance(cells[0], str) and bool(re.match(COMMENT_MARK, cells[0]))
            rows.append(Row(number, cells, is_comment))
    return rows


def refuse_other_formats(text: str, name: str) -> None:
    if OTHER_FORMATS.match(text):
        raise ShambleError(
            f"{name} is not a plain table, but a web page, JSON, PDF or the like. Save its table "
            "as CSV or xlsx."
        )


def text_sheet(text: str, name: str) -> Sheet:
    refuse_other_formats(text, name)
    # A comment's quotes need not balance.
    text = re.sub(r"(?m)^#.*", lambda line: line[0].replace('"', ""), text)
    sample = "\n".join(islice((line for line in text.split("\n") if line.strip()), LINES_SAMPLED))
    separator = max(SEPARATORS, key=lambda mark: _sense(sample, mark))
    try:
        rows = make_rows(_split(text, separator, name), name)
    except csv.Error as error:
        raise ShambleError(
            f"{name} cannot be split into cells: {error}. Is a quote left open?"
        ) from None
    lines = text.split("\n")
    rows = [
        row._replace(is_quoted=True) if lines[row.number - 1][:1] == '"' else row for row in rows
    ]
    return Sheet(name, rows, "line", separator)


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
