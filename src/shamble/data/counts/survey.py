"""What a file of counts offers, for someone to choose from; and a first guess at each choice."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, Diagnostic, collected_notes, note
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import date_of
from shamble.data.counts.column_choice import is_row_number
from shamble.data.counts.counts import Counts
from shamble.data.counts.layouts.by_place import MAX_PLACES
from shamble.data.counts.layouts.line_lists import IDENTITY, describes_people, is_line_list
from shamble.data.counts.layouts.timed_table import TimedTable
from shamble.data.counts.options import Reading
from shamble.data.counts.reader import open_tables, read_observed
from shamble.data.counts.running_totals import could_be_totals, falls_often, look_like_totals
from shamble.data.counts.series import MEASURED
from shamble.data.tables.columns import Column, key
from shamble.data.tables.numbers import readings
from shamble.data.tables.sheets import as_text
from shamble.data.tables.totals import NAME_OF_A_TOTAL, total_among
from shamble.data.tables.values import holds_numbers
from shamble.data.times.time_columns import ONSET, is_dated

CountKind = Literal["new", "totals", "cases"]
"""New counts, running totals, or a row for each case."""

CASES = "cases"
# How likely a heading is to be over new cases: the scores of the patterns in it are added up.
SCORES = {
    r"case|casi|caso|^cas|fall|falle|positiv|confirm|erkrank|inc|onset|infect|ili|zombie": 4,
    r"admi|hospital|value|count|^n$|anzahl|wert|valeur": 2,
    r"new|nuov|nuev|nouv|neu|daily|ilitotal": 2,
    r"cum|rate|%|100|low|high|up$|death|test|varia": -3,
}
PLACE_CODES = re.compile(r"(location|region|state|county|district|area|place|geo|fips)(code|id)?")
SAYS_TOTALS = re.compile(r"cum|total|confirmed")
SAYS_NEW = re.compile(r"new|nuov|nuev|nouv|neu|daily|weekly")
REPORTS = re.compile(r"report|notif|confirm|diagnos|meld|result")
LATE_ONSETS = Diagnostic(
    "late-onsets",
    "These cases go by when they fell ill, and many of the latest will not have been reported yet. "
    "That makes an outbreak look as if it is shrinking.",
    Advice("Go by the date of report, or leave out the latest days with {}.", "--to"),
)
NO_TOTALS = Diagnostic(
    "not-totals",
    "These counts often fall, so they are hardly running totals.",
    Advice("Check {}.", "--cumulative"),
)
# So many rows with no case, this share of all the cases, and days.
LULL, ODD_CASES, LONGEST_OUTBREAK = 3, 0.005, 400
FORTNIGHT = 14


class Picks(NamedTuple):
    column: str | None
    """Of the counts; or in a line list, of the dates."""
    where: Mapping[str, str | None]
    """None adds up all the values of that column."""
    kind: CountKind | None


class Survey(NamedTuple):
    columns: list[str]
    labels: dict[str, list[str]]
    """The columns that tell places apart, with their values."""
    picks: Picks
    reading: Reading
    """It reads what was picked, as "cases"."""
    cautions: list[Diagnostic]
    """Reasons to doubt any trend in them."""


def survey(file: Input, reading: Reading, picks: Picks) -> Survey:
    """Whatever has not been picked, or cannot be, is guessed."""
    with collected_notes():  # they are said when the counts are read
        timed, is_listed = _open(file, reading, picks)
        columns = _dated_columns(timed) if is_listed else _count_columns(timed)
        usual = max(columns, key=_is_of_reports if is_listed else _score, default=None)
        column = picks.column if picks.column in columns else usual
        labels, where = _choose_labels(timed, None if is_listed else column, picks.where)
        kept = {name: value for name, value in where.items() if value is not None}
        reading = replace(reading, where={**(reading.where or {}), **kept})
        if is_listed:
            reading = replace(reading, count=CASES, time=[column or timed.time.name])
        else:
            is_sum = reading.add_up or len(kept) < len(where)
            reading = replace(reading, columns={CASES: column} if column else None, add_up=is_sum)
        kind: CountKind | None = "cases" if is_listed else picks.kind
        counts = _counts(file, reading)
        values = counts.columns[CASES] if counts else np.empty(0)
        cautions = [NO_TOTALS] if kind == "totals" and falls_often(values) else []
        kind = kind or _guess_kind(values, key(column or file.name))
        if kind == "totals":
            reading = replace(reading, cumulative=True, mend_falls=True, mend_stalls=True)
            counts = _counts(file, reading)
    dates = (is_listed and column) or timed.time.name
    if ONSET.search(key(dates)) and reading.last is None and np.nansum(values[-LULL - 1 :]):
        cautions.append(LATE_ONSETS)
    first = _take_off(counts) if reading.first is None else None
    if first:
        note(
            "odd-cases-skipped",
            f"There were only odd cases before {first}, so those rows are left out.",
            Advice("To keep them, set {} to an earlier date.", "--from"),
        )
        reading = replace(reading, first=first.isoformat())
    return Survey(columns, labels, Picks(column, where, kind), reading, cautions)


def _counts(file: Input, reading: Reading) -> Counts | None:
    try:
        return read_observed(file, {CASES: True}, reading)
    except ShambleError:  # it is said when they are read
        return None


def _take_off(counts: Counts | None) -> date | None:
    """The row after the last lull, if hardly any cases came before it.

    A sudden start would otherwise teach a trend that anything can happen at any time.
    """
    if not counts or counts.days[-1] > LONGEST_OUTBREAK:
        return None
    values = np.nan_to_num(counts.columns[CASES])
    is_lull = np.convolve(values == 0, np.ones(LULL))[: len(values)] == LULL
    is_early = values.cumsum() < ODD_CASES * values.sum()
    rows = np.flatnonzero((is_lull & is_early)[:-FORTNIGHT])
    return date_of(counts.days[rows[-1] + 1], counts.day_zero) if len(rows) else None


def _open(file: Input, reading: Reading, picks: Picks) -> tuple[TimedTable, bool]:
    """And whether it is a line list."""

    def opened(count: str | None) -> TimedTable:
        return open_tables(file, None, replace(reading, count=count)).tables[0][0]

    if picks.kind:
        return opened(CASES if picks.kind == "cases" else None), picks.kind == "cases"
    try:
        if not _lists_people(timed := opened(None)):
            return timed, False
    except ShambleError as error:  # as when some cases have no date
        try:
            if not _lists_people(opened(CASES)):
                raise error
        except ShambleError:
            raise error from None
    return opened(CASES), True


def _lists_people(timed: TimedTable) -> bool:
    if timed.table.across:
        return False
    columns, repeats = timed.table.columns, len({*timed.times.values}) < len(timed.times.values)
    if is_line_list(columns) or (repeats and any(map(_identifies_each_row, columns))):
        return True
    has_counts = any(holds_numbers(column) and _score(column.name) > 0 for column in columns)
    return repeats and not has_counts and any(map(describes_people, columns))


def _identifies_each_row(column: Column) -> bool:
    return bool(IDENTITY.fullmatch(key(column.name))) and len({*column.cells}) == len(column.cells)


def _score(heading: str) -> int:
    return sum(score for pattern, score in SCORES.items() if re.search(pattern, key(heading)))


def _dated_columns(timed: TimedTable) -> list[str]:
    return [timed.time.name, *(column.name for column in timed.table.columns if is_dated(column))]


def _count_columns(timed: TimedTable) -> list[str]:
    columns = () if timed.table.across else timed.table.columns
    counts = (c for c in columns if not (_is_label(c) or is_row_number(c) or is_dated(c)))
    return [*dict.fromkeys(column.name for column in counts)]


def _is_label(column: Column) -> bool:
    return not holds_numbers(column) or bool(PLACE_CODES.fullmatch(key(column.name)))


def _label_columns(timed: TimedTable) -> Iterator[tuple[str, list[str]]]:
    """Those that differ between rows of one time: the fullest first, and names before codes."""
    table = timed.table
    columns = table.labels if table.across else table.columns
    texts = {
        column.name: [*map(as_text, column.cells)]
        for column in columns
        if _is_label(column) and not is_dated(column) and not IDENTITY.fullmatch(key(column.name))
    }
    times = [0] * len(table.columns) if table.across else timed.times.values.tolist()
    for name in sorted(texts, key=lambda n: (texts[n].count(""), -len("".join(texts[n])))):
        differs = len({*zip(times, texts[name], strict=True)}) > len({*times})
        if differs and len({*texts[name]}) <= MAX_PLACES:
            yield name, texts[name]


def _choose_labels(
    timed: TimedTable, column: str | None, asked: Mapping[str, str | None]
) -> tuple[dict[str, list[str]], dict[str, str | None]]:
    """Each offers the values that the earlier ones leave, unless it only repeats one of them."""
    labels, where, earlier = dict[str, list[str]](), dict[str, str | None](), list[list[str]]()
    table = timed.table
    kept: Sequence[int] = range(len(table.columns if table.across else timed.times.values))
    for name, texts in _label_columns(timed):
        offered = sorted({texts[row] for row in kept}, key=key)
        is_echo = any(
            len({*zip(other, texts, strict=True)}) == len({*other}) == len({*texts})
            for other in earlier
        )
        if len(offered) < 2 or is_echo:
            continue
        labels[name] = offered
        if name in asked and asked[name] in (None, *offered):
            where[name] = asked[name]
        else:
            places = {label: place for place, label in enumerate(offered)}
            groups = {row: places[texts[row]] for row in kept}
            where[name] = _usual_label(offered, _by_group_and_time(timed, column, groups))
        kept = [row for row in kept if where[name] in (None, texts[row])]
        earlier.append(texts)
    return labels, where


def _by_group_and_time(timed: TimedTable, column: str | None, groups: Mapping[int, int]) -> Floats:
    """Rough sums of some rows, given each one's group."""
    table = timed.table
    slots = np.unique(timed.times.values, return_inverse=True)[1]
    sums = np.zeros((max(groups.values()) + 1, slots.max() + 1))
    cells = next((other.cells for other in table.columns if other.name == column), None)
    order = np.argsort(timed.versions.values) if timed.versions else groups
    for row in order:
        if row in groups:
            if table.across:
                sums[groups[row], slots] += [
                    readings(cell).point or 0 for cell in table.columns[row].cells
                ]
            elif cells:
                replaced = sums[groups[row], slots[row]] if timed.versions else 0
                sums[groups[row], slots[row]] += (readings(cells[row]).point or 0) - replaced
    return sums


def _usual_label(labels: Sequence[str], values: Floats) -> str | None:
    """All of them, unless one is their total or they are different things."""
    if sum(bool(MEASURED.search(key(label))) for label in labels) > 1:
        return max(labels, key=_score)
    row = total_among(values)
    return next(filter(NAME_OF_A_TOTAL.fullmatch, labels), None if row is None else labels[row])


def _is_of_reports(heading: str) -> bool:
    return bool(REPORTS.search(key(heading)))


def _guess_kind(values: Floats, heading: str) -> CountKind:
    if SAYS_NEW.search(heading) and not SAYS_TOTALS.search(heading):
        return "new"
    has_grown = len(values) > 1 and np.nanmax(values, initial=0) > np.nan_to_num(values[0])
    is_long = could_be_totals(values) and len(values) > FORTNIGHT
    is_named = SAYS_TOTALS.search(heading) and has_grown and not falls_often(values)
    return "totals" if is_named or is_long or look_like_totals(values) else "new"
