"""The rounds of a back-test, each of which sees the counts only as they stood before its day."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from shamble.common.errors import ShambleError, whole_number
from shamble.common.options import declared
from shamble.common.progress import Progress
from shamble.common.words import date_of, when
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import Reading, TimePoint
from shamble.data.counts.reader import OpenFiles
from shamble.data.times.axis import Times
from shamble.inference.fitting import fit
from shamble.inference.pairing import check_fittable, counts_for, observed_in, open_for
from shamble.inference.places.counts import PlaceCounts, PlaceFiles
from shamble.inference.places.job import PlacesJob
from shamble.inference.places.result import FitByPlace
from shamble.inference.planning import FitOptions
from shamble.inference.results.fit import Fit
from shamble.model.model import Model

MAX_ROUNDS = 200
ONLY_PLACE = ""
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
        return float(next(iter(self.places.counts.values())).days[-1] + self.later)


class Seen(NamedTuple):
    """What one round knew of each place, on the final counts' days, and what it made of it."""

    counts: Mapping[str, Counts]
    fit: Fit | FitByPlace

    @property
    def fits(self) -> Mapping[str, Fit]:
        return {ONLY_PLACE: self.fit} if isinstance(self.fit, Fit) else self.fit


class History:
    """The counts that one model observes: as they are now, and as they stood on any day."""

    def __init__(self, model: Model, data: Any, options: Mapping[str, Any]) -> None:
        self.model, self.data, self.options, self.asked = model, data, options, FitOptions(options)
        self.files: PlaceFiles | None = None
        self.tables: OpenFiles | None = None
        if self.asked.places.by is not None:
            self.files = PlaceFiles(model, data, self.asked.reading, self.asked.places)
            self.final = self.files.read()
        else:
            if not isinstance(data, Counts):
                check_fittable(model)
                self.tables = open_for(model, data, self.asked.reading)
            self.final = self._alone(None)
        self.calendar = self.final.counts[self.final.total or next(iter(self.final.counts))]

    def _alone(self, as_of: TimePoint | None) -> PlaceCounts:
        counts = (
            observed_in(self.model, self.tables.counts(as_of))
            if self.tables
            else counts_for(self.model, self.data, self.asked.reading)
        )
        return PlaceCounts({ONLY_PLACE: counts}, {ONLY_PLACE: (0, counts.days[0])}, {})

    def _as_it_stood(self, day: float) -> PlaceCounts:
        opened, zero = self.files or self.tables, self.calendar.day_zero
        if not (opened and opened.has_versions):
            return self.final
        eve = math.ceil(day) - 1
        as_of = zero + timedelta(eve) if zero else eve
        return self.files.read(as_of) if self.files else self._alone(as_of)

    def known_by(self, turn: Round) -> KnownCounts:
        stood = self._as_it_stood(turn.day)
        zero, final_zero = next(iter(stood.counts.values())).day_zero, self.calendar.day_zero
        later = (zero - final_zero).days if zero and final_zero else 0
        if not (known := stood.before(turn.day - later)).counts:
            raise ShambleError(f"Nothing had been counted before {when(turn.day, final_zero)}.")
        return KnownCounts(known, later)

    def fitted(
        self, known: KnownCounts, seed: int, threads: int | None, progress: Progress
    ) -> Seen:
        found: Fit | FitByPlace
        if self.files:
            job = PlacesJob(
                self.model, self.files, known.places, self.data, self.asked, seed, threads
            )
            found = job.run(progress)
        else:
            rest = {
                name: each for name, each in self.options.items() if name not in declared(Reading)
            }
            own = known.places.counts[ONLY_PLACE]
            found = fit(self.model, own, seed=seed, threads=threads, progress=progress, **rest)
        counts = known.places.counts.items()
        return Seen({place: each._shifted(-known.later) for place, each in counts}, found)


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
            first, last = (when(each, counts.day_zero) for each in counts.days[[1, -1]])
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
    return sorted({whole_number("rows", each, 2, length - 1) for each in chosen})


def _days(dates: Dates, counts: Counts) -> list[float]:
    """FIRST:LAST stands for one in each interval."""
    zero = counts.day_zero.toordinal() if counts.day_zero else 0
    axis, days = Times(counts.days + zero, "date" if zero else "number"), set[float]()
    given = dates.split(",") if isinstance(dates, str) else dates
    for each in given if isinstance(given, Iterable) else [given]:
        ends = each.split(":", 1) if isinstance(each, str) else [each]
        first, last = (axis.locate("--dates", ends[end]) - zero for end in (0, -1))
        steps = np.arange(min(MAX_ROUNDS, (last - first + 1e-9) // counts.interval) + 1)
        days |= {*np.round(first + counts.interval * steps, 9).tolist()}
    if not 1 <= len(days) <= MAX_ROUNDS:
        raise ShambleError(f"--dates must give from 1 to {MAX_ROUNDS} rounds, each range in order.")
    return sorted(days)
