"""Choosing the column of times, and reading it as numbers or as days of the calendar."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import listed, note, quoted
from shamble.data.tables.columns import Column, key
from shamble.data.tables.dates import (
    Date,
    Period,
    day_of,
    end_of_month,
    end_of_week,
    plain,
    read_moment,
)
from shamble.data.tables.numbers import is_missing, is_number, readings
from shamble.data.tables.sheets import Cell, Sheet, as_cell, as_text
from shamble.data.tables.values import NumberReader

TIME_WORDS = {
    "date": "date dates datum fecha data dato dt datetime timestamp daterep 日付 日期 дата",
    "week": "week weeks wk kw woche kalenderwoche meldewoche semaine semana settimana vecka "
    "epiweek isoweek yearweek mmwrweek",
    "day": "day days tag tage jour jours dia dias giorno dag time t zeit temps tiempo hour hours",
    "month": "month months monat mois mes mese maand manad",
    "year": "year years yr jahr meldejahr annee ano anno jaar ar isoyear epiyear mmwryear",
}
LABELLED_NUMBER = re.compile(r"(?:day|d|week|wk|w|kw|tag|jour|dia|t)[ ._]?(\d{1,5})", re.IGNORECASE)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def time_kind(heading: str) -> str | None:
    """Which of the `TIME_WORDS` a heading speaks of, if any."""
    words = re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100])))
    if not words or len(words) > 5 or {"per", "pro", "par", "por"} & set(words):
        return None
    for kind, known in TIME_WORDS.items():
        if any(w in known.split() and (len(w) > 2 or len(words) == 1 or w == "kw") for w in words):
            return kind
    return "date" if words[-1].endswith("datum") else None


def is_time(cell: Cell) -> bool:
    return is_number(cell) or bool(read_moment(cell) or LABELLED_NUMBER.fullmatch(as_text(cell)))


def is_dated(column: Column) -> bool:
    filled = [cell for cell in column.cells[:1000] if not is_missing(cell)]
    return bool(filled) and 2 * sum(bool(read_moment(cell)) for cell in filled) >= len(filled)


def guess_time_columns(columns: list[Column], sheet: Sheet) -> list[Column]:
    """Dates if there are any, else what a heading calls time, else a first column in step."""
    if dated := [column for column in columns if is_dated(column)]:
        if len(dated) > 1:
            names = listed(quoted(column.name) for column in dated)
            note(f"{names} all hold dates. The first is used; choose another with --time.")
        return dated[:1]
    named: dict[str | None, Column] = {}
    for column in sorted(columns, key=lambda column: len(column.name), reverse=True):
        kind, sample = time_kind(column.name), column.cells[:1000]
        # "7-day average" and "cases to date" speak of time, but do not keep step as time does.
        is_plain = key(column.name).isalpha() and len(column.name.replace("_", " ").split()) == 1
        keeps_step = is_plain or kind not in ("day", "date") or _runs_like_time(column)
        if kind and keeps_step and 2 * sum(map(is_time, sample)) >= len(sample):
            named[kind] = column
    for kinds in (
        ("year", "month", "day"),
        ("date",),
        ("day",),
        ("year", "week"),
        ("year", "month"),
    ):
        if all(kind in named for kind in kinds):
            return [named[kind] for kind in kinds]
    for kind in ("week", "month", "year"):
        if kind in named:
            return [named[kind]]
    first = next((column for column in columns if any(map(is_time, column.cells[:10]))), columns[0])
    if len(columns) > 1 and _numbers(first) and _is_sorted(first) and _keeps_step(first):
        note(f"{quoted(first.name)} is taken as the time. Choose another column with --time.")
        return [first]
    return []


def _runs_like_time(column: Column) -> bool:
    """In order, or else repeating in step, as in a file with a run of rows for each place."""
    if _is_sorted(column):
        return column.position == 1 or _keeps_step(column)
    return 2 * len(set(column.cells)) <= len(column.cells) and _keeps_step(column)


def _keeps_step(column: Column) -> bool:
    """Whether a column's values lie mostly in equal steps, as times do and counts seldom do."""
    gaps = np.diff(np.unique(_numbers(column))).round(9)
    return len(gaps) == 0 or 2 * np.unique(gaps, return_counts=True)[1].max() >= len(gaps)


