"""Whether a row is the total of the others, by its name or by its values."""

import re

import numpy as np

from shamble.common.arrays import Floats

NAME_OF_A_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totalt|totale|sum|summe|gesamt|all)\b.*", re.IGNORECASE
)

# A nation's row may hold a few cases that no region claims.
NEARLY = 0.05
# A slip in one of the parts, or a gap, must not hide it.
SHARE_OF_TIMES = 0.75
# Smaller counts add up to each other by chance.
FEWEST_IN_A_NEAR_TOTAL = 50


def total_among(values: Floats) -> int | None:
    """Of values by (row, time), with NaN for any gap."""
    sizes = np.nansum(values, axis=1)
    # The one that is most often the greatest, so that one wild count cannot take its place.
    known = np.nan_to_num(values)
    largest = int(((known == known.max(axis=0)) & (known > 0)).sum(axis=1).argmax())
    if (sizes > 0).sum() < 3 or sizes[largest] < FEWEST_IN_A_NEAR_TOTAL:
        return None
    whole, rest = values[largest], np.nansum(np.delete(values, largest, axis=0), axis=0)
    is_near = (np.abs(whole - rest) <= NEARLY * whole)[whole > 0]
    return largest if is_near.mean() > SHARE_OF_TIMES else None
