"""The rounds of a back-test, each of which sees the counts only as they stood before its day."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from shamble.common.errors import ShambleError, whole_number
from shamble.common.words import date_of, when
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import TimePoint
from shamble.data.times.axis import Times
from shamble.inference.counts_by_place import CountSource, PlaceCounts
from shamble.inference.members import FitOptions
from shamble.model.model import Model

MAX_ROUNDS = 200
Dates = TimePoint | Sequence[TimePoint]
RoundKey = int | float | date


class Round(NamedTuple):
    key: RoundKey
    """The number of rows that it sees; or its date, if it was chosen by one."""
    rows: int
    day: float


class KnownCounts(NamedTuple):
    places: PlaceCounts
    later: int
    """By how many days its day 0 follows that of the final counts."""

    @property
    def today(self) -> float:
        return float(self.places.first.days[-1] + self.later)


class History:
    """The counts that one model observes: as they are now, and as they stood on any day."""

    def __init__(self, model: Model, data: Any, asked: FitOptions) -> None:
        self.model, self.source = model, CountSource(model, data, asked.reading, asked.places)
        self.final = self.source.read()
        self.calendar = self.final.counts[self.final.total or next(iter(self.final.counts))]

    def known_by(self, turn: Round) -> KnownCounts:
        stood, final_zero = self.final, self.calendar.day_zero
        if self.source.has_versions:
            eve = math.ceil(turn.day) - 1
            stood = self.source.read(final_zero + timedelta(eve) if final_zero else eve)
        zero = stood.first.day_zero
        later = (zero - final_zero).days if zero and final_zero else 0
        if not (known := stood.before(turn.day - later)).counts:
            raise ShambleError(f"Nothing had been counted before {when(turn.day, final_zero)}.")
        return KnownCounts(known, later)


def choose_rounds(
    counts: Counts, rows: int | Sequence[int] | None, dates: Dates | None
) -> list[Round]:
    if len(counts.days) < 3:
        raise ShambleError("A back-test needs at least 3 rows: two to fit, and one to forecast.")
    if dates is None:
        return [Round(cut, cut, counts.days[cut]) for cut in _cuts(rows, counts)]
    if rows is not None:
        raise ShambleError("Give --rows or --dates, but not both.")
    rounds = []
    for day in _days(dates, counts):
        if not 2 <= (cut := int(np.searchsorted(counts.days, day))) < len(counts.days):
            first, last = (when(edge, counts.day_zero) for edge in counts.days[[1, -1]])
            raise ShambleError(
                f"A round needs two rows before it and one from it on, so --dates must be after "
                f"{first} and by {last}, and not {when(day, counts.day_zero)}."
            )
        rounds.append(Round(date_of(day, counts.day_zero) or day, cut, day))
    return rounds


def _cuts(rows: int | Sequence[int] | None, counts: Counts) -> list[int]:
    length = len(counts.days)
    usual = [max(2, length * quarters // 4) for quarters in (1, 2, 3)]
    chosen = usual if rows is None else np.ravel(rows).tolist()
    if not 1 <= len(chosen) <= MAX_ROUNDS:
        raise ShambleError(f"Give from 1 to {MAX_ROUNDS} numbers of rows to fit.")
    return sorted({whole_number("rows", number, 2, length - 1) for number in chosen})


def _days(dates: Dates, counts: Counts) -> list[float]:
    """FIRST:LAST stands for one in each interval."""
    zero = counts.day_zero.toordinal() if counts.day_zero else 0
    axis, days = Times(counts.days + zero, "date" if zero else "number"), set[float]()
    given = dates.split(",") if isinstance(dates, str) else dates
    for entry in given if isinstance(given, Iterable) else [given]:
        ends = entry.split(":", 1) if isinstance(entry, str) else [entry]
        first, last = (axis.locate("--dates", ends[end]) - zero for end in (0, -1))
        steps = np.arange(min(MAX_ROUNDS, (last - first + 1e-9) // counts.interval) + 1)
        days |= {*np.round(first + counts.interval * steps, 9).tolist()}
    if not 1 <= len(days) <= MAX_ROUNDS:
        raise ShambleError(f"--dates must give from 1 to {MAX_ROUNDS} rounds, each range in order.")
    return sorted(days)