def _is_sorted(column: Column) -> bool:
    gaps = np.diff(_numbers(column))
    return bool((gaps >= 0).all() or (gaps <= 0).all())


def _numbers(column: Column) -> list[float]:
    return [number for number in map(_number, column.cells) if number is not None]


def _number(cell: Cell) -> float | None:
    labelled = LABELLED_NUMBER.fullmatch(as_text(cell))
    point, comma = readings(labelled[1] if labelled else cell)
    return comma if point is None else point


class Times(NamedTuple):
    values: Floats
    """The numbers as written, or for the calendar each date's ordinal."""
    unit: str
    """One of "number", "date", "week" and "month"."""
    day_first: bool | None = None
    american_weeks: bool = False

    def locate(self, flag: str, given: object) -> float:
        """The place on this axis of an option such as --start."""
        cell = as_cell(given)
        if self.unit == "number":
            if (number := _number(cell)) is None:
                raise ShambleError(
                    f"The times are numbers, so {flag} must be one, not {quoted(given)}."
                )
            return number
        moment = _moment(cell, "week" if self.unit == "week" else "date")
        found = None
        if isinstance(moment, Period):
            is_week = (moment.kind or self.unit) == "week"
            found = _end_of(moment, is_week, self.american_weeks)
            if found and not is_week and flag == "--from":
                found = found.replace(day=1)
        elif moment:
            options = {each for each in moment[:2] if isinstance(each, datetime)}
            if len(options) > 1 and self.day_first is not None:
                options = options & {moment.day_first if self.day_first else moment.month_first}
            found = options.pop() if len(options) == 1 else None
        if found is None:
            raise ShambleError(
                f"{flag} must be a date such as 2020-03-21 or 2020-W12, not {quoted(given)}."
            )
        return _ordinal(found)


def read_times(
    columns: Sequence[Column], sheet: Sheet, numbers: NumberReader, day_first: bool | None
) -> Times:
    column, kind = _joined(columns, sheet)
    moments = [_moment(cell, kind) for cell in column.cells]
    if 2 * sum(map(bool, moments)) < len(moments):
        bare = [_unlabelled(cell) for cell in column.cells]
        for index, cell in enumerate(bare):
            if not is_number(cell):
                raise column.error(index, sheet, NOT_A_TIME)
        return Times(numbers.read(replace(column, cells=bare)), "number")
    usual = Date if 2 * sum(isinstance(each, Date) for each in moments) >= len(moments) else Period
    for index, moment in enumerate(moments):
        if not isinstance(moment, usual):
            raise column.error(
                index,
                sheet,
                f"is not a {'date' if usual is Date else 'week or month'}, as the others are.",
            )
    if usual is Date:
        return _read_dates([m for m in moments if isinstance(m, Date)], column, sheet, day_first)
    return _read_periods([m for m in moments if isinstance(m, Period)], kind, column, sheet)


NOT_A_TIME = "is not a time. Write a number, a date with its year, or a week such as 2020-W12."


def _unlabelled(cell: Cell) -> Cell:
    labelled = LABELLED_NUMBER.fullmatch(as_text(cell))
    return labelled[1] if labelled else cell


def _joined(columns: Sequence[Column], sheet: Sheet) -> tuple[Column, str | None]:
    """Year and week, year and month, or year, month and day, as one column."""
    if len(columns) == 1:
        return columns[0], time_kind(columns[0].name)
    if len(columns) > 3:
        raise ShambleError("--time takes one column, or YEAR,WEEK, or YEAR,MONTH,DAY.")
    if time_kind(columns[-1].name) == "year":
        columns = columns[::-1]
    kind = (
        "date"
        if len(columns) == 3
        else "month"
        if time_kind(columns[1].name) == "month"
        else "week"
    )
    rows = zip(*(column.cells for column in columns), strict=True)
    cells = ["-".join(as_text(_unlabelled(cell)) for cell in row) for row in rows]
    joined = Column(",".join(column.name for column in columns), cells, columns[0].rows, 0)
    for index, cell in enumerate(cells):
        if not read_moment(cell):
            raise joined.error(index, sheet, f"is not a year and a {kind}.")
    return joined, kind


