"""Small pieces of plain English for messages."""

import difflib
import math
from collections.abc import Iterable
from datetime import date


def quoted(text: object, longest: int = 60) -> str:
    """Users' text in quotes, shortened, and with nothing that could steer a terminal."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: longest + 1])
    return f'"{shown[:longest]}…"' if len(shown) > longest else f'"{shown}"'


def listed(items: Iterable[str], last: str = "and", most: int = 12) -> str:
    """Join as "a, b and c"."""
    words = list(items)
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(number: float, noun: str) -> str:
    return f"{rounded(number)} {noun}{'' if number == 1 else 's'}"


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    options = list(choices)
    by_case = {option.casefold(): option for option in options}
    if near := difflib.get_close_matches(wrong[:100].casefold(), by_case, n=1):
        return f"Did you mean {quoted(by_case[near[0]])}?"
    return f"Choose from {listed(map(quoted, options), 'or')}." if options else "There are none."


def rounded(value: float, digits: int = 3) -> str:
    """A number for people to read: 1,234 or 0.0123 or 1.23e-05."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value}"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def date_of(day: float, day_zero: date | None) -> date | None:
    """A row at a part of a day has that day's date."""
    ordinal = day_zero.toordinal() + math.floor(day + 1e-9) if day_zero else 0
    return date.fromordinal(ordinal) if 0 < ordinal <= date.max.toordinal() else None


def when(day: float, day_zero: date | None) -> str:
    moment = date_of(day, day_zero)
    return f"day {day:g} ({moment.day} {moment:%b %Y})" if moment else f"day {day:g}"


MISSING_NAMES = r"NA N/A n/a #N/A <NA> NaN nan NULL null None \N ? - .".split()
"""How programs write the lack of a name."""
