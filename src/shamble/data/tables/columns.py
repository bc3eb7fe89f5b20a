"""Named columns of cells, each of which knows where in the file it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from shamble.common.diagnostics import Advice, Location, Sentence
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted, suggestion
from shamble.data.tables.sheets import Cell, Sheet, as_text
from shamble.data.times.spellings import plain

ABSENT = "\\N"
"""Stands in a spread column where the row belongs to another series."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Sequence[Cell]
    rows: Sequence[int]
    """The row of the file that holds each cell."""
    position: int
    headings: Sequence[str] = ()
    """In a wide file, the heading above each cell."""

    def keep(self, indices: Sequence[int]) -> Self:
        return replace(
            self,
            cells=[self.cells[i] for i in indices],
            rows=[self.rows[i] for i in indices],
            headings=[self.headings[i] for i in indices] if self.headings else (),
        )

    def place(self, index: int, sheet: Sheet) -> str:
        _, row, heading = self.location(index, sheet)
        is_headed = heading != f"column{self.position}"
        return f"{sheet.row_word} {row}, column {quoted(heading) if is_headed else self.position}"

    def error(self, index: int, sheet: Sheet, problem: str, *advice: Sentence) -> ShambleError:
        """An error that names a cell and quotes it, followed by what is wrong with it."""
        text = as_text(self.cells[index])
        cell = (
            f"{sheet.name}, {self.place(index, sheet)}: {quoted(text) if text else 'an empty cell'}"
        )
        return ShambleError(
            f"{cell} {problem}", *advice, code="bad-cell", location=self.location(index, sheet)
        )

    def location(self, index: int, sheet: Sheet) -> Location:
        return Location(
            sheet.name, self.rows[index], self.headings[index] if self.headings else self.name
        )


def key(name: str) -> str:
    """Names match whatever their case, accents, spaces, hyphens and underscores."""
    return re.sub(r"[\s_'-]+", "", plain(name))


def match_column(columns: Sequence[Column], name: str, sheet: Sheet) -> Column | None:
    found = [c for c in columns if c.name == name] or [
        c for c in columns if key(c.name) == key(name)
    ]
    if len(found) > 1:
        positions = listed(str(column.position) for column in found)
        raise ShambleError(
            f"{sheet.name}: columns {positions} are all called {quoted(name)}.",
            Advice(
                "Choose one by its number, as in {}.",
                f"--column {quoted(f'{name}={found[0].position}')}",
            ),
        )
    return found[0] if found else None


def find_column(columns: Sequence[Column], name: str, sheet: Sheet) -> Column:
    """By name, or else by its number counting from 1."""
    by_position = (column for column in columns if str(column.position) == name.strip())
    found = match_column(columns, name, sheet) or next(by_position, None)
    if found is None:
        advice = suggestion(name, (column.name for column in columns))
        raise ShambleError(f"{sheet.name} has no column {quoted(name)}. {advice}")
    return found
