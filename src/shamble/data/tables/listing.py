"""Long, plain lists such as links and coordinates, which may run to millions of lines."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.files import Input, decode
from shamble.common.words import counted, quoted
from shamble.data.tables.columns import Column
from shamble.data.tables.numbers import FOOTNOTE_MARKS, PATTERNS, RESPELT
from shamble.data.tables.sheets import (
    COMMENT_MARK,
    MAX_CELLS,
    Row,
    Sheet,
    as_text,
    refuse_other_formats,
)
from shamble.data.tables.table import named_in_a_model, note_titles, refuse_overflow
from shamble.data.tables.values import Expected, NumberReader
from shamble.data.tables.workbooks import is_workbook, read_sheets

COMMENT = re.compile(rf"(?m)^[ \t]*(?:{COMMENT_MARK}|%|//|```|sep=.$).*")
HASHTAG = re.compile(r"(?m)^[^#\n].*[,;\t]#\w")
"""If a label in a later column begins with #, then one in the first may."""
SPACED_COMMENT = re.compile(r"(?m)^[ \t]*(?:#(?!\w)|%|//|```|sep=.$).*")
FIELD = re.compile(r'"[^"]*"')
ATTRIBUTES = re.compile(r"(?m)[ ,\t]\{[^\n{]*\}$")
"""As NetworkX writes them after each link."""
FOOTNOTE = re.compile(r"(?i)source|note|.*:$")
LINES_SAMPLED, LINES_SEARCHED = 2000, 200_000
# Only an adjacency matrix is wide, and then it is square.
WIDE, MAX_COLUMNS = 200, 3000


