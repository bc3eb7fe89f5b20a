"""The choices that say how to read a file of counts."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TypedDict

TimePoint = str | float | date


class Reading(TypedDict, total=False):
    time: str | Sequence[str] | None
    """The column of times, or a year's column and a week's."""
    columns: Mapping[str, str] | None
    """For an observed name, the column that holds it."""
    where: Mapping[str, object] | None
    """Keep only rows with this value, or any of this list of values, in each column."""
    add_up: bool
    """Add together the rows that share a time."""
    cumulative: bool
    mend_falls: bool
    interval: float | None
    start: TimePoint | None
    first: TimePoint | None
    last: TimePoint | None
    sheet: str | int | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
