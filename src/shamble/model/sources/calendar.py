"""Dates in a model file. Each is the start of its day, so that day's row first feels it."""

import re
from datetime import date
from typing import Any

from shamble.model.expressions.expression import ExpressionError

# Most other ways to write one would pass for arithmetic.
LOOKS_LIKE_A_DATE = re.compile(
    r"(?<![\w.])(?:\d{1,4} *([-/.]) *\d\d? *\1 *\d{1,4}|(?:19|20)\d\d[-/](?:0\d|1[0-2])(?![-/])"
    r"|(?:19|20)\d\d[01]\d[0-3]\d)(?![\w.])"
)
YEAR_FIRST = re.compile(r"(\d{4}) *([-/.]) *(\d\d?) *\2 *(\d\d?)")
# Until a model has a calendar, its dates count from here, and it cannot be run.
PROVISIONAL_START = date(1500, 1, 1)


class Calendar:
    def __init__(self, start: date | None) -> None:
        self.start, self.has_dates = start, False

    def day_of(self, text: str) -> float:
        """A row dated D ends at the time D - start."""
        try:
            days = (date.fromisoformat(text) - (self.start or PROVISIONAL_START)).days
        except ValueError:
            raise ExpressionError(f"has {text}, which is not a day of the calendar.") from None
        self.has_dates = True
        return days - 1.0


def with_iso_dates(value: Any) -> Any:
    """For an entry that is a time: its dates as 2020-03-10, or a refusal."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        return value

    def rewritten(found: re.Match[str]) -> str:
        numbers = [*map(int, re.findall(r"\d+", found[0]))]
        if len(numbers) == 3 and not _could_be_a_date(*numbers):
            return found[0]
        if iso := YEAR_FIRST.fullmatch(found[0]):
            return f"{iso[1]}-{int(iso[3]):02}-{int(iso[4]):02}"
        raise ExpressionError(
            f"has {found[0]}, which looks like a date. Write it in full, year first, as in "
            "2020-03-10."
        )

    text = LOOKS_LIKE_A_DATE.sub(rewritten, str(value))
    return text if isinstance(value, str) else value


def _could_be_a_date(first: int, second: int, third: int) -> bool:
    if first >= 1500:
        return True
    is_year = 10 <= third <= 99 or third >= 1500
    return is_year and 1 <= min(first, second) <= 12 and max(first, second) <= 31


def as_date(value: Any) -> date:
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    try:
        return date.fromisoformat(str(with_iso_dates(value)))
    except ValueError:
        raise ExpressionError("must be a date, such as 2020-02-10.") from None
