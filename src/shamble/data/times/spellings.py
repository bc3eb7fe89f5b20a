"""Dates, weeks and months as people write them."""

import calendar
import re
import unicodedata
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from string import ascii_lowercase
from typing import NamedTuple

MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "jan febr mrz apr may jun jul aug sept okt nov dez",
)
LATEST_SHORT_YEAR = 2049
WEEK = r"(?:w|wk|week|kw|s|se|sem|ew|v)\.? ?"
CLOCK = re.compile(
    r"(?:t|,? |,? at )(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]\.?m\.?)?"
    r" ?(?:(?P<utc>z|utc|gmt)|[a-z]{1,3}t|uhr|(?P<hours>[-+]\d\d):?(?P<minutes>\d\d)?)?$"
)
YEAR_FIRST = re.compile(r"(\d{4})[-/. 年년] ?(\d\d?)[-/. 月월] ?(\d\d?)[.日일]?")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
YEAR_WEEK = re.compile(rf"(?P<year>\d{{4}})[-/ _,]* ?{WEEK}(?P<week>\d\d?)")
WEEK_YEAR = re.compile(rf"{WEEK}(?P<week>\d\d?)[-/ _,.]+(?P<year>\d{{4}})")
YEAR_PART = re.compile(r"(?P<year>\d{4})[-/_ m](?P<part>\d\d?)")
PART_YEAR = re.compile(r"(?P<part>\d\d?)[-/](?P<year>\d{4})")
QUARTER = re.compile(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
MONTH_SHORT_YEAR = re.compile(r"([a-z]{3,4})-(\d\d)")
DATE_RANGE = re.compile(r"(?:.*\d.* (?:to|-|bis|au) |\d{4}-\d\d-\d\d/|\d\d?-(?=\d\d? [a-z]))(.+)")
"""It stands for its last day."""
WORDY = re.compile(r"[\w .,/'-]+")
FILLERS = frozenset({"st", "nd", "rd", "th", "er", "of", "de", "del"})
WEEKDAYS = frozenset(
    name[:length]
    for name in ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
    for length in (3, 4, 5, 9)
)


class Date(NamedTuple):
    """The two readings differ only for a date such as 03/04/2020."""

    day_first: datetime | None
    month_first: datetime | None
    dotted: bool = False
    has_short_year: bool = False
    year_first: datetime | None = None
    """A third reading, of a date such as 20-03-04."""
    zone: timedelta | None = None
    """How far its clock is ahead of UTC, if it says."""


class Period(NamedTuple):
    """A numbered week or month. For 2019-11 the kind is None, and the header must decide."""

    year: int
    number: int
    kind: str | None


@lru_cache(maxsize=2**16)
def read_moment(cell: object) -> Date | Period | None:
    if isinstance(cell, datetime):
        return Date(cell, cell)
    if not isinstance(cell, str) or not 5 <= len(cell) <= 60 or cell.isdigit():
        return None
    text = plain(cell).replace("–", "-").replace("‑", "-").rstrip("*†‡ ")
    if match := QUARTER.fullmatch(text):
        return _either(end_of_month(int(match[1] or match[4]), 3 * int(match[2] or match[3])))
    if (match := MONTH_SHORT_YEAR.fullmatch(text)) and (month := month_number(match[1])):
        return Period(full_year(match[2]), month, "month")
    if (match := DATE_RANGE.fullmatch(text)) and isinstance(end := _read_date(match[1]), Date):
        return end
    for pattern in (YEAR_WEEK, WEEK_YEAR):
        if match := pattern.fullmatch(text):
            return Period(int(match["year"]), int(match["week"]), "week")
    for pattern in (YEAR_PART, PART_YEAR):
        if (match := pattern.fullmatch(text)) and 1000 < int(match["year"]) < 3000:
            return Period(int(match["year"]), int(match["part"]), None)
    clock = CLOCK.search(text)
    moment = _read_date(text[: clock.start()] if clock else text)
    if clock and isinstance(moment, Date):
        hours = int(clock[1]) % 12 + 12 * (clock[4][0] == "p") if clock[4] else int(clock[1])
        since = timedelta(hours=hours, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        first, second, third = (day and day + since for day in (*moment[:2], moment.year_first))
        return moment._replace(
            day_first=first, month_first=second, year_first=third, zone=_zone(clock)
        )
    return moment


def _zone(clock: re.Match[str]) -> timedelta | None:
    if not clock["hours"]:
        return timedelta() if clock["utc"] else None
    minutes = int(clock["hours"][0] + (clock["minutes"] or "0"))
    return timedelta(hours=int(clock["hours"]), minutes=minutes)


def plain(text: str) -> str:
    """In lower case and without accents."""
    parts = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in parts if not unicodedata.combining(c)))


