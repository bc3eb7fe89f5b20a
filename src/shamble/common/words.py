"""Small pieces of plain English for messages."""

import difflib
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date

log = logging.getLogger("shamble")
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Tell the user something beside the result. It reaches standard error by default."""
    if (kept := _NOTES.get()) is None:
        log.warning("%s", message)
    else:
        kept.append(message)


def warn(message: str) -> None:
    """As `note`, for a warning that the result also carries, so a caller may silence it here."""
    if _NOTES.get() is None:
        log.getChild("warnings").warning("%s", message)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Keep the notes for the caller to tell. Warnings are dropped, as results carry them."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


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


def by_place(remarks: Mapping[str, Iterable[str]]) -> list[str]:
    """Each remark once, after the places that it is about, unless that is all of them."""
    about: dict[str, list[str]] = {}
    for place, own in remarks.items():
        for remark in dict.fromkeys(own):
            about.setdefault(remark, []).append(place)
    return [
        remark
        if len(places) == len(remarks)
        else f"{listed(map(quoted, places), most=6)}: {remark}"
        for remark, places in about.items()
    ]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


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


MISSING_NAMES = (
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "<NA>",
    "NaN",
    "nan",
    "NULL",
    "null",
    "None",
    "\\N",
    "?",
    "-",
    ".",
)
"""How programs write the lack of a name."""
