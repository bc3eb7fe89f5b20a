"""A column of dates as days of the calendar: their order, their century and their clock."""

from datetime import datetime, timedelta

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, note
from shamble.data.tables.columns import Column
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.times.spellings import LATEST_SHORT_YEAR, Date, day_of, ordinal

# Read in the wrong order, days become years, and a series grows hundreds of times as long.
MUCH_LONGER = 20
# Midnight from Moscow westwards. An earlier hour could as well be when a count was published.
EARLIEST_EVE = 21 / 24
# Midnight in New Zealand's summer.
EARLIEST_MIDNIGHT = 11 / 24


def read_days(
    dates: list[Date], column: Column, sheet: Sheet, day_first: bool | None
) -> tuple[Floats, bool | None]:
    """Each date's ordinal, and whether the day comes first, if that makes a difference."""
    if day_first is None and _is_year_first(dates):
        note("year-first", f"Dates such as {column.cells[0]} are read with the year first.")
        chosen = [date.year_first for date in dates]
    else:
        day_first = _date_order(dates, column, sheet) if day_first is None else day_first
        chosen = [date.month_first if day_first is False else date.day_first for date in dates]
    if None in chosen:
        order = "month" if day_first is False else "day"
        raise column.error(
            chosen.index(None), sheet, f"is not a date when the {order} comes first."
        )
    moments = _in_one_century([moment for moment in chosen if moment], dates)
    return _by_the_clock(np.array([*map(ordinal, moments)]), dates, column), day_first


def _is_year_first(dates: list[Date]) -> bool:
    def span(moments: list[datetime | None]) -> float:
        days = [moment.toordinal() for moment in moments if moment]
        return np.inf if None in moments else max(days) - min(days)

    own = span([date.year_first for date in dates])
    others = span([date.day_first for date in dates]), span([date.month_first for date in dates])
    return MUCH_LONGER * own < min(others)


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
                    "day-first",
                    f"Dates with dots, such as {column.cells[index]}, are read with the day first.",
                )
                return True
            one, other = (f"{day.day} {day:%B %Y}" for day in (date.day_first, date.month_first))
            raise column.error(
                index,
                sheet,
                f"could be {one} or {other}, and no other date says which.",
                Advice("Use {} or {}.", "--day-first", "--month-first"),
            )
    return None


def _in_one_century(moments: list[datetime], dates: list[Date]) -> list[datetime]:
    """Years of two digits are given the centuries that keep the series together."""
    if not any(date.has_short_year for date in dates):
        return moments
    if full := [m.year for m, date in zip(moments, dates, strict=True) if not date.has_short_year]:
        last = int(np.median(full)) + 50
    else:
        years = np.unique([moment.year for moment in moments])
        last = int(years[np.diff(years, append=years[0] + 100).argmax()])
    moved = [
        in_century(moment, last) if date.has_short_year else moment
        for moment, date in zip(moments, dates, strict=True)
    ]
    if not full and min(moved).year < LATEST_SHORT_YEAR // 100 * 100:
        note(
            "short-years",
            f"The years have two digits, and are read as beginning in {min(moved).year}.",
        )
    return moved


def in_century(moment: datetime, last_year: int) -> datetime:
    day = day_of(last_year - (last_year - moment.year) % 100, moment.month, moment.day)
    return datetime.combine(day, moment.time()) if day else moment


def _by_the_clock(values: Floats, dates: list[Date], column: Column) -> Floats:
    """Whole days, unless there are several counts a day: the hour of a report says nothing."""
    days, clock = np.floor(values), np.round(values % 1, 6)
    if not clock.any():
        return values
    zones = {date.zone for date in dates}
    is_eve, is_early = clock >= EARLIEST_EVE, clock <= 1 - EARLIEST_EVE
    is_utc = zones == {timedelta()} and np.allclose(clock * 48, np.round(clock * 48), 0, 1e-4)
    example = as_text(column.cells[int(is_eve.argmax())])
    if (is_eve | is_early).all() and is_eve.any():
        if is_utc or _unevenness(np.round(values), values) < _unevenness(days, values):
            note(
                "midnight",
                f"Times such as {example} are taken as the midnight that begins the next date.",
            )
            return np.round(values)
    elif is_utc and clock.min() >= EARLIEST_MIDNIGHT and np.ptp(clock) < 1.01 / 24:
        note(
            "utc-dates",
            f"Times such as {example} keep their dates in UTC. If they are midnights in Asia or "
            "Oceania, the local dates are a day later.",
        )
    whole, distinct = len(np.unique(days)), len(np.unique(values))
    if 2 * whole > distinct + 1 or whole == distinct:
        return days
    if None in zones:
        return values
    ahead = np.array([(date.zone or timedelta()) / timedelta(1) for date in dates])
    return values - (ahead - ahead[values.argmin()])


def _unevenness(days: Floats, values: Floats) -> int:
    gaps = np.diff(days[np.unique(values, return_index=True)[1]])
    return len(np.unique(gaps))
