"""Numbers such as -99, which stand for an unknown count."""

import re

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.common.words import counted
from shamble.data.tables.columns import Column
from shamble.data.tables.sheets import MergedNumber
from shamble.data.tables.values import NumberReader

CODE = re.compile(r"-(9{2,}|9+[78]|8{2,}|7{2,}|6{3,})|9{3,}")

SMALL_CODES = (-1, -9)

# A row of nines is a code only if no count comes near it.
FAR_ABOVE = 20


def read_values(column: Column, numbers: NumberReader, is_part: bool) -> Floats:
    """Counts, with NaN in place of the numbers that stand for an unknown one."""
    for index, cell in enumerate(column.cells):
        if isinstance(cell, MergedNumber):
            problem = "is one cell merged over several rows. Put the count in one of them."
            raise column.error(index, numbers.sheet, problem)
    values = numbers.read(column)
    negative = np.unique(values[values < 0])
    codes = [v for v in negative if CODE.fullmatch(f"{v:g}") and (is_part or len(negative) <= 2)]
    if is_part and len(negative) == 1 and negative[0] in SMALL_CODES:
        codes = [negative[0]]
    second, largest = [0, 0, *np.unique(values[values > 0])][-2:]
    if second and CODE.fullmatch(f"{largest:.0f}") and largest > FAR_ABOVE * second:
        codes.append(largest)
    if (is_code := np.isin(values, codes)).any():
        first = int(is_code.argmax())
        note(
            "missing-code",
            f"{numbers.sheet.name}, {column.place(first, numbers.sheet)}: {values[first]:g} is "
            f"taken as a code for an unknown count, in {counted(is_code.sum(), 'cell')}.",
        )
        values[is_code] = np.nan
    if is_part and (is_negative := values < 0).any():
        first = int(is_negative.argmax())
        note(
            "negative-part",
            f"{numbers.sheet.name}, {column.place(first, numbers.sheet)}: {values[first]:g} is "
            "added in, as a correction. If it stands for an unknown count, empty the cell.",
        )
    return values
