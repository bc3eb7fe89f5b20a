"""Which of a table's columns hold the series that are wanted."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import PurePath

from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, quoted
from shamble.data.counts.layouts.finding import DataTable
from shamble.data.counts.options import Reading
from shamble.data.tables.columns import Column, find_column, key, match_column
from shamble.data.tables.sheets import Sheet, as_text
from shamble.data.tables.totals import NAME_OF_A_TOTAL
from shamble.data.tables.values import holds_numbers
from shamble.data.times.time_columns import is_dated


def choose_columns(
    table: DataTable, observed: Collection[str] | None, renames: dict[str, list[str]], sheet: Sheet
) -> dict[str, list[Column]]:
    """For each name, the columns, or the rows of a wide file, that add up to it."""
    columns = table.columns
    wanted = [*chain(*renames.values()), *(observed or ())]
    adds_up = table.whole and not any(
        key(name) != key(table.whole) and match_column(columns, name, sheet) for name in wanted
    )
    if table.whole and adds_up:
        _announce_sum(columns, sheet)
        columns = [replace(columns[0], name=table.whole)]
    usable = [c for c in columns if holds_numbers(c) and not is_row_number(c) and not is_dated(c)]
    if not (usable or renames or any(match_column(columns, n, sheet) for n in observed or ())):
        raise ShambleError(f"{sheet.name} has times, but no column of numbers beside them.")
    chosen: dict[str, list[Column]] = {}
    for name, headings in renames.items():
        is_only_row = table.across and len(table.columns) == len(renames) == 1
        parts = (
            columns
            if is_only_row
            else [find_column(columns, heading, sheet) for heading in headings]
        )
        parts = chosen[observed_as(name, observed)] = [*dict.fromkeys(parts)]
        if len(parts) > 1:
            note(
                "columns-summed",
                f"{quoted(name)} is the sum of {listed(quoted(part.name) for part in parts)}.",
            )
    if observed is not None:
        spare = [column for column in columns if column not in chain(*chosen.values())]
        for name in observed:
            if name not in chosen:
                chosen[name] = [found] if (found := match_column(spare, name, sheet)) else []
        chosen = {name: chosen[name] for name in observed if chosen[name]}
        chosen = chosen or _only_choice(usable, list(observed), sheet)
    elif not renames:
        repeats = Counter(column.name for column in usable)
        chosen = {
            c.name if repeats[c.name] == 1 else f"{c.name} ({c.position})": [c] for c in usable
        }
    return {name: table.columns if adds_up else parts for name, parts in chosen.items()}


def observed_as(name: str, observed: Collection[str] | None) -> str:
    """The model's own spelling of a name."""
    if observed is None or name in observed:
        return name
    for match in observed:
        if key(match) == key(name):
            return match
    raise ShambleError(
        f"The model does not observe {quoted(name)}, only {listed(map(quoted, observed))}."
    )


def _announce_sum(rows: list[Column], sheet: Sheet) -> None:
    if len(rows) == 1:
        return
    for total in rows:
        if NAME_OF_A_TOTAL.fullmatch(total.name):
            raise ShambleError(
                Advice(
                    "{}: {} picks {} as well as its parts, which would count people twice.",
                    sheet.name,
                    "--where",
                    quoted(total.name),
                ),
                Advice("Leave it out with {}, as in COLUMN!=VALUE.", "--where"),
            )
    note("rows-summed", f"{counted(len(rows), 'row')} are added up.")


def _only_choice(
    usable: list[Column], observed: list[str], sheet: Sheet
) -> dict[str, list[Column]]:
    in_file_name = [name for name in observed if key(name) in key(PurePath(sheet.name).name)]
    if len(usable) == len(names := in_file_name or observed) == 1:
        note(
            "only-series",
            f"The one series in {sheet.name}, {quoted(usable[0].name)}, is taken as "
            f"{quoted(names[0])}.",
        )
        return {names[0]: usable}
    raise ShambleError(
        f"The model observes {listed(map(quoted, observed))}, but {sheet.name} has only "
        f"{listed(quoted(column.name) for column in usable)}.",
        Advice(
            "Say which is which, as in {}.", f"--column {quoted(f'{observed[0]}={usable[0].name}')}"
        ),
    )


def is_row_number(column: Column) -> bool:
    """The unnamed first column that pandas and R write."""
    if column.name not in ("column1", "Unnamed: 0"):
        return False
    texts = [*map(as_text, column.cells)]
    return any(texts == [str(i + first) for i in range(len(texts))] for first in (0, 1))


def choose_totals(
    chosen: Mapping[str, list[Column]], columns: list[Column], reading: Reading, sheet: Sheet
) -> set[str]:
    """--totals may give a column's own name, or the name that it is observed under."""
    totals = {*chosen} if reading.cumulative else set()
    for given in reading.totals or ():
        if names := {name for name in chosen if key(name) == key(given)}:
            totals |= names
            continue
        column = find_column(columns, given, sheet)
        totals |= {name for name, parts in chosen.items() if column in parts}
    marked = {key(given) for given in reading.totals or ()}
    for name in totals:
        if reading.cumulative or key(name) in marked:
            continue
        if not all({key(part.name), str(part.position)} & marked for part in chosen[name]):
            raise ShambleError(f"{quoted(name)} would be a sum of running totals and new counts.")
    return totals
