"""Numbered weeks and months: their calendars, their seasons, and numbers that begin again."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, note
from shamble.data.tables.columns import Column, key
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.times.spellings import Period, end_of_month, end_of_week

CDC_HEADING = re.compile(r"mmwr|cdc|epi(week|year|wk)|epidemiologi")
ISO_HEADING = re.compile(r"iso|kw|woche|vecka|semaine")
TITLES_SEARCHED = 10
# The fewest and most of each unit before its numbers begin again.
CYCLES = {
    "week": [(52, 53)],
    "month": [(12, 12)],
    "day": [(28, 31), (365, 366)],
    "hour": [(24, 24)],
}
# A season of influenza begins in the northern summer or autumn.
SEASON_STARTS = {"week": range(21, 41), "month": range(6, 11)}


def end_of(period: Period, is_week: bool, is_cdc: bool) -> datetime | None:
    return end_of_week(*period[:2], is_cdc) if is_week else end_of_month(*period[:2])


def follow_cdc(weeks: Sequence[Period], column: Column, sheet: Sheet) -> bool:
    """Whether the weeks are the US CDC's, by their heading, by week 53 or by the file's titles."""

    def flaws(is_cdc: bool) -> tuple[int, int]:
        ends = [end_of(week, True, is_cdc) for week in weeks]
        days = sorted({end for end in ends if end})
        return ends.count(None), sum((b - a).days != 7 for a, b in pairwise(days))

    heading = key(column.name)
    titles = " ".join(as_text(c) for row in sheet.rows[:TITLES_SEARCHED] for c in row.cells[:50])
    says_iso = ISO_HEADING.search(heading) or re.fullmatch(
        r"\d{4}-?W\d\d", as_text(column.cells[0])
    )
    # The two calendars put week 53 in different years, so only one may fit without a hole.
    if flaws(True) != flaws(False):
        is_cdc = flaws(True) < flaws(False)
    else:
        in_titles = re.search(r"\b(MMWR|CDC)\b", titles) and not says_iso
        is_cdc = "iso" not in heading and bool(CDC_HEADING.search(heading) or in_titles)
        if not (is_cdc or says_iso):
            note(
                "iso-weeks",
                "The weeks are read as ISO's, which end on Sundays.",
                Advice("For MMWR's, use {}.", "--weeks cdc"),
            )
    if is_cdc:
        note(
            "cdc-weeks",
            "The weeks follow the US CDC's calendar, and end on Saturdays.",
            Advice("See {}.", "--weeks"),
        )
    return is_cdc


def calendar_years(seasons: Sequence[int], numbers: Sequence[int], kind: str) -> list[int]:
    """The year of each week or month, given the year in which its season began."""
    first = _first_by_order(seasons, numbers, kind)
    if first is None:
        starts = SEASON_STARTS[kind]
        breaks = [start for start in starts if not {start - 1, start} <= {*numbers}]
        first = min(breaks, key=lambda start: abs(start - np.median(starts)), default=starts[-1])
    note(
        "season-start",
        f"A season's {kind}s from {first} on are put in its first year, and the rest in the next.",
    )
    return [year + (number < first) for year, number in zip(seasons, numbers, strict=True)]


def are_seasons(years: Sequence[int], numbers: Sequence[int], kind: str) -> bool:
    """Whether a year goes on past its last week into week 1, as only a season does."""
    first = _first_by_order(years, numbers, kind)
    return first is not None and first >= SEASON_STARTS[kind][0]


def _first_by_order(years: Sequence[int], numbers: Sequence[int], kind: str) -> int | None:
    orders: dict[int, list[int]] = {}
    for year, number in dict.fromkeys(zip(years, numbers, strict=True)):
        orders.setdefault(year, []).append(number)
    found = [unwrapped(np.array(order, float), kind, True) for order in orders.values()]
    return min((int(order.min()) for order in found if order is not None), default=None)


def unwrapped(numbers: Floats, kind: str, has_groups: bool) -> Floats | None:
    """Numbers such as 51, 52, 1, 2 as 51, 52, 53, 54; or None if they do not begin again."""
    if np.sign(np.diff(numbers)).sum() < 0:
        rising = unwrapped(numbers[::-1], kind, has_groups)
        return None if rising is None else rising[::-1]
    for shortest, longest in CYCLES.get(kind, ()):
        # With groups, each runs through the same times, and only its first run shows the order.
        once = numbers[np.sort(np.unique(numbers, return_index=True)[1])]
        order = once if has_groups else numbers
        lengths = np.maximum(order[:-1], shortest)
        wraps = np.diff(order) < 0
        steps = np.diff(order) + wraps * lengths
        is_orderly = wraps.any() and order.max() <= longest and steps.min() >= 0
        if not (is_orderly and steps[wraps].min() > 0 and steps.max() <= max(2, longest / 4)):
            continue
        if order[0] == order.min() and order[-1] == order.max():
            continue  # as likely one series after another
        counted_on = order[0] + np.cumsum(np.append(0, steps))
        if not has_groups:
            return counted_on
        places = dict(zip(once, counted_on, strict=True))
        return np.array([places[number] for number in numbers])
    return None
