"""The options that say how to read a file of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from shamble.common.errors import ShambleError, positive_number
from shamble.common.files import Dialect
from shamble.common.options import Form, Option, OptionSet, one_of

TimePoint = str | float | date


def _as_list(_: str, names: str | Sequence[str]) -> list[str]:
    return [*map(str, names)] if isinstance(names, list | tuple) else [str(names)]


@dataclass
class Reading(OptionSet):
    time: Annotated[
        str | Sequence[str] | None,
        Option(
            "The column of times, or YEAR,WEEK.",
            "COLUMN",
            form=Form.COMMAS,
            label="Column of times",
        ),
    ] = None
    columns: Annotated[
        Mapping[str, str | Sequence[str]] | None,
        Option(
            "Which column holds what. Several are added up.",
            "OBSERVED=COLUMN",
            ("--column",),
            Form.PAIRS,
        ),
    ] = None
    where: Annotated[
        Mapping[str, Any] | None,
        Option(
            "Keep only these rows, or with != leave them out.",
            "COLUMN=VALUE",
            form=Form.PAIRS,
            label="Keep rows (column=value)",
        ),
    ] = None
    add_up: Annotated[
        bool, Option("Add together rows that share a time.", label="Add up rows of the same day")
    ] = False
    count: Annotated[
        str | None,
        Option(
            "The file has a row for each case. Count them under this name.",
            "NAME",
            label="Count the rows as",
        ),
    ] = None
    cumulative: Annotated[
        bool, Option("The counts are running totals.", label="Running totals")
    ] = False
    totals: Annotated[
        Sequence[str] | None,
        Option(
            "This column alone holds running totals.",
            "COLUMN",
            check=_as_list,
            label="The one column of totals",
        ),
    ] = None
    mend_falls: Annotated[
        bool, Option("Lower totals that a later one corrects.", label="Mend totals that fall")
    ] = False
    mend_stalls: Annotated[
        bool,
        Option(
            "Take a total that stands still among large rises as a missing report.",
            label="Mend totals that stall",
        ),
    ] = False
    interval: Annotated[
        float | None,
        Option(
            "The time between reports.", "DAYS", check=positive_number, label="Days between reports"
        ),
    ] = None
    gaps: Annotated[
        str | None,
        Option(
            "Absent rows are missing, are in the next row's totals, or are zeros.",
            "missing|totals|zeros",
            check=one_of("missing", "totals", "zeros"),
            label="Days with no row",
            choices=(("missing", "unknown"), ("totals", "in the next count"), ("zeros", "zero")),
        ),
    ] = None
    weeks: Annotated[
        str | None,
        Option(
            "Which calendar numbers the weeks.",
            "iso|cdc",
            check=one_of("iso", "cdc"),
            label="Week numbers",
            choices=(("iso", "ISO"), ("cdc", "US CDC")),
        ),
    ] = None
    period_starts: Annotated[
        bool | None,
        Option(
            "Dates are the first days of their periods.",
            opposite=("--period-ends", "Dates are the last days of their periods."),
            label="Where a date falls",
            choices=(("true", "its period's start"), ("false", "its period's end")),
        ),
    ] = None
    start: Annotated[
        TimePoint | None, Option("Day 0, as a date or a number.", "TIME", label="Day 0")
    ] = None
    first: Annotated[
        TimePoint | None,
        Option("Leave out rows before this.", "TIME", ("--from",), label="First row's time"),
    ] = None
    last: Annotated[
        TimePoint | None,
        Option("Leave out rows after this.", "TIME", ("--to",), label="Last row's time"),
    ] = None
    as_of: Annotated[
        TimePoint | None,
        Option(
            "With a column as_of, take each value as it stood then.", "DATE", label="As it stood on"
        ),
    ] = None
    sheet: Annotated[
        str | int | None,
        Option("A spreadsheet's sheet, by name or number.", "SHEET", label="Sheet"),
    ] = None
    day_first: Annotated[
        bool | None,
        Option(
            "03/04/2020 is 3 April.",
            opposite=("--month-first", "03/04/2020 is March 4."),
            label="03/04 means",
            choices=(("true", "3 April"), ("false", "March 4")),
        ),
    ] = None
    decimal: Annotated[
        str | None,
        Option(
            'The decimal mark, "." or ",".',
            "MARK",
            label="Decimal mark",
            choices=((".", "point"), (",", "comma")),
        ),
    ] = None
    encoding: Annotated[
        str | None, Option("The text's encoding, such as cp1250.", "NAME", label="Encoding")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("falls", "stalls"):
            if getattr(self, f"mend_{name}") and not (self.cumulative or self.totals):
                raise ShambleError(
                    f"--mend-{name} mends running totals, so it needs --cumulative or --totals."
                )

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.sheet, self.decimal, self.encoding)

    @property
    def headings(self) -> dict[str, list[str]]:
        """For each name in `columns`, the columns that add up to it."""
        return {name: _as_list(name, headings) for name, headings in (self.columns or {}).items()}


@dataclass
class PlaceOptions(OptionSet):
    by: Annotated[
        str | None, Option("Fit a copy of the model for each value of this column.", "COLUMN")
    ] = None
    people: Annotated[
        Path | None, Option("With --by, a table of each place's population.", "FILE")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.people is not None and self.by is None:
            raise ShambleError(
                "--people gives each place its population, so it needs --by. For one place, use "
                "--set population=N."
            )

    def recipe(self) -> dict[str, Any]:
        """With a stand-in for a table that has no file."""
        is_file = self.people is None or isinstance(self.people, str | Path)
        return self.given() if is_file else {**self.given(), "people": "people.csv"}
