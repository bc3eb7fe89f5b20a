"""Picking rows with --where."""

from collections.abc import Mapping, Sequence

from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.data.tables.columns import Column, find_column, key
from shamble.data.tables.numbers import readings
from shamble.data.tables.sheets import Cell, Sheet, as_text

NOT = "!"
"""It ends a column's name in `where`, as it does in COLUMN!=VALUE."""


def alternatives(wanted: object) -> Sequence[object]:
    return list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]


def rows_where(
    sheet: Sheet, columns: list[Column], where: Mapping[str, object], count: int | None = None
) -> list[int]:
    kept = every = list(range(len(columns[0].cells) if count is None else count))
    for name, wanted in where.items():
        leaves_out = name.endswith(NOT) and name not in (column.name for column in columns)
        column = find_column(columns, name[:-1] if leaves_out else name, sheet)
        present = {i: comparable(column.cells[i]) for i in (every if leaves_out else kept)}
        values = {comparable(str(value)): value for value in alternatives(wanted)}
        for value in (given for form, given in values.items() if form not in present.values()):
            advice = suggestion(
                str(value), dict.fromkeys(as_text(column.cells[i]) for i in present)
            )
            raise ShambleError(
                f"{sheet.name}: no row has {column.name} = {quoted(value)}. {advice}"
            )
        kept = [i for i in kept if (present[i] in values) != leaves_out]
    if where and not kept:
        raise ShambleError(Advice("{}: {} leaves no rows.", sheet.name, "--where"))
    return kept


def comparable(cell: Cell) -> str | float:
    number = readings(cell).point
    return key(as_text(cell)) if number is None else number


def where_not(heading: str, label: str) -> str:
    """The option that leaves out the rows with this label."""
    return f"--where {quoted(f'{heading}{NOT}={label}', 200)}"
