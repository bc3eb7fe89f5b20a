"""Reading the column of times, as numbers or as days of the calendar."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.data.counts.options import Reading
from shamble.data.tables.columns import Column, key
from shamble.data.tables.numbers import is_number
from shamble.data.tables.sheets import Cell, Sheet, as_cell, as_text
from shamble.data.tables.values import NumberReader, holds_numbers
from shamble.data.times.date_columns import in_century, read_days
from shamble.data.times.spellings import (
    MONTH_SHORT_YEAR,
    Date,
    Period,
    day_of,
    ordinal,
    read_moment,
)
from shamble.data.times.time_columns import (
    LAST_DAY,
    QUARTERS,
    is_dated,
    marks_first_days,
    season_year,
    time_kind,
    time_number,
    unlabelled,
)
from shamble.data.times.weeks import are_seasons, calendar_years, end_of, follow_cdc, unwrapped

NOT_A_TIME = "is not a time. Write a number, a date with its year, or a week such as 2020-W12."
SERIAL_DATE = re.compile(r"\d{5}(\.\d+)?")
DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


class Times(NamedTuple):
    values: Floats
    """Numbers, or for the calendar each date's ordinal."""
    unit: str
    """One of "number", "date", "week" and "month"."""
    day_first: bool | None = None
    cdc_weeks: bool = False
    are_starts: bool = False
    """Each is the first day of its period, and not the last."""
    word: str = "day"
    """What the numbers count."""
    scale: float = 1.0
    """How many of the model's units of time there are to each number as written."""
    origin: float = 0.0
    """Day 0 among numbers, if --start does not say."""

    @property
    def is_dated(self) -> bool:
        return self.unit != "number"

    def shown(self, value: float) -> str:
        return (
            date.fromordinal(int(value)).isoformat() if self.is_dated else f"{value / self.scale:g}"
        )

    def locate(self, flag: str, given: object) -> float:
        """The place on this axis of an option such as --start."""
        cell = as_cell(given)
        if not self.is_dated:
            if (number := time_number(cell)) is None:
                raise ShambleError(
                    Advice("The times are numbers, so {} must be one, not {}.", flag, quoted(given))
                )
            if flag == "--to" and 0 < number < self.origin / self.scale:  # in the following year
                number += {"week": 52, "month": 12}.get(self.word, 0)
            return number * self.scale
        moment = _moment(cell, "week" if self.unit == "week" else "date")
        found = None
        if isinstance(moment, Period):
            is_week = (moment.kind or self.unit) == "week"
            found = end_of(moment, is_week, self.cdc_weeks)
            if found and flag == "--from" and (self.are_starts or not is_week):
                found = found - timedelta(6) if is_week else found.replace(day=1)
        elif moment:
            options = {reading for reading in moment[:2] if isinstance(reading, datetime)}
            if len(options) > 1 and self.day_first is not None:
                options = options & {moment.day_first if self.day_first else moment.month_first}
            found = options.pop() if len(options) == 1 else None
            if found and moment.has_short_year and len(self.values):
                found = in_century(found, date.fromordinal(int(np.median(self.values))).year + 50)
        if found is None:
            raise ShambleError(
                Advice(
                    "{} must be a date such as 2020-03-21 or 2020-W12, not {}.", flag, quoted(given)
                )
            )
        return ordinal(found)


def read_times(columns: Sequence[Column], numbers: NumberReader, reading: Reading) -> Times:
    sheet = numbers.sheet
    column, kind = _joined(columns, sheet)
    moments = [_moment(cell, kind, sheet) for cell in column.cells]
    if 2 * sum(map(bool, moments)) < len(moments):
        return _read_numbers(column, numbers, reading)
    usual = (
        Date if 2 * sum(isinstance(moment, Date) for moment in moments) >= len(moments) else Period
    )
    for index, moment in enumerate(moments):
        if not isinstance(moment, usual):
            what = "date" if usual is Date else "week or month"
            raise column.error(index, sheet, f"is not a {what}, as the others are.")
    if usual is Period:
        return _read_periods(
            [m for m in moments if isinstance(m, Period)], kind, column, sheet, reading
        )
    dates = [moment for moment in moments if isinstance(moment, Date)]
    values, day_first = read_days(dates, column, sheet, reading.day_first)
    are_starts = reading.period_starts
    if are_starts is None:
        are_starts = not reading.count and _are_first_days(np.unique(values), column.name)
    unit = kind if are_starts and kind in ("week", "month") else "date"
    return Times(values, unit, day_first, reading.weeks == "cdc", are_starts)


