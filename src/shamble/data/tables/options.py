"""The options that say how to read a file of counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any

from shamble.common.errors import ShambleError, positive_number
from shamble.common.options import Form, Option, OptionSet

TimePoint = str | float | date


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
        Mapping[str, str] | None,
        Option("Which column holds what.", "OBSERVED=COLUMN", ("--column",), Form.PAIRS),
    ] = None
    where: Annotated[
        Mapping[str, Any] | None,
        Option(
            "Keep only these rows.",
            "COLUMN=VALUE",
            form=Form.PAIRS,
            label="Keep rows (column=value)",
        ),
    ] = None
    add_up: Annotated[
        bool, Option("Add together rows that share a time.", label="Add up rows of one day")
    ] = False
    cumulative: Annotated[
        bool, Option("The counts are running totals.", label="Running totals")
    ] = False
    mend_falls: Annotated[
        bool, Option("Lower totals that a later one corrects.", label="Mend totals that fall")
    ] = False
    interval: Annotated[
        float | None, Option("The time between reports.", "DAYS", check=positive_number)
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
    encoding: Annotated[str | None, Option("The text's encoding, such as cp1250.", "NAME")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mend_falls and not self.cumulative:
            raise ShambleError("--mend-falls mends running totals, so it needs --cumulative.")