def _read_date(text: str) -> Date | Period | None:
    if match := YEAR_FIRST.fullmatch(text):
        return _either(day_of(*map(int, match.groups())))
    if match := YEAR_LAST.fullmatch(text):
        one, two, year = int(match[1]), int(match[3]), full_year(match[4])
        is_short = len(match[4]) == 2
        third = day_of(full_year(match[1]), two, int(match[4])) if is_short else None
        found = Date(
            day_of(year, two, one), day_of(year, one, two), match[2] == ".", is_short, third
        )
        return found if any(found[:2]) or third else None
    return _read_wordy_date(text) if WORDY.fullmatch(text) else None


def _read_wordy_date(text: str) -> Date | Period | None:
    """Such as "Sun 22nd Jan 1978", "January 22, 1978", "22-jan-78" or "Jan 1978"."""
    words = [w for w in re.findall(r"[^\W\d_]+", text) if w not in FILLERS and w not in WEEKDAYS]
    numbers = re.findall(r"\d+", text)
    month = month_number(words[0]) if len(words) == 1 else None
    if month is None:
        return (
            _read_date(rest)
            if not words and (rest := text.lstrip(ascii_lowercase + "., ")) != text
            else None
        )
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return Period(int(numbers[0]), month, "month")
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        found = _either(day_of(full_year(year), month, int(day))) if len(year) in (2, 4) else None
        return found and found._replace(has_short_year=len(year) == 2)
    return None


def month_number(word: str) -> int | None:
    months = {
        number
        for names in MONTH_NAMES
        for number, name in enumerate(names.split(), start=1)
        if len(word) >= 3 and name.startswith(word)
    }
    return months.pop() if len(months) == 1 else None


def full_year(digits: str) -> int:
    """Two digits are given a century here, which the rest of their column may change."""
    year = int(digits)
    return year if len(digits) > 2 else LATEST_SHORT_YEAR - (LATEST_SHORT_YEAR - year) % 100


def _either(moment: datetime | None) -> Date | None:
    return Date(moment, moment) if moment else None


def day_of(year: int, month: int, day: int) -> datetime | None:
    try:
        return datetime(year, month, day) if 1000 <= year < 9000 else None
    except (ValueError, OverflowError):
        return None


def end_of_month(year: int, month: int) -> datetime | None:
    return day_of(year, month, 1) and day_of(year, month, calendar.monthrange(year, month)[1])


def end_of_week(year: int, week: int, american: bool) -> datetime | None:
    """ISO weeks end on Sunday, and the US CDC's on Saturday. Week 1 holds 4 January in both."""
    if not (1000 <= year < 9000 and 1 <= week <= 53):
        return None
    last_weekday = calendar.SATURDAY if american else calendar.SUNDAY
    fourth = date(year, 1, 4)
    end = fourth + timedelta((last_weekday - fourth.weekday()) % 7 + 7 * (week - 1))
    return datetime.combine(end, time()) if end < date(year + 1, 1, 4) else None


def ordinal(moment: datetime) -> float:
    return moment.toordinal() + (moment - moment.replace(hour=0, minute=0, second=0)) / timedelta(1)