def _are_first_days(days: Floats, heading: str) -> bool:
    kind = time_kind(heading)
    is_spaced = np.diff(days).min() > 1 if len(days) > 1 else kind in ("week", "month")
    if not is_spaced or LAST_DAY.search(key(heading)):
        return False
    dates = [date.fromordinal(int(day)) for day in days]
    weekdays = {moment.weekday() for moment in dates}
    are_mondays = weekdays == {calendar.MONDAY}
    if (
        marks_first_days(heading)
        or {moment.day for moment in dates} == {1}
        or (are_mondays and kind == "week")
    ):
        note(
            "period-starts",
            f"The dates in {quoted(heading)} are taken as the first days of their periods.",
            Advice("If they are the last, use {}.", "--period-ends"),
        )
        return True
    if len(dates) > 2 and (are_mondays or weekdays == {calendar.SUNDAY}):
        note(
            "period-ends",
            f"The dates are all {calendar.day_name[weekdays.pop()]}s, and are taken as the "
            "last days of their weeks.",
            Advice("If they are the first, use {}.", "--period-starts"),
        )
    return False


def _read_numbers(column: Column, numbers: NumberReader, reading: Reading) -> Times:
    bare = [unlabelled(cell) for cell in column.cells]
    for index, cell in enumerate(bare):
        if not is_number(cell):
            raise column.error(index, numbers.sheet, NOT_A_TIME)
    values = numbers.read(replace(column, cells=bare))
    said = time_kind(column.name) or time_kind(as_text(column.cells[0]))
    word = "hour" if "hour" in key(column.name) else said if said in DAYS_IN else "day"
    times = Times(values, "number", are_starts=bool(reading.period_starts), word=word)
    has_groups = any(
        not holds_numbers(column) and 1 < len({*column.cells}) <= len(column.cells) / 2
        for column in numbers.columns
    )
    # A line list's rows are in no order that would show where the numbers begin again.
    if (
        said
        and not reading.count
        and (counted_on := unwrapped(values, word, has_groups)) is not None
    ):
        first = counted_on.min()
        note(
            "numbers-wrap",
            f"The {word}s in {quoted(column.name)} begin again, and are counted on in the file's "
            f"order, from {first:g} to {counted_on.max():g}.",
        )
        times = times._replace(
            values=counted_on, origin=first - np.diff(np.unique(counted_on)).min()
        )
    if word == "day":
        return times
    if word in ("week", "month") and abs((reading.interval or 0) / DAYS_IN[word] - 1) < 0.02:
        scale = reading.interval or 1.0
        return times._replace(values=times.values * scale, scale=scale, origin=times.origin * scale)
    advice = Advice("For days, use {}.", f"--interval {DAYS_IN[word]:.3g}")
    note(
        "time-unit",
        f'The times are {word}s, so the model\'s rates are per {word}, and its "day" is one.',
        advice if word in ("week", "month") else "",
    )
    return times