def _moment(cell: Cell, kind: str | None) -> Date | Period | None:
    """A date or period, including those that look like plain numbers under their heading."""
    text = as_text(cell)
    if not text.isdecimal():
        return read_moment(cell)
    found = None
    if len(text) == 8:
        found = day_of(int(text[:4]), int(text[4:6]), int(text[6:]))
    elif len(text) == 6 and kind in ("week", "month"):
        return Period(int(text[:4]), int(text[4:]), kind)
    elif len(text) == 5 and kind == "date":
        found = SPREADSHEET_EPOCH + timedelta(int(text))
    return Date(found, found) if found else None


def _ordinal(moment: datetime) -> float:
    return moment.toordinal() + (moment - moment.replace(hour=0, minute=0, second=0)) / timedelta(1)


def _read_dates(dates: list[Date], column: Column, sheet: Sheet, day_first: bool | None) -> Times:
    if day_first is None:
        day_first = _date_order(dates, column, sheet)
    chosen = [date.month_first if day_first is False else date.day_first for date in dates]
    if None in chosen:
        order = "month" if day_first is False else "day"
        raise column.error(
            chosen.index(None), sheet, f"is not a date when the {order} comes first."
        )
    values = np.array([_ordinal(moment) for moment in chosen if moment])
    days = np.floor(values)
    # The hour at which a daily count was published is no part of the outbreak.
    several_a_day = 2 * len(np.unique(days)) <= len(np.unique(values)) + 1 and len(
        np.unique(days)
    ) < len(np.unique(values))
    return Times(values if several_a_day else days, "date", day_first)


def _date_order(dates: list[Date], column: Column, sheet: Sheet) -> bool | None:
    """Whether the day comes first, or None if it makes no difference."""
    only_day_first = sum(date.month_first is None for date in dates)
    only_month_first = sum(date.day_first is None for date in dates)
    if only_day_first or only_month_first:
        return only_day_first >= only_month_first
    for index, date in enumerate(dates):
        if date.day_first and date.month_first and date.day_first != date.month_first:
            if date.dotted:
                note(
                    f"Dates with dots, such as {column.cells[index]}, are read with the day first."
                )
                return True
            one, other = (f"{each.day} {each:%B %Y}" for each in (date.day_first, date.month_first))
            raise column.error(
                index,
                sheet,
                f"could be {one} or {other}, and no other date says which. "
                "Give --day-first or --month-first.",
            )
    return None


def _end_of(period: Period, is_week: bool, american: bool) -> datetime | None:
    return end_of_week(*period[:2], american) if is_week else end_of_month(*period[:2])


def _read_periods(periods: list[Period], kind: str | None, column: Column, sheet: Sheet) -> Times:
    kinds = {period.kind for period in periods} - {None}
    is_week = "week" in kinds or (
        not kinds and (kind == "week" or (kind != "month" and max(p.number for p in periods) > 12))
    )
    if not kinds and kind not in ("week", "month"):
        note(f"Times such as {column.cells[0]} are read as {'weeks' if is_week else 'months'}.")

    def ends(american: bool) -> list[datetime | None]:
        return [_end_of(period, is_week, american) for period in periods]

    def flaws(american: bool) -> tuple[int, int]:
        days = sorted({end for end in ends(american) if end})
        return ends(american).count(None), sum((b - a).days != 7 for a, b in pairwise(days))

    # The two calendars put week 53 in different years, so only one may fit without a hole.
    american = is_week and flaws(True) < flaws(False)
    if american:
        note("The weeks follow the US CDC's calendar, and end on Saturdays.")
    found = ends(american)
    if None in found:
        raise column.error(
            found.index(None), sheet, f"is not a {'week' if is_week else 'month'} of that year."
        )
    values = np.array([_ordinal(end) for end in found if end])
    return Times(values, "week" if is_week else "month", None, american)
