"""Telling running totals from new counts, by their values."""

import numpy as np

from shamble.common.arrays import Floats

# As shares of the rows. A running total falls only when it is corrected, and new counts often.
SELDOM, OFTEN = 0.05, 0.15
# New counts rise a few times running by chance, but seldom for weeks.
FEWEST_RISES, LONGEST_UNBROKEN_GROWTH = 4, 20


def _changes(values: Floats) -> Floats:
    return np.diff(values[~np.isnan(values)])


def falls_often(values: Floats) -> bool:
    changes = _changes(values)
    return bool((changes < 0).sum() > OFTEN * len(changes))


def could_be_totals(values: Floats) -> bool:
    changes = _changes(values)
    return bool((changes > 0).sum() >= FEWEST_RISES and (changes < 0).mean() <= SELDOM)


def look_like_totals(values: Floats) -> bool:
    """Only early growth could pass for a total. It quickens, and does not last."""
    changes = _changes(values)
    return could_be_totals(values) and bool(
        changes[-1] < changes.max() / 4 or len(changes) >= LONGEST_UNBROKEN_GROWTH
    )