def _joined(columns: Sequence[Column], sheet: Sheet) -> tuple[Column, str | None]:
    """Year and week, year and month, or year, month and day, as one column."""
    if len(columns) == 1:
        return columns[0], time_kind(columns[0].name) or ("date" if is_dated(columns[0]) else None)
    if len(columns) > 3:
        raise ShambleError(
            Advice("{} takes one column, or YEAR,WEEK, or YEAR,MONTH,DAY.", "--time")
        )
    if time_kind(columns[-1].name) == "year" or season_year(columns[-1].cells[0]):
        columns = columns[::-1]
    if QUARTERS.fullmatch(key(columns[1].name)):
        quarters = [f"q{as_text(cell)[-1:]}" for cell in columns[1].cells]
        cells = [f"{_as_part(y)} {q}" for y, q in zip(columns[0].cells, quarters, strict=True)]
        return replace(columns[0], cells=cells), "date"
    kind = "date" if columns[2:] else "month" if time_kind(columns[1].name) == "month" else "week"
    parts = [[*map(_as_part, column.cells)] for column in columns]
    if kind != "date" and all(map(str.isdecimal, parts[1])):
        parts[0] = _years(parts[0], [*map(int, parts[1])], kind)
    cells = ["-".join(row) for row in zip(*parts, strict=True)]
    joined = Column(",".join(column.name for column in columns), cells, columns[0].rows, 0)
    for index, cell in enumerate(cells):
        if not read_moment(cell):
            raise joined.error(index, sheet, f"is not a year and a {kind}.")
    return joined, kind


def _as_part(cell: Cell) -> str:
    number = time_number(cell)
    return as_text(cell if number is None else number)


def _years(cells: list[str], numbers: list[int], kind: str) -> list[str]:
    """The calendar's years, where the cells name seasons."""
    years = [season_year(cell) or 0 for cell in cells]
    if not all(years):
        years = [int(cell) if cell.isdecimal() else 0 for cell in cells]
        if not (all(years) and are_seasons(years, numbers, kind)):
            return cells
    return [*map(str, calendar_years(years, numbers, kind))]


def _moment(cell: Cell, kind: str | None, sheet: Sheet | None = None) -> Date | Period | None:
    """A date or period, including those that look like plain numbers under their heading."""
    text, found = as_text(cell), None
    if SERIAL_DATE.fullmatch(text) and kind in ("date", "week", "month"):
        found = (sheet or Sheet("", [])).epoch + timedelta(seconds=round(float(text) * 86400))
    elif not text.isdecimal():
        return read_moment(cell)
    elif len(text) == 8:
        found = day_of(int(text[:4]), int(text[4:6]), int(text[6:]))
    elif len(text) == 6 and kind in ("week", "month"):
        return Period(int(text[:4]), int(text[4:]), kind)
    return Date(found, found) if found else None


def _read_periods(
    periods: list[Period], kind: str | None, column: Column, sheet: Sheet, reading: Reading
) -> Times:
    kinds = {period.kind for period in periods} - {None}
    is_short = MONTH_SHORT_YEAR.fullmatch(as_text(column.cells[0]).casefold())
    if (
        is_short
        and kind != "month"
        and len({p.number for p in periods}) <= len({p.year for p in periods})
    ):
        raise column.error(0, sheet, "could be a month or a day. Write its year in full.")
    has_weeks = bool(reading.weeks) or max(period.number for period in periods) > 12
    is_week = "week" in kinds or (not kinds and (kind == "week" or (kind != "month" and has_weeks)))
    unit = "week" if is_week else "month"
    if not kinds and kind not in ("week", "month"):
        note("guessed-period", f"Times such as {column.cells[0]} are read as {unit}s.")
    is_cdc = is_week and (
        reading.weeks == "cdc" if reading.weeks else follow_cdc(periods, column, sheet)
    )
    ends = [end_of(period, is_week, is_cdc) for period in periods]
    if None in ends:
        raise column.error(ends.index(None), sheet, f"is not a {unit} of that year.")
    return Times(np.array([ordinal(end) for end in ends if end]), unit, None, is_cdc)


def given_start(times: Times, reading: Reading) -> float | None:
    """Day 0 on a file's own axis. Numbered days keep their numbers when day 0 is given a date."""
    if reading.start is None or (not times.is_dated and dated_start(reading)):
        return None
    return times.locate("--start", reading.start)


def dated_start(reading: Reading) -> date | None:
    if reading.start is None or time_number(as_cell(reading.start)) is not None:
        return None
    return date.fromordinal(
        int(Times(np.empty(0), "date", reading.day_first).locate("--start", reading.start))
    )