class Listing(NamedTuple):
    sheet: Sheet
    """Without its rows."""
    cells: pd.DataFrame
    """Text, with "" for an empty cell, indexed by line. Titles and footers are left out."""
    comments: int
    decimal: str | None

    def numbers(
        self,
        column: int,
        what: str,
        low: float = 0,
        high: float = np.inf,
        are_degrees: bool = False,
    ) -> Floats:
        """As `NumberReader.read`, but for all the cells at once."""
        cells = self.cells[column]
        if re.search(r"[^0-9+eE-]", joined := "".join(cells)):
            mark = self._decimal_mark(column, are_degrees)
            if re.search(r"[^0-9.+eE-]" if mark == "." else r"[^0-9+eE-]", joined):
                cells = cells.str.translate(RESPELT).str.rstrip(FOOTNOTE_MARKS)
                cells = cells.where(cells.str.fullmatch(PATTERNS[mark].pattern), "")
                cells = cells.str.replace(rf"[^0-9{mark}+eE-]", "", regex=True).str.replace(
                    mark, "."
                )
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        if (wrong := ~((low <= values) & (values <= high) & np.isfinite(values))).any():
            line, cell = self.cells.index[wrong.argmax()], self.cells[column].iloc[wrong.argmax()]
            raise ShambleError(f"{self.name}, line {line}: {quoted(cell)} is not {what}.")
        return values

    def _decimal_mark(self, column: int, are_degrees: bool) -> str:
        """From the first lines, and the first that have any mark in this column."""
        if are_degrees:  # of latitude or longitude, which never reach a thousand
            return "," if "," in "".join(self.cells[column]) else "."
        marked = (
            self.cells[column].iloc[:: 1 + len(self.cells) // LINES_SEARCHED].str.contains("[.,]")
        )
        lines = self.cells.index[:LINES_SAMPLED].union(marked.index[marked][:LINES_SAMPLED])
        sample = self.cells.loc[lines]
        columns = [
            Column(f"column{place + 1}", [*sample[place]], [*lines], place + 1) for place in sample
        ]
        with named_in_a_model():
            return NumberReader(self.sheet, columns, self.decimal).decimal_mark(
                columns[column], Expected.PEOPLE
            )

    @property
    def name(self) -> str:
        return self.sheet.name

    def headed(self) -> tuple[list[str], "Listing"]:
        """The first line as lower-case headings, and the rest."""
        headings = [re.sub(r"[\W_]+", "", cell.casefold()) for cell in self.cells.iloc[0]]
        return headings, self._replace(cells=self.cells.iloc[1:])

    def refuse_overflow(self, headings: Sequence[str]) -> None:
        """The first line that has what could be thousands beyond the last heading."""
        width = max((place + 1 for place, heading in enumerate(headings) if heading), default=0)
        if 0 < width < self.cells.shape[1]:
            lines = self.cells[self.cells[width].str.fullmatch(r"\d{3}")].head(1)
            rows = [Row(line, [*filter(None, cells)]) for line, *cells in lines.itertuples()]
            refuse_overflow(self.sheet._replace(separator=self.sheet.separator or " "), rows, width)


def read_listing(file: Input, fewest_columns: int) -> Listing:
    content = file.read()
    if is_workbook(content):
        rows, separator = next(read_sheets(content, file.name, file.dialect)).rows, None
        comments = sum(row.is_comment for row in rows)
        kept = {row.number: [*map(as_text, row.cells)] for row in rows if not row.is_comment}
        cells = pd.DataFrame.from_dict(kept, orient="index").fillna("")
    else:
        text = re.sub("[\u00a0\u202f]", " ", decode(content, file.name, file.dialect.encoding))
        comment = SPACED_COMMENT if "#" in text and HASHTAG.search(text) else COMMENT
        text, comments = comment.subn("", text)
        cells, separator = _split(text, file.name, fewest_columns, file.dialect.decimal)
    sheet = Sheet(file.name, [], "line", separator)
    filled = cells.to_numpy() != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    cells.columns = range(cells.shape[1])
    cells = cells if cells.empty else _without_titles(cells, sheet)
    if cells.empty or cells.shape[1] < fewest_columns:
        raise ShambleError(
            f"{file.name} has no rows of {counted(fewest_columns, 'column')} or more."
        )
    return Listing(sheet, cells, comments, file.dialect.decimal)


def _split(
    text: str, name: str, fewest_columns: int, decimal: str | None
) -> tuple[pd.DataFrame, str | None]:
    """By pandas, which is far quicker than `text_sheet`. Also return the separator."""
    refuse_other_formats(text, name)
    text = ATTRIBUTES.sub("", text) if "}" in text else text
    lines = [
        FIELD.sub("x", line) for line in text[: 200 * LINES_SAMPLED].split("\n") if line.strip()
    ]
    lines = lines[:LINES_SAMPLED]
    common = (mark for mark in "\t;|," if sum(mark in line for line in lines) >= 0.3 * len(lines))
    common = (mark for mark in common if mark != decimal or not _is_spaced(lines))
    separator = next(common, None if fewest_columns > 1 or _is_spaced(lines) else "\x1f")
    has_one_width = len({len(line.split()) for line in lines}) == 1
    if separator == "\t" and has_one_width and len({line.count("\t") for line in lines}) > 1:
        separator = None  # tabs on some lines, and spaces on others
    ends = [FIELD.sub("x", line) for line in text[-5000:].split("\n")]
    width = max(len(line.split(separator)) for line in [*lines, *ends])
    if width > MAX_COLUMNS or (width > WIDE and width * text.count("\n") > MAX_CELLS):
        raise ShambleError(
            f"{name} has {width:,} columns, too many. It should have a line for each item, and not "
            "be a matrix."
        )
    try:
        cells = _read_whole(
            io.BytesIO(text.encode()),
            sep=separator or r"\s+",
            names=range(max(width, 1)),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
        problem = str(error).split("C error: ")[-1].strip()
        raise ShambleError(f"{name} cannot be split into columns: {problem}.") from None
    cells.index += 1
    if separator and re.search(r"[ \t](?:[,;|\t\n]|$)", text):
        cells = cells.apply(lambda column: column.str.strip())
    return cells, separator


def _read_whole(content: io.BytesIO, **options: Any) -> pd.DataFrame:
    """pandas only warns when it cuts a line short."""
    with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
        return pd.read_csv(content, **options)


def _is_spaced(lines: list[str]) -> bool:
    return sum(bool(re.match(r"\s*\S+\s+[\d.]", line)) for line in lines) >= 0.6 * len(lines)


def _without_titles(cells: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Leave out lines at either end that are prose, or have the wrong number of cells."""
    filled = (cells.to_numpy() != "").sum(axis=1)
    usual = Counter(filled[:LINES_SAMPLED].tolist()).most_common(1)[0][0]
    is_numeric = cells[0].iloc[:LINES_SAMPLED].str.fullmatch(r"[-+\d.,]+").mean() > 0.6

    ends_in_thousands = cells[usual - 1].iloc[1:LINES_SAMPLED].str.fullmatch(r"\d{3}|").all()

    def is_title(row: int, at_top: bool) -> bool:
        words = " ".join(cells.iloc[row]).split()
        is_prose = is_numeric and not re.fullmatch(r"[-+\d.,]+", words[0])
        if not at_top and re.fullmatch(r"(?i)totals?:?", words[0]):
            return True
        if at_top and is_prose and filled[row] == usual - 1 > 1 and ends_in_thousands:
            return False  # a heading, above numbers that a comma has split
        if filled[row] != usual:
            return at_top or is_prose or (len(words) > 2 and filled[row] == 1)
        below = cells.iloc[row + 1, 0] if row + 1 < len(cells) else "0"
        if at_top:
            return is_prose and not re.fullmatch(r"[-+\d.,]+", below)
        return is_prose and (len(words) > usual or bool(FOOTNOTE.match(words[0])))

    rows = range(len(cells))
    first = next((row for row in rows[:50] if not is_title(row, at_top=True)), 0)
    last = next((row for row in rows[::-1][:50] if not is_title(row, at_top=False)), rows[-1])
    note_titles(sheet, [*cells.index[:first], *cells.index[last + 1 :]])
    cells = cells.iloc[first : last + 1]
    return cells.loc[:, : np.flatnonzero((cells.to_numpy() != "").any(axis=0)).max(initial=0)]
