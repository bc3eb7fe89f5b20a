"""A long table of counts by group, as a column for each group, such as cases[old]."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from shamble.common.arrays import Integers
from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.data.counts.column_choice import is_row_number
from shamble.data.counts.options import Reading
from shamble.data.groups.ages import breaks_of
from shamble.data.tables.columns import ABSENT, Column, find_column, key, match_column
from shamble.data.tables.selection import where_not
from shamble.data.tables.sheets import Cell, Sheet, as_text
from shamble.data.tables.values import holds_numbers

MAX_CELLS_SPREAD = 20_000_000


def groups_observed(observed: Collection[str]) -> dict[str, list[list[str]]]:
    """For each name that is observed by group, the groups of each grouping."""
    found: dict[str, list[list[str]]] = {}
    for base, _, rest in (name.partition("[") for name in observed):
        if rest.endswith("]"):
            found.setdefault(base, []).append(rest[:-1].split(","))
    return {
        base: [[*dict.fromkeys(grouping)] for grouping in zip(*labels, strict=False)]
        for base, labels in found.items()
    }


def spread_by_group(
    columns: list[Column],
    slots: Integers,
    observed: Collection[str],
    reading: Reading,
    sheet: Sheet,
) -> tuple[list[Column], Reading] | None:
    """The columns, and how to read them now. It is None if no column names the groups."""
    wholes, spread = groups_observed(observed), list[Column]()
    renames = {key(name): own for name, own in reading.headings.items()}
    used: list[Column] = []
    for base, groupings in wholes.items():
        labelled = [_labels(columns, grouping, sheet) for grouping in groupings]
        if not all(labelled):
            continue
        naming, labels = zip(*filter(None, labelled), strict=True)
        others = [column for column in columns if column not in naming]
        sources = [find_column(others, heading, sheet) for heading in renames.get(key(base), ())]
        sources = sources or _counts_of(
            base, others, len(wholes) == 1 and all("[" in known for known in observed), sheet
        )
        if sources[1:]:
            raise ShambleError(
                f"{quoted(base)} is counted by group, so it can come from only one column."
            )
        groups = [*map(",".join, zip(*labels, strict=True))]
        for source in sources:
            spread += _spread(base, source, groups, slots, reading.add_up, sheet)
            used += [source, *naming]
    if not spread:
        return None
    kept = [column for column in columns if column not in used]
    for name in observed:
        if "[" in name or reading.add_up:
            continue
        if key(name) in renames or match_column(kept, name, sheet):
            raise ShambleError(
                f"{sheet.name} has a row for each group, but {quoted(name)} is observed as a "
                "total.",
                Advice("Use {} to sum it.", "--add-up"),
            )
    totals = {key(total) for total in reading.totals or ()}
    by_group = [column.name for column in spread if key(column.name.partition("[")[0]) in totals]
    bases = {*map(key, wholes)}
    headings = {name: own for name, own in reading.headings.items() if key(name) not in bases}
    by_group = [total for total in reading.totals or () if key(total) not in bases] + by_group
    return [*spread, *kept], replace(reading, columns=headings or None, totals=by_group or None)


def _labels(
    columns: Sequence[Column], groups: Sequence[str], sheet: Sheet
) -> tuple[Column, list[str]] | None:
    """The column that names these groups most often, and each row's group."""
    spellings = {key(group): group for group in groups}

    def known(column: Column) -> dict[str, str]:
        texts = [*dict.fromkeys(map(as_text, column.cells))]
        found = {text: spellings[key(text)] for text in texts if key(text) in spellings}
        ours, theirs = breaks_of(groups), breaks_of(texts)
        if ours and theirs and {*ours} == {*theirs}:  # the same ages, written another way
            return {text: groups[ours.index(age)] for text, age in zip(texts, theirs, strict=True)}
        return found

    found = {column: known(column) for column in columns if not is_row_number(column)}
    shares = {
        column: sum(as_text(cell) in own for cell in column.cells) / len(column.cells)
        for column, own in found.items()
    }
    column = max(shares, key=shares.__getitem__, default=None)
    if column is None or shares[column] < (0.9 if holds_numbers(column) else 0.3):
        return None
    for row in (row for row, cell in enumerate(column.cells) if as_text(cell) not in found[column]):
        text = as_text(column.cells[row])
        advice = Advice("To leave such rows out, use {}.", where_not(column.name, text))
        raise column.error(row, sheet, "is not a group.", suggestion(text, groups), advice)
    return column, [found[column][as_text(cell)] for cell in column.cells]


def _counts_of(name: str, columns: Sequence[Column], may_guess: bool, sheet: Sheet) -> list[Column]:
    if found := match_column(columns, name, sheet):
        return [found]
    usable = [column for column in columns if holds_numbers(column) and not is_row_number(column)]
    if may_guess and len(usable) == 1:
        note(
            "only-series",
            f"The one series in {sheet.name}, {quoted(usable[0].name)}, is taken as "
            f"{quoted(name)}.",
        )
        return usable
    if may_guess:
        raise ShambleError(
            f"{sheet.name} has no column {quoted(name)}.",
            Advice("Say which it is, as in {}.", f"--column {name}=COLUMN"),
        )
    return []


def _spread(
    name: str, source: Column, groups: Sequence[str], slots: Integers, add_up: bool, sheet: Sheet
) -> list[Column]:
    if len({*groups}) * len(groups) > MAX_CELLS_SPREAD:
        raise ShambleError(
            f"{sheet.name} has too many rows and groups: their product may be {MAX_CELLS_SPREAD:,}."
        )
    cells = {group: list[Cell]([ABSENT]) * len(groups) for group in dict.fromkeys(groups)}
    seen = dict[tuple[int, str], int]()
    for row, (slot, group) in enumerate(zip(slots.tolist(), groups, strict=True)):
        if (first := seen.setdefault((slot, group), row)) != row and not add_up:
            advice = Advice("Keep one with {}, or use {} to sum them.", "--where", "--add-up")
            raise source.error(
                row,
                sheet,
                f"is a second count for {group} at that time, after {sheet.row_word} "
                f"{source.rows[first]}.",
                advice,
            )
        cells[group][row] = source.cells[row]
    return [replace(source, name=f"{name}[{group}]", cells=own) for group, own in cells.items()]
