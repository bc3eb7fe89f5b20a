"""A column of cells as numbers, with its decimal mark settled by evidence."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.data.tables.columns import Column
from shamble.data.tables.numbers import MARKS, is_missing, is_number, marks_shown, readings
from shamble.data.tables.sheets import Sheet


class Expected(Enum):
    """What a column holds, which may settle a number such as 1.200."""

    ANYTHING = auto()
    RATES = auto()
    """They are small, so it is 1.2."""
    PEOPLE = auto()
    """They are whole, so other columns' decimal points do not make it 1.2."""


def holds_numbers(column: Column) -> bool:
    filled = [cell for cell in column.cells if not is_missing(cell)]
    return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)


class NumberReader:
    def __init__(self, sheet: Sheet, columns: list[Column], decimal: str | None) -> None:
        if decimal is not None and decimal not in MARKS:
            raise ShambleError(
                Advice('{} must be "." or ",", not {}.', "--decimal", quoted(decimal))
            )
        self.sheet, self.columns, self.decimal = sheet, columns, decimal

    def read(self, column: Column, expected: Expected = Expected.ANYTHING) -> Floats:
        """NaN where a cell is missing."""
        mark = self.decimal_mark(column, expected)
        values = np.full(len(column.cells), np.nan)
        for index, cell in enumerate(column.cells):
            if is_missing(cell):
                continue
            value = readings(cell).given(mark)
            if value is None:
                clash = f" when {quoted(mark)} marks decimals" if is_number(cell) else ""
                advice = "Correct it, or leave the cell empty if the count is unknown."
                raise column.error(index, self.sheet, f"is not a number{clash}. {advice}")
            values[index] = value
        return values

    def amounts(self, columns: Sequence[Column], expected: Expected = Expected.ANYTHING) -> Floats:
        """By (row, column), where none may be missing or below 0."""
        found = []
        for column in columns:
            for index, cell in enumerate(column.cells):
                if not is_number(cell):
                    raise column.error(index, self.sheet, "is not a number.")
            found.append(values := self.read(column, expected))
            if (values < 0).any():
                raise column.error(int(values.argmin()), self.sheet, "is below 0.")
        return np.column_stack(found)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return marks_shown(cell for column in self.columns for cell in column.cells)

    def decimal_mark(self, column: Column, expected: Expected = Expected.ANYTHING) -> str:
        if self.decimal:
            return self.decimal
        if shown := marks_shown(column.cells):
            return min(
                shown, key=lambda mark: sum(readings(c).given(mark) is None for c in column.cells)
            )
        unsure = [index for index, cell in enumerate(column.cells) if readings(cell).ambiguous]
        if not unsure:
            return "."
        example = str(column.cells[unsure[0]])
        if len(self._marks_in_file) == 1:
            (mark,) = self._marks_in_file
            if not (expected is Expected.PEOPLE and mark in example):
                return mark
        if expected is Expected.RATES and "." in example:
            return "."
        point, comma = (f"{value or 0:,.15g}" for value in readings(example))
        # Between commas, "1,234" is English thousands, and a whole column of 1.234 is decimals.
        throughout = len(unsure) == sum(map(is_number, column.cells)) > 2
        if self.sheet.separator == "," and ("," in example or throughout):
            note(
                "decimal-mark",
                f"Numbers such as {quoted(example)} in {quoted(column.name)} are read as {point}.",
            )
            return "."
        raise column.error(
            unsure[0],
            self.sheet,
            f"could be {point} or {comma}, and nothing else in the file says which.",
            Advice("Use {} for the first, or {} for the second.", '--decimal "."', '--decimal ","'),
        )
