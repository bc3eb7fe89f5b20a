"""Finding times that look mistyped."""

from collections.abc import Iterator

import numpy as np

from shamble.common.arrays import Flags
from shamble.common.diagnostics import Diagnostic
from shamble.common.words import quoted, rounded
from shamble.data.tables.columns import Column
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.times.axis import Times

# In usual intervals. A mistyped month is 30 in a daily file, and a mistyped year 52 in a weekly.
FAR = 25
# The share of the times that may be outliers.
FEW = 0.25
FEWEST_TIMES = 3


def outlying_times(times: Times, time: Column, sheet: Sheet, kept: Flags) -> Iterator[Diagnostic]:
    """A few times far from the rest, or far from their place in a file that is in order."""
    values, time = times.values[kept], time.keep([*np.flatnonzero(kept)])
    distinct = np.unique(values)
    if len(distinct) < FEWEST_TIMES:
        return
    gaps = np.diff(distinct)
    far, widest = FAR * np.quantile(gaps, 0.5, method="lower"), gaps.argmax()
    fewer, rest = sorted((distinct[: widest + 1], distinct[widest + 1 :]), key=len)
    row = None
    if len(fewer) <= max(1, FEW * len(distinct)) and gaps[widest] > max(far, np.ptp(rest) / 2):
        row, distance = int(np.isin(values, fewer).argmax()), gaps[widest]
    elif len(distinct) == len(values):
        steps = np.diff(values) * (np.sign(np.diff(values)).sum() >= 0 or -1)
        is_jolt = (np.abs(steps[:-1]) > far) & (np.abs(steps[:-1] + steps[1:]) < far)
        if is_jolt.any() and (steps < 0).mean() <= FEW:
            row, distance = int(is_jolt.argmax()) + 1, abs(steps[is_jolt.argmax()])
    if row is not None:
        yield Diagnostic(
            "outlying-time",
            f"{sheet.name}, {time.place(row, sheet)}: {quoted(as_text(time.cells[row]))} is "
            f"{rounded(distance / times.scale)} {times.word}s from the times around it. If it is "
            "mistyped, correct it.",
            location=time.location(row, sheet),
        )
