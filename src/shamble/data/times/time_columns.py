"""Choosing the column or columns that hold a table's times."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shamble.common.diagnostics import Advice, note
from shamble.common.words import listed, quoted
from shamble.data.tables.columns import Column, key
from shamble.data.tables.numbers import is_missing, is_number, readings
from shamble.data.tables.sheets import Cell, Sheet, as_text
from shamble.data.times.spellings import full_year, month_number, plain, read_moment

TIME_WORDS = {
    "date": "date dates datum fecha data dato dt datetime timestamp daterep 日付 日期 дата",
    "week": "week weeks wk kw woche kalenderwoche meldewoche semaine semana settimana vecka "
    "epiweek isoweek yearweek mmwrweek",
    "day": "day days tag tage jour jours dia dias giorno dag time t zeit temps tiempo hour hours",
    "month": "month months monat mois mes mese maand manad",
    "year": "year years yr jahr meldejahr annee ano anno jaar ar isoyear epiyear mmwryear",
}

LABELLED_NUMBER = re.compile(r"(?:day|d|week|wk|w|kw|tag|jour|dia|t)[ ._]?(\d{1,5})", re.IGNORECASE)

SEASON = re.compile(r"(?:[^\W\d]+ )?(\d{4}|\d\d) ?[-/–_] ?(\d{4}|\d\d)")
FIRST_DAY = re.compile(
    r"start|begin|commenc|debut|inici|inizio|anfang|^(week|wk)of$|^w/?[cb]$|from$"
)
LAST_DAY = re.compile(r"end(ing|ed|e)?(date|on|day)?$|^end|fin$|^w/?e$|asof")
ONSET = re.compile(r"onset|symptom|sintoma|erkrank")
SERIAL_DATES = (33_000, 55_000)
"""As spreadsheets number the years from 1990 to 2050."""
QUARTERS = re.compile(r"quarter|qtr|quartal|trimestre")
BIRTH = re.compile(r"birth|born|^dob$|geburt|naissance|nacimiento")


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


def _is_serial_date(cell: Cell) -> bool:
    return SERIAL_DATES[0] < (readings(cell).point or 0) < SERIAL_DATES[1]


def is_dated(column: Column) -> bool:
    filled = [cell for cell in column.cells[:1000] if not is_missing(cell)]
    if ONSET.search(key(column.name)) and filled and all(map(_is_serial_date, filled)):
        return True
    return bool(filled) and 2 * sum(bool(read_moment(cell)) for cell in filled) >= len(filled)


def guess_time_columns(columns: list[Column], sheet: Sheet) -> list[Column]:
    """Dates if there are any, else what a heading calls time, else a first column in step."""
    seasons = [column for column in columns if _is_season(column, columns)]
    if dated := [column for column in columns if is_dated(column) and column not in seasons]:
        best = min(dated, key=_unfitness)
        if len(dated) > 1:
            names = listed(quoted(column.name) for column in dated)
            which = "The first" if best is dated[0] else quoted(best.name)
            note(
                "several-dates",
                f"{names} all hold dates.",
                Advice("{} is used; choose another with {}.", f"{which}", "--time"),
            )
        return [best]
    named: dict[str | None, Column] = {}
    for column in sorted(columns, key=lambda column: len(column.name), reverse=True):
        kind, sample = time_kind(column.name), column.cells[:1000]
        # "7-day average" and "cases to date" speak of time, but do not keep step as time does.
        is_plain = key(column.name).isalpha() and len(column.name.replace("_", " ").split()) == 1
        keeps_step = is_plain or kind not in ("day", "date") or _runs_like_time(column)
        if kind and keeps_step and 2 * sum(map(is_time, sample)) >= len(sample):
            named[kind] = column
    if seasons and {"week", "month"} & {*named}:
        year = named.get("year")
        named["year"] = seasons[0] if year is None or year in seasons else year
    quarters = [column for column in columns if QUARTERS.fullmatch(key(column.name))]
    if quarters and "year" in named and not {"date", "day", "week", "month"} & {*named}:
        return [named["year"], quarters[0]]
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
    if any(time_kind(column.name) for column in columns[: columns.index(first)]):
        return []  # its times cannot be read, and the counts must not stand in for them
    if len(columns) > 1 and _numbers(first) and _is_sorted(first) and _keeps_step(first):
        note(
            "guessed-time",
            f"{quoted(first.name)} is taken as the time.",
            Advice("Choose another column with {}.", "--time"),
        )
        return [first]
    return []


def with_months_numbered(columns: list[Column]) -> list[Column]:
    """Beside a year or a season, a column of months may give their names."""

    def numbered(column: Column) -> Column:
        months = [month_number(plain(as_text(cell)).rstrip(".")) for cell in column.cells]
        cells = [float(n) if n else cell for n, cell in zip(months, column.cells, strict=True)]
        return replace(column, cells=cells)

    has_years = any(
        time_kind(c.name) == "year" or season_year(c.cells[0]) for c in columns if c.cells
    )
    return [numbered(c) if has_years and time_kind(c.name) == "month" else c for c in columns]


def _unfitness(column: Column) -> tuple[bool, ...]:
    """Of several dates, a model follows the onset of illness, and a period's end."""
    heading = key(column.name)
    return bool(BIRTH.search(heading)), not ONSET.search(heading), marks_first_days(column.name)


def marks_first_days(heading: str) -> bool:
    return bool(FIRST_DAY.search(key(heading))) and not ONSET.search(key(heading))


def season_year(cell: Cell) -> int | None:
    """The first year of a season such as 2022/23."""
    match = SEASON.fullmatch(as_text(cell))
    if not match or (int(match[2]) - int(match[1])) % 100 != 1:
        return None
    return full_year(match[1])


def _is_season(column: Column, columns: Sequence[Column]) -> bool:
    """2011/12 could be a month, but not beside a column of weeks or months."""
    years = [
        season_year(cell) for cell in column.cells[:1000] if is_time(cell) or season_year(cell)
    ]
    has_parts = any(time_kind(c.name) in ("week", "month") for c in columns if c is not column)
    return bool(years) and None not in years and (has_parts or len({*years}) > 1)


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
    return [number for number in map(time_number, column.cells) if number is not None]


def time_number(cell: Cell) -> float | None:
    labelled = LABELLED_NUMBER.fullmatch(as_text(cell))
    point, comma = readings(labelled[1] if labelled else cell)
    return comma if point is None else point


def unlabelled(cell: Cell) -> Cell:
    labelled = LABELLED_NUMBER.fullmatch(as_text(cell))
    return labelled[1] if labelled else cell
